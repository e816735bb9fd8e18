"""Inferred steps and forecast times, against pandas' own calendars."""

import numpy as np
import pandas as pd
import pytest

from ptjax import Forecaster, InputError, InputWarning, Naive


def fit(times, freq=None, ids="a"):
    df = pd.DataFrame({"unique_id": ids, "ds": times, "y": np.arange(len(times), dtype=float)})
    return Forecaster(Naive(), freq).fit(df)


def steps(fleet):
    return fleet.describe()["freq"].tolist()


def after(milliseconds):
    return pd.Timestamp("2025-01-01") + pd.to_timedelta(milliseconds, "ms")


CALENDARS = [
    ("31250us", "31250us"),
    ("7min", "7min"),
    ("h", "1h"),
    ("D", "1d"),
    ("B", "1bd"),
    ("W-WED", "1w"),
    ("28D", "4w"),
    ("30D", "30d"),
    ("MS", "1mo"),
    ("ME", "1mo"),
    ("QS", "1q"),
    ("QE-NOV", "1q"),
    ("YS", "1y"),
    ("YE", "1y"),
]


@pytest.mark.parametrize(
    ("freq", "shown", "zone"),
    [(*calendar, zone) for calendar in CALENDARS for zone in (None, "Europe/Berlin")]
    + [("ME", "1mo", "+05:30"), ("B", "1bd", "-08:00")],
)
def test_times_carry_on_in_the_same_way(freq, shown, zone):
    times = pd.date_range("1968-03-14 09:00" if "Y" in freq else "2024-03-14", None, 60, freq, zone)
    rows = np.r_[0:30, 0, 2:7, 10:20, 21:30]  # a whole series, and one with gaps
    for given in (None, freq):
        fleet = fit(times[rows], given, ids=np.arange(len(rows)) // 30)
        assert fleet.describe()[["freq", "missing"]].values.tolist() == [[shown, 0], [shown, 5]]
        assert fleet.predict(30)["ds"].tolist() == 2 * times[30:].tolist()


@pytest.mark.parametrize("day", [15, 28, 29, 30])
def test_a_day_of_the_month_survives_short_months(day):
    times = pd.DatetimeIndex(
        [pd.Timestamp(2023, 1, day) + pd.DateOffset(months=n) for n in range(40)]
    )
    for seen in (4, 14, 26):
        assert fit(times[:seen]).predict(14)["ds"].tolist() == times[seen : seen + 14].tolist()


@pytest.mark.parametrize("end", ["2025-03-29 20:00", "2025-10-25 20:00", "2025-11-02"])
def test_hours_are_regular_across_both_clock_changes(end):
    times = pd.date_range("2025-03-25", "2025-11-05", freq="h", tz="Europe/Berlin")
    seen = times[times <= pd.Timestamp(end, tz="Europe/Berlin")]
    fleet = fit(seen)
    assert fleet.predict(24)["ds"].tolist() == times[len(seen) :][:24].tolist()
    assert fleet.describe()["missing"].item() == 0


def test_days_follow_utc_or_the_local_clock_as_the_data_does():
    utc = pd.date_range("2025-03-20", periods=300, tz="UTC").tz_convert("Europe/Berlin")
    local = pd.date_range("2025-03-28", periods=900, freq="6h").tz_localize("Europe/Berlin")
    for times in (utc, local):
        assert fit(times[:20]).predict(len(times) - 20)["ds"].tolist() == times[20:].tolist()


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2025-03-27 02:30", "2025-03-30 03:30+02:00"),
        ("2025-10-23 02:30", "2025-10-26 02:30+02:00"),
    ],
)
def test_a_local_time_that_is_skipped_or_repeated(start, expected):
    times = fit(pd.date_range(start, periods=3, tz="Europe/Berlin")).predict(2)["ds"]
    assert times[0] == pd.Timestamp(expected)
    assert times[1].strftime("%H:%M") == "02:30"


def test_a_large_fleet_at_local_midnight():
    times = pd.date_range("2025-03-25", periods=11, tz="Europe/Berlin")
    fleet = fit(times[np.tile(np.arange(10), 300)], ids=np.repeat(np.arange(300), 10))
    assert set(fleet.predict(1)["ds"]) == {times[10]}


def test_whole_numbers():
    assert fit([-7, -2, 8, 13]).predict(2)["ds"].tolist() == [18, 23]
    assert fit([0, 10, 20], freq=5).predict(1)["ds"].tolist() == [25]


