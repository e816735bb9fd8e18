"""A long table to a compressed file and back, in row groups that each stand alone.

A group's rows are stored series by series in the order of time, and their own order beside them.
"""

import copy
from collections.abc import Collection, Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import BinaryIO, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Int

from ptjax import memory
from ptjax.codec import columns
from ptjax.codec.columns import Copies, Integers, Lengths
from ptjax.codec.format import Kind, Reader, Samples, Writer, checksum

# It sets the memory of both directions. It cannot follow the machine's, or the bytes would too.
GROUP_ROWS = 2**22
Rows = Int[np.ndarray, " row"]

_KEYS = ("unique_id", "ds")
_UNITS = ("", "ms", "us", "ns")  # the first stands for whole numbers
_DAY = 86_400
_MOST_NEIGHBOURS = 2**18  # pairs of series, which are put in order in plain Python


def write_table(file: BinaryIO, batches: Iterable[pl.DataFrame], offset: int | None) -> None:
    """Write rows as `ptjax.read` gives them. How they are cut into batches changes no byte.

    Args:
        batches: At least one, all of the same types.
        offset: The fixed offset of the times from UTC in seconds, if they have one.
    """
    writer, waiting, rows = Writer(file, Kind.TABLE, verify=True), list[pl.DataFrame](), 0
    for batch in batches:
        if not waiting:
            _write_schema(writer, batch.schema, offset)
        waiting.append(batch)
        rows += len(batch)
        while rows >= GROUP_ROWS:
            held = pl.concat(waiting, rechunk=False)
            _write_group(writer, held[:GROUP_ROWS])
            waiting, rows = [held[GROUP_ROWS:]], rows - GROUP_ROWS
    if rows:
        _write_group(writer, pl.concat(waiting))
    writer.number(0)
    writer.finish()


class StoredTable(NamedTuple):
    """What a file says of its table."""

    schema: pl.Schema
    offset: int | None
    groups: list[tuple[int, Reader]]  # the rows of each, and its fields

    @classmethod
    def read(cls, reader: Reader) -> "StoredTable":
        schema, offset = _read_schema(reader)
        groups = []
        while rows := reader.number(GROUP_ROWS):
            groups.append((rows, reader.section()))
        reader.finish()
        return cls(schema, offset, groups)

    @property
    def rows(self) -> int:
        return sum(rows for rows, _ in self.groups)

    def ids(self) -> Iterator[list[str]]:
        """Yield the ids in each group."""
        return (_read_ids(copy.copy(reader), rows) for rows, reader in self.groups)

    def batches(
        self, names: Collection[str], ids: Collection[str] | None = None
    ) -> Iterator[pl.DataFrame]:
        """Yield each group's ids, times and the columns with these `names`, for all or some ids."""
        for rows, reader in self.groups:
            size = rows * (memory.ROW_BYTES + 16 * len(names))
            memory.check_memory("A group of compressed rows", size, "Read fewer covariates.")
            yield _read_group(copy.copy(reader), rows, self.schema, names, ids)


def _write_schema(writer: Writer, schema: pl.Schema, offset: int | None) -> None:
    writer.number(_UNITS.index(getattr(schema["ds"], "time_unit", "")))
    writer.text(getattr(schema["ds"], "time_zone", None) or "")
    writer.number(0 if offset is None else offset + _DAY)
    writer.number(len(covariates := schema.names()[3:]))
    for name in covariates:
        writer.text(name)


def _read_schema(reader: Reader) -> tuple[pl.Schema, int | None]:
    unit, zone, offset = _UNITS[reader.number(3)], reader.text(), reader.number(2 * _DAY - 1)
    names = ["y", *(reader.text() for _ in range(reader.number()))]
    reader.require(len({*_KEYS, "file", *names}) == 3 + len(names))
    times = pl.Series(dtype=pl.Datetime(unit) if unit else pl.Int64)  # type: ignore[arg-type]
    if zone:
        reader.require(bool(unit))
        try:
            times = times.dt.replace_time_zone(zone)
        except pl.exceptions.PolarsError:
            reason = f"has the time zone {zone!r:.60}, which Polars does not know. Upgrade Polars."
            raise reader.error(reason) from None
    types = {"unique_id": pl.String(), "ds": times.dtype} | dict.fromkeys(names, pl.Float64())
    return pl.Schema(types), offset - _DAY if offset else None


def _write_group(writer: Writer, rows: pl.DataFrame) -> None:
    times = rows["ds"].to_physical().to_numpy()
    ids, series = _number_series(rows["unique_id"], times)
    lengths, stored = np.bincount(series), _by_series(series, times)
    times, order = times[stored], _inverse(stored)
    writer.number(len(rows))
    with writer.section():
        writer.number(len(ids))
        columns.write_texts(writer, ids)
        columns.write_integers(writer, lengths)
        _write_times(writer, times, lengths)
        _write_order(writer, order, times)
        writer.checksum(_checksum_of_keys(ids, lengths, times, order))
        for column in rows.get_columns()[len(_KEYS) :]:
            with writer.section():
                _write_values(writer, column, stored, lengths)


