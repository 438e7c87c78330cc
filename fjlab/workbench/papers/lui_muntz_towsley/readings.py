"""Other ways to read the paper, tried against its printed numbers.

A reading is one choice on each of five points where the text is loose or a program could have
strayed from it. Most readings are not bounds at all; that is no reason to leave them out.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
import pandas as pd

from fjlab.models.fork_join import ForkJoin
from fjlab.models.fork_join.bounding import bounds, rules
from fjlab.models.fork_join.bounding.cycles import Cycle, mean_jobs, solve_cycle
from fjlab.models.fork_join.bounding.states import States
from fjlab.models.fork_join.bounding.system import System
from fjlab.workbench.papers.lui_muntz_towsley.tables import Row

_TRIGGER_COUNTS = {"all tasks": 0, "waiting tasks": 1, "the arrival too": -1}
_SPREAD_LIMITS = ["all tasks", "waiting tasks", "nothing"]
_BARRED: dict[str, Callable[[States], rules.Rule]] = {
    "repeats": rules.upper,
    "relieves a longest queue": rules.lower,
    "leaves, and relieves them all": rules.unequal_lower,
}
POINTS = ["C counts", "d limits", "a barred task", "nested cycles", "jobs counted"]


def readings(rows: list[Row]) -> pd.DataFrame:
    """The mean response of each reading (down) at each row's load (across); exponential service."""
    table = pd.DataFrame({row.load: dict(_readings_of(row)) for row in rows})
    return table.rename_axis(POINTS)


def _readings_of(row: Row) -> Iterator[tuple[tuple[str, ...], float]]:
    system = System.of(row.queue)
    for (counts, extra), limits in product(_TRIGGER_COUNTS.items(), _SPREAD_LIMITS):
        trigger = row.trigger + extra
        spread = {"all tasks": row.spread, "waiting tasks": row.spread + 1}.get(limits, trigger)
        states = States(system.pools, trigger, spread)
        arrive = rules.nested_arrivals(states)
        # With no limit on the spread no task is ever barred, and the three rules are one.
        for barred in ["repeats"] if limits == "nothing" else _BARRED:
            rule = _BARRED[barred](states)
            if limits == "waiting tasks":
                rule = _on_waiting_tasks(states, rule, row.spread)
            cycles = {
                name: solve_cycle(
                    states, rules.service_moves(states, nested), arrive, system.arrivals
                )
                for name, nested in _nested_rules(states, rule).items()
            }
            for name, nested in cycles.items():
                for counted, jobs in _counts(cycles["like the outer"], nested, trigger).items():
                    yield (counts, limits, barred, name, counted), jobs / system.arrivals.rate


def _on_waiting_tasks(states: States, rule: rules.Rule, spread: int) -> rules.Rule:
    def changed(event: rules.Events) -> np.ndarray:
        apart = states.jobs[event.rows] - 1 - np.maximum(event.tasks - 2, 0)
        return rule(event._replace(barred=apart > spread))

    return changed


def _nested_rules(states: States, outer: rules.Rule) -> dict[str, rules.Rule]:
    never_idle, total = rules.nested_lower(states), (states.tasks * states.servers).sum(axis=1)
    few = total <= states.servers[0].sum()
    return {
        "like the outer": outer,
        "end at K tasks": lambda e: np.where(few[e.rows], states.keys[states.empty], outer(e)),
        "also never idle": lambda e: np.where(e.tasks == 1, never_idle(e), outer(e)),
    }


def _counts(outer: Cycle, nested: Cycle, trigger: int) -> dict[str, float]:
    """Ways to turn the two solved cycles into a mean number of jobs."""
    jobs, outermost = mean_jobs(outer, nested, trigger), outer.busy * outer.jobs
    counts = {
        "C a level": jobs,
        "C + 1 a level": mean_jobs(outer, nested, trigger + 1),
        "foreground only": mean_jobs(outer, nested, 0),
        "by (18)": jobs,
    }
    if jobs < math.inf:
        root, ratio = _root_and_ratio(outer, nested)
        counts["by (18)"] = root * outermost + ratio * (jobs - root * outermost)
    if nested is outer:
        counts["outer node only"] = outermost
    return counts


def _root_and_ratio(outer: Cycle, nested: Cycle) -> tuple[float, float]:
    """(17), and the ratio lambda* / nu by which the printed (18) falls short at every level."""
    drift = nested.ending_rate - nested.nesting_rate
    root = drift / (drift + outer.busy * outer.nesting_rate)
    return root, nested.nesting_rate / nested.ending_rate


def aggregation(queue: ForkJoin, *, trigger: int, spread: int) -> pd.DataFrame:
    """The sum of the levels' probabilities (18), and the upper bound (20), in both forms."""
    system = System.of(queue)
    cycle = bounds.upper_cycle(system, States(system.pools, trigger, spread))
    root, ratio = _root_and_ratio(cycle, cycle)
    first = root * cycle.busy * cycle.nesting_rate / cycle.ending_rate
    forms = {
        name: {
            "(18)": root + first * ratio**extra / (1 - ratio),
            "(20)": mean_jobs(cycle, cycle, trigger + extra) / system.arrivals.rate,
        }
        for name, extra in [("as printed", 1), ("corrected", 0)]
    }
    return pd.DataFrame(forms)


def unchecked(queue: ForkJoin, *, trigger: int, spread: int) -> dict[str, float]:
    """The paper's (31) and (20), before any proof that the first is a lower bound."""
    system = System.of(queue)
    states = States(system.pools, trigger, spread)
    cycle = bounds.upper_cycle(system, states)
    upper = mean_jobs(cycle, cycle, trigger) / system.arrivals.rate
    return {"lower": bounds.paper_lower(system, states), "upper": upper}


def other_settings(row: Row) -> pd.DataFrame:
    """Both bounds at every small C and d, and at those next to the printed pair."""
    small = {(c, d) for c in range(1, 10) for d in range(1, min(c, 5) + 1)}
    near = set(product(*(range(n - 1, n + 2) for n in (row.trigger, row.spread))))
    found = {(c, d): unchecked(row.queue, trigger=c, spread=d) for c, d in sorted(small | near)}
    return pd.DataFrame(found).T.rename_axis(["C", "d"])


def whole_task_lower(queue: ForkJoin, *, trigger: int, spread: int) -> float:
    """(31) if a forced departure takes a whole task, and any K last tasks leave together."""
    system = System.of(queue)
    states = States(system.pools, trigger, spread)
    # The first column is the server with the most work.
    after = np.maximum(states.jobs - 1, 0) * states.stages[0]
    relieved = states.keys - states.code(0, states.work[:, 0]) + states.code(0, after)
    flushed = np.where(states.jobs == 1, states.keys[states.empty], relieved)
    outer, nested = (
        solve_cycle(
            states,
            rules.service_moves(states, rule),
            rules.nested_arrivals(states),
            system.arrivals,
            system.arrivals.latest or 0,
        )
        for rule in (
            lambda e: np.where(e.barred, relieved[e.rows], e.keys),
            lambda e: np.where(e.barred | e.departs & (e.tasks == 1), flushed[e.rows], e.keys),
        )
    )
    return mean_jobs(outer, nested, trigger) / system.arrivals.rate
