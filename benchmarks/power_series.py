"""The power series for the mean response, and the search for the highest load under a target."""

import resource
import sys
from dataclasses import replace
from functools import partial

import numpy as np
from harness import report, seconds

import fjlab as fj
from fjlab.models.fork_join.power_series import length_terms, term_count
from fjlab.numerics.pade import SeriesSum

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


def every_rank() -> None:
    """Each k of K against a longer series, which needs about 1.4 GB."""
    for servers, extra in {6: 4, 16: 2, 32: 1}.items():
        terms = term_count(servers) + extra
        longer = np.diff(length_terms(servers, terms=terms), axis=0, prepend=0)
        errors, estimates = [], []
        for wait_for, column in enumerate(longer.T, 1):
            mean = replace(markovian(servers), wait_for=wait_for).mean_response()
            errors.append(abs(SeriesSum(column)(LOAD)[0] / (1 - LOAD) / mean.value - 1))
            estimates.append(mean.width / 2 / mean.value)
        report(
            f"The worst k of K = {servers}",
            f"{max(errors):.1e} from {terms} terms; error estimate {max(estimates):.1e}",
            f"{TARGETS[servers]:.0e}",
            max(errors) < TARGETS[servers],
        )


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
    every_rank()
    highest_load()
