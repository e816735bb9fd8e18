from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

import ptjax
from ptjax import Forecaster, InputError, Naive

pytestmark = pytest.mark.filterwarnings("ignore::ptjax.errors.InputWarning")
START, HOUR = datetime(2024, 5, 1), timedelta(hours=1)


def table(y=1.0, **hours):
    rows = [(name, START + int(n) * HOUR, y) for name, own in hours.items() for n in own]
    return pl.DataFrame(rows, ["unique_id", "ds", "y"], orient="row")


def alarms(found):
    return [
        (name, (at - START) / HOUR, why)
        for name, at, why in found.filter("alarm")["unique_id", "ds", "reason"].rows()
    ]


def test_one_alarm_for_each_silence_across_runs(tmp_path):
    with ptjax.resume(tmp_path / "s", Naive()) as fleet:
        assert not alarms(fleet.detect(table(a=range(50), b=range(50)), silence="3h"))
    raised = {}
    for hour in range(50, 66):
        with ptjax.resume(tmp_path / "s") as fleet:  # which remembers the limit
            raised[hour] = alarms(fleet.detect(table(a=[hour], b=[hour] * (hour == 58))))
    assert {hour: own for hour, own in raised.items() if own} == {
        52: [("b", 52, "silent")],
        61: [("b", 61, "silent")],
    }


def test_the_row_of_an_alarm():
    df = table(a=range(56), b=range(50), c=range(56)).to_pandas()
    found = Forecaster(Naive()).detect(df, silence=pd.Timedelta("3h"))
    assert found.equals(found.sort_values(["unique_id", "ds"])) and len(found) == len(df) + 1
    [row] = found[found["alarm"]].to_dict("records")
    assert (row["unique_id"], row["ds"], row["score"]) == ("b", START + 52 * HOUR, 2)
    assert np.isnan([row["y"], row["expected"]]).all()


def test_empty_rows_are_silence_too():
    df = pl.concat([table(a=range(60), b=range(50)), table(np.nan, b=range(50, 60))])
    found = Forecaster(Naive()).detect(df, silence="3h")
    assert alarms(found) == [("b", 52, "silent")] and len(found) == len(df)


def test_a_slow_series_is_not_silent_between_its_samples():
    fleet = Forecaster(Naive())
    assert not alarms(fleet.detect(table(a=range(90), daily=range(0, 90, 24)), silence="3h"))
    assert alarms(fleet.detect(table(a=range(90, 100)))) == [("daily", 96, "silent")]


@pytest.mark.parametrize("wrong", [[9_000], range(900_000, 900_010)])
def test_a_wrong_clock_does_not_silence_the_others(wrong):
    fleet = Forecaster(Naive()).fit(table(a=range(50), b=range(50)))
    assert not alarms(fleet.detect(table(a=[50], b=[50, *wrong]), silence="3h"))


def test_nor_does_a_new_series_from_the_future():
    fleet = Forecaster(Naive()).fit(table(a=range(50), b=range(50)))
    assert not alarms(fleet.detect(table(a=[50], b=[50], z=[900_000]), silence="3h"))
    assert alarms(fleet.detect(table(a=range(51, 55)))) == [("b", 53, "silent")]


def test_learn_false_and_off():
    fleet, later = Forecaster(Naive()).fit(table(a=range(50), b=range(50))), table(a=range(50, 60))
    for _ in range(2):
        assert len(alarms(fleet.detect(later, silence="3h", learn=False))) == 1
    assert not alarms(fleet.detect(later[:1], silence="3h"))
    assert not alarms(fleet.detect(later[1:], silence="off"))


def test_whole_number_times():
    df = pl.DataFrame({"unique_id": [1] * 9 + [2] * 3, "ds": [*range(9), *range(3)], "y": 0.0})
    found = Forecaster(Naive()).detect(df, silence=4, alarms_only=True)
    assert found["unique_id", "ds", "reason"].rows() == [(2, 6, "silent")]


@pytest.mark.parametrize(
    ("silence", "message"), [("soon", "such as '15min'"), (3, "Add a unit"), ("1mo", "Pass days")]
)
def test_a_limit_that_is_no_length_of_time(silence, message):
    with pytest.raises(InputError, match=message) as caught:
        Forecaster(Naive()).detect(table(a=range(5)), silence=silence)
    assert caught.value.argument == "silence"
