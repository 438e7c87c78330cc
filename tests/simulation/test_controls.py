"""Control variates sharpen means and percentiles, stay honest, and can be left out."""

import numpy as np
import pytest
from scipy import stats

import fjlab as fj
from fjlab.models.fork_join import controls, run_plan
from fjlab.simulation import intervals
from fjlab.simulation.late_tasks import LateTasks
from fjlab.simulation.tally import SHIFT

UNIT = fj.Exponential(rate=1)
PAIR = fj.ForkJoin(servers=2, arrival_rate=0.5, service=UNIT)
ROUNDED = fj.Empirical(np.round(np.random.default_rng(0).gamma(2, 0.5, 10**5), 1))


def test_many_regressions_at_once_are_each_the_general_one():
    rng = np.random.default_rng(1)
    control = rng.gamma(0.3, size=(32, 5)) - 0.3
    means = 2 + 0.7 * control + rng.normal(size=control.shape) / 10
    found, slopes = intervals.regressed(means, control)
    for i in range(5):
        one = intervals.controlled(means[:, i], control[:, [i]])
        assert np.array(found)[:, i] == pytest.approx(np.array(one), rel=1e-9)
        assert slopes[i] == pytest.approx(np.polyfit(control[:, i], means[:, i], 1)[0])


@pytest.mark.parametrize("bias", [0, 0.1, 0.5, 1, 3, 30])
def test_an_interval_with_a_bounded_bias_covers_at_the_worst_of_it(bias):
    reach = intervals.biased(intervals.Interval(0, -1.96, 1.96, 1), bias).upper
    assert 0.95 < stats.norm.cdf(reach - bias) - stats.norm.cdf(-reach - bias) < 0.976


def test_every_late_task_is_counted():
    tasks = np.random.default_rng(1).lognormal(0, 4, (3000, 11))
    late = LateTasks(tasks.max(axis=1), None)
    late.add(5, tasks[tasks >= late.threshold])
    for offset in (0, 1, 700, 2560):
        edge = np.int64((late.first + offset) << SHIFT).view(float)
        assert late.bins[5, offset:].sum() == (tasks >= edge).sum() > 0


def test_a_pairs_percentiles_are_sharper_and_right():
    p = [0.9, 0.99]
    truth = fj.TwoServer(fork_join_rate=0.5).quantile_bounds(p).lower
    sharp, plain = (PAIR.simulate(seed=1, control_variates=flag) for flag in (True, False))
    assert sharp.quantile(p).agrees_with(truth) and sharp.sf(truth).agrees_with([0.1, 0.01])
    assert (sharp.quantile(p).width < plain.quantile(p).width / 3).all()
    assert sharp.cdf(sharp.quantile(p).value).value == pytest.approx(p, abs=1e-6)
    assert "control" in sharp.quantile(p).method
    assert sharp.quantile(0.5) == plain.quantile(0.5)
    assert sharp["sync_delay"].quantile(0.99) == plain["sync_delay"].quantile(0.99)


@pytest.mark.parametrize(
    ("queue", "gain"),
    [
        (fj.ForkJoin(servers=6, arrival_rate=0.3, service=stats.lognorm(1)), 5),
        (fj.ForkJoin(servers=5, arrival_rate=0.5, service=ROUNDED), 1.2),
        (fj.ForkJoin(arrival_rate=0.5, service=[UNIT, UNIT.scaled(1.1), stats.gamma(0.9)]), 3),
        (fj.ForkJoin(servers=4, arrival=fj.Erlang(stages=3, mean=1.6), service=UNIT), 3),
    ],
)
def test_the_control_sharpens_the_99th_percentile_without_moving_it(queue, gain):
    sharp = queue.simulate(jobs=2e6, seed=1).quantile(0.99)
    plain = queue.simulate(jobs=2e6, seed=2, control_variates=False).quantile(0.99)
    assert sharp.width < plain.width / gain and plain.agrees_with(sharp)


def test_a_run_with_barely_enough_excursions_reaches_further_down():
    """Such runs are the high ones: unstretched, one in eight had its interval above the truth."""
    tail, ones = PAIR.simulate(jobs=1e5, seed=1)._summary._sharp_tail, np.ones((30, 1))
    barely, plenty = (tail._allowances(ones[0], n * ones, n * ones, ones[0])[0] for n in (1, 50))
    assert barely > 2 and plenty < 1.01


def test_a_perfect_fit_is_not_believed():
    # With constant gaps and so far out, most runs never see two late tasks in one job.
    queue = fj.ForkJoin(servers=2, arrival=fj.Deterministic(value=3), service=UNIT)
    alone = np.exp(-0.9404797907 * 7)  # the decay solves d = 1 - exp(-3 d)
    for seed in range(5):
        found = queue.simulate(jobs=1e5, seed=seed).sf(7)
        assert "control" in found.method and found.contains(2 * alone - alone**2)


def test_a_wide_bracket_on_the_known_mean_enters_the_interval(monkeypatch):
    truth, exact = PAIR.simulate(seed=1).sf(8), controls.queue_tail

    def lopsided(*args, **kwargs):
        lower, upper = exact(*args, **kwargs)
        return lower, upper * 1.015

    monkeypatch.setattr(controls, "queue_tail", lopsided)
    found = PAIR.simulate(seed=1).sf(8)
    assert not truth.contains(found.value) and found.contains(truth.value)


