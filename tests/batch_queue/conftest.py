import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import fjlab as fj


@pytest.fixture(scope="session")
def mixed():
    """Small and large batches, with no rate equal to 1."""
    sizes = {1: 0.2, 3: 0.3, 8: 0.5}
    return fj.BatchQueue(servers=3, arrival_rate=0.5, service_rate=2, batch_size=sizes)


@pytest.fixture(scope="session")
def at_load():
    def build(load, servers, batch_size):
        mean = batch_size.mean() if hasattr(batch_size, "mean") else batch_size
        rate = load * servers / mean
        return fj.BatchQueue(
            servers=servers, arrival_rate=rate, service_rate=1, batch_size=batch_size
        )

    return build


@pytest.fixture(scope="session")
def chain_cdf():
    """P(T(a, b) <= t) at mu = 1, from the generator of (tasks ahead, own tasks left).

    `pi` may stop at any length that cannot drain by time t.
    """

    def cdf(pi, c, a, b, t):
        states = [(ahead, b) for ahead in range(len(pi))]
        states += [(ahead, left) for left in range(b - a + 1, b) for ahead in range(c)]
        index = {state: n for n, state in enumerate(states)}
        moves = []
        for (ahead, left), n in index.items():
            others = min(ahead, c)
            own = min(left, c - others)
            moves.append((-others - own, n, n))
            if others:
                moves.append((others, index[ahead - 1, left], n))
            if own:
                moves.append((own, index.get((ahead, left - 1), len(states)), n))
        start = np.zeros(len(states) + 1)
        start[: len(pi)] = pi
        rates, *places = np.transpose(moves)
        generator = sparse.csr_array((rates, places), shape=(start.size,) * 2, dtype=float)
        return expm_multiply(generator * t, start)[-1]

    return cdf
