"""One style for every figure, and plots of estimates, distributions and tails."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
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
_UNDATED = {"png": {"Software": None}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def figure(
    *, rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, in the style of fjlab's notebooks.

    The style stays in force for later figures. Its colours, ``"C0"`` to ``"C7"``, are Okabe and
    Ito's, which colour-blind readers can tell apart.

    Parameters
    ----------
    rows, columns : int, default 1
        How many panels there are, down and across.
    size : (float, float), optional
        The width and height in inches. By default it suits the number of panels.
    **options
        Passed to `matplotlib.pyplot.subplots`, such as ``sharey=True``.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    ax : matplotlib.axes.Axes or array of them
        The panel, or an array if there are several.

    Examples
    --------
    >>> import fjlab as fj
    >>> fig, (left, right) = fj.figure(columns=2, sharey=True)
    >>> len(fig.axes)
    2
    """
    mpl.rcParams.update(_STYLE)
    size = size or ((6.4, 3.9 * rows) if columns == 1 else (min(4.6 * columns, 11), 3.6 * rows))
    return plt.subplots(rows, columns, figsize=size, **{"layout": "constrained", **options})


class _SavedPath(type(Path())):  # type: ignore[misc]
    """A path that, unlike Path itself, can be told to show nothing at the end of a cell."""


def save_figure(fig: Figure, name: str | os.PathLike[str]) -> Path:
    """Save a figure in the figures folder, as PNG, PDF or SVG.

    That folder is ``../figures``, beside the notebooks' own, unless the environment variable
    ``FJLAB_FIGURES`` names another. The file holds no date, so it changes only when the figure
    does, and a PDF has the TrueType fonts that publishers ask for.

    Parameters
    ----------
    fig : matplotlib.figure.Figure
        The figure to save.
    name : str or path
        A name within that folder, such as ``"paper/tail.pdf"``. If it ends in a format that
        matplotlib writes, that format is used. Otherwise ``.png`` is added.

    Returns
    -------
    pathlib.Path
        The file that was written. A notebook's cell that ends with this call shows only the
        figure; ``print`` the path to see it.

    Examples
    --------
    >>> import fjlab as fj
    >>> ax = fj.plot_tail(fj.Exponential(mean=1))
    >>> fj.save_figure(ax.figure, "examples/tail.pdf").name
    'tail.pdf'
    """
    if not isinstance(fig, Figure):
        raise TypeError(f"fig must be a matplotlib figure, such as ax.figure, not {fig!r:.80}")
    file = Path(name)
    if file.anchor or ".." in file.parts or not file.name:
        raise ValueError(f"name must lie within the figures folder, as 'paper/plot' does: {name!r}")
    if file.suffix[1:].lower() not in fig.canvas.get_supported_filetypes():
        file = file.with_name(f"{file.name}.png")
    kind, picture = file.suffix[1:].lower(), io.BytesIO()
    undated: dict[str, Any] = {"metadata": _UNDATED[kind]} if kind in _UNDATED else {}
    with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "fjlab"}):
        # In a vector file, the resolution is that of its rasterized parts, which will be printed.
        dpi = 300 if kind in ("pdf", "svg", "eps", "ps") else 130
        with _laid_out(fig, dpi) if kind == "png" else nullcontext():
            fig.savefig(picture, format=kind, dpi=dpi, **undated)
    path = _SavedPath(os.environ.get("FJLAB_FIGURES") or "../figures", file)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, picture.getvalue())
    path._ipython_display_ = lambda: None  # or stored outputs would hold this machine's paths
    if kind == "png" and os.environ.get("FJLAB_REPORT"):
        # Drawing is much of the report's time, so the figure's cell shows this picture unless the
        # figure changes. A change makes it stale, but only until it is next drawn.
        fig.stale = False
        fig.canvas.mpl_connect("draw_event", lambda _: vars(fig).pop("_ipython_display_", None))
        vars(fig)["_ipython_display_"] = partial(_show_as_saved, fig, picture.getvalue())
    return path


