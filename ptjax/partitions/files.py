"""Input that is read when it is needed, once, and goes to disk if it is larger than memory."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import polars as pl

from ptjax import memory
from ptjax.panel.ids import listed_ids
from ptjax.partitions.ordered_rows import OrderedRows
from ptjax.partitions.overlaps import without_overlaps
from ptjax.partitions.spill import Handle, in_memory
from ptjax.partitions.spilled_rows import NO_ROWS, SpilledRows
from ptjax.readers import combine
from ptjax.readers.combine import ReadFile
from ptjax.readers.formats.slices import count_rows, read_slices
from ptjax.readers.infer.reshape import Piece
from ptjax.readers.infer.zones import fixed_offset
from ptjax.readers.layouts import remembered
from ptjax.readers.options import Options
from ptjax.readers.read import read_each, read_future
from ptjax.readers.report import NoRowsError, Report, explain, give_warnings
from ptjax.readers.sources import Paths, Source, find_sources


class FileTimes(NamedTuple):
    """What files say of their times, beyond what a Polars table can."""

    offset: int | None = None  # from UTC in seconds, if all times give the same
    local: bool = False  # some have none, and were placed by the clocks of a zone


class Files:
    """Files, folders or globs with the options to read them by, to use in place of a table.

    They are read once, at their first use, and their rows go to disk if memory is short. Where no
    option is needed, the path alone will do.

    Args:
        path_or_paths: A file, folder or glob, or several of them. "-" is standard input.
        exclude: Files that no folder or glob is to yield, such as a job's own results. A Forecaster
            remembers them, and adds its checkpoint and the files that its results were written to.
        options: The keywords of `ptjax.read`.
    """

    def __init__(self, path_or_paths: Paths, *, exclude: Paths = (), **options: Any) -> None:
        if isinstance(path_or_paths, Iterator):  # such as Path.glob, which runs only once
            path_or_paths = list(path_or_paths)
        self._options, self._paths = Options(**options), path_or_paths
        listed = [exclude] if isinstance(exclude, str | os.PathLike) else exclude
        self._excluded = frozenset(map(os.path.realpath, listed))
        self._own = self._options  # before a fleet adds those that it has saved
        self._rows: pl.DataFrame | SpilledRows | None = None
        self._coming: pl.DataFrame | None = None
        self._reports: list[Report] = []
        self._warned = False
        self._times = FileTimes()
        self._overlap = False  # whether two files may have a row of the same id and time

    def explain(self) -> list[str]:
        """Return lines that give every guess about each file. These take the place of warnings."""
        self._read()
        self._warned = True
        return explain(self._reports)

    def select(self, ids: Any) -> pl.DataFrame:
        """Return the rows of a few series."""
        chosen = pl.col("unique_id").is_in([*map(str, listed_ids(ids))])
        return pl.concat(rows.filter(chosen) for rows in self._batches())

    def first_ids(self, count: int) -> list[str]:
        """Return the ids that sort first."""
        ids = (rows["unique_id"].unique().bottom_k(count) for rows in self._batches())
        return pl.concat(ids).unique().sort().head(count).to_list()

    def _use(self, options: Options) -> None:
        """Take on other options, and read again if rows were read without them."""
        old = self._options
        self._options = options = options.after(old)
        if options.given() != old.given() or options.usual_columns not in (None, old.usual_columns):
            self._rows = self._coming = None

    def _leave_out(self, paths: frozenset[str]) -> None:
        """Exclude further real paths, and read again if any of them was read."""
        self._excluded |= paths
        if any(os.path.realpath(report.name) in paths for report in self._reports):
            self._rows = None

    def _sources(self) -> list[Source]:
        return find_sources(self._paths, self._excluded)

    def _partitions(self, multiple_of: int) -> list[Handle]:
        """Warn, and return tables that each have all rows of their series: one, if in memory."""
        rows, warned, self._warned = self._read(), self._warned, True
        if not warned:
            give_warnings(self._reports, for_fleet=True)
        tables = [in_memory(rows)] if isinstance(rows, pl.DataFrame) else rows.tables(multiple_of)
        if not self._overlap:
            return tables
        return [partial(_resolved, table, self._times.local) for table in tables]

    def _future(self) -> pl.DataFrame:
        """Return ds and the covariates, with unique_id first if the files have an id column."""
        if self._coming is None:
            self._coming = read_future(self._paths, self._options, self._own)
        return self._coming

    def _batches(self) -> Iterable[pl.DataFrame]:
        with suppress(NoRowsError):
            rows = self._read()
            return (
                own.drop("file") for own in ([rows] if isinstance(rows, pl.DataFrame) else rows)
            )
        return [NO_ROWS]

    def _read(self) -> pl.DataFrame | SpilledRows:
        if self._rows is None:
            spilled, options = SpilledRows(), self._options
            found = self._scan(self._sources(), partial(_spill, spilled, options))
            if isinstance(found, _Spilled):
                self._rows = _combined(spilled, found, options)
            else:
                self._rows = found
        return self._rows

    def _in_order(self, sources: list[Source]) -> tuple[int, Iterator[pl.DataFrame]]:
        """Read afresh, and return the number of rows and the rows, in the order of `ptjax.read`."""
        kept, options = OrderedRows(), self._options
        found = self._scan(sources, lambda number, file: kept.add(number, file.piece))
        if isinstance(found, pl.DataFrame):
            return len(found), iter([found.drop("file")])

        def pieces() -> Iterator[tuple[int, ReadFile]]:
            for number, file in found.files.items():
                clock, report = file.piece.frame["ds"].dtype, file.report
                for rows in kept.of(number):
                    yield number, file.holding(combine.set_clock(rows, clock, report))

        def by_id() -> SpilledRows:
            spilled = SpilledRows()
            for number, file in pieces():
                _spill(spilled, options, number, file)
            return spilled

        apart = _ids_clash(by_id, found.files, options)
        batches = (combine.rename(file, apart, options) for _, file in pieces())
        return sum(map(kept.count, found.files)), batches

    def _scan(
        self, sources: list[Source], spill: Callable[[int, ReadFile], None]
    ) -> "pl.DataFrame | _Spilled":
        """Return all rows if they fit in memory, and else hand them to `spill` piece by piece."""
        options, room = self._options, memory.room() // memory.ROW_BYTES
        rows = expected = sum(map(count_rows, sources))
        attempts: list[Report] = []  # a file may be read twice, and may fail half way
        waiting: list[tuple[int, ReadFile]] = []

        def read(source: Source, options: Options, report: Report) -> Piece:
            nonlocal rows
            attempts.append(report)
            most = memory.partition_bytes() // memory.ROW_BYTES if expected > room else room
            counted, ends = count_rows(source) > 0, []
            for piece in read_slices(source, options, report, most):
                rows += 0 if counted else len(piece.frame) * piece.frame.width // NO_ROWS.width
                waiting.append((len(attempts) - 1, ReadFile(source, piece, report)))
                while waiting and rows > room:
                    spill(*waiting.pop(0))
                keys = piece.frame.select("unique_id", "ds")
                ends += [keys.min(), keys.max()]
            return piece._replace(frame=pl.concat(ends))

        files, self._reports = read_each(sources, options, read)
        offset = fixed_offset([file.report for file in files], options.time_zone)
        self._times = FileTimes(offset, any(file.report.local_times for file in files))
        # A long history shows whether the day comes first, which one day's file often cannot.
        if len(orders := {report.day_first for report in self._reports} - {None}) == 1:
            self._options = replace(options, day_first=orders.pop())
        if len(marks := {file.report.decimal for file in files} - {None}) == 1:
            self._options = replace(self._options, usual_decimal=marks.pop())
        layouts = remembered(options.layouts, [file.report for file in files])
        self._options = replace(self._options, layouts=layouts)
        if all(file.report.has_usual_columns for file in files):
            self._options = self._options.with_usual_columns()
        numbers = {id(report): number for number, report in enumerate(attempts)}
        if rows > room:
            kept = {numbers[id(file.report)]: file for file in combine.on_one_clock(files)}
            combine.warn_if_continued([*kept.values()], options)
            self._overlap = _may_meet([*kept.values()])
            clocks = {file.piece.frame["ds"].dtype for file in files}
            return _Spilled(kept, len(kept) < len(numbers) or len(clocks) > 1)
        frames: dict[int, list[pl.DataFrame]] = {}
        for number, file in waiting:
            frames.setdefault(number, []).append(file.piece.frame)
        whole = [file.holding(pl.concat(frames[numbers[id(file.report)]])) for file in files]
        self._overlap = len(whole) > 1
        return combine.combine(whole, options, numbered=True)


class _Spilled(NamedTuple):
    files: dict[int, ReadFile]  # by number, each with only its least and greatest ids and times
    mixed: bool  # some spilled rows are of skipped files, or on another clock


def _resolved(table: Handle, local_times: bool) -> pl.DataFrame:
    return without_overlaps(table(), local_times)


def _spill(rows: SpilledRows, options: Options, number: int, file: ReadFile) -> None:
    rows.add(combine.rename(file, False, options).with_columns(file=number))


def _combined(rows: SpilledRows, spilled: _Spilled, options: Options) -> SpilledRows:
    """Do what `combine` does."""
    files = spilled.files

    def rewritten(rows: SpilledRows, apart: bool) -> SpilledRows:
        new = SpilledRows()
        for batch in rows:
            for (number,), own in batch.partition_by("file", as_dict=True).items():
                if file := files.get(number):
                    own = combine.set_clock(own, file.piece.frame["ds"].dtype, file.report)
                    new.add(combine.rename_apart(file.holding(own), options) if apart else own)
        return new

    if spilled.mixed:
        rows = rewritten(rows, apart=False)
    return rewritten(rows, apart=True) if _ids_clash(lambda: rows, files, options) else rows


def _ids_clash(
    by_id: Callable[[], SpilledRows], files: dict[int, ReadFile], options: Options
) -> bool:
    named = {number: file for number, file in files.items() if file.piece.series is None}
    if options.join_files is not None or not _may_meet([*named.values()]):
        return False
    rows = by_id()

    def tables() -> Iterator[pl.DataFrame]:
        return (table().filter(pl.col("file").is_in([*named])) for table in rows.tables(1))

    # Only rows that share an id and a time can clash, and those are quick to rule out.
    keys = (table.select("unique_id", "ds").hash_rows() for table in tables())
    return any(key.n_unique() < len(key) for key in keys) and combine.ids_clash(tables(), files)


def _may_meet(files: list[ReadFile]) -> bool:
    """Rule out, for files that split the ids or the times between them, that two share a row."""

    def overlap(name: str) -> bool:
        ends = (file.piece.frame[name].drop_nulls() for file in files)
        spans = sorted((column.min(), column.max()) for column in ends if len(column))
        return any(first <= last for (_, last), (first, _) in pairwise(spans))  # type: ignore[operator]

    return overlap("unique_id") and overlap("ds")
