"""How often the simulator's 95% intervals hold a known truth, over 1,000 seeds."""

import warnings

import awkward_systems
from harness import report
from scipy import stats

import fjlab as fj

SEEDS = range(1000)
UNIT = fj.Exponential(rate=1)


def truths(queue: fj.ForkJoin, jobs: int) -> dict[str, float]:
    """By analysis where there is one, and else from a run 200 times as long."""
    if queue.service == UNIT:
        p99 = queue.quantile_bounds(0.99, tolerance=2e-3)
        return {"mean": queue.mean_response().value, "99th percentile": p99.lower + p99.width / 2}
    long = queue.simulate(jobs=200 * jobs, seed=10**6)
    return {"mean": long.mean.value, "99th percentile": long.quantile(0.99).value}


def cover(
    servers: int, load: float, jobs: int, service: object = UNIT, long_enough: bool = True
) -> None:
    queue = awkward_systems.at_load(load, servers, service)
    known = truths(queue, jobs)
    hits, warned = dict.fromkeys(known, 0), 0
    for seed in SEEDS:
        run = queue.simulate(jobs=jobs, seed=seed)
        found = {"mean": run.mean, "99th percentile": run.quantile(0.99)}
        warned += any(estimate.note for estimate in found.values())
        for name, truth in known.items():
            hits[name] += found[name].contains(truth)
    shares = {name: 100 * count / len(SEEDS) for name, count in hits.items()}
    measured = ", ".join(f"{name} {share:.1f}%" for name, share in shares.items())
    row = (
        f"K = {servers}, {queue.service!r}, load {load}, {jobs:,} jobs",
        f"{measured}; {warned} runs warned",
    )
    if long_enough:
        report(*row, "92 to 98%", all(92 <= share <= 98 for share in shares.values()))
    else:
        report(*row, "too short: should warn")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fj.AccuracyWarning)
    for servers in (1, 2, 6):
        cover(servers, 0.5, 10**5)
        cover(servers, 0.9, 10**6)
    for servers in (6, 32):
        cover(servers, 0.5, 10**6, stats.lognorm(1))
    cover(2, 0.9, 20_000, long_enough=False)
    awkward_systems.main()
