"""The compiled loops that turn random bits into times.

Each takes the generator's `state`, and fills `out` with `scale` times the value that a uniform
fraction of the distribution exceeds. They work on a block at a time, in short passes, since
only a simple loop compiles to vector instructions. They stay in one file because numba's cache
does not notice a change to a helper in another.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from fjlab.arrays import Floats

State = NDArray[np.uint64]
Indices = NDArray[np.uint32]

LANES = 64  # SFC64 generators that step side by side
_BLOCK = 4 * LANES
_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1, math.sqrt(0.5), 2.0**52]).view(np.int64)
# 2 artanh(s) / s as a quartic in s^2, good to 5e-12 while |s| < 0.172.
_A0, _A1, _A2, _A3, _A4 = (
    np.polynomial.Chebyshev.interpolate(lambda z: 2 * np.arctanh(z**0.5) / z**0.5, 4, [0, 0.0295])
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


def seeded(rng: np.random.Generator) -> State:
    """Each lane's first word, then their second and third, and last the counter of all."""
    return rng.integers(2**64, size=3 * LANES + 1, dtype=np.uint64)


@njit(cache=True, nogil=True)
def _refill(state: State, u: Floats) -> None:
    """A block of uniforms, each the middle of one of 2^52 cells: never 0, and never 1."""
    counter = state[3 * LANES]
    for lane in range(LANES):
        a, b, c = state[lane], state[LANES + lane], state[2 * LANES + lane]
        for step in range(_BLOCK // LANES):
            bits = a + b + (counter + np.uint64(step))
            a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
            c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
            one_to_two = np.uint64((bits >> np.uint64(12)) | np.uint64(_ONE)).view(np.float64)
            u[step * LANES + lane] = one_to_two - (1 - 2.0**-53)
        state[lane], state[LANES + lane], state[2 * LANES + lane] = a, b, c
    state[3 * LANES] = counter + np.uint64(_BLOCK // LANES)


@njit(cache=True, nogil=True, inline="always")
def _block(out: Floats, start: int) -> tuple[np.uint64, np.uint64]:
    """Its start and size. A slice would cost a seventh of the draws, in counting references."""
    return np.uint64(start), np.uint64(min(_BLOCK, out.size - start))


@njit(cache=True, nogil=True)
def uniforms(state: State, out: Floats) -> None:
    u = np.empty(_BLOCK)
    for start in range(0, out.size, _BLOCK):
        at, size = _block(out, start)
        _refill(state, u)
        for j in range(size):
            out[at + j] = u[j]


@njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def exponentials(state: State, scale: float, out: Floats) -> None:
    """With u = m / 2^e and m near 1, -log u is e log 2 + 2 artanh((1 - m) / (1 + m))."""
    u, whole = np.empty(_BLOCK), np.empty(_BLOCK)
    a0, a1, a2, a3, a4 = scale * _A0, scale * _A1, scale * _A2, scale * _A3, scale * _A4
    for start in range(0, out.size, _BLOCK):
        at, size = _block(out, start)
        _refill(state, u)
        for j in range(_BLOCK):
            bits = np.float64(u[j]).view(np.int64)
            e = np.int64(np.uint64(_ROOT_HALF + 2**52 - 1 - bits) >> np.uint64(52))
            m = np.int64(bits + (e << 52)).view(np.float64)
            whole[j] = np.int64(e | _TWO_TO_52).view(np.float64) - 2.0**52  # AVX2 cannot cast it
            u[j] = (1 - m) / (1 + m)
        for j in range(size):
            z = u[j] * u[j]
            series = a0 + z * (a1 + z * (a2 + z * (a3 + z * a4)))
            out[at + j] = whole[j] * (scale * math.log(2)) + u[j] * series


@njit(cache=True, nogil=True)
def _refill_cells(state: State, u: Floats, cells: int, cell: Indices) -> None:
    """Also which of so many equal cells each uniform is in."""
    _refill(state, u)
    for j in range(_BLOCK):
        cell[j] = np.int32(u[j] * cells)


@njit(cache=True, nogil=True)
def equally_likely(values: Floats, state: State, scale: float, out: Floats) -> None:
    u, cell = np.empty(_BLOCK), np.empty(_BLOCK, np.uint32)
    for start in range(0, out.size, _BLOCK):
        at, size = _block(out, start)
        _refill_cells(state, u, values.size, cell)
        for j in range(size):
            out[at + j] = scale * values[cell[j]]


@njit(cache=True, nogil=True)
def _bisect(table: Floats, u: float, low: np.int64, high: np.int64) -> np.uint32:
    """The first row that ends above u, which is after `low` and at most `high`."""
    while low + 1 < high:
        middle = (low + high) // 2
        low, high = (middle, high) if u >= table[middle, 0] else (low, middle)
    return np.uint32(high)


@njit(cache=True, nogil=True, fastmath={"contract"})
def pieces(guide: Indices, table: Floats, state: State, scale: float, out: Floats) -> None:
    """A row of the table is where a piece ends, and a constant or a quintic about that end.

    The guide has the first row that reaches into each of its cells.
    """
    u, cell, row = np.empty(_BLOCK), np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32)
    for start in range(0, out.size, _BLOCK):
        at, size = _block(out, start)
        _refill_cells(state, u, guide.size - 1, cell)
        if table.shape[1] == 2:
            # Such a table may outgrow the cache. Passes without branches let the misses overlap.
            for j in range(size):
                row[j] = guide[cell[j]]
            for j in range(size):
                row[j] += u[j] >= table[row[j], 0]
            for j in range(size):
                i = row[j]
                if u[j] >= table[i, 0]:
                    i = _bisect(table, u[j], np.int64(i), np.int64(guide[cell[j] + 1]))
                out[at + j] = scale * table[i, 1]
            continue
        for j in range(size):
            i = guide[cell[j]]
            if u[j] >= table[i, 0]:
                i = _bisect(table, u[j], np.int64(i), np.int64(guide[cell[j] + 1]))
            t = u[j] - table[i, 0]
            x = table[i, 4] + t * (table[i, 5] + t * table[i, 6])
            out[at + j] = table[i, 1] + t * (table[i, 2] + t * (table[i, 3] + t * x))
        for j in range(size):
            out[at + j] = scale * max(out[at + j], 0.0)
