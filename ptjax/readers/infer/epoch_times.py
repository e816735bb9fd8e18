"""Parse times that are written as numbers."""

import re

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.options import option
from ptjax.readers.report import Report, quote

# From 1973 to 2103 in seconds. The same years in finer units never overlap these.
_FIRST, _LAST = 1e8, 4.2e9
_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_COMPACT = {6: "01000000", 8: "000000", 10: "0000", 12: "00", 14: ""}
_DAYS_TO_1970 = {"spreadsheet": 25_569, "julian": 2_440_587.5}
_TICKS_TO_1970 = 621_355_968 * 10**9  # .NET counts tenths of a microsecond from the year 1
NUMBER_FORMATS = ("integer", "year", "ticks", *_DAYS_TO_1970, *_UNITS)


def is_epoch(cells: pl.Series) -> bool:
    return _epoch_unit(_middle(cells.cast(pl.Float64, strict=False))) is not None


def is_compact(cells: pl.Series) -> bool:
    """Tell whether numbers spell dates, as 20240131 and 202401311500 do."""
    return _from_compact(_numbers(cells[:1000]), shortest=8) is not None


def is_dated(cells: pl.Series) -> bool:
    """Tell whether numbers are whole dates, and not a part of one."""
    return is_compact(cells) or is_epoch(cells[:1000])


def parse_numeric_times(cells: pl.Series, name: str, form: str | None, report: Report) -> pl.Series:
    """Return Datetime for epoch times and dates in disguise, and Int64 for plain counts."""
    numbers = _numbers(cells)
    if form is not None:
        return _in_format(numbers, form)
    whole, middle = numbers.dtype == pl.Int64, _middle(numbers)
    dated = re.search("dat|day|month|period|fecha", name.lower()) is not None
    if (times := _from_compact(numbers, shortest=6 if dated else 8)) is not None:
        report.note("time format", "YYYYMMDDhhmmss"[: len(str(middle))])
        return times
    if unit := _epoch_unit(middle):
        report.note("time format", f"{unit} since 1970, in UTC")
        return _in_format(numbers, unit)
    # The date numbers of 1954 to 2091.
    if 20_000 < middle < 70_000 and numbers.is_between(20_000, 70_000).all():
        serial = dated or not whole
        if serial or (names.fits(name, names.TIME) and 40_000 < middle < 50_000):
            report.warn(
                "time format",
                f"{quote(cells.drop_nulls()[0])} was {'' if serial else 'not '}read as a "
                f"spreadsheet's date number, {_from_serials(numbers).drop_nulls()[0]}. "
                f"Pass {option('time_format')} with spreadsheet or integer to settle it.",
            )
        if serial:
            return _from_serials(numbers)
    if whole:
        report.note("time format", "whole numbers")
        return numbers
    report.warn(
        "time format",
        f"column {quote(name)} has fractions and no dates, so it was read as seconds from "
        f"1970-01-01. If it is not the time, pass {option('time_col')}.",
    )
    return _from_micros(numbers * 1e6)


def _in_format(numbers: pl.Series, form: str) -> pl.Series:
    if form == "integer":
        return numbers.cast(pl.Int64).set((numbers != numbers.round()).fill_null(False), None)
    if form == "year":
        return _from_years(numbers.cast(pl.Float64))
    if form == "ticks":
        return _from_micros(numbers // 10 - _TICKS_TO_1970 // 10)
    if form in _DAYS_TO_1970:
        return _from_serials(numbers, form)
    if form == "nanoseconds" and numbers.dtype == pl.Int64:
        return numbers.cast(pl.Datetime("ns", "UTC"))
    return _from_micros(numbers * (10**6 / _UNITS[form])).dt.replace_time_zone("UTC")


def _from_years(years: pl.Series) -> pl.Series:
    """Read 2024.0833 as a month or a day where the steps are such, as few digits are printed."""
    years = years.set(~years.is_between(1, 9998).fill_null(False), None)
    starts = pl.select(pl.datetime(pl.lit(years.floor()), 1, 1)).to_series()
    steps = years.drop_nulls().unique().sort().diff()[1:]
    # A lone time has no step, but a month's start or middle is a multiple of 1/24.
    if (steps > 0.9 / 12).all() and (len(steps) or ((years * 24 + 0.015) % 1 < 0.03).all()):
        return starts.dt.offset_by((years % 1 * 12 + 0.1).cast(pl.Int64).cast(pl.String) + "mo")
    days = years % 1 * (365 + starts.dt.is_leap_year().cast(pl.Int64))
    seconds = (days + 0.25).floor() * 86_400 if (steps > 0.9 / 366).all() else days * 86_400
    return _from_micros((starts.dt.epoch("s") + seconds.round()) * 1e6)


def _from_compact(numbers: pl.Series, shortest: int) -> pl.Series | None:
    spelt = str(_middle(numbers))
    if numbers.dtype != pl.Int64 or spelt[:2] not in ("19", "20"):
        return None
    if len(spelt) < shortest or len(spelt) not in _COMPACT:
        return None
    texts = numbers.cast(pl.String) + _COMPACT[len(spelt)]
    times = texts.str.to_datetime("%Y%m%d%H%M%S", time_unit="us", strict=False)
    return times if times.count() == numbers.count() else None


def _numbers(cells: pl.Series) -> pl.Series:
    """Prefer integers, as nanoseconds since 1970 have more digits than a float."""
    if cells.dtype == pl.String or cells.dtype.is_integer():
        integers = cells.cast(pl.Int64, strict=False)
        if integers.count() == cells.count():
            return integers
    if cells.dtype == pl.String:
        cells = cells.str.strip_chars()
        cells = cells.str.replace_all(",", "") if _grouped(cells) else cells.str.replace(",", ".")
    floats = cells.cast(pl.Float64, strict=False)
    floats = floats.set(~(floats.abs() < 2.0**63).fill_null(False), None)
    if (floats != floats.round()).any():
        return floats
    return cells.cast(pl.Int64, strict=False).fill_null(floats.cast(pl.Int64))


def _grouped(cells: pl.Series) -> bool:
    """Tell 999 followed by 1,000 from 0,999 followed by 1,000."""
    return cells.str.contains(r"^(?:0|[1-9]\d{0,2}(?:,\d{3})*)$").all()


def _middle(numbers: pl.Series) -> float:
    sample = numbers.gather_every(len(numbers) // 1000 + 1).drop_nulls().sort()
    return sample[len(sample) // 2] if len(sample) else 0


def _from_serials(days: pl.Series, form: str = "spreadsheet") -> pl.Series:
    # Printed fractions of a day are inexact: round to seconds, unless the samples are closer.
    seconds = (days.cast(pl.Float64) - _DAYS_TO_1970[form]) * 86_400
    places = 3 if (seconds.unique().sort().diff() < 0.9).any() else 0
    return _from_micros(seconds.round(places) * 1e6)


def _epoch_unit(value: float) -> str | None:
    return next((unit for unit, per in _UNITS.items() if _FIRST <= value / per <= _LAST), None)


def _from_micros(micros: pl.Series) -> pl.Series:
    # Python has no dates before the year 1, so a time that far from 1970 counts as unreadable.
    shown = micros.set((micros.abs() > 6e16).fill_null(False), None)
    return shown.round().cast(pl.Int64).cast(pl.Datetime("us"))
