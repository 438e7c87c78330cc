"""scipy.stats distributions, old style and new, as Distributions."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from fjlab.checks import Floats
from fjlab.distributions.base import Distribution, Parametric
from fjlab.distributions.discrete import Discrete
from fjlab.distributions.series_parallel import Erlang, Exponential

_MAX_ATOMS = 2**20
_LAGUERRE = np.polynomial.laguerre.laggauss(24)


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
    if low < 0:
        raise ValueError(f"{name} must not take negative values, but starts at {low:g}")
    family = getattr(frozen, "dist", None)
    if hasattr(family, "pmf") or (family is None and frozen.pmf(frozen.median()) > 0):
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
        return _OldNames(given)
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


class _OldNames:
    """One of scipy's newer random variables, under the method names of a frozen distribution."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        renamed = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf", "var": "variance"}
        return getattr(self.variable, renamed.get(name, name))

    def pmf(self, x: Any) -> Any:
        return self.variable.pmf(x) if hasattr(self.variable, "pmf") else 0.0

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        return self.variable.sample(size, rng=random_state)


@contextmanager
def _far_out() -> Iterator[None]:
    """scipy overflows harmlessly, and says so, when asked about the far tail."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _label(frozen: Any) -> str:
    if isinstance(frozen, _OldNames):
        return str(frozen.variable)
    given = [*map(str, frozen.args), *(f"{key}={value}" for key, value in frozen.kwds.items())]
    named = frozen.dist.name != "Distribution"  # scipy's name for a family that was given none
    return f"{frozen.dist.name if named else type(frozen.dist).__name__}({', '.join(given)})"


def _tail_index(log_density: Any, scale: float) -> float:
    """The exponent of a power-law tail, read from the density's slope as far out as it is finite.

    scipy's own moments cannot tell: where they diverge they may be NaN, negative or finite.
    """
    for decades in (32, 16, 8, 4, 2):
        x = np.ceil(scale * 10.0 ** (decades * np.array([1, 1.5, 2])))
        with _far_out():
            near, far = -np.diff(log_density(x)) / np.diff(np.log(x))
        if np.isfinite(near) and np.isfinite(far) and far > 1 and abs(far - near) < 0.01 * far:
            return round(float(far) - 1, 9 if decades > 8 else 3)
    return math.inf


class ScipyContinuous(Parametric):
    _frozen: Any
    _ends: tuple[float, float]

    def __init__(self, frozen: Any, low: float, high: float) -> None:
        self._define({"of": frozen}, _frozen=frozen, _ends=(low, high))

    def __repr__(self) -> str:
        return _label(self._frozen)

    def support(self) -> tuple[float, float]:
        return self._ends

    @cached_property
    def tail_index(self) -> float:
        if self._ends[1] < math.inf:
            return math.inf
        return _tail_index(self._frozen.logpdf, max(self.median(), 1e-3))

    def _ask(self, method: str, x: Floats, overflowed: float) -> Floats:
        with _far_out():
            values = getattr(self._frozen, method)(x)
        return np.where(np.isnan(values), overflowed, values)

    def _sf(self, x: Floats) -> Floats:
        above = self._ask("sf", x, 0.0)
        # Some families take 1 - cdf, which cuts a heavy tail short; the density does not.
        far = (above < 1e-6) & (x < 1e200)
        if self.tail_index < math.inf and far.any():
            steps, weights = _LAGUERRE
            beyond = np.outer(x[far], np.exp(np.minimum(steps / self.tail_index, 200)))
            summed = self._pdf(beyond) * beyond @ (weights * np.exp(steps)) / self.tail_index
            gap = np.abs(summed - above[far])
            above[far] = np.where((gap < 2e-15) & (gap > 1e-11 * summed), summed, above[far])
        return above

    def _cdf(self, x: Floats) -> Floats:
        return self._ask("cdf", x, 1.0)

    def _pdf(self, x: Floats) -> Floats:
        return self._ask("pdf", x, 0.0)

    def _ppf(self, q: Floats) -> Floats:
        return self._ask("ppf", q, self._ends[1])

    def _isf(self, q: Floats) -> Floats:
        x = self._ask("isf", q, math.inf)
        if (lost := np.isinf(x)).any():
            x[lost] = super()._isf(q[lost])
        return x

    def _scale(self) -> float:
        return self.median()

    @cached_property
    def _moments(self) -> dict[int, float]:
        return {}

    def _moment(self, order: int) -> float:
        if order not in self._moments:
            self._moments[order] = self._closed_moment(order) or super()._moment(order)
        return self._moments[order]

    def _closed_moment(self, order: int) -> float | None:
        """scipy's formula, if it has one; its fall-back integration keeps too few digits."""
        if not (self._defines("_munp") or (order <= 2 and self._defines("_stats"))):
            return None
        with _far_out():
            value = float(self._frozen.moment(order))
        return value if 0 < value < math.inf else None

    def _defines(self, method: str) -> bool:
        """Whether the family has its own `method`, rather than scipy's generic one."""
        if isinstance(self._frozen, _OldNames):
            return True
        from scipy.stats import rv_continuous

        return getattr(type(self._frozen.dist), method) is not getattr(rv_continuous, method)

    @cached_property
    def _edges(self) -> Floats:
        steps = getattr(getattr(self._frozen, "dist", None), "_hbins", None)
        if steps is None:
            return super()._edges
        # A histogram's density jumps at each bin.
        return np.union1d(super()._edges, np.interp(steps, steps[[0, -1]], self._ends))

    @cached_property
    def _inverse(self) -> Any:
        from scipy.stats.sampling import NumericalInversePolynomial

        with _far_out():
            return NumericalInversePolynomial(self._frozen, center=self.median(), domain=self._ends)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if self._defines("_rvs") or self._defines("_ppf"):
            return np.asarray(self._frozen.rvs(size=size, random_state=rng), dtype=float)
        # Left to itself, scipy would solve for each draw in a Python loop.
        return self._inverse.ppf(rng.random(size))


