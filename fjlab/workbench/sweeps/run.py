"""One run of a notebook sweep: find the missing points, run them, and write the dataset."""

import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr
from tqdm import tqdm

from fjlab.checks import count
from fjlab.workbench.sweeps.dataset import Layout, Outcome, Report
from fjlab.workbench.sweeps.definition import Definition
from fjlab.workbench.sweeps.grid import RESERVED, Point, describe
from fjlab.workbench.sweeps.store import Store
from fjlab.workbench.sweeps.workers import run_locally

MAX_WORKERS = 1024
SAVE_SECONDS = 60


@dataclass(frozen=True)
class Summary:
    dataset: xr.Dataset
    ran: int
    failures: list[str]
    notes: list[str]


def run_sweep(
    definition: Definition,
    out: Path,
    *,
    workers: int | None,
    scheduler: str | None,
    discard: bool,
    progress: bool,
) -> Summary:
    if workers is not None:
        workers = count("workers", workers, maximum=MAX_WORKERS)
        if scheduler is not None:
            raise ValueError("give workers or a scheduler, not both: a cluster has its own workers")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise ValueError(f"scheduler must be an address, tcp://HOST:PORT, not {scheduler!r}")
    with Store(out, definition, replace=discard) as store:
        points = list(definition.grid.points())
        layout, missing = Layout(definition.grid), []
        for point in points:
            if not _fitted(layout, point, store.outcome(point)).finished:
                missing.append(point)
        if missing:
            with _progress_bar(len(points), len(points) - len(missing), progress) as bar:
                _run(
                    definition, missing, _Recorder(store, layout, missing, bar), workers, scheduler
                )
        dataset = store.save()
        failures = [
            _failure(store, point) for point in missing if not store.outcome(point).finished
        ]
        return Summary(dataset, len(missing), failures, _notes(store, dataset))


class _Recorder:
    """Saves each report as it comes, and now and then the dataset, for a look at a long sweep."""

    def __init__(self, store: Store, layout: Layout, points: list[Point], bar: tqdm) -> None:
        self._store, self._layout, self._points, self._bar = store, layout, points, bar
        self._next_save = time.monotonic() + SAVE_SECONDS
        self._failed = 0
        self._unsaved = False

    def __call__(self, index: int, report: Report) -> None:
        point = self._points[index]
        report = replace(report, outcome=_fitted(self._layout, point, report.outcome))
        self._unsaved = True
        self._store.add(point, report)
        if not report.outcome.finished:
            self._failed += 1
            self._bar.set_postfix(failed=self._failed, refresh=False)
        self._bar.update()
        if time.monotonic() > self._next_save:
            self.try_to_save()

    def try_to_save(self) -> None:
        started = time.monotonic()
        try:
            if self._unsaved:
                self._store.save()
                self._unsaved = False
        except OSError as error:  # on Windows, a reader's open file is enough
            self._bar.write(f"The points are safe in the journal, but: {error}", file=sys.stderr)
        self._next_save = time.monotonic() + max(SAVE_SECONDS, 20 * (time.monotonic() - started))


def _run(
    definition: Definition,
    points: list[Point],
    recorder: _Recorder,
    workers: int | None,
    scheduler: str | None,
) -> None:
    values = [definition.values(point) for point in points]
    try:
        if scheduler is None:
            run_locally(definition.job, values, recorder, folder=definition.folder, workers=workers)
        else:
            from fjlab.workbench.sweeps.cluster import run_on_cluster

            run_on_cluster(definition.job, values, recorder, address=scheduler)
    except BaseException:
        recorder.try_to_save()
        raise


def _fitted(layout: Layout, point: Point, outcome: Outcome) -> Outcome:
    try:
        return replace(outcome, results=layout.admit(point, outcome.results))
    except ValueError as error:
        return Outcome("failed", f"ValueError: {error}")


def _progress_bar(total: int, done: int, show: bool) -> tqdm:
    return tqdm(
        total=total,
        initial=done,
        unit="point",
        bar_format="{l_bar}{bar}| {n}/{total} points, {elapsed} gone, {remaining} left{postfix}",
        miniters=1,
        mininterval=0.1 if sys.stderr.isatty() else 2,  # a batch job's log keeps every redraw
        smoothing=0.05,  # parallel points finish in bursts
        **({} if show else {"disable": True}),  # else TQDM_DISABLE decides
    )


def _failure(store: Store, point: Point) -> str:
    notebook = store.failed_notebook(point)
    see = f"\n  see {notebook}" if notebook.exists() else ""
    return f"{describe(point)}: {store.outcome(point).message}{see}"


def _notes(store: Store, dataset: xr.Dataset) -> list[str]:
    notes = []
    if mixed := [f"{name} {', '.join(v)}" for name, v in store.packages.items() if len(v) > 1]:
        notes.append(f"the points were not all run with the same packages: {'; '.join(mixed)}")
    if set(dataset.data_vars) <= set(RESERVED) and (dataset["status"] == "ok").any():
        notes.append("the notebook recorded nothing: end it with fj.record(name=value)")
    return notes
