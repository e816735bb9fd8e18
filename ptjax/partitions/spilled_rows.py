"""Rows on disk, written once in such a way that any partition of them is quick to read.

Each batch is grouped by id, with the ids in the order of their hashes. A partition is a range of
hashes, so it is one slice of every batch, however many partitions there turn out to be.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import narwhals as nw
import numpy as np
import polars as pl
from jaxtyping import Float, Int, UInt8, UInt32

from ptjax import memory
from ptjax.panel.ids import first_rows, hash_texts, number_ids
from ptjax.panel.ragged import Packed, group_order
from ptjax.partitions.spill import Handle, SpillFile

NO_ROWS = pl.DataFrame(schema={"unique_id": pl.String, "ds": pl.Int64, "y": pl.Float64})


class _Index(NamedTuple):
    """The ids of a batch, each spelt once."""

    hashes: UInt32[np.ndarray, " series"]
    text: UInt8[np.ndarray, " byte"]  # the ids, end to end
    text_bounds: Int[np.ndarray, " series+1"]
    row_bounds: Int[np.ndarray, " series+1"]


def _index(column: pl.Series) -> tuple[_Index, Int[np.ndarray, " row"]]:
    """Return the index of some rows, and the order that they must have."""
    numbers = number_ids(nw.from_native(column, series_only=True))
    ids = column.gather(first_rows(numbers)) + ""  # with its own text, it is quick to reorder
    by_hash, ranks = group_order(hashes := hash_texts(ids)), np.empty(len(ids), np.int32)
    ranks[by_hash], ids = np.arange(len(ids)), ids.gather(by_hash)
    sizes = ids.str.len_bytes().to_numpy(), np.bincount(numbers)[by_hash]
    bounds = (np.r_[0, size.cumsum(dtype=np.int64)] for size in sizes)
    text = np.frombuffer(ids.str.join().item().encode(), np.uint8)
    return _Index(hashes[by_hash], text, *bounds), group_order(ranks[numbers])


class _Batch(NamedTuple):
    times: Packed
    time_type: pl.DataType
    values: dict[str, Float[np.ndarray, " row"]]  # y and the covariates
    files: Packed | int  # the number of each row's file, or of all

    def table(self, index: _Index, number: int, count: int) -> pl.DataFrame:
        """Return the rows of one of so many partitions, and read no others."""
        least = [-((-n << 32) // count) for n in (number, number + 1)]  # hash in it and the next
        first, end = (bisect_left(index.hashes, bound, key=int) for bound in least)
        ends, bounds = index.text_bounds[first : end + 1], index.row_bounds[first : end + 1]
        places = pl.DataFrame({"start": ends[:-1] - ends[0], "length": np.diff(ends)})
        text, rows = pl.lit(index.text[ends[0] : ends[-1]].tobytes()), slice(bounds[0], bounds[-1])
        ids = places.select(text.bin.slice(pl.col("start"), pl.col("length")).cast(str)).to_series()
        columns = {
            "unique_id": ids.gather(np.arange(len(ids), dtype=np.uint32).repeat(np.diff(bounds))),
            "ds": pl.Series(self.times.take(rows)).cast(self.time_type),
            **{name: pl.Series(own[rows], nan_to_null=True) for name, own in self.values.items()},
        }
        files = self.files if isinstance(self.files, int) else pl.Series(self.files.take(rows))
        return pl.DataFrame(columns).with_columns(file=pl.lit(files).cast(pl.Int32))


class SpilledRows:
    """Takes tables of `unique_id`, `ds`, `y`, any covariates, and each row's `file` by number."""

    def __init__(self) -> None:
        self._spill, self._pool = SpillFile(to_disk=True), ThreadPoolExecutor(2)
        self._small: list[pl.DataFrame] = []  # that wait to make a batch together
        self._writing: deque[Future[tuple[Handle, Handle]]] = deque()
        self._written: list[tuple[Handle, Handle]] = []  # the index and the batch
        self._last: tuple[pl.Series, Handle, np.ndarray] | None = None
        self._rows = self._waiting = 0

    def add(self, rows: pl.DataFrame) -> None:
        if self._small and self._small[0].schema != rows.schema:
            self._flush(running=2)
        self._small.append(rows)
        size = len(rows) * (rows.width - 1) // NO_ROWS.width  # in rows without covariates
        self._rows, self._waiting = self._rows + size, self._waiting + size
        if self._waiting >= memory.partition_bytes() // memory.ROW_BYTES // 4:
            self._flush(running=1)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        self._flush(running=0)
        return (batch().table(index(), 0, 1) for index, batch in self._written)

    def tables(self, multiple_of: int) -> list[Handle]:
        self._flush(running=0)
        # With a margin for the series, so that few partitions have to be split again.
        count = memory.count_partitions(5 * self._rows * memory.ROW_BYTES // 4, multiple_of)
        return [partial(self._table, number, count) for number in range(count)]

    def _table(self, number: int, count: int) -> pl.DataFrame:
        tables = [batch().table(index(), number, count) for index, batch in self._written]
        return pl.concat(tables or [NO_ROWS], rechunk=True)

    def _flush(self, running: int) -> None:
        """Write the rows that wait while the next are read, and leave so many writes running."""
        if self._waiting:
            self._writing.append(self._pool.submit(self._write, pl.concat(self._small)))
        self._small, self._waiting = [], 0
        while len(self._writing) > running:
            self._written.append(self._writing.popleft().result())
        self._last = self._last if running else None

    def _write(self, rows: pl.DataFrame) -> tuple[Handle, Handle]:
        # A file for each day tends to have the same ids in the same order as the one before.
        column = rows["unique_id"].rechunk()
        if (last := self._last) is None or not last[0].equals(column):
            index, order = _index(column)
            last = self._last = column, self._spill.put(index), order
        times, files, order = Packed.of(rows["ds"].to_physical().to_numpy()), rows["file"], last[2]
        batch = _Batch(
            times._replace(steps=times.steps.take(order)),
            rows["ds"].dtype,
            {c.name: c.to_numpy().take(order) for c in rows.drop("unique_id", "ds", "file")},
            files[0] if files.min() == files.max() else Packed.of(files.to_numpy()[order]),
        )
        return last[1], self._spill.put(batch)
