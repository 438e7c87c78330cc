import matplotlib.pyplot as plt
import numpy as np
import pytest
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


def test_figures_stay_in_their_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FJLAB_FIGURES", str(tmp_path))
    fig, _ = fj.figure()
    fj.save_figure(fig, "paper/plot")
    assert (tmp_path / "paper" / "plot.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="within the figures folder"):
        fj.save_figure(fig, "../plot")
