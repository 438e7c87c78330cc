"""Other ways to simulate K servers with Poisson arrivals, for the simulation benchmark."""

import contextlib
import io
import random
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

RELEASE = "a1fa072"  # the commit of version 0.1.0


def _plain(draw: Callable[[np.random.Generator, np.ndarray], float]) -> Callable[..., float]:
    """The baseline: one thread, NumPy's fastest bit generator, and nothing kept but the mean."""
    draw = njit(inline="always")(draw)

    @njit(nogil=True)
    def loop(rng, servers, rate, jobs, samples):
        backlog, total = np.zeros(servers), 0.0
        for _ in range(jobs):
            gap, last = rng.standard_exponential() / rate, 0.0
            for server in range(servers):
                backlog[server] = max(backlog[server] - gap, 0.0) + draw(rng, samples)
                last = max(last, backlog[server])
            total += last
        return total / jobs

    def mean(servers: int, rate: float, jobs: int, samples: ArrayLike = (), seed: int = 1) -> float:
        rng = np.random.Generator(np.random.SFC64(seed))
        return loop(rng, servers, rate, jobs, np.asarray(samples, dtype=float))

    return mean


plain_exponential = _plain(lambda rng, _: rng.standard_exponential())
plain_lognormal = _plain(lambda rng, _: rng.lognormal(0.0, 1.0))
plain_samples = _plain(lambda rng, samples: samples[np.uint32(rng.random() * samples.size)])


def unpack_release(folder: str | Path, *paths: str) -> None:
    """Those paths as version 0.1.0 had them, taken from the git history."""
    archive = ["git", "-C", Path(__file__).parents[1], "archive", "--format=zip", RELEASE, *paths]
    zipfile.ZipFile(io.BytesIO(subprocess.check_output(archive))).extractall(folder)


@contextlib.contextmanager
def in_release(setup: str, work: str) -> Iterator[Callable[[], object]]:
    """A call that runs the statement `work` with version 0.1.0."""
    script = f"import sys, fjlab as fj\n{setup}\nfor _ in sys.stdin: {work}; print(flush=True)"
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(folder, "fjlab")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(
            [sys.executable, "-c", script], cwd=folder, bufsize=0, **pipes
        ) as old:

            def call() -> None:
                old.stdin.write(b"\n")
                if not old.stdout.readline():
                    raise RuntimeError("version 0.1.0 failed to run")

            yield call


def with_simpy(servers: int, load: float, jobs: int) -> float:
    import simpy

    env, rng, responses = simpy.Environment(), random.Random(1), []
    stations = [simpy.Resource(env) for _ in range(servers)]

    def task(station: simpy.Resource) -> object:
        with station.request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(1))

    def job() -> object:
        arrived = env.now
        yield env.all_of([env.process(task(station)) for station in stations])
        responses.append(env.now - arrived)

    def arrivals() -> object:
        for _ in range(jobs):
            yield env.timeout(rng.expovariate(load))
            env.process(job())

    env.process(arrivals())
    env.run()
    return float(np.mean(responses))


def with_most_queue(servers: int, load: float, jobs: int) -> float:
    from most_queue.sim.fork_join import ForkJoinSim

    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        simulation = ForkJoinSim(servers, servers, verbose=False)
        simulation.set_sources(load, "M")
        simulation.set_servers(1.0, "M")
        return float(simulation.run(jobs).v[0])
