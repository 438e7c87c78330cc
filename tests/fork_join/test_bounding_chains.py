"""The state space, the solver and the aggregation, each against a plain construction."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fjlab as fj
from fjlab.models.fork_join.bounding import bounds
from fjlab.models.fork_join.bounding.states import Pool, States, count_states
from fjlab.models.fork_join.bounding.system import Arrivals, System
from fjlab.numerics import sparse_chains

pools = st.lists(
    st.builds(Pool, st.integers(1, 2), st.integers(1, 2), st.just(1.0)), min_size=1, max_size=2
)


@given(pools, st.integers(1, 4), st.integers(1, 5))
def test_states_are_the_sorted_vectors_within_the_limits(pools, trigger, spread):
    expected = set()
    choices = [
        itertools.combinations_with_replacement(range(pool.stages * trigger + 1), pool.servers)
        for pool in pools
    ]
    for state in itertools.product(*choices):
        tasks = [
            math.ceil(w / p.stages) for p, part in zip(pools, state, strict=True) for w in part
        ]
        if max(tasks) - min(tasks) <= spread:
            expected.add(tuple(w for part in state for w in reversed(part)))
    states = States(pools, trigger, spread)
    listed = [tuple(np.repeat(*pair)) for pair in zip(states.work, states.servers, strict=True)]
    assert sorted(listed) == sorted(expected)
    assert count_states(pools, trigger, spread) == len(expected)
    assert states.find(states.keys).tolist() == list(range(len(states)))


def test_many_servers_take_few_columns():
    states = States([Pool(10_000, 1, 1.0)], 2, 1)
    assert states.work.shape == (20_001, 2)


def test_a_move_out_of_the_state_space_is_caught():
    states = States([Pool(2, 1, 1.0)], 3, 1)
    with pytest.raises(KeyError, match="outside"):
        states.find(states.code(0, np.array([3])))


@given(st.integers(2, 40), st.integers(0, 1000))
def test_stationary_distribution_balances_a_random_chain(size, seed):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-3, 3, (size, size)) * (rng.random((size, size)) < 0.2)
    rates += np.roll(np.eye(size), 1, axis=1)
    generator = rates - np.diag(rates.sum(axis=1))
    expected = np.linalg.solve((generator + 1).T, np.ones(size))
    assert sparse_chains.stationary(sparse.csr_array(rates)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("ratio", [0.01, 0.999, 1, 50])
def test_long_birth_and_death_chains_neither_stall_nor_overflow(ratio):
    size = 3000
    rates = sparse.diags_array([1.0, float(ratio)], offsets=[-1, 1], shape=(size, size)).tocsr()
    logs = np.arange(size) * math.log(ratio)
    expected = np.exp(logs - logs.max())
    assert sparse_chains.stationary(rates) == pytest.approx(expected / expected.sum(), abs=1e-11)


def test_a_chain_that_cannot_be_solved_says_so(monkeypatch):
    monkeypatch.setattr(sparse_chains, "_MAX_BAND_AREA", 0)
    rates = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(9000, 9000)).tocsr()
    with pytest.raises(sparse_chains.ConvergenceError, match="9,000 states"):
        sparse_chains.stationary(rates, start=8999)


@pytest.mark.parametrize(
    ("branches", "soonest", "latest"),
    [
        (((1.0, 1.0),), 1, 0),
        (((3.0,), (0.5,)), 0, 1),
        (((2.0,), (1.0, 4.0)), 2, 1),
        (((1.0,), (2.0, 2.0)), 2, None),  # the longest branch is not the slowest
        (((1.0, 3.0), (2.0, 2.0)), 1, None),  # neither is slower at both stages
    ],
)
def test_the_phases_where_arrivals_resume(branches, soonest, latest):
    arrivals = Arrivals(branches, (1 / len(branches),) * len(branches))
    assert (arrivals.soonest, arrivals.latest) == (soonest, latest)


def whole_tree(model, arrival, resume, stages, trigger, spread, depth):
    """Two servers of rate 1, unlumped and unaggregated: a state is a stack of pairs of work."""
    initial, generator = arrival.initial, arrival.generator

    def tasks(work):
        return [math.ceil(w / stages) for w in work]

    def served(work, server, nested):
        after = tuple(w - (i == server) for i, w in enumerate(work))
        barred = max(tasks(after)) - min(tasks(after)) > spread
        if model == "upper":
            return work if barred else after
        if nested and work == (1, 1):
            return (0, 0)
        if barred or (nested and 0 in after):
            return tuple(w - (i == work.index(max(work))) for i, w in enumerate(work))
        return after

    def moves(stack, phase):
        *below, work = stack
        for server in np.flatnonzero(work):
            after = served(work, server, bool(below))
            ended = below and after == (0, 0)
            yield (tuple(below), resume) if ended else ((*below, after), phase), stages
        for onward in np.flatnonzero(generator[phase] > 0):
            yield (stack, onward), generator[phase, onward]
        if max(tasks(work)) < trigger:
            stack = (*below, tuple(w + stages for w in work))
        elif len(below) < depth:
            stack = (*stack, (stages, stages))
        if exit_rate := -generator[phase].sum():
            for first in np.flatnonzero(initial):
                yield (stack, first), exit_rate * initial[first]

    order, index, entries = [(((0, 0),), 0)], {(((0, 0),), 0): 0}, []
    for source, state in enumerate(order):
        for target, rate in moves(*state):
            if index.setdefault(target, len(order)) == len(order):
                order.append(target)
            entries += [(rate, index[target], source), (-rate, source, source)]
    values, *places = zip(*entries, strict=True)
    balance = sparse.csc_array((np.array(values, float), places))
    weights = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    jobs = [trigger * (len(stack) - 1) + max(tasks(stack[-1])) for stack, _ in order]
    return weights @ jobs / weights.sum() * arrival.mean()


@pytest.mark.parametrize(
    ("arrival", "soonest", "latest", "stages", "depth"),
    [
        (fj.Erlang(stages=2, mean=6), 1, 0, 1, 5),
        (fj.HyperExponential(probabilities=[0.7, 0.3], rates=[0.15, 0.05]), 0, 1, 1, 5),
        (fj.Exponential(rate=0.04), 0, 0, 2, 2),
    ],
)
def test_aggregation_equals_the_whole_tree_of_nested_cycles(
    arrival, soonest, latest, stages, depth
):
    queue = fj.ForkJoin(servers=2, arrival=arrival, service=fj.Erlang(stages=stages, mean=1))
    system = System.of(queue)
    lower = bounds.paper_lower(system, States(system.pools, 2, 1))
    upper = queue.bounds(trigger=2, spread=1).upper
    assert upper - lower > 1e-3
    assert lower == pytest.approx(whole_tree("lower", arrival, latest, stages, 2, 1, depth), 1e-6)
    assert upper == pytest.approx(whole_tree("upper", arrival, soonest, stages, 2, 1, depth), 1e-6)
