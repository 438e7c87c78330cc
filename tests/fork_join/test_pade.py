import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import binom, factorial

from fjlab.numerics.pade import SeriesSum, pade

POINTS = [0.0, 0.3, 0.7, 0.9, 0.99]


def power_terms(exponent, count):
    """Of (1 - x)^exponent."""
    return binom(exponent, np.arange(count)) * (-1.0) ** np.arange(count)


def test_the_textbook_approximant_of_the_exponential():
    numerator, denominator = pade(1 / factorial(np.arange(5)), 2)
    assert numerator == pytest.approx([1, 1 / 2, 1 / 12])
    assert denominator == pytest.approx([1, -1 / 2, 1 / 12])


@pytest.mark.parametrize(
    ("terms", "function"),
    [
        (np.zeros(12), lambda x: 0),
        (np.r_[1.5, -0.125, np.zeros(18)], lambda x: 1.5 - x / 8),
        ((-3.0) ** np.arange(10), lambda x: 1 / (1 + 3 * x)),  # far past its radius
    ],
)
def test_a_function_of_lower_degree_is_recovered(terms, function):
    total = SeriesSum(terms)
    for x in POINTS:
        assert total(x)[0] == pytest.approx(function(x), rel=1e-8)


@given(st.floats(1.1, 4), st.integers(6, 24), st.sampled_from(POINTS))
def test_the_error_estimate_holds_beside_a_branch_point(exponent, count, x):
    value, error = SeriesSum(power_terms(exponent, count) + 0.5 ** np.arange(count))(x)
    assert abs(value - (1 - x) ** exponent - 1 / (1 - x / 2)) <= error


def test_a_spurious_pole_does_not_reach_the_answer():
    # Noise of this shape gives the diagonal approximant a pole near 0.6.
    terms = power_terms(1.5, 21) + 1e-9 * (1 / 0.6) ** np.arange(21)
    poles = np.roots(pade(terms, 9)[1][::-1])
    pole = poles[np.abs(poles - 0.6).argmin()].real
    assert pole == pytest.approx(0.6, abs=1e-3)
    assert SeriesSum(terms)(pole)[0] == pytest.approx((1 - pole) ** 1.5, abs=1e-4)


def test_stated_noise_widens_the_error():
    noise = 1e-7 * np.random.default_rng(1).uniform(-1, 1, 16)
    value, error = SeriesSum(power_terms(2.5, 16) + noise, noise=1e-7)(0.1)
    assert 1e-9 < abs(value - 0.9**2.5) < error < 1e-6


def test_too_few_terms_are_refused():
    with pytest.raises(ValueError, match="needs 5 terms"):
        SeriesSum([1, 2, 3])
