"""`fjlab reproduce`: runs the notebooks in a scratch copy, and reports on them."""

import sys
import tempfile
import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

from tqdm import tqdm

from fjlab import checks
from fjlab.simulation.options import cores
from fjlab.workbench import published
from fjlab.workbench.bundle import REPORT_MARKER, bundle, is_bundled
from fjlab.workbench.notebook_files import read_notebook
from fjlab.workbench.report import sources
from fjlab.workbench.report.index import NotebookRun, write_index, write_page
from fjlab.workbench.report.running import UNCLOSED, Runner
from fjlab.workbench.report.sweep import draw_sweep

_WRITTEN = ("index.html", "agreement.csv", "notebooks", "figures", "sweeps")


def reproduce(
    words: Sequence[str], *, out: Path, source: Path | None = None, timeout: float | None = None
) -> list[str]:
    """Run the notebooks given by name or path, or all of them and a sweep. Returns what failed."""
    if timeout is not None:
        checks.positive("--timeout", timeout)
    paths, remarks = sources.choose(words, source)
    sources.refuse_overlap(paths.values(), source, out)
    cells = {name: len(read_notebook(path).cells) for name, path in paths.items()}
    _claim(out)
    for remark in remarks:
        print(remark, flush=True)
    out, params = out.resolve(), (source or bundle()).resolve() / "params" / "fork_join.yaml"
    done, stop = dict.fromkeys(paths, 0), threading.Event()
    runs: dict[str, NotebookRun] = {}
    hidden = {} if sys.stderr.isatty() else {"disable": True}

    def run(name: str) -> NotebookRun:
        def on_cell(count: int, total: int) -> None:
            done[name] = count
            bar.update(sum(done.values()) - bar.n)

        path = sources.in_scratch(paths[name], copy)
        ran = runner.run(name, path, scratch / "runs" / name, on_cell, ours=is_bundled(paths[name]))
        # A path may name any notebook, but one asked for as a paper has to check that paper.
        if name in published.paper_names() and (not words or name in words):
            ran = ran if ran.ledgers or ran.error else replace(ran, error=UNCLOSED)
        bar.write(str(ran))
        sys.stdout.flush()
        return ran

    def write_pages(finished: Iterable[Future[NotebookRun]]) -> None:
        for ran in (future.result() for future in finished):
            write_page(ran, sources.in_scratch(paths[ran.name], copy).parent, paths, out)
            runs[ran.name] = ran

    with (
        tempfile.TemporaryDirectory(prefix="fjlab-", ignore_cleanup_errors=True) as folder,
        tqdm(total=sum(cells.values()), unit=" cells", leave=False, **hidden) as bar,
        closing(Runner(out, timeout, stop.is_set)) as runner,
        ThreadPoolExecutor(cores()) as pool,
    ):
        scratch = Path(folder).resolve()
        copy = scratch / "copy"
        sources.copy_projects(paths.values(), copy, skip=(scratch, out))
        try:
            # The longest go first, so that the last to finish does not run alone. This thread,
            # which alone sees Ctrl-C, writes each page. It runs the sweep once every notebook has
            # started, to fill the core that falls idle.
            futures = [pool.submit(run, name) for name in sorted(paths, key=lambda n: -cells[n])]
            finished, sweep = as_completed(futures), None
            write_pages(islice(finished, max(len(paths) - cores(), 0)))
            if not words and params.exists():
                sweep = draw_sweep(sources.in_scratch(params, copy), scratch, out, timeout)
            write_pages(finished)
        except BaseException:
            stop.set()
            pool.shutdown(cancel_futures=True)
            raise
    write_index([runs[name] for name in paths], sweep, out)
    failures = [f"{name}: {runs[name].error}" for name in paths if runs[name].error]
    return failures + ([f"{params.name}: {sweep.error}"] if sweep and sweep.error else [])


def _claim(out: Path) -> None:
    """An earlier report may be written over; a user's notebooks, as `init` lays out, may not."""
    if out.is_file():
        raise ValueError(f"--out must be a folder, and {out} is a file")
    if not (out / REPORT_MARKER).exists() or (out / "notebooks" / "sweeps").exists():
        for name in _WRITTEN:
            if (out / name).exists():
                raise ValueError(
                    f"{out / name} is not part of an earlier report, and would be written over; "
                    "give another --out"
                )
    out.mkdir(parents=True, exist_ok=True)
    (out / REPORT_MARKER).touch()
