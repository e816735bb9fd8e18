import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ptjax
from ptjax import Forecaster, InputError, Naive

Y = np.random.default_rng(0).normal(size=(2, 600))
Y[0, 400] += 15
Y[1, 450:500] = Y[1, 449]
Y[1, 200:205] = np.nan
ROWS = pl.DataFrame(
    {"unique_id": np.repeat(["b", "a"], 600), "ds": np.tile(5 * np.arange(600), 2), "y": Y.ravel()}
)


def in_order(tables):
    return pl.concat(tables).sort("unique_id", "ds")


def test_the_table_holds_what_the_arrays_give():
    table, found = Forecaster(Naive()).detect(ROWS), ptjax.detect(Naive(), Y[::-1])
    assert table.columns == ["unique_id", "ds", "y", "expected", "score", "alarm", "reason"]
    assert_frame_equal(table[:, :3], in_order([ROWS]))
    for name in ("expected", "score", "alarm"):
        np.testing.assert_array_equal(table[name], getattr(found, name).ravel())
    events = table.filter("alarm").select("unique_id", "reason").rows()
    assert events == [("a", "stuck"), ("b", "outlier")]
    assert table.filter(~pl.col("alarm"))["reason"].unique().to_list() == [""]


def test_any_split_and_a_checkpoint_between_give_the_same_table(tmp_path):
    fleet, tables = Forecaster(Naive()), []
    for part in np.split(5 * np.arange(600), [3, 4, 20, 40, 400, 401, 455]):
        tables.append(fleet.detect(ROWS.filter(pl.col("ds").is_in(part))))
        fleet.save(tmp_path / "state")
        fleet = Forecaster.load(tmp_path / "state")
    assert_frame_equal(in_order(tables), Forecaster(Naive()).detect(ROWS))
    assert_frame_equal(fleet.predict(2, 80), Forecaster(Naive()).fit(ROWS).predict(2, 80))


def test_fit_and_update_keep_the_detector_learning():
    past, new = ROWS.filter(pl.col("ds") < 2_240), ROWS.filter(pl.col("ds") >= 2_240)
    whole = Forecaster(Naive()).detect(ROWS)
    found = Forecaster(Naive()).fit(past).detect(new)
    assert_frame_equal(found, whole.filter(pl.col("ds") >= 2_240))
    assert found.filter("alarm")["reason"].to_list() == ["stuck"]


def test_only_slots_with_a_new_row_come_back():
    fleet = Forecaster(Naive()).fit(ROWS)
    new = {"unique_id": ["b", "b", "c"], "ds": [2_990, 3_020, 7], "y": [Y[0, -2], 1.0, 2.0]}
    found = fleet.detect(pl.DataFrame(new))
    assert found[:, :3].rows() == [("b", 3_020, 1.0), ("c", 7, 2.0)]
    assert found["expected"][0] == Y[0, -1]
    assert_frame_equal(fleet.detect(pl.DataFrame(new)), found.clear())
    assert_frame_equal(fleet.detect(ROWS.clear()), found.clear())


@pytest.mark.parametrize("convert", [pl.DataFrame.to_pandas, pl.DataFrame.to_arrow])
def test_the_result_is_in_the_users_library_with_their_names(convert):
    rows = ROWS.rename({"unique_id": "pump", "y": "bar"}).with_columns(pl.col("ds").cast(pl.Date))
    fleet = Forecaster(Naive())
    found = fleet.detect(convert(rows), "pump", target_col="bar")
    assert type(found) is type(convert(rows))
    found = found if isinstance(found, pd.DataFrame) else found.to_pandas()
    assert found[found["alarm"]][["pump", "reason"]].values.tolist()[1] == ["b", "outlier"]
    assert len(fleet.detect(convert(rows.clear()))) == 0


def test_sensitivity_moves_the_threshold_and_a_bad_one_learns_nothing():
    fleet = Forecaster(Naive())
    with pytest.raises(InputError, match="sensitivity is 0"):
        fleet.detect(ROWS, sensitivity=0)
    found = fleet.detect(ROWS, sensitivity=0.1)
    assert len(found) == len(ROWS)
    assert (found["alarm"] == (found["score"].fill_nan(0) > 10)).all()
