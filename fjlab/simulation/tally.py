"""Sums and histograms of one series, kept per batch, in memory that does not grow with the jobs.

A value's bin is the top of its bit pattern: 256 bins an octave, with no logarithm to take and no
range to choose. Values that recur exactly (zero, and the atoms seen in the pilot run) are counted
apart, since interpolation within a bin would smear them.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from fjlab.arrays import Floats

BATCHES = 128
SHIFT = 52 - 8
SAME = 1e-9  # relative distance at which a value is an atom, up to the recursion's rounding
_MAX_ATOMS = 1024
_INFINITY, _UNSIGNED = 0x7FF << 52, (1 << 63) - 1  # bit patterns; every NaN is above the first
_CELL, _SLOTS, _GOLDEN = np.uint64(28), 14, np.uint64(0x9E3779B97F4A7C15)  # bits, bits, and a hash
_SPARE = 256  # bins at each end of a histogram, so that it seldom has to grow
_SEVERAL = _MAX_ATOMS + 1


@njit(cache=True, nogil=True)
def _unrank(rank: int) -> float:
    """A float's rank is the bit pattern of its size, with its sign: ranks sort as floats do."""
    return np.sign(rank) * np.int64(abs(rank)).view(np.float64)


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _summarise(values: Floats, centre: float) -> tuple[int, float, float, float, float, float]:
    """Skips NaN. To compile to vector instructions, it compares the values' bits as integers."""
    count, total, squares = 0, 0.0, 0.0
    least, least_positive, most = _INFINITY, _INFINITY, -_INFINITY
    bits = values.view(np.int64)
    for j in range(values.size):
        size = bits[j] & _UNSIGNED
        seen, rank = size <= _INFINITY, size if bits[j] >= 0 else -size
        offset = values[j] - centre if seen else 0.0
        count, total, squares = count + seen, total + offset, squares + offset * offset
        least = min(least, rank if seen else _INFINITY)
        least_positive = min(least_positive, rank if rank > 0 else _INFINITY)
        most = max(most, rank if seen else -_INFINITY)
    return count, total, squares, _unrank(least), _unrank(least_positive), _unrank(most)


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _summarise_positive(values: Floats, centre: float) -> tuple[float, float, float, float]:
    """The usual case, at half the cost. The least is 0 if any value is not a positive number."""
    total, squares, least, most = 0.0, 0.0, _INFINITY, 0
    bits = values.view(np.int64)
    for j in range(values.size):
        offset = values[j] - centre
        total, squares = total + offset, squares + offset * offset
        least, most = min(least, bits[j]), max(most, bits[j])
    return total, squares, _unrank(max(least, 0) if 0 < most <= _INFINITY else 0), _unrank(most)


@njit(cache=True, nogil=True, inline="always")
def _slot(bits: Any) -> Any:
    """A hash of a value's leading bits. The values that count as one atom have at most two."""
    return ((bits >> _CELL) * _GOLDEN) >> np.uint64(64 - _SLOTS)


@njit(cache=True, nogil=True)
def _count(
    values: Floats,
    positive: bool,
    first: int,
    bins: np.ndarray,
    ties: np.ndarray,
    starts: Floats,
    ends: Floats,
    slots: np.ndarray,
) -> None:
    """Bins all, and then moves the atoms out. Which is which is a coin's toss, so none branches."""
    bits, kept, found = values.view(np.uint64), np.empty(values.size, np.uint64), np.uint64(0)
    if not positive:
        zeros = 0
        for j in range(values.size):
            kept[found] = bits[j]
            found, zeros = found + np.uint64(values[j] > 0), zeros + (values[j] == 0)
        ties[0] += zeros
        bits, found = kept[:found], np.uint64(0)
    for j in range(bits.size):
        bins[np.uint64((np.int64(bits[j]) >> SHIFT) - first)] += 1
    for j in range(bits.size if starts.size > 1 else 0):
        kept[found] = each = bits[j]
        found += np.uint64(slots[_slot(each)] > 0)
    for i in range(found):
        value, atom = np.uint64(kept[i]).view(np.float64), np.uint64(slots[_slot(kept[i])])
        if atom == _SEVERAL:
            atom, span = np.uint64(0), np.uint64(starts.size)
            while span > 1:
                half = span >> np.uint64(1)
                atom, span = atom + half * np.uint64(starts[atom + half] <= value), span - half
        tie = (starts[atom] <= value) & (value <= ends[atom])
        ties[atom] += tie
        bins[np.uint64((np.int64(kept[i]) >> SHIFT) - first)] -= tie


