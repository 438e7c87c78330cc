"""A distribution's values at points: density, probabilities, quantiles and draws.

A subclass gives `_sf` and `_pdf`, and overrides other private methods where it has a closed form.
Those receive checked 1-D arrays inside the support.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fjlab import checks
from fjlab.arrays import Floats
from fjlab.numerics.roots import first_crossing


class Pointwise(ABC):
    """The part of `Distribution` that needs no integral."""

    def support(self) -> tuple[float, float]:
        """The range of the times.

        Returns
        -------
        low, high : float
            The least and the greatest possible value. `high` may be inf.
        """
        return 0.0, math.inf

    def atoms(self) -> tuple[Floats, Floats]:
        """The values that have a probability of their own.

        Returns
        -------
        values, probabilities : ndarray
            In ascending order of value. Both are empty for a continuous distribution.
        """
        return np.empty(0), np.empty(0)

    def pdf(self, x: ArrayLike) -> Any:
        """The probability density.

        Parameters
        ----------
        x : array_like
            Times.

        Returns
        -------
        float or ndarray
            The density at each time, apart from any atoms.
        """
        x = checks.real_array("x", x)
        low, high = self.support()
        return where(self._pdf, x, (x >= low) & (x <= high) & (x < math.inf), 0.0)

    def cdf(self, x: ArrayLike) -> Any:
        """The distribution function.

        Parameters
        ----------
        x : array_like
            Times.

        Returns
        -------
        float or ndarray
            P(X <= x).
        """
        x = checks.real_array("x", x)
        low, high = self.support()
        return _chance(where(self._cdf, x, (x >= low) & (x < high), x >= high))

    def sf(self, x: ArrayLike) -> Any:
        """The survival function, or tail. It keeps its digits where 1 - cdf would not.

        Parameters
        ----------
        x : array_like
            Times.

        Returns
        -------
        float or ndarray
            P(X > x).
        """
        x = checks.real_array("x", x)
        low, high = self.support()
        return _chance(where(self._sf, x, (x >= low) & (x < high), x < low))

    def quantile(self, p: ArrayLike) -> Any:
        """The time that a share `p` of the times do not exceed.

        Parameters
        ----------
        p : array_like
            Probabilities: 0.99 gives the 99th percentile.

        Returns
        -------
        float or ndarray
            The least x with P(X <= x) >= p.

        Examples
        --------
        >>> import fjlab as fj
        >>> round(fj.Exponential(mean=1).quantile(0.99), 3)
        4.605
        """
        return self.ppf(checks.probabilities("p", p))

    def ppf(self, q: ArrayLike) -> Any:
        """`quantile`, under scipy's name.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        float or ndarray
            The least x with P(X <= x) >= q.
        """
        q = checks.probabilities("q", q)
        return where(self._ppf, q, (q > 0) & (q < 1), np.where(q == 0, *self.support()))

    def isf(self, q: ArrayLike) -> Any:
        """The inverse of `sf`: the quantile at 1 - q, accurate however small q is.

        Parameters
        ----------
        q : array_like
            Tail probabilities.

        Returns
        -------
        float or ndarray
            The least x with P(X > x) <= q.
        """
        q = checks.probabilities("q", q)
        return where(self._isf, q, (q > 0) & (q < 1), np.where(q == 1, *self.support()))

    def median(self) -> float:
        """The time that half of the times do not exceed.

        Returns
        -------
        float
        """
        return self.ppf(0.5)

    def characteristic_maximum(self, n: ArrayLike) -> Any:
        """The value that one copy in n exceeds.

        Parameters
        ----------
        n : array_like
            Numbers of copies, at least 1. They need not be whole.

        Returns
        -------
        float or ndarray
        """
        n = checks.real_array("n", n)
        if (n < 1).any():
            raise ValueError(f"n must be at least 1, not {n.min():g}")
        return self.isf(1 / n)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Independent draws, as a sample path needs them.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        size : int
            How many.

        Returns
        -------
        ndarray
            A flat array.
        """
        return self.isf(1 - rng.random(size))

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Independent draws of any shape, as in scipy. No global state is used.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape. One number is drawn by default.
        random_state : int or numpy.random.Generator, optional
            A seed, or the source of randomness.

        Returns
        -------
        float or ndarray
        """
        shape = () if size is None else tuple(checks.count("size", n, 0) for n in np.ravel(size))
        return self.sample(np.random.default_rng(random_state), math.prod(shape)).reshape(shape)[()]

    @abstractmethod
    def _sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _pdf(self, x: Floats) -> Floats: ...

    def _cdf(self, x: Floats) -> Floats:
        return 1 - self._sf(x)

    @abstractmethod
    def _scale(self) -> float:
        """Any time of about the right size, to start searches from."""

    def _knots(self) -> Floats:
        """The times at which the density jumps or its formula changes."""
        return np.empty(0)

    def _ppf(self, q: Floats) -> Floats:
        return self._quantile(q, 1 - q)

    def _isf(self, q: Floats) -> Floats:
        return self._quantile(1 - q, q)

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        upper = above < below  # each half is searched on the side where it keeps its digits

        def reached(x: Floats) -> Floats:
            ratio = np.empty(x.size)
            tail = self.sf(x[upper]) if upper.any() else 1.0
            body = self.cdf(x[~upper]) if not upper.all() else 1.0
            with np.errstate(divide="ignore", over="ignore"):
                ratio[upper], ratio[~upper] = above[upper] / tail, body / below[~upper]
                return np.log(ratio)

        return first_crossing(reached, below.size, self.support()[0], self._scale())


def _chance(rounded: Any) -> Any:
    return np.minimum(np.maximum(rounded, 0), 1)  # np.clip costs more than most formulas do


def where(f: Callable[[Any], Any], x: np.ndarray, inside: Any, otherwise: Any) -> Any:
    """f(x) where `inside`, else `otherwise`, in the shape of x."""
    result = np.empty(x.shape, dtype=np.result_type(x, float))
    if np.all(inside) and x.size:  # the usual case, with nothing to gather
        result.ravel()[:] = f(x.flatten())
    else:
        result[...] = otherwise
        if np.any(inside):
            result[inside] = f(x[inside])
    return result if result.ndim else result.item()
