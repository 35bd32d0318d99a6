"""The examples in the README, the package's page and the notebook."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest


@pytest.mark.parametrize("page", ["README.md", "docs/guides/python.md"])
def test_the_examples_print_what_their_comments_say(root, page, capsys):
    code = "".join(re.findall(r"```python\n(.*?)```", (root / page).read_text(), re.DOTALL))
    exec(code, {})
    promised = re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE)
    assert promised and capsys.readouterr().out.splitlines() == promised


def test_the_notebook_shows_a_result_and_draws_its_figure(root):
    notebook = nbformat.read(root / "docs/guides/inverters.ipynb", as_version=4)
    nbclient.execute(notebook, timeout=240)
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    summary = next(data["text/html"] for data in shown if "text/html" in data)
    assert "converged" in summary and "<svg" in summary
    assert "image/png" in shown[-1] and Path("error-against-bytes.pdf").exists()
