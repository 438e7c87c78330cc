import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fjlab as fj
from fjlab.models.fork_join.power_series import length_terms, term_count
from fjlab.numerics.pade import SeriesSum


def markovian(servers, load, rate=1.0, **rules):
    arrival, service = fj.Exponential(rate=load * rate), fj.Exponential(rate=rate)
    return fj.ForkJoin(servers=servers, arrival=arrival, service=service, **rules)


def response_terms(servers, terms, spare=0):
    lengths = length_terms(servers, spare=spare, terms=terms)
    return np.diff(lengths * (1 + spare / servers) ** np.arange(terms)[:, None], axis=0, prepend=0)


# From a separate solution, to one unit of the last digit.
@pytest.mark.parametrize(
    ("servers", "wait_for", "load", "mean", "tolerance"),
    [
        (3, 3, 0.5, "3.4325788", 1e-6),
        (3, 3, 0.9, "16.281926", 1e-6),
        (6, 6, 0.1, "2.6673386", 1e-6),
        (6, 6, 0.7, "7.0951875", 1e-6),
        (6, 6, 0.9, "20.5098230", 1e-6),
        (6, 3, 0.5, "1.386577", 1e-6),
        (10, 10, 0.5, "5.176665", 1e-4),
        (10, 10, 0.9, "23.6604", 1e-4),
        (16, 16, 0.5, "5.869758", 1e-4),
        (16, 16, 0.9, "26.560", 1e-4),
    ],
)
def test_known_means_and_the_promised_accuracy(servers, wait_for, load, mean, tolerance):
    found = markovian(servers, load, wait_for=wait_for).mean_response()
    assert found.value == pytest.approx(float(mean), abs=10.0 ** -len(mean.partition(".")[2]))
    assert found.width / 2 < tolerance * found.value
    assert (found.kind, "power series" in found.method) == ("numerical", True)


def test_thirty_two_servers():
    found = markovian(32, 0.9).mean_response()
    assert found.width / 2 < 5e-3 * found.value
    assert found.value == pytest.approx(30.80, abs=4 * 0.04)  # a separate simulation
    for wait_for in (1, 30):
        queue = markovian(32, 0.7, wait_for=wait_for)
        assert queue.mean_response().agrees_with(queue.simulate(jobs=3e5, seed=1).mean)


def test_the_first_terms():
    assert response_terms(6, 3)[:, -1] == pytest.approx([2.45, -0.49842305, 0.04324245], abs=1e-8)
    assert response_terms(2, 20)[:, -1] == pytest.approx([12 / 8, -1 / 8] + [0] * 18, abs=1e-12)


@given(st.integers(1, 9), st.integers(1, 7))
def test_each_queue_alone_is_mm1_and_an_empty_system_gives_order_statistics(servers, terms):
    lengths = length_terms(servers, terms=terms)
    assert lengths.mean(axis=1) == pytest.approx(1, abs=1e-12)
    assert lengths[0] == pytest.approx(np.cumsum(1 / np.arange(servers, 0, -1)))


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.9, 0.999])
@pytest.mark.parametrize(
    ("servers", "rules"),
    [(1, {}), (2, {}), (2, {"wait_for": 1}), (5, {"wait_for": 1, "cancel": True})],
)
def test_the_interval_holds_the_closed_forms(servers, rules, load):
    queue = markovian(servers, load, rate=3, **rules)
    exact = queue.mean_response(method="closed_form")
    assert queue.mean_response(method="power_series").contains(exact.value)


@pytest.mark.parametrize(
    ("servers", "spare", "terms"), [(4, 0, 28), (7, 0, 21), (3, 2, 28), (6, 1, 24)]
)
def test_the_interval_of_a_short_series_holds_the_sum_of_a_long_one(servers, spare, terms):
    for column in response_terms(servers, terms, spare).T[-1 if spare else 0 :]:
        best = SeriesSum(column)
        for count in range(5, 14):
            short = SeriesSum(column[:count], noise=1e-12)
            for load in (0.2, 0.6, 0.9, 0.97):
                value, error = short(load)
                assert abs(value - best(load)[0]) <= error


@given(st.integers(3, 7), st.floats(0.01, 0.995))
def test_the_ranks_rise_and_add_up_to_the_single_queues(servers, load):
    means = [markovian(servers, load, wait_for=k + 1).mean_response() for k in range(servers)]
    assert np.all(np.diff([mean.value for mean in means]) > 0)
    lower, upper = np.sum([(mean.lower, mean.upper) for mean in means], axis=0)
    assert lower <= servers / (1 - load) <= upper


@pytest.mark.parametrize(("servers", "wait_for", "load"), [(6, 3, 0.8), (5, 4, 1.0), (200, 2, 70)])
def test_cancelling_agrees_with_simulation(servers, wait_for, load):
    queue = markovian(servers, load, wait_for=wait_for, cancel=True)
    mean = queue.mean_response()
    assert "power series" in mean.method
    assert mean.agrees_with(queue.simulate(jobs=6e6 // servers, seed=1).mean)


def test_every_size_has_enough_terms_within_the_budget():
    for servers in range(1, 65):
        assert term_count(servers) >= 5
        assert math.comb(servers + term_count(servers), servers) <= 8e7
