"""Signs that the file holds times, or a part of them, that were not found or were misread."""

import polars as pl

from ptjax.readers.check.reading import COLUMNS, FEW, Reading
from ptjax.readers.check.runs import (
    CYCLES,
    LIKE_A_TIME,
    carries,
    find_scale,
    is_cycle,
    is_even,
    leaps,
    spells_dates,
)
from ptjax.readers.infer import names
from ptjax.readers.options import option
from ptjax.readers.report import Report, quote

_COUNT_NAME = ["ds|t|(?:time ?)?step|tick|cycle|sample|frame|index"]


def doubt_times_among_values(reading: Reading, report: Report) -> None:
    """Doubt series that run like a date or a clock, where the rows have no dates."""
    if reading.keys["ds"].dtype == pl.Datetime:
        return
    year, whole = _find_year(reading), reading.whole
    cycles = [cells for cells in whole.values() if is_cycle(cells, CYCLES)]
    candidates = [i for i, cells in reading.numbers.items() if cells.count() > 3]
    candidates = candidates if reading.value_columns[1:] else []
    for i in candidates if year is None else [year]:
        cells, name = reading.sampled(i).drop_nulls(), reading.table.names[i]
        steps, (form, sure) = cells.diff()[1:], find_scale(cells, name)
        # Readings may be of the size of times, but only a steady counter rises as evenly.
        epoch = any(cells.is_between(1e9 * k, 2.2e9 * k).all() for k in (1, 1e3, 1e6, 1e9))
        if epoch or form == "ticks":
            likely = is_even(steps)
            sure |= likely and (steps != 1).any()
        else:
            likely = form is not None and i not in whole and is_even(steps.round_sig_figs(2))
        sure |= (i == year and cells[0] > 1000) or spells_dates(cells, name)
        if i in whole:
            sure |= any(carries(low, reading.numbers[i]) for low in cycles)
            sure |= is_even(steps) and leaps(cells)
        if sure or likely or i == year:
            text = (
                f"{reading.name(i)} runs like a date or a part of one, but no dates were read. "
                f"Pass {option('time_col')} with all columns of the time, from the largest unit "
                f"to the smallest, and {option('time_format', form if likely else None)} if need "
                f"be. If it is a series, pass {reading.keep_time}."
            )
            reading.doubt(report, "time", text, sure)
    # One value cannot show a rise, but it may be all the date that a file has.
    for i, cells in reading.numbers.items() if reading.value_columns[1:] else ():
        if cells.count() == 1 and cells.is_between(1e9, 2.2e9).all():
            report.warn(
                "time",
                f"no dates were read, but {reading.name(i)} could be seconds since 1970. If it is "
                f"the time of each row, pass {option('time_col')}.",
            )
            break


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
        if cells.n_unique() > 1 and cells.str.contains(r"\d" if named else LIKE_A_TIME).all():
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


def doubt_clock_as_count(reading: Reading, report: Report) -> None:
    """Doubt whole-number times that leap as the digits of a clock or a date do."""
    times, column = reading.sample["ds"], reading.time_columns[0]
    if times.dtype == pl.Int64 and leaps(times):
        text = (
            f"{reading.name(column)} leaps as the digits of a date or a clock do. Pass "
            f"{option('time_format')} with their pattern, such as %y%m%d or %H%M%S, or with "
            "integer if they only count."
        )
        counts = names.fits(reading.table.names[column], _COUNT_NAME)
        reading.doubt(report, "time", text, sure=not counts)


def doubt_time_scale(reading: Reading, report: Report) -> None:
    """Doubt numbers that were read as a count from 1970, but have the size of another."""
    table, times, column = reading.table, reading.sample["ds"], reading.time_columns[0]
    if reading.time_columns[1:] or table.kinds[column] != "number" or times.dtype != pl.Datetime:
        return
    form, sure = find_scale(reading.sampled(column), table.names[column])
    if form is not None:
        unit = "nanoseconds" if form == "ticks" else "seconds"
        text = (
            f"{quote(table.columns[column][0])} in {reading.name(column)} seems to be no count of "
            f"{unit} since 1970. Pass {option('time_format', form)}, or {unit} if it is one."
        )
        # As nanoseconds, ticks fall in 1990, when few samples were taken off the minute.
        sure |= form == "ticks" and (times.dt.second() > 0).any()
        reading.doubt(report, "time format", text, sure)


def doubt_clock_beside_date(reading: Reading, report: Report) -> None:
    """Doubt a clock of an unknown name that no two rows need, as it may be that of an event."""
    table, rows, clock = reading.table, reading.sample, reading.time_columns[-1]
    known = [*names.TIME, *names.MAYBE_TIME, *names.DATE_COMPONENTS["hour"], ""]
    if table.kinds[clock] != "clock" or names.fits(table.names[clock], known):
        return
    days = rows.select("id", pl.col("ds").dt.date())
    if days["ds"].n_unique() > 2 and days.is_unique().all() and table.distinct([clock]) > 1:
        report.warn(
            "time",
            f"{reading.name(clock)} was taken for the time of day, though each day has one row. "
            "If it is, name it time. If not, remove it.",
        )
