"""From a table of cells to rows of unique_id, ds and y."""

from collections import Counter
from typing import NamedTuple

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.infer.cells import is_plain, kind_of
from ptjax.readers.infer.numbers import parse_values, warn_of_sentinels
from ptjax.readers.infer.roles import find_roles
from ptjax.readers.infer.times import find_times
from ptjax.readers.infer.unpivot import times_down
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, count, listing, quote
from ptjax.readers.table import Table, cast_values, drop_empty_rows, trim

_SUMMARY = r"(?i)^\s*(?:grand total|totals?|sum|summe|mean|average|min|max)\b"


class Piece(NamedTuple):
    """The samples of one file, under the names that the file gives its series."""

    frame: pl.DataFrame
    series: list[str] | None  # the column names, or None where an id column names the series
    by_file: bool = False  # the names mean nothing without the file's, as x, y and z do not


def reshape(table: Table, options: Options, report: Report) -> Piece:
    if options.usual_columns and set(options.usual_columns) <= set(table.names):
        options, report.has_usual_columns = options.with_usual_columns(), True
    whole = trim(table, report)
    filled = drop_empty_rows(whole)
    table = times_down(_blank_marks(filled, options), report)
    used, times = find_times(table, options, report)
    if times is None:
        if (
            len(filled.lines) < len(whole.lines)
            and "text" not in table.kinds
            and not table.named(names.ID)
        ):
            # With no time to go by, dropping an empty row would move every later sample.
            table = _blank_marks(whole, options)
            if len(table.columns) > 1:
                report.warn("rows", "has no times, so its empty rows were read as missing samples.")
        table = _drop_summary(table, report)
    else:
        table, times = _drop_timeless(table, used, times, report)
    id_columns, value_columns = find_roles(table, used, times, options, report)

    if times is not None:
        table, times = _drop_events(table, [*used, *id_columns], value_columns, times, report)
    ids = _join_ids(table, id_columns, report) if id_columns else None
    if times is None:
        times = _number_samples(table, ids, report)
    series = _distinct_names(table, value_columns, report)
    return stack(table, value_columns, series, ids, times, options, report)


