"""Ordered service: the transform against the printed recursion, and the joint distribution."""

import tracemalloc

import numpy as np
from harness import report, seconds

import fjlab as fj
from fjlab.workbench.papers.zazanis import formulas

GRID = np.stack(np.meshgrid(np.linspace(0, 8, 30), np.linspace(0, 4, 30)), axis=-1)


def equal_steps(stations: int) -> fj.OrderedForkJoin:
    increments = [fj.Exponential(mean=1 / stations)] * stations
    return fj.OrderedForkJoin(arrival_rate=0.7, increments=increments)


def transform() -> None:
    ten, s = equal_steps(10), np.linspace(0.1, 1, 10)
    ours = seconds(lambda: ten.transform(s), repeats=20)
    printed = seconds(lambda: formulas.equation_5(ten, s.tolist()), repeats=1, warm_up=False)
    assert np.isclose(ten.transform(s), formulas.equation_5(ten, s.tolist()), rtol=1e-10)
    measured = f"{ours * 1e3:.1f} ms, {printed / ours:.0f} times as fast as (13) called recursively"
    report("Ordered transform, 10 stations", measured, "under 10 ms", ours < 0.01)
    for stations in (100, 1000):
        model, point = equal_steps(stations), np.full(stations, 1 / stations)
        time = seconds(lambda model=model, point=point: model.transform(point))
        measured = f"{time * 1e3:.0f} ms, {time / ours:.0f} times the time for 10"
        report(f"Ordered transform, {stations:,} stations", measured)
    points = np.random.default_rng(0).random((10_000, 10)) * (1 + 1j)
    each = seconds(lambda: ten.transform(points)) / len(points)
    measured = f"{each * 1e6:.0f} µs a point, {ours / each:.0f} times as fast as one at a time"
    report("Ordered transform, 10 stations, 10,000 complex points", measured)


def joint_distribution() -> None:
    exponential = [fj.Exponential(mean=0.4), fj.Exponential(mean=0.6)]
    cases = {
        "exponential": exponential,
        "constant": [0.4, 0.6],
        "Pareto": [fj.Pareto(shape=2.5, mean=0.4), fj.Pareto(shape=3, mean=0.6)],
    }
    for name, increments in cases.items():
        model = fj.OrderedForkJoin(arrival_rate=0.7, increments=increments)
        error = model.cdf(GRID).width.max() / 2
        time = seconds(lambda model=model: model.cdf(GRID), repeats=2, warm_up=False)
        measured = f"{time:.2f} s, error at most {error:.0e}"
        report(f"Joint cdf, 30 by 30, {name} increments", measured, "under 5 s", time < 5)

    model = fj.OrderedForkJoin(arrival_rate=0.7, increments=exponential)
    together = seconds(lambda: model.cdf(GRID))
    apart = seconds(lambda: [model.cdf(x) for x in GRID.reshape(-1, 2)], repeats=1, warm_up=False)
    tracemalloc.start()
    model.cdf(GRID)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    measured = f"{apart / together:.0f} times as fast as point by point, in {peak / 1e6:.0f} MB"
    report("Joint cdf, 30 by 30, in one call", measured)


if __name__ == "__main__":
    transform()
    joint_distribution()
