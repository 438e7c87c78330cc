"""The stationary distribution of a large, sparse, continuous-time Markov chain.

A Gauss-Seidel sweep G over the balance equations carries probability along every transition to a
later state at once, so number the states to make most transitions lead forwards. The sweep's fixed
point is found by BiCGSTAB on (I - G + u 1') x = u, which is regular for an irreducible chain. Long,
thin chains mix too slowly for that but factor with little fill, and go to a sparse LU instead.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from fjlab.arrays import Floats

RESIDUAL = 1e-13
_MAX_BAND_AREA = 3e8


class ConvergenceError(ArithmeticError):
    """The balance equations could not be solved to the stated residual."""


def stationary(rates: sparse.csr_array, start: int = 0) -> Floats:
    """The distribution of the irreducible chain with these transition rates, diagonal ignored.

    The first guess is that the chain stays at `start` or later. One more sweep moves less than
    RESIDUAL of the answer's probability.
    """
    size = rates.shape[0]
    if size == 1:
        return np.ones(1)
    inflow = rates.T.tocsr().astype(float, copy=False)
    band = _share_out(inflow.indptr, inflow.indices, inflow.data)
    # An unsigned index needs no test for counting from the end.
    starts, sources = (part.astype(np.uint32) for part in (inflow.indptr, inflow.indices))
    sweep = partial(_sweep, starts, sources, inflow.data)
    for guess in _guesses(inflow, sweep, start, band):
        if not 0 < guess.max() < np.inf:
            continue
        x = sweep(np.maximum(guess, 0))
        # Rounding gains or loses a little probability at each sweep, so compare shares.
        x, following = x / x.sum(), sweep(x)
        if np.abs(following / following.sum() - x).sum() < RESIDUAL:
            return x
    raise ConvergenceError(f"a Markov chain of {size:,} states mixes too slowly to be solved")


def _guesses(
    inflow: sparse.csr_array, sweep: Callable[[Floats], Floats], start: int, band: int
) -> Iterator[Floats]:
    """Better and better solutions of x = inflow x, the cheaper method's first."""
    size = inflow.shape[0]
    x = sweep(sweep(sweep(1.0 * (np.arange(size) >= start))))
    x = u = x / x.sum()
    operator = LinearOperator(inflow.shape, lambda x: _shortfall(x, sweep(x), u), dtype=float)
    # Iteration needs some size / band sweeps, and a factorisation some size * band^2 steps.
    thin = band**3 < 1000 * size and band * size < _MAX_BAND_AREA
    for _ in range(2 if thin else 12):
        # Solve for the correction at unit scale: scipy's tests for a breakdown are absolute.
        residual = u - operator @ x
        scale = max(np.abs(residual).sum(), RESIDUAL / 1e3)
        goal, steps = min(RESIDUAL / scale, 1) / 30, 50 if thin else 400
        with np.errstate(all="ignore"):
            x = x + scale * bicgstab(operator, residual / scale, rtol=goal, maxiter=steps)[0]
        if not np.isfinite(x).all():
            break
        yield x
    if band * size < _MAX_BAND_AREA:
        # Inverse iteration, as pinning one state would overflow if that state were very rare.
        shifted = sparse.csc_array((1 + RESIDUAL / 10) * sparse.eye_array(size) - inflow)
        # An M-matrix needs no pivoting. Relaxed supernodes can pad its factors tenfold with zeros.
        settings = {"diag_pivot_thresh": 0, "relax": 1, "options": {"SymmetricMode": True}}
        factors = splu(shifted, permc_spec="MMD_AT_PLUS_A", **settings)
        x = u
        for _ in range(3):
            x = factors.solve(factors.solve(x))
            x /= x.sum()
            yield x


@njit(cache=True, nogil=True, error_model="numpy")
def _share_out(starts: np.ndarray, sources: np.ndarray, rates: Floats) -> int:
    """Divide the rates into each state by its rate out. Gives the band's width."""
    leaving, band = np.zeros(starts.size - 1), 0
    for state in range(leaving.size):
        for entry in range(starts[state], starts[state + 1]):
            rates[entry] *= sources[entry] != state
            leaving[sources[entry]] += rates[entry]
            band = max(band, abs(sources[entry] - state))
    for state in range(leaving.size):
        for entry in range(starts[state], starts[state + 1]):
            rates[entry] /= leaving[state]
    return band


@njit(cache=True, nogil=True, fastmath={"contract"})
def _sweep(starts: np.ndarray, sources: np.ndarray, weights: Floats, given: Floats) -> Floats:
    x = given.copy()
    for state in range(x.size):
        total = 0.0
        for entry in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
            total += weights[entry] * x[sources[entry]]
        x[state] = total
    return x


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _shortfall(x: Floats, swept: Floats, u: Floats) -> Floats:
    """(I - G + u 1') x, written over G x."""
    total = 0.0
    for state in range(x.size):
        total += x[state]
    for state in range(x.size):
        swept[state] = x[state] - swept[state] + u[state] * total
    return swept
