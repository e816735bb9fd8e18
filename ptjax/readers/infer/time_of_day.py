"""The time of day, where it has columns of its own."""

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.infer.cells import DAYS
from ptjax.readers.infer.dates import parse_dates, respell
from ptjax.readers.options import Options
from ptjax.readers.report import Report, quote
from ptjax.readers.table import Table

DAY = 86_400 * 10**6
PERIODS_A_DAY = (24, 48, 96, 144, 288)


def find_clock(table: Table, main: int) -> list[int]:
    """Find the columns of a time of day that could go with the dates in column `main`."""
    dates = [i for i, kind in enumerate(table.kinds) if kind == "date"]
    clocks = [i for i, kind in enumerate(table.kinds) if kind == "clock"]
    clocks += [i for i in dates if is_dotted_clock(table, i, dates)]
    named = table.named(names.DATE_COMPONENTS["hour"] + names.TIME[:3])
    clocks += [i for i in named if i != main and _may_be_clock(table, i)]
    clocks = [i for i in clocks if i != main and not names.fits(table.names[i], names.EVENT)]
    if not clocks and table.kinds[main + 1 : main + 2] == ["number"]:
        numbers = table.numbers(main + 1, slice(5000))
        # The last row may be a total.
        clocks = [main + 1] if is_hhmm(numbers) or is_hhmm(numbers[:-1]) else []
    found = ([i for i in table.named(names.TIME) if i in clocks] or clocks)[:1]
    while found and found[-1] + 1 < len(table.names) and _continues_clock(table, found):
        found.append(found[-1] + 1)
    return found


def _continues_clock(table: Table, clock: list[int]) -> bool:
    """Tell whether the next column holds the minutes, the seconds, or AM and PM."""
    column = clock[-1] + 1
    if table.kinds[column] == "text":
        return table.columns[column][:100].cast(pl.String).str.contains(r"(?i)^ *[ap]m *$").all()
    unit = names.DATE_COMPONENTS["second" if clock[1:] else "minute"]
    if table.kinds[clock[0]] != "number" or not names.fits(table.names[column], unit):
        return False
    return not table.named(["max"]) and table.numbers(column, slice(1000)).is_between(0, 59).all()


