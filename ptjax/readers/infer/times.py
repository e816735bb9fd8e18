"""Find the columns that hold the time, and make one column of them."""

import re

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.infer.cells import ZONES
from ptjax.readers.infer.date_components import (
    find_components,
    from_components,
    guess_components,
    name_components,
)
from ptjax.readers.infer.dates import parse_dates
from ptjax.readers.infer.epoch_times import (
    NUMBER_FORMATS,
    is_compact,
    is_dated,
    is_epoch,
    parse_numeric_times,
)
from ptjax.readers.infer.time_of_day import (
    at_clock,
    find_clock,
    from_clock,
    is_dotted_clock,
    spell_clock,
    with_finer_unit,
)
from ptjax.readers.infer.zones import zone_from_name
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, listing, quote
from ptjax.readers.table import Table

NUMBERED = "none, so samples are numbered from 0"


def find_times(
    table: Table, options: Options, report: Report
) -> tuple[list[int], pl.Series | None]:
    """Return the columns used and the time of each row, null where it cannot be read."""
    given = None
    if options.time_col is not None:
        given = table.find_all(options.time_col, "time_col", report)
    free = _free_columns(table, options, report)
    main = _choose(table, free, report) if given is None else next(iter(given), None)
    if main is not None and (options.time_format or table.kinds[main] == "date"):
        parts = {}
    elif given is None:
        parts = _choose_components(table, main, free, report)
    else:
        parts = name_components(table, given) if given else {}
    if parts:
        used, times = list(parts.values()), from_components(table, parts, report)
    elif main is None:
        report.note("time", NUMBERED)
        return [], None
    elif given and given[1:]:
        used, times = given, _from_given(table, given, options, report)
    else:
        used, times = _from_column(table, main, find_clock(table, main), options, report)
    report.note("time", "column " + listing([table.name(i) for i in used]))
    return used, times


def _choose_components(
    table: Table, main: int | None, free: list[int], report: Report
) -> dict[str, int]:
    parts = find_components(table)
    if "year" in parts:
        return parts
    if main is not None and table.kinds[main] == "number" and is_dated(table.columns[main]):
        return {}
    guessed = guess_components(table, free)
    if len(guessed) in (0, len(free)) or main not in (None, *guessed.values()):
        return parts if main in parts.values() or (main is None and "day" in parts) else {}
    _warn_of_guess(table, [*guessed.values()], f"run like the {', '.join(guessed)}", report)
    return guessed


def _free_columns(table: Table, options: Options, report: Report) -> list[int]:
    """List the columns that hold something, and that have no other role."""
    taken = table.named(names.ID[:1])
    for keyword, given in (("id_col", options.id_col), ("target_col", options.target_col)):
        taken += [] if given is None else table.find_all(given, keyword, report)
    return [i for i, kind in enumerate(table.kinds) if kind != "empty" and i not in taken]


def _choose(table: Table, free: list[int], report: Report) -> int | None:
    sure = [i for i in table.named(names.TIME) if i in free]
    likely = sure + [i for i in table.named(names.MAYBE_TIME) if i in free]
    dates = [i for i in free if table.kinds[i] == "date"]
    if sure and (not dates or names.fits(table.names[sure[0]], names.TIME[:1])):
        dated = (i for i in sure if re.search("dat|fecha", table.names[i].lower()))
        return sure[0] if is_epoch(table.columns[sure[0]][:1000]) else next(dated, sure[0])
    if dates:
        return _choose_date(table, dates, sure, likely, report)

    for i in likely:
        if table.kinds[i] == "clock" or _rises(table, i):
            return i
    if clock := [i for i in free if table.kinds[i] == "clock"]:
        return clock[0]
    numbers = [i for i in free if table.kinds[i] == "number"]
    for i in numbers[:-1][:6]:
        if is_compact(table.columns[i]) and table.columns[i].n_unique() > 1:
            return _warn_of_guess(table, [i], "spells dates", report)
    if len(free) > 1 and table.kinds[free[0]] == "number" and free[0] == 0:
        return _unnamed_time(table, report)
    return None


def _choose_date(
    table: Table, dates: list[int], sure: list[int], likely: list[int], report: Report
) -> int:
    dates = [i for i in dates if not is_dotted_clock(table, i, dates)] or dates
    for i in sure:
        if i not in dates and table.kinds[i] == "number" and is_epoch(table.columns[i]):
            return i
    if len(dates) == 1:
        return dates[0]
    distinct = {i: table.columns[i].n_unique() for i in dates}
    # A column that changes less often than another is a day, a batch or the bounds of a query.
    finest = [i for i in dates if distinct[i] > max(distinct.values()) / 2]
    best = next((i for i in likely if i in finest), finest[0])
    if len(finest) > 1 and [i for i in sure if i in finest] != [best]:
        report.warn(
            "time",
            f"{listing([table.name(i) for i in finest])} all hold times. "
            f"{quote(table.name(best))} was used; for another, pass {option('time_col')}.",
        )
    return best


