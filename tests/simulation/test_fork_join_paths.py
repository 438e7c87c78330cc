"""The K-server simulator against hand traces, an event-by-event model, and known answers."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fjlab as fj
from fjlab.simulation import fork_join, wait_for_all

UNIT = fj.Exponential(rate=1)


def queue(rate, servers, service=UNIT, **rules):
    return fj.ForkJoin(servers=servers, arrival=fj.Exponential(rate=rate), service=service, **rules)


def responses(gaps, work, *rules):
    out, backlog = np.empty((2, gaps.size)), np.zeros(work.shape[1])
    if rules[0] == work.shape[1] and not rules[2]:
        servers = wait_for_all.Servers(backlog, 0.0, backlog.copy())
        return servers.join(gaps, np.append(work, [1e9] * 3), np.inf)[0][0]
    fork_join._join_on_some(gaps, work.copy(), backlog, out, *rules)
    return out[0]


def tick_by_tick(gaps, work, wait_for, cancel, split_merge):
    """Real queues of tasks, advanced one unit of time at a time."""
    arrivals, left = np.cumsum(gaps), work.copy()
    lines = [list(range(len(gaps))) for _ in work[0]]
    finished, responses, now = np.zeros(len(gaps)), np.zeros(len(gaps)), 0
    while any(lines):
        oldest = min(line[0] for line in lines if line)
        for server, line in enumerate(lines):
            if line and arrivals[line[0]] <= now and not (split_merge and line[0] > oldest):
                left[line[0], server] -= 1
                if not left[line[0], server]:
                    finished[line.pop(0)] += 1
        now += 1
        for job in np.flatnonzero((finished >= wait_for) & (responses == 0)):
            responses[job] = now - arrivals[job]
            if cancel:
                lines = [[other for other in line if other != job] for line in lines]
    return responses


@pytest.mark.parametrize("split_merge", [False, True])
@pytest.mark.parametrize("cancel", [False, True])
@given(servers=st.integers(1, 12), seed=st.integers(0, 10**6))
def test_the_recursion_is_the_system(cancel, split_merge, servers, seed):
    rng = np.random.default_rng(seed)
    gaps, work = rng.integers(0, 6, 25) * 1.0, rng.integers(1, 8, (25, servers)) * 1.0
    for wait_for in {int(rng.integers(1, servers + 1)), servers}:
        rules = wait_for, cancel, split_merge
        assert responses(gaps, work, *rules).tolist() == tick_by_tick(gaps, work, *rules).tolist()


@pytest.mark.parametrize("servers", [1, 2, 3, 4, 6, 9, 16, 17])
@pytest.mark.parametrize(("load", "quarters_agree"), [(0.6, True), (1.2, False)])
@pytest.mark.parametrize("digits", [0, 12])
def test_both_vector_kernels_are_the_plain_recursion(servers, load, quarters_agree, digits):
    rng, jobs, late_from = np.random.default_rng(servers), 2**15 + 3, 4.0
    gaps = rng.exponential(1 / load, jobs).round(digits)
    work = rng.lognormal(-0.125, 0.5, (jobs, servers)).round(digits)
    start, means = rng.random((2, servers))
    times = work.copy()  # the kernel for quorums leaves the sojourn times here
    fork_join._join_on_some(gaps, times, start.copy(), np.empty((2, jobs)), servers, False, False)
    before = np.vstack([start, times[:-1]])
    longest = before.max(axis=1, keepdims=True)
    by_gap = longest[:, 0] @ (gaps - 0.4)
    by_work = ((before == longest) * longest * (work - means)).sum()

    backlog = start.copy()
    path = wait_for_all.Servers(backlog, 0.4, means)
    lead, (out, late, totals) = path._lead, path.join(gaps, np.append(work, [1e9] * 3), late_from)
    assert (path._lead == lead) == (quarters_agree or servers > 16)
    assert (out == [times.max(axis=1), np.ptp(times, axis=1)]).all()
    assert (backlog == times[-1]).all()
    assert np.array_equal(np.sort(late), np.sort(times[times >= late_from]))
    assert totals == pytest.approx([times.sum(), (times**2).sum(), by_work - by_gap, by_gap])


def test_one_stall_just_before_a_quarter_is_not_forgotten():
    gaps, work = np.full(2**15, 2.0), np.ones((2**15, 5))
    work[7000, 3] = 2000  # it drains by 1 a job, so it outlasts the look back from job 8,184
    found = responses(gaps, work, 5, False, False)
    assert (found[7000:9000] == np.arange(2000, 0, -1)).all() and (found[9000:] == 1).all()


@given(servers=st.integers(2, 150), digits=st.integers(0, 12), seed=st.integers(0, 10**6))
def test_every_rank_is_found_among_ties_zeros_and_outliers(servers, digits, seed):
    work = np.round(np.random.default_rng(seed).lognormal(0, 3, (4, servers)), digits)
    for rank in range(1, servers + 1):
        found = responses(np.full(4, 1e30), work, rank, False, False)
        assert (found == np.sort(work)[:, rank - 1]).all()


@pytest.mark.parametrize("control_variates", [False, True])
@pytest.mark.parametrize(
    ("system", "mean"),
    [
        (queue(0.5, 2), 2.875),
        (queue(0.9, 3), 16.281926),
        (queue(0.5, 16), 5.869758),
        (queue(0.5, 6, wait_for=3), 1.386577),
        (queue(0.8, 2, [UNIT, fj.Exponential(rate=2)]), 5.0806455),
        (queue(2.5, 4, wait_for=1, cancel=True), 1 / (4 - 2.5)),
        (queue(0.4, 2, split_merge=True), 1.5 + 0.4 * 3.5 / (2 * 0.4)),
        (queue(0.5, 1, stats.uniform(0, 2)), 1 + 0.5 * (4 / 3) / (2 * 0.5)),
        (queue(0.5, 3, fj.Deterministic(value=1)), 1.5),
        (queue(0.5, 1, fj.Empirical([0, 1, 2])), 1 + 0.5 * (5 / 3) / (2 * 0.5)),
    ],
)
def test_known_means(system, mean, control_variates):
    found = system.simulate(jobs=2e6, seed=3, control_variates=control_variates).mean
    assert found.agrees_with(mean)
    assert found.width < 0.08 * mean


def test_the_synchronisation_delay_of_two_servers():
    # last + first = twice the M/M/1 time of 2.
    assert queue(0.5, 2).simulate(seed=1)["sync_delay"].mean.agrees_with(2 * (2.875 - 2))


def test_ten_thousand_servers_with_regular_arrivals_are_independent():
    system = fj.ForkJoin(servers=10_000, arrival=fj.Deterministic(value=2), service=UNIT)
    decay = 0.79681213  # solves decay = 1 - exp(-2 decay)
    harmonic = sum(1 / k for k in range(1, 10_001))
    assert system.simulate(jobs=6000, seed=1).mean.agrees_with(harmonic / decay)


def test_many_unequal_servers():
    values = np.linspace(0.1, 1, 300)
    service = [fj.Deterministic(value=value) for value in values]
    system = fj.ForkJoin(arrival=fj.Deterministic(value=2), service=service, wait_for=100)
    run = system.simulate(jobs=5000, seed=1)
    assert run.mean.contains(values[99]) and run["sync_delay"].mean.contains(values[99] - 0.1)


@pytest.mark.parametrize(
    "system",
    [
        queue(0.8, 6),
        queue(0.7, 2, [fj.Erlang(stages=2, mean=1), stats.uniform(0, 2)]),
        fj.ForkJoin(servers=4, arrival=fj.Erlang(stages=3, mean=1.25), service=UNIT),
    ],
)
def test_control_variates_sharpen_the_mean_without_moving_it(system):
    sharp = system.simulate(jobs=2e6, seed=1).mean
    plain = system.simulate(jobs=2e6, seed=1, control_variates=False).mean
    assert "control" in sharp.method and "control" not in plain.method
    assert sharp.standard_error < plain.standard_error / 2
    assert plain.agrees_with(sharp)


def test_a_single_queue_is_never_its_own_control():
    assert queue(0.5, 1).simulate(jobs=1e5, seed=1).mean.method == "simulation"


@pytest.mark.parametrize(
    ("arguments", "load"),
    [
        ({"rate": 1, "servers": 3}, 1),
        ({"rate": 0.6, "servers": 2, "service": [UNIT, fj.Exponential(mean=2)]}, 1.2),
        ({"rate": 1.1, "servers": 6, "wait_for": 3}, 1.1),
        ({"rate": 0.7, "servers": 2, "split_merge": True}, 1.05),
        ({"rate": 2.2, "servers": 6, "wait_for": 3, "cancel": True}, 1.1),
        ({"rate": 0.1, "servers": 2, "service": fj.Pareto(shape=1, scale=1)}, math.inf),
    ],
)
def test_what_is_known_to_be_unstable_is_refused(arguments, load):
    with pytest.raises(fj.UnstableError) as error:
        queue(**arguments)
    assert error.value.load == pytest.approx(load)


def test_growth_is_detected_where_no_condition_is_known():
    rules = {"servers": 6, "service": fj.Erlang(stages=2, mean=1), "wait_for": 3, "cancel": True}
    assert not queue(1.3, **rules).simulate(jobs=2e5, seed=1).notes
    with pytest.raises(fj.UnstableError, match="keeps growing"):
        queue(1.9, **rules).simulate(jobs=2e5, seed=1)
