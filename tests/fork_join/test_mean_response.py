import math
from fractions import Fraction

import pytest
from scipy import stats

import fjlab as fj
from fjlab.models.fork_join.approximations import heavy_traffic_constant

UNIT = fj.Exponential(rate=1)
POISSON = fj.Exponential(rate=0.4)
REGULAR = fj.Erlang(stages=3, mean=2.5)
UNEQUAL = [UNIT, fj.Exponential(rate=2)]


def queue(servers=None, arrival=POISSON, service=UNIT, **rules):
    return fj.ForkJoin(servers=servers, arrival=arrival, service=service, **rules)


@pytest.mark.parametrize(
    ("system", "method"),
    [
        (queue(1, service=stats.uniform(0, 2)), "closed form for one server"),
        (queue(1, REGULAR), "closed form for one server"),
        (queue(2), "two equal servers"),
        (queue(2, wait_for=1), "two equal servers"),
        (queue(2, service=stats.expon(scale=0.5), cancel=True), "two equal servers"),
        (queue(3, split_merge=True), "split-merge"),
        (queue(3, split_merge=True, wait_for=2), "split-merge"),
        (queue(4, split_merge=True, wait_for=2, cancel=True), "split-merge"),
        (queue(service=[fj.Empirical([0, 1, 3]), UNIT], split_merge=True), "split-merge"),
        (queue(3, service=fj.Erlang(stages=2, mean=3), wait_for=1, cancel=True), "first task"),
        (queue(None, REGULAR, UNEQUAL, wait_for=1, cancel=True), "first task"),
        (queue(service=[fj.Deterministic(value=v) for v in (2, 1, 1.5)], wait_for=2), "constant"),
        (queue(3, fj.Deterministic(value=2), stats.uniform(0, 2), wait_for=2), "no job waits"),
        (queue(service=UNEQUAL), "two-server solver"),
        (queue(service=UNEQUAL, wait_for=1), "two-server solver"),
        (queue(service=[UNIT] * 4, wait_for=3), "power series"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_analysis_is_chosen_and_agrees_with_simulation(system, method):
    mean = system.mean_response()
    assert method in mean.method
    assert mean.width < 1e-7 * mean.value
    assert mean.agrees_with(system.simulate(jobs=2e5, seed=1, control_variates=False).mean)


def test_exact_values():
    assert queue(1).mean_response().value == pytest.approx(1 / 0.6, rel=1e-14)
    assert queue(2).mean_response().value == pytest.approx(11.6 / 4.8, rel=1e-14)
    # The larger of two unit exponentials has the moments 3/2 and 7/2.
    assert queue(2, split_merge=True).mean_response().value == pytest.approx(1.5 + 1.4 / 0.8)
    assert queue(2).mean_response(method="two_server").contains(11.6 / 4.8)
    for rate, mean in [(0.8, 5.0806455), (0.95, 20.025173)]:  # a separate solution
        found = queue(None, fj.Exponential(rate=rate), UNEQUAL[::-1]).mean_response()
        assert found.value == pytest.approx(mean, rel=2e-8)


def test_everything_else_is_simulated_repeatably():
    system = queue(3, REGULAR)
    mean = system.mean_response(jobs=5e4)
    assert (mean.kind, "simulation" in mean.method) == ("confidence", True)
    assert mean == system.mean_response(jobs=5e4) != system.mean_response(jobs=5e4, seed=2)
    assert queue(2).mean_response(method="simulation", jobs=5e4).agrees_with(11.6 / 4.8)
    assert queue(65).mean_response(jobs=2e4).kind == "confidence"


def test_a_rough_series_gives_way_to_simulation():
    system = queue(64, fj.Exponential(rate=0.6))
    best, series = system.mean_response(jobs=2e5), system.mean_response(method="power_series")
    assert best.kind == "confidence"
    assert best.width < series.width
    assert series.agrees_with(best)


def test_an_infinite_mean_is_said_to_be():
    assert queue(3, service=fj.Pareto(shape=2, mean=1)).mean_response().value == math.inf
    # The first of three such tasks has a light enough tail.
    first = queue(3, service=fj.Pareto(shape=2, mean=1), wait_for=1, cancel=True).mean_response()
    assert first.value == pytest.approx(0.2 + 0.4 * 0.1 / (2 * (1 - 0.08)))


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (queue(3), {"method": "closed_form"}, "none is known"),
        (queue(3), {"method": "two_server"}, "two servers, not 3"),
        (queue(2, wait_for=1, cancel=True), {"method": "two_server"}, "cancels no task"),
        (queue(3, REGULAR), {"method": "power_series"}, "Poisson"),
        (queue(3, service=stats.uniform()), {"method": "power_series"}, "exponential service"),
        (queue(service=UNEQUAL), {"method": "power_series"}, "equal servers"),
        (queue(3, split_merge=True), {"method": "power_series"}, "split-merge"),
        (queue(65), {"method": "power_series"}, "at most 64"),
        (queue(3), {"method": "power series"}, "did you mean 'power_series'"),
        (queue(2), {"sead": 1}, "did you mean 'seed'"),
    ],
)
def test_a_method_that_does_not_apply_says_why(system, options, message):
    with pytest.raises(ValueError, match=message):
        system.mean_response(**options)


def test_the_approximations_known_values():
    found = queue(6, fj.Exponential(rate=1.8), fj.Exponential(rate=2)).approximations()
    expected = {"nelson_tantawi": 19.7866, "varma_makowski": 20.0142, "varki": 18.3239}
    assert {name: round(2 * value, 4) for name, value in found.items()} == expected
    assert round(queue(64).at_load(0.5).approximations()["varma_makowski"], 4) == 7.7044


@pytest.mark.parametrize("servers", [1, 2, 7, 64, 150])
def test_the_heavy_traffic_constant_is_the_alternating_sum(servers):
    exact = sum(
        Fraction((-1) ** (r - 1) * math.comb(servers, r), r ** (r + 1))
        * sum(math.comb(r, m) * math.factorial(m - 1) * r ** (r - m) for m in range(1, r + 1))
        for r in range(1, servers + 1)
    )
    assert heavy_traffic_constant(servers) == pytest.approx(float(exact), rel=1e-11)


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.99])
def test_the_approximations_are_exact_or_sound(load):
    assert queue(1).at_load(load).approximations() == pytest.approx(
        dict.fromkeys(["varma_makowski", "varki"], 1 / (1 - load))
    )
    for name in ("nelson_tantawi", "varma_makowski"):
        two = queue(2).at_load(load)
        assert two.approximations()[name] == pytest.approx(two.mean_response().value)
    wide = queue(1000).at_load(load)
    bounds = wide.bounds()
    for value in wide.approximations().values():
        assert bounds.lower_bounds["stages"] < value < bounds.upper


@pytest.mark.parametrize(
    "system",
    [
        queue(3, REGULAR),
        queue(3, service=stats.uniform()),
        queue(service=UNEQUAL),
        queue(3, wait_for=2),
        queue(3, split_merge=True),
    ],
)
def test_no_approximation_is_offered_outside_its_assumptions(system):
    assert system.approximations() == {}
