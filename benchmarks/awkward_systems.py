"""Do runs of systems with rare, long tasks hold the truth, or else warn? And do plain ones not?

This is the second half of `interval_coverage.py`. An argument sets the number of seeds.
"""

import math
import sys
import warnings

import numpy as np
from harness import report
from scipy import optimize, stats

import fjlab as fj
from fjlab.distributions import OrderStatistic
from fjlab.models.fork_join.queue_tail import queue_tail

P99 = ("quantile", np.array(0.99))


def at_load(load: float, servers: int, service: object, **rules: object) -> fj.ForkJoin:
    return fj.ForkJoin(servers=servers, arrival_rate=1e-9, service=service, **rules).at_load(load)


def with_outlier(samples: int, outlier: float) -> fj.Empirical:
    return fj.Empirical(np.append(np.random.default_rng(0).exponential(size=samples - 1), outlier))


def battery() -> dict[str, fj.ForkJoin]:
    stalls = fj.HyperExponential(probabilities=[1 - 1e-5, 1e-5], rates=[1, 1e-3])
    constant = fj.Empirical([8] * 99_999 + [30_000])
    one_long = fj.Empirical(with_outlier(2001, 90).atoms()[0], weights=[1200] * 2000 + [1])
    first = {"wait_for": 1, "cancel": True}
    return {
        **{f"lognormal({s})": at_load(0.5, 1, stats.lognorm(s)) for s in (1, 1.25, 1.5, 2, 2.5)},
        "Weibull(0.3)": at_load(0.5, 1, stats.weibull_min(0.3)),
        "Pareto(4.5)": at_load(0.5, 1, fj.Pareto(shape=4.5, mean=1)),
        "1 task in 10⁵ stalls for about 1,000": at_load(0.5, 1, stalls),
        "10⁶ samples, one of 10,000": at_load(0.5, 1, with_outlier(10**6, 1e4)),
        "10⁵ samples, one of 300": at_load(0.7, 1, with_outlier(10**5, 300)),
        "5,000 samples, one of 200": at_load(0.3, 1, with_outlier(5000, 200)),
        "4 servers, split-merge, lognormal(1.25)": at_load(
            0.2, 4, stats.lognorm(1.25), split_merge=True
        ),
        "first of 2, cancelling, lognormal(2)": at_load(2, 2, stats.lognorm(2), **first),
        "2 servers, 99,999 of 8 and one of 30,000": at_load(0.415, 2, constant),
        "4 servers, lognormal(1)": at_load(0.5, 4, stats.lognorm(1)),
        "4 servers, stalls": at_load(0.5, 4, stalls),
        "8 servers at load 0.8, 1 task in 2.4 million of 90": at_load(0.8, 8, one_long),
        "first 2 of 3, 10⁵ samples, one of 1,000": at_load(
            0.5, 3, with_outlier(10**5, 1000), wait_for=2
        ),
    }


def truths(queue: fj.ForkJoin) -> tuple[float, float]:
    """The mean and the 99th percentile: of a single queue by analysis, and else from a long run."""
    if queue.servers > 1 and not queue.split_merge and not queue.cancel:
        run = queue.simulate(jobs=2e8, seed=10**6)
        return run.mean.value, run.quantile(0.99).value
    held = OrderStatistic(queue.services, queue.wait_for) if queue.servers > 1 else queue.service

    def excess(log_time: float) -> float:
        return np.mean(queue_tail(queue.arrival_rate, held, math.exp(log_time), cells=2**15)) - 0.01

    return queue.mean_response().value, math.exp(optimize.brentq(excess, 0, 14, xtol=1e-5))


def answers(queue: fj.ForkJoin, jobs: int | None, seeds: int) -> list[list[fj.Estimate]]:
    """The means and the 99th percentiles. Only doubts of the run count, not those of samples."""
    runs = [queue.simulate(jobs=jobs, seed=seed) for seed in range(seeds)]
    return [[run._answer(*asked)[0] for run in runs] for asked in (("mean", None), P99)]


def main(seeds: int = 100) -> None:
    warnings.simplefilter("ignore", fj.AccuracyWarning)
    for name, queue in battery().items():
        known, cells, worst = truths(queue), [], 1.0
        for jobs in (10**5, 10**6):
            for found, truth in zip(answers(queue, jobs, seeds), known, strict=True):
                held = np.array([each.contains(truth) for each in found])
                warned = np.array([bool(each.note) for each in found])
                worst = min(worst, np.mean(held | warned))
                cells.append(
                    f"{np.mean(held | warned):.0%} ({held.mean():.0%}, {warned.mean():.0%})"
                )
        report(name, " | ".join(cells), "92%", worst >= 0.92)
    plain = {
        "exponential": fj.Exponential(rate=1),
        "gamma(0.5)": stats.gamma(0.5),
        "lognormal(0.8)": stats.lognorm(0.8),
    }
    for name, service in plain.items():
        cases = [at_load(load, k, service) for load in (0.2, 0.5, 0.8) for k in (1, 4, 16)]
        found = [answers(queue, None, seeds // 10) for queue in cases]
        warned = np.mean(
            [[bool(m.note or q.note) for m, q in zip(*each, strict=True)] for each in found], axis=1
        )
        measured = f"{warned.mean():.1%} of default runs warned, and {warned.max():.0%} at worst"
        report(name, measured, "under 5%", warned.mean() < 0.05)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
