"""What a run's tallies say about each series."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fjlab.arrays import Floats
from fjlab.simulation import intervals
from fjlab.simulation.doubts import Diagnosis, Doubt, missed_tasks, strayed
from fjlab.simulation.histogram import Histogram, unseen_probability
from fjlab.simulation.intervals import Interval
from fjlab.simulation.late_tasks import LateTasks, SharpTail
from fjlab.simulation.plan import Plan
from fjlab.simulation.tally import Tally, pooled

_FEWEST_TAIL_EVENTS = 5
PLAIN, CONTROLLED = "simulation", "simulation with control variates"


def _in_order(found: Interval, at: Floats) -> Interval:
    """Make the values rise with `at`. Noise can break that where a control starts or stops."""
    order, value = np.argsort(at), found.value.copy()
    value[order] = np.maximum.accumulate(value[order])
    return found._replace(value=value, upper=np.maximum(found.upper, value))


class Summary(Diagnosis):
    def __init__(
        self,
        tallies: Mapping[str, Tally],
        warm_up: int,
        jobs: int,
        plan: Plan,
        late_tasks: LateTasks | None = None,
    ) -> None:
        super().__init__(tallies, warm_up, jobs, plan)
        self._late_tasks = late_tasks
        self._histograms: dict[str, Histogram] = {}

    def _allowing_for_rare_tasks(self, found: Interval, name: str, order: int) -> Interval:
        if (rare := self._rare_tasks(name)) is None:
            return found
        short, batches = bool(self.misses_tasks(name, order)), self._batch_moments(name, order)
        return rare.widened(found, rare.on_moment(order), batches, self.jobs, short)

    def _within_reach_of_bounds(
        self, found: Interval, name: str, question: str, at: Any
    ) -> Interval:
        """For a run that was widened: no higher than is proved, and never wholly outside."""
        proved = self.plan.proved if name == self.headline else None
        if proved is None or (bounds := proved(question, at)) is None:
            return found
        value, lower, upper, error = found
        lower = np.where(value > bounds.upper, np.minimum(lower, bounds.lower), lower)
        upper = np.where(upper < bounds.lower, bounds.upper, np.minimum(upper, bounds.upper))
        return Interval(value, lower, np.maximum(upper, value), error)

    def mean(self, name: str) -> tuple[Interval, str]:
        """The mean, and the method that gave it."""
        tally = self.tallies[name]
        plain = self._plain_mean(tally)
        if not tally.histogram:
            if tally.least.min() == tally.most.max() in (0, 1):  # an event never came, or always
                unseen = unseen_probability(self.jobs, self.independent_jobs(self.headline))
                lower, upper = np.clip([plain.value - unseen, plain.value + unseen], 0, 1)
                plain = plain._replace(lower=lower, upper=upper)
            return plain, PLAIN
        plain = self._allowing_for_rare_tasks(plain, name, 1)
        if self.misses_tasks(name, 1):  # a regression would reach far past what was seen
            return self._within_reach_of_bounds(plain, name, "mean", None), PLAIN
        columns = self._control_columns
        if not columns or tally.counts.sum() < self.jobs or not np.ptp(self._group_means(tally)):
            return plain, PLAIN
        # Using controls only on runs that look settled would correct the low runs and not the high.
        sharp = intervals.controlled(self._group_means(tally), np.column_stack(columns))
        # However well they fit, one more excursion of the usual size might not have.
        sharp = intervals.blurred(sharp, plain.standard_error / self.independent_jobs(name) ** 0.5)
        sharp = intervals.blurred(sharp, self._unexplained_stalls(name))
        if self.too_short(name) or self._controls_stray():
            lower = np.minimum(sharp.lower, plain.lower)
            upper = np.maximum(sharp.upper, plain.upper)
            sharp = Interval(sharp.value, lower, upper, plain.standard_error)
        return sharp, CONTROLLED

    def _unexplained_stalls(self, name: str) -> float:
        """The part of the mean that is in stalls which a run may miss, and controls not restore."""
        if (rare := self._rare_tasks(name)) is None:
            return 0.0
        lone, pairs = rare.unseen(rare.on_moment(1), self.jobs)[0], self.plan.overlapping_tasks
        if not (name == self.headline and self.plan.longest_of_control and pairs):
            return lone
        # A lone stall moves the headline `width` times as far as that control, so a slope of that
        # size explains it. No slope says anything of two that overlap.
        means = self._group_means(self.tallies[name])
        slope = intervals.regressed(means, self._control_columns[0])[1]
        missed = min(abs(1 - slope / self.plan.width), 1) * lone
        return math.hypot(missed, pairs.unseen(pairs.on_moment(1), self.jobs)[0])

    def var(self, name: str) -> Interval:
        tally = self.tallies[name]
        sums = pooled(np.c_[tally.counts, tally.totals, tally.squares], self.groups)

        def variance(keep: np.ndarray) -> Floats:
            count, total, squares = sums[keep].sum(axis=0)
            return np.maximum(squares / max(count, 1) - (total / max(count, 1)) ** 2, 0)

        return self._allowing_for_rare_tasks(intervals.jackknife(variance, self.groups), name, 2)

    def sf(self, name: str, t: Floats) -> tuple[Interval, list[Doubt], str]:
        histogram = self._histogram(name)
        found, doubts, method = self._sharpened(name, SharpTail.sf, t, histogram.sf(t))
        if needed := histogram.jobs_needed(t):
            found = self._within_reach_of_bounds(found, name, "sf", t)
            doubts.append(missed_tasks("that chance", self.jobs, needed))
        return _in_order(found, -t), doubts, method

    def quantile(self, name: str, p: Floats) -> tuple[Interval, list[Doubt], str]:
        histogram = self._histogram(name)
        plain, events = histogram.quantile(p)
        found, doubts, method = self._sharpened(name, SharpTail.quantile, p, plain)
        if needed := histogram.jobs_needed(plain.value):
            found = self._within_reach_of_bounds(found, name, "quantile", p)
            doubts.append(missed_tasks("that quantile", self.jobs, needed))
        if (rare := p[events < _FEWEST_TAIL_EVENTS]).size:
            worth = self.independent_jobs(name) * np.minimum(rare, 1 - rare).min()
            needed = float(f"{self.jobs * max(20 / max(events.min(), worth), 2):.1e}")
            note = (
                f"the run is too short for the quantile {rare[0]:.10g}: it got that far out only "
                f"a few times, and about {needed:.2g} jobs would do"
            )
            doubts.append(Doubt(note, needed))
        return _in_order(found, p), doubts, method

    @cached_property
    def _sharp_tail(self) -> SharpTail | None:
        if self._late_tasks is None or self.too_short(self.headline):
            return None
        return SharpTail(self._histogram(self.headline), self._late_tasks, self.plan)

    def _sharpened(
        self, name: str, question: Callable[..., Any], at: Floats, plain: Interval
    ) -> tuple[Interval, list[Doubt], str]:
        doubts = self.doubts(name, 0)
        if name != self.headline or self._sharp_tail is None:
            return plain, doubts, PLAIN
        found, used, strays = question(self._sharp_tail, at, plain)
        if strays.any():
            doubts.append(strayed("tail", self.jobs))
        return found, doubts, CONTROLLED if used.any() else PLAIN

    def relative_error(self) -> float:
        """Half the width of the headline mean's interval, over the mean."""
        if not self.has_values(self.headline) or self.tail_index(self.headline) <= 1:
            return math.inf
        value, lower, upper, _ = self.mean(self.headline)[0]
        return float((upper - lower) / 2 / max(abs(float(value)), 1e-300))

    def _histogram(self, name: str) -> Histogram:
        tally = self.tallies[name]
        if not tally.histogram or tally.least.min() < 0:
            raise ValueError(
                f"only the mean and variance of {name} were kept; records=True keeps every value"
            )
        if name not in self._histograms:
            self._histograms[name] = Histogram(
                tally, self.groups, self.independent_jobs(name), self._rare_tasks(name), self.jobs
            )
        return self._histograms[name]
