"""Runs a report's notebooks, and gathers what their ledgers wrote."""

import json
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from nbformat import NotebookNode

from fjlab.workbench.kernels import Kernel, NotebookError, OnCell
from fjlab.workbench.ledger import ROWS_VARIABLE
from fjlab.workbench.notebook_files import read_notebook
from fjlab.workbench.report.index import NotebookRun
from fjlab.workbench.sweeps.workers import ask

UNCLOSED = "the notebook never closed its ledger, so nothing was checked"


class Runner:
    """Any thread may run a notebook. `stop` is as for a Kernel."""

    def __init__(self, out: Path, timeout: float | None, stop: Callable[[], bool]) -> None:
        self._timeout, self._stop = timeout, stop
        self._env = {
            "FJLAB_FIGURES": str(out / "figures"),
            "FJLAB_REPORT": "1",  # save_figure's picture then serves for the cell too
            "TQDM_DISABLE": "1",
            "OPENBLAS_NUM_THREADS": "1",  # notebooks already run side by side
        }
        self._warm: dict[tuple[int, Path], Kernel] = {}  # by thread and folder

    def run(self, name: str, path: Path, rows: Path, on_cell: OnCell, *, ours: bool) -> NotebookRun:
        """The ledgers write in the new folder `rows`.

        Imports are a quarter of the time of fjlab's own notebooks, which leave nothing behind
        that a sweep's clearing up would miss. So those that are `ours` follow one another in a
        kernel. Any other has a kernel to itself.
        """
        rows.mkdir(parents=True)
        notebook, error, started = read_notebook(path), "", time.monotonic()
        for cell in notebook.cells:  # a failed run must not show an earlier run's answers
            if cell.cell_type == "code":
                cell.outputs = []
        try:
            execute = self._in_warm_kernel if ours else self._in_new_kernel
            notebook = execute(notebook, path.parent, {ROWS_VARIABLE: str(rows)}, on_cell)
        except NotebookError as failure:
            notebook, error = failure.notebook or notebook, str(failure)
        ledgers = [json.loads(file.read_text(encoding="utf-8")) for file in sorted(rows.iterdir())]
        ran = NotebookRun(name, notebook, time.monotonic() - started, error, ledgers)
        if not error and not all(ledger["closed"] for ledger in ledgers):
            return replace(ran, error=UNCLOSED)
        if not error and any(row["status"] == "unexplained" for row in ran.rows):
            return replace(ran, error="its ledger holds an unexplained difference")
        return ran

    def close(self) -> None:
        """Call it once no notebook is running."""
        for kernel in self._warm.values():
            kernel.kill()  # it has been cleared up, so it has nothing to flush
            kernel.close()

    def _in_new_kernel(
        self, notebook: NotebookNode, folder: Path, env: dict[str, str], on_cell: OnCell
    ) -> NotebookNode:
        with Kernel(cwd=folder, env=self._env | env, stop=self._stop) as kernel:
            return kernel.execute(notebook, timeout=self._timeout, on_cell=on_cell)

    def _in_warm_kernel(
        self, notebook: NotebookNode, folder: Path, env: dict[str, str], on_cell: OnCell
    ) -> NotebookNode:
        key = threading.get_ident(), folder
        kernel = self._warm.pop(key, None) or Kernel(cwd=folder, env=self._env, stop=self._stop)
        try:
            # By default, searching the libraries for garbage takes a twentieth of the time.
            kernel.evaluate("__import__('gc').set_threshold(50_000)")
            ask(kernel, "begin", str(folder), None, (), [], "")
            kernel.evaluate(f"__import__('os').environ.update({env!r})")
            notebook = kernel.execute(notebook, timeout=self._timeout, on_cell=on_cell)
            ask(kernel, "finish")
        except BaseException:
            kernel.close()
            raise
        self._warm[key] = kernel
        return notebook