def test_jitter_is_not_a_step():
    fleet = fit(after([0, 200, 401, 599]))
    assert steps(fleet) == ["200ms"]
    assert fleet.predict(2)["ds"].tolist() == after([800, 1000]).tolist()


@pytest.mark.parametrize(("step", "phase"), [(1000, 0), (420_000, 0), (3_600_000, 1_800_000)])
def test_jittered_clocks_keep_step_and_phase(step, phase):
    start = -after(0).value // 10**6 % step + phase
    jitter = np.random.default_rng(0).integers(-step // 25, step // 25, 200)
    fleet = fit(after(start + step * np.arange(200) + jitter))
    assert fleet.predict(2)["ds"].tolist() == after(start + step * np.array([200, 201])).tolist()


def test_a_rate_finer_than_the_stamps():
    assert steps(fit(after(np.rint(np.arange(2000) * 31.25)))) == ["31250us"]


def test_most_rows_absent():
    hours = np.flatnonzero(np.random.default_rng(1).random(400) < 0.3)
    assert steps(fit(after(hours * 3_600_000))) == ["1h"]


def test_a_stray_first_row_does_not_shift_the_clock():
    with pytest.warns(InputWarning, match="1 row moved"):
        fleet = fit(after(np.r_[17, np.arange(1, 30) * 60] * 60_000))
    assert fleet.predict(1)["ds"].item() == after(30 * 3_600_000)


def test_each_series_has_its_own_rate_and_end():
    ranges = {
        "fast": pd.date_range("2025-01-01", periods=52, freq="250ms"),
        "hourly": pd.date_range("2024-06-01 00:15", periods=9, freq="h"),
        "monthly": pd.date_range("2020-01-31", periods=20, freq="ME"),
        "weekdays": pd.date_range("2025-01-01", periods=30, freq="B"),
    }
    ids = [name for name, times in ranges.items() for _ in times[:-2]]
    fleet = fit([time for times in ranges.values() for time in times[:-2]], ids=ids)
    assert fleet.predict(2)["ds"].tolist() == [t for times in ranges.values() for t in times[-2:]]
    assert "4 series at steps of 250ms, 1h, 1bd, 1mo" in str(fleet)


def test_short_series_borrow_the_step_of_the_fleet():
    days = pd.bdate_range("2025-01-06", periods=12)
    fleet = fit(days[[*range(12), 4, 4, 5, 0, 1, 2]], ids=[*"a" * 12, *"bccddd"])
    assert steps(fleet) == ["1bd"] * 4


def test_a_lone_sample_needs_freq():
    with pytest.raises(InputError, match="Pass --freq"):
        fit(after([0])).predict(1)
    assert fit(after([0]), "s").predict(1)["ds"].item() == after(1000)
    assert fit([7]).predict(1)["ds"].item() == 8


@pytest.mark.parametrize(
    ("times", "freq", "message"),
    [
        ([1, 2], "h", "times are whole numbers"),
        (after([0, 1000]), 5, "times are dates"),
        (after([0, 1000]).as_unit("s"), "200ms", "cannot hold"),
    ],
)
def test_freq_must_suit_the_times(times, freq, message):
    with pytest.raises(InputError, match=message):
        fit(times, freq)


@pytest.mark.parametrize(
    "times",
    [np.array([100, 110], np.int8), pd.date_range("2000", periods=3, freq="YS", unit="ns")],
)
def test_times_never_wrap_around(times):
    with pytest.raises(InputError, match="shorter horizon"):
        fit(times).predict(400)


@pytest.mark.filterwarnings("ignore:Put series")
@pytest.mark.parametrize(
    ("freq", "day", "late", "shown"),
    [("MS", 20, 3, "1mo"), ("MS", 14, 6, "1mo"), ("QS", 14, 10, "1q"), ("7D", 2, 0.6, "1w")],
)
@pytest.mark.parametrize("hour", [0, 9])
def test_dates_some_days_early_or_late_keep_their_hour(freq, day, late, shown, hour):
    due = pd.date_range("2015-01-01", periods=41, freq=freq) + pd.Timedelta(days=day, hours=hour)
    for seed in range(5):
        off = np.random.default_rng(seed).uniform(-late, late, 40).round()
        fleet = fit(due[:-1] + pd.to_timedelta(off, "D"))
        ahead = fleet.predict(1)["ds"].item()
        assert steps(fleet) == [shown] and ahead - ahead.normalize() == pd.Timedelta(hours=hour)
        assert abs((ahead - due[-1]).days) <= late
