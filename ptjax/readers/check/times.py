"""Signs that the file holds times, or a part of them, that were not found."""

import re

import polars as pl

from ptjax.readers.check.reading import COLUMNS, FEW, ROWS, Reading
from ptjax.readers.check.runs import (
    CYCLES,
    IN_A_DAY,
    carries,
    has_dates,
    is_cycle,
    is_even,
    leaps,
    spells_dates,
)
from ptjax.readers.infer import names
from ptjax.readers.infer.cells import MONTH, kind_of, month_of
from ptjax.readers.infer.time_of_day import PERIODS_A_DAY
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, quote

_PART_OF_DAY = r"(?i)^(?:hh?|he|hour|period|interval|slot|day)?[ _]?0*([0-9]{1,5})$"
_PART_OF_YEAR = r"(?i)^(?:[mw]|week|month)?[ _]?0*([0-9]{1,5})$"
_LIKE_A_TIME = (
    r"(?i)^(?:.*[^\w:])?\d\d?[:h][0-5]\d(?::[0-5]\d)?(?:[^\w:].*|[ap]m.*)?$|^[ap]m$"
    rf"|(?:19|20)\d\d[-/.]?[mqw]\d|(?:19|20)\d\d[-/]\d|\d[-/]\d\d?[-/]\d\d|\d\W?(?:{MONTH})\w*\W+\d"
)


def doubt_days_across(reading: Reading, report: Report) -> None:
    """Doubt a row a day whose columns are numbered like its hours, or a row a month likewise."""
    table, columns = reading.table, reading.value_columns
    if len(columns) < min(PERIODS_A_DAY):
        return
    if table.has_header:
        monthly = reading.is_daily and (reading.sample["ds"].dt.day() == 1).all()
        # A column for the 25th hour is all but empty.
        filled = (
            i for i in columns[:300] if monthly or table.columns[i].count() > len(table.lines) / 2
        )
        found = (re.match(_PART_OF_DAY, table.names[i]) for i in filled)
        parts = pl.Series([int(match[1]) for match in found if match], dtype=pl.Int64)
        fits = reading.is_daily and is_cycle(parts, {31} if monthly else IN_A_DAY)
        fits |= sum(kind_of(table.names[i]) == "clock" for i in columns) >= min(PERIODS_A_DAY)
    else:
        dated = reading.is_daily or any(has_dates(reading.sampled(i)) for i in columns[:3])
        fits = dated and any(0 <= len(columns) - periods < 5 for periods in PERIODS_A_DAY)
    if fits:
        raise report.error(
            f"its {len(columns)} columns of values seem to be the parts of a day or a month, not "
            "series. Save a row a sample, or a row a day under headings such as 00:30. If they "
            f"are series, pass {reading.keep_time}."
        )


def doubt_times_among_values(reading: Reading, report: Report) -> None:
    """Doubt series that run like a date or a clock, where the rows have no dates."""
    if reading.keys["ds"].dtype == pl.Datetime:
        return
    year, whole = _find_year(reading), reading.whole
    cycles = [cells for cells in whole.values() if is_cycle(cells, CYCLES)]

    def is_time(column: int) -> bool:
        cells = reading.numbers[column]
        counts = column in whole and (
            any(carries(low, cells) for low in cycles)
            or (is_even(cells.diff()[1:]) and leaps(cells))
        )
        return counts or spells_dates(cells, reading.table.names[column])

    others = filter(is_time, reading.numbers if reading.value_columns[1:] else [])
    if (i := next(others, None) if year is None else year) is not None:
        raise report.error(
            f"{reading.name(i)} runs like a date or a part of one, but no dates were read. "
            f"Pass {option('time_col')} with all columns of the time, from the largest unit "
            f"to the smallest, and {option('time_format')} if need be. If it is a series, "
            f"pass {reading.keep_time}.",
            reading.table.lines[0],
        )


def _find_year(reading: Reading) -> int | None:
    """Find a column that could be the year, given others for a month, a day and a clock."""
    kinds = reading.table.kinds[:COLUMNS]
    if kinds.count("number") < 4 or reading.sample.height < FEW:
        return None
    columns = {i: reading.sampled(i).drop_nulls() for i, k in enumerate(kinds) if k == "number"}
    # A thousands mark makes 2.025 of a year.
    years = [
        i
        for i, cells in columns.items()
        if cells.n_unique() < 3
        and (cells.is_between(1970, 2100) | cells.is_between(2.01, 2.04)).all()
    ]
    small = [c for c in columns.values() if years and (c.is_between(1, 31) & (c % 1 == 0)).all()]
    steady = [cells for cells in small if (cells.diff() != 0).sum() < len(cells) / 10]
    counts = len(small) > 1 and steady and any(is_even(c.diff()[1:]) for c in columns.values())
    return years[0] if counts else None


