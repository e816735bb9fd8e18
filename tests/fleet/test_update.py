"""Any way of cutting a table into updates gives what one fit on all of it gives."""

import warnings
from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ptjax import Forecaster, InputError, InputWarning, Naive, PatternTree
from ptjax.fleet import operation
from ptjax.fleet.change import OPEN

MODEL = Naive(2)  # its bands depend on every sample, and its forecasts on every gap
START = pd.Timestamp("2025-01-01")


def series(name, times):
    values = np.random.default_rng(len(times)).normal(size=len(times))
    return pd.DataFrame({"unique_id": name, "ds": times, "y": values})


def every(freq, rows, start=START, **options):
    return pd.date_range(start, periods=rows, freq=freq, **options)


def assert_same(fleet, expected):
    pd.testing.assert_frame_equal(fleet.describe(), expected.describe())
    pd.testing.assert_frame_equal(fleet.predict(3, 80), expected.predict(3, 80), rtol=1e-12)


def assert_any_cut_agrees(df, cuts, freq=None, model=MODEL):
    df, fleet = df.sort_values("ds", kind="stable"), Forecaster(model, freq)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Put series|Held back")
        for start, stop in zip([0, *cuts], [*cuts, len(df)], strict=True):
            fleet.update(df[start:stop])
        assert_same(fleet, Forecaster(model, freq).fit(df))
    return fleet


@pytest.mark.parametrize(
    "times",
    [
        np.arange(40) * 5,
        every("h", 45, "2025-10-24 12:00", tz="Europe/Berlin").delete([1, 2, 38]),
        every("D", 40, "2025-02-22", tz="Europe/Berlin"),
        every("B", 40, "2025-01-06"),
        every("ME", 40, "2023-02-01"),
        every("200ms", 40) + pd.to_timedelta(np.arange(40) % 3, "ms"),
    ],
    ids=["whole", "hours", "days", "business", "months", "jitter"],
)
def test_one_row_at_a_time(times):
    assert_any_cut_agrees(series("a", times), range(1, len(times)))


@pytest.mark.parametrize("seed", range(3))
def test_series_come_and_go_at_their_own_rates(seed, monkeypatch):
    monkeypatch.setattr(operation, "default_model", lambda step: Naive(1 + (str(step) == "1h")))
    parts = [
        series("early", every("h", 60)),
        series("ends", every("h", 5)),
        series("fast", every("15min", 50, "2025-01-02 12:00")),
        series("gap", every("h", 900).delete(range(40, 890))),
        series("lone", every("h", 1, "2025-01-01 00:30")),
    ]
    df = pd.concat(parts)
    cuts = np.sort(np.random.default_rng(seed).choice(len(df), 12))
    fleet = assert_any_cut_agrees(df, cuts, model=None)
    assert fleet.describe()["season"].tolist() == ["2", "2", "none", "2", "2"]


def test_a_fleet_keeps_its_models_when_the_default_changes(monkeypatch):
    monkeypatch.setattr(operation, "default_model", lambda step: MODEL)
    fleet = Forecaster().fit(series("a", every("h", 3)))
    monkeypatch.setattr(operation, "default_model", lambda step: PatternTree())
    fleet.update(pd.concat([series("b", every("h", 3)), series("c", every("D", 3))]))
    assert str(fleet) == "3 series at steps of 1h, 1d: Naive(season=2)"


def test_a_lone_row_takes_the_step_of_series_that_came_before():
    df = pd.concat([series("a", every("B", 40)), series("b", every("D", 1, "2025-03-07"))])
    assert assert_any_cut_agrees(df, [40]).predict(1)["ds"][1] == pd.Timestamp("2025-03-10")


def test_the_last_slot_goes_on_averaging():
    df = series("a", every("10min", 70))
    df.loc[[50, 60], "y"] = np.nan
    fleet = assert_any_cut_agrees(df, [45, *range(47, 70, 2)], "h")
    assert fleet.predict(2)["Naive"][1] == pytest.approx(df["y"][66:].mean())


def test_repairs_are_reported_only_when_a_series_is_new():
    df = series("a", START + pd.to_timedelta([*range(0, 400, 10), 393, 400, 403], "s"))
    with pytest.warns(InputWarning, match="1 row moved to a slot and 1 row averaged") as caught:
        fleet = Forecaster(MODEL).fit(df[:41])
    assert caught[0].filename == __file__
    assert fleet.update(df[41:]).describe()["samples"].item() == 41


def test_a_weekend_row_never_reopens_thursday():
    times = every("B", 43, "2025-01-01 17:00")  # to a Friday
    saturday = series("a", [times[-1] + pd.Timedelta("8h")]).assign(y=3.0)
    fleet = Forecaster(MODEL).fit(series("a", times).assign(y=1.0))
    assert fleet.update(saturday).predict(2)["Naive"].tolist() == [1, 2]


def test_rows_already_seen_change_nothing():
    df = pd.concat([series("a", every("h", 50)), series("b", every("h", 9))])
    fleet, whole = Forecaster(MODEL).fit(df[df.ds < "2025-01-01 06:00"]), Forecaster(MODEL).fit(df)
    fleet.update(df.sample(frac=1, random_state=0).sort_values("unique_id")).update(df)
    assert_same(fleet.update(df[:0]), whole)


