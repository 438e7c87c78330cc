import dataclasses
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import fjlab as fj

GOOD = {"servers": 4, "arrival_rate": 0.5, "service_rate": 1, "batch_size": 4}


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"servers": 0}, ValueError, "servers"),
        ({"servers": 10**6}, ValueError, "at most 10,000"),
        ({"arrival_rate": math.nan}, ValueError, "arrival_rate"),
        ({"arrival_rate": 1e-200}, ValueError, "load must be at least"),
        ({"service_rate": -1}, ValueError, "service_rate"),
        ({"arrival_rate": 1}, fj.UnstableError, "load is 1,"),
        ({"arrival_rate": 0.4, "batch_size": stats.geom(0.1)}, fj.UnstableError, "load is 1,"),
        ({"batch_size": stats.zipf(2)}, fj.UnstableError, "load is inf"),
        ({"batch_size": 0}, ValueError, "at least 1"),
        ({"batch_size": 2.5}, ValueError, "whole number"),
        ({"batch_size": 1e12}, ValueError, "at most"),
        ({"batch_size": [1, 2]}, TypeError, "a mapping"),
        ({"batch_size": {}}, ValueError, "sum to 1"),
        ({"batch_size": {2: 0.5}}, ValueError, "sum to 1"),
        ({"batch_size": {0: 0.5, 2: 0.5}}, ValueError, "at least 1"),
        ({"batch_size": {1: 1.5, 2: -0.5}}, ValueError, "between 0 and 1"),
        ({"batch_size": {"2": 1}}, TypeError, "each size"),
        ({"batch_size": stats.poisson(3)}, ValueError, "loc=1"),
        ({"batch_size": stats.geom}, TypeError, "parameters given"),
        ({"batch_size": stats.geom(2)}, ValueError, "does not allow"),
        ({"batch_size": stats.geom(0.5, loc=0.5)}, ValueError, "whole values"),
        ({"batch_size": stats.randint(1, 10**9)}, ValueError, "up to 4,194,304"),
        ({"batch_size": stats.expon()}, TypeError, "discrete"),
    ],
)
def test_bad_models(change, error, message):
    with pytest.raises(error, match=message):
        fj.BatchQueue(**GOOD | change)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda q: q.sojourn(rank=5, size=4), "past the end of a batch of size 4"),
        (lambda q: q.sojourn(rank=2), "past the end of a batch of size 1"),
        (lambda q: q.simulate(rank=2), "past the end"),
        (lambda q: q.sojourn(rank=0, size=4), "rank must be at least 1"),
        (lambda q: q.sojourn(rank="majorty"), "did you mean 'majority'"),
        (lambda q: q.sojourn(rank=lambda b: b + 1), r"rank\(1\) must be at most 1"),
        (lambda q: q.sojourn(rank=lambda b: 3 if b == 3 else 1), "must not fall"),
        (lambda q: q.sojourn_range(size=0), "size"),
        (lambda q: q.bounds(), "size="),
        (lambda q: q.service_time(size=2, held=3), "held must be at most 2"),
        (lambda q: q.joint_pdf(1.0), "a time for each"),
        (lambda q: q.joint_pdf([1, math.nan]), "NaN"),
        (lambda q: q.simulate(size=100, departures=True), "at most 64"),
    ],
)
def test_bad_questions(mixed, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(mixed)


def test_too_much_work_is_refused(at_load):
    with pytest.raises(ValueError, match="use the bounds, or simulate"):
        at_load(0.5, 10_000, 20_000).mean_response()
    with pytest.raises(ValueError, match="use the moments"):
        at_load(0.5, 4, 10**6).wait().sf(1e7)
    with pytest.raises(ValueError, match="only 131,072 departures"):
        at_load(0.5, 4, stats.zipf(2.5)).wait().sf(1e6)
    with pytest.raises(ValueError, match="fewer points"):
        at_load(0.5, 128, 200).joint_logpdf(np.ones((1000, 200)))


@pytest.mark.parametrize(
    "same",
    [
        {2: 0.5, 3: 0.5, 9: 0, 0: 0},
        stats.randint(2, 4),
        stats.bernoulli(0.5, loc=2),
        stats.rv_discrete(values=([2, 3], [0.5, 0.5])),
        stats.rv_discrete(values=([0, 1], [0.5, 0.5]))(loc=2),
        fj.Empirical([2, 3, 3, 2]),
    ],
)
def test_ways_to_give_one_batch_size(same):
    expected = fj.BatchQueue(**GOOD | {"batch_size": {2: 0.5, 3: 0.5}}).sojourn().sf(2)
    assert fj.BatchQueue(**GOOD | {"batch_size": same}).sojourn().sf(2) == pytest.approx(expected)


def test_a_model_is_a_value():
    sizes = {4: 1.0}
    queue = fj.BatchQueue(**GOOD | {"batch_size": sizes})
    sizes[9] = 1.0
    assert queue.batch_size == {4: 1.0}
    assert {queue} == {pickle.loads(pickle.dumps(queue))}
    assert dataclasses.replace(queue, servers=8).load == 0.25
    with pytest.raises(dataclasses.FrozenInstanceError):
        queue.servers = 5


def test_building_a_model_loads_no_compiler():
    code = f"import sys, fjlab; fjlab.BatchQueue(**{GOOD}); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
