"""A workbench for fork-join queues. The names exported here are public; the rest is private."""

from importlib import import_module as _import_module

__version__ = "0.1.0"

# Each name loads on first use, so that `import fjlab` costs nothing.
_HOMES = {
    "checks": ["AccuracyWarning", "UnstableError"],
    "results": ["Bounds", "Estimate"],
    "distributions": [
        "Deterministic",
        "Distribution",
        "Empirical",
        "Erlang",
        "Exponential",
        "HyperExponential",
        "Pareto",
        "PhaseType",
        "SeriesParallel",
    ],
    "simulation.run": ["Run"],
    "models.batch_queue": ["BatchQueue"],
    "models.fork_join": ["ForkJoin"],
    "models.linear_fork": ["LinearFork"],
    "models.ordered_fork_join": ["OrderedForkJoin"],
    "models.two_server": ["TwoServer"],
    "workbench.ledger": ["Ledger"],
    "workbench.plots": [
        "figure",
        "plot_distribution",
        "plot_estimates",
        "plot_tail",
        "save_figure",
    ],
    "workbench.samples": ["read_samples"],
    "workbench.sweeps": ["record", "sweep", "sweep_notebook"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f"fjlab.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'fjlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
