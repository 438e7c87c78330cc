"""Runs any model's sample paths: warm-up, threads, stopping rule and progress.

The jobs are shared among independent streams. Their number, seeds and batches depend on the seed
and the model alone, and threads only take whole streams, so threads cannot change a result.
"""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import fields
from typing import Any, Protocol, cast

import numpy as np

from fjlab import checks
from fjlab.arrays import Floats
from fjlab.simulation.late_tasks import LateTasks
from fjlab.simulation.options import MAX_RECORDED, RunOptions, Settings, settle
from fjlab.simulation.plan import TASKS, Plan
from fjlab.simulation.progress import Progress
from fjlab.simulation.run import Run
from fjlab.simulation.summary import Summary
from fjlab.simulation.tally import BATCHES, Tally
from fjlab.simulation.warm_up import FIRST_LOOK, Pilot, run_pilot

_MAX_STREAMS = 32
# A chunk is big enough to hide Python, and small enough to stay in the cache.
_CHUNK_TASKS, _CHUNK_JOBS = 2**19, 2**16
_STREAM_TASKS = 2**14  # the fewest that are worth a stream
_LONG_PILOT = 2**26  # tasks

# glibc hands freed memory back at once, and each chunk would fault its pages in again: a fifth of
# a run's time. Once it has seen one large block freed, it keeps twice that much.
np.empty(2**21)


class Path(Protocol):
    """A system that starts empty and follows its own rules, drawing from its own Generator."""

    def advance(self, jobs: int) -> Mapping[str, Any]:
        """Run `jobs` more jobs, and give an array of per-job values for each series.

        The first series is the headline. NaN marks a job that has no such value. A control may be
        given as one float, its total over the jobs.
        """
        ...


def simulate(start: Callable[[np.random.Generator], Path], **arguments: Any) -> Run:
    """Simulate the paths that `start` makes. It takes the fields of Plan, and the RunOptions."""
    planned = arguments.keys() & {each.name for each in fields(Plan)}
    plan = Plan(**{name: arguments.pop(name) for name in planned})
    settings = settle(cast(RunOptions, arguments), plan.width)
    with Progress(" jobs", settings.progress) as bar:
        streams = _Streams(start, settings, plan, bar)
        wanted = streams.first_round
        while wanted > streams.done:
            streams.extend(wanted - streams.done)
            summary = Summary(
                streams.tallies, streams.pilot.warm_up, streams.done, plan, streams.late_tasks
            )
            wanted = _jobs_wanted(summary, settings)
    notes = summary.notes(summary.headline)
    if settings.precision is not None and summary.relative_error() > settings.precision:
        notes.append(
            f"a precision of {settings.precision:g} was not reached in {streams.done:,} jobs "
            f"(it is {summary.relative_error():.2g}); give jobs= for a larger budget"
        )
    for note in notes:
        checks.warn(note)
    return Run(
        summary, summary.headline, plan.model, settings.seed, tuple(notes), streams.records()
    )


def _jobs_wanted(summary: Summary, settings: Settings) -> int:
    if settings.precision is None or summary.tail_index(summary.headline) <= 1:
        return 0
    shortfall = summary.relative_error() / settings.precision
    # A doubt that the budget cannot settle has widened the interval, which then decides alone.
    needs = [doubt.jobs for doubt in summary.doubts(summary.headline)]
    needed = max((jobs for jobs in needs if jobs <= settings.jobs), default=0)
    if summary.too_short(summary.headline):
        needed = max(needed, 2 * summary.jobs)
    if shortfall <= 1 or (needed and summary.misses_tasks(summary.headline, 1)):
        return min(int(needed), settings.jobs)
    # Aim past the mark: stopping at the first narrow interval would favour lucky ones.
    return min(int(summary.jobs * np.clip(1.2 * shortfall**2, 1.5, 30)), settings.jobs)


def _per_job(values: Any) -> Floats:
    """Like NaN, a masked entry marks a job that has no such value."""
    return np.ma.filled(np.asanyarray(values, dtype=float), np.nan)


