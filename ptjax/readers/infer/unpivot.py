"""Make a long table of one whose times run across the page."""

import re

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.infer.cells import kind_of, month_of
from ptjax.readers.infer.date_components import find_components
from ptjax.readers.infer.epoch_times import is_compact
from ptjax.readers.report import Report, quote
from ptjax.readers.table import Table, cast_values


def times_down(table: Table, report: Report) -> Table:
    """Return the table with its times running down, as they do already in most."""
    for attempt in (_dates_across, _clocks_across, _months_across, _pairs_across):
        if (turned := attempt(table, report)) is not None:
            return turned
    return table


def _dates_across(table: Table, report: Report) -> Table | None:
    if kind_of(table.names[-1]) != "date" or "date" in table.kinds:
        return None
    dates = {i: name for i, name in enumerate(table.names) if kind_of(name) == "date"}
    if 0 in dates:
        return None
    report.note("layout", f"a row a series, named in {quote(table.name(0))}; a column a date")
    return _unpivot(table, [], "ds", dates)


def _clocks_across(table: Table, report: Report) -> Table | None:
    if not _clock_in(table.names[len(table.names) // 2]):
        return None
    clocks = {i: clock for i, name in enumerate(table.names) if (clock := _clock_in(name))}
    least = 2 if kind_of(table.names[min(clocks)]) == "clock" else 24
    ahead = range(min(clocks))
    days = [
        i
        for i in ahead
        if table.kinds[i] == "date" or (table.kinds[i] == "number" and is_compact(table.columns[i]))
    ][:1]
    days = days or [i for i in find_components(table).values() if i in ahead]
    if len(clocks) < least or not days:
        return None
    # Where each interval is named by its end, the last is the next day's midnight.
    if clocks[max(clocks)] in ("0:00", "00:00", "00:00:00"):
        clocks[max(clocks)] = "24:00"
    report.note("layout", "a row a day; a column a time of day")
    return _unpivot(table, days, "time", clocks)


def _clock_in(heading: str) -> str | None:
    """Return the time of day that a heading such as 14:30 or Hour 14 names. H14 may be a sensor."""
    hour = re.fullmatch(r"(?:he|hr|hour|stunde|ora) ?([01]?[0-9]|2[0-4])", names.words(heading))
    return f"{hour[1]}:00" if hour else heading if kind_of(heading) == "clock" else None


def _months_across(table: Table, report: Report) -> Table | None:
    years = table.named(names.DATE_COMPONENTS["year"])[:1]
    months = {i: month_of(name) for i, name in enumerate(table.names) if years and month_of(name)}
    if list(months.values()) != list(range(1, 13)):
        return None
    report.note("layout", "a row a year; a column a month")
    return _unpivot(table, years, "month", {i: str(month) for i, month in months.items()})


def _pairs_across(table: Table, report: Report) -> Table | None:
    """Each series has a column of times to itself, as trends from control systems do."""
    kinds = table.kinds
    if len(kinds) < 4 or kinds != ["date", "number"] * (len(kinds) // 2):
        return None
    series = [table.name(i) for i in range(1, len(kinds), 2)]
    # The time of a peak beside the one true time has a name of another make.
    headings = table.names[::2]
    alike = len({len(names.words(name).split()) for name in headings}) == 1
    timely = all(not name or names.fits(name, names.MAYBE_TIME) for name in headings)
    if not (alike and timely) or len(set(series)) < len(series):
        return None
    report.note("layout", "a column of times and a column of values for each series")
    place = pl.int_range(len(table.lines) * len(series), eager=True)
    columns = [
        pl.Series(series).gather(place // len(table.lines)),
        pl.concat(column.cast(pl.String) for column in table.columns[::2]),
        pl.concat(cast_values(column, pl.String) for column in table.columns[1::2]),
    ]
    row = place % len(table.lines)
    covariates = {key: cells.gather(row) for key, cells in table.covariates.items()}
    lines = table.lines.gather(row)
    turned = Table(["unique_id", "ds", "y"], columns, lines, table.separator, covariates)
    return turned.filter(columns[1].is_not_null() | columns[2].is_not_null())


def _unpivot(table: Table, timed: list[int], name: str, headings: dict[int, str]) -> Table:
    """Give each cell below `headings` a row, with its heading in a new column called `name`."""
    leading = [i for i in range(min(headings)) if i == 0 or table.kinds[i] == "text"]
    kept = sorted({*leading, *timed})
    place = pl.int_range(len(table.lines) * len(headings), eager=True)
    row = place % len(table.lines)
    columns = [
        *(table.columns[i].gather(row) for i in kept),
        pl.Series(list(headings.values())).gather(place // len(table.lines)),
        pl.concat(cast_values(table.columns[i], pl.String) for i in headings),
    ]
    labels = ["id" if i == 0 and i not in timed else table.names[i] for i in kept]
    covariates = {key: cells.gather(row) for key, cells in table.covariates.items()}
    lines = table.lines.gather(row)
    return Table([*labels, name, "value"], columns, lines, table.separator, covariates)
