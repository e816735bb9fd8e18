"""Times that are split over columns for the year, the month, and so on."""

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.infer.cells import month_of
from ptjax.readers.infer.dates import assume_year, over_new_year
from ptjax.readers.infer.epoch_times import is_dated
from ptjax.readers.infer.time_of_day import DAY, at_clock, find_clock, later
from ptjax.readers.report import Report
from ptjax.readers.table import Table

_UNITS = list(names.DATE_COMPONENTS)
_RANGES = {"year": (1900, 2100), "month": (1, 12), "day": (1, 366), "hour": (0, 2400)}


def find_components(table: Table) -> dict[str, int]:
    """Find columns named for the year, the month, and so on for as long as there are any."""
    wanted = dict(names.DATE_COMPONENTS)
    if not table.named(wanted["month"]):
        del wanted["month"]
        wanted["day"] = names.DAY_OF_YEAR + wanted["day"]
        for unit, patterns in names.PARTS_OF_YEAR.items():
            if table.named(patterns) and "day" in wanted and not table.named(wanted["day"]):
                wanted = {"year": wanted["year"], unit: patterns}
    if len(table.named(["mm"])) > 1:
        wanted["minute"] = ["mm"]  # alone, it is the month, or rain
    components: dict[str, int] = {}
    for component, patterns in wanted.items():
        found = [i for i in table.named(patterns) if i not in components.values()]
        if component == "hour" and "day" in components:
            found += find_clock(table, components["day"])[:1]
        if found and _holds(table, found[0], component):
            components[component] = found[0]
        elif components:
            break
    return components if len(components) > 1 else {}


def _holds(table: Table, column: int, component: str) -> bool:
    kind = table.kinds[column]
    if component == "month" and kind == "text":
        return all(map(month_of, table.columns[column].drop_nulls()[:12]))
    # The day and the hour may have fractions, and the hour may be a clock such as 1430 or 14:30.
    if component == "day" and names.fits(table.names[column], names.DAY_OF_YEAR):
        return kind == "number"
    timed = component == "hour" and kind in ("number", "clock")
    return timed or table.whole_numbers(column) is not None


def guess_components(table: Table, free: list[int]) -> dict[str, int]:
    """Find a year, and the columns after it that make the times run on evenly."""

    def fits(column: int, unit: str) -> bool:
        if column not in free or table.kinds[column] != "number":
            return column in free and unit == "hour" and table.kinds[column] == "clock"
        numbers = table.numbers(column, slice(1000))
        valid = numbers.is_between(*_RANGES.get(unit, (0, 59))) & (numbers % 1 == 0)
        return valid.sum() > 0.95 * len(numbers)

    year = next((i for i in free[:6] if fits(i, "year")), None)
    if year is None:
        return {}
    named = names.fits(table.names[year], names.DATE_COMPONENTS["year"])
    head, best, most = table.filter(table.lines <= table.lines[:5000][-1]), {}, 0
    # The day of the year may stand in for the month and the day, or come before them.
    for skip, units in ((1, _UNITS[1:]), (2, _UNITS[1:]), (1, _UNITS[2:])):
        parts = {"year": year}
        for column, unit in enumerate(units, year + skip):
            if not fits(column, unit):
                break
            parts[unit] = column
            times = from_components(head, parts, Report(""))
            if times.null_count() > len(times) / 20:
                break
            steps = (
                times.drop_nulls().unique(maintain_order=True).diff().dt.total_seconds().abs()[1:]
            )
            # Any small numbers pass for the months or days of one year, or beside a named year.
            years = not named and times.drop_nulls().dt.year().n_unique() > 1
            enough = len(steps) > max(most, 2) and (len(parts) > 2 or years)
            # Months differ in length by a ninth.
            if enough and (steps / steps.median()).is_between(0.88, 1.12).sum() > 0.9 * len(steps):
                best, most = dict(parts), len(steps)
    return best


