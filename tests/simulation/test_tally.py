"""The compiled sums and histograms, against NumPy."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from fjlab.simulation.tally import Tally


@given(st.lists(st.floats(-1e6, 1e6) | st.sampled_from([np.nan, -np.nan, 0.0, -0.0]), max_size=70))
@example([np.nan, -np.nan])
@example([-3.0, -0.0, 5e-324, np.nan, 7.0] * 13)
def test_a_tally_takes_any_sign_and_skips_missing_values(values):
    values = np.array(values, dtype=float)
    seen = values[~np.isnan(values)]
    tally = Tally("x", np.array([2.0]), histogram=True)
    tally.add(0, values)
    assert tally.counts[0] == seen.size
    assert tally.totals[0] == pytest.approx((seen - 2).sum(), abs=1e-6)
    assert tally.squares[0] == pytest.approx(((seen - 2) ** 2).sum(), rel=1e-12)
    assert (tally.least[0], tally.most[0]) == (seen.min(initial=np.inf), seen.max(initial=-np.inf))
    assert (tally.bins[0].sum(), tally.ties[0, 0]) == ((seen > 0).sum(), (seen == 0).sum())


def test_a_constant_has_no_spread_at_all():
    tally = Tally("x", np.full(3, 0.1), histogram=False)
    tally.add(0, np.full(1001, 0.1))
    assert tally.totals[0] == tally.squares[0] == 0


@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e200])
def test_a_value_too_large_to_square_is_refused(value):
    with pytest.raises(ValueError, match="too large to add up"):
        Tally("x", None, histogram=True).add(0, np.array([1.0, value]))


@given(st.lists(st.floats(1e-100, 1e100) | st.floats(1, 1.001), max_size=60), st.integers(0, 99))
def test_values_that_recur_are_counted_apart_up_to_rounding(recurring, seed):
    tally = Tally("x", np.repeat(recurring, 3), histogram=True)
    rng, atoms = np.random.default_rng(seed), tally.atoms[1:]
    values = np.r_[atoms * (1 + 1e-13), atoms * (1 - 1e-13), atoms * 1.0001, rng.lognormal(size=50)]
    tally.add(0, values)
    tied = np.isclose(values[:, None], atoms, rtol=1e-9, atol=0)
    assert tally.ties[0].sum() == tied.any(axis=1).sum() == values.size - tally.bins[0].sum()
    assert (tally.ties[0, 1:] <= tied.sum(axis=0)).all()


def test_a_thousand_atoms_that_share_slots_are_told_apart():
    rng = np.random.default_rng(1)
    atoms = np.sort(np.r_[rng.lognormal(size=900), 3 + 1e-8 * np.arange(24), np.arange(10, 110)])
    tally, copies = Tally("x", np.repeat(atoms, 3), histogram=True), rng.integers(9, size=1024)
    tally.add(0, np.r_[np.repeat(atoms, copies), atoms * (1 + 1.5e-9), 0, np.nan, -atoms])
    assert tally.ties[0].tolist() == [1, *copies]
    assert tally.bins[0].sum() == atoms.size and tally.bins[0].min() == 0