def is_hhmm(numbers: pl.Series) -> bool:
    """Tell whether numbers step evenly only as a clock, as 40, 50, 100 and 110 do."""
    distinct = numbers.drop_nulls().unique().sort()
    if len(distinct) < 4 or not 0 <= distinct[0] < distinct[-1] // 100 * 100 <= 2400:
        return False
    steps = (distinct // 100 * 60 + distinct % 100).diff()[1:].sort()
    even = (distinct % 100 < 60).all() and steps[0] == steps[len(steps) * 9 // 10]
    # Whole hours are even as plain numbers too, so it takes all 24 to show a clock.
    return even and (steps[0] in (1, 2, 5, 6, 10, 15, 20, 30) or (steps[0], len(steps)) == (60, 23))


def _may_be_clock(table: Table, column: int) -> bool:
    cells = table.columns[column].cast(pl.String).str.strip_chars()
    if table.kinds[column] != "number":
        # Text that only starts like a clock counts, so that it is refused and not passed over.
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


def spell_clock(table: Table, columns: list[int], dated: pl.Series | None = None) -> pl.Series:
    """Write times of day as text. Among numbers, 15 is 00:15 beside 1430, and 0.5 is 00:30.

    Only rows that are `dated` count, since a total below the hours has more digits than they do.
    """

    def spell(column: int) -> pl.Series:
        cells = table.columns[column].cast(pl.String).str.strip_chars()
        return cells.str.strip_suffix(".0") if table.columns[column].dtype.is_float() else cells

    texts = spell(columns[0])
    texts = texts if dated is None else texts.set(~dated.fill_null(False), None)
    for i in columns[1:]:
        if table.kinds[i] != "number":
            texts += " " + spell(i)
        elif texts.str.contains(":.*:").all():
            texts += "." + spell(i).str.zfill(3)
        else:
            texts += ":" + spell(i).str.zfill(2)
    if texts.str.contains("^[0-9]{1,6}$").all():
        if (seconds := _counted_from_midnight(texts.cast(pl.Int64))) is not None:
            return _spell_seconds(seconds)
        digits = texts.str.len_bytes()
        return texts.str.zfill(6 if (digits > 4).any() else 4 if (digits > 2).any() else 2)
    if texts.str.contains(r"^[0-9]{1,2}(?:\.(?:0|25|5|75))?$").all():
        return _spell_seconds((texts.cast(pl.Float64) * 3600).cast(pl.Int64))
    # A day has few distinct clocks, and respelling is slow.
    distinct = texts.drop_nulls().unique()
    return texts.replace(distinct, pl.select(respell(pl.lit(distinct))).to_series())


def cycle_of(numbers: pl.Series) -> tuple[int, int]:
    """Return the step and the length of numbers that count from 0 or one step, or else zeros."""
    distinct = numbers.drop_nulls().unique().sort()
    steps = distinct.diff()[1:].unique()
    if len(distinct) < 3 or len(steps) > 1 or distinct[0] not in (0, steps[0]):
        return 0, 0
    return steps[0], len(distinct) * steps[0]


def _counted_from_midnight(numbers: pl.Series) -> pl.Series | None:
    """Return seconds, if the numbers are all of a day's periods, minutes or seconds."""
    step, span = cycle_of(numbers)
    for periods in PERIODS_A_DAY[1:]:
        # The day when the clocks go back has an hour more.
        if step == 1 and span in (periods, periods * 25 // 24):
            return (numbers - numbers.min()) * (86_400 // periods)
    return numbers * (86_400 // span) if span in (1440, 86_400) else None


def _spell_seconds(seconds: pl.Series) -> pl.Series:
    parts = (seconds // 3600, seconds // 60 % 60, seconds % 60)
    texts = (part.cast(pl.String).str.zfill(2) for part in parts)
    return pl.select(pl.concat_str(texts, separator=":")).to_series()


def at_clock(days: pl.Series, table: Table, clock: list[int]) -> pl.Series:
    texts = days.dt.strftime("%Y-%m-%d ") + spell_clock(table, clock, days.is_not_null())
    times = parse_dates(texts, table.lines, Options(), Report(""))
    # A timetable writes 25:30 for the night after its date, which a workbook gives as 1 days 01:30.
    more = table.columns[clock[0]].cast(pl.String).str.extract(DAYS)
    times = times.dt.offset_by(more.fill_null("0") + "d") if more.count() else times
    zone = getattr(days.dtype, "time_zone", None)
    if zone is None:
        return times
    return times.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")


def with_finer_unit(times: pl.Series, table: Table, column: int) -> pl.Series:
    """Add minutes to whole hours, seconds to whole minutes, or else milliseconds."""
    units = (("1h", 60e6), ("1m", 1e6))
    micros = next((n for whole, n in units if (times == times.dt.truncate(whole)).all()), 1e3)
    return later(times, table.numbers(column, slice(None)) * micros)


def from_clock(table: Table, clock: list[int], report: Report) -> pl.Series:
    """Read times of day that have no date, and spans such as 2 days 14:30:00."""
    texts = "1970-01-01 " + spell_clock(table, clock)
    times = parse_dates(texts, table.lines, Options(), Report(""))
    days = table.columns[clock[0]].cast(pl.String).str.extract(DAYS).cast(pl.Int64)
    if days.count() == 0:
        # Going back by most of a day is midnight, unless it is the next series of a long table.
        back = (times.forward_fill().diff().dt.total_hours() < -12).fill_null(False)
        labels = (c for c, kind in zip(table.columns, table.kinds, strict=True) if kind == "text")
        if not any((back & cells.ne_missing(cells.shift())).any() for cells in labels):
            days = back.cum_sum().cast(pl.Int64)
    report.warn(
        "time", f"{quote(table.name(clock[0]))} has no dates, so its times start on 1970-01-01."
    )
    return later(times, days.fill_null(0) * DAY)


def later(times: pl.Series, micros: pl.Series) -> pl.Series:
    micros = micros.set(~micros.is_between(-1e17, 1e17).fill_null(False), None).cast(pl.Int64)
    return pl.select(pl.lit(times) + pl.duration(microseconds=pl.lit(micros))).to_series()
