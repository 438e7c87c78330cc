import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fjlab as fj
from fjlab.simulation.two_server import _serve

central = partial(fj.TwoServer, policy="centralized")


@pytest.mark.parametrize("load", [1e-9, 0.3, 0.99])
def test_regular_customers_alone_make_m_m_2(load):
    system = central(fork_join_rate=0, regular_rate=6 * load, service_rates=(3, 3))
    assert system.bounds(customer="regular").contains(1 / (3 * (1 - load**2)))
    assert system.number_bounds(customer="regular").contains(2 * load / (1 - load**2))
    assert system.number_bounds().upper == 0


@pytest.mark.parametrize("load", [0.2, 0.95])
def test_fork_join_customers_alone_make_the_exact_mean(load):
    bounds = central(fork_join_rate=load).bounds(tolerance=1e-6)
    assert bounds.contains((12 - load) / (8 * (1 - load)))
    assert bounds.width <= 1e-6 * bounds.lower


@pytest.mark.parametrize("customer", ["fork_join", "regular"])
def test_simulation_agrees(customer):
    system = central(fork_join_rate=1.1, regular_rate=0.9, service_rates=(2, 2))
    run = system.simulate(customer=customer, jobs=4e6, seed=2)
    assert run.mean.agrees_with(system.bounds(customer=customer))
    assert not run.mean.agrees_with(system.bounds(customer=customer).lower * 1.05)


def test_an_unstable_pessimistic_model_says_so():
    bounds = central(fork_join_rate=0.9).bounds(buffer=4)
    assert bounds.lower < 13.875 and bounds.upper == math.inf
    assert "pessimistic model is unstable" in repr(bounds)


@given(load=st.floats(0.01, 0.9), share=st.floats(0, 1), buffer=st.integers(2, 12))
def test_any_buffer_bounds_the_converged_mean(load, share, buffer):
    system = central(fork_join_rate=load * (1 - share), regular_rate=2 * load * share)
    for customer in ("fork_join", "regular"):
        closed = system.mean_response(customer=customer)
        assert closed.agrees_with(system.bounds(buffer=buffer, customer=customer))


def test_a_path_traced_by_hand():
    # A fork-join customer leaves backlogs (4, 1); the regular one then takes the second server.
    work = np.array([[4.0, 1], [9, 2], [1, 1]])
    lots = np.array([[0.0, 0], [1, 0], [0, 0]])
    last, first, regular = _serve(np.full(3, 0.5), work, lots, 0.5, 0.5, True, np.zeros(2))
    np.testing.assert_equal([last, first], [[4, np.nan, 4], [1, np.nan, 3]])
    np.testing.assert_equal(regular, [np.nan, 2.5, np.nan])
