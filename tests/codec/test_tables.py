import io
from contextlib import suppress

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptjax import InputError, memory
from ptjax.codec import format as container
from ptjax.codec import tables
from tests import damage

CLOCKS = [pl.Int64, pl.Datetime("ms"), pl.Datetime("us", "Europe/Berlin"), pl.Datetime("ns", "UTC")]


def written(*batches):
    tables.write_table(file := io.BytesIO(), batches, None)
    return file.getvalue()


def read(blob, ids=None):
    with container.opened(blob, "table.ptz") as reader:
        stored = tables.StoredTable.read(reader)
        return pl.concat(stored.batches(stored.schema.names(), ids))


def cells(table):
    """All that a table holds, with each float as its bits."""
    floats = [one for one in table if one.dtype == pl.Float64]
    values = [(one.is_null().to_list(), one.drop_nulls().to_numpy().tobytes()) for one in floats]
    return table["unique_id"].to_list(), table["ds"].to_physical().to_list(), values


@st.composite
def long_tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    ids = draw(st.lists(st.text(max_size=8) | st.just("é" * 200), min_size=1, max_size=5))
    count, step = draw(st.integers(1, 40)), draw(st.sampled_from([0, 1, -7, 3600, 2**62]))
    times = draw(st.integers(-(2**63), 2**63 - 1)) + np.arange(count) * step
    times += draw(st.sampled_from([0, 1, 1000])) * rng.integers(5, size=count)
    pool = draw(st.lists(st.none() | st.floats(allow_nan=False), min_size=1, max_size=6))
    rows = len(ids) * count
    table = pl.DataFrame(
        {
            "unique_id": [name for name in ids for _ in range(count)],
            "ds": pl.Series(np.tile(times, len(ids))).cast(draw(st.sampled_from(CLOCKS))),
            "y": pl.Series(pool, dtype=pl.Float64).gather(rng.integers(len(pool), size=rows)),
        }
    )
    if draw(st.booleans()):
        table = table.with_columns(temp=np.tile(rng.normal(size=count), len(ids)))
    kept = rng.random(rows) < draw(st.sampled_from([1, 0.9]))
    table = table.filter(kept | (np.arange(rows) == 0))
    by_time, shuffled = table.sort("ds", maintain_order=True), table[rng.permutation(len(table))]
    return draw(st.sampled_from([table, table.reverse(), by_time, shuffled]))


@damage.seeded(20)
@given(table=long_tables(), group=st.sampled_from([2**22, 70]))
def test_every_bit_and_the_order_come_back(monkeypatch, table, group):
    monkeypatch.setattr(tables, "GROUP_ROWS", group)
    got = read(blob := written(table))
    assert (got.schema, cells(got)) == (table.schema, cells(table))
    last = table["unique_id"][-1]
    assert cells(read(blob, {last})) == cells(table.filter(unique_id=last))


def fleet(times, series=50):
    ids = pl.DataFrame({"unique_id": [f"s{n}" for n in range(series)]})
    rows = ids.join(pl.DataFrame({"ds": times}), how="cross", maintain_order="left_right")
    return rows.with_columns(y=pl.lit(None, pl.Float64))


def test_the_bytes_do_not_depend_on_the_batches(monkeypatch):
    monkeypatch.setattr(tables, "GROUP_ROWS", 40)
    table = fleet(np.arange(30), 3)
    assert written(*table.iter_slices(7)) == written(table)


@pytest.fixture
def size_of_keys(monkeypatch):
    def size(table):
        with monkeypatch.context() as patch:
            patch.setattr(tables, "_write_values", lambda *_: None)
            return len(written(table))

    return size


def test_regular_times_and_the_usual_orders_cost_next_to_nothing(size_of_keys):
    table = fleet(np.arange(300) * 3600)
    number = pl.col("unique_id").str.slice(1).cast(int)
    late = table.filter(pl.col("ds") >= number * 37 % 100 * 3600)
    for rows in (table, table.reverse(), late):
        assert (size := size_of_keys(rows)) < 800
        assert size_of_keys(by_time := rows.sort("ds", maintain_order=True)) < size + 20
    assert read(written(by_time)).equals(by_time)


def test_irregular_times_are_stored_once_for_all_series(size_of_keys):
    rng = np.random.default_rng(0)
    table = fleet(times := rng.integers(1, 10**6, 500).cumsum())
    with_gaps = table.filter(rng.random(len(table)) > 0.005)
    assert size_of_keys(table) < size_of_keys(fleet(times, 1)) + 400
    assert size_of_keys(with_gaps) < size_of_keys(table) + 1000
    assert read(written(with_gaps)).equals(with_gaps)


def test_one_series_is_read_without_the_values_of_the_rest(monkeypatch):
    monkeypatch.setattr(container, "MAX_SAMPLES", 32)
    table = fleet(np.arange(32), 3).with_columns(y=np.arange(96.0))
    blob = damage.flipped(written(table), damage.HEADER, 0)
    assert read(blob, {"s2"}).equals(table[64:])
    with pytest.raises(InputError, match="fails its checksum"):
        read(blob)


def test_a_block_that_does_not_decode_is_never_written(monkeypatch):
    encode = container.encode_block
    monkeypatch.setattr(container, "encode_block", lambda y, *others: encode(y + 1, *others))
    with pytest.raises(RuntimeError, match="Keep the original"):
        written(fleet([1, 2, 3], 1).with_columns(y=0.5))


SMALL = fleet([1, 2, 3, 5, 8], 3).with_columns(y=pl.Series([0.5, None, -0.0] * 5)).sort("ds")


def test_any_change_or_cut_is_refused():
    for blob in damage.spoilt(written(SMALL)):
        with pytest.raises(InputError, match=r"^table.ptz: (is damaged|is not|has version)"):
            read(blob)


def test_a_changed_index_with_a_mended_checksum_gives_no_wrong_rows(monkeypatch):
    monkeypatch.setattr(memory, "_installed", lambda: 2**24)  # or ids of gigabytes might fit
    for blob in damage.mended(written(SMALL), 150):
        with suppress(InputError):
            assert cells(read(blob)) == cells(SMALL)


@pytest.mark.parametrize(
    ("rows", "group", "message"),
    [
        (2**50, (), "is possible"),
        (5, (2**50,), "is possible"),
        (2**22, (2**22, 0, 0, 2**32, 0), "GiB of memory"),
    ],
)
def test_absurd_sizes(rows, group, message):
    fields = b"".join(map(damage.number, group))
    start = b"".join(map(damage.number, (1024, 0, 0, 0, 0, rows, len(fields), 0)))
    with pytest.raises(InputError, match=message):
        read(damage.assembled(b"\x89PTZ\1\1", b"", start + fields + b"\0"))
