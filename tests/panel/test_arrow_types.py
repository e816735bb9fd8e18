"""Less usual types of ids and dates work, or are refused in words."""

import io
from datetime import date, timedelta
from uuid import UUID

import narwhals as nw
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import ptjax
from ptjax import Forecaster, InputError, Naive

DAYS = [date(2025, 3, 1) + timedelta(n) for n in range(8)]
TEXTS = ["a"] * 8 + ["b"] * 8
UUIDS = [UUID(int=2**127 + ord(text)) for text in TEXTS]  # whose bytes are no UTF-8
BYTES = [one.bytes for one in UUIDS]
IDS = {
    "string_view": lambda: pa.array(TEXTS, pa.string_view()),
    "binary_view": lambda: pa.array(BYTES, pa.binary_view()),
    "binary": lambda: pa.array(BYTES),
    "fixed binary": lambda: pa.array(BYTES, pa.binary(16)),
    "uuid": lambda: pa.array(BYTES, pa.uuid()),
    "dictionary": lambda: pa.array(TEXTS).dictionary_encode(),
    "run ends": lambda: pc.run_end_encode(pa.array(TEXTS)),
}
libraries = pytest.mark.parametrize("in_pandas", [False, True], ids=["arrow", "pandas"])


def table(ids, in_pandas, days=None):
    df = pa.table({"unique_id": ids, "ds": days or DAYS * 2, "y": [1.0] * 8 + [2.0] * 8})
    return df.to_pandas(types_mapper=pd.ArrowDtype) if in_pandas else df


def rows(result):
    return nw.from_native(result).rows()


@libraries
@pytest.mark.parametrize("kind", IDS)
def test_ids_keep_their_series_apart(kind, in_pandas):
    ids = IDS[kind]()
    df, (first, *_, last) = table(ids, in_pandas), ids.to_pylist()
    ahead = Forecaster(Naive()).fit(df[:5]).update(df[5:]).predict(1)
    assert rows(ahead) == [(first, date(2025, 3, 9), 1.0), (last, date(2025, 3, 9), 2.0)]
    drawn = ptjax.plots.plot_forecast(df, ahead)
    assert [ax.lines[-1].get_ydata().tolist() for ax in drawn.axes] == [[1.0], [2.0]]


@libraries
@pytest.mark.parametrize("kind", ["string_view", "dictionary"])
def test_text_ids_and_date64_are_saved(kind, in_pandas, tmp_path):
    df = table(IDS[kind](), in_pandas, pa.array(DAYS * 2, pa.date64()))
    fleet = Forecaster(Naive()).fit(df)
    assert "date64" in str(fleet.predict(1)["ds"].dtype if in_pandas else fleet.predict(1).schema)
    fleet.save(tmp_path / "state")
    ahead = Forecaster.load(tmp_path / "state").predict(1)
    assert rows(ahead) == [("a", date(2025, 3, 9), 1.0), ("b", date(2025, 3, 9), 2.0)]


def test_uuids_are_text_in_a_table_of_scores():
    scores = ptjax.backtest(table(IDS["uuid"](), False), 2, Naive())
    assert set(scores["unique_id"].to_pylist()) == {None, *map(str, UUIDS)}


@pytest.mark.parametrize("ids", [UUIDS, BYTES], ids=["uuid", "bytes"])
def test_ids_that_are_no_text_are_refused_by_checkpoints_and_csv(ids, tmp_path):
    fleet = Forecaster(Naive()).fit(pd.DataFrame({"unique_id": ids, "ds": DAYS * 2, "y": 1.0}))
    with pytest.raises(InputError, match="Convert them to text"):
        fleet.save(tmp_path / "state")
    with pytest.raises(InputError, match=r"CSV cannot hold .* 'unique_id'"):
        fleet.predict(1, lazy=True).write(io.BytesIO())


def test_python_objects_in_polars_are_refused():
    with pytest.raises(InputError, match="'unique_id' holds Python objects"):
        Forecaster(Naive()).fit(pl.DataFrame({"unique_id": UUIDS, "ds": DAYS * 2, "y": 1.0}))
