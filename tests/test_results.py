import math
import pickle

import numpy as np
import pytest

import fjlab as fj

SIMULATED = fj.Estimate(2.87654, 2.86, 2.89, "simulation", "confidence", 0.007)


def test_each_result_says_what_its_interval_is():
    assert repr(SIMULATED) == "2.877 in [2.86, 2.89] (95% confidence; simulation)"
    assert repr(fj.Estimate.exact(2.875, "M/M/1")) == "2.875 (exact; M/M/1)"
    assert "numerical error estimate" in repr(fj.Estimate.numerical(1, 1e-6, "series"))
    assert repr(fj.Bounds(1, math.inf, "chain", "why")) == "[1, inf] (proved; chain)\nNote: why"


def test_an_estimate_serves_as_a_number():
    assert float(SIMULATED) == 2.87654
    assert f"{SIMULATED:.1f}" == "2.9"
    assert np.array([SIMULATED, SIMULATED], dtype=float).tolist() == [2.87654] * 2


def test_only_confidence_intervals_are_widened_to_compare():
    assert SIMULATED.agrees_with(2.9) and not SIMULATED.contains(2.9)
    assert not SIMULATED.agrees_with(2.91)
    assert SIMULATED.agrees_with(fj.Bounds(2.9, math.inf, "chain"))
    assert not fj.Estimate.numerical(1, 0.1, "series").agrees_with(1.11)


def test_arrays_index_compare_and_pickle():
    bounds = fj.Bounds([1, 2], [3, 4], "chain", details={"states": 7})
    assert pickle.loads(pickle.dumps(bounds)) == bounds
    assert (bounds[1].lower, bounds[1].states) == (2, 7)
    assert pickle.loads(pickle.dumps(fj.UnstableError(1.5, "why"))).load == 1.5


def test_nan_is_never_an_answer():
    with pytest.raises(FloatingPointError):
        fj.Estimate.exact(math.nan, "M/M/1")
