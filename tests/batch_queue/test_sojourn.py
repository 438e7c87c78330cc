"""The order statistics, against closed forms and solutions that share no method with ours."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import fjlab as fj


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


@st.composite
def systems(draw):
    """A queue at mu = 1, a size and a rank."""
    c, load = draw(st.integers(1, 7)), draw(st.floats(0.01, 0.95))
    weights = draw(st.dictionaries(st.integers(1, 12), st.integers(1, 9), min_size=1, max_size=4))
    sizes = {b: w / sum(weights.values()) for b, w in weights.items()}
    rate = load * c / sum(b * p for b, p in sizes.items())
    size = draw(st.integers(1, 12))
    queue = fj.BatchQueue(servers=c, arrival_rate=rate, service_rate=1, batch_size=sizes)
    return queue, size, draw(st.integers(1, size))


@pytest.mark.parametrize(
    ("system", "rank", "size", "t", "expected"),
    [
        ((0.6, 1, 4, 4), 4, 4, 2, [2.94937407, 3.09921121, 0.343288214, 0.288818164, 8.7135118]),
        ((0.6, 1, 4, 4), 2, 4, 1, [1.44518476, 1.84534335, 0.493944538, 0.409796677, 6.4464003]),
        (
            (0.5, 2, 3, {1: 0.2, 3: 0.3, 8: 0.5}),
            *(3, 8, 2),
            [0.98380717, 0.80152392, 0.884165570, 0.121121527, 4.3372637],
        ),
        (
            (0.5, 1, 64, 100),
            *(100, 100, 8),
            [8.12813788, 12.4077007, 0.596698177, 0.115869960, 20.3661055],
        ),
    ],
)
def test_a_separate_solution(system, rank, size, t, expected):
    names = ["arrival_rate", "service_rate", "servers", "batch_size"]
    time = fj.BatchQueue(**dict(zip(names, system, strict=True))).sojourn(rank=rank, size=size)
    assert [time.mean(), time.var(), time.cdf(t), time.pdf(t), time.ppf(0.99)] == close(
        expected, 2e-8
    )


@given(systems(), st.floats(0.5, 8))
def test_the_chain_built_from_the_rules(chain_cdf, system, t):
    queue, size, rank = system
    pi = queue.number_in_system().pmf(np.arange(200))
    expected = chain_cdf(pi, queue.servers, rank, size, t)
    assert queue.sojourn(rank=rank, size=size).cdf(t) == pytest.approx(expected, rel=1e-9)


@given(systems())
def test_littles_law(system):
    queue = system[0]
    total = sum(
        p * queue.mean_response(rank=a, size=b).value
        for b, p in queue.batch_size.items()
        for a in range(1, b + 1)
    )
    assert queue.arrival_rate * total == close(queue.mean_number().value)


RULES = {
    "last": lambda b: b,
    "majority": lambda b: b // 2 + 1,
    "half": lambda b: math.ceil(b / 2),
    1: lambda b: 1,
    "rule": lambda b: min(b, 3),
}


@given(systems(), st.sampled_from(list(RULES)))
def test_a_random_batch_is_the_mixture_over_sizes(system, name):
    queue, t, rule = system[0], [0.1, 2, 30], RULES[name]
    mixture = sum(
        p * queue.sojourn(rank=rule(b), size=b).sf(t) for b, p in queue.batch_size.items()
    )
    assert queue.sojourn(rank=rule if name == "rule" else name).sf(t) == close(mixture)
    spread = sum(p * queue.sojourn_range(size=b).sf(t) for b, p in queue.batch_size.items())
    assert queue.sojourn_range().sf(t) == close(spread)


@pytest.mark.parametrize("name", ["last", "majority", "rule"])
@pytest.mark.parametrize("sizes", [stats.poisson(4, loc=1), stats.zipf(9)], ids=["light", "heavy"])
def test_an_unbounded_batch_is_the_mixture_too(at_load, sizes, name):
    queue, rule = at_load(0.7, 5, sizes), RULES[name]
    parts = {b: queue.sojourn(rank=rule(b), size=b) for b in range(1, 60)}
    time = queue.sojourn(rank=rule if name == "rule" else name)
    assert time.cdf(2) == close(sum(sizes.pmf(b) * part.cdf(2) for b, part in parts.items()))
    surplus = sum(sizes.pmf(b) * (part.mean() - parts[1].mean()) for b, part in parts.items())
    assert time.mean() == close(parts[1].mean() + surplus)


@pytest.mark.parametrize(("c", "b", "a"), [(4, 4, 4), (9, 5, 2), (128, 100, 100), (128, 128, 60)])
def test_an_idle_system_gives_order_statistics_of_exponentials(c, b, a):
    queue = fj.BatchQueue(servers=c, arrival_rate=1e-14, service_rate=2, batch_size=b)
    time, t = queue.sojourn(rank=a), np.array([0.1, 0.4, 2])
    assert time.mean() == close(sum(1 / (2 * n) for n in range(b - a + 1, b + 1)))
    assert time.cdf(t) == close(special.betainc(a, b - a + 1, -np.expm1(-2 * t)))
    if a == b:
        assert time.sf(20) == close(b * math.exp(-40))
        assert queue.sojourn_range().cdf(t) == close((-np.expm1(-2 * t)) ** (b - 1))


@pytest.fixture(scope="module")
def large():
    """c = 128, b = 200 and load 0.99, with pi from the balance equations in 40 digits."""
    with mpmath.workdps(40):
        c, b, rate = 128, 200, 0.6336
        pi, window = [mpmath.mpf(1)], mpmath.mpf(1)
        for k in range(1, 2500):
            pi.append(rate * window / min(k, c))
            window += pi[k] - (pi[k - b] if k >= b else 0)
        scale = (c - mpmath.mpf(rate) * b) / sum((c - k) * pi[k] for k in range(c))
        queue = fj.BatchQueue(servers=c, arrival_rate=rate, service_rate=1, batch_size=b)
        return queue, [p * scale for p in pi]


def test_eight_digits_in_the_body_of_a_large_system(large, chain_cdf):
    queue, pi = large
    expected = chain_cdf(np.array(pi, dtype=float), 128, 200, 200, 9.0)
    assert queue.sojourn().cdf(9) == close(expected, 1e-9)


def test_eight_digits_in_the_tail_of_a_large_system(large):
    """By 1e-12 only the transform's first pole is left, and its residue gives the tail."""
    (queue, pi), c, b = large, 128, 200
    with mpmath.workdps(40):
        share = mpmath.mpf(queue.arrival_rate) / c
        z = mpmath.findroot(lambda z: share * z * (z**b - 1) / (z - 1) - 1, mpmath.mpf("1.0001"))
        decay = c * (1 - 1 / z)
        forced = sum(pi[k] * z**n for k in range(c) for n in range(1, b - (c - 1 - k) + 1))
        residue = forced / sum(j * z**j for j in range(1, b + 1))
        grown = [mpmath.mpf(1)] * c  # E exp(decay S), by other batches' tasks in service
        for left in range(1, b + 1):
            for others in range(c):
                own = min(left, c - others)
                moves = own * grown[others] + others * grown[others - 1]
                grown[others] = moves / (own + others - decay)
        level = float(residue / (z - 1) * grown[c - 1])
    t = np.array([2200.0, 5000.0])
    expected = level * np.exp(-float(decay) * t)
    assert expected[0] < 1e-12
    assert queue.sojourn().sf(t) == close(expected, 1e-9)
    assert queue.sojourn().pdf(t) == close(float(decay) * expected, 1e-9)
    assert queue.sojourn().isf(expected) == close(t)


