import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fjlab as fj

ONE = fj.Exponential(mean=1)
PAIR = fj.OrderedForkJoin(arrival_rate=0.4, increments=[ONE, ONE])


def beta(a, b):
    return 1 / (1 + a) / (1 + a + b)


def user(transform=beta, means=(2, 1), **more):
    return {"joint_transform": transform, "means": means, **more}


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({}, TypeError, "got none"),
        ({"size": ONE}, TypeError, "size= with multiples="),
        ({"increments": [ONE], "means": [1]}, TypeError, "give the service times as"),
        ({"increments": ONE}, TypeError, "must be a list"),
        ({"increments": []}, ValueError, "at least 1"),
        ({"increments": [1e-6] * 10_001}, ValueError, "at most 10,000"),
        ({"increments": [ONE, "fast"]}, TypeError, r"increments\[1\] must be a distribution"),
        ({"increments": [-0.1, ONE]}, ValueError, "must not be negative"),
        ({"increments": [stats.norm(1), ONE]}, ValueError, "negative values"),
        ({"increments": [0, 0]}, ValueError, "every service time is 0"),
        ({"increments": [ONE, 1.5]}, fj.UnstableError, "load is 1,"),
        ({"increments": [fj.Pareto(shape=1, scale=1)]}, fj.UnstableError, "infinite mean"),
        ({"size": ONE, "multiples": [1, 2]}, ValueError, r"not ordered: multiples\[1\]"),
        ({"size": ONE, "multiples": [1, -1]}, ValueError, "must not be negative"),
        ({"size": ONE, "multiples": [math.inf, 1]}, ValueError, "finite"),
        ({"size": ONE, "multiples": 2}, ValueError, "list of numbers"),
        (user(3), TypeError, "must be a function"),
        (user(means=[1, 2]), ValueError, r"not ordered: means\[1\]"),
        (user(means=[2, 0.999]), ValueError, r"means\[1\] is 0.999, but joint_transform gives 1"),
        (user(means=[2, 1, 1]), TypeError, "must take 3 numpy arrays"),
        (user(lambda a, b: math.exp(-2 * a - b)), TypeError, "real or complex"),
        (user(lambda a, b: 2 * beta(a, b)), ValueError, "must be 1 at s = 0"),
        (user(lambda a, b: np.sin(a) / a * beta(a, b)), ValueError, "not nan"),
        (user(lambda a, b: 1 / (1 + 2 * a) / (1 + b)), ValueError, "not ordered"),
        (user(lambda a, b: np.exp(-2 * a) / (1 + b / 5), [2, 0.2]), ValueError, "not ordered"),
        (user(lambda a, b: 1 / (1 + a) / (1 + b), [1, 1]), ValueError, "not ordered"),
        (
            user(lambda a, b: 0.999 * np.exp(-2 * a - b) + 0.001 * np.exp(-b), [1.998, 1]),
            ValueError,
            "not ordered",
        ),
        (user(sampler=lambda rng, jobs: rng.random((jobs, 2))), ValueError, "ordered"),
        (user(sampler=lambda rng, jobs: np.ones((2, jobs))), ValueError, "must return shape"),
    ],
)
def test_a_bad_system_is_refused(given, error, message):
    with pytest.raises(error, match=message):
        fj.OrderedForkJoin(arrival_rate=0.4, **given)


@pytest.mark.parametrize("rate", [0, -1, math.nan, math.inf])
def test_a_bad_arrival_rate_is_refused(rate):
    with pytest.raises(ValueError, match="arrival_rate"):
        fj.OrderedForkJoin(arrival_rate=rate, increments=[ONE])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: PAIR.transform([1, 2, 3]), "must have 2 entries"),
        (lambda: PAIR.transform([1, math.nan]), "NaN"),
        (lambda: PAIR.transform([1j, math.nan]), "finite"),
        (lambda: PAIR.transform([1, math.inf]), "finite"),
        (lambda: PAIR.transform([[1, 1], [1, -2]]), r"\[1.0, -2.0\] is outside"),
        (lambda: PAIR.idle_transform(1, station=0), "at least 1"),
        (lambda: PAIR.cdf([1, math.nan]), "NaN"),
        (lambda: PAIR.cdf(1), "stations=i for a marginal"),
        (lambda: PAIR.cdf(1, stations=2), "at most 1"),
        (lambda: PAIR.cdf(np.tile([2, 1], (300_001, 1))), "limit of 300,000"),
        (
            lambda: dataclasses.replace(PAIR, increments=[0.01] * 65).simulate(independent=True),
            "fj.ForkJoin",
        ),
        (lambda: PAIR.workload(station=-1), "at least 0"),
        (lambda: PAIR.response().transform(-1), "negative real part"),
        (lambda: PAIR.simulate_identities([0, 0]), "not all of them 0"),
        (lambda: fj.OrderedForkJoin(arrival_rate=0.4, **user()).simulate(), "sampler="),
        (lambda: dataclasses.replace(PAIR, increments=[1, 0]).correlation(), "gets no work"),
        (
            lambda: dataclasses.replace(PAIR, increments=[1e-4] * 2001).covariance(),
            "limit of 2,000",
        ),
        (
            lambda: dataclasses.replace(
                PAIR, increments=[fj.Empirical(np.linspace(0, 1, 200_001))]
            ).cdf(1),
            "round the samples",
        ),
    ],
)
def test_a_bad_question_is_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_means_that_differ_by_rounding_are_a_tie():
    for means in ([0.3, 0.1 + 0.2], [0.1 + 0.2, 0.3]):
        model = fj.OrderedForkJoin(
            arrival_rate=1, **user(lambda a, b: np.exp(-0.3 * (a + b)), means)
        )
        assert model.mean_sync_delay().value == 0


def test_a_model_is_an_immutable_value():
    same = fj.OrderedForkJoin(arrival_rate=0.4, increments=(ONE, fj.Exponential(rate=1)))
    assert {PAIR, same, pickle.loads(pickle.dumps(PAIR))} == {PAIR}
    assert dataclasses.replace(PAIR, arrival_rate=0.25).loads.tolist() == [0.5, 0.25]
    with pytest.raises(AttributeError):
        PAIR.arrival_rate = 1