def stack(
    table: Table,
    columns: list[int],
    series: list[str],
    ids: pl.Series | None,
    times: pl.Series,
    options: Options,
    report: Report,
) -> Piece:
    """Put the value columns end to end, so that the cost does not grow with their number."""
    rows, cells = len(times), [table.columns[i] for i in columns]
    dtype = pl.String if any(column.dtype == pl.String for column in cells) else pl.Float64
    if any(column.dtype.is_temporal() for column in cells):
        raise report.error(f"the values are times. Pass {option('target_col')} with numbers.")
    stacked = pl.concat([cast_values(column, dtype) for column in cells], rechunk=len(cells) > 1)
    if ids is not None and len(columns) == 1:
        labels = ids
    else:
        place = pl.int_range(len(stacked), dtype=pl.UInt32, eager=True)
        labels = pl.Series(series, dtype=pl.String).gather(place // max(rows, 1))
        if len(columns) > 1:
            times = times.gather(place % max(rows, 1))
            labels = labels if ids is None else ids.gather(place % rows) + "/" + labels
    values = parse_values(
        stacked, labels, lambda i: table.lines[i % rows], table.separator, options, report
    )
    warn_of_sentinels(labels, values, report)
    frame = pl.DataFrame({"unique_id": labels, "ds": times, "y": values})
    if labels.has_nulls():
        frame = frame.drop_nulls("unique_id")
    if ids is not None and len(columns) > 1 and values.has_nulls():
        measured = frame.filter(pl.col("y").is_not_null().any().over("unique_id"))
        if 0 < measured.height < frame.height:
            report.note("layout", "a column that an id never fills is no series of that id")
            frame = measured
    return Piece(frame, series if ids is None else None)


def _blank_marks(table: Table, options: Options) -> Table:
    """Apply the caller's words for missing early, or a column full of them would pass for text."""
    words = [mark for mark in options.marks if not is_plain(mark)]
    if not words:
        return table
    columns = []
    for column in table.columns:
        if column.dtype == pl.String:
            blanked = column.set(
                column.str.strip_chars().str.to_lowercase().is_in(words).fill_null(False), None
            )
            rest = blanked.drop_nulls()
            column = blanked if rest.is_empty() or kind_of(rest[0]) != "text" else column
        columns.append(column)
    return Table(table.names, columns, table.lines, table.separator)


def _drop_summary(table: Table, report: Report) -> Table:
    first = table.columns[0]
    if first.dtype != pl.String or table.kinds[0] != "number":
        return table
    summary = first.str.contains(_SUMMARY).fill_null(False)
    if summary.any():
        text = f"skipped {quote(first.filter(summary)[0])}, which sums up the other rows."
        report.warn("rows", text, table.lines.filter(summary)[0])
    return table.filter(~summary)


def _drop_timeless(
    table: Table, used: list[int], times: pl.Series, report: Report
) -> tuple[Table, pl.Series]:
    """Skip a footer or a few damaged rows. Many rows without a time are a misreading."""
    if not times.has_nulls():
        return table, times
    bad = times.is_null()
    row = bad.arg_true()[0]
    cell = " ".join(str(table.columns[i][row] or "") for i in used).strip()
    text = f"{quote(cell)} in column {quote(table.name(used[0]))} is not a time"
    inside = bad[: (~bad).arg_true()[-1]].sum() if times.count() else len(times)
    if times.count() == 0 or inside > max(1, len(times) / 10) or bad.sum() > max(10, times.count()):
        remedy = f"Mend it, or pass {option('time_format')} or {option('time_col')}."
        raise report.error(f"{text}. {remedy}", table.lines[row])
    report.warn(
        "rows",
        f"{text}. Skipped {count(times.null_count(), 'row')}.",
        table.lines[row],
        times.null_count(),
    )
    return table.filter(~bad), times.drop_nulls()


def _drop_events(
    table: Table, keys: list[int], values: list[int], times: pl.Series, report: Report
) -> tuple[Table, pl.Series]:
    """Pass over rows that only log an event, such as a download. They are not time passing."""
    texts = [i for i, kind in enumerate(table.kinds) if kind == "text" and i not in keys + values]
    remarks = [i for i in texts if table.columns[i].count() < len(times) / 2]
    if not remarks:
        return table, times

    def filled(columns: list[int]) -> pl.Series:
        return table.select(columns).select(pl.any_horizontal(pl.all().is_not_null())).to_series()

    events = filled(remarks) & ~filled(values)
    if events.any():
        report.note("rows", f"passed over {count(int(events.sum()), 'event')} without a sample")
    return table.filter(~events), times.filter(~events)


def _join_ids(table: Table, columns: list[int], report: Report) -> pl.Series:
    parts = [_spell_ids(table, i) for i in columns]
    sparse = len(parts) == 1 and parts[0][0] and parts[0].null_count() > len(parts[0]) / 2
    if sparse and parts[0].drop_nulls().is_unique().all():
        # Merged cells are saved like this, and so is a logger's serial number.
        report.note("ids", "an empty id is the one above it")
        return parts[0].forward_fill()
    ids = parts[0]
    if len(parts) > 1:
        ids = pl.select(pl.concat_str(parts, separator="/", ignore_nulls=True)).to_series()
    blank = (ids == "").fill_null(True)
    if not blank.any():
        return ids
    text = f"column {quote(table.name(columns[0]))} has no id."
    if blank.all():
        raise report.error(f"{text} Pass {option('id_col')}.", table.lines[0])
    report.warn(
        "ids",
        f"{text} Skipped {count(int(blank.sum()), 'row')}.",
        table.lines.filter(blank)[0],
        int(blank.sum()),
    )
    return ids.set(blank, None)


def _spell_ids(table: Table, column: int) -> pl.Series:
    cells = table.columns[column]
    whole = table.whole_numbers(column) if cells.dtype.is_float() else None
    cells = (cells if whole is None else whole).cast(pl.String)
    # Looking is several times cheaper than stripping.
    cell = pl.col("cell").str
    padded = cells.to_frame("cell").select((cell.starts_with(" ") | cell.ends_with(" ")).any())
    return cells.str.strip_chars() if padded.item() else cells


def _number_samples(table: Table, ids: pl.Series | None, report: Report) -> pl.Series:
    rows = len(table.lines)
    texts = [i for i, kind in enumerate(table.kinds) if kind == "text"]
    key = ids if ids is not None else table.columns[0] if texts[:1] == [0] else None
    if key is not None and rows > 1 and key.n_unique() == rows:
        raise report.error(
            f"found no time, and {quote(key[0])} and the like differ on every row. If they are "
            f"times, pass {option('time_col')} and {option('time_format')}. If each row is a "
            "series, save the table with a column a series.",
            table.lines[0],
        )
    if ids is None:
        return pl.int_range(rows, eager=True)
    return ids.to_frame("id").select(pl.int_range(pl.len()).over("id")).to_series()


def _distinct_names(table: Table, columns: list[int], report: Report) -> list[str]:
    if len(columns) == 1 and not table.names[columns[0]]:
        return [""]
    series = [table.name(i) for i in columns]
    repeated = {name for name, times in Counter(series).items() if times > 1}
    if repeated:
        report.warn(
            "layout",
            f"several columns are called {listing(sorted(repeated))}. Each is a series of its own, "
            "with its column number after the name.",
        )
    return [f"{n} ({i + 1})" if n in repeated else n for i, n in zip(columns, series, strict=True)]
