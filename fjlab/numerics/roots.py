"""Inverses of monotone functions, over arrays."""

from collections.abc import Callable

import numpy as np

from fjlab.arrays import Floats

_SECANTS = 16  # steps, after which a function is taken to be too rough for them
_STRIDE = 4  # floats: a secant keeps so far from the ends, and so steps over a root that it has


def first_crossing(
    reached: Callable[[Floats], np.ndarray], size: int, start: float, scale: float, digits: int = 16
) -> Floats:
    """For `size` monotone conditions at once, the least x >= start at which each holds.

    In place of booleans, `reached` may give floats that rise through 0 there. That is faster.
    """
    low, high = np.full(size, float(start)), np.full(size, start + scale)
    under = reached(low)
    secants, least = (0, True) if under.dtype == bool else (_SECANTS, 0)
    at_start = under >= least
    for step in range(100):
        over = reached(high)
        short = ~(over >= least) & (high < 1e300)
        if not short.any():
            break
        low, under = np.where(short, high, low), np.where(short, over, under)
        factor = 2.0 ** max(1, step - 10)
        high = np.where(short, np.minimum(high, 1.1e300 / factor) * factor, high)
    # Halving the bit patterns ends on neighbouring floats, so jumps are found exactly.
    low, high = low.view(np.int64), np.where(at_start, low, high).view(np.int64)
    held, secants = np.full(size, -1), secants + 1
    while (high - low > 10 ** (16 - digits)).any():
        secants -= 1
        middle = _secant(low, high, under, over) if secants > 0 else low + (high - low) // 2
        found = reached(middle.view(float))
        holds = found >= least
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
        if secants > 0:
            # An end that stays twice counts for less (Anderson and Björck), or it would never move.
            with np.errstate(all="ignore"):
                weight = 1 - found / np.where(holds, over, under)
                weight = np.where(holds == held, np.where(weight > 0, weight, 0.5), 1)
                under, over = np.where(holds, [under * weight, found], [found, over * weight])
            held = holds
    return np.where(at_start, start, high.view(float))


def _secant(low: np.ndarray, high: np.ndarray, under: Floats, over: Floats) -> np.ndarray:
    """The bits of where the line between two ends crosses 0, or else of their middle."""
    left, right = low.view(float), high.view(float)
    with np.errstate(all="ignore"):
        guess = (left + (right - left) * (under / (under - over))).view(np.int64)
        useful = np.isfinite(over - under) & (high - low > 2 * _STRIDE)
    guess = np.minimum(np.maximum(guess, low + _STRIDE), high - _STRIDE)
    return np.where(useful, guess, low + (high - low) // 2)