def name_components(table: Table, columns: list[int]) -> dict[str, int]:
    """Give a unit to each of the caller's columns, which run from the largest to the smallest."""
    if sorted((named := find_components(table)).values()) == sorted(columns):
        return named
    if len(columns) < 2 or (first := table.whole_numbers(columns[0])) is None or is_dated(first):
        return {}
    by_name = (u for u in _UNITS if names.fits(table.names[columns[0]], names.DATE_COMPONENTS[u]))
    is_year = (first >= 1000).all() or (len(columns) > 2 and (first > 12).all())
    start = next(by_name, "year" if is_year else "month" if columns[2:] else "day")
    units = _UNITS[_UNITS.index(start) :]
    if start == "year" and (table.numbers(columns[1], slice(None)) > 12).any():
        units.remove("month")
    return dict(zip(units, columns, strict=False))


def from_components(table: Table, components: dict[str, int], report: Report) -> pl.Series:
    def field(unit: str, default: int = 1) -> pl.Series:
        if unit not in components:
            return pl.repeat(default, len(table.lines), dtype=pl.Float64, eager=True)
        if table.kinds[components[unit]] != "text":
            return table.numbers(components[unit], slice(None))
        cells = table.columns[components[unit]].cast(pl.String).str.strip_chars()
        months = {name: month_of(name) for name in cells.drop_nulls().unique()}
        numbers = cells.replace_strict(months, default=None, return_dtype=pl.Float64)
        return numbers.fill_null(cells.str.extract(r"^[Mm]?([0-9]{1,2})$").cast(pl.Float64))

    def spell(numbers: pl.Series) -> pl.Series:
        return numbers.cast(pl.Int64, strict=False).cast(pl.String)

    month, day = (
        field("quarter") * 3 - 2 if "quarter" in components else field("month"),
        field("day"),
    )
    leap = ((month == 2) & (day == 29)).any()
    year = field("year", 0 if "year" in components else assume_year(leap, report))
    # Two-digit years run from 1969 to 2068, as in POSIX.
    year += (year < 100).cast(pl.Int64) * 1900 + (year < 69).cast(pl.Int64) * 100
    texts, form = spell(year) + "-" + spell(month) + "-", "%Y-%m-%d"
    if "week" in components:
        texts, form = spell(year) + "-" + spell(field("week")) + "-", "%G-%V-%u"
    texts += spell(day) if "month" in components else "1"
    days = texts.str.to_datetime(form, time_unit="us", strict=False)
    if "month" not in components:
        valid = day.is_between(1, 367, closed="left").fill_null(False) | ("year" not in components)
        # The fraction of a day is printed with few digits, so it is rounded to minutes.
        days = later(days, ((day.set(~valid, None) - 1) * 1440).round() * (DAY / 1440))
    clock = [components[unit] for unit in _UNITS[3:] if unit in components]
    times = at_clock(days, table, clock) if clock else days
    return times if "year" in components else over_new_year(times)


def component_in(numbers: pl.Series, times: pl.Series) -> str | None:
    """Name the part of `times` that `numbers` repeat, if any."""
    if times.dtype != pl.Datetime or numbers.has_nulls() or (numbers > 2100).any():
        return None
    time = pl.col("time").dt
    hour, minute = time.hour().cast(pl.Int64), time.minute()
    parts = {"month": time.month(), "day": time.day(), "day of the year": time.ordinal_day()}
    parts |= {"hour": hour, "hour ending": hour + 1, "decimal hour": hour + minute / 60}
    parts |= {"minute": minute, "year": time.year() + numbers % 1}
    # Not all rows, as 24:00 belongs to the day before.
    near = {name: ((part - numbers).abs() < 0.01).mean() > 0.9 for name, part in parts.items()}
    found = times.to_frame("time").select(**near).row(0, named=True)
    return next((name for name in parts if found[name]), None)
