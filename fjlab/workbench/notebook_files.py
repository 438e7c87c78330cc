"""Notebooks read from files, and saved to them whole or not at all."""

from pathlib import Path

import nbformat
from nbformat import NotebookNode

from fjlab.workbench.atomic import write_atomically
from fjlab.workbench.text_files import read_text


def read_notebook(path: Path) -> NotebookNode:
    """The notebook at `path`, in the current format."""
    text = read_text(path)
    try:
        notebook = nbformat.v4.upgrade(nbformat.reads(text, as_version=4))
        for cell in notebook.cells:
            if not (isinstance(cell.source, str) and cell.cell_type):
                raise TypeError("a cell has no text")
            cell.metadata.setdefault("tags", [])
    except (ValueError, AttributeError, KeyError, TypeError, nbformat.ValidationError) as error:
        raise ValueError(f"{path} is not a Jupyter notebook: {error}".splitlines()[0]) from None
    return notebook


def write_notebook(notebook: NotebookNode, path: Path) -> None:
    """Save `notebook`, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, (nbformat.writes(notebook) + "\n").encode(errors="backslashreplace"))
