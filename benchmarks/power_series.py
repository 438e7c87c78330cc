"""The power series for the mean response, and the search for the highest load under a target."""

import resource
import sys
from functools import partial

import numpy as np
from harness import report, seconds

import fjlab as fj

LOAD = 0.9
TARGETS = {6: 1e-6, 10: 1e-4, 16: 1e-4, 32: 5e-3}


def markovian(servers: int) -> fj.ForkJoin:
    arrival, service = fj.Exponential(rate=LOAD), fj.Exponential(rate=1)
    return fj.ForkJoin(servers=servers, arrival=arrival, service=service)


def series() -> None:
    markovian(3).mean_response()  # compiles the kernel
    markovian(3).simulate(jobs=10**6, seed=1)
    for servers, target in TARGETS.items():
        queue = markovian(servers)
        first = seconds(queue.mean_response, repeats=1, warm_up=False)
        mean = queue.mean_response()
        error = mean.width / 2 / mean.value
        report(
            f"Power series, K = {servers}, load {LOAD}",
            f"error estimate {error:.1e} in {first:.2f} s",
            f"{target:.0e} in 10 s",
            error < target and first < 10,
        )
        further = seconds(queue.at_load(0.77).mean_response, repeats=1, warm_up=False)
        report(f"A further load, K = {servers}", f"{further * 1e3:.2f} ms", "10 ms", further < 0.01)
        # A confidence interval narrows as the root of the time spent.
        simulate = partial(queue.mean_response, method="simulation", jobs=2e7 // servers)
        spent = seconds(simulate, repeats=1, warm_up=False)
        equal = spent * (simulate().width / mean.width) ** 2
        report(f"Simulation to the same width, K = {servers}", f"{equal / first:.2g} times as long")
        if servers == max(TARGETS):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            report("Peak memory", f"{peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB")


def highest_load() -> None:
    service = fj.Empirical(np.random.default_rng(1).lognormal(2, 0.6, 20_000))
    for cancel in (False, True):
        queue = fj.ForkJoin(
            servers=32,
            arrival=fj.Exponential(mean=2 * service.mean()),
            service=service,
            wait_for=30,
            cancel=cancel,
        )
        baseline = seconds(partial(queue.simulate, seed=1), repeats=1)
        search = partial(queue.highest_load, target=100, quantile=0.99)
        spent = seconds(search, repeats=1, warm_up=False)
        report(
            f"highest_load, 99th percentile, 30 of 32 generated servers, cancel={cancel}",
            f"{spent:.1f} s, {spent / baseline:.1f} times one default run, "
            f"to within {search().width / 2:.3f}",
            "5 s",
            spent < 5,
        )


if __name__ == "__main__":
    series()
    highest_load()
