"""Chooses the trigger C and the spread d for a given tolerance, within a budget of states.

The gap between the bounds comes from two events, and a solved chain gives the rate of each. Its
relative size is about 3 C times the nested cycles opened in one mean service time, plus d times the
share of service events that are barred. Both fall geometrically, as the queue length's tail does.
That predicts the gap at other C and d, so each round takes the cheapest pair that should do, or the
best one of a few times the size. The prediction only steers: what is returned has been solved.
"""

from __future__ import annotations

import math
import warnings
from bisect import bisect
from dataclasses import replace
from typing import TYPE_CHECKING

from fjlab import checks
from fjlab.models.fork_join.bounding.bounds import MAX_STATES, MAX_TRIGGER, SLACK, first_cap, solve
from fjlab.models.fork_join.bounding.cycles import Cycle
from fjlab.models.fork_join.bounding.system import System, why_not
from fjlab.models.fork_join.classical import classical_bounds
from fjlab.models.fork_join.single_queue import decay_rate
from fjlab.results import Bounds

if TYPE_CHECKING:
    from fjlab.models.fork_join import ForkJoin

DEFAULT_MAX_STATES = 500_000
_GROWTH = 4  # of the number of states in one round, at most

Size = tuple[int, int]


def bounds_within(
    queue: ForkJoin, *, tolerance: float, max_states: int = DEFAULT_MAX_STATES
) -> Bounds:
    """Bounds with upper - lower <= tolerance * lower, or the closest that `max_states` allows.

    `reached` says which. `trigger`, `spread` and `states` are those of the last chains solved, and
    0 if the classical bounds are all there is.
    """
    if checks.positive("tolerance", tolerance) < 10 * SLACK:
        raise ValueError(
            f"tolerance must be at least {10 * SLACK:g}, for rounding, not {tolerance}"
        )
    max_states = checks.count("max_states", max_states, 1, MAX_STATES)
    best = classical_bounds(queue)
    best = replace(best, details={**best.details, "trigger": 0, "spread": 0, "states": 0})
    if reason := why_not(queue):
        obstacle = f"the bounding chains do not apply: {reason}"
    else:
        best, obstacle = _refine(queue, best, tolerance, max_states)
    reached, gap = _gap(best) <= tolerance, _gap(best)
    note = best.note
    if not reached:
        apart = f"{gap:.2g} of the lower one" if gap < math.inf else "infinitely far"
        note = f"the tolerance {tolerance:g} was not reached (the bounds are {apart} apart): "
        note += f"{obstacle}; mean_response() gives an estimate"
        warnings.warn(note, checks.AccuracyWarning, stacklevel=3)
    return replace(best, note=note, details={**best.details, "reached": reached})


def _gap(bounds: Bounds) -> float:
    if not bounds.width:
        return 0.0
    return bounds.width / bounds.lower if bounds.lower else math.inf


def _refine(queue: ForkJoin, best: Bounds, tolerance: float, budget: int) -> tuple[Bounds, str]:
    """Narrow `best` with ever larger chains; also what stops it, should it fall short."""
    from fjlab.numerics.sparse_chains import ConvergenceError

    system = System.of(queue)
    size: Size | None = (2, 1) if _cost(system, (2, 1)) <= budget else None
    while size and _gap(best) > tolerance:
        try:
            found, cycle = solve(system, *size, budget)
        except ConvergenceError as error:
            return best, str(error)
        lower, upper = max(best.lower, found.lower), min(best.upper, found.upper)
        method = f"{found.method}, with the classical bounds"
        best = Bounds(lower, upper, method, "", {**best.details, **found.details})
        # The prediction overstates what a chain near instability needs, so aim no lower than this.
        shrink = max(tolerance / max(_gap(found), tolerance) / 1.5, 1e-3)
        size = _next_size(system, size, cycle, _decay(queue), shrink, budget)
    if best.trigger == MAX_TRIGGER:
        return best, f"the trigger is at its limit of {MAX_TRIGGER:,}"
    return best, f"it needs more than max_states={budget:,} states"


def _cost(system: System, size: Size) -> int:
    """The states of the largest chain that a round solves."""
    return system.states(first_cap(size[0]), size[1])


def _decay(queue: ForkJoin) -> float:
    """The ratio of successive long queues' probabilities, at the server where it is largest."""
    rate = min(decay_rate(queue.arrival, service) for service in set(queue.services))
    return min(max(float(queue.arrival.transform(rate)), 0.05), 0.999)


def _next_size(
    system: System, size: Size, cycle: Cycle, decay: float, shrink: float, budget: int
) -> Size | None:
    """The next C and d, aiming at `shrink` times the gap; None if no useful step fits."""
    service_time = max(pool.stages / pool.rate for pool in system.pools)
    # Too small a spread overloads the upper model, which then piles up at any trigger. So believe
    # its rate only up to that at which the real queues reach the trigger.
    servers = sum(pool.servers for pool in system.pools)
    reaching = system.arrivals.rate * servers * (1 - decay) * decay ** size[0]
    nesting = 3 * size[0] * service_time * min(cycle.nesting_rate, reaching)
    barring = size[1] * cycle.barring_rate / sum(pool.servers * pool.rate for pool in system.pools)
    goal = shrink * (nesting + barring)

    def gap(at: Size) -> float:
        return nesting * decay ** max(at[0] - size[0], -100) + barring * decay ** (at[1] - size[1])

    def with_spread(spread: int, room: int) -> Size | None:
        """The least trigger that does all it usefully can, or else the largest that fits."""
        # A spread as large as the trigger bars nothing, and would tell the next round nothing.
        triggers = range(max(size[0] // 2, spread + 1), MAX_TRIGGER + 1)
        fits = bisect(triggers, room, key=lambda trigger: _cost(system, (trigger, spread)))
        enough = max(goal, 1.02 * gap((MAX_TRIGGER, spread)))
        needs = bisect(triggers, -enough, key=lambda trigger: -gap((trigger, spread)))
        return (triggers[min(needs, fits - 1)], spread) if fits else None

    room = max(_cost(system, size), 500)
    while True:
        room = min(_GROWTH * room, budget)
        candidates: list[Size] = []
        while found := with_spread(size[1] + len(candidates), room):
            candidates.append(found)
        best = min(candidates, key=lambda at: (max(gap(at), goal), _cost(system, at)))
        if gap(best) < 0.8 * gap(size):
            return best
        if room == budget:
            return None
