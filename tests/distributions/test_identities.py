"""Every distribution's methods must agree with each other, and with its own draws."""

import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import fjlab as fj
from fjlab.distributions import OrderStatistic, as_distribution, from_quantiles

HYPER = fj.HyperExponential(probabilities=[0.9, 0.1], rates=[2, 0.2])
CONTINUOUS = [
    fj.Exponential(rate=2),
    fj.Erlang(stages=3, mean=2),
    HYPER,
    fj.SeriesParallel(probabilities=[0.3, 0.7], rates=[[1, 4, 4], [2]]),
    fj.PhaseType(initial=[0.4, 0.6], generator=[[-3, 2], [1, -2]]),
    fj.Pareto(shape=6, mean=1),
    as_distribution("x", stats.lognorm(0.7, scale=3)),
    as_distribution("x", stats.uniform(1, 2)),
    as_distribution("x", stats.weibull_min(0.8)).scaled(5),
    as_distribution("x", stats.Uniform(a=0.5, b=1)),
    from_quantiles({0.3: 1, 0.7: 2, 0.99: 5}),
    from_quantiles({0: 0.5, 0.3: 1, 0.7: 2, 1: 9}, mean=2.2),
    fj.Empirical([1, 3]).excess(),
    fj.Erlang(stages=2, mean=1).excess(),
    OrderStatistic([HYPER] * 5, 4),
    OrderStatistic([HYPER, fj.Exponential(rate=1), fj.Pareto(shape=3, mean=1)], 2),
]
DISCRETE = [
    fj.Deterministic(value=2),
    fj.Empirical([3, 0, 1, 1, 7.5]),
    fj.Empirical([3, 0, 1, 9], weights=[2, 0.5, 4, 0]),
    as_distribution("x", stats.poisson(3)),
    as_distribution("x", stats.Binomial(n=5, p=0.4)),
    as_distribution("x", stats.rv_discrete(values=([0.5, 2], [0.3, 0.7]))),
    OrderStatistic([fj.Empirical([1, 2, 4])] * 3, 3),
]


def label(distribution):
    return repr(distribution)[:30]


def expect(distribution, function):
    ends = distribution.ppf([0, 0.01, 0.3, 0.7, 0.99, 1])
    kinks = np.unique(np.clip([*ends, 1], *ends[[0, -1]]))
    return sum(
        integrate.quad(lambda x: function(x) * distribution.pdf(x), a, b, complex_func=True)[0]
        for a, b in pairwise(kinks)
    )


@pytest.mark.parametrize("d", CONTINUOUS, ids=label)
def test_the_density_gives_everything_else(d):
    assert expect(d, lambda x: x * x).real == pytest.approx(d.moment(2), rel=1e-7)
    assert expect(d, lambda x: np.exp(-(1 + 3j) * x)) == pytest.approx(
        d.transform(1 + 3j), abs=1e-7
    )
    assert d.integrated_tail(0) == pytest.approx(d.mean(), rel=1e-10)
    assert d.expected_maximum(1) == pytest.approx(d.mean(), rel=1e-10)
    q = np.array([1e-6, 0.2, 0.9])
    assert d.cdf(d.ppf(q)) == pytest.approx(q, rel=1e-8)
    assert d.sf(d.isf(q)) == pytest.approx(q, rel=1e-8)


@pytest.mark.parametrize("d", CONTINUOUS + DISCRETE, ids=label)
def test_draws_follow_the_distribution(d):
    draws = d.rvs(size=2000, random_state=1)
    middle = d.median()
    for values, mean in [
        (draws, d.mean()),
        (np.exp(-draws), d.transform(1)),
        (draws > middle, d.sf(middle)),
        (np.maximum(draws - middle, 0), d.integrated_tail(middle)),
        (draws.reshape(-1, 4).max(axis=1), d.expected_maximum(4)),
    ]:
        assert abs(values.mean() - mean) <= 4 * stats.sem(values.astype(float)) + 1e-12


@pytest.mark.parametrize("d", CONTINUOUS + DISCRETE, ids=label)
def test_shapes_ends_scaling_and_excess(d):
    assert d.cdf([[-1, math.inf]]).tolist() == [[0, 1]]
    assert d.pdf([-1, math.inf]).tolist() == [0, 0]
    assert isinstance(d.sf(1), float) and d.transform(0) == 1
    assert d.scaled(3).var() == pytest.approx(9 * d.var())
    assert d.excess().mean() == pytest.approx(d.moment(2) / (2 * d.mean()))
    assert d.excess().pdf(0.7) == pytest.approx(d.sf(0.7) / d.mean())
    assert d.excess().transform(2) == pytest.approx((1 - d.transform(2)) / (2 * d.mean()))


@given(st.lists(st.integers(0, 20), min_size=1, max_size=30), st.floats(0.001, 0.999))
def test_empirical_agrees_with_numpy(samples, q):
    d = fj.Empirical(samples)
    assert (d.mean(), d.var()) == pytest.approx((np.mean(samples), np.var(samples)))
    assert d.cdf(d.ppf(q)) >= q > d.cdf(d.ppf(q) - 0.5)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 5)), min_size=1))
def test_counts_stand_for_repeated_samples(pairs):
    values, counts = np.transpose(pairs)
    counted = fj.Empirical(values, weights=counts)
    assert counted == fj.Empirical(samples=np.repeat(values, counts))
    assert counted.scaled(2).sample_size == counts.sum()
    assert counted.quantile(0.4) == counted.ppf(0.4)


def test_masked_entries_are_left_out():
    times = np.ma.masked_invalid([1, math.nan, 3, 1e9])
    times[3] = np.ma.masked
    assert fj.Empirical(times).samples.tolist() == [1, 3]
    assert fj.Empirical(times, weights=[3, 1, 1, 1]).mean() == 1.5
    assert fj.Empirical([1, 2, 3, 4], weights=times).mean() == 2.5


@given(st.floats(1e-6, 1e6), st.integers(1, 12))
def test_a_general_phase_type_keeps_both_tails(rate, stages):
    erlang = fj.Erlang(stages=stages, rate=rate)
    general = fj.PhaseType(initial=erlang.initial, generator=erlang.generator)
    assert general.sf(erlang.isf(1e-100)) == pytest.approx(1e-100, rel=1e-10, abs=0)
    assert general.cdf(erlang.ppf(1e-100)) == pytest.approx(1e-100, rel=1e-10, abs=0)


def test_distributions_are_immutable_values():
    assert fj.Exponential(rate=2) == fj.Exponential(mean=0.5) != fj.Exponential(rate=1)
    assert pickle.loads(pickle.dumps(HYPER)) == HYPER
    with pytest.raises(AttributeError, match="immutable"):
        HYPER.rates = (1, 1)


@pytest.mark.parametrize("stages", [2, 3, 8, 9])
def test_an_erlang_tail_keeps_its_digits_to_the_end_of_the_floats(stages):
    erlang, gamma = fj.Erlang(stages=stages, rate=2), stats.gamma(stages, scale=0.5)
    x = np.append(np.geomspace(1e-9, 345, 200), [1e4, 1e300])
    area = stages / 2 * stats.gamma(stages + 1, scale=0.5).sf(x) - x * gamma.sf(x)
    assert erlang.sf(x) == pytest.approx(gamma.sf(x), rel=1e-12, abs=0)
    assert erlang.integrated_tail(x) == pytest.approx(area, rel=1e-9, abs=0)