def test_a_control_far_from_its_mean_is_dropped_with_a_warning(monkeypatch):
    exact = controls.queue_tail
    monkeypatch.setattr(controls, "queue_tail", lambda *a, **k: 2 * np.array(exact(*a, **k)))
    with pytest.warns(fj.AccuracyWarning, match="far from its known"):
        found = PAIR.simulate(seed=1).quantile(0.99)
    assert found.method == "simulation" and found.agrees_with(10.552)


def test_without_controls_no_formula_is_consulted(monkeypatch):
    monkeypatch.delattr(run_plan, "known_means")
    monkeypatch.delattr(run_plan, "late_tasks")
    run = PAIR.simulate(jobs=1e5, seed=1, control_variates=False)
    assert run.mean.method == run.quantile(0.99).method == run.sf(8).method == "simulation"


def test_answers_rise_with_their_argument_where_the_control_starts_and_stops():
    run = PAIR.simulate(jobs=1e5, seed=1)
    assert (np.diff(run.cdf(np.linspace(3, 18, 3000)).value) >= 0).all()
    assert (np.diff(run.quantile(np.linspace(0.75, 0.85, 100)).value) >= 0).all()


def test_the_leaders_controls_have_a_mean_of_zero():
    queue = fj.ForkJoin(arrival=stats.uniform(1, 2), service=[UNIT, stats.gamma(1.5), ROUNDED])
    path = run_plan.path(queue, np.random.default_rng(1), queue.arrival, ["leader", "leader_gap"])
    chunks = [path.advance(2000) for _ in range(200)]
    for name in ("leader", "leader_gap"):
        assert stats.ttest_1samp([chunk[name] for chunk in chunks], 0).pvalue > 1e-4


def test_nearly_constant_times_are_no_control():
    # Their surprises would be one number, and the control a multiple of the response.
    nearly = fj.Empirical([1.0] * 10**6 + [0.5])
    queue = fj.ForkJoin(servers=3, arrival_rate=0.5, service=nearly)
    assert queue.simulate(jobs=2e5, seed=1).mean.agrees_with(1.5)
    queue = fj.ForkJoin(servers=2, arrival=nearly.scaled(2), service=UNIT)
    assert queue.simulate(jobs=2e5, seed=1).mean.agrees_with(1.5 / 0.79681213)


def test_stalls_that_the_control_explains_do_not_widen_the_mean():
    queue = fj.ForkJoin(servers=2, arrival_rate=0.3, service=stats.lognorm(1))
    means = [queue.simulate(jobs=5e5, seed=seed).mean for seed in range(30)]
    means = [mean for mean in means if "control" in mean.method]
    stated = np.median([mean.standard_error for mean in means])
    # The spread of 25 means is known to 14%. With every stall allowed for, this ratio is over 2.
    assert len(means) >= 25 and 0.6 < stated / np.std([m.value for m in means], ddof=1) < 1.5


def test_a_stall_that_the_slope_does_not_fit_stays_in_the_interval():
    """Everyday queues set a slope near 2 of 8, so a missed stall is hardly made up for."""
    everyday = np.random.default_rng(0).exponential(size=2000)
    stalling = fj.Empirical(np.append(everyday, 80), weights=[1200] * 2000 + [1])
    errors = []
    for service in (stalling, fj.Empirical(everyday)):
        queue = fj.ForkJoin(servers=8, arrival_rate=0.8, service=service)
        runs = [queue.simulate(jobs=3e5, seed=seed) for seed in range(8)]
        errors.append(np.median([run.mean.standard_error for run in runs if not run.notes]))
    assert errors[0] > 1.2 * errors[1]


def test_a_rare_long_gap_does_not_bias_the_controls():
    """One gap in 1e8 holds 0.3% of the mean gap, and changes nothing for the other jobs."""
    gaps = fj.HyperExponential(probabilities=[1 - 1e-8, 1e-8], rates=[0.5, 1 / 6e5])
    usual = fj.ForkJoin(servers=3, arrival_rate=0.5, service=stats.gamma(2, scale=0.5))
    rare = usual.replace(arrival=gaps)
    assert "leader" in controls.known_means(usual)
    assert list(controls.known_means(rare)) == ["service"]
    assert rare.simulate(seed=0).mean.agrees_with(usual.simulate(seed=1).mean)


@pytest.mark.parametrize("stall", [(1e-10, 1e4), (1e-12, 3e3), (1e-14, 1e6)])
def test_a_stall_that_a_quorum_can_spare_does_not_bias_the_controls(stall):
    chance, length = stall
    service = fj.HyperExponential(probabilities=[1 - chance, chance], rates=[1, 1 / length])
    usual = fj.ForkJoin(servers=3, wait_for=2, arrival_rate=0.5, service=UNIT)
    found = usual.replace(service=service).simulate(seed=0).mean
    assert found.agrees_with(usual.mean_response()) and found.width < 0.05
    assert "control variates" in usual.simulate(seed=0, jobs=1e5).mean.method


def test_a_run_of_nothing_but_zeros_doubts_them():
    rare = PAIR.replace(service=fj.Empirical([0, 1e4], weights=[1, 1e-8]))
    with pytest.warns(fj.AccuracyWarning, match="too short for its tail"):
        assert rare.simulate(seed=0, jobs=1e4).mean.upper > rare.bounds().lower
    assert PAIR.replace(service=fj.Deterministic(value=0)).simulate(jobs=1e4).mean.upper == 0


def test_masked_jobs_have_no_value():
    long = {"long": lambda series: np.ma.masked_less(series["response"], 5)}
    assert PAIR.simulate(seed=0, jobs=1e5, observe=long)["long"].mean.lower > 5