def _rises(table: Table, column: int) -> bool:
    """Tell whether numbers go up as times do, allowing for a new start with each series."""
    if table.kinds[column] != "number":
        return False
    numbers = table.numbers(column, slice(10_000)).drop_nulls()
    steps = numbers.diff().drop_nulls()
    if table.names[column] == "T":
        return _has_one_step(numbers)
    if (steps >= 0).all() and (numbers.n_unique() > 1 or steps.is_empty()):
        return True
    stepped = (steps > 0).sum() > (steps < 0).sum() and steps.filter(steps > 0).n_unique() == 1
    counts = names.fits(table.names[column], names.MAYBE_TIME[:1])
    whole = table.whole_numbers(column) is not None
    return is_epoch(numbers) or (whole and (stepped or (counts and "text" in table.kinds)))


def _has_one_step(numbers: pl.Series) -> bool:
    steps = numbers.diff().drop_nulls().round_sig_figs(6)
    return len(steps) > 1 and steps.n_unique() == 1 and steps[0] > 0


def _unnamed_time(table: Table, report: Report) -> int | None:
    """Take a first column for the time if it counts up and no name says otherwise."""
    if not _rises(table, 0):
        return None
    numbers = table.columns[0].cast(pl.Float64, strict=False)
    if table.has_header and not is_epoch(numbers):
        # The index that pandas writes runs on through all the series of a long table.
        is_long = "text" in table.kinds or table.named(names.ID)
        return 0 if names.fits(table.names[0], names.COUNTER) and not is_long else None
    if not is_epoch(numbers) and not _has_one_step(numbers):
        return None
    return _warn_of_guess(table, [0], "counts up", report)


def _warn_of_guess(table: Table, columns: list[int], reason: str, report: Report) -> int:
    name = ",".join(map(table.name, columns))
    noun, verb = ("columns", "they were") if columns[1:] else ("column", "it was")
    report.warn(
        "time",
        f"{noun} {quote(name)} {reason}, so {verb} taken for the time. "
        f"Pass {option('time_col', name)} to confirm, or give the columns names.",
    )
    return columns[0]


def _from_given(table: Table, columns: list[int], options: Options, report: Report) -> pl.Series:
    """Read the caller's columns: a date and its time of day, or the fields of a format."""
    main, *rest = columns
    if options.time_format not in (None, *NUMBER_FORMATS):
        fields = pl.concat_str(pl.all().cast(pl.String).str.strip_chars(), separator=" ")
        texts = table.select(columns).select(fields).to_series()
        return parse_dates(texts, table.lines, options, report)
    if table.kinds[main] == "clock" and table.kinds[rest[0]] == "date":
        main, rest[0] = rest[0], main
    elif table.kinds[main] == "clock":
        return from_clock(table, columns, report)
    used, times = _from_column(table, main, rest, options, report)
    numbered = names.fits(table.names[rest[0]], ["(?:.+ )?(?:period|interval|slot)"])
    if numbered and table.numbers(rest[0], slice(None)).drop_nulls().n_unique() in range(1, 24):
        text = f"{quote(table.name(rest[0]))} covers less than a day, and was read as a clock."
        report.warn("time", f"{text} If it counts shorter periods, export whole days.")
    if rest[0] in used:
        return times
    if times.dtype != pl.Datetime or rest[1:] or table.kinds[rest[0]] != "number":
        raise report.error(
            f"{listing([table.name(i) for i in columns])} do not make a time. List them from the "
            f"largest unit to the smallest, or pass {option('time_format')} with spaces between."
        )
    return with_finer_unit(times, table, rest[0])


def _from_column(
    table: Table, main: int, clock: list[int], options: Options, report: Report
) -> tuple[list[int], pl.Series]:
    cells, kind, name = table.columns[main], table.kinds[main], table.name(main)
    if cells.dtype in (pl.Datetime, pl.Date):
        times = cells.cast(pl.Datetime("us")) if cells.dtype == pl.Date else cells
    elif options.time_format in NUMBER_FORMATS or (kind == "number" and not options.time_format):
        times = parse_numeric_times(cells, name, options.time_format, report)
    elif kind == "clock" and options.time_format is None:
        return [main], from_clock(table, [main], report)
    else:
        zones = [i for i, kind in enumerate(table.kinds) if kind == "text" and _is_zone(table, i)]
        texts = cells.cast(pl.String)
        timed = (zones or clock) and texts.str.contains(":", literal=True).any()
        if zones and timed:
            texts = texts + " " + table.columns[zones[0]].fill_null("")
            return [main, zones[0]], parse_dates(texts, table.lines, options, report)
        if clock and not timed and options.time_format is None:
            # Read as one, since running on across midnight shows which part is the day.
            texts = (
                texts.str.strip_chars()
                + " "
                + spell_clock(table, clock, texts.str.contains("[0-9]"))
            )
            times = parse_dates(texts, table.lines, options, report)
            return [main, *clock], zone_from_name(times, f"{name} {table.name(clock[0])}", report)
        times = parse_dates(texts, table.lines, options, report)

    if clock and times.dtype == pl.Datetime and (times == times.dt.truncate("1d")).all():
        times = at_clock(times, table, clock)
        return [main, *clock], zone_from_name(times, f"{name} {table.name(clock[0])}", report)
    return [main], zone_from_name(times, name, report)


def _is_zone(table: Table, column: int) -> bool:
    cells = table.columns[column].drop_nulls()
    if cells.dtype != pl.String or cells[0].strip().lower() not in ZONES.keys() - {"z", "west"}:
        return False
    return cells.unique().str.strip_chars().str.to_lowercase().is_in(list(ZONES)).all()
