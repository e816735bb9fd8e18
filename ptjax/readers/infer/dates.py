"""Parse dates and times that are written as text."""

import re
from datetime import timedelta

import polars as pl

from ptjax.errors import InputError
from ptjax.readers.infer.cells import MONTH, MONTHS, RESPELLINGS, STAMP, WEEK, ZONES
from ptjax.readers.infer.zones import at_offset
from ptjax.readers.options import DAY_OR_MONTH, Options, option
from ptjax.readers.report import Report, quote

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d(:\d\d(?:\.\d+)?)?(Z|[+-]00:?00)?)?", re.ASCII)
_PART = rf"(?:[0-9]{{1,2}}|(?:{MONTH})[a-z]*)"
_NO_YEAR = rf"(?i)^({_PART}[-/. ]+{_PART})[.,]? +([0-9]{{1,2}}:[0-9:.]+(?: ?[ap]m)?)$"
_LEAP_DAY = r"(?i)^(?:(?:0?2|feb\w*)\W+29|29\W+(?:0?2|feb))"
# Where the year, month and day are among the three parts of a date.
_ORDERS = {"day first": "cba", "month first": "cab", "year first": "abc"}


class AmbiguousDateError(InputError):
    """Dates that fit both day first and month first."""


def parse_dates(texts: pl.Series, lines: pl.Series, options: Options, report: Report) -> pl.Series:
    """Return a Datetime for each cell, null where it is no date."""
    if texts.count() == 0:
        return texts.cast(pl.Datetime("us"))
    # A long table repeats each stamp once a series, so only the distinct ones are parsed.
    spelt, codes = _distinct(texts)
    spelt = spelt.str.strip_chars()
    if spelt[:1000].str.contains(r":[0-9]{2}[.,][0-9]{6}0*[1-9]").any():
        report.note("time format", "digits beyond the microsecond", omits=True)
    if options.time_format is not None:
        return _with_format(spelt, options.time_format, report).gather(codes)
    times = _iso(spelt)
    if times is not None:
        report.note("time format", "ISO 8601")
        return times.gather(codes)
    if re.match(WEEK, spelt[0]):
        report.note("time format", "ISO weeks, each from its Monday")
        return _with_format(spelt.str.replace(WEEK, "$1 $2 1"), "%G %V %u", report).gather(codes)
    if re.match(_NO_YEAR, spelt[0]):
        year = assume_year(spelt.str.contains(_LEAP_DAY).any(), report)
        dated = texts.str.strip_chars().str.replace(_NO_YEAR, f"${{1}} {year} ${{2}}")
        return over_new_year(parse_dates(dated, lines, options, report))

    parts = _parts_by_halves(spelt)
    order = _find_order(parts, texts, lines, options, report)
    return _to_zone(_local(parts, order), parts["offset"], options, report).gather(codes)


def assume_year(has_leap_day: bool, report: Report) -> int:
    """Choose a year for dates that have none."""
    year = 1972 if has_leap_day else 1971
    report.warn("time", f"its times have no year, so they were put in {year}. Add the year.")
    return year


def over_new_year(times: pl.Series) -> pl.Series:
    """Move back a year the times before a leap from December to January."""
    known = times.drop_nulls()
    leaps = (times.forward_fill().diff().dt.total_days() < -300).fill_null(False)
    # If the same days come again, they are the next series of a long table.
    if leaps.sum() != 1 or known[-1] >= known[0]:
        return times
    return times.zip_with(leaps.cum_sum() > 0, times.dt.offset_by("-1y"))


def respell(text: pl.Expr) -> pl.Expr:
    """Rewrite dates and times of day in the forms that the patterns know."""
    text = text.str.normalize("NFKC").str.strip_chars().str.to_lowercase()
    for pattern, replacement in RESPELLINGS:
        text = text.str.replace_all(pattern, replacement)
    return text


