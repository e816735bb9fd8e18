"""A fleet's life as many runs with one state ends as one fit on the rows that should count."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ptjax
from tests import hourly

pytestmark = pytest.mark.filterwarnings("ignore::ptjax.errors.InputWarning")
START, HOUR = datetime(2024, 1, 1), timedelta(hours=1)
SCHEMA = {"unique_id": pl.String, "ds": pl.Datetime("us"), "y": pl.Float64}


class Sensor:
    """Sends hourly rows with every kind of fault, and keeps those that should count in `truth`."""

    def __init__(self, rng):
        self.rng, self.truth, self.now = rng, {}, int(rng.integers(100))
        self.stuck = []  # wrongly dated rows that every export repeats
        self.resting = 0  # rows to come before it may jump again

    def value(self):
        return round(20 + 5 * np.sin(self.now * np.pi / 12) + self.rng.normal(), 2)

    def export(self, last=False):
        rng, truth = self.rng, self.truth
        rows, happens = {}, lambda chance: bool(truth) and rng.random() < chance
        if happens(0.2) and not last:  # it is silent this time
            return []
        if not truth and not last and rng.random() < 0.2:  # it starts up with a wrong clock
            return [(self.now + 500_000, -1.0)]
        newest = max((hour for hour, y in truth.items() if y is not None), default=None)
        if happens(0.3):  # repeats
            rows |= {hour: truth[hour] for hour in sorted(truth)[-int(rng.integers(1, 60)) :]}
        if happens(0.3) and self.resting <= 0:  # late rows and old corrections do not count
            rows |= {int(hour): 999.0 for hour in newest - rng.integers(1, 30, 3)}
        if happens(0.3):  # but a correction of the last value does
            rows[newest] = truth[newest] = self.value()
        count = int(rng.choice([1, 1, 2, 5, 40])) if truth and not last else 12
        if happens(0.08) and not self.stuck and self.resting <= 0 and len(truth) > 40:
            self.now, self.resting = self.now + int(rng.choice([5, 70, 2_000])), 60
        for n in range(count):
            fault = rng.random() if 0 < n < count - 1 else 1
            if fault > 0.05:  # otherwise the row is lost
                rows[self.now] = truth[self.now] = None if fault < 0.1 else self.value()
                self.resting -= 1
            self.now += 1
        if happens(0.2):  # empty rows, which later exports fill in
            for hour in range(self.now, self.now + int(rng.integers(1, 30))):
                rows[hour] = truth[hour] = None
        wrong = []
        if happens(0.15) and self.resting <= 0 and not self.stuck:
            # Enough of them to pass for real count until the next export shows otherwise.
            ahead = int(rng.choice([9_000, 30_000, 900_000]))
            wrong = [
                (self.now + ahead + n, -1.0) for n in range(rng.choice([1, 1 + 4 * (not last)]))
            ]
            self.stuck = wrong * int(rng.random() < 0.3)
        return [*rows.items(), *(wrong or self.stuck)]


def table(rows):
    rows = [(name, START + hour * HOUR, y) for name, own in rows.items() for hour, y in own]
    return pl.DataFrame(rows, SCHEMA, orient="row")


def live(seed, path, model, runs=25, **options):
    """Return the fleet after its last run, and the rows that should count."""
    rng = np.random.default_rng(seed)
    sensors = {name: Sensor(rng) for name in "abc"}
    for run in range(runs):
        with ptjax.resume(path, model, **options) as fleet:
            if run and rng.random() < 0.1:
                fleet.drop(name := str(rng.choice(list(sensors))))
                del sensors[name]
            if rng.random() < 0.15 or len(sensors) < 2:  # a new series, or an old name again
                sensors.setdefault(str(rng.choice(list("abcdefgh"))), Sensor(rng))
            rows = table({name: one.export(run == runs - 1) for name, one in sensors.items()})
            rows = rows.sample(fraction=1, shuffle=True, seed=run)
            for _ in range(1 + (rng.random() < 0.2)):  # a job may run twice
                fleet.detect(rows, silence="6h") if model and rng.random() < 0.3 else fleet.update(
                    rows
                )
    truth = table({name: one.truth.items() for name, one in sensors.items()})
    return ptjax.Forecaster.load(path), truth


@pytest.mark.parametrize(
    "options",
    [{}, {"aggregate": "hold"}, *({"freq": "3h", "aggregate": a} for a in ("sum", "last", "hold"))],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_many_runs_equal_one_fit(seed, options, tmp_path):
    model = ptjax.Naive(2)  # its bands depend on every sample, and its forecasts on every gap
    fleet, truth = live([seed, len(str(options))], tmp_path / "s", model, **options)
    whole = ptjax.Forecaster(model, **options).fit(truth)
    assert_frame_equal(fleet.describe(), whole.describe())
    assert_frame_equal(fleet.predict(3, 80), whole.predict(3, 80), rel_tol=1e-12)


def test_with_the_default_model(tmp_path):
    fleet, truth = live([0, 0], tmp_path / "s", None, runs=15)
    hourly.assert_same(fleet.predict(6, 80), ptjax.Forecaster().fit(truth).predict(6, 80))
