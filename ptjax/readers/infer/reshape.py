"""From a table of cells to rows of unique_id, ds and y."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from ptjax.errors import InputError
from ptjax.readers.check import check
from ptjax.readers.check.reading import Reading
from ptjax.readers.check.values import doubt_sentinels
from ptjax.readers.infer import covariates, names
from ptjax.readers.infer.cells import is_plain, kind_of
from ptjax.readers.infer.numbers import parse_values
from ptjax.readers.infer.roles import find_roles
from ptjax.readers.infer.times import find_times
from ptjax.readers.infer.unpivot import times_down
from ptjax.readers.layouts import layout_of, with_known_roles
from ptjax.readers.options import Layout, Options, option
from ptjax.readers.report import Report, count, listing, quote
from ptjax.readers.table import Table, cast_values, drop_empty_rows, trim

_SUMMARY = r"(?i)^\s*(?:grand total|totals?|sum|summe|mean|average|min|max)\b"
_REPORT_ROWS = 100_000  # A file with more is no report for people, and has no totals.
_SHORT = 1_000  # rows. A longer file shows its own time.
_UNSEEN = r"\x00\u200b\u200e\u200f\ufeff"  # NUL, marks of no width, and a byte order mark


class Piece(NamedTuple):
    """The samples of one file, under the names that the file gives its series."""

    frame: pl.DataFrame
    series: list[str] | None  # the column names, or None where an id column names the series
    by_file: bool = False  # the names mean nothing without the file's, as x, y and z do not
    columns: tuple[str, ...] = ()  # of values, whose rows follow one another


def reshape(table: Table, options: Options, report: Report) -> Piece:
    piece = _reshape(covariates.set_aside(table, options), options, report)
    covariates.require(piece.frame, table, options, report)
    return piece


def _reshape(table: Table, options: Options, report: Report) -> Piece:
    if options.future:
        table = drop_empty_rows(trim(table, report))
        (table, options), known = covariates.with_future_roles(table, options, report), None
    else:
        if options.usual_columns and set(options.usual_columns) <= set(table.names):
            options, report.has_usual_columns = options.with_usual_columns(), True
        table, options, known = with_known_roles(table, options, report)
    whole = trim(table, report)
    filled = drop_empty_rows(whole)
    table = times_down(_blank_marks(filled, options), report)
    used, times = _find_times(table, known, options, report)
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
    if times is not None:
        reading = Reading(table, used, id_columns, value_columns, times, ids)
        table, times, ids = _drop_totals(reading, times, report)
    check(Reading(table, used, id_columns, value_columns, times, ids), options, report)
    if table.names == whole.names and not (known and {*known.columns} >= {*table.names} - {""}):
        report.layout = layout_of(table, used, id_columns, value_columns)
    if times is None:
        times = _number_samples(len(table.lines), ids)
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
    if any(column.dtype.is_temporal() for column in cells):
        raise report.error(f"the values are times. Pass {option('target_col')} with numbers.")
    # Covariates are parsed with the values, since any column may show the decimal mark.
    numbers, booleans = covariates.by_kind(table, options)
    cells += numbers.values()
    dtype = pl.String if any(column.dtype == pl.String for column in cells) else pl.Float64
    stacked = pl.concat([cast_values(column, dtype) for column in cells], rechunk=len(cells) > 1)
    if ids is not None and len(columns) == 1:
        labels = ids
    else:
        place = pl.int_range(rows * len(columns), dtype=pl.UInt32, eager=True)
        labels = pl.Series(series, dtype=pl.String).gather(place // max(rows, 1))
        if len(columns) > 1:
            times = times.gather(place % max(rows, 1))
            labels = labels if ids is None else ids.gather(place % rows) + "/" + labels
    owners = pl.concat([labels, *(pl.repeat(name, rows, eager=True) for name in numbers)])
    parsed = parse_values(
        stacked, owners, lambda i: table.lines[i % rows], table.separator, options, report
    )
    doubt_sentinels(owners, parsed, report)
    values = parsed[: len(labels)]
    known = booleans | {
        n: parsed.slice(len(values) + i * rows, rows) for i, n in enumerate(numbers)
    }
    shared = {n: pl.concat([known[n]] * len(columns)) for n in table.covariates if n in known}
    if shared:
        report.note("covariates", listing([*shared]))
    frame = pl.DataFrame({"unique_id": labels, "ds": times, "y": values} | shared)
    if ids is not None and len(columns) > 1 and values.has_nulls():
        filled = pl.col("y").is_not_null().any()
        # An id that fills no column may be there for the coming values of its covariates.
        coming = ~filled.over(pl.lit(ids.gather(place % rows))) if shared else False
        measured = frame.filter(filled.over("unique_id") | coming)
        if 0 < measured["unique_id"].count() < labels.count():
            report.note("layout", "a column that an id never fills is no series of that id")
            frame = measured
    if labels.has_nulls():
        frame = frame.drop_nulls("unique_id")
    return Piece(frame, series if ids is None else None, columns=tuple(series))


def _find_times(
    table: Table, known: Layout | None, options: Options, report: Report
) -> tuple[list[int], pl.Series | None]:
    """Find the time as usual, unless that misses the columns that earlier files had it in."""
    if known and options.time_col is None and len(table.lines) <= _SHORT:
        columns, used = tuple(map(table.labels.index, known.time)), None
        with suppress(InputError):
            used, _ = find_times(table, options, Report(""))
        if used != [*columns]:
            options = replace(options, time_col=columns)
    return find_times(table, options, report)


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
    return replace(table, columns=columns)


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
    for cells in table.covariates.values():
        events &= cells.is_null()
    if events.any():
        text = f"passed over {count(int(events.sum()), 'event')} without a sample"
        report.note("rows", text, omits=True)
    return table.filter(~events), times.filter(~events)


def _drop_totals(
    reading: Reading, times: pl.Series, report: Report
) -> tuple[Table, pl.Series, pl.Series | None]:
    """Skip a row that shares its time with another and stands for many, as a month's total does."""
    table, ids, used = reading.table, reading.ids, reading.time_columns
    start, y = pl.col("ds"), pl.col("y")
    rows, signs = reading.keys, []
    ends = [i for i, kind in enumerate(table.kinds) if kind in ("date", "clock") and i not in used]
    dated = "date" in (table.kinds[i] for i in ends)
    if dated and table.select(ends)[:1000].n_unique() > times[:1000].n_unique() / 2:
        # It ends with a row that starts later.
        rows = rows.with_columns(end=table.select(ends).hash_rows())
        signs.append(start < start.max().over("id", "end"))
    if len(times) <= _REPORT_ROWS:
        rows = rows.with_columns(y=table.numbers(reading.value_columns[0], slice(None)))
        # It is the sum of its series, or of the rows since the last time that repeats.
        again = ~pl.struct("id", "ds").is_first_distinct()
        rows = rows.with_columns(period=again.cum_sum() - again)
        is_sum = ((2 * y - y.sum()).abs() < y / 500) & ((y > 0).sum() > 5)
        signs += [is_sum.over("id"), is_sum.over("id", "period")]
    if not signs:
        return table, times, ids
    total = rows.select(pl.any_horizontal(signs).fill_null(False)).to_series()
    if total.any():
        total &= (
            rows.with_columns(part=~total).select(pl.col("part").any().over("id", "ds")).to_series()
        )
    if not 0 < (skipped := int(total.sum())) < len(times) / 4:
        return table, times, ids
    text = f"seems to be the total of a longer period. Skipped {count(skipped, 'row')}."
    report.warn("rows", text, table.lines.filter(total)[0], skipped)
    return table.filter(~total), times.filter(~total), ids if ids is None else ids.filter(~total)