@contextmanager
def _laid_out(fig: Figure, dpi: float) -> Iterator[None]:
    """Given a layout engine, savefig draws the whole figure once more just to run it."""
    engine, own_dpi = fig.get_layout_engine(), fig.dpi
    plain = type(fig.canvas) is FigureCanvasAgg  # others have a window, or measure text otherwise
    if not (plain and fig.axes and isinstance(engine, ConstrainedLayoutEngine)):
        yield
        return
    try:
        fig.dpi = dpi
        engine.execute(fig)
        with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            fig.set_layout_engine(None)
            yield
    finally:
        fig.dpi = own_dpi
        fig.set_layout_engine(engine)


def _show_as_saved(fig: Figure, png: bytes) -> None:
    from IPython.display import display

    del vars(fig)["_ipython_display_"]
    if fig.stale:
        display(fig)
    else:
        size = {"image/png": {"width": round(fig.get_figwidth() * fig.dpi)}}
        data = {"image/png": base64.b64encode(png).decode(), "text/plain": repr(fig)}
        display(data, metadata=size, raw=True)


def plot_estimates(
    x: ArrayLike,
    estimates: Estimate | Bounds | Sequence[Any] | Any,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot estimates as points with error bars, or bounds as a band.

    Parameters
    ----------
    x : array_like
        Where each result stands on the horizontal axis.
    estimates : Estimate, Bounds, a list of either, or (xarray.Dataset, str)
        One result that holds an array, a list of results, or a sweep's dataset with the name of
        one of its variables.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    **style
        matplotlib's options for a line, such as `label` and `color`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import fjlab as fj
    >>> loads = [0.2, 0.5, 0.8]
    >>> means = [fj.TwoServer(fork_join_rate=load).mean_response() for load in loads]
    >>> ax = fj.plot_estimates(loads, means, label="two servers")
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
    """Plot the probability of a time of at most t, against t.

    Parameters
    ----------
    source : Run or distribution
        A simulation, which is drawn with its 95% confidence band, or a distribution: one of
        fjlab's or of scipy's.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    **style
        matplotlib's options for a line, such as `label` and `color`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import fjlab as fj
    >>> ax = fj.plot_distribution(fj.Exponential(mean=1), label="light tail")
    >>> ax = fj.plot_distribution(fj.Pareto(shape=3, mean=1), ax=ax, label="heavy tail")
    """
    ax = _plot_probability(source, "cdf", 0.002, ax, style)
    ax.set(ylim=(0, 1.02), ylabel="probability of at most t")
    return ax


def plot_tail(source: Any, *, ax: Axes | None = None, down_to: float = 1e-4, **style: Any) -> Axes:
    """Plot the probability of a time of more than t, against t, on a log scale.

    Parameters
    ----------
    source : Run or distribution
        A simulation, which is drawn with its 95% confidence band, or a distribution: one of
        fjlab's or of scipy's.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    down_to : float, default 1e-4
        The smallest probability shown.
    **style
        matplotlib's options for a line, such as `label` and `color`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import fjlab as fj
    >>> ax = fj.plot_tail(fj.Pareto(shape=3, mean=1), down_to=1e-6)
    >>> ax.get_yscale()
    'log'
    """
    checks.probability("down_to", checks.positive("down_to", down_to))
    ax = _plot_probability(source, "sf", down_to, ax, style)
    ax.set(yscale="log", ylim=(down_to, 1.3), ylabel="probability of more than t")
    return ax


def _plot_probability(
    source: Any, side: str, tail: float, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    ax = ax or figure()[1]
    if isinstance(source, Run):
        with checks.quietly():
            end = source.quantile(1 - max(tail, 1e-15)).value
        quantity = source.name.replace("_", " ")
    else:
        source = as_distribution("source", source)
        end, quantity = source.isf(tail), "time"
    t = np.linspace(0, 1.02 * end, 400)
    with checks.quietly():  # the band shows how unsure a run is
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
