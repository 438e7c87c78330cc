"""How many tasks to cut a job into: more of them are shorter, but take longer to fork."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from fjlab.results import Estimate

_GOLDEN = (3 - math.sqrt(5)) / 2
_NEAR = 1e-5


@dataclass(frozen=True, kw_only=True)
class Split:
    """A job cut into tasks, as `LinearFork.split` and `LinearFork.best_split` give it.

    Parameters
    ----------
    tasks : int
        How many (n).
    grain : float
        Their mean length (mu).
    join_time : Estimate
        The mean time from the start to the join.
    speedup : Estimate
        The work over that time.
    """

    tasks: int
    grain: float
    join_time: Estimate
    speedup: Estimate

    def __repr__(self) -> str:
        return (
            f"Split(tasks={self.tasks}, grain={self.grain:.6g}, "
            f"join_time={self.join_time:.6g}, speedup={self.speedup:.6g})"
        )


def least(cost: Callable[[int], float], most: int) -> int:
    """Where in 1, ..., most a cost that falls and then rises is least.

    It narrows a bracket by golden sections of log n, and by parabolas while those narrow it fast.
    """
    known: dict[int, float] = {}

    def at(n: int) -> float:
        if n not in known:
            known[n] = cost(n)
        return known[n]

    low, high, widths = 1, most, [math.inf] * 3
    best = round(most ** (1 - _GOLDEN))
    while high - low > 2:
        upward = best - low < 2 or (high - best >= 2 and high / best > best / low)
        trial = round(best * ((high if upward else low) / best) ** _GOLDEN)
        widths.append(math.log(high / low))
        if widths[-1] < widths[-4] / 2 and low < (vertex := _vertex(known)) < high:
            # So near, the costs would differ by less than their errors: close the far side instead.
            near = round(_NEAR * best)
            if abs(vertex - best) > near:
                trial, upward = vertex, vertex > best
            else:
                trial = min(trial, best + near) if upward else max(trial, best - near)
        trial = max(trial, best + 1) if upward else min(trial, best - 1)
        left, right = sorted((best, trial))
        if at(left) <= at(right):
            high, best = right, left
        else:
            low, best = left, right
    return min(range(low, high + 1), key=at)


def _vertex(costs: dict[int, float]) -> int:
    """The foot of the parabola in log n through the three least costs, or 0 if it has none."""
    if len(costs) < 3:
        return 0
    first, *others = sorted(costs, key=costs.__getitem__)[:3]
    (a, rise_a), (b, rise_b) = ((math.log(n / first), costs[n] - costs[first]) for n in others)
    bend = (rise_a / a - rise_b / b) / (a - b)
    step = (a - rise_a / a / bend) / 2 if 0 < bend < math.inf else math.inf
    return round(first * math.exp(step)) if abs(step) < 30 else 0
