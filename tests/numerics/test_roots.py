import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fjlab.numerics.roots import first_crossing

RISING = {
    "smooth": np.log1p,
    "steep": lambda x: np.minimum(x, 1e9) ** 12,
    "staircase": np.floor,
    "flat, then rising": lambda x: np.maximum(x - 3, 0),
    "infinite at both ends": lambda x: np.where(x < 0.5, -np.inf, np.where(x > 40, np.inf, x)),
}


@pytest.mark.parametrize("name", RISING)
@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 50), min_size=1, max_size=5), st.floats(1e-6, 1e6))
def test_secants_end_on_the_very_float_that_halving_does(name, levels, scale):
    rising, levels = RISING[name], np.array(levels)
    halved = first_crossing(lambda x: rising(x) >= levels, levels.size, 0, scale)
    found = first_crossing(lambda x: rising(x) - levels, levels.size, 0, scale)
    assert found.tolist() == halved.tolist()


def test_a_smooth_function_takes_a_third_of_the_steps_and_a_rough_one_few_more():
    def steps(reached):
        tried = []
        first_crossing(lambda x: tried.append(x) or reached(x), 1, 0, 1)
        return len(tried)

    halving = steps(lambda x: np.sqrt(x) + x >= 4.5)
    assert steps(lambda x: np.sqrt(x) + x - 4.5) < halving / 3
    assert steps(lambda x: np.floor(x) - 3) <= halving + 16


def test_a_condition_that_holds_at_the_start_is_met_there_whatever_rounding_does_later():
    assert first_crossing(lambda x: (x < 0.5) | (x > 5), 1, 0, 1).tolist() == [0]
