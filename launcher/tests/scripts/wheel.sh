#!/bin/sh
# Builds the wheel of the repository $1, and installs it into ./wheel, where there is only NumPy.
set -eu
export CARGO_TARGET_DIR="$1/target/install"
QDPJ_PROFILE=quick "$1/scripts/wheels" "$(uname -m)"
python3 -m venv wheel
wheel/bin/pip install --quiet "$(ls -t "$1"/target/wheels/*"$(uname -m)".whl | head -n 1)"