def test_a_step_is_settled_once_a_series_has_grown_up():
    hours = series("a", every("h", OPEN + 1))
    halves = series("a", every("30min", 1_200, hours["ds"].max() + pd.Timedelta("1h")))
    assert str(Forecaster(MODEL).fit(hours[1:]).update(halves)).startswith(
        "1 series at a step of 30"
    )
    with pytest.warns(InputWarning, match="has a step of 1h"):
        Forecaster(MODEL).fit(hours).update(halves)


def test_a_stray_date_stops_nothing():
    df = series("a", every("s", 100))
    fleet = Forecaster(MODEL).fit(df[:50])
    stray = series("a", pd.to_datetime(["2099-01-01"]))
    with pytest.warns(InputWarning, match="rows before it were dropped"):
        fleet.update(pd.concat([df[50:75], stray.assign(ds=pd.Timestamp("1970-01-01"))]))
    with pytest.warns(InputWarning, match="the row of 'a' at 2099-01-01 00:00:00 is far"):
        fleet.update(pd.concat([df[75:], stray]))
    assert_same(fleet, Forecaster(MODEL).fit(df))


def test_a_long_history_earns_a_long_gap():
    assert_any_cut_agrees(series("a", np.r_[:30_000, 2_500_001:2_500_004]), [30_000])


def test_columns_are_those_of_the_last_table():
    df = pl.DataFrame({"meter": "a", "t": [1, 2, 3], "kw": [4, 5, 6]})
    fleet = Forecaster(MODEL).fit(df[:1], "meter", "t", "kw").update(df[1:2])
    fleet.update(df[2:].rename({"meter": "site"}), id_col="site")
    assert fleet.predict(1).to_dicts() == [{"site": "a", "t": 4, "Naive": 5}]


def test_float64_rows_widen_a_float32_fleet():
    df = pl.DataFrame({"unique_id": "a", "ds": range(41), "y": 6_779_547_060.56})
    fleet = Forecaster(MODEL).fit(df[:40].cast({"y": pl.Float32})).update(df[40:])
    assert fleet.predict(2)[1, "Naive"] == 6_779_547_060.56


def with_ids(kind, names):
    library, ids = kind(names)
    return library({"unique_id": ids, "ds": [len(names)] * len(names), "y": [1.0] * len(names)})


TEXT = [
    lambda ids: (pd.DataFrame, pd.Series(ids, dtype=object)),
    lambda ids: (pd.DataFrame, pd.Categorical(ids)),
    lambda ids: (pl.DataFrame, ids),
    lambda ids: (pl.DataFrame, pl.Series(ids, dtype=pl.Enum(ids))),
    lambda ids: (pl.DataFrame, pl.Series(ids, dtype=pl.Categorical)),
    lambda ids: (pa.table, ids),
    lambda ids: (pa.table, pa.array(ids).dictionary_encode()),
    lambda ids: (pd.DataFrame, pd.Series(ids, dtype="string")),
]


@pytest.mark.parametrize("number", range(len(TEXT)))
@pytest.mark.parametrize("shift", [0, 3])
def test_results_look_like_the_latest_table(number, shift):
    first, later = (
        with_ids(TEXT[number - shift], ["7", "b"]),
        with_ids(TEXT[number], ["b", "007", "c"]),
    )
    result = Forecaster(MODEL).fit(first).update(later).describe()
    assert type(result) is type(later)
    result, later = pl.DataFrame(result), pl.DataFrame(later)
    assert type(result["unique_id"].dtype) is type(later["unique_id"].dtype)
    assert dict(result["unique_id", "samples"].rows()) == {"007": 1, "7": 1, "b": 2, "c": 1}


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_narrower_type_loses_no_id_and_no_time(library):
    first = library({"unique_id": [1000], "ds": [1000], "y": [1.0]})
    later = library({"unique_id": np.int8([7]), "ds": np.int8([7]), "y": [2.0]})
    result = Forecaster(MODEL).fit(first).update(later).predict(1)
    assert pl.DataFrame(result).rows() == [(7, 8, 2), (1000, 1001, 1)]


@pytest.mark.parametrize(("first", "later"), [("s", "ns"), ("ns", "s"), ("us", "ms")])
def test_another_unit_and_zone(first, later):
    times = every("D", 50, "2025-02-15", tz="Europe/Berlin")
    df = series("a", times[:42])
    fleet = Forecaster(MODEL).fit(df[:40].assign(ds=times[:40].as_unit(first)))
    fleet.update(df[40:].assign(ds=times[40:42].as_unit(later).tz_convert("UTC")))
    expected = pd.Series(times[42:].as_unit(later).tz_convert("UTC"), name="ds")
    pd.testing.assert_series_equal(fleet.predict(8)["ds"], expected)


def test_a_unit_that_is_too_coarse_is_not_taken_up():
    fleet = Forecaster(MODEL).fit(series("a", every("h", 46, unit="s")))
    fleet.update(pl.DataFrame({"unique_id": "a", "ds": date(2025, 1, 3), "y": 1.0}))
    assert fleet.predict(1)["ds"].to_list() == [datetime(2025, 1, 3, 1)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unique_id": 7}, "ids such as 7, but .* like '7'"),
        ({"ds": 5}, "holds whole numbers, but the rows learnt so far had times without"),
        ({"ds": START.tz_localize("UTC")}, "holds times with a time zone, but"),
        ({"ds": np.datetime64("2025-01-01T00:00:00.000000001")}, "cannot reach 1500-01-01"),
    ],
)
def test_tables_that_do_not_match(change, message):
    df = series("7", every("D", 3, "1500-01-01", unit="s")[:1])
    with pytest.raises(InputError, match=message):
        Forecaster(MODEL).fit(df).update(df.assign(**change))
