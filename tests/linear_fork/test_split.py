"""The search for the best number of tasks, on costs whose least is known."""

import math

from hypothesis import given
from hypothesis import strategies as st

from fjlab.models.linear_fork.split import least

SHAPES = [abs, lambda x: x * x, lambda x: math.sqrt(abs(x)), lambda x: max(x, -1000 * x) ** 3]


@given(st.floats(0, 1), st.integers(1, 10**12), st.sampled_from(SHAPES))
def test_the_least_is_found_whether_or_not_parabolas_fit(place, most, shape):
    best, tried = round(most**place), []
    assert least(lambda n: tried.append(n) or shape((n - best) / best), most) == best
    assert len(tried) == len(set(tried)) <= 4 + 4 * math.log2(most)


def test_a_smooth_cost_takes_half_the_tries_of_golden_sections():
    tried = []
    assert least(lambda n: tried.append(n) or n + 1e6 / n, 10**6) == 1000
    assert len(tried) <= 10
