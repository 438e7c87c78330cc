import numpy as np
import pytest

from fjlab.numerics.adaptive import integrate_rows
from fjlab.numerics.shift_operator import Mesh


def test_each_row_finds_its_own_kink():
    kinks = np.random.default_rng(1).random(50)
    value, error = integrate_rows(
        lambda x, row: abs(x - kinks[row]), np.tile([0.0, 1], (50, 1)), 1e-9
    )
    assert (abs(value - (kinks**2 + (1 - kinks) ** 2) / 2) <= error).all()
    assert (error <= 1e-9 * value).all()


def test_a_thin_layer_at_an_end_is_not_missed():
    value, _ = integrate_rows(lambda x, _: -np.expm1(-1e7 * x), np.array([[0.0, 1]]), 1e-12)
    assert value[0] == pytest.approx(1 - 1e-7, abs=1e-12)


def test_a_spent_budget_shows_in_the_error():
    value, error = integrate_rows(
        lambda x, _: np.floor(99 * x), np.array([[0.0, 1]]), 1e-9, intervals=8
    )
    assert error[0] > max(abs(value[0] - 49), 1e-9 * 49)


@pytest.mark.parametrize("shift", [1e-14, 0.3, 2.5, 9])
def test_the_difference_keeps_its_digits_for_any_shift(shift):
    # For v = 4 - x, the integral of v(x) - v(x + s) is that of v over (0, s).
    mesh = Mesh(np.array([0, 0.1, 1, 4.0]), 4)
    blocks = mesh.multiplication(lambda x: 4 - x, np.empty(0))
    v = (blocks @ mesh.one.reshape(3, 4, 1)).ravel()
    reach = min(shift, 4)
    lost = mesh.one @ mesh.difference(np.array([shift]), np.ones(1)) @ v
    assert lost == pytest.approx(reach * (4 - reach / 2), rel=1e-11, abs=0)
