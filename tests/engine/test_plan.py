import numpy as np
import pytest

import ptjax
from ptjax.engine import plan
from tests.fleets import assert_close, rough

MODEL = ptjax.PatternTree()
STATE = MODEL.init(1, np.dtype(np.float64))


@pytest.mark.parametrize(("series", "tile"), [(1, 1), (8, 1), (9, 8), (65, 64)])
def test_one_core_does_not_pad_a_few_series_to_a_large_tile(series, tile, monkeypatch):
    monkeypatch.setattr(plan, "cores", lambda: 1)
    assert plan.make_plan(series, 10**6, STATE).tile == tile


@pytest.mark.parametrize(
    ("series", "time", "workers"), [(100, 1, 1), (100, 10**4, 4), (10**5, 1, 4)]
)
def test_only_large_calls_start_threads(series, time, workers, monkeypatch):
    monkeypatch.setattr(plan, "cores", lambda: 4)
    assert plan.count_workers(series, time, STATE, plan.make_plan(series, time, STATE)) == workers


@pytest.mark.parametrize("time", [1, 3])
def test_a_steady_stream_gets_an_exact_plan_with_the_same_results(time):
    y, state, points = rough(1_111, 12 * time), None, []
    for part in np.split(y, 12, axis=1):
        point, _, state = ptjax.run(MODEL, part, state)
        points.append(point)
    assert plan.for_steady_stream(1_111, time, state) == plan.Plan(1_111, 1, time)
    assert plan.for_steady_stream(1_112, time, state) is None
    whole = ptjax.run(MODEL, y)
    assert_close([np.hstack(points), state], [whole.point, whole.state], 0, 0)
