import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import fjlab as fj

EXPONENTIAL, PARETO = fj.Exponential(mean=1), fj.Pareto(shape=3, mean=1)
LOADS = [1e-3, 0.5, 30, 1e4, 1e8]


def system(task, load):
    return fj.LinearFork(fork=fj.Exponential(mean=task.mean() / load), task=task)


@pytest.mark.parametrize(
    ("task", "load", "mean", "bound"),
    [
        (EXPONENTIAL, 1, 1.428720158, 1.632120559),
        (EXPONENTIAL, 10, 2.979800375, 3.028963714),
        (PARETO, 10, 9.30998188, 9.45092317),
        (PARETO, 100, 33.45907702, 33.50341589),
    ],
)
def test_agrees_with_a_separate_solution(task, load, mean, bound):
    assert system(task, load).mean_delay().value == pytest.approx(mean, rel=1e-9)
    assert system(task, load).mean_delay_bound() == pytest.approx(bound, rel=1e-9)


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize(
    ("task", "shape"),
    [(fj.Pareto(shape=shape, scale=1), shape) for shape in (2.001, 2.1, 7)]
    + [(stats.lomax(2.1), 2.1)],
)
def test_heavy_tails_hold_their_digits(task, shape, load):
    with mpmath.workdps(30):
        k, rho = 1 / (mpmath.mpf(shape) - 1), mpmath.mpf(load)
        own = -k / rho * mpmath.expm1(-rho)
        mean = float(rho**k * mpmath.gammainc(1 - k, 0, rho) + mpmath.expm1(-rho) + own)
        bound = float(rho * mpmath.beta(rho, 1 - k) - 1 + own)
    model = system(task, load)
    estimate = model.mean_delay()
    assert estimate.contains(mean) and estimate.width < 1e-9 * mean
    assert model.mean_delay_bound() == pytest.approx(bound, rel=1e-9)


@pytest.mark.parametrize("load", LOADS)
def test_equal_tasks_are_never_held_back(load):
    model = system(fj.Deterministic(value=3), load)
    assert model.mean_delay().contains(3)
    assert model.resequencing_delay().cdf(0) == 1
    assert model.resequencing_delay().mean() == 0
    bound = 3 * load / (load + 1) - 3 * math.expm1(-load) / load
    assert model.mean_delay_bound() == pytest.approx(bound, rel=1e-10)


@pytest.mark.parametrize("load", LOADS)
def test_measured_samples_give_the_sum_over_their_gaps(load):
    times = np.sort(np.random.default_rng(1).lognormal(size=500))
    a, edges = times.mean() / load, np.append(0, times)
    running = np.maximum(times - edges[:, None], 0).mean(axis=1) / a
    slopes = np.arange(500, 0, -1) / 500 / a
    idle = np.exp(-running[1:]) * -np.expm1(np.diff(running)) / slopes
    mean = times[-1] - idle.sum() - a * math.expm1(-load)
    assert system(fj.Empirical(times), load).mean_delay().value == pytest.approx(mean, rel=1e-9)


@pytest.mark.parametrize(
    "task", [fj.Pareto(shape=2, mean=1), fj.Pareto(shape=1.2, mean=1), stats.invgamma(1.8)]
)
def test_an_infinite_second_moment_gives_an_infinite_equilibrium(task):
    model = system(task, 10)
    assert model.mean_delay().value == math.inf
    assert "second moment" in model.mean_delay().note
    assert model.mean_delay_bound() == model.mean_join_time_limit(tasks=8) == math.inf
    assert model.delay().mean() == model.resequencing_delay().mean() == math.inf
    assert model.asymptotic_maximum(tasks=10, excess=True) == math.inf
    assert fj.LinearFork(fork=fj.Deterministic(value=1), task=task).mean_delay().value == math.inf
    assert model.delay().median() < math.inf
    assert model.mean_delay(tasks=64).value < model.task.expected_maximum(64) < math.inf


def test_a_heavy_tail_on_the_integers_counts_what_is_past_its_table():
    task = stats.zipf(3.2)
    model = system(task, 1e-6)
    first_order = task.moment(2) / 2 - (task.sf(np.arange(5000)) * np.arange(0.5, 5000)).sum()
    waiting = (model.mean_delay().value - task.mean()) * model.fork.mean()
    assert first_order < waiting < task.moment(2) / 2


@given(shape=st.floats(2.05, 30), decade=st.floats(-3, 5), unit=st.sampled_from([1e-9, 1, 1e9]))
def test_the_bound_holds_and_time_has_no_unit(shape, decade, unit):
    model = system(fj.Pareto(shape=shape, mean=unit), 10**decade)
    mean = model.mean_delay().value
    assert unit < mean < model.mean_delay_bound() <= model.mean_delay_limit()
    plain = system(fj.Pareto(shape=shape, mean=1), 10**decade).mean_delay().value
    assert mean / unit == pytest.approx(plain, rel=1e-9)


def test_heavy_traffic_limits():
    assert system(EXPONENTIAL, 1e6).mean_delay_limit() == pytest.approx(
        system(EXPONENTIAL, 1e6).mean_delay().value + 0.5e-6, abs=1e-10
    )
    model = system(PARETO, 1e12)
    assert model.asymptotic_maximum(tasks=1e12, excess=True) == pytest.approx(
        model.mean_delay().value, rel=1e-6
    )
    assert model.asymptotic_maximum(tasks=1e12) == pytest.approx(
        PARETO.expected_maximum(1e12), rel=1e-4
    )


@pytest.mark.parametrize("load", [0.01, 10, 1e6])
def test_resequencing_delay_of_exponential_tasks(load):
    z = np.array([0, 0.3, 2, 12])
    seen = load * np.exp(-z)
    wait = system(EXPONENTIAL, load).resequencing_delay()
    assert wait.cdf(z) == pytest.approx(-np.expm1(-seen) / seen, rel=1e-8)
    assert wait.sf(60) == pytest.approx(load * math.exp(-60) / 2, rel=1e-8, abs=0)
    assert wait.atoms()[1] == pytest.approx([-math.expm1(-load) / load], rel=1e-8)


@pytest.mark.parametrize("task", [fj.Pareto(shape=5, mean=1), fj.Empirical([0.5, 1, 1, 4])])
@pytest.mark.parametrize("which", ["equilibrium", "sixth", "resequencing"])
def test_density_atoms_and_moments_agree_with_the_tail(task, which):
    model = system(task, 3)
    delays = {"equilibrium": model.delay(), "sixth": model.delay(tasks=6)}
    delay = delays.get(which, model.resequencing_delay())
    edges = np.concatenate([np.arange(0, 4, 0.5), np.geomspace(4, 1e6, 30)])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    x = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    weights = (np.diff(edges)[:, None] * weights / 2).ravel()
    tail = delay.sf(x)
    assert tail + delay.cdf(x) == pytest.approx(1, abs=1e-6)
    assert weights @ tail == pytest.approx(delay.mean(), rel=1e-6)
    assert weights @ (2 * x * tail) == pytest.approx(delay.moment(2), rel=1e-6)
    assert weights @ delay.pdf(x) + delay.atoms()[1].sum() == pytest.approx(1, abs=1e-4)


def test_quantiles_invert_the_distribution():
    delay = system(fj.Pareto(shape=2.5, mean=1), 20).delay()
    assert integrate.quad(delay.pdf, 0, delay.ppf(0.9))[0] == pytest.approx(0.9, rel=1e-8)
