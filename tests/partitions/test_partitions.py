import dask.dataframe as dd
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

from ptjax import Forecaster, InputError, Naive
from ptjax.checkpoint import format as container
from ptjax.panel.ids import partition_of
from ptjax.partitions.results import Tables
from tests import weather

ROWS = pl.DataFrame({"unique_id": np.repeat(range(12), 40), "ds": [*range(40)] * 12})
ROWS = ROWS.with_columns(y=pl.int_range(480).sqrt())


def parts(ids, count):
    return partition_of(nw.from_native(ids, series_only=True), count).tolist()


def documented_part(text, count):
    data = text.removesuffix(".0").encode()
    x = len(data)
    for start in range(0, max(len(data), 1), 8):
        x ^= int.from_bytes(data[start : start + 8], "little")
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        x ^= x >> 31
    return (x >> 32) * count >> 32


def test_the_hash_is_as_documented():
    ids = ["", "a", "a", "12345678", "123456789", "Kühler/溫度", "7.0", "x" * 100, "a\0"]
    assert parts(pl.Series(ids), 1000) == [documented_part(text, 1000) for text in ids]


@pytest.mark.parametrize(
    "ids",
    [
        pl.Series([7, 12, 7], dtype=pl.UInt8),
        pl.Series(["7", "12", "7"], dtype=pl.Categorical),
        pl.Series([7.0, 12.0, 7.0]),
        pd.Series([7, "12", 7.0], dtype=object),
        pd.Series([7, 12, 7], dtype="category"),
        pa.chunked_array([["7", "12", "7"]]),
    ],
)
def test_ids_that_are_equal_as_text_share_a_part(ids):
    assert parts(ids, 1000) == [documented_part(text, 1000) for text in ("7", "12", "7")]


def test_parts_are_even_and_can_be_cut():
    ids = pl.select(pl.format("sensor-{}", pl.int_range(60_000))).to_series()
    assert np.abs(np.bincount(parts(ids, 6)) - 10_000).max() < 400  # four standard deviations
    assert (np.array(parts(ids, 30)) // 5).tolist() == parts(ids, 6)


def test_results_are_merged_in_batches_of_bounded_size(monkeypatch):
    monkeypatch.setenv("PTJAX_MEMORY", "750KB")
    ids = pl.int_range(4000, eager=True).cast(pl.String).sort().gather(np.arange(12_000) // 3)
    whole, tables = ids.to_frame("unique_id").with_row_index(), Tables("unique_id", 1, 5, True)
    for rows in whole.with_columns(part=pl.Series(parts(ids, 5))).partition_by("part"):
        tables.add(rows.drop("part"))
    merged = tables.lazy("")
    assert_frame_equal(pl.concat(merged), whole)
    assert max(map(len, merged)) < len(whole) / 8


@pytest.fixture
def path(tmp_path, monkeypatch):
    fleet = Forecaster(Naive(2)).fit(ROWS)
    with monkeypatch.context() as patch:
        patch.setenv("PTJAX_MEMORY", "4KB")
        fleet.save(tmp_path / "a")
    return tmp_path / "a"


def test_a_large_fleet_is_saved_in_parts_and_loaded_whole(path):
    assert path.read_bytes().count(b"ptjax checkpoint 3\n") > 5
    assert_frame_equal(Forecaster.load(path).predict(3), Forecaster(Naive(2)).fit(ROWS).predict(3))


def test_parts_may_not_be_lost_or_swapped(path):
    data = path.read_bytes()
    with path.open("rb") as file:
        contents = [part for part, _ in container.read(file)]
    path.write_bytes(data[: data.rindex(b"ptjax checkpoint")])
    with pytest.raises(InputError, match=f"lacks part {len(contents)} of {len(contents)}"):
        Forecaster.load(path)
    with path.open("wb") as file:
        writer = container.Writer(file)
        for part in reversed(contents):
            writer.write(part, len(contents))
    with pytest.raises(InputError, match="parts do not belong together"):
        Forecaster.load(path)


def test_dask_needs_no_cluster_and_parts_may_be_empty():
    df = ROWS[:80].to_pandas().astype({"unique_id": "category"}).rename(columns={"y": "kw"})
    fleet = Forecaster(Naive(2)).fit(dd.from_pandas(df[::2], 3), target_col="kw")
    result = fleet.update(df[::2].assign(ds=df["ds"] + 40)).predict(2).compute()
    rows = pd.concat([df[::2], df[::2].assign(ds=df["ds"] + 40)])
    expected = Forecaster(Naive(2)).fit(rows, target_col="kw").predict(2)
    result = result.sort_values(["unique_id", "ds"], ignore_index=True)
    pd.testing.assert_frame_equal(result, expected)


def test_dask_drops_series_and_finds_silent_ones_across_partitions():
    early = dd.from_pandas(ROWS.filter(pl.col("ds") < 30).to_pandas(), 3)
    late = dd.from_pandas(ROWS.filter(pl.col("ds") >= 30, unique_id=0).to_pandas(), 3)
    fleet = Forecaster(Naive(2)).fit(early).drop([3, 4])
    found = fleet.detect(late, silence=5, alarms_only=True).compute()
    assert sorted(found["unique_id"]) == [1, 2, *range(5, 12)] and set(found["ds"]) == {34}
    assert not len(fleet.detect(late.assign(ds=late["ds"] + 10), alarms_only=True).compute())


def test_covariates_go_with_their_series_to_disk_and_to_dask(tmp_path, monkeypatch):
    (history, check), future = (
        weather.lagging(50),
        weather.coming().filter(pl.col("unique_id") != "b"),
    )
    past, coming = (dd.from_pandas(own.to_pandas(), 2) for own in (history, future))
    fleet = Forecaster(covariates="temp").fit(past)
    check(lambda: fleet.predict(6, X_df=coming).compute().sort_values(["unique_id", "ds"]))
    history.write_parquet(tmp_path / "rows.parquet")
    monkeypatch.setenv("PTJAX_MEMORY", "100KB")
    fleet = Forecaster(covariates="temp").fit(tmp_path / "rows.parquet")
    a, b, c = parts(pl.Series(weather.IDS), len(fleet._learnt[0].parts))
    assert b not in (a, c)  # so "b" can only know from other partitions that it lags
    check(lambda: fleet.predict(6, X_df=future))
    check(lambda: fleet.forecast(6, future))
