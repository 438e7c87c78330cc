"""Mixtures of sums of exponential stages, and the three classical special cases."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fjlab import checks
from fjlab.arrays import Floats
from fjlab.distributions.base import Distribution
from fjlab.distributions.phase_type import MAX_PHASES, PhaseType

_FEW_STAGES = 8  # up to here, a sum of terms is several times as fast as the gamma function


class SeriesParallel(PhaseType):
    """A time that takes one of several branches, each a series of exponential stages.

    Parameters
    ----------
    probabilities : array_like
        The chance of each branch.
    rates : list of array_like
        For each branch, the rates of its stages.

    Examples
    --------
    >>> import fjlab as fj
    >>> fj.SeriesParallel(probabilities=[0.5, 0.5], rates=[[1], [1, 2]]).mean()
    1.25
    """

    probabilities: tuple[float, ...]
    _branches: tuple[tuple[float, ...], ...]

    def __init__(self, *, probabilities: ArrayLike, rates: Sequence[ArrayLike]) -> None:
        self._define_branches(probabilities, rates)
        self._define({"probabilities": self.probabilities, "rates": self._branches})

    def _define_branches(self, probabilities: ArrayLike, rates: Sequence[ArrayLike]) -> None:
        chances = checks.weights("probabilities", probabilities)
        if not isinstance(rates, Sequence | np.ndarray) or len(rates) != chances.size:
            raise ValueError(f"rates must have one entry for each of {chances.size} probabilities")
        branches = tuple(tuple(checks.positive("rates", r) for r in np.ravel(b)) for b in rates)
        if not all(branches):
            raise ValueError("rates must give every branch at least one stage")
        checks.count("the number of stages", sum(map(len, branches)), 1, MAX_PHASES)
        self._define({}, probabilities=tuple(chances.tolist()), _branches=branches)

    @property
    def initial(self) -> Floats:
        pairs = zip(self.probabilities, self._branches, strict=True)
        return np.concatenate([[p] + [0.0] * (len(branch) - 1) for p, branch in pairs])

    @property
    def generator(self) -> Floats:
        onward = np.concatenate([[*branch[:-1], 0.0] for branch in self._branches])
        return np.diag(onward[:-1], 1) - np.diag(np.concatenate(self._branches))

    def _transform(self, s: np.ndarray) -> np.ndarray:
        used = [(p, b) for p, b in zip(self.probabilities, self._branches, strict=True) if p]
        exists = s.real > -min(min(branch) for _, branch in used)
        z = np.where(exists, s, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            total = sum(p * math.prod(r / (r + z) for r in branch) for p, branch in used)
        return np.where(exists & np.isfinite(total), total, math.inf)

    def _scaled(self, factor: float) -> Distribution:
        rates = [np.divide(branch, factor) for branch in self._branches]
        return SeriesParallel(probabilities=self.probabilities, rates=rates)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        chosen, times = rng.choice(len(self._branches), size, p=self.probabilities), np.empty(size)
        for index, branch in enumerate(self._branches):
            rows = np.flatnonzero(chosen == index)
            times[rows] = sum(rng.standard_exponential(rows.size) / rate for rate in branch)
        return times


class HyperExponential(SeriesParallel):
    """A mixture of exponential times, which varies more than one of them does.

    Parameters
    ----------
    probabilities : array_like
        The chance of each exponential.
    rates : array_like
        The rate of each.

    Examples
    --------
    >>> import fjlab as fj
    >>> fj.HyperExponential(probabilities=[0.75, 0.25], rates=[1, 0.2]).mean()
    2.0
    """

    rates: tuple[float, ...]

    def __init__(self, *, probabilities: ArrayLike, rates: ArrayLike) -> None:
        values = checks.real_array("rates", rates)
        if values.ndim != 1:
            raise ValueError("rates must be a list of numbers; SeriesParallel takes lists of lists")
        self._define_branches(probabilities, values.tolist())
        flat = tuple(values.tolist())
        self._define({"probabilities": self.probabilities, "rates": flat}, rates=flat)

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-np.outer(x, self.rates)) @ self.initial

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(-np.outer(x, self.rates)) @ self.initial

    def _pdf(self, x: Floats) -> Floats:
        return np.exp(-np.outer(x, self.rates)) @ (self.initial * self.rates)

    def _integrated_tail(self, x: Floats) -> Floats:
        return np.exp(-np.outer(x, self.rates)) @ (self.initial / self.rates)

    def _excess(self) -> Distribution:
        spent = self.initial / self.rates
        return HyperExponential(probabilities=spent / spent.sum(), rates=self.rates)

    def _scaled(self, factor: float) -> Distribution:
        return HyperExponential(probabilities=self.initial, rates=np.divide(self.rates, factor))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        chosen = np.searchsorted(np.cumsum(self.probabilities)[:-1], rng.random(size), "right")
        return rng.standard_exponential(size) / np.take(self.rates, chosen)


class Erlang(SeriesParallel):
    """A sum of like exponential times, which varies less than one of them does.

    Parameters
    ----------
    stages : int
        How many are summed, up to 1,000.
    mean, rate : float
        Give either the mean of the sum, or the rate of each stage.

    Examples
    --------
    >>> import fjlab as fj
    >>> fj.Erlang(stages=4, mean=2).var()
    1.0
    """

    stages: int
    rate: float

    def __init__(
        self, *, stages: int, mean: float | None = None, rate: float | None = None
    ) -> None:
        stages = checks.count("stages", stages, 1, MAX_PHASES)
        if (mean is None) == (rate is None):
            raise TypeError(f"{type(self).__name__} takes either mean or rate")
        rate = stages / checks.positive("mean", mean) if rate is None else rate
        rate = checks.positive("rate", rate)
        self._define(
            {"stages": stages, "rate": rate},
            stages=stages,
            rate=rate,
            probabilities=(1.0,),
            _branches=((rate,) * stages,),
        )

    def _sf(self, x: Floats) -> Floats:
        if self.stages > _FEW_STAGES:
            return special.gammaincc(self.stages, self.rate * x)
        return self._by_stages_done(x, np.ones(self.stages))

    def _by_stages_done(self, x: Floats, weights: ArrayLike) -> Floats:
        """The mean of weights[k], where k stages are done by x. It is 0 if all are."""
        y = np.minimum(x, 2000 / self.rate) * self.rate
        *rest, total = np.asarray(weights, dtype=float)
        for k in range(len(rest), 0, -1):
            total = rest[k - 1] + total * y / k
        root = np.exp(-y / 2)  # exp(-y) would underflow before the answer does
        return total * root * root

    def _cdf(self, x: Floats) -> Floats:
        return special.gammainc(self.stages, self.rate * x)

    def _pdf(self, x: Floats) -> Floats:
        y = self.rate * x
        return self.rate * np.exp(special.xlogy(self.stages - 1, y) - y - math.lgamma(self.stages))

    def _ppf(self, q: Floats) -> Floats:
        return special.gammaincinv(self.stages, q) / self.rate

    def _isf(self, q: Floats) -> Floats:
        return special.gammainccinv(self.stages, q) / self.rate

    def _moment(self, order: int) -> float:
        return math.prod((self.stages + k) / self.rate for k in range(order))

    def _integrated_tail(self, x: Floats) -> Floats:
        if self.stages <= _FEW_STAGES:
            return self._by_stages_done(x, np.arange(self.stages, 0, -1)) / self.rate
        tails = (special.gammaincc(k + 1, self.rate * x) for k in range(self.stages))
        return sum(tails, np.zeros_like(x)) / self.rate

    def _scaled(self, factor: float) -> Distribution:
        return Erlang(stages=self.stages, rate=self.rate / factor)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.stages, 1 / self.rate, size)


class Exponential(Erlang):
    """The memoryless time. As the gap between arrivals, it gives a Poisson process.

    Parameters
    ----------
    rate, mean : float
        Give one of the two. Each is the reciprocal of the other.

    Examples
    --------
    >>> import fjlab as fj
    >>> fj.Exponential(mean=4)
    Exponential(rate=0.25)
    """

    def __init__(self, *, rate: float | None = None, mean: float | None = None) -> None:
        super().__init__(stages=1, mean=mean, rate=rate)
        self._define({"rate": self.rate})

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-self.rate * x)

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(-self.rate * x)

    def _integrated_tail(self, x: Floats) -> Floats:
        return self._sf(x) / self.rate

    def _excess(self) -> Distribution:
        return self

    def _scaled(self, factor: float) -> Distribution:
        return Exponential(rate=self.rate / factor)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        times = rng.standard_exponential(size)
        times *= 1 / self.rate
        return times


def exponential_rate(distribution: Distribution) -> float | None:
    """The rate, if the distribution is a single exponential stage however it was written."""
    if isinstance(distribution, PhaseType):
        first = distribution.initial > 0
        if isinstance(distribution, Erlang):
            return distribution.rate if distribution.stages == 1 else None
        rows = distribution.generator[first]
        if np.count_nonzero(rows) == len(rows) and np.ptp(rows.sum(axis=1)) == 0:
            return float(-rows[0].sum())
    return None
