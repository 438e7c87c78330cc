"""Linear forking: the mean join time at a million tasks, against stepping the recursion."""

import time
import tracemalloc

import numpy as np
from harness import report, seconds
from scipy import signal, stats

import fjlab as fj

MILLION = 10**6
PARETO = fj.Pareto(shape=2.1, mean=1)
TASKS = {
    "exponential": fj.Exponential(mean=1),
    "Pareto 2.1": PARETO,
    "scipy lognormal": stats.lognorm(1.5),
    "100,000 measured": fj.Empirical(np.random.default_rng(1).lognormal(size=100_000)),
}


def step_on_a_grid(model: fj.LinearFork, tasks: int) -> float:
    """The baseline: (3.1) one task at a time, on a uniform grid, for exponential forks."""
    x, h = np.linspace(0, 30, 7501, retstep=True)
    a, above = model.fork.mean(), model.task.sf(x)[::-1]
    decay = np.exp(-h / a)
    near = 1 - a / h * (1 - decay)
    tail = np.zeros_like(x)
    for _ in range(tasks):
        tail = above + (1 - above) * signal.lfilter([near, 1 - decay - near], [1, -decay], tail)
    return float(np.trapezoid(tail, dx=h))


def against_stepping() -> None:
    model = fj.LinearFork(fork=fj.Exponential(mean=1e-5), task=fj.Exponential(mean=1))
    ours = seconds(lambda: model.mean_join_time(tasks=MILLION))
    start = time.perf_counter()
    stepped = step_on_a_grid(model, MILLION // 20)
    baseline = 20 * (time.perf_counter() - start)
    error = abs(stepped / model.mean_delay(tasks=MILLION // 20).value - 1)
    measured = (
        f"{ours * 1e3:.0f} ms, {baseline / ours:,.0f} times as fast as stepping on a grid "
        f"(timed over a twentieth of the steps, where its error is {error:.0e})"
    )
    report("Join time of a million tasks, load 1e5", measured, "about 1 s", ours < 1)


def across_tasks() -> None:
    forks = {"exponential": fj.Exponential(mean=0.01), "Erlang": fj.Erlang(stages=4, mean=0.01)}
    for kind, fork in forks.items():
        for name, task in TASKS.items():
            model = fj.LinearFork(fork=fork, task=task)
            large = seconds(lambda model=model: model.mean_join_time(tasks=MILLION), repeats=2)
            small = seconds(lambda model=model: model.mean_join_time(tasks=1000), repeats=2)
            delay = model.mean_delay(tasks=MILLION)
            error = delay.width / 2 / delay.value
            report(
                f"Join time of a million {name} tasks, {kind} forks",
                f"{large * 1e3:.0f} ms, {large / small:.1f} times the time for 1,000; "
                f"error estimate {error:.0e}",
                "1e-5 in about 1 s",
                large < 1.5 and error < 1e-5,
            )


def against_simulation() -> None:
    model = fj.LinearFork(fork=fj.Exponential(mean=0.1), task=fj.Exponential(mean=1))
    ours = seconds(lambda: model.mean_join_time(tasks=64))
    simulated = seconds(lambda: model.simulate(tasks=64, precision=1e-3, seed=1, progress=False))
    measured = f"{ours * 1e3:.0f} ms, {simulated / ours:.0f} times as fast as simulating it to 1e-3"
    report("Join time of 64 tasks", measured)
    search = seconds(lambda: model.best_split(work=1e6))
    report("Best split of work worth 1e7 forks", f"the time of {search / ours:.0f} such join times")


def memory() -> None:
    for kind, fork in {
        "exponential": fj.Exponential(mean=0.01),
        "uniform": stats.uniform(0, 0.02),
    }.items():
        peaks = []
        for tasks in (1000, MILLION):
            tracemalloc.start()
            fj.LinearFork(fork=fork, task=PARETO).mean_join_time(tasks=tasks)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        measured = f"{peaks[1] / 1e6:.1f} MB, {peaks[1] / peaks[0]:.1f} times that for 1,000"
        report(f"Memory for a million Pareto tasks, {kind} forks", measured)


if __name__ == "__main__":
    against_stepping()
    across_tasks()
    against_simulation()
    memory()
