"""Distributions of non-negative times. They speak scipy: mean, var, pdf, cdf, sf, ppf."""

from fjlab.distributions.base import Distribution
from fjlab.distributions.discrete import Deterministic, Empirical
from fjlab.distributions.from_scipy import as_distribution
from fjlab.distributions.order_statistic import OrderStatistic
from fjlab.distributions.pareto import Pareto
from fjlab.distributions.phase_type import PhaseType
from fjlab.distributions.series_parallel import (
    Erlang,
    Exponential,
    HyperExponential,
    SeriesParallel,
    exponential_rate,
)

__all__ = [
    "Deterministic",
    "Distribution",
    "Empirical",
    "Erlang",
    "Exponential",
    "HyperExponential",
    "OrderStatistic",
    "Pareto",
    "PhaseType",
    "SeriesParallel",
    "as_distribution",
    "exponential_rate",
]
