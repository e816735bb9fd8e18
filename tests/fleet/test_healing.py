"""A state gets over wrong dates, empty rows and corrections, and says when it cannot."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ptjax
from ptjax import Forecaster, InputError, InputWarning, Naive

MODEL = Naive(2)  # its bands depend on every sample, and its forecasts on every gap
START, HOUR = datetime(2021, 3, 1), timedelta(hours=1)
YEAR, CENTURY = 8_760, 876_000  # in hours. A century on is still to come whenever the tests run.


def table(slots, y=None, name="hall", step=HOUR):
    slots = [int(slot) for slot in slots]
    y = np.sin(slots) if y is None else y
    df = pl.DataFrame({"unique_id": name, "ds": [START + slot * step for slot in slots]})
    return df.with_columns(y=pl.Series(np.broadcast_to(y, len(slots)), dtype=pl.Float64))


def kinds(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return {one.message.kind: str(one.message) for one in caught}


def assert_as_fit(fleet, *tables):
    whole = Forecaster(fleet.model, fleet.freq)
    kinds(whole.fit, pl.concat(tables))
    assert_frame_equal(fleet.describe(), whole.describe())
    assert_frame_equal(fleet.predict(3, 80), whole.predict(3, 80))


def start_of_forecasts(fleet):
    return (fleet.predict(1)["ds"][0] - START) / HOUR


@pytest.mark.parametrize("history", [3, 100])
@pytest.mark.parametrize("wrong", [[1_000], [YEAR, YEAR + 1], [YEAR, 3 * YEAR, CENTURY]])
def test_rows_far_ahead_are_held_back(history, wrong):
    fleet = Forecaster(MODEL).fit(table(range(history)))
    told = kinds(fleet.update, table([history, *wrong]))
    assert list(told) == ["held back"] and f"at {START + wrong[0] * HOUR}" in told["held back"]
    assert_as_fit(fleet, table(range(history + 1)))
    assert_as_fit(fleet.update(table(range(history + 1, 200))), table(range(200)))


def test_every_call_holds_back_the_same_rows():
    clean, df = table(range(60)), table([*range(60), YEAR])
    for call in (
        lambda rows: Forecaster(MODEL).fit(rows).predict(2),
        lambda rows: Forecaster(MODEL).forecast(2, rows, learn=False),
        lambda rows: Forecaster(MODEL).cross_validation(2, rows),
        lambda rows: Forecaster(MODEL).detect(rows),
        ptjax.inspect,
    ):
        with pytest.warns(InputWarning, match="Held back 1 row of series 'hall'"):
            assert_frame_equal(call(df), call(clean))


def test_a_sensor_that_returns_is_confirmed_by_its_third_row():
    fleet, starts, judged = Forecaster(MODEL).fit(table(range(100))), [], []
    for hour in range(3 * YEAR, 3 * YEAR + 40):
        kinds(lambda hour=hour: judged.append(len(fleet.detect(table([hour])))))
        starts.append(start_of_forecasts(fleet))
    assert starts[:4] == [100, 100, 3 * YEAR + 3, 3 * YEAR + 4] and judged[:4] == [0, 0, 3, 1]
    assert_as_fit(fleet, table(np.r_[:100, 3 * YEAR : 3 * YEAR + 40]))


@pytest.mark.parametrize("wrong", [[200], range(CENTURY, CENTURY + 500)])
def test_a_lone_row_and_rows_whose_time_has_not_come_never_count(wrong):
    fleet = Forecaster(MODEL).fit(table(range(120)))
    kinds(fleet.update, table(wrong))
    assert start_of_forecasts(fleet) == 120
    assert_as_fit(fleet.update(table(range(120, 160))), table(range(160)))


def test_rows_that_pass_for_a_return_shut_out_no_real_row():
    fleet, wrong = Forecaster(MODEL).fit(table(range(120))), table(range(YEAR, YEAR + 20))
    assert start_of_forecasts(fleet.update(wrong)) == YEAR + 20
    assert len(fleet.detect(table(range(120, 160)))) == 40
    assert_as_fit(fleet, table(range(160)), wrong)


def test_a_night_without_rows_is_no_jump():
    days = [24 * day + hour for day in range(9) for hour in range(8, 17)]
    assert start_of_forecasts(Forecaster(MODEL).fit(table([*days, 224]))) == 225


def test_a_series_that_has_slowed_down_is_not_doubted_at_every_row():
    fleet = Forecaster(MODEL).fit(table([*range(3_000), 3_060, 3_120]))
    assert start_of_forecasts(fleet.update(table([3_180]))) == 3_181


def test_empty_rows_far_ahead_are_held_back_too():
    fleet = Forecaster(MODEL).fit(table(range(120)))
    kinds(fleet.update, table(range(YEAR, YEAR + 5), np.nan))
    assert_as_fit(fleet.update(table([120])), table(range(121)))


def test_wrong_rows_that_every_export_repeats_never_count_and_are_told_of_once():
    with pytest.warns(InputWarning, match="Held back 2 rows"):
        fleet = Forecaster(MODEL).fit(table([*range(100), YEAR, YEAR + 1]))
    for end in (101, 101, 110, 150):
        assert_as_fit(fleet.update(table([*range(end), YEAR, YEAR + 1])), table(range(end)))


def test_wrong_rows_that_come_beside_real_ones_do_not_confirm_each_other():
    fleet = Forecaster(MODEL).fit(table(range(100)))
    kinds(fleet.update, table(range(CENTURY, CENTURY + 5)))
    for hour in range(100, 104):
        assert "held back" in kinds(fleet.update, table([hour, CENTURY + hour - 90]))
        assert_as_fit(fleet, table(range(hour + 1)))


def test_an_outage_that_is_filled_in_loses_no_row():
    fleet = Forecaster(MODEL).fit(table([*range(100), 170, 171]))
    assert_as_fit(fleet.update(table(range(100, 170))), table(range(172)))


@pytest.mark.parametrize(
    ("first", "rows"),
    [([CENTURY], 1), ([CENTURY + n for n in range(9)], 1), ([YEAR], 3), ([0, YEAR], 1)],
)
def test_a_new_series_that_starts_with_a_wrong_clock(first, rows):
    fleet = Forecaster(MODEL).update(table(first))
    kinds(fleet.update, table(range(1, 1 + rows)))
    assert_as_fit(fleet.update(table(range(1 + rows, 50))), table(range(int(first[0] > 0), 50)))


def test_a_buffer_that_comes_in_pieces_after_the_live_rows_loses_none():
    fleet = Forecaster(MODEL).fit(table([*range(100), *range(172, 178)]))
    for start in (100, 124, 148):
        kinds(fleet.update, table(range(start, start + 24)))
    assert_as_fit(fleet, table(range(178)))


def test_a_late_row_does_not_undo_a_return():
    fleet, back = Forecaster(MODEL).fit(table(range(100))), range(3_000, 3_021)
    for hours in (back[:-1], [100], back[-1:]):
        kinds(fleet.update, table(hours))
    assert_as_fit(fleet, table([*range(101), *back]))


def test_a_wrong_row_stays_held_back_as_a_slow_series_nears_it():
    month = timedelta(days=28)
    fleet = Forecaster(MODEL).fit(table(range(40), step=month))
    for slot in range(40, 47):
        kinds(fleet.update, table([slot, 52], step=month))
        assert_as_fit(fleet, table(range(slot + 1), step=month))


@pytest.mark.parametrize(("step", "wrong"), [(HOUR, 123), (24 * HOUR, 130)])
def test_in_a_live_job_a_time_that_has_not_come_is_held_back(step, wrong, monkeypatch):
    now = (START + 100 * step - datetime(1970, 1, 1)).total_seconds()
    monkeypatch.setattr("ptjax.panel.jumps.time_ns", lambda: int(now) * 10**9)
    fleet = Forecaster(MODEL).fit(table(range(99), step=step))
    assert list(kinds(fleet.update, table([99, wrong], step=step))) == ["held back"]
    assert_as_fit(fleet.update(table([100], step=step)), table(range(101), step=step))


def test_a_new_series_that_boots_in_1970_does_not_stop_the_fleet():
    fleet, minute = Forecaster(MODEL).fit(table(range(50))), timedelta(minutes=1)
    new = table(range(40), name="new", step=minute)
    boot = new[:1].with_columns(ds=datetime(1970, 1, 1))
    told = kinds(fleet.update, pl.concat([boot, new, table([50])]))
    assert list(told) == ["started afresh"] and "from 1970-01-01" in told["started afresh"]
    assert_as_fit(fleet, new, table(range(51)))


def test_a_slow_series_holds_back_a_wrong_year():
    days = timedelta(days=1)
    with pytest.warns(InputWarning, match="Held back 1 row"):
        fleet = Forecaster(MODEL).fit(table([*range(1_000), 1_365], step=days))
    assert_as_fit(fleet, table(range(1_000), step=days))


def test_a_gap_that_no_grid_could_span_starts_the_series_afresh():
    second, back = timedelta(seconds=1), 90 * 86_400
    other = table(range(50), name="other", step=second)
    fleet = Forecaster(MODEL).fit(pl.concat([table(range(50), step=second), other]))
    assert list(kinds(fleet.update, table(range(back, back + 20), step=second))) == ["held back"]
    told = kinds(fleet.update, table(range(back + 20, back + 40), step=second))
    assert list(told) == ["started afresh"]
    assert_as_fit(fleet, table(range(back, back + 40), step=second), other)


def test_a_series_that_has_learnt_wrong_times_names_the_remedy():
    fleet = Forecaster(MODEL).fit(table(np.r_[:50, YEAR : YEAR + 500]))
    with pytest.warns(InputWarning, match="came too late.*--drop"):
        fleet.update(table(range(50, 60)))
    assert_as_fit(fleet.drop("hall").update(table(range(60))), table(range(60)))


@pytest.mark.parametrize("values", [5, 100])
def test_empty_last_rows_are_filled_in(values):
    def export(values):
        return table(range(3_000), np.where(np.arange(3_000) < values, np.arange(3_000), np.nan))

    fleet = Forecaster(MODEL)
    told = kinds(fleet.update, export(values))["empty last rows"]
    assert f"is at {START + (values - 1) * HOUR}" in told and start_of_forecasts(fleet) == 3_000
    kinds(fleet.update, export(values + 24))
    kinds(fleet.update, export(values + 25)[values + 24])
    assert fleet.describe()["samples"].item() == values + 25
    assert_as_fit(fleet, export(values + 25))


def test_the_empty_rows_of_a_dead_sensor_do_not_pile_up(tmp_path, monkeypatch):
    for module in ("change", "update"):
        monkeypatch.setattr(f"ptjax.fleet.{module}.EMPTY_ROWS", 1_000)
    fleet, sizes = Forecaster(MODEL).fit(table(range(50))), []
    for start in range(50, 6_050, 500):
        kinds(fleet.update, table(range(start, start + 500), np.nan))
        fleet.save(tmp_path / "s")
        sizes.append((tmp_path / "s").stat().st_size)
    assert max(sizes[6:]) - max(sizes[:6]) < 200
    assert_as_fit(fleet, table(range(50)), table(range(50, 6_050), np.nan))


@pytest.mark.parametrize("rows", [10, 48])
def test_any_open_value_can_be_corrected_but_not_erased(rows):
    fleet = Forecaster(MODEL).fit(table(range(rows), [31.0, *[100.0] * (rows - 2), 31.0]))
    assert fleet.detect(table(range(rows), 100.0))["y"].to_list() == [100, 100]
    assert_as_fit(fleet.update(table([rows - 1], np.nan)), table(range(rows), 100.0))


def test_a_correction_replaces_all_rows_of_its_time():
    fleet = Forecaster(Naive())
    kinds(fleet.update, table([0, 1, 2, 2], [0, 0, 1, 3]))
    assert fleet.detect(table([2, 2], [3, 1])).is_empty()
    assert fleet.predict(1)["Naive"].item() == 2
    assert fleet.update(table([2], 3)).predict(1)["Naive"].item() == 3


MINUTE = timedelta(minutes=1)
SLOWED = table([*range(600), *range(660, 12_000, 60)], step=MINUTE)


def test_a_new_rate_gets_a_warning_whose_remedy_works():
    told = kinds(Forecaster(MODEL).fit, SLOWED)
    assert list(told) == ["new rate"] and "step of 1min" in told["new rate"]
    assert "--freq 1h" in told["new rate"]
    assert "new rate" not in kinds(Forecaster(MODEL, "1h").fit, SLOWED)


@pytest.mark.parametrize("freq", [None, "1min"])
def test_a_saved_fleet_notices_a_new_rate_row_by_row(freq, tmp_path):
    Forecaster(MODEL, freq).fit(SLOWED[:600]).save(tmp_path / "s")
    told = []
    for row in SLOWED[600:610].iter_slices(1):
        with ptjax.resume(tmp_path / "s") as fleet:
            told.append("new rate" in kinds(fleet.update, row))
    assert told == [False] * 7 + [True] * 3


def test_a_series_that_speeds_up():
    fleet = Forecaster(MODEL).fit(table(range(0, 6_000, 60), step=MINUTE))
    assert (
        "are 5min apart"
        in kinds(fleet.update, table(range(6_000, 6_100, 5), step=MINUTE))["new rate"]
    )


def test_lost_rows_and_a_column_that_was_always_slow_are_no_new_rate():
    rng = np.random.default_rng(0)
    lossy = [table(np.flatnonzero(rng.random(300) < 0.4), name=str(n)) for n in range(100)]
    slow = table(range(301), np.where(np.arange(301) % 10, np.nan, 1.0))
    assert "new rate" not in kinds(Forecaster(MODEL, "h").fit, pl.concat([*lossy, slow]))


FLEET = pl.concat([table(range(n), name=name) for name, n in {"a": 60, "b": 9, "c": 50}.items()])


def test_drop_leaves_the_others_as_they_were(tmp_path):
    Forecaster(MODEL).fit(FLEET).drop(["a", "b"]).save(tmp_path / "s")
    fleet, again = Forecaster.load(tmp_path / "s"), table(range(5, 45), 3.0, "a")
    assert_as_fit(fleet, FLEET.filter(unique_id="c"))
    assert_as_fit(fleet.update(again), FLEET.filter(unique_id="c"), again)


def test_drop_of_an_unknown_id_changes_nothing():
    fleet = Forecaster(MODEL).fit(FLEET)
    with pytest.raises(InputError, match="not in the fleet: 'x'") as caught:
        fleet.drop(["a", "x"])
    assert caught.value.series == ("x",)
    assert_as_fit(fleet, FLEET)
    assert list(kinds(fleet.drop, ["a", "x"], missing_ok=True)) == ["unknown ids"]
    assert fleet.describe()["unique_id"].to_list() == ["b", "c"]


def test_drop_takes_text_for_whole_numbers():
    df = pl.DataFrame({"unique_id": [7, 8], "ds": 0, "y": 1.0})
    assert Forecaster(MODEL).fit(df).drop("7").predict(1)["unique_id"].to_list() == [8]


def test_a_job_cannot_save_a_fleet_of_no_series(tmp_path):
    Forecaster(MODEL).fit(FLEET).save(tmp_path / "s")
    with pytest.raises(InputError, match="Every series"), ptjax.resume(tmp_path / "s") as fleet:
        fleet.drop(["a", "b", "c"])
    assert_as_fit(Forecaster.load(tmp_path / "s"), FLEET)
