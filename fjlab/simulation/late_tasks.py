"""The count of a job's late tasks, as a control for the chance that the job is late.

A job that waits for all is later than t when any of its tasks is. Far out, that is usually just
one, so the count of late tasks nearly is the answer; and its mean is known from a single queue.
"""

import math

import numpy as np
from numba import njit

from fjlab.arrays import Floats
from fjlab.simulation import intervals
from fjlab.simulation.histogram import Histogram, Mask
from fjlab.simulation.intervals import Interval
from fjlab.simulation.plan import Expected, Plan
from fjlab.simulation.tally import BATCHES, SHIFT, bin_of, pooled

_FROM = 0.8  # the quantile from which tasks are counted: each late job costs a pass over its tasks
_OCTAVE = 2 ** (52 - SHIFT)
_BINS = 10 * _OCTAVE
_FEWEST_CELLS, _MOST_CELLS = 2**11, 2**20
_FEWEST_EVENTS = 30  # independent excursions past a time, from which to trust a slope
_POINTS = 17


@njit(cache=True, nogil=True)
def _count(tasks: Floats, first: int, bins: np.ndarray) -> None:
    bits = tasks.view(np.int64)
    for j in range(bits.size):
        bins[np.uint64(min((bits[j] >> SHIFT) - first, _BINS))] += 1


class LateTasks:
    """Each batch's histogram of the tasks past a threshold, which a sample of responses sets."""

    def __init__(self, sample: Floats, expected: Expected) -> None:
        self.expected = expected
        self.first = bin_of(float(np.quantile(sample, _FROM)))
        self.threshold = float(np.int64(self.first << SHIFT).view(float))
        self.bins = np.zeros((BATCHES, _BINS + 1), dtype=np.int64)

    def add(self, batch: int, tasks: Floats) -> None:
        """Count sojourn times, none of which is under the threshold."""
        _count(tasks, self.first, self.bins[batch])


