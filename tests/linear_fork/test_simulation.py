import numpy as np
import pytest
from scipy import stats

import fjlab as fj
from fjlab.simulation import linear_fork

EXPONENTIAL = fj.Exponential(mean=1)
MODEL = fj.LinearFork(fork=fj.Exponential(mean=0.25), task=EXPONENTIAL)
SYSTEMS = [
    MODEL,
    fj.LinearFork(fork=fj.Exponential(mean=0.5), task=fj.Empirical([0.5, 1, 1, 4])),
    fj.LinearFork(fork=fj.Exponential(mean=0.2), task=stats.weibull_min(0.8)),
]


@pytest.mark.parametrize(
    ("servers", "branching", "join", "last_fork", "first_finish"),
    [
        (0, 5, 11, 5, 4),  # starts at 1, 2, 3, 4, 5
        (2, 5, 12, 5, 5),  # starts at 1, 2, 5, 6, 6
        (0, 2, 9, 3, 3),  # the first child forks two and the second one: starts at 3, 3, 2, 3, 3
        (0, 1, 11, 5, 5),  # a chain: starts at 2, 3, 4, 5, 5
        (1, 2, 18, 3, 3),  # the third task is ready first, and the rest follow it
    ],
)
def test_jobs_traced_by_hand(servers, branching, join, last_fork, first_finish):
    series = linear_fork.joins(np.ones((1, 5)), np.array([[4.0, 4, 1, 1, 6]]), servers, branching)
    assert series[:, 0].tolist() == [join, join - last_fork, join - first_finish]


def test_the_queue_carries_its_state_from_one_call_to_the_next():
    forks, tasks = np.random.default_rng(1).exponential([[1], [2.5]], (2, 200))
    whole = linear_fork.resequence(forks, tasks, np.zeros(3), np.zeros(1))
    state = np.zeros(3), np.zeros(1)
    parts = [
        linear_fork.resequence(forks[i : i + 8], tasks[i : i + 8], *state) for i in range(0, 200, 8)
    ]
    assert np.hstack(parts) == pytest.approx(np.array(whole))


@pytest.mark.parametrize("model", SYSTEMS)
def test_the_equilibrium_agrees_with_the_analysis(model):
    run, t = model.simulate(jobs=1e6, seed=1), [0.7, 2.2, 3.5]
    assert run.mean.agrees_with(model.mean_delay())
    assert run.var.agrees_with(model.delay().var())
    assert run.cdf(t).agrees_with(model.delay().cdf(t))
    waits, wait = run["resequencing_delay"], model.resequencing_delay()
    assert waits.mean.agrees_with(wait.mean())
    assert waits.cdf([0, 0.7, 2.2]).agrees_with(wait.cdf([0, 0.7, 2.2]))


@pytest.mark.parametrize("model", SYSTEMS)
def test_jobs_agree_with_the_analysis(model):
    run, t = model.simulate(tasks=7, jobs=3e5, seed=2), [0.7, 2.2, 3.5]
    assert run.mean.agrees_with(model.mean_join_time(tasks=7))
    assert run["delay"].cdf(t).agrees_with(model.delay(tasks=7).cdf(t))


@pytest.mark.parametrize("fork", [stats.lognorm(1.2, scale=0.1), fj.Empirical([0, 0, 0.9])])
def test_general_forks_agree_with_the_analysis(fork):
    model = fj.LinearFork(fork=fork, task=stats.gamma(1.5))
    assert model.simulate(jobs=1e6, seed=3).mean.agrees_with(model.mean_delay())
    assert model.simulate(tasks=20, jobs=1e5, seed=3).mean.agrees_with(
        model.mean_join_time(tasks=20)
    )


def test_limited_processors_with_instant_forks():
    # All m are busy until the last task starts; then the longest of m remains.
    model = fj.LinearFork(fork=fj.Deterministic(value=0), task=EXPONENTIAL)
    run = model.simulate(tasks=30, servers=7, jobs=1e5, seed=4)
    assert run.mean.agrees_with(23 / 7 + EXPONENTIAL.expected_maximum(7))


def test_one_processor_is_the_single_queue_and_holds_nothing_back():
    run = fj.LinearFork(fork=fj.Exponential(mean=2), task=EXPONENTIAL).simulate(servers=1, seed=5)
    assert run.mean.agrees_with(2)
    assert run["resequencing_delay"].mean.value == 0


def test_too_few_processors_are_unstable():
    with pytest.raises(fj.UnstableError) as caught:
        MODEL.simulate(servers=4)
    assert caught.value.load == 1


def test_a_wide_tree_on_ample_processors_is_the_linear_fork():
    plain = MODEL.simulate(tasks=9, jobs=1e4, seed=6, threads=1)
    assert MODEL.simulate(tasks=9, branching=50, servers=9, jobs=1e4, seed=6).mean == plain.mean


def test_a_binary_tree_takes_two_forks_a_level():
    model = fj.LinearFork(fork=fj.Deterministic(value=1), task=fj.Deterministic(value=5))
    assert model.simulate(tasks=2**8 - 2, branching=2, jobs=2000, seed=1).mean.value == 2 * 7 + 5
