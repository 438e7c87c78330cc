"""The simulator on six M/M/1 servers at load 0.8, against a plain compiled loop."""

import subprocess
import sys
from functools import partial

import numpy as np
from baselines import plain_loop, with_most_queue, with_simpy
from harness import paired_seconds, report, seconds

import fjlab as fj

SERVERS, LOAD, JOBS = 6, 0.8, 5 * 10**7


def queue(servers: int = SERVERS) -> fj.ForkJoin:
    arrival, service = fj.Exponential(rate=LOAD), fj.Exponential(rate=1)
    return fj.ForkJoin(servers=servers, arrival=arrival, service=service)


def ours(jobs: int, servers: int = SERVERS, **options: object) -> fj.Estimate:
    run = queue(servers).simulate(jobs=jobs, seed=1, progress=False, **options)
    run.quantile(0.99)
    return run.mean


def fast_generator(seed: int) -> np.random.Generator:
    """The baseline gets NumPy's fastest bit generator, not its default."""
    return np.random.Generator(np.random.SFC64(seed))


def speed() -> None:
    times = paired_seconds(
        lambda: plain_loop(fast_generator(1), SERVERS, LOAD, JOBS),
        lambda: ours(JOBS),
        lambda: ours(JOBS, threads=1),
    )
    baseline, rate, single = JOBS / np.array(times)
    report("Baseline: plain numba loop, one thread, mean only", f"{baseline / 1e6:.1f} M jobs/s")
    measured = f"{rate / 1e6:.1f} M jobs/s, {rate / baseline:.2f} x baseline"
    report("fjlab by default, with percentiles", measured, "1.3 x", rate >= 1.3 * baseline)
    report("fjlab on one thread", f"{single / 1e6:.1f} M jobs/s, {single / baseline:.2f} x")

    # Errors are measured against the true mean over many seeds, not taken from the runs' word.
    truth, jobs, seeds = queue().mean_response().value, 2 * 10**6, range(300)
    plain = [plain_loop(fast_generator(seed), SERVERS, LOAD, jobs) for seed in seeds]
    sharp = [queue().simulate(jobs=jobs, seed=seed).mean.value for seed in seeds]
    plain_error, sharp_error = (np.mean((np.array(m) - truth) ** 2) for m in (plain, sharp))
    cut = plain_error / sharp_error
    report("Squared error of the mean, 300 seeds of 2 M jobs", f"{cut:.1f} x smaller")
    gain = cut * rate / baseline
    report("Time to a given error in the mean", f"{gain:.0f} x shorter", "10 x", gain >= 10)
    for name, other in (("SimPy", with_simpy), ("most-queue", with_most_queue)):
        slow = 30_000 / seconds(lambda other=other: other(SERVERS, LOAD, 30_000), repeats=1)
        measured = f"{slow / 1e6:.3f} M jobs/s; {baseline / slow:,.0f} x the baseline's time"
        report(f"{name}, to any error", measured)


def scaling() -> None:
    sizes = [(JOBS, SERVERS), (5 * 10**8, 6), (2 * 10**7, 60), (10**6, 1000), (2 * 10**5, 10_000)]
    times = paired_seconds(*(partial(ours, *size) for size in sizes), rounds=3)
    unit, *others = times / np.prod(sizes, axis=1)
    for (jobs, servers), each in zip(sizes[1:], others, strict=True):
        measured = f"{each * 1e9:.1f} ns, {each / unit:.2f} x that of 50 M jobs on 6"
        report(f"Time per task, {jobs:,} jobs on {servers:,} servers", measured)


def memory() -> None:
    def peak(jobs: int) -> float:
        script = (
            f"import simulation; simulation.ours({jobs});"
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        kilobytes = subprocess.check_output([sys.executable, "-c", script], cwd=sys.path[0])
        return int(kilobytes) / 1024

    small, large = peak(10**6), peak(10**9)
    measured = f"{large:.0f} MB, {large / small:.2f} x that at a million"
    report("Peak memory at a billion jobs (Linux)", measured, "500 MB", large < 500)


if __name__ == "__main__":
    speed()
    scaling()
    memory()
