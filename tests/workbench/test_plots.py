import matplotlib.pyplot as plt
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from scipy import stats

import fjlab as fj


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_a_run_and_its_truth_share_a_tail_plot():
    queue = fj.ForkJoin(servers=1, arrival=fj.Exponential(rate=0.5), service=stats.expon())
    ax = fj.plot_tail(queue.simulate(seed=1), label="simulation")
    fj.plot_tail(stats.expon(scale=2), ax=ax, label="truth")
    (t, simulated), (u, exact) = (line.get_data() for line in ax.lines)
    assert exact == pytest.approx(np.exp(-u / 2))
    assert simulated == pytest.approx(np.exp(-t / 2), abs=0.01)
    assert (ax.get_yscale(), ax.get_xlabel(), len(ax.collections)) == ("log", "response, t", 1)


def test_a_distribution_plot_reaches_nearly_one():
    assert fj.plot_distribution(fj.Pareto(shape=3, mean=1)).lines[0].get_ydata()[-1] > 0.99


def test_estimates_are_bars_and_bounds_a_band():
    ax = fj.plot_estimates([1, 2], [fj.Estimate.numerical(y, 0.5, "m") for y in (3, 4)])
    assert ax.collections[0].get_segments()[1].tolist() == [[2, 3.5], [2, 4.5]]
    ax = fj.plot_estimates([1, 2], fj.Bounds([0, 1], [2, 3], "m"))
    assert [line.get_ydata().tolist() for line in ax.lines] == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("name", "file", "start"),
    [
        ("paper/plot", "paper/plot.png", b"\x89PNG"),
        ("load_0.5", "load_0.5.png", b"\x89PNG"),
        ("mine.png", "mine.png", b"\x89PNG"),
        ("mine.pdf", "mine.pdf", b"%PDF"),
        ("mine.SVG", "mine.SVG", b"<?xml"),
    ],
)
def test_a_figure_is_saved_as_its_name_says(tmp_path, monkeypatch, name, file, start):
    monkeypatch.setenv("FJLAB_FIGURES", str(tmp_path))
    fig = plt.figure(figsize=(1, 1))
    fig.text(0, 0, "t")
    path = fj.save_figure(fig, name)
    first = path.read_bytes()
    assert path == tmp_path / file and first.startswith(start) and b"/Type3" not in first
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")  # another day, to matplotlib
    assert fj.save_figure(fig, name).read_bytes() == first


def test_a_cell_that_ends_by_saving_shows_no_path(tmp_path, monkeypatch):
    monkeypatch.setenv("FJLAB_FIGURES", str(tmp_path))
    path, shown = fj.save_figure(plt.figure(), "plot"), DisplayFormatter().format
    assert shown(path) == ({}, {})
    assert "plot.png" in shown(path.resolve())[0]["text/plain"]


@pytest.mark.parametrize("name", ["../plot", "/plot.pdf", ""])
def test_figures_stay_in_their_folder(name):
    with pytest.raises(ValueError, match="within the figures folder"):
        fj.save_figure(plt.figure(), name)


@pytest.mark.parametrize("settings", [{}, {"figure.autolayout": True}, {"savefig.bbox": "tight"}])
def test_a_png_is_laid_out_as_savefig_would_and_the_figure_keeps_its_engine(
    tmp_path, monkeypatch, settings
):
    def drawn():
        fig, axes = fj.figure(columns=2, size=(4, 2))
        fig.colorbar(axes[0].imshow([[1, 2]]), label="a label")
        return fig

    monkeypatch.setenv("FJLAB_FIGURES", str(tmp_path))
    with plt.rc_context(settings):
        drawn().savefig(tmp_path / "plain.png", dpi=130)
        fig = drawn()
        engine, dpi = fig.get_layout_engine(), fig.dpi
        assert (plt.imread(fj.save_figure(fig, "ours")) == plt.imread(tmp_path / "plain.png")).all()
    assert (fig.get_layout_engine(), fig.dpi) == (engine, dpi)


def test_a_png_is_the_same_whatever_canvas_the_figure_has(tmp_path, monkeypatch):
    monkeypatch.setenv("FJLAB_FIGURES", str(tmp_path))
    pictures = set()
    for canvas in (FigureCanvasAgg, FigureCanvasSVG):
        fig = Figure(figsize=(3, 2), layout="constrained")
        canvas(fig).figure.add_subplot(ylabel="y")
        pictures.add(fj.save_figure(fig, "plot").read_bytes())
    assert len(pictures) == 1
