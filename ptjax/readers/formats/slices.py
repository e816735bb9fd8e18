"""Read a large Parquet or compressed file a slice at a time, to the rows that it has whole."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import polars as pl
import polars.selectors as cs

from ptjax.codec import MAGIC
from ptjax.readers.formats.choose import in_given_zone, read_file
from ptjax.readers.formats.columnar import PARQUET, any_zone, columnar_errors, typed_table
from ptjax.readers.formats.compressed import contents, open_compressed
from ptjax.readers.infer.reshape import Piece, reshape
from ptjax.readers.infer.times import NUMBERED
from ptjax.readers.infer.zones import localise, set_zone
from ptjax.readers.options import Options, option
from ptjax.readers.report import Guess, NoRowsError, Report
from ptjax.readers.sources import Source

_COLUMNS = 3  # cells that count as a row
_SLICES = 4  # to the most rows that are read whole
_FEWEST_ROWS = 2**10  # in a slice of a compressed file
_ROLES = ("time", "layout", "values")
_LABELS = cs.string(include_categorical=True) | cs.enum() | cs.integer() | cs.binary()


def read_slices(source: Source, options: Options, report: Report, most: int) -> Iterator[Piece]:
    """Yield the samples of a file: whole, unless it has over `most` rows and can be sliced."""
    if source.starts_with(MAGIC):
        yield from _decompressed(source, options, report, most)
    elif (cells := count_rows(source)) > most:
        scan = _scan(source)
        with any_zone():
            rows = scan.select(pl.len()).collect().item()
        count = min(-(-_SLICES * cells // max(most, 1)), max(rows // _SLICES, 1))
        yield from _in_zone(
            _reshaped(scan, rows, count, options, report), options.time_zone, report
        )
    else:
        yield read_file(source, options, report)._replace(columns=())  # none goes on in a slice


def count_rows(source: Source) -> int:
    """Return about how many rows of a long table a Parquet file makes, or 0 for any other file."""
    if source.path is None or not source.starts_with(PARQUET):
        return 0
    try:
        with any_zone():
            scan = _scan(source)
            cells = scan.select(pl.len()).collect().item() * len(scan.collect_schema())
        return int(cells // _COLUMNS)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        return 0  # `read_file` gives the reason


def _decompressed(source: Source, options: Options, report: Report, most: int) -> Iterator[Piece]:
    with open_compressed(source) as reader:
        found = contents(reader, source, options, report)
        if found.rows <= most:
            yield in_given_zone(found.whole(), options, report)
            return
        size = max(most // _SLICES, _FEWEST_ROWS)
        slices = (rows for _, batch in found.batches for rows in batch.iter_slices(size))
        pieces = (Piece(rows, found.series) for rows in slices)
        yield from _in_zone(pieces, options.time_zone, report)


def _scan(source: Source) -> pl.LazyFrame:
    assert source.path is not None
    return pl.scan_parquet(source.path.absolute(), glob=False, hive_partitioning=False)


def _reshaped(
    scan: pl.LazyFrame, rows: int, count: int, options: Options, report: Report
) -> Iterator[Piece]:
    first, doubts, seen = None, defaultdict(list), None
    constants: dict[str, object] = {}
    # Slices are equal, as a short last one would leave too little to judge its columns by.
    for start, stop in ((rows * n // count, rows * (n + 1) // count) for n in range(count)):
        own = Report(report.name, lines_above=start)
        with columnar_errors("Parquet", report), any_zone():
            frame = scan.slice(start, stop - start).collect()
        try:
            piece = reshape(typed_table(frame, "Parquet", own), options, own)
        except NoRowsError:
            continue
        report.has_usual_columns = own.has_usual_columns
        report.layout = report.layout or own.layout
        report.offsets |= own.offsets
        report.guesses += [g for g in own.omissions() if g not in report.guesses]
        if own.day_first is not None:
            report.day_first, options = own.day_first, replace(options, day_first=own.day_first)
        roles = [_role(own, topic) for topic in _ROLES], piece.series, piece.frame.schema
        hidden_id = options.id_col is None and _constant_changes(frame, own, constants)
        if roles != (first := first or roles) or hidden_id:
            raise report.error(
                "is too large to read whole, and from here on its columns seem to have other "
                f"roles. Pass {option('id_col')}, {option('time_col')} and {option('target_col')}.",
                start + 1,
            )
        for guess in (guess for guess in own.guesses if guess.doubtful):
            # Guesses that count rows differ from slice to slice, so one stands for its topic.
            kind = guess.topic, guess.text if guess.rows is None else None
            doubts[kind].append((guess, start, stop))
        if _role(own, "time") == NUMBERED:
            piece, seen = _numbered_on(piece, seen)
        yield piece
    if first is None:
        raise report.no_rows("holds no rows of data.")
    report.guesses += [_once(found) for found in doubts.values()]


def _role(report: Report, topic: str) -> str:
    return next((g.text for g in report.guesses if g.topic == topic and not g.doubtful), "")


def _constant_changes(frame: pl.DataFrame, report: Report, constants: dict[str, object]) -> bool:
    """Tell whether a skipped column looks like an id that has whole slices to each series."""
    labels = (column for column in frame.select(_LABELS) if column.name in report.skipped_columns)
    fixed = (column for column in labels if column.n_unique() == 1)
    return any(constants.setdefault(column.name, column[0]) != column[0] for column in fixed)


def _once(found: list[tuple[Guess, int, int]]) -> Guess:
    guess, start, stop = found[0]
    if len(found) == 1 or guess.rows is None:
        return guess
    where = f"That counts rows {start + 1:,} to {stop:,}, and later ones have more."
    return guess._replace(text=f"{guess.text} {where}")


def _numbered_on(piece: Piece, seen: pl.DataFrame | None) -> tuple[Piece, pl.DataFrame]:
    """Number samples on from those `seen` in earlier slices, and count them in."""
    frame, counts = piece.frame, piece.frame.group_by("unique_id").len("seen")
    if seen is None:
        return piece, counts.cast({"seen": pl.Int64})
    before = frame.join(seen, "unique_id", "left", maintain_order="left")["seen"].fill_null(0)
    counts = pl.concat([seen, counts.cast(seen.schema)]).group_by("unique_id").sum()
    return piece._replace(frame=frame.with_columns(pl.col("ds") + before)), counts


def _in_zone(pieces: Iterator[Piece], zone: str | None, report: Report) -> Iterator[Piece]:
    """Keep the hours that clock changes repeat or skip for last, to be judged together."""
    odd = []
    for piece in pieces:
        frame, dtype = piece.frame, piece.frame["ds"].dtype
        if zone and isinstance(dtype, pl.Datetime) and dtype.time_zone is None:
            placed = localise(frame["ds"], zone)
            odd.append(frame.filter(placed.is_null()))
            yield piece._replace(frame=frame.with_columns(placed).drop_nulls("ds"))
        else:
            yield piece._replace(frame=set_zone(frame, zone, report))
    if odd:
        yield piece._replace(frame=set_zone(pl.concat(odd), zone, report))