def _checked(given: Any, jobs: int, headline: str | None) -> dict[str, Any]:
    """A path's series, with the headline first."""
    if not isinstance(given, Mapping) or not given or (headline and headline not in given):
        raise TypeError(
            f"advance(jobs) must return a dict with {headline or 'response'!r} in it, not "
            f"{list(given) if isinstance(given, Mapping) else type(given).__name__}"
        )
    series: dict[str, Any] = dict.fromkeys([headline or next(iter(given)), *given])
    for index, name in enumerate(series):
        total = index and (isinstance(given[name], float) or name == TASKS)
        series[name] = given[name] if total else _per_job(given[name])
        if not total and series[name].shape != (jobs,):
            raise ValueError(
                f"advance({jobs}) must give one {name} for each job, not an array of shape "
                f"{series[name].shape}"
            )
    return series


class _Streams:
    """The paths of one run, and the tallies that they fill."""

    def __init__(
        self,
        start: Callable[[np.random.Generator], Path],
        settings: Settings,
        plan: Plan,
        bar: Progress,
    ) -> None:
        self._start, self._settings, self._plan, self._bar = start, settings, plan, bar
        self._chunk = min(max(_CHUNK_TASKS // plan.width, 1), _CHUNK_JOBS)
        self._stop = threading.Event()
        self._paths = {0: self._new_path(0)}
        self.done = 0
        self._prepare()

    def _new_path(self, stream: int) -> Path:
        seed = np.random.SeedSequence(self._settings.seed, spawn_key=(stream,))
        return self._start(np.random.Generator(np.random.SFC64(seed)))

    def _chunks(self, path: Path, jobs: int) -> Iterator[tuple[int, dict[str, Any], Any]]:
        """Each chunk's number of jobs, its series, and its tasks if the path gives them."""
        for begun in range(0, jobs, self._chunk):
            if self._stop.is_set():
                return
            size = min(self._chunk, jobs - begun)
            series = _checked(path.advance(size), size, self._plan.headline)
            tasks = series.pop(TASKS, None)
            for name, observer in self._settings.observe.items():
                if name in series:
                    raise ValueError(f"observe cannot use the name {name!r}: a series has it")
                series[name] = _per_job(observer(series))
                if series[name].shape != (size,):
                    raise ValueError(f"observe[{name!r}] must give one number for each job")
            yield size, series, tasks

    def _prepare(self) -> None:
        """Run the pilot on the first stream, and size the run by what it finds."""
        settings, plan = self._settings, self._plan
        early: dict[str, list[Floats]] = {}
        # With a precision, the length is not known until the first round has been run.
        seen, expected = 0, 0 if settings.precision else settings.jobs

        def block_means(blocks: int, size: int) -> Floats:
            nonlocal seen
            planned = seen + blocks * size + expected
            totals, counts, begun = np.zeros(blocks), np.zeros(blocks), 0
            for jobs, series, _ in self._chunks(self._paths[0], blocks * size):
                if seen < 2 * FIRST_LOOK:
                    for name, values in series.items():
                        early.setdefault(name, []).extend(
                            [values.copy()] if np.ndim(values) else []
                        )
                headline = next(iter(series.values()))
                present = np.flatnonzero(np.isfinite(headline))
                totals += np.bincount((begun + present) // size, headline[present], blocks)
                counts += np.bincount((begun + present) // size, minlength=blocks)
                begun, seen = begun + jobs, seen + jobs
                self._bar.show(seen, planned)
            return totals / np.maximum(counts, 1)

        if plan.independent:
            block_means(1, min(FIRST_LOOK, settings.jobs // 16 + 1, _LONG_PILOT // plan.width + 8))
            self.pilot = Pilot(seen, 0, True)
        else:
            self.pilot = run_pilot(block_means, settings.jobs // 2)
        # Every stream, the pilot's too, starts to measure where the arrivals start a lap.
        warm_up = -(-max(self.pilot.warm_up, plan.least_warm_up) // plan.period) * plan.period
        begun = -(-max(self.pilot.jobs, warm_up) // plan.period) * plan.period
        for _ in self._chunks(self._paths[0], begun - self.pilot.jobs):
            pass
        self.pilot = self.pilot._replace(jobs=begun, warm_up=warm_up)
        plain = {*plan.means_only, *plan.controls, *settings.observe}
        self.tallies = {
            name: Tally(name, np.concatenate(parts) if parts else None, name not in plain)
            for name, parts in early.items()
        }
        self.late_tasks = None
        if plan.late_tasks:
            sample = np.concatenate(next(iter(early.values())))
            self.late_tasks = LateTasks(sample, plan.late_tasks)
        self._recorded = [name for name in early if settings.records and name not in plan.controls]
        self.first_round = settings.jobs
        if settings.precision is not None:
            self.first_round = min(settings.jobs, max(2**14, 64 * self.pilot.warm_up))
        worthwhile = max(8 * self.pilot.warm_up, _STREAM_TASKS // plan.width, 1)
        streams = min(max(self.first_round // worthwhile, 1), _MAX_STREAMS)
        self._count = 2 ** int(math.log2(streams)) if self.pilot.settled else 1
        if plan.period > 1:
            self._count = math.gcd(self._count, settings.jobs // plan.period)
        self._advanced = [0] * self._count
        self._kept: list[list[dict[str, Floats]]] = [[] for _ in range(self._count)]

    def extend(self, jobs: int) -> None:
        """Lengthen every batch, by `jobs` in all."""
        if (numbers := (self.done + jobs) * len(self._recorded)) > MAX_RECORDED:
            raise ValueError(
                f"records of {self.done + jobs:,} jobs are {numbers:.3g} numbers, past the limit "
                f"of {MAX_RECORDED:.0e}; ask for fewer jobs, or use observe= for a mean"
            )
        sizes = np.diff(np.arange(BATCHES + 1) * jobs // BATCHES)
        warming = self.pilot.jobs + (self._count - 1) * self.pilot.warm_up
        with ThreadPoolExecutor(min(self._settings.threads, self._count)) as pool:
            try:
                running = {pool.submit(self._fill, stream, sizes) for stream in range(self._count)}
                while running:
                    finished, running = wait(running, 0.1, "FIRST_EXCEPTION")
                    for stream in finished:
                        stream.result()
                    self._bar.show(
                        self.pilot.jobs + sum(self._advanced), warming + self.done + jobs
                    )
            except BaseException:
                self._stop.set()
                raise
        self.done += jobs

    def _fill(self, stream: int, sizes: np.ndarray) -> None:
        if stream not in self._paths:
            self._paths[stream] = self._new_path(stream)
            for jobs, _, _ in self._chunks(self._paths[stream], self.pilot.warm_up):
                self._advanced[stream] += jobs
        if self.late_tasks:
            cast(Any, self._paths[stream]).late_from = self.late_tasks.threshold
        share = BATCHES // self._count
        for batch in range(stream * share, (stream + 1) * share):
            for jobs, series, tasks in self._chunks(self._paths[stream], int(sizes[batch])):
                if self.late_tasks:
                    self.late_tasks.add(batch, tasks)
                for name, values in series.items():
                    if isinstance(values, float):
                        self.tallies[name].add_total(batch, jobs, values)
                    else:
                        self.tallies[name].add(batch, np.ascontiguousarray(values, dtype=float))
                if self._recorded:
                    kept = {name: np.array(series[name]) for name in self._recorded}
                    self._kept[stream].append({**kept, "stream": np.full(jobs, stream, np.int8)})
                self._advanced[stream] += jobs
        if stream and self._settings.precision is None:
            del self._paths[stream]  # the first stays, and keeps the samplers' tables alive

    def records(self) -> dict[str, Floats] | None:
        chunks = [chunk for stream in self._kept for chunk in stream]
        if not chunks:
            return None
        return {name: np.concatenate([c.pop(name) for c in chunks]) for name in list(chunks[0])}