class ScipyDiscrete(Discrete):
    """Tabulated up to a million values; the moments and draws of a longer tail are scipy's."""

    _frozen: Any
    _complete: bool
    _power: float

    def __init__(self, frozen: Any, low: float, high: float) -> None:
        listed = getattr(getattr(frozen, "dist", None), "xk", None)
        with _far_out():
            if listed is not None:
                values, masses = listed - listed[0] + low, frozen.dist.pk
            else:
                start = max(low, low + (frozen.median() - low - _MAX_ATOMS / 2) // 1)
                values = start + np.arange(min(high - start + 1, _MAX_ATOMS))
                masses = np.nan_to_num(frozen.pmf(values))
        values, masses = values[masses > 0].astype(float), masses[masses > 0]
        missing = 1 - masses.sum()
        power = math.inf if high < math.inf else _tail_index(frozen.logpmf, 1.0)
        if missing > 1e-9:
            # One last atom stands for the rest, placed so that the mean is right.
            rest = (frozen.mean() - masses @ values) / missing if power > 1 else 0.0
            values = np.append(values, max(rest, values[-1] + 1))
            masses = np.append(masses, missing)
        super().__init__(values, masses)
        complete = missing <= 1e-9 and math.isinf(power)
        self._define({"of": frozen}, _frozen=frozen, _complete=complete, _power=power)

    def __repr__(self) -> str:
        return _label(self._frozen)

    @property
    def tail_index(self) -> float:
        return self._power

    def var(self) -> float:
        return super().var() if self._complete else Distribution.var(self)

    def _moment(self, order: int) -> float:
        with _far_out():
            return super()._moment(order) if self._complete else float(self._frozen.moment(order))

    def _scaled(self, factor: float) -> Distribution:
        return super()._scaled(factor) if self._complete else Distribution._scaled(self, factor)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if self._complete:
            return super().sample(rng, size)
        return np.asarray(self._frozen.rvs(size=size, random_state=rng), dtype=float)