def doubt_times_among_text(reading: Reading, report: Report) -> None:
    """Doubt numbered samples where a column of text seems to hold their times."""
    if reading.times is not None:
        return
    table, rows = reading.table, len(reading.table.lines)
    texts = [i for i, kind in enumerate(table.kinds) if kind == "text"]
    remedy = f"pass {option('time_col')} and {option('time_format')}"
    for i in [i for i in texts if not names.fits(table.names[i], names.ID)][:COLUMNS]:
        cells = table.columns[i][:1000].cast(pl.String).drop_nulls()
        named = names.fits(table.names[i], names.MAYBE_TIME[1:])
        if cells.n_unique() > 1 and cells.str.contains(r"\d" if named else _LIKE_A_TIME).all():
            raise report.error(
                f"{reading.name(i)} seems to hold times, but {quote(cells[0])} cannot be read as "
                f"one. To read it, {remedy}. To number the samples, pass {reading.keep_time}.",
                table.lines[0],
            )
        if named:
            text = f"found no times in {quote(table.name(i))}, so samples are numbered from 0."
            report.warn("time", f"{text} If it holds them, {remedy}.")
    key = table.columns[0] if reading.ids is None and texts[:1] == [0] else reading.ids
    if key is not None and rows > 1 and key[:1000].is_unique().all() and key.n_unique() == rows:
        raise report.error(
            f"found no time, and {quote(key[0])} and the like differ on every row. If they are "
            f"times, {remedy}. If each row is a series, save the table with a column a series. "
            f"To number the samples, pass {reading.keep_time}.",
            table.lines[0],
        )


def doubt_clock_as_count(reading: Reading, options: Options, report: Report) -> None:
    """Doubt whole-number times that leap as the digits of a clock or a date do."""
    times = reading.sample["ds"]
    if reading.times is None or times.dtype != pl.Int64 or options.time_format:
        return
    if leaps(times):
        raise report.error(
            f"{reading.name(reading.time_columns[0])} leaps as the digits of a date or a clock "
            f"do. Pass {option('time_format')} with their pattern, such as %y%m%d or %H%M%S, "
            "or with integer if they only count.",
            reading.table.lines[0],
        )


def doubt_times_among_ids(reading: Reading, report: Report) -> None:
    """Doubt an id that is the rest of the time, such as the hour beside a date."""
    table, times = reading.table, reading.sample["ds"]
    # Twelve shops or thirty rooms are common, so the cycle must fit between two times.
    if times.dtype != pl.Datetime:
        name = table.names[reading.time_columns[0]]
        years = times.is_between(1900, 2100).all()
        lengths = CYCLES if years or names.fits(name, names.CALENDAR) else set()
    elif reading.is_daily:
        lengths = IN_A_DAY
    else:
        lengths = {60, 1000}
    for i in [i for i in reading.id_columns if not names.fits(table.names[i], names.ID)]:
        cells = table.columns[i][:ROWS].cast(pl.String).str.strip_chars().drop_nulls()
        # The 25th hour of the day when the clocks go back is rare.
        counts = cells.alias("cell").value_counts()
        cells = counts.filter(pl.col("count") > pl.col("count").max() / 2)["cell"]
        digits = cells.str.replace(r"[.,' ]([0-9]{3})$|\.0$", "${1}")
        part = _PART_OF_YEAR if 12 in lengths else _PART_OF_DAY
        numbers = digits.str.extract(part).cast(pl.Int64, strict=False)
        timely = not numbers.has_nulls() and is_cycle(numbers, lengths)
        timely = timely and (0 in numbers or 1000 not in lengths)  # as minutes start at 0
        if table.kinds[i] == "text" and len(cells) > 1:
            months = 12 in lengths and len(cells) == 12 and all(map(month_of, cells))
            timely = timely or months or cells.str.contains(_LIKE_A_TIME).all()
        if timely:
            raise report.error(
                f"{reading.name(i)} tells the rows of one time apart, and runs like a date or a "
                f"clock. If it is a part of the time, pass "
                f"{option('time_col', reading.names(*reading.time_columns, i))}. If it names "
                f"series, pass {option('id_col', reading.names(*reading.id_columns))}.",
                table.lines[0],
            )
