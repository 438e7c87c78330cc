"""Fixed points of many contractions of the right half-plane at once.

Plain iteration gains only the contraction's modulus at each step, which may be 0.9999. The secant
method is fast but may stray, as scipy's does, to a root outside the half-plane. Here a secant
step is kept only if it stays inside and lowers the residual; otherwise the next step is a plain
one, which must lower it. A contraction has one fixed point, so whatever is found is the right one.
"""

from collections.abc import Callable

import numpy as np

_EPSILON = np.finfo(float).eps
_MAX_STEPS = 200
_MUST_REACH = 1e-7


def fixed_points(
    mapping: Callable[[np.ndarray, np.ndarray], np.ndarray], start: np.ndarray
) -> np.ndarray:
    """The u with Re u >= 0 and u = mapping(which, u), to the precision of the mapping.

    `which` holds the indices into the 1-D `start` of the problems that are still open.
    """
    which = np.arange(start.size)
    best = _inside(start)
    residual = mapping(which, best) - best
    slope = np.full_like(best, -1)  # of the residual; -1 makes the step a plain one
    for _ in range(_MAX_STEPS):
        which = which[np.abs(residual[which]) > 2 * _EPSILON * np.abs(best[which])]
        if not which.size:
            break
        old, plain = residual[which], slope[which] == -1
        trial = _inside(best[which] - old / slope[which])
        new, step = mapping(which, trial) - trial, trial - best[which]
        better = np.abs(new) < np.abs(old)
        slope[which] = np.where(better, (new - old) / np.where(step == 0, 1, step), -1)
        best[which[better]], residual[which[better]] = trial[better], new[better]
        which = which[better | ~plain]  # a plain step fails only when rounding is all that is left
    # Beside a fixed point at 0, the mapping's rounding is relative to the start.
    if not (np.abs(residual) <= _MUST_REACH * (np.abs(best) + np.abs(start)) + 1e-14).all():
        raise ArithmeticError("the iteration did not settle, so the mapping is no contraction")
    return best


def _inside(u: np.ndarray) -> np.ndarray:
    return u - 2 * np.minimum(u.real, 0)