@pytest.mark.parametrize("which", ["sojourn", "wait", "sojourn_range"])
def test_every_view_of_a_distribution_agrees(mixed, which):
    time = getattr(mixed, which)()

    def integral(f, start=0):
        return integrate.quad(f, start, 90, epsabs=0, epsrel=1e-11)[0]

    assert integral(time.pdf) + time.atoms()[1].sum() == close(1)
    assert integral(lambda t: 3 * t**2 * time.sf(t)) == close(time.moment(3))
    assert integral(time.sf, 2) == close(time.integrated_tail(2))
    for s in (0.7, -0.2):
        expected = 1 - s * integral(lambda t, s=s: math.exp(-s * t) * time.sf(t))
        assert time.transform(s) == close(expected, 1e-9)
    assert time.cdf(time.ppf([0.7, 0.999])) == close([0.7, 0.999])
    draws = time.rvs(size=20_000, random_state=1)
    assert abs(draws.mean() - time.mean()) < 4 * time.std() / math.sqrt(draws.size)
    assert time.sf([-1, 1e308, math.inf]).tolist() == [1, 0, 0]


def test_a_heavy_tail_has_a_transform_and_an_integrated_tail(at_load):
    time = at_load(0.5, 2, stats.zipf(3.5)).sojourn(size=2)
    assert time.integrated_tail(5) == close(time.mean() - integrate.quad(time.sf, 0, 5)[0], 1e-9)
    laplace = integrate.quad(lambda t: math.exp(-t) * time.sf(t), 0, 50)[0]
    assert time.transform(1) == close(1 - laplace, 1e-9)


def test_the_order_of_questions_does_not_matter(at_load):
    t = [3.0, 30, 300, 3000]
    one_by_one = at_load(0.95, 16, 150).sojourn()
    assert [one_by_one.sf(x) for x in t] == close(at_load(0.95, 16, 150).sojourn().sf(t))


@given(systems(), st.booleans())
def test_the_bounds_bound(system, simple):
    queue, size, rank = system
    batch, t = {"rank": rank, "size": size}, np.array([0.05, 0.5, 2, 6, 20])
    bounds = queue.bounds(**batch, simple=simple)
    assert bounds.contains(queue.mean_response(**batch))
    assert queue.cdf_bounds(t, **batch, simple=simple).contains(queue.sojourn(**batch).cdf(t))
    widest = min(size, queue.servers)
    assert queue.bounds(**batch, simple=True).width == pytest.approx((widest - 1) / queue.servers)
    assert queue.bounds(**batch, simple=True).contains(bounds.upper)
    for held in range(1, widest + 1):
        true = queue.service_time(**batch, held=held).cdf(t)
        assert queue.service_cdf_bounds(t, **batch, held=held, simple=simple).contains(true)
