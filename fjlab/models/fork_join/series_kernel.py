"""One order of the power series in the load, over all sorted vectors of queue lengths.

A state n_0 <= ... <= n_(K-1) has the index sum_i C(n_i + i, i + 1), which rises with every
entry and does not depend on the order. The balance equation of order m,

    busy(n) b_m(n) = b_(m-1)(n - 1) - b_(m-1)(n) + sum_i rate_i b_m(n + e_i),

needs new values only at higher indices and old ones only at its own and a lower index, so one
pass from the top down can turn b_(m-1) into b_m in place.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray


@njit(cache=True, nogil=True, error_model="numpy")
def next_order(
    old: NDArray[np.float64],
    new: NDArray[np.float64],
    mask: int,
    order: int,
    spare: int,
    counts: NDArray[np.int64],
) -> NDArray[np.float64]:
    """Write b_order to `new[index & mask]`; return its term of each sorted queue's mean length.

    `new` may be `old`, or a ring longer than counts[order - 1, -2] if b_order is not needed again.
    `counts[v, i]` is C(v + i, i), and `spare` more servers work on the longest queue.
    """
    size = counts.shape[1] - 1
    known = counts[order - 1, size]
    # The state is held as runs of equal lengths, longest first: run r has the length
    # length[r] and fills the positions edge[r + 1] up to edge[r] - 1.
    length = np.zeros(size + 1, np.int64)
    edge = np.zeros(size + 2, np.int64)
    stride = np.zeros(size, np.int64)  # index distance to the state with one task more in run r
    rate = np.zeros(size)  # how fast that state falls back to this one
    length[0], edge[0], last = order, size, 0
    # The means are summed by parts, as rises from one position to the next, because a step
    # changes only three rises. Short blocks keep the rounding of those long sums small.
    rises, block = np.zeros(size + 1), np.zeros(size + 1)
    total = block_total = 0.0

    for index in range(counts[order, size] - 1, 0, -1):
        flow = -old[index] if index < known else 0.0
        for r in range(last + 1):
            flow += rate[r] * new[np.uint64((index + stride[r]) & mask)]
        busy = size + spare
        if length[last] == 0:
            busy -= edge[last]
            last -= 1
        else:
            before_arrival = index - counts[length[last], edge[last] - 1]
            for r in range(last):
                before_arrival -= counts[length[r], edge[r] - 1]
                before_arrival += counts[length[r], edge[r + 1] - 1]
            flow += old[before_arrival]
        term = flow * (1 / busy)
        new[np.uint64(index & mask)] = term
        block_total += term

        # The state before: shorten the first busy queue and raise the idle ones to match it.
        position, shorter = edge[last + 1], length[last] - 1
        block[0] -= shorter * block_total
        block[position] += (shorter + 1) * block_total
        block[position + 1] -= block_total
        if edge[last] > position + 1:
            last += 1
            edge[last] += 1
        length[last], edge[last + 1] = shorter, 0
        stride[last] = counts[shorter, position]
        rate[last] = 1.0
        if last == 0:
            rate[last] += spare
        elif length[last - 1] == shorter + 1:
            rate[last] += edge[last - 1] - edge[last] + (spare if last == 1 else 0)

        if index & 255 == 1:
            for r in range(last + 1):
                block[edge[r + 1]] += length[r] * block_total
                block[edge[r]] -= length[r] * block_total
            for i in range(size):
                rises[i] += block[i]
                block[i] = 0.0
            total += block_total
            block_total = 0.0

    new[0] = -total
    return np.cumsum(rises[:size])