def _distinct(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the distinct texts, and the place of each cell among them."""
    coded = texts.cast(pl.Categorical(pl.Categories.random()))
    distinct = coded.unique().drop_nulls()
    return distinct.gather(distinct.to_physical().arg_sort()).cast(pl.String), coded.to_physical()


def _parts_by_halves(texts: pl.Series) -> pl.DataFrame:
    """Do as `_parts` does, but parse each day and each time of day once, as its pattern is slow."""
    if len(texts) < 1000:
        return _parts(texts)
    text = pl.col("text")
    plain = text.str.contains(r"^[0-9]+[-/.][0-9]+[-/.][0-9]+[ T][0-9]+:")
    cut = pl.when(plain).then(text.str.find("[ T]")).otherwise(text.str.len_chars())
    halves = texts.to_frame("text").select(day=text.str.head(cut), clock=text.str.slice(cut))
    (days, day), (clocks, clock) = _distinct(halves["day"]), _distinct(halves["clock"])
    timed = _parts("2000-01-01" + clocks).select(time="micros", zone="offset")
    return pl.concat([_parts(days)[day], timed[clock]], how="horizontal").with_columns(
        text=texts, micros=pl.col("micros") + pl.col("time"), offset=pl.coalesce("zone", "offset")
    )


def _with_format(texts: pl.Series, time_format: str, report: Report) -> pl.Series:
    if not re.search("%[YyGFDcs+]", time_format):
        # Polars wants a whole date.
        dated = re.search("%-?[mbBj]", time_format)
        start = str(assume_year(texts.str.contains(_LEAP_DAY).any(), report))
        start, form = (f"{start} ", "%Y ") if dated else (f"{start}-01-01 ", "%F ")
        return over_new_year(_with_format(start + texts, form + time_format, report))
    try:
        return texts.str.to_datetime(time_format, time_unit="us", strict=False)
    except pl.exceptions.PolarsError as error:
        raise report.error(f"{option('time_format')} cannot be used: {quote(error)}.") from None


def _iso(texts: pl.Series) -> pl.Series | None:
    """Parse stamps that all have the same ISO spelling, which is many times faster."""
    first = _ISO.fullmatch(texts[0] or "")
    if first is None:
        return None
    spelling = (
        "%Y-%m-%d" + (f"{first[1]}%H:%M" if first[1] else "") + (":%S%.f" if first[2] else "")
    )
    times = texts.str.to_datetime(
        spelling + (first[3] or ""), time_unit="us", strict=False, cache=False
    )
    if times.has_nulls() or (times.dt.year() < 1000).any():
        return None
    return times.dt.replace_time_zone("UTC") if first[3] else times


def _parts(texts: pl.Series) -> pl.DataFrame:
    """Split stamps into the three parts of a date, microseconds of the day and an offset."""
    text = respell(pl.col("text"))
    frame = texts.to_frame("text").with_columns(groups=text.str.extract_groups(STAMP))
    a, b, c, half = pl.col("a"), pl.col("b"), pl.col("c"), pl.col("half")

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)

    def month(part: pl.Expr) -> pl.Expr:
        return part.str.extract(f"^({MONTH})").replace_strict(MONTHS, default=None)

    hour = number("hour")
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    seconds = (hour * 60 + number("minute")) * 60 + number("second")
    fraction = pl.col("fraction").str.head(6).str.pad_end(6, "0").cast(pl.Int64).fill_null(0)
    valid = (
        a.is_not_null() & (seconds <= 86_400) & (number("minute") < 60) & (number("second") <= 60)
    )
    offset = (number("hours") * 60 + number("minutes")) * (1 - 2 * (pl.col("sign") == "-"))
    year_leads = a.str.contains("^[0-9]{4}$")
    return frame.unnest("groups").select(
        "text",
        "mark",
        # A year and a month alone stand for the month's first day.
        a=pl.when(c.is_null() & ~year_leads & (b.str.len_chars() == 4))
        .then(1)
        .otherwise(pl.coalesce(month(a), number("a"))),
        b=pl.when(c.is_null() & ~year_leads)
        .then(pl.coalesce(month(a), number("a")))
        .otherwise(pl.coalesce(month(b), number("b"))),
        c=pl.when(c.is_not_null())
        .then(number("c"))
        .when(year_leads)
        .then(1)
        .when(b.str.contains("^[0-9]{4}$"))
        .then(number("b")),
        order=pl.when(year_leads)
        .then(pl.lit("year first"))
        .when(month(b).is_not_null() | c.is_null())
        .then(pl.lit("day first"))
        .when(month(a).is_not_null())
        .then(pl.lit("month first")),
        micros=pl.when(valid).then(seconds * 10**6 + fraction),
        offset=pl.coalesce(offset, pl.col("zone").replace_strict(ZONES, default=None) * 60),
    )


def _local(parts: pl.DataFrame, order: str) -> pl.Series:
    """Assemble wall-clock times, taking `order` where a date does not show its own."""
    own = pl.col("order").fill_null(order)
    year, month, day = (
        pl.coalesce(
            pl.when(own == name).then(pl.col(places[i])) for name, places in _ORDERS.items()
        )
        for i in range(3)
    )
    # Two-digit years run from 1969 to 2068, as in POSIX.
    year = pl.when(year < 69).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year)
    # Through text, because pl.date raises on 30 February where a null is wanted.
    date = pl.when(year >= 1000, month < 13, day < 32).then(year * 10_000 + month * 100 + day)
    start = date.cast(pl.String).str.to_datetime("%Y%m%d", time_unit="us", strict=False)
    return parts.select(start + pl.duration(microseconds="micros")).to_series()


def _find_order(
    parts: pl.DataFrame, texts: pl.Series, lines: pl.Series, options: Options, report: Report
) -> str:
    unsure = parts.filter(pl.col("order").is_null())
    if unsure.is_empty():
        report.note("time format", f"like {quote(texts.drop_nulls().first())}")
        return "year first"

    def line_of(text: str) -> int:
        return lines.filter(texts.str.strip_chars() == text)[0]

    readings = {order: _local(unsure, order) for order in _ORDERS}
    days, months = readings["day first"], readings["month first"]
    if options.day_first is not None:
        order, other = ("day first", months) if options.day_first else ("month first", days)
        wrong = unsure["text"].filter(readings[order].is_null() & other.is_not_null())
        if len(wrong):
            raise report.error(
                f"{quote(wrong[0])} is not {order}. Check {DAY_OR_MONTH}.", line_of(wrong[0])
            )
        report.note("date order", f"{order}, as asked")
        return order
    only_days = unsure["text"].filter(days.is_not_null() & months.is_null())
    only_months = unsure["text"].filter(months.is_not_null() & days.is_null())
    if len(only_days) and len(only_months) and readings["year first"].has_nulls():
        raise report.error(
            f"{quote(only_months[0])} has the month first, but {quote(only_days[0])} on line "
            f"{line_of(only_days[0])} has the day first. Write every date the same way.",
            line_of(only_months[0]),
        )
    # A short year in front is usual only with dashes, but the steps may still show it.
    unusual = "-" not in unsure["mark"][0] and days.count() + months.count()
    if unusual and _smoothest(readings) != "year first":
        del readings["year first"]
    most = max(times.count() for times in readings.values())
    readings = {order: times for order, times in readings.items() if times.count() == most}
    order, times = next(iter(readings.items()))
    rival = next((other for other in readings.values() if not other.equals(times)), None)
    if rival is None:
        reason = "no other order gives other valid dates"
    elif smoothest := _smoothest(readings):
        order, reason = smoothest, "only that makes the times run on evenly"
    else:
        row = (rival != times).fill_null(True).arg_max() or 0
        text = unsure["text"][row]
        one, two = (t[row : row + 1].dt.strftime("%-d %B %Y")[0] for t in (times, rival))
        remedy = DAY_OR_MONTH + (f" or {option('time_format')}" if "year first" in readings else "")
        reason = (
            f"{quote(text)} could be {one} or {two}, and no other row settles it. Pass {remedy}."
        )
        raise report.error(reason, line_of(text), AmbiguousDateError)
    if order != "year first" and not days.equals(months):
        report.day_first = order == "day first"
    report.note("date order", f"{order} in {quote(unsure['text'][0])}: {reason}")
    return order


def _smoothest(readings: dict[str, pl.Series]) -> str | None:
    """Find the one order under which the times have no leaps."""
    most = max(times.count() for times in readings.values())
    leaps = {}
    for order, times in readings.items():
        steps = times.drop_nulls().unique().sort().diff().drop_nulls().dt.total_microseconds()
        if times.count() == most and len(steps) > 1:
            leaps[order] = (
                steps.sort()[-1] / steps.sort()[(len(steps) - 1) // 2],
                steps.sort()[-1],
            )
    if len(leaps) < 2:
        return None
    best, second, *_ = sorted(leaps, key=lambda order: leaps[order])
    ratio, longest = leaps[best]
    # Months differ in length by a ninth. Uneven times count only if they run on across midnight.
    even = ratio < 1.2 or timedelta(microseconds=longest) <= timedelta(days=1)
    return best if even and leaps[second][0] > 5 * ratio else None


def _to_zone(local: pl.Series, offsets: pl.Series, options: Options, report: Report) -> pl.Series:
    known = offsets.filter(local.is_not_null())
    if known.count() == 0:
        return local
    if known.has_nulls():
        report.warn(
            "time zone", "only some times have an offset. The rest take that of a neighbour."
        )
        offsets = offsets.forward_fill().backward_fill()
    distinct = known.drop_nulls().unique()
    daily = local.drop_nulls().dt.time().n_unique() == 1 < local.drop_nulls().n_unique()
    if len(distinct) > 1 and daily and options.time_zone is None:
        report.warn(
            "time zone",
            "times were converted to UTC, where they leave their local hour. "
            f"Pass {option('time_zone')} to keep it.",
        )
    utc = local - (offsets.cast(pl.Int64) * 60 * 10**6).cast(pl.Duration("us"))
    return at_offset(utc, distinct[0] if len(distinct) == 1 else 0, report)
