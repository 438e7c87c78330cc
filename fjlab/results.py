"""Answers that say how sure they are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

Kind = Literal["proved", "numerical", "confidence"]

_KINDS = {
    "proved": "proved",
    "numerical": "numerical error estimate",
    "confidence": "95% confidence",
}
_ROUNDING = 1e-12


def _plain(values: Any) -> Any:
    """A float, or a read-only array."""
    array = np.array(values, dtype=float)
    if np.isnan(array).any():
        raise FloatingPointError("a result came out as NaN: the input is past the method's range")
    array.flags.writeable = False
    return array if array.ndim else float(array)


def _show(values: Any, lower: Any, upper: Any) -> str:
    """As many digits as it takes to tell the interval's ends apart, and one more."""
    if np.ndim(values):
        return np.array2string(values, precision=6, threshold=12, separator=", ")
    size, width = max(abs(lower), abs(upper)), upper - lower
    digits = 10 if lower == upper else 6
    if 0 < width < math.inf:
        digits = math.floor(math.log10(size)) - math.floor(math.log10(width)) + 2
        digits = min(max(digits, 3, len(f"{size:.0f}")), 10)
    return f"{values:.{digits}g}"


class _Interval:
    lower: Any
    upper: Any

    def _settle(self, *names: str) -> None:
        arrays = np.broadcast_arrays(*(getattr(self, name) for name in names))
        for name, array in zip(names, arrays, strict=True):
            object.__setattr__(self, name, _plain(array))

    @property
    def width(self) -> Any:
        """upper - lower."""
        with np.errstate(invalid="ignore"):
            return _plain(np.where(self.upper == self.lower, 0.0, self.upper - self.lower))

    def contains(self, value: Any) -> bool:
        """Whether the interval holds `value`, give or take rounding; over arrays, all of them."""
        value = np.asarray(value, dtype=float)
        slack = _ROUNDING * np.abs(np.where(np.isfinite(value), value, 0))
        return bool(np.all((self.lower - slack <= value) & (value <= self.upper + slack)))

    def _ends(self) -> str:
        ends = (_show(end, self.lower, self.upper) for end in (self.lower, self.upper))
        return "[{}, {}]".format(*ends)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(value, vars(other)[name]) for name, value in vars(self).items()
        )

    def __hash__(self) -> int:
        return hash((np.asarray(self.lower).tobytes(), np.asarray(self.upper).tobytes()))


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(_Interval):
    """A value, or an array of them, with an interval and the `method` that gave it.

    `kind` says what the interval is: "proved", a "numerical" error estimate, or a 95%
    "confidence" interval, which also has a `standard_error`. `note` holds any caveat.
    """

    value: Any
    lower: Any
    upper: Any
    method: str
    kind: Kind
    standard_error: Any = None
    note: str = ""

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise ValueError(f"kind must be one of {list(_KINDS)}, not {self.kind!r}")
        errors = [] if self.standard_error is None else ["standard_error"]
        self._settle("value", "lower", "upper", *errors)

    @classmethod
    def exact(cls, value: Any, method: str) -> "Estimate":
        """A closed form, right to rounding."""
        return cls(value, value, value, method, "proved")

    @classmethod
    def numerical(cls, value: Any, error: Any, method: str) -> "Estimate":
        """A value with an estimate of its absolute error."""
        error = np.where(np.isfinite(value), np.abs(error), 0.0)
        return cls(value, value - error, value + error, method, "numerical")

    def agrees_with(self, other: Any) -> bool:
        """Whether a number, Estimate or Bounds is consistent with this one.

        Confidence intervals are doubled first, to about four standard errors, so that chance
        alone fails a comparison less than once in ten thousand.
        """
        (low, high), (other_low, other_high) = _reach(self), _reach(other)
        return bool(np.all((low <= other_high) & (other_low <= high)))

    def __float__(self) -> float:
        if np.ndim(self.value):
            raise TypeError("this Estimate holds an array: index it, or take its .value")
        return self.value

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype)

    def __getitem__(self, index: Any) -> "Estimate":
        if not np.ndim(self.value):
            raise TypeError("this Estimate holds one value: take its .value, .lower or .upper")
        error = None if self.standard_error is None else self.standard_error[index]
        value, lower, upper = self.value[index], self.lower[index], self.upper[index]
        return Estimate(value, lower, upper, self.method, self.kind, error, self.note)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def __repr__(self) -> str:
        value = _show(self.value, self.lower, self.upper)
        if self.kind == "proved" and np.array_equal(self.lower, self.upper):
            text = f"{value} (exact; {self.method})"
        else:
            text = f"{value} in {self._ends()} ({_KINDS[self.kind]}; {self.method})"
        return f"{text}\nNote: {self.note}" if self.note else text


@dataclass(frozen=True, eq=False, repr=False)
class Bounds(_Interval):
    """A proved interval, or an array of them. `upper` is inf where nothing finite is proved.

    `note` gives the reason for that, or another caveat. `details` holds what the method chose or
    counted, and its entries also read as attributes.
    """

    lower: Any
    upper: Any
    method: str
    note: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._settle("lower", "upper")

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["details"][name]
        except KeyError:
            raise AttributeError(f"these Bounds have no {name!r}") from None

    def __getitem__(self, index: Any) -> "Bounds":
        if not np.ndim(self.lower):
            raise TypeError("these Bounds hold one interval: take its .lower or .upper")
        return Bounds(self.lower[index], self.upper[index], self.method, self.note, self.details)

    def __repr__(self) -> str:
        text = f"{self._ends()} (proved; {self.method})"
        return f"{text}\nNote: {self.note}" if self.note else text


def _reach(result: Any) -> tuple[Any, Any]:
    """The range of true values that a result does not rule out."""
    if isinstance(result, _Interval):
        low, high = result.lower, result.upper
    else:
        low = high = np.asarray(result, dtype=float)
    if isinstance(result, Estimate) and result.kind == "confidence":
        centre = np.where(np.isfinite(result.value), result.value, 0)
        low, high = 2 * low - centre, 2 * high - centre
    return low * (1 - _ROUNDING * np.sign(low)), high * (1 + _ROUNDING * np.sign(high))