class SharpTail:
    """A histogram's answers, with each group corrected by its surplus of late tasks.

    The surplus is taken at the bins' edges. A straight line between two of them has a mean of
    zero too, so interpolation adds no bias.
    """

    def __init__(self, histogram: Histogram, late: LateTasks, plan: Plan) -> None:
        self._plain, self._plan = histogram, plan
        self._expected, self._first = late.expected, late.first
        bins = pooled(late.bins, histogram.counts.size)
        self._beyond = np.cumsum(bins[:, ::-1], axis=1)[:, ::-1]
        self._edges = ((late.first + np.arange(_BINS + 1)) << SHIFT).view(float)
        self._known = np.full((2, _BINS + 1), np.nan)  # each edge's mean, and that mean's error

    def _learn(self, edges: np.ndarray) -> None:
        """Find the known means in these edges' octaves, closely enough not to blur the answer."""
        octaves, counts = (self._first + np.arange(_BINS + 1) - 1) // _OCTAVE, self._plain.counts
        for octave in np.unique(octaves[edges[np.isnan(self._known[0, edges])]]):
            chosen = octaves == octave
            times = np.nextafter(self._edges[chosen], 0)
            lower, upper = self._expected(times, _FEWEST_CELLS)
            late, tasks = self._plain.above(times[::8]), self._beyond[:, chosen][:, ::8]
            sharp, slope = intervals.regressed(late, tasks - tasks.mean(axis=0))
            blur = np.abs(slope) * (upper - lower)[::8] / 2 * counts.mean()
            if (seen := late.sum(axis=0) > _FEWEST_EVENTS * _clusters(late)).any():
                blur = np.quantile(blur[seen] / (sharp.standard_error[seen] + 1e-9), 0.9)
                # A lattice may cost about as much as the run did.
                most = np.clip(counts.sum() * self._plan.width / 2**8, 2**14, _MOST_CELLS)
                if (cells := min(3 * blur * _FEWEST_CELLS, most)) > _FEWEST_CELLS:
                    lower, upper = self._expected(times, 2 ** math.ceil(math.log2(cells)))
            self._known[:, chosen] = (lower + upper) / 2, (upper - lower) / 2

    def _sf(self, x: Floats) -> Interval:
        left = np.clip(np.searchsorted(self._edges, x, "right") - 1, 0, _BINS - 1)
        self._learn(np.r_[left, left + 1])
        across = (x - self._edges[left]) / (self._edges[left + 1] - self._edges[left])
        tasks, (known, error) = (
            table[:, left] * (1 - across) + table[:, left + 1] * across
            for table in (self._beyond, self._known)
        )
        late, counts = self._plain.above(x), self._plain.counts[:, None]
        found, slope = intervals.regressed(late / counts, tasks / counts - known)
        stretch, below, above = self._allowances(x, late, tasks, slope)
        found = found._replace(lower=found.value - (found.value - found.lower) * stretch)
        bias = np.abs(slope) * error + self._plain.slack(x)
        value, lower, upper, error = intervals.biased(found, bias)
        lower = value - np.hypot(value - lower, below)
        upper = value + np.hypot(upper - value, above)
        value, lower, upper = np.clip([value, lower, upper], 0, 1)
        return Interval(value, lower, upper, np.hypot(error, np.maximum(below, above) / 2))

    def _allowances(
        self, x: Floats, late: Floats, tasks: Floats, slope: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For what the run did not meet: a stretch of the lower reach, and errors below and above.

        The error comes from overlaps, which make two tasks of a job late. A run that met few is
        too high and too sure of itself, and one that met none fits perfectly. The constants were
        fitted to the coverage of light and heavy tails, with from 1 to 700 overlaps.
        """
        jobs, second = self._plain.counts.sum(), np.maximum(tasks - late, 0)
        overlaps = second.sum(axis=0) / _clusters(second)
        below = 1.2 * _clusters(late) / jobs / (1 + (overlaps / 2.5) ** 2)
        above: Floats = np.zeros(x.size)
        if (rare := self._plan.rare_tasks) and (pairs := self._plan.overlapping_tasks):
            below = np.maximum(below, pairs.unseen(pairs.on_tail(x, np.zeros(x.size)), jobs))
            above = rare.unseen(rare.on_tail(x, late.sum(axis=0) / jobs), jobs)
        excursions = np.maximum(late.sum(axis=0) / _clusters(late), 1)
        stretch = 1 + 6 * np.sqrt(np.clip(1 - slope, 0, 1) / excursions)
        # The control is used once a run has met enough excursions, which picks out the high runs.
        stretch += (1.15 * _FEWEST_EVENTS / excursions) ** 2
        return stretch, np.abs(slope) * below, np.abs(1 - slope) * above

    def sf(self, x: Floats, plain: Interval) -> tuple[Interval, Mask, Mask]:
        """The plain answers with some sharpened; which those are; and where the control strays."""
        used = (self._edges[0] <= x) & (x < self._edges[-1]) & ~self._plain.misses_tasks(x)
        used &= plain.value > math.sqrt(_FEWEST_EVENTS) * plain.standard_error
        strays, found = np.zeros_like(used), np.array(plain)
        if used.any():
            sharp, (value, lower, upper, error) = self._sf(x[used]), found[:, used]
            found[:, used] = sharp
            strays[used] = np.abs(sharp.value - value) > 5 * np.hypot(error, sharp.standard_error)
            used[used] = ~strays[used] & (sharp.upper - sharp.lower < 1.25 * (upper - lower))
        return Interval(*np.where(used, found, plain)), used, strays

    def quantile(self, p: Floats, plain: Interval) -> tuple[Interval, Mask, Mask]:
        """As `sf`. It searches about the plain answers, to about three times their reach."""
        _, used, strays = self.sf(plain.value, self._plain.sf(plain.value))
        used &= np.isfinite(plain.upper) & (plain.lower < plain.upper)
        found = np.array(plain)
        if used.any():
            value, lower, upper, _ = found[:, used]
            start = np.maximum(value - 3 * (upper - lower) / 2, self._edges[0])
            end = np.minimum(value + 3 * (upper - lower) / 2, self._edges[-1])
            grid = np.linspace(start, end, _POINTS, axis=1)
            value, lower, upper = self._plain.crossings(self._sf, 1 - p[used], grid, rounds=4)
            found[:, used] = value, lower, upper, (upper - lower) / 4
            used[used] = (start < lower) & (upper < end)
        return Interval(*np.where(used, found, plain)), used, strays


def _clusters(late: Floats) -> Floats:
    """About how many late jobs come together, from each group's count of them."""
    return np.maximum(late.var(axis=0) / np.maximum(late.mean(axis=0), 1e-300), 1)
