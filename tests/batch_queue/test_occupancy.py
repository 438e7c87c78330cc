"""The number in the system and the wait."""

import math

import numpy as np
import pytest
from scipy import special, stats

import fjlab as fj


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(("c", "load"), [(1, 0.5), (4, 0.9), (128, 0.01), (2000, 0.97)])
def test_single_tasks_follow_erlangs_formula(at_load, c, load):
    queue, blocked = at_load(load, c, 1), 1.0
    for k in range(1, c + 1):
        blocked = load * c * blocked / (k + load * c * blocked)
    waits, rate = blocked / (1 - load * (1 - blocked)), c * (1 - load)
    assert queue.mean_wait().value == close(waits / rate)
    assert queue.mean_number().value == close(load * c + waits * load / (1 - load))
    if waits > 1e-100:
        t = np.array([0, 1, 30, 200]) / rate
        assert queue.wait().sf(t) == close(waits * np.exp(-rate * t), 1e-9)
        assert queue.wait().atoms()[1] == close([1 - waits])
        assert queue.wait().ppf((1 - waits) / 2) == 0


def test_the_number_solves_the_full_generator(mixed):
    size, generator = 400, np.zeros((400, 400))
    for k in range(size):
        generator[k, k - 1] += 2 * min(k, 3)
        for b, p in mixed.batch_size.items():
            generator[k, min(k + b, size - 1)] += 0.5 * p
    generator -= np.diag(generator.sum(axis=1))
    generator[:, -1] = 1
    pi, k = np.linalg.solve(generator.T, np.eye(size)[-1]), np.arange(size)
    number = mixed.number_in_system()
    assert number.pmf(k[:40]) == close(pi[:40], 1e-9)
    assert number.cdf(k[:40] + 0.5) == close(pi.cumsum()[:40])
    assert [number.moment(m) for m in (1, 2, 3)] == close([pi @ k**m for m in (1, 2, 3)], 1e-7)
    assert number.ppf(0.99) == number.isf(0.01) == np.searchsorted(pi.cumsum(), 0.99)
    assert number.pmf([-1, 0.5, math.inf]).tolist() == [0, 0, 0]


@pytest.mark.parametrize(("p", "load"), [(0.25, 0.5), (0.01, 0.99), (0.5, 1 - 1e-6)])
def test_geometric_batches_on_one_server(at_load, p, load):
    """A geometric number of exponential tasks is one exponential job, so this is M/M/1."""
    queue, rate = at_load(load, 1, stats.geom(p)), p * (1 - load)
    x = np.array([1e-3, 1, 10, 27.7, 100])
    assert queue.sojourn().sf(x / rate) == close(np.exp(-x), 1e-7 if load > 0.99 else 1e-9)
    assert queue.sojourn().pdf(x / rate) == close(rate * np.exp(-x), 1e-7)
    k, number = np.floor(x / rate), queue.number_in_system()
    assert number.sf(k) == close(load * np.exp(k * np.log1p(-rate)), 1e-7)
    assert number.isf(number.sf(k) * (1 + 1e-9)).tolist() == k.tolist()


@pytest.mark.parametrize("a", [2.05, 2.5, 3.1, 4.5, 8])
def test_power_law_batches_on_one_server(a):
    """Pollaczek and Khinchine, for jobs that are whole batches."""
    x1, x2, x3 = (special.zeta(a - m) / special.zeta(a) if a - m > 1 else np.inf for m in (1, 2, 3))
    queue = fj.BatchQueue(
        servers=1, arrival_rate=0.5 / x1, service_rate=1, batch_size=stats.zipf(a)
    )
    s2, s3 = x2 + x1, x3 + 3 * x2 + 2 * x1
    wait = s2 / (2 * x1)
    assert queue.load == close(0.5)
    assert queue.mean_wait().value == close(wait)
    assert queue.mean_response().value == close(wait + x1)
    second = 2 * wait**2 + s3 / (3 * x1) + 2 * wait * x1 + s2
    assert queue.sojourn().moment(2) == close(second, 1e-9)
    assert queue.sojourn_range().mean() == close(x1 - 1, 1e-9)
    assert queue.sojourn_range().moment(2) == close(x2 - x1, 1e-9)


def test_a_power_law_tail_keeps_its_relative_accuracy(at_load):
    """Far out, the queue is long because of one large batch."""
    a, k = 6, 4000
    queue = at_load(0.5, 1, stats.zipf(a))
    surplus = k ** (2.0 - a) / ((a - 1) * (a - 2) * special.zeta(a))
    tail = queue.number_in_system().sf(k)
    assert tail < 1e-15
    assert tail == close(queue.arrival_rate * surplus / 0.5, 0.01)  # the next term is O(1 / k)


def test_no_probability_is_lost_to_a_fixed_length():
    queue = fj.BatchQueue(servers=64, arrival_rate=0.5, service_rate=1, batch_size=100)
    number = queue.number_in_system()
    assert 0.04 < number.sf(599) < 0.06
    assert number.pmf(np.arange(20_000)).sum() == close(1, 1e-12)
    assert queue.sojourn().cdf(200) == close(1, 1e-12)


@pytest.mark.parametrize("order", [2, 12, 40])
def test_high_moments_of_a_short_queue(at_load, order):
    expected = sum(0.99 * 0.01**k * float(k) ** order for k in range(140))
    assert at_load(0.01, 1, 1).number_in_system().moment(order) == close(expected, 1e-9)
