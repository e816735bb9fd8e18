import numpy as np
import pytest
from scipy.signal import lfilter

import ptjax
from ptjax.engine.tune import _Meter

MODEL = ptjax.LinearPredictor(order=1, forgetting=0.9999)
pytestmark = pytest.mark.xdist_group("tune")


def switching(seed, every=100):
    """Autoregressions whose sign keeps changing, which pays a short memory."""
    shocks = np.random.default_rng(seed).standard_normal((2, 2_000 // every, every))
    parts = [lfilter([1], [1, 0.9 * (-1) ** n], shocks[:, n]) for n in range(shocks.shape[1])]
    return np.concatenate(parts, axis=1)


def loss(model, y):
    errors = (y - ptjax.run(model, y).point)[:, 1:]
    return np.mean(np.log(np.abs(errors).mean(axis=1)) + np.log((errors**2).mean(axis=1)) / 2) / 2


def test_tuning_helps_on_a_fleet_that_it_has_not_seen():
    reports = []
    tuned = ptjax.tune(MODEL, switching(0), steps=40, progress=lambda *now: reports.append(now))
    assert tuned.forgetting < 0.99
    assert loss(tuned, switching(1)) < loss(MODEL, switching(1)) - 0.1
    assert reports == [(step, 41) for step in range(1, 42)]


def test_settings_that_do_worse_on_the_later_data_are_not_returned():
    given = ptjax.LinearPredictor(order=1, forgetting=0.995)
    settling = np.hstack([switching(0), np.tile(switching(1, every=2_000), 5)])
    assert ptjax.tune(given, settling[:, :2_000]) != given
    assert ptjax.tune(given, settling, holdout=5 / 6) is given


# WeightedTree works in float32, so its differences must be wider, and its loss has small jumps, so
# they must not be too wide. Only `forgetting`, which is nearly 1, needs a large nudge.
@pytest.mark.parametrize(
    ("model", "widths", "atol"),
    [(MODEL, [1e-6], 0), (ptjax.WeightedTree(), [1e-2, 3e-4, 3e-4, 3e-4], 5e-5)],
    ids=["LinearPredictor", "WeightedTree"],
)
def test_the_gradient_is_that_of_finite_differences(model, widths, atol, monkeypatch):
    monkeypatch.setattr("ptjax.engine.tune._STEEPEST", np.inf)
    y, lengths = switching(2)[:, :300].cumsum(axis=1), np.array([300, 300])
    meter = _Meter(model, y.dtype, len(y))

    def at(logs):
        squares, sizes = np.log(meter.errors(meter.model_at(logs), y, lengths, 0))
        return np.mean(sizes + squares / 2) / 2

    rises = [at(meter.start + nudge) - at(meter.start - nudge) for nudge in np.diag(widths)]
    slopes = np.divide(rises, widths) / 2
    assert np.all(slopes)
    np.testing.assert_allclose(meter.gradient(meter.start, y, lengths), slopes, 1e-3, atol)


def test_odd_series_do_not_spoil_the_settings():
    y = switching(0)
    y[1] = np.nan
    assert 0.9 <= ptjax.tune(MODEL, y, steps=40).forgetting < 0.99
    assert ptjax.tune(MODEL, np.ones((2, 50))) is MODEL


def test_a_model_without_continuous_settings_comes_back_with_a_warning():
    with pytest.warns(ptjax.InputWarning, match="no continuous setting"):
        assert ptjax.tune(ptjax.Naive(), switching(0)) == ptjax.Naive()


@pytest.mark.parametrize(
    ("length", "options", "message"),
    [(5, {}, "longer history"), (50, {"steps": 0}, "steps is 0"), (50, {"holdout": 1}, "holdout")],
)
def test_bad_input_gets_its_cause_and_remedy(length, options, message):
    with pytest.raises(ptjax.InputError, match=message):
        ptjax.tune(MODEL, np.arange(length), **options)
