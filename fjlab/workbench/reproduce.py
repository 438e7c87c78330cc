"""`fjlab reproduce`: runs the notebooks in a scratch copy, and reports on them."""

import json
import shutil
import tempfile
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from tqdm import tqdm

from fjlab import checks
from fjlab.simulation.options import cores
from fjlab.workbench import kernels, published
from fjlab.workbench.bundle import FOLDERS, bundle
from fjlab.workbench.ledger import ROWS_VARIABLE
from fjlab.workbench.notebook_files import read_notebook
from fjlab.workbench.report import Outcome, draw_sweep, write_report

_MARKER = ".fjlab-report"
_WRITTEN = ("index.html", "agreement.csv", "notebooks", "figures", "sweeps")


def reproduce(names: Sequence[str], *, out: Path, source: Path | None = None) -> list[str]:
    """Run the named notebooks, or all of them and a sweep. Returns what failed."""
    source = source or bundle()
    available = sorted(path.stem for path in (source / "notebooks").glob("*.ipynb"))
    if not available:
        raise ValueError(f"{source / 'notebooks'} holds no notebooks; `fjlab init` makes some")
    stems = (Path(name).stem.replace("-", "_") if name not in available else name for name in names)
    chosen = list(dict.fromkeys(checks.choice("PAPER", stem, available) for stem in stems))
    _claim(out)
    with tempfile.TemporaryDirectory(prefix="fjlab-") as folder:
        scratch = Path(folder)
        for part in FOLDERS:
            if (source / part).is_dir():
                shutil.copytree(source / part, scratch / part, copy_function=shutil.copyfile)
        outcomes = _run_all(chosen or available, scratch, out.resolve())
        params = scratch / "params" / "fork_join.yaml"
        sweep = draw_sweep(params, out) if not chosen and params.exists() else None
    write_report(outcomes, sweep, out)
    failures = [f"{outcome.name}: {outcome.error}" for outcome in outcomes if outcome.error]
    return failures + ([f"{params.name}: {sweep.error}"] if sweep and sweep.error else [])


def _claim(out: Path) -> None:
    """An earlier report may be written over; a user's own notebooks may not."""
    if not (out / _MARKER).exists():
        for name in _WRITTEN:
            if (out / name).exists():
                raise ValueError(
                    f"{out / name} is not part of an earlier report, and would be written over; "
                    "give another --out"
                )
    out.mkdir(parents=True, exist_ok=True)
    (out / _MARKER).touch()


def _outcome(name: str, seconds: float, error: str, folder: Path) -> Outcome:
    """Gather what the notebook's ledgers wrote."""
    ledgers = [json.loads(file.read_text(encoding="utf-8")) for file in sorted(folder.iterdir())]
    rows = [row for ledger in ledgers for row in ledger["rows"]]
    missing = not ledgers and name in published.paper_names()
    if not error and (missing or not all(ledger["closed"] for ledger in ledgers)):
        error = "the notebook never closed its ledger, so nothing was checked"
    if not error and any(row["status"] == "unexplained" for row in rows):
        error = "its ledger holds an unexplained difference"
    title, citation = (
        "; ".join(ledger[part] for ledger in ledgers) for part in ("title", "citation")
    )
    return Outcome(name, seconds, error, title, citation, rows)


def _run_all(names: Sequence[str], scratch: Path, out: Path) -> list[Outcome]:
    paths = {name: scratch / "notebooks" / f"{name}.ipynb" for name in names}
    cells = {name: len(read_notebook(path).cells) for name, path in paths.items()}
    done, stop = dict.fromkeys(names, 0), threading.Event()
    bar = tqdm(total=sum(cells.values()), unit=" cells", leave=False)

    def run(name: str) -> Outcome:
        def on_cell(count: int, total: int) -> None:
            done[name] = count
            bar.update(sum(done.values()) - bar.n)

        rows, error, started = scratch / "ledgers" / name, "", time.monotonic()
        rows.mkdir(parents=True)
        env = {
            ROWS_VARIABLE: str(rows),
            "FJLAB_FIGURES": str(out / "figures"),
            "TQDM_DISABLE": "1",
            "OPENBLAS_NUM_THREADS": "1",  # notebooks already run side by side
        }
        executed = out / "notebooks" / f"{name}.ipynb"
        executed.unlink(missing_ok=True)
        try:
            kernels.run_notebook(
                paths[name],
                executed,
                cwd=paths[name].parent,
                env=env,
                on_cell=on_cell,
                stop=stop.is_set,
            )
        except kernels.NotebookError as failure:
            error = str(failure)
        return _outcome(name, time.monotonic() - started, error, rows)

    with bar, ThreadPoolExecutor(cores()) as pool:
        # The longest go first, so that the last to finish does not run alone.
        futures = [pool.submit(run, name) for name in sorted(names, key=lambda n: -cells[n])]
        try:
            for future in as_completed(futures):
                bar.write(str(future.result()))
        except BaseException:
            stop.set()
            pool.shutdown(cancel_futures=True)
            raise
    return sorted((future.result() for future in futures), key=lambda o: names.index(o.name))
