#!/bin/sh
# Installs qdpj from the repository $1: into ./git with Cargo, into ./pip with pip, and into
# ./packages from its packaged crates.
set -eu
here=$PWD
# Unoptimized and in one folder, the builds share most of their work.
export CARGO_TARGET_DIR="$1/target/install" CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_PROFILE_DEV_DEBUG=false
cargo install --debug --locked --git "file://$1" --root "$here/git" qdpj
python3 -m venv pip
MATURIN_PEP517_ARGS=--profile=dev pip/bin/pip install --quiet "git+file://$1"

git clone --quiet "$1" clone
(cd clone && cargo package --workspace --no-verify)
mkdir unpacked
for crate in "$CARGO_TARGET_DIR"/package/*.crate; do tar -xzf "$crate" -C unpacked; done
set --
for name in core formats node proto; do
    set -- "$@" --config "patch.crates-io.qdpj-$name.path='$(echo "$here"/unpacked/qdpj-"$name"-*)'"
done
cargo install --debug --locked --path unpacked/qdpj-[0-9]* --root "$here/packages" "$@"
