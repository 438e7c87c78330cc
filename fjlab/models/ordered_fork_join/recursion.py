"""Theorem 2, as a product with one factor for each station.

Let t_i = s_0 + ... + s_i, and let u_i = lambda (1 - gamma_i) be the root of (12):

    u_i = lambda (1 - beta) at the running sums (t_0, ..., t_(i-1), u_i, ..., u_i).

On Re u >= 0 the right side is a contraction of modulus rho_i, so there is one such root, and it
is the one with |gamma_i| <= 1. The ends are u_0 = 0 and u_c = lambda (1 - beta(s)). Each numerator
in (13) is the one before times a single factor, so the recursion telescopes:

    phi(s) = (1 - rho_0) * product over i < c of (t_i - u_i) / (t_i - u_(i+1)),

and the first i factors alone give (1 - rho_i) chi_i. Factor i is 0/0 where t_i = u_i. At
t_i = u_i = 0 its limit is (1 - rho_(i+1)) / (1 - rho_i). Elsewhere it is analytic in t_i, and is
interpolated from either side.
"""

import numpy as np

from fjlab.models.ordered_fork_join.service import ServiceVector
from fjlab.numerics.analytic import interpolate
from fjlab.numerics.contraction import fixed_points

_NODES = np.array([-4.0, -3, -2, -1, 1, 2, 3, 4])
_BLOCK = 2**16
_NOTHING = 1e-200  # arguments this small, in units of the mean service time, count as 0


def roots(rate: float, service: ServiceVector, t: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """u_i for each row of running sums `t`, a column for each i in `stations`."""
    section = service.section(t)
    row, station = (a.ravel() for a in np.meshgrid(np.arange(len(t)), stations, indexing="ij"))
    means = np.append(service.means, 0)[station]
    first = section(row, station, np.zeros(row.size, dtype=t.dtype))
    # Newton's step from 0, which is all but exact for small t; then into |gamma| <= 1.
    gamma = 1 - (start := first / (1 - rate * means))
    start = np.where(np.abs(gamma) > 1 + 1e-9, 1 - gamma / np.maximum(np.abs(gamma), 1), start)
    try:
        found = fixed_points(lambda k, v: section(row[k], station[k], rate * v), start)
    except ArithmeticError as error:
        raise ValueError(
            "the busy period's equation has no root to working accuracy: the service transform "
            "is too noisy here, or is not that of an ordered vector"
        ) from error
    return rate * found.reshape(len(t), -1)


def spacing(u: np.ndarray) -> np.ndarray:
    """A step that is small beside the distance from u to any singularity of its factor."""
    return 0.004 * np.maximum(u.real, np.abs(u) / 10)


def _factors(rate: float, service: ServiceVector, t: np.ndarray) -> np.ndarray:
    stations = t.shape[1]
    after = roots(rate, service, t, np.arange(1, stations + 1))
    u = np.pad(after[:, :-1], [(0, 0), (1, 0)])
    idle = 1 - rate * np.append(service.means, 0)
    zero = (np.abs(t) + np.abs(u)) * service.means[0] <= _NOTHING
    near = ~zero & (np.abs(t - u) < spacing(u) / 2)
    factors = np.where(zero, idle[1:] / idle[:-1], (t - u) / np.where(zero | near, 1, t - after))
    for i in np.flatnonzero(near.any(axis=0)):
        rows = np.flatnonzero(near[:, i])
        # Steps along the imaginary axis cannot leave the half-plane.
        centre, step = u[rows, i], 1j * spacing(u[rows, i])
        beside = np.tile(t[rows].astype(complex), (_NODES.size, 1, 1))
        beside[..., i] = centre + np.outer(_NODES, step)
        root = roots(rate, service, beside.reshape(-1, stations), np.array([i + 1]))
        values = (beside[..., i] - centre) / (beside[..., i] - root.reshape(_NODES.size, -1))
        bridged = interpolate(_NODES, values, (t[rows, i] - centre) / step)
        factors[rows, i] = bridged if np.iscomplexobj(t) else bridged.real
    return factors


def workload_transform(rate: float, service: ServiceVector, t: np.ndarray) -> np.ndarray:
    """phi, for each row of running sums."""
    products = [_factors(rate, service, block).prod(axis=1) for block in _blocks(t)]
    return (1 - rate * service.means[0]) * np.concatenate([t[:0, 0], *products])


def idle_transform(rate: float, service: ServiceVector, t: np.ndarray) -> np.ndarray:
    """chi of the last station, for each row of running sums; the last column plays no part."""
    products = [_factors(rate, service, block)[:, :-1].prod(axis=1) for block in _blocks(t)]
    idle = 1 - rate * service.means
    return idle[0] / idle[-1] * np.concatenate([t[:0, 0], *products])


def busy_period_transform(rate: float, service: ServiceVector, t: np.ndarray) -> np.ndarray:
    """gamma of the last station, for each row of running sums; the last column plays no part."""
    last = np.array([t.shape[1] - 1])
    found = [roots(rate, service, block, last)[:, 0] for block in _blocks(t)]
    return 1 - np.concatenate([t[:0, 0], *found]) / rate


def _blocks(t: np.ndarray) -> list[np.ndarray]:
    rows = max(1, _BLOCK // t.shape[1])
    return [t[start : start + rows] for start in range(0, len(t), rows)]
