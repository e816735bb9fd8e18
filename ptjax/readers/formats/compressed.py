"""Read what `ptjax compress` or `ptjax.compress` wrote. Nothing about it is guessed.

The codec imports JAX, so it is imported only once there is such a file.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from ptjax import memory
from ptjax.errors import place
from ptjax.readers.formats.columnar import array_series
from ptjax.readers.infer.covariates import CovariateError
from ptjax.readers.infer.numbers import marked, parse_values
from ptjax.readers.infer.reshape import Piece
from ptjax.readers.options import Options
from ptjax.readers.report import Report, count, listing, quote
from ptjax.readers.sources import Source

if TYPE_CHECKING:
    from ptjax.codec.format import Reader

_ROW_BYTES = 32  # of an id, a time and a value in Polars
_NAME_BYTES = 64  # of a series of an array, in Python


class Contents(NamedTuple):
    rows: int
    # They are decoded as they are asked for. With each comes how many of all rows it ends at.
    batches: Iterator[tuple[int, pl.DataFrame]]
    series: list[str] | None  # as in a `Piece`
    ids: Iterable[list[str]]  # some at a time, and perhaps repeated
    zone: str | None = None

    def whole(self) -> Piece:
        return Piece(pl.concat(rows for _, rows in self.batches), self.series)


def open_compressed(source: Source, data: bytes | None = None) -> AbstractContextManager["Reader"]:
    """Open a source, or the `data` that was unpacked from it."""
    from ptjax.codec.format import opened

    if data is None and source.content is not None:
        data = source.content()
    content = source.path if data is None else data
    assert content is not None
    return opened(content, source.name)


def read_compressed(data: bytes, source: Source, options: Options, report: Report) -> Piece:
    with open_compressed(source, data) as reader:
        found = contents(reader, source, options, report)
        remedy = "Pass the path in place of a table, which is then streamed."
        memory.check_memory(f"The table of {place(source.name)}", found.rows * _ROW_BYTES, remedy)
        return found.whole()


def contents(
    reader: "Reader",
    source: Source,
    options: Options,
    report: Report,
    ids: Collection[str] | None = None,
    values: bool = True,
) -> Contents:
    """Return the rows of a file. With `ids` or without `values`, it may leave out the rest."""
    from ptjax.codec.format import Kind

    if reader.kind == Kind.TABLE:
        found = _of_table(reader, source, options, report, ids, values)
    else:
        found = _of_array(reader, options, report, ids)
    if not found.rows:
        raise report.no_rows("holds no rows of data.")
    return found


def _of_table(
    reader: "Reader",
    source: Source,
    options: Options,
    report: Report,
    ids: Collection[str] | None,
    values: bool,
) -> Contents:
    from ptjax.codec.tables import StoredTable

    table = StoredTable.read(reader)
    report.note("format", f"compressed table, {count(table.rows, 'row')}")
    if table.offset is not None:
        report.offsets.add(table.offset)
    held = table.schema.names()[3:]
    # Beside other files it has only those that were named, since all must have the same columns.
    names = [*options.covariate_names] or (held if source.alone else [])
    _require(names, held, report)
    if names:
        report.note("covariates", listing(names))
    if skipped := [name for name in held if name not in names]:
        report.note("columns skipped", listing(skipped, 100), omits=True)

    names = ["y", *names] if values else []

    def unmarked(rows: pl.DataFrame) -> pl.DataFrame:
        own = (rows[name] for name in names)
        if options.marks:
            own = (one.set(marked(one, options).fill_null(False), None) for one in own)
        return pl.DataFrame([rows["unique_id"], rows["ds"], *own])

    ends = accumulate(rows for rows, _ in table.groups)
    batches = zip(ends, map(unmarked, table.batches(names, ids)), strict=True)
    zone = getattr(table.schema["ds"], "time_zone", None)
    return Contents(table.rows, batches, None, table.ids(), zone)


def _of_array(
    reader: "Reader", options: Options, report: Report, ids: Collection[str] | None
) -> Contents:
    from ptjax.codec.arrays import StoredArray
    from ptjax.codec.pieces import starts_of

    array = StoredArray.read(reader)
    _require([*options.covariate_names], [], report)
    if not (rows := array.extent.samples):
        return Contents(0, iter(()), None, [])
    remedy = "If it never had so many, the file is damaged."
    height = (1, *array.shape)[-2]
    memory.check_memory(f"The names of {height:,} series", height * _NAME_BYTES, remedy)
    wanted = None
    if ids is not None and min((1, *array.shape)[-2:]) > 1:
        numbers = (int(one) for one in ids if one.isdecimal() and len(one) < 18)
        wanted = np.array(sorted(numbers), np.int64)
    blocks = array.blocks(wanted)  # before the names are made, as it checks the shape
    series = array_series(array.shape, "compressed array", report)
    names = pl.Series(series)

    def batches() -> Iterator[tuple[int, pl.DataFrame]]:
        done = 0
        for (own, starts, lengths), values in blocks:
            row = own.repeat(lengths)
            times = np.arange(len(row)) + (starts - starts_of(lengths)).repeat(lengths)
            if len(series) < height:  # a single column is one series
                row, times = times, row
            with np.errstate(invalid="ignore"):  # a signalling NaN is missing, like any other
                samples = pl.Series(values.astype(np.float64))
            owners = names.gather(row)
            y = parse_values(samples, owners, int, None, options, report)
            done += len(y)
            yield done, pl.DataFrame({"unique_id": owners, "ds": times, "y": y})
        if not done:  # the chosen series are empty
            yield rows, pl.DataFrame({"unique_id": names[:0], "ds": np.arange(0), "y": np.zeros(0)})

    return Contents(rows, batches(), series, [series])


def _require(names: list[str], held: list[str], report: Report) -> None:
    for name in (name for name in names if name not in held):
        others = f"only {listing(held, 20)}" if held else "none"
        reason = (
            f"has no covariate {quote(name)}: it was compressed with {others}. "
            "Compress the original again with --covariate (covariates=)."
        )
        raise report.error(reason, kind=CovariateError)._about(argument="covariates")
