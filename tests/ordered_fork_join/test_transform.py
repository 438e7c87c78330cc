"""The joint transform against Theorem 2 as it is stated, evaluated in 60 digits."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fjlab as fj


def exponential(rate, means):
    increments = [fj.Exponential(mean=m) if m else 0 for m in means]
    return fj.OrderedForkJoin(arrival_rate=rate, increments=increments)


def by_transform(rate, means, beta=None):
    beta = beta or exponential_beta(means)
    return fj.OrderedForkJoin(
        arrival_rate=rate, joint_transform=beta, means=np.cumsum(means[::-1])[::-1]
    )


def exponential_beta(means):
    def beta(*s):
        total, product = 0, 1
        for argument, mean in zip(s, means, strict=True):
            total = total + argument
            product = product / (1 + mean * total)
        return product

    return beta


def theorem_2(rate, means, s, beta=None):
    """(5) and (11) to (13), with s nudged off any 0/0 and gamma found by plain iteration."""
    with mp.workdps(60):
        beta, c = beta or exponential_beta(means), len(means)
        s = [mp.mpc(x) + mp.mpf(10) ** -25 * (k + 1) for k, x in enumerate(s)]
        rho = [rate * mp.fsum(means[i:]) for i in range(c)]
        chi = [1]
        for i in range(1, c):

            def image(g, i=i):
                return beta(*s[:i], rate * (1 - g) - sum(s[:i]), *[0] * (c - i - 1))

            gamma = 0
            for _ in range(60):
                gamma = image(gamma)
            gamma = mp.findroot(lambda g: image(g) - g, (gamma, gamma - 1e-9), maxsteps=200)
            assert abs(gamma) <= 1
            top = sum((1 - (rho[j] - rho[i]) / (1 - rho[i])) * s[j] * chi[j] for j in range(i))
            chi.append(top / (sum(s[:i]) - rate * (1 - gamma)))
        top = sum(s[i] * (1 - rho[i]) * chi[i] for i in range(c))
        return complex(top / (sum(s) - rate * (1 - beta(*s))))


@pytest.mark.parametrize(
    ("means", "s", "expected"),
    [([0.4, 0.6], [0.5, 0.3], 0.5802910955), ([0.2, 0.3, 0.5], [0.5, 0.3, 0.8], 0.5519579324)],
)
def test_agrees_with_a_separate_solution(means, s, expected):
    value = exponential(0.7, means).transform(s)
    assert isinstance(value, float)
    assert value == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("build", [exponential, by_transform])
@pytest.mark.parametrize(
    "s",
    [
        [0, 0, 0],
        [0, 0, 0.7],
        [0, 0.7, 0],
        [0.7, 0, 0],
        [0.7, 0, 0.2],
        [1e-14, 0, 1],
        [1e-9, 1e-12, 1e-7],
        [1e-5, 1e-5, 1e-5],
        [5e-324, 1e-300, 0],
        [1, 0, -1],
        [0.3, -0.1, -0.2],
        [1e9, 1, 1e-9],
        [2j, -3j, 0.5j],
        [1e-8j, 0, 1e-8j],
        [0.1 + 40j, 0.2 - 41j, 3],
    ],
)
def test_zeros_and_small_arguments(build, s):
    means = [0.2, 0.3, 0.5]
    assert build(0.7, means).transform(s) == pytest.approx(theorem_2(0.7, means, s), rel=2e-11)


@pytest.mark.parametrize("build", [exponential, by_transform])
@pytest.mark.parametrize("first", [0.5, 1e-6, 0.3 + 2j, 0.01j])
@pytest.mark.parametrize("distance", [0, 1e-13, 1e-7, 1.9e-3, 2.1e-3j])
def test_zeros_of_the_denominator_are_removed(build, first, distance):
    means = [0.2, 0.3, 0.5]
    model = build(0.7, means)
    root = 0.7 * (1 - model.busy_period_transform(first, station=1))
    for last in (0, 0.4):  # (5) is 0/0 at the first, and chi_3 at both
        s = [first, root * (1 + distance) - first, last]
        assert model.transform(s) == pytest.approx(theorem_2(0.7, means, s), rel=1e-9)


@settings(max_examples=30, deadline=None)
@given(
    means=st.lists(st.sampled_from([0, 0.01, 0.3, 1, 5]), min_size=1, max_size=5).filter(any),
    load=st.floats(0.001, 0.97),
    seed=st.integers(0, 1000),
)
def test_any_system_at_complex_arguments(means, load, seed):
    rng, rate = np.random.default_rng(seed), load / sum(means)
    s = 10 ** rng.uniform(-3, 2, len(means)) * np.exp(1j * rng.uniform(-1.57, 1.57, len(means)))
    value = exponential(rate, means).transform(s)
    assert abs(value) <= 1
    assert value == pytest.approx(theorem_2(rate, means, s), rel=1e-10)


@pytest.mark.parametrize("s", [[1e-9, 1e-7], [1e-4, 0], [2 + 5j, 1e-3]])
def test_the_root_is_found_when_plain_iteration_would_crawl(s):
    means = [1e-4, 1 - 1e-4]
    assert exponential(0.9999, means).transform(s) == pytest.approx(
        theorem_2(0.9999, means, s), rel=1e-8
    )


@pytest.mark.parametrize("s", [[0.5, 0.3], [1e-7, 1e-9], [7j, 3j], [0.01 + 30j, 2]])
def test_constant_service_whose_equation_has_infinitely_many_roots(s):
    expected = theorem_2(0.9, [0.25, 0.75], s, lambda a, b: mp.exp(-a - 0.75 * b))
    models = [
        fj.OrderedForkJoin(arrival_rate=0.9, increments=[0.25, 0.75]),
        fj.OrderedForkJoin(arrival_rate=0.9, size=0.5, multiples=[2, 1.5]),
        by_transform(0.9, [0.25, 0.75], lambda a, b: np.exp(-a - 0.75 * b)),
    ]
    assert [model.transform(s) for model in models] == pytest.approx([expected] * 3, rel=1e-10)


@pytest.mark.parametrize("s", [[0.5, 0.3, 1], [1e-8, 0, 1e-6], [0, 1 + 3j, 0.2]])
def test_multiples_of_a_scipy_distribution(s):
    model = fj.OrderedForkJoin(arrival_rate=0.8, size=stats.gamma(0.5), multiples=[2, 1, 0.25])
    expected = theorem_2(
        0.8, [0.5, 0.375, 0.125], s, lambda a, b, c: (1 + 2 * a + b + c / 4) ** -0.5
    )
    assert model.transform(s) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("s", [1e-10, 1e-4, 0.3])
def test_a_heavy_tail_near_zero(s):
    model = fj.OrderedForkJoin(arrival_rate=0.3, increments=[0, fj.Pareto(shape=1.5, scale=1)])
    with mp.workdps(40):
        excess = mp.exp(s) * mp.expint(1.5, s) / 2
        expected = float(0.4 / (1 - 0.6 * excess))
    assert model.transform([s / 2, s / 2]) == pytest.approx(expected, rel=1e-11)


def test_marginals_are_pollaczek_khinchine():
    model = fj.OrderedForkJoin(
        arrival_rate=0.6, increments=[fj.Erlang(stages=3, mean=0.5), 0.25, fj.Exponential(mean=0.5)]
    )
    s = np.array([0.01, 1, 2 + 3j])
    parts = [(1 + s / 6) ** -3, np.exp(-s / 4), 1 / (1 + s / 2)]
    for i in range(3):
        beta = np.prod(parts[i:], axis=0)
        expected = (1 - model.loads[i]) * s / (s - 0.6 * (1 - beta))
        assert model.service_transform(np.outer(s, np.eye(3)[i])) == pytest.approx(beta)
        assert model.transform(np.outer(s, np.eye(3)[i])) == pytest.approx(expected, rel=1e-11)
        assert model.workload(station=i).transform(s) == pytest.approx(expected, rel=1e-11)


def test_idle_and_busy_period_transforms_in_closed_form():
    """With an exponential last increment, (15) is a quadratic."""
    model, s = exponential(0.7, [0.4, 0.6]), np.array([0.1, 2, 1 + 4j])
    gamma = (1.42 - np.sqrt(1.42**2 - 1.68 / (1 + 0.4 * s))) / 0.84
    chi = (0.3 / 0.58) * s / (s - 0.7 * (1 - gamma))
    assert model.busy_period_transform(s, station=1) == pytest.approx(gamma, rel=1e-13)
    assert model.idle_transform(s, station=1) == pytest.approx(chi, rel=1e-13)


def test_a_huge_argument_picks_out_an_idle_station():
    model = exponential(0.7, [0.2, 0.3, 0.5])
    assert model.transform(1e100 * np.eye(3)) == pytest.approx(model.idle_probability())
    chi = model.idle_transform([0.5, 0.3], station=2)
    assert model.transform([0.5, 0.3, 1e14]) == pytest.approx(0.65 * chi, rel=1e-12)


def test_tied_stations_act_as_one_and_a_station_without_work_as_none():
    tied, plain = exponential(0.7, [0, 0.4, 0, 0.6, 0]), exponential(0.7, [0.4, 0.6])
    assert tied.transform([0.2, 0.3, 0.1, 0.2, 9]) == pytest.approx(plain.transform([0.5, 0.3]))


def test_stations_left_at_zero_drop_out_of_a_long_system():
    s = np.zeros(300)
    s[[0, 120]] = 0.5, 0.3
    increments = [fj.Erlang(stages=n, rate=300) for n in (120, 180)]
    expected = fj.OrderedForkJoin(arrival_rate=0.7, increments=increments).transform([0.5, 0.3])
    assert exponential(0.7, [1 / 300] * 300).transform(s) == pytest.approx(expected, rel=1e-10)


def test_arrays_keep_their_shape():
    model, s = exponential(0.7, [0.4, 0.6]), np.random.default_rng(0).random((200, 170, 2))
    values = model.transform(s)
    assert values.shape == (200, 170)
    assert values.dtype == float
    assert values[199, 5] == pytest.approx(model.transform(s[199, 5]), rel=1e-14)
    assert model.transform(np.empty((0, 2))).shape == (0,)
    single = exponential(0.5, [1])
    assert single.transform(1) == single.transform([1]) == pytest.approx(2 / 3)
    assert single.transform([1, 1.5]) == pytest.approx([2 / 3, 0.625])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    for build in (exponential, by_transform):
        model, plain = build(0.7 / unit, [0.4 * unit, 0.6 * unit]), build(0.7, [0.4, 0.6])
        assert model.transform([0.5 / unit, 0.3 / unit]) == pytest.approx(0.5802910955, abs=1e-10)
        assert model.covariance() / unit**2 == pytest.approx(plain.covariance(), rel=1e-10)
        assert model.cdf([2 * unit, 0.5 * unit]).agrees_with(plain.cdf([2, 0.5]))
