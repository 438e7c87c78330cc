"""Other ways to the mean response of K M/M/1 servers, for the simulation benchmark."""

import contextlib
import io
import random

import numpy as np
from numba import njit


@njit(nogil=True)
def plain_loop(rng: np.random.Generator, servers: int, load: float, jobs: int) -> float:
    """The baseline: one thread, and nothing kept but the mean."""
    backlog, total = np.zeros(servers), 0.0
    for _ in range(jobs):
        gap, last = rng.standard_exponential() / load, 0.0
        for server in range(servers):
            backlog[server] = max(backlog[server] - gap, 0.0) + rng.standard_exponential()
            last = max(last, backlog[server])
        total += last
    return total / jobs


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
