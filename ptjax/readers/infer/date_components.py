"""Times that are split over columns: a date and a clock, or a year, a month and so on."""

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.infer.cells import DAYS, month_of
from ptjax.readers.infer.dates import parse_dates, respell
from ptjax.readers.options import Options
from ptjax.readers.report import Report, quote
from ptjax.readers.table import Table

_DAY = 86_400 * 10**6


def find_components(table: Table) -> dict[str, int]:
    """Find columns for the year, the month, and so on for as long as there are any."""
    wanted = dict(names.DATE_COMPONENTS)
    if table.named(names.DAY_OF_YEAR) and not table.named(wanted["month"]):
        del wanted["month"]
        wanted["day"] = names.DAY_OF_YEAR
    if len(table.named(["mm"])) > 1:
        wanted["minute"] = ["mm"]  # alone, it is the month, or rain
    components: dict[str, int] = {}
    for component, patterns in wanted.items():
        found = [i for i in table.named(patterns) if i not in components.values()]
        if not found or not _holds(table, found[0], component):
            break
        components[component] = found[0]
    return components if len(components) > 1 else {}


def _holds(table: Table, column: int, component: str) -> bool:
    kind = table.kinds[column]
    if component == "month" and kind == "text":
        return all(map(month_of, table.columns[column].drop_nulls()[:12]))
    # The hour alone may have fractions, or be a whole clock such as 1430 or 14:30.
    timed = component == "hour" and kind in ("number", "clock")
    return timed or table.whole_numbers(column) is not None


def from_components(table: Table, components: dict[str, int], report: Report) -> pl.Series:
    def field(component: str, default: str) -> pl.Expr:
        if component not in components:
            return pl.lit(default)
        numbers = table.whole_numbers(components[component])
        return (
            pl.lit(table.columns[components[component]] if numbers is None else numbers)
            .cast(pl.String)
            .str.zfill(2)
        )

    by_month = "month" in components
    day = field("day", "01") if by_month else pl.lit("01")
    texts = pl.select(pl.format("{}-{}-{}", field("year", ""), field("month", "01"), day))
    days = parse_dates(texts.to_series(), table.lines, Options(), report)
    if not by_month:
        number = field("day", "").cast(pl.Int64)
        days = _later(days, pl.when(number.is_between(1, 366)).then((number - 1) * _DAY))
    if "minute" in components and table.whole_numbers(components["hour"]) is not None:
        clock = pl.format(
            "{}:{}:{}", *(field(component, "00") for component in ("hour", "minute", "second"))
        )
        return _join(days, pl.select(clock).to_series(), table.lines)
    return at_clock(days, table, components["hour"]) if "hour" in components else days


def find_clock(table: Table, main: int) -> int | None:
    """Find a time of day that could go with the dates in column `main`."""
    dates = [i for i, kind in enumerate(table.kinds) if kind == "date"]
    clocks = [i for i, kind in enumerate(table.kinds) if kind == "clock"]
    clocks += [i for i in dates if is_dotted_clock(table, i, dates)]
    named = table.named(names.DATE_COMPONENTS["hour"] + names.TIME[:3])
    clocks += [i for i in named if i != main and _may_be_clock(table, i)]
    clocks = [i for i in clocks if i != main]
    return next((i for i in table.named(names.TIME) if i in clocks), next(iter(clocks), None))


def _may_be_clock(table: Table, column: int) -> bool:
    cells = table.columns[column].cast(pl.String).str.strip_chars()
    if table.kinds[column] != "number":
        # Text that only starts like a clock counts, so that it is refused and not taken for an id.
        return table.kinds[column] == "text" and cells.str.contains(r"^\d\d?:\d\d").all()
    if (cells.str.len_bytes() <= 2).all():
        return (cells.cast(pl.Float64, strict=False) <= 24).all()  # HR is also a heart rate
    return cells.str.contains(r"^(?:[0-2]?\d(?:\.?[0-5]\d){0,2}|[0-5]\d)$").all()


def is_dotted_clock(table: Table, column: int, dates: list[int]) -> bool:
    """Tell whether cells such as 18.00.00 are the time of day that goes with another column."""
    cells = table.columns[column]
    if cells.dtype != pl.String or len(dates) < 2:
        return False
    if column == dates[0] and not names.fits(table.names[column], ["time|zeit|uhrzeit|ora"]):
        return False
    return cells.drop_nulls()[:100].str.contains(r"^\s*[0-2]?\d\.[0-5]\d\.[0-5]\d\s*$").all()


def spell_clock(cells: pl.Series) -> pl.Series:
    """Write times of day as text. Among numbers, 15 is 00:15 beside 1430, and 0.5 is 00:30."""
    texts = cells.cast(pl.String).str.strip_chars()
    if texts.str.contains("^[0-9]+$").all():
        digits = texts.str.len_bytes()
        return texts.str.zfill(6 if (digits > 4).any() else 4 if (digits > 2).any() else 2)
    if texts.str.contains(r"^[0-9]{1,2}(?:\.(?:0|25|5|75))?$").all():
        minutes = (texts.cast(pl.Float64) * 60).cast(pl.Int64)
        return (minutes // 60).cast(pl.String) + ":" + (minutes % 60).cast(pl.String).str.zfill(2)
    # A day has few distinct clocks, and respelling is slow.
    distinct = texts.drop_nulls().unique()
    return texts.replace(distinct, pl.select(respell(pl.lit(distinct))).to_series())


def at_clock(days: pl.Series, table: Table, clock: int) -> pl.Series:
    cells = table.columns[clock]
    times = _join(days, spell_clock(cells), table.lines)
    # A timetable writes 25:30 for the night after its date, which a workbook gives as 1 days 01:30.
    more = cells.cast(pl.String).str.extract(DAYS)
    return times.dt.offset_by(more.fill_null("0") + "d") if more.count() else times


def from_clock(table: Table, column: int, report: Report) -> pl.Series:
    """Read times of day that have no date, and spans such as 2 days 14:30:00."""
    cells = table.columns[column].cast(pl.String)
    times = parse_dates("1970-01-01 " + spell_clock(cells), table.lines, Options(), Report(""))
    days = cells.str.extract(DAYS).cast(pl.Int64)
    if days.count() == 0 and "text" not in table.kinds:
        # Going back by most of a day is midnight, unless it is the next series of a long table.
        days = (times.forward_fill().diff().dt.total_hours() < -12).cum_sum().cast(pl.Int64)
    report.warn(
        "time", f"{quote(table.name(column))} has no dates, so its times start on 1970-01-01."
    )
    return _later(times, pl.lit(days).fill_null(0) * _DAY)


def _join(days: pl.Series, clocks: pl.Series, lines: pl.Series) -> pl.Series:
    times = parse_dates(days.dt.strftime("%Y-%m-%d ") + clocks, lines, Options(), Report(""))
    zone = getattr(days.dtype, "time_zone", None)
    if zone is None:
        return times
    return times.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")


def _later(times: pl.Series, micros: pl.Expr) -> pl.Series:
    return pl.select(pl.lit(times) + pl.duration(microseconds=micros)).to_series()
