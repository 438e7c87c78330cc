import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fjlab as fj
from fjlab.numerics.analytic import taylor


def exponential(rate, means):
    increments = [fj.Exponential(mean=m) if m else 0 for m in means]
    return fj.OrderedForkJoin(arrival_rate=rate, increments=increments)


@pytest.mark.parametrize(
    ("means", "workloads", "covariance"),
    [
        ([0.4, 0.6], [1.77333333, 0.43448276], 1.22678093),
        ([0.2, 0.3, 0.5], [1.61, 0.77954545], 2.15852672),
    ],
)
def test_agrees_with_a_separate_solution(means, workloads, covariance):
    model = exponential(0.7, means)
    assert model.mean_workload()[:2] == pytest.approx(workloads, abs=1e-8)
    assert model.covariance()[0, 1] == pytest.approx(covariance, abs=1e-8)


def test_one_exponential_station_is_m_m_1():
    model = exponential(0.75, [1])
    assert model.mean_workload() == pytest.approx([3])
    assert model.covariance() == pytest.approx(np.array([[15]]))
    assert model.idle_probability() == pytest.approx([0.25])
    assert model.mean_response().value == pytest.approx(4)
    assert model.mean_sync_delay().value == 0
    assert model.response().moment(5) == pytest.approx(120 * 4**5)


def test_the_covariance_is_the_transform_s_mixed_derivative():
    """The closed form comes from rate conservation, so Theorem 2 is a second witness."""

    def proposition_1(a, b):  # continued to the left of 0 through the quadratic's root
        u = 0.7 * (1 - (1.42 - np.sqrt(1.42**2 - 1.68 / (1 + 0.4 * a))) / 0.84)
        other_root = 0.7 - 1 / 0.6 - u
        return 0.3 * a / (a - u) * (1 / 0.6 + a + b) / (a + b - other_root)

    model = exponential(0.7, [0.4, 0.6])
    assert model.transform([0.5, 0.3]) == pytest.approx(proposition_1(0.5, 0.3), rel=1e-13)
    terms, _ = taylor(proposition_1, 2, 2)
    expected = terms[1, 1] - terms[0, 1] * terms[1, 0]
    assert model.covariance()[0, 1] == pytest.approx(expected, rel=1e-10)


@settings(max_examples=15, deadline=None)
@given(
    means=st.lists(st.sampled_from([0, 1e-6, 0.01, 1, 5]), min_size=1, max_size=4).filter(any),
    shape=st.sampled_from([0.1, 1, 7.5]),
    load=st.floats(0.001, 0.9999),
)
def test_a_user_s_transform_gives_the_moments_to_eight_digits(means, shape, load):
    def beta(*s):
        sums = np.cumsum(s, axis=0)
        return math.prod((1 + m / shape * t) ** -shape for m, t in zip(means, sums, strict=True))

    rate, totals = load / sum(means), np.cumsum(means[::-1])[::-1]
    laws = [stats.gamma(shape, scale=m / shape) if m else 0 for m in means]
    exact = fj.OrderedForkJoin(arrival_rate=rate, increments=laws)
    model = fj.OrderedForkJoin(arrival_rate=rate, joint_transform=beta, means=totals)
    assert model.mean_workload() == pytest.approx(exact.mean_workload(), rel=1e-9, abs=0)
    assert model.covariance() == pytest.approx(exact.covariance(), rel=1e-9, abs=0)
    assert model.mean_sync_delay().agrees_with(exact.mean_sync_delay())
    assert model.mean_response().agrees_with(exact.mean_response())


def test_a_rare_long_phase_is_not_overlooked_in_a_user_s_transform():
    size = fj.HyperExponential(probabilities=[0.9999, 0.0001], rates=[1, 0.001])
    exact = fj.OrderedForkJoin(arrival_rate=0.3, size=size, multiples=[2, 1])
    model = fj.OrderedForkJoin(
        arrival_rate=0.3,
        joint_transform=lambda a, b: 0.9999 / (1 + 2 * a + b) + 0.0001 / (1 + 1000 * (2 * a + b)),
        means=[2 * size.mean(), size.mean()],
    )
    assert model.covariance() == pytest.approx(exact.covariance(), rel=1e-8)


def test_a_heavy_tailed_transform_gives_no_made_up_moments():
    model = fj.OrderedForkJoin(
        arrival_rate=0.5, joint_transform=lambda s: 1 - s / (1 + np.sqrt(s)) ** 2, means=[1]
    )
    assert model.transform(1) == pytest.approx(0.5 / (1 - 0.5 / 4))
    with pytest.raises(ValueError, match="order 2 cannot be read from joint_transform"):
        model.mean_workload()


@settings(max_examples=40, deadline=None)
@given(means=st.lists(st.floats(0.01, 10), min_size=2, max_size=8), load=st.floats(0.001, 0.999))
def test_correlations_are_positive_definite_and_fall_with_distance(means, load):
    model = exponential(load / sum(means), means)
    matrix = model.correlation()
    assert np.linalg.eigvalsh(matrix).min() > -1e-12
    assert (matrix > 0).all()
    assert (np.diff(model.covariance()[0]) < 0).all()
    assert np.diag(model.covariance()) == pytest.approx(model.var_workload())
    done = model.mean_workload() + model.loads / model.arrival_rate
    assert model.mean_sync_delay().value == pytest.approx(done[0] - done[-1])


def test_ties_are_perfectly_correlated():
    model = fj.OrderedForkJoin(arrival_rate=0.5, size=fj.Exponential(mean=1), multiples=[1, 1])
    assert model.correlation() == pytest.approx(np.ones((2, 2)))
    assert model.mean_sync_delay().value == 0


def test_infinite_moments_are_infinite_and_spare_the_later_stations():
    light = fj.Exponential(mean=0.5)
    model = fj.OrderedForkJoin(arrival_rate=0.5, increments=[fj.Pareto(shape=2.5, mean=1), light])
    assert np.isinf(model.covariance()).tolist() == [[True, False], [False, False]]
    with pytest.raises(ValueError, match="station 0's workload has an infinite variance"):
        model.correlation()

    model = fj.OrderedForkJoin(arrival_rate=0.5, increments=[fj.Pareto(shape=1.5, mean=1), light])
    assert model.mean_workload() == pytest.approx([np.inf, 1 / 6])
    assert model.mean_response().value == model.mean_sync_delay().value == np.inf
    with pytest.raises(ValueError, match="undefined"):
        model.covariance()

    heavy = fj.Pareto(shape=1.5, mean=1)
    assert fj.OrderedForkJoin(arrival_rate=0.5, increments=[0, heavy]).mean_sync_delay().value == 0
    model = fj.OrderedForkJoin(arrival_rate=0.5, size=heavy, multiples=[1, 0])
    assert model.var_workload().tolist() == [np.inf, 0]
