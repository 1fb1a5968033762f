"""An executed notebook as the site offers it for download."""

import copy
from collections.abc import Mapping

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

_HOW = """\
**To run this notebook** you need the book's package, `epikit-book`, and Python 3.14. \
The name `epikit` on PyPI belongs to another project, so install it in one of these ways.

- If your lecturer gave you a folder of notebooks, run `pip install -r requirements.txt` in it.
- In a copy of the book's repository, run `pip install ".[book]" jupyterlab`."""


def for_download(executed: NotebookNode, repository: Mapping[str, str]) -> NotebookNode:
    """The whole notebook, with how to install the package. On Colab, a cell installs it."""
    notebook = copy.deepcopy(executed)
    notebook.metadata.pop("seconds", None)
    how = new_markdown_cell(_HOW)
    notebook.cells.insert(1, how)
    if address := repository.get("url"):
        source = f"git+{address.rstrip('/')}@{repository.get('branch', 'main')}"
        how.source += f'\n- With git, run `pip install "epikit-book[book] @ {source}" jupyterlab`.'
        install = (
            "# On Colab, install the book's package and a recent Plotly. Elsewhere, do nothing.\n"
            "import sys\n\n"
            'if "google.colab" in sys.modules:\n'
            f'    %pip install --quiet "epikit-book @ {source}" "plotly>=6"'
        )
        notebook.cells.insert(2, new_code_cell(install))
    return notebook
