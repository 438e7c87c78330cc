"""The batch queue: a distribution function against a sparse matrix exponential, and at scale."""

import tracemalloc
from functools import partial

import numpy as np
from harness import report, seconds
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import fjlab as fj

TIMES = np.linspace(0, 25, 200)


def build(servers: int, size: object, arrival_rate: float = 0.5) -> fj.BatchQueue:
    return fj.BatchQueue(
        servers=servers, arrival_rate=arrival_rate, service_rate=1, batch_size=size
    )


def ours(servers: int, size: int) -> np.ndarray:
    """From nothing, so that no table is left over from an earlier call."""
    return build(servers, size).sojourn().cdf(TIMES)


def phase_type(c: int, b: int, pi: np.ndarray) -> np.ndarray:
    """The baseline: scipy's matrix exponential on the states (tasks ahead, own tasks left)."""
    ahead = np.append(np.tile(np.arange(c), b + 1), np.arange(c, pi.size))
    left = np.append(np.repeat(np.arange(b + 1), c), np.full(pi.size - c, b))
    others, state = np.minimum(ahead, c), np.arange(ahead.size)
    own = np.minimum(left, c - others)
    targets = np.maximum(np.concatenate([state - 1, state - c, state]), 0)
    rates = np.concatenate([others, own, -others - own]).astype(float)
    generator = sparse.csr_array((rates, (targets, np.tile(state, 3))))
    start = np.append(np.zeros(b * c), pi)
    return expm_multiply(generator, start, 0, TIMES[-1], TIMES.size)[:, :c].sum(axis=1)


def distribution_function() -> None:
    # More tasks than this cannot drain in the time asked about.
    pi = build(64, 100).number_in_system().pmf(np.arange(2000))
    assert np.allclose(ours(64, 100), phase_type(64, 100, pi), rtol=1e-8, atol=1e-12)
    base = seconds(partial(ours, 64, 100), repeats=10)
    baseline = seconds(partial(phase_type, 64, 100, pi), warm_up=False)
    measured = f"{base * 1e3:.1f} ms, {baseline / base:.0f} times as fast as scipy's expm_multiply"
    report("Batch cdf, 200 points, c = 64, b = 100", measured, "under 1 s", base < 1)
    for factor in (10, 20):
        work = partial(ours, 64 * factor, 100 * factor)
        time = seconds(work, warm_up=False)
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        measured = f"{time:.2f} s, {time / base:.0f} times the time for c = 64; {peak / 1e6:.0f} MB"
        report(f"The same at c = {64 * factor:,}, b = {100 * factor:,}", measured)

    for name, size in (("b = 200", 200), ("geometric sizes of mean 200", stats.geom(1 / 200))):
        time = seconds(lambda size=size: build(128, size, 0.6336).sojourn().isf(1e-12))
        measured = f"{time:.2f} s, {time / base:.0f} times the time for the first cdf"
        report(f"Batch time exceeded once in 1e12, c = 128, load 0.99, {name}", measured)


def simulation() -> None:
    tasks = 10**7
    draws = seconds(lambda: np.random.default_rng(1).exponential(size=tasks))
    for servers, size in ((4, 4), (64, 100), (640, 1000)):
        run = partial(build(servers, size).simulate, jobs=tasks // size, seed=1, progress=False)
        time = seconds(partial(run, threads=1))
        speed = f"{tasks / time / 1e6:.1f} million tasks a second"
        measured = f"{speed}, {time / draws:.0f} times the time to draw their service times"
        report(f"Batch simulation, one thread, c = {servers}, b = {size:,}", measured)


if __name__ == "__main__":
    distribution_function()
    simulation()