def bin_of(value: float) -> int:
    return int(np.float64(value).view(np.int64)) >> SHIFT


def _find_atoms(sample: Floats) -> Floats:
    """Zero, and the values that recur most in the sample."""
    values = np.sort(sample[sample > 0])
    starts = np.flatnonzero(np.diff(values, prepend=0) > SAME * values)
    repeats = np.diff(starts, append=values.size)
    common = np.argsort(-repeats, kind="stable")[:_MAX_ATOMS]
    common = common[repeats[common] > 2]
    return np.append(0.0, np.sort(values[starts[common] + repeats[common] // 2]))


def _guide_to(atoms: Floats) -> tuple[Floats, Floats, np.ndarray]:
    """The values that count as each atom, and in each slot the atom that may be there, or 0."""
    reach = np.array([atoms / (1 + SAME), atoms / (1 - SAME)])
    places, numbers = _slot.py_func(reach[:, 1:].view(np.uint64)), np.arange(1, atoms.size)
    slots = np.zeros(2**_SLOTS, np.uint16)
    slots[places] = numbers
    slots[places[slots[places] != numbers]] = _SEVERAL
    return reach[0], reach[1], slots


class Tally:
    """One series. Threads may add to different batches at once."""

    def __init__(self, name: str, sample: Floats | None, histogram: bool) -> None:
        seen = np.empty(0) if sample is None else sample[np.isfinite(sample)]
        self.name = name
        self.histogram = histogram
        # Sums are taken about a typical value, which keeps the variance's digits.
        self.centre = float(np.median(seen)) if seen.size else 0.0
        self.counts, self.totals, self.squares = np.zeros((3, BATCHES))
        self.least, self.most = np.full(BATCHES, np.inf), np.full(BATCHES, -np.inf)
        self.atoms = _find_atoms(seen) if histogram else np.zeros(1)
        self._guide = _guide_to(self.atoms)
        self.ties = np.zeros((BATCHES, self.atoms.size), dtype=np.int64)
        self.first = [0] * BATCHES
        self.bins = [np.zeros(0, dtype=np.int64)] * BATCHES

    def add(self, batch: int, values: Floats) -> None:
        total, squares, least, most = _summarise_positive(values, self.centre)
        count, least_positive = values.size, least
        if not (positive := least > 0):
            count, total, squares, least, least_positive, most = _summarise(values, self.centre)
        if not math.isfinite(squares):
            raise ValueError(f"the simulated {self.name} is too large to add up: {most:.3g}")
        self.add_total(batch, count, total)
        self.squares[batch] += squares
        self.least[batch] = min(self.least[batch], least)
        self.most[batch] = max(self.most[batch], most)
        if self.histogram:
            if most > 0:
                self._cover(batch, bin_of(least_positive), bin_of(most))
            counts = self.bins[batch], self.ties[batch]
            _count(values, positive, self.first[batch], *counts, *self._guide)

    def add_total(self, batch: int, count: int, total: float) -> None:
        self.counts[batch] += count
        self.totals[batch] += total

    def _cover(self, batch: int, low: int, high: int) -> None:
        """Grow the batch's histogram to hold these bins."""
        old = self.bins[batch]
        first = self.first[batch] if old.size else low
        if low < first or high >= first + old.size:
            start = min(first, max(low - _SPARE, 0))
            grown = np.zeros(max(first + old.size, high + _SPARE) - start, dtype=np.int64)
            grown[first - start : first - start + old.size] = old
            self.first[batch], self.bins[batch] = start, grown


def pooled(per_batch: np.ndarray, groups: int) -> np.ndarray:
    """Sums over runs of neighbouring batches."""
    return per_batch.reshape(groups, BATCHES // groups, *per_batch.shape[1:]).sum(axis=1)
