import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from fjlab.numerics.analytic import taylor
from fjlab.numerics.contraction import fixed_points
from fjlab.numerics.laplace import Inverse, invert_plane


def uniform(s):
    return -np.expm1(-s) / s


@settings(max_examples=25, deadline=None)
@given(shape=st.floats(0.05, 300))
def test_inverts_gamma_distributions(shape):
    t = shape * np.logspace(-4, 2, 50)
    value, error = Inverse(lambda s: np.exp(-shape * np.log(1 + s)), 1e-13, 5000)(t)
    assert (np.abs(value - special.gammainc(shape, t)) <= error).all()
    assert error.max() < 2e-9


@pytest.mark.parametrize("max_terms", [144, 2304])
@pytest.mark.parametrize("at", [1, 1.01, 1.7])
def test_the_error_holds_at_every_distance_from_a_kink_or_a_jump(max_terms, at):
    near = np.logspace(-6, -0.3, 150)
    t = at * np.r_[1 - near, 1, 1 + near]
    for transform, exact in [(uniform, np.minimum(t / at, 1)), (lambda s: np.exp(-s), t >= at)]:
        value, error = Inverse(lambda s, f=transform: f(at * s), 1e-15, max_terms)(t)
        assert (np.abs(value - exact) <= error).all()
        assert max(error[149], error[-1]) < 5 / max_terms


def test_a_grid_shares_its_evaluations():
    calls = []
    inverse = Inverse(lambda s: calls.append(s.size) or 1 / (1 + s), 1e-15, 5000)
    inverse(np.linspace(1.01, 4, 1000))
    inverse(np.array([3.0]), derivative=1)
    assert calls == [144, 144]


@pytest.mark.parametrize("max_terms", [144, 576])
def test_two_variables_with_a_crease(max_terms):
    x, y = np.random.default_rng(0).uniform(0.1, 3, (2, 60))
    y[:20] = x[:20] * (1 + np.append(0, np.logspace(-4, -1, 19)))
    value, error = invert_plane(lambda b, a: 1 / (1 + a + b), x, y, 1e-15, max_terms)
    assert (np.abs(value + np.expm1(-np.minimum(x, y))) <= error).all()
    assert error.max() < 0.02


def test_two_smooth_variables():
    x, y = 10 ** np.random.default_rng(1).uniform(-2, 2, (2, 40))
    value, error = invert_plane(lambda b, a: 1 / (1 + b) / (1 + a) ** 2, x, y, 1e-15, 576)
    assert (np.abs(value + np.expm1(-x) * special.gammainc(2, y)) <= error).all()
    assert error.max() < 2e-9


def test_the_fixed_point_is_the_one_in_the_half_plane():
    """u = rho (1 - z exp(-u)) has a root on every branch of Lambert's W."""
    z = np.exp(-np.logspace(-9, 1, 30)[:, None] + 1j * np.linspace(0, 3.1, 20)).ravel()
    for rho in (0.1, 0.9, 0.9999):
        u = fixed_points(lambda k, u, rho=rho: rho * (1 - z[k] * np.exp(-u)), np.ones_like(z))
        assert u == pytest.approx(rho + special.lambertw(-rho * z * np.exp(-rho)), abs=1e-10)


def test_a_mapping_without_a_fixed_point_is_reported():
    with pytest.raises(ArithmeticError, match="no contraction"):
        fixed_points(lambda _, u: u + 1, np.ones(1))


def test_taylor_coefficients_beside_a_pole_and_at_a_branch_point():
    terms, errors = taylor(lambda z: np.exp(z) + 1e-6 / (1 + 100 * z), 1, 3)
    exact = [1 / math.factorial(n) + 1e-6 * (-100) ** n for n in range(4)]
    assert (np.abs(terms - exact) <= errors).all()
    assert errors.max() < 1e-7
    assert np.isinf(taylor(lambda z: 1 + np.sqrt(z), 1, 2)[1]).all()
