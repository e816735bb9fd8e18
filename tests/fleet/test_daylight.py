"""The default model's seasons follow the local clock through daylight saving."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ptjax
from ptjax.fleet import daylight
from ptjax.panel.calendar import Scale, Timeline
from ptjax.panel.clocks import Clocks
from ptjax.panel.frequency import Majority, infer_steps, votes_of_times
from ptjax.panel.ragged import Ragged
from ptjax.panel.stretch import Stretch

HOUR = timedelta(hours=1)
SPRING, AUTUMN = datetime(2025, 3, 30, 1, tzinfo=UTC), datetime(2025, 10, 26, 1, tzinfo=UTC)
MISS = (pl.col("y") - pl.col("WeightedTree")).abs()


@pytest.fixture(scope="module", params=[SPRING, AUTUMN], ids=["spring", "autumn"])
def office(request):
    """Six weeks before a change and three days after it. `hour` counts from the change."""
    hours = np.arange(-1_008, 72)
    ds = pl.Series([request.param + int(n) * HOUR for n in hours])
    ds = ds.dt.convert_time_zone("Europe/Berlin")
    local, noise = ds.dt.hour().to_numpy(), np.random.default_rng(0).normal(size=len(ds))
    busy, wave = (local >= 8) & (local < 17), np.sin(local * np.pi / 12)
    # An hour's slip costs the first 40 twice a day, and the second up to 13 in every hour.
    loads = {"office": 10 + 40 * busy + noise, "heating": 60 + 50 * wave + noise}
    return pl.concat(
        pl.DataFrame({"unique_id": name, "ds": ds, "y": y, "hour": hours})
        for name, y in loads.items()
    )


def between(office, start, stop):
    return office.filter(pl.col("hour").is_between(start, stop, "left")).drop("hour")


@pytest.mark.parametrize("cut", [-60, -12, 0, 1, 22])
def test_forecasts_are_on_time_before_across_and_after_a_change(office, cut):
    forecast = ptjax.Forecaster().forecast(48, between(office, -9_999, cut))
    both = between(office, cut, cut + 48).join(forecast, on=["unique_id", "ds"])
    assert len(both) == 96
    assert both.select(MISS.mean()).item() < 1.5
    assert both.select(MISS.max()).item() < 10


def test_a_change_raises_no_alarm_and_every_sample_is_judged(office):
    found = ptjax.Forecaster().detect(office.drop("hour")).join(office, on=["unique_id", "ds"])
    near = found.filter(pl.col("hour") >= -24)
    assert len(near) == 2 * 96
    assert near["score"].is_between(0, 1).all()
    assert (near["y"] - near["expected"]).abs().max() < 5


def test_any_split_equals_one_fit(office, tmp_path):
    # One series is ahead of the other, one has a gap over the change, and one starts just before.
    heating = office.filter(unique_id="heating")
    gapped = heating.filter(pl.col("hour").abs() > 2).with_columns(unique_id=pl.lit("gapped"))
    young = heating.filter(pl.col("hour") >= -1).with_columns(unique_id=pl.lit("young"))
    rows = pl.concat([office, gapped, young])
    rows = rows.with_columns(pl.col("hour") - 3 * (pl.col("unique_id") == "office"))
    fleet = ptjax.Forecaster()
    for n, (start, stop) in enumerate(pairwise([-9_999, *range(-5, 4), 20, 40])):
        (fleet.detect if n % 5 == 4 else fleet.update)(between(rows, start, stop))
        fleet.save(tmp_path / "state")
        fleet = ptjax.Forecaster.load(tmp_path / "state")
    whole = ptjax.Forecaster().fit(between(rows, -9_999, 40))
    assert_frame_equal(fleet.predict(24, level=80), whole.predict(24, level=80), rel_tol=1e-4)


def test_cross_validation_is_on_time(office):
    found = ptjax.Forecaster().cross_validation(
        h=36, df=office.drop("hour"), n_windows=6, step_size=12
    )
    assert len(found) == 2 * 6 * 36
    assert found.group_by("cutoff").agg(MISS.mean())["y"].max() < 1.5


@pytest.mark.parametrize(
    ("zone", "change", "minutes", "season", "steps"),
    [
        ("Europe/Berlin", SPRING, 60, (24, 168), [0, 1, 2, 4, 5, 6]),
        ("Europe/Berlin", AUTUMN, 30, 48, [0, 1, 2, 1, 2, 3]),
        ("Europe/Berlin", AUTUMN, 15, (4, 96), [0, 1, 2, 0, 0, 1]),
        ("Australia/Lord_Howe", datetime(2025, 10, 4, 15, 30, tzinfo=UTC), 30, 48, [0, 1, 2, 4]),
        ("Australia/Lord_Howe", datetime(2025, 10, 4, 15, 30, tzinfo=UTC), 60, 24, [0, 1, 2, 3]),
        ("Europe/Berlin", SPRING, 60, (24, 25), [0, 1, 2, 3]),  # a tide keeps no clock
        ("Europe/Berlin", SPRING, 60, 12, [0, 1, 2, 3]),
        ("Asia/Tokyo", SPRING, 60, 24, [0, 1, 2, 3]),
    ],
)
def test_the_steps_of_a_horizon_whose_fourth_slot_is_a_change(zone, change, minutes, season, steps):
    stride, one = 60 * minutes, np.arange(1)
    fields = Scale.ELAPSED, stride, int(change.timestamp()) - 3 * stride, 0
    clocks = Clocks(Timeline("s", zone), *(np.array([field]) for field in fields))
    nothing = Stretch(Ragged(np.empty(0), 0 * one), clocks)
    horizon = daylight.horizon(ptjax.WeightedTree(season), nothing, one, len(steps))
    assert horizon.to_slots(np.arange(horizon.length)[None]).tolist() == [steps]
    first = [np.argmax(np.array(steps) >= step) for step in range(horizon.length)]
    assert horizon.to_steps(np.arange(len(steps))[None]).tolist() == [first]


@pytest.mark.parametrize("shift", [-60, -1, 1, 60])
@pytest.mark.parametrize("length", [100, 1_184, 1_200])  # the ring has 1,184 cells
def test_the_history_holds_each_sample_at_its_local_time(shift, length):
    model, y = ptjax.WeightedTree((24, 168)), np.random.default_rng(0).normal(size=length + 5)
    state = model.shift_clock(ptjax.fit(model, y[:length]), np.array([shift]))
    state = model.unpack(ptjax.fit(model, y[length:], state), False)
    window = state.history.window(state.level)[0] * state.level.unit + state.level.last
    local = np.r_[y[: length + min(shift, 0)], [np.nan] * shift, y[length:]]
    wanted = np.r_[np.full(len(window), np.nan), local][-len(window) :]
    lost = max(-shift, 1)  # the oldest, which the first pass has overwritten
    np.testing.assert_allclose(window[lost:], wanted[lost:], atol=1e-5)
    assert (np.isnan(window[:lost]) | (abs(window - wanted)[:lost] < 1e-5)).all()


def every(hours, zone, start, days):
    """Rows every so many hours of the local clock, whose value is the local hour."""
    wall = pl.Series([start + n * HOUR for n in range(0, 24 * days, hours)])
    ds = wall.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    return pl.DataFrame({"unique_id": "a", "ds": ds, "y": wall.dt.hour()}).drop_nulls()


@pytest.mark.parametrize(
    ("hours", "zone", "start"),
    [
        *((hours, "Europe/Berlin", datetime(2025, 3, 10)) for hours in (2, 3, 4, 6, 8, 12)),
        (2, "Europe/London", datetime(2025, 10, 6)),
        (6, "America/New_York", datetime(2025, 10, 13)),
    ],
)
def test_round_local_hours_stay_so_after_their_first_change(hours, zone, start, tmp_path):
    rows, day = every(hours, zone, start, 25), 24 // hours
    with ptjax.resume(tmp_path / "state", ptjax.Naive(day)) as fleet:
        fleet.update(rows[: 18 * day])
    with ptjax.resume(tmp_path / "state", freq=f"{hours}h") as fleet:
        across = fleet.predict(7 * day)[-day:]
        after = fleet.update(rows[18 * day : -day]).predict(day)
    assert across.rows() == after.rows() == rows[-day:].rows()


@pytest.mark.parametrize(
    ("hours", "zone", "start"),
    [
        (2, "Europe/Berlin", datetime(2025, 7, 1)),  # round in UTC too
        (6, "Europe/Berlin", datetime(2025, 1, 1, 2)),  # round in neither
        (5, "Europe/Berlin", datetime(2025, 1, 1, 4)),  # fills no day
        (6, "Asia/Tokyo", datetime(2025, 1, 1)),
        (6, "America/Sao_Paulo", datetime(2025, 1, 1)),  # its last change was in 2019
    ],
)
def test_other_steps_keep_to_elapsed_time(hours, zone, start):
    times = every(hours, zone, start, 9)["ds"].dt.epoch("s").to_numpy()
    times, timeline = Ragged(times, np.array([len(times)])), Timeline("s", zone)
    scales, strides = infer_steps(times, timeline, Majority.of(votes_of_times(times, timeline)))
    assert (scales[0], strides[0]) == (Scale.ELAPSED, 3_600 * hours)