def _read_group(
    reader: Reader,
    rows: int,
    schema: pl.Schema,
    names: Collection[str],
    chosen: Collection[str] | None,
) -> pl.DataFrame:
    ids = _read_ids(reader, rows)
    wanted = None if chosen is None else np.flatnonzero([one in chosen for one in ids])
    if wanted is not None and not len(wanted):
        return pl.DataFrame(schema={n: t for n, t in schema.items() if n in _KEYS or n in names})
    lengths = columns.read_integers(reader, len(ids), 1, rows)
    reader.require(lengths.sum() == rows)
    times = _read_times(reader, lengths)
    order = _read_order(reader, times)
    same = reader.checksum() == _checksum_of_keys(ids, lengths, times, order)
    reader.require(same, "its ids and times do not decode to those that were written")
    series = np.arange(len(ids), dtype=np.uint32).repeat(lengths)
    if wanted is not None:
        order = order[np.isin(series, wanted)[order]]
    table = {
        "unique_id": pl.Series(ids, dtype=pl.String).gather(series[order]),
        "ds": pl.Series(times[order]).cast(schema["ds"]),
    }
    for name in schema.names()[len(_KEYS) :]:
        section = reader.section()
        if name in names:
            table[name] = _read_values(section, order, lengths, wanted)
    reader.finish()
    return pl.DataFrame(table)


def _read_ids(reader: Reader, rows: int) -> list[str]:
    return columns.read_texts(reader, reader.number(rows, least=1))


def _checksum_of_keys(ids: list[str], lengths: Lengths, times: Integers, order: Rows) -> int:
    text = np.frombuffer("\n".join(ids).encode(), np.uint8)
    return checksum(text, *(own.astype(np.int64, copy=False) for own in (lengths, times, order)))


def _number_series(column: pl.Series, times: Integers) -> tuple[list[str], Rows]:
    """Return the ids, and each row's place among them.

    They are in the order of their first rows, unless the rows of each time keep to another. That
    happens where a series starts late, and would make the order of the rows costly.
    """
    ids = column.unique(maintain_order=True)
    series = column.cast(pl.Enum(ids)).to_physical().to_numpy()
    together = times[1:] == times[:-1]
    before, after = series[:-1][together], series[1:][together]
    if (before <= after).all():
        return ids.to_list(), series
    pairs = np.unique((before.astype(np.int64) * len(ids) + after)[before != after])
    if len(pairs) > _MOST_NEIGHBOURS:
        return ids.to_list(), series
    sorter = TopologicalSorter[int](dict.fromkeys(range(len(ids)), ()))
    for pair in pairs.tolist():
        sorter.add(pair % len(ids), pair // len(ids))
    try:
        ranked = np.array([*sorter.static_order()])
    except CycleError:
        return ids.to_list(), series
    return ids.gather(ranked).to_list(), _inverse(ranked).astype(series.dtype)[series]


def _by_series(series: Rows, times: Integers) -> Rows:
    """Sort rows by series and then by time. Most tables need no sort by time, which is slow."""
    rows = np.argsort(series, kind="stable")
    own, sorted_times = series[rows], times[rows]
    falls = (sorted_times[1:] < sorted_times[:-1]) & (own[1:] == own[:-1])
    return np.lexsort((times, series)) if falls.any() else rows


def _inverse(order: Rows) -> Rows:
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order))
    return places


def _exceptions(values: Integers, lengths: Lengths | None = None) -> int:
    """Count what `write_steps` would have to spell out."""
    whole = np.array([len(values)])
    return len(columns.usual_steps(values, whole if lengths is None else lengths)[1])


def _write_times(writer: Writer, times: Integers, lengths: Lengths) -> None:
    """Series that share only most of their irregular times get places in a list of all times."""
    times, lengths = columns.write_copies(writer, times, lengths)
    if (cost := _exceptions(times, lengths)) and 2 * len(shared := np.unique(times)) <= len(times):
        places = np.searchsorted(shared, times)
        if 2 * (_exceptions(shared) + _exceptions(places, lengths)) <= cost:
            writer.number(len(shared))
            columns.write_steps(writer, shared, np.array([len(shared)]))
            return columns.write_steps(writer, places, lengths)
    writer.number(0)
    columns.write_steps(writer, times, lengths)


def _read_times(reader: Reader, lengths: Lengths) -> Integers:
    copies = Copies(reader, lengths)
    if not (count := reader.number(int(lengths.sum()))):
        return copies.expand(columns.read_steps(reader, copies.lengths))
    shared = columns.read_steps(reader, np.array([count]))
    return copies.expand(shared[_within(reader, columns.read_steps(reader, copies.lengths), count)])


def _write_order(writer: Writer, order: Rows, times: Integers) -> None:
    """Write each row's place among the stored rows or, if that is plainer, among them by time."""
    by_time = False
    if cost := _exceptions(order):
        places = _inverse(np.argsort(times, kind="stable"))[order]
        if by_time := _exceptions(places) < cost:
            order = places
    writer.number(by_time)
    columns.write_steps(writer, order, np.array([len(order)]))


def _read_order(reader: Reader, times: Integers) -> Rows:
    by_time = reader.number(1)
    order = _within(reader, columns.read_steps(reader, np.array([len(times)])), len(times))
    return np.argsort(times, kind="stable")[order] if by_time else order


def _within(reader: Reader, places: Integers, count: int) -> Integers:
    reader.require(places.min() >= 0 and places.max() < count)
    return places


def _write_values(writer: Writer, column: pl.Series, stored: Rows, lengths: Lengths) -> None:
    """A null is stored as NaN, which no table that `ptjax.read` gives holds otherwise."""
    values: Samples = column.fill_null(np.nan).to_numpy()[stored]
    columns.write_samples(writer, *columns.write_copies(writer, values, lengths))
    writer.checksum(checksum(values))


def _read_values(
    reader: Reader, order: Rows, lengths: Lengths, wanted: Int[np.ndarray, " some"] | None
) -> pl.Series:
    copies = Copies(reader, lengths)
    sources = None if wanted is None else np.unique(copies.sources[wanted])
    values = copies.expand(columns.read_samples(reader, np.float64, copies.lengths, sources))
    written = reader.checksum()
    same = wanted is not None or written == checksum(values)
    reader.require(same, "its values do not decode to those that were written")
    reader.finish()
    return pl.Series(values[order], nan_to_null=True)
