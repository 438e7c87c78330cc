import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fjlab as fj

workload, extremal = fj.LinearFork.workload, fj.LinearFork.extremal_workload


def test_a_run_traced_by_hand():
    run = workload(fork_times=[1, 1, 2], task_times=[1, 7, 2])
    assert run.finish_times.tolist() == [2, 9, 6]
    assert run.delays.tolist() == [1, 7, 5]
    assert (run.join_time, run.speedup, run.efficiency) == pytest.approx((9, 10 / 9, 10 / 27))


@given(st.lists(st.tuples(st.floats(0, 10), st.floats(0.01, 100)), min_size=1, max_size=30))
def test_the_bounds_hold_and_the_delays_follow_the_recursion(times):
    forks, tasks = zip(*times, strict=True)
    run = workload(fork_times=forks, task_times=tasks)
    assert run.join_time_bounds().contains(run.join_time)
    assert run.speedup_bounds().contains(run.speedup)
    delay = 0
    for fork, task in times:
        delay = max(task, delay - fork)
    assert run.delays[-1] == pytest.approx(delay)


@pytest.mark.parametrize("tasks", [2, 10, 1000])
def test_the_extremal_workloads_meet_the_bounds(tasks):
    worst = extremal(tasks=tasks, mean=80, std=2, fork_times=0.5)
    assert worst.join_time == pytest.approx(0.5 * tasks + 80 + 2 * math.sqrt(tasks - 1))
    assert worst.join_time == pytest.approx(worst.join_time_bounds().upper)
    for fork in (0, 100):  # the longest task decides the one, and the last fork the other
        best = extremal(tasks=tasks, mean=80, std=2, fork_times=fork, case="best")
        assert best.join_time == pytest.approx(best.join_time_bounds().lower)
    for run in (worst, best):
        assert (run.task_times.mean(), run.task_times.std()) == pytest.approx((80, 2))


def test_a_workload_keeps_its_own_copy():
    times = np.array([1.0, 2.0])
    run = workload(task_times=times)
    times[1] = 9
    assert run.join_time == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: workload(task_times=[]), "non-empty"),
        (lambda: workload(task_times=[1, -2]), "not negative"),
        (lambda: workload(task_times=[1, math.nan]), "NaN"),
        (lambda: workload(task_times=[1, 2], fork_times=[1, 2, 3]), "each of the 2 tasks"),
        (lambda: workload(task_times=[0, 0]), "nothing to time"),
        (lambda: extremal(tasks=5, mean=1, std=3), "at most 2 "),
        (lambda: extremal(tasks=5, mean=1, std=1, case="best"), "at most 0.5 "),
        (lambda: extremal(tasks=1, mean=1, std=1), "at most 0 "),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
