"""Takes a distribution as the user gives it: ours, or scipy.stats', old style or new."""

import math
from typing import Any

import numpy as np

from fjlab.distributions.base import Distribution
from fjlab.distributions.scipy_continuous import ScipyContinuous
from fjlab.distributions.scipy_discrete import ScipyDiscrete
from fjlab.distributions.scipy_families import OldNames
from fjlab.distributions.series_parallel import Erlang, Exponential


def as_distribution(name: str, given: Any) -> Distribution:
    """The argument `name` as one of ours, or an error that says what to pass."""
    if isinstance(given, Distribution):
        return given
    frozen = _frozen(name, given)
    low, high = frozen.support()
    if np.ndim(low):
        raise ValueError(f"{name} must be one distribution, but its parameters are arrays")
    if math.isnan(low):
        raise ValueError(f"{name} has parameters that scipy.stats does not accept")
    if low < 0 and low < -1e-12 * abs(frozen.median()):  # a truncation at 0 may round below it
        raise ValueError(f"{name} must not take negative values, but starts at {low:g}")
    low = max(low, 0)
    family = getattr(frozen, "dist", None)
    # scipy does not export the base class of its newer discrete variables.
    bases = [base.__name__ for base in type(given).__mro__]
    if hasattr(family, "pmf") or "DiscreteDistribution" in bases:
        return ScipyDiscrete(frozen, float(low), float(high))
    if low == 0 and getattr(family, "name", "") in ("expon", "erlang", "gamma"):
        # As phase types, these open the exact methods.
        stages = frozen.mean() ** 2 / frozen.var()
        if abs(stages - round(stages)) < 1e-14 * stages and stages <= 100:
            mean = float(frozen.mean())
            return (
                Erlang(stages=round(stages), mean=mean) if stages > 1.5 else Exponential(mean=mean)
            )
    return ScipyContinuous(frozen, float(low), float(high))


def _frozen(name: str, given: Any) -> Any:
    if hasattr(given, "icdf") and hasattr(given, "sample") and not isinstance(given, type):
        return OldNames(given)
    if hasattr(given, "freeze") and hasattr(given, "numargs"):
        if given.numargs:
            raise TypeError(f"{name} needs its parameters: call it, as in {given.name}(...)")
        return given.freeze()
    if hasattr(given, "dist") and hasattr(given, "rvs"):
        return given
    raise TypeError(
        f"{name} must be a distribution, not {given!r:.60}: use fj.Exponential(mean=...), "
        "fj.Deterministic(value=...), fj.Empirical(samples) or one from scipy.stats"
    )
