import numpy as np
import pytest
from scipy import stats

import fjlab as fj
from fjlab.simulation.batch_queue import SERIES, serve


def test_a_path_traced_by_hand():
    """Two servers. Three tasks arrive at 1 and end at 5, 2 and 4; two arrive at 1.5."""
    sizes, free_at = np.array([3, 2]), np.zeros(2)
    services = np.array([4.0, 1, 2, 3, 0.5])
    values, line = serve(
        np.array([1, 0.5]), sizes, sizes, np.array([2, 1]), services, free_at, np.zeros(0), 0
    )
    assert dict(zip(SERIES, values.tolist(), strict=True)) == {
        "response": [3, 4],
        "wait": [0, 2.5],
        "sync_delay": [2, 0],
        "range": [3, 1.5],
        "number": [0, 3],
        "held": [2, 1],
        "size": [3, 2],
    }
    assert line.tolist() == [0.5, 2.5, 3.5]
    assert sorted(free_at) == [4, 5.5]


@pytest.mark.parametrize(
    "batch",
    [{}, {"rank": "majority"}, {"rank": 3, "size": 8}, {"rank": 2, "size": 5}, {"rank": 1}],
    ids=str,
)
def test_simulation_agrees_with_the_analysis(mixed, batch):
    run, time = mixed.simulate(**batch, jobs=300_000, seed=1), mixed.sojourn(**batch)
    spread = mixed.sojourn_range(size=batch.get("size"))
    assert run.mean.agrees_with(time.mean())
    assert run.var.agrees_with(time.var())
    assert run.quantile(0.99).agrees_with(time.ppf(0.99))
    assert run.cdf([0.3, 1, 3]).agrees_with(time.cdf([0.3, 1, 3]))
    assert run["range"].sf([0.5, 2]).agrees_with(spread.sf([0.5, 2]))
    assert run["wait"].sf([0, 1]).agrees_with(mixed.wait().sf([0, 1]))
    assert run["number"].mean.agrees_with(mixed.mean_number())
    assert not run.mean.agrees_with(1.05 * time.mean())


@pytest.mark.parametrize("sizes", [stats.geom(0.2), stats.zipf(6), 30], ids=["geom", "zipf", "30"])
def test_other_batch_sizes(at_load, sizes):
    queue = at_load(0.7, 12, sizes)
    run = queue.simulate(rank="half", jobs=200_000, seed=2)
    assert run.mean.agrees_with(queue.mean_response(rank="half"))
    assert run["number"].mean.agrees_with(queue.mean_number())


def test_every_departure(mixed):
    run = mixed.simulate(size=4, departures=True, jobs=200_000, seed=3)
    for a in range(1, 5):
        assert run[f"departure_{a}"].mean.agrees_with(mixed.mean_response(rank=a, size=4))


def test_long_idle_times_cost_no_digits():
    queue = fj.BatchQueue(servers=4, arrival_rate=1e-18, service_rate=1, batch_size=3)
    assert queue.simulate(jobs=50_000, seed=4).mean.agrees_with(1 + 1 / 2 + 1 / 3)


def test_threads_change_nothing(mixed):
    one, two = (mixed.simulate(jobs=200_000, seed=5, threads=n).mean for n in (1, 2))
    assert one == two


def test_an_infinite_mean_is_reported(at_load):
    queue = at_load(0.3, 4, stats.zipf(2.8))
    assert queue.mean_response().value == np.inf
    with pytest.warns(fj.AccuracyWarning, match="infinite"):
        run = queue.simulate(jobs=100_000, seed=6)
    assert run.quantile(0.5).agrees_with(queue.sojourn().median())


@pytest.mark.parametrize("seed", range(3))
def test_a_run_that_may_have_missed_the_huge_batch_says_so(seed):
    sizes = {1: 1 - 1e-6, 10_000: 1e-6}
    queue = fj.BatchQueue(servers=4, arrival_rate=2, service_rate=1, batch_size=sizes)
    assert round(queue.mean_response(), 2) == 13.72
    with pytest.warns(fj.AccuracyWarning, match="jobs would do"):
        run = queue.simulate(jobs=1e5, seed=seed)
        assert run.mean.contains(queue.mean_response().value)
        assert run["wait"].mean.contains(queue.mean_wait().value)
        assert run.sf(100).contains(queue.response_sf(100).value)


@pytest.mark.parametrize("servers", [1, 3, 24, 25, 80])
@pytest.mark.parametrize("size", [2, 64, 65])
def test_short_and_long_heaps_and_sorts_give_the_departures_of_a_plain_list(servers, size):
    services, free_at, ends = np.random.default_rng(size).random(size), [0.0] * servers, []
    for time in services:
        free_at[free_at.index(min(free_at))] = end = min(free_at) + time
        ends.append(end)
    sizes = np.array([size])
    values, _ = serve(
        np.ones(1), sizes, sizes, sizes, services, np.zeros(servers), np.zeros(0), size
    )
    assert values[len(SERIES) :, 0].tolist() == sorted(ends)
