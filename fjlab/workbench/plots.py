"""One style for every figure, and plots of estimates, distributions and tails."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from numpy.typing import ArrayLike

from fjlab import checks
from fjlab.distributions import as_distribution
from fjlab.results import Bounds, Estimate
from fjlab.simulation.run import Run
from fjlab.workbench.atomic import write_atomically

# Okabe and Ito's palette, which colour-blind readers can tell apart. Use them as "C0" to "C7".
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "grid.color": "#E6E6E6",
    "font.size": 10,
    "image.cmap": "cividis",
    "legend.fontsize": 9,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
}


def figure(
    *, rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, Any]:
    """`pyplot.subplots` in fjlab's style, which it leaves in force. `size` is in inches."""
    mpl.rcParams.update(_STYLE)
    size = size or ((6.4, 3.9 * rows) if columns == 1 else (min(4.6 * columns, 11), 3.6 * rows))
    return plt.subplots(rows, columns, figsize=size, **{"layout": "constrained", **options})


def save_figure(fig: Figure, name: str) -> None:
    """Write ../figures/NAME.png, beside the notebooks' folder; FJLAB_FIGURES names another."""
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"name must lie within the figures folder, as 'paper/plot' does: {name!r}")
    path = Path(os.environ.get("FJLAB_FIGURES", "../figures")) / f"{name}.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    picture = io.BytesIO()
    fig.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    write_atomically(path, picture.getvalue())


def plot_estimates(
    x: ArrayLike,
    estimates: Estimate | Bounds | Sequence[Any] | Any,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Estimates as points with error bars, or Bounds as a band.

    Takes one result over an array, a list of results, or a sweep's variable as (dataset, name).
    `style` goes to matplotlib.
    """
    ax = ax or figure()[1]
    if isinstance(estimates, tuple) and isinstance(estimates[-1], str):
        dataset, name = estimates
        value = dataset[name].values if name in dataset else None
        lower, upper = dataset[f"{name}_lower"].values, dataset[f"{name}_upper"].values
    else:
        results = [estimates] if isinstance(estimates, Estimate | Bounds) else list(estimates)
        lower, upper = np.ravel([r.lower for r in results]), np.ravel([r.upper for r in results])
        value = None if isinstance(results[0], Bounds) else np.ravel([r.value for r in results])
    if value is None:
        (line,) = ax.plot(x, lower, **style)
        ax.plot(x, upper, color=line.get_color(), linestyle=line.get_linestyle(), linewidth=0.8)
        ax.fill_between(np.asarray(x), lower, upper, color=line.get_color(), alpha=0.2, linewidth=0)
    else:
        bars = np.maximum([value - lower, upper - value], 0)
        marks: dict[str, Any] = {"marker": "o", "linestyle": "none", "capsize": 2, "elinewidth": 1}
        ax.errorbar(x, value, bars, **(marks | mpl.cbook.normalize_kwargs(style, mpl.lines.Line2D)))
    return ax


def plot_distribution(source: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The distribution function of a Run, with its confidence band, or of any distribution."""
    ax = _plot_probability(source, "cdf", 0.002, ax, style)
    ax.set(ylim=(0, 1.02), ylabel="probability of at most t")
    return ax


def plot_tail(source: Any, *, ax: Axes | None = None, down_to: float = 1e-4, **style: Any) -> Axes:
    """The chance of exceeding t, on a log scale, for a Run or any distribution."""
    checks.probability("down_to", checks.positive("down_to", down_to))
    ax = _plot_probability(source, "sf", down_to, ax, style)
    ax.set(yscale="log", ylim=(down_to, 1.3), ylabel="probability of more than t")
    return ax


def _plot_probability(
    source: Any, side: str, tail: float, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    ax = ax or figure()[1]
    if isinstance(source, Run):
        end = source._quantile(1 - max(tail, 1e-15))[0].value
        quantity = source.name.replace("_", " ")
    else:
        source = as_distribution("source", source)
        end, quantity = source.isf(tail), "time"
    t = np.linspace(0, 1.02 * end, 400)
    chance = getattr(source, side)(t)
    (line,) = ax.plot(t, np.asarray(chance), **style)
    if isinstance(chance, Estimate):
        ax.fill_between(
            t, chance.lower, chance.upper, color=line.get_color(), alpha=0.2, linewidth=0
        )
    ax.set_xlabel(ax.get_xlabel() or f"{quantity}, t")
    if "label" in style:
        ax.legend()
    return ax