def _join_ids(table: Table, columns: list[int], report: Report) -> pl.Series:
    parts = [_spell_ids(table, i, report) for i in columns]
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


def _spell_ids(table: Table, column: int, report: Report) -> pl.Series:
    cells = table.columns[column]
    whole = table.whole_numbers(column) if cells.dtype.is_float() else None
    cells = (cells if whole is None else whole).cast(pl.String)
    # Looking is several times cheaper than stripping.
    cell = pl.col("cell").str
    odd = cell.starts_with(" ") | cell.ends_with(" ") | cell.ends_with("\0") | cell.ends_with("\t")
    few = cells[:: len(cells) // 10_000 + 1].n_unique() < 5000
    odd |= cell.len_bytes() > cell.len_chars()
    if not (cells.unique() if few else cells).to_frame("cell").select(odd.any()).item():
        return cells
    spelt = cells.unique().drop_nulls().sort().to_frame("cell")
    spelt = spelt.with_columns(id=cell.replace_all(rf"^[\s{_UNSEEN}]+|[\s{_UNSEEN}]+$", ""))
    looks = pl.col("id").str.normalize("NFC").str.replace_all(f"[{_UNSEEN}]", "")
    spelt = spelt.with_columns(usual=pl.col("id").min().over(looks.str.replace_all(r"\s", " ")))
    for name, usual in spelt.filter(pl.col("id") != pl.col("usual"))[:1, 1:].rows():
        report.warn("ids", f"{listing([usual, name])} look alike, and were read as one id.")
    changed = spelt.filter(pl.col("cell") != pl.col("usual"))
    return cells.replace(changed["cell"], changed["usual"]) if changed.height else cells


def _number_samples(rows: int, ids: pl.Series | None) -> pl.Series:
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
