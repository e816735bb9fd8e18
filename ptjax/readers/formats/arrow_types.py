"""Turn the column types of Parquet and Arrow into text, numbers and times."""

import json
import re
import uuid

import polars as pl

from ptjax.readers.infer.zones import at_offset
from ptjax.readers.options import option
from ptjax.readers.report import Report, quote

_ID_BYTES = 256  # a longer binary value is a payload
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_WEEKDAYS = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"]
_NANOSECONDS = {"h": 3600 * 10**9, "min": 60 * 10**9, "s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}
# pandas before 2.2 had other names.
_OLD_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def simplify(column: pl.Series, report: Report) -> pl.Series | None:
    """Return a column in a type that a `Table` can hold, or None if it has no such form."""
    if isinstance(dtype := column.dtype, pl.BaseExtension):
        column = column.ext.storage()
        if dtype.ext_name() == "pandas.period":
            return _period_starts(column, dtype.ext_metadata() or "")
    if isinstance(dtype := column.dtype, pl.Datetime) and dtype.time_zone:
        utc = column.to_physical().cast(pl.Datetime(dtype.time_unit, "UTC"))
        return _in_zone(utc, dtype.time_zone, report)
    if dtype == pl.Binary:
        if (column.bin.size() > _ID_BYTES).any():
            return None
        values = column.unique().drop_nulls()
        spelt = pl.Series([_spell(value) for value in values], dtype=pl.String)
        return column.replace_strict(values, spelt) if len(values) else column.cast(pl.String)
    if dtype in (pl.Categorical, pl.Enum):
        return column.cast(pl.String)
    if dtype == pl.Duration:
        return column.dt.total_microseconds() / 1e6
    if dtype == pl.Boolean:
        return column.cast(pl.Int8)
    return None if dtype.is_nested() else column


def _spell(value: bytes) -> str:
    """Spell a binary id by its own bytes alone, so that it is the same in every file."""
    text = value.decode(errors="surrogateescape")
    if len(value) == 16:
        # Polars does not say which columns are UUIDs. A standard one has a version.
        spelt = uuid.UUID(bytes=value)
        if not text.isprintable() or 1 <= (spelt.version or 0) <= 8:
            return str(spelt)
    # Without the prefix, many would pass for numbers.
    return text if text.isprintable() else f"0x{value.hex()}"


def _in_zone(utc: pl.Series, zone: str, report: Report) -> pl.Series:
    """Show times in a zone that Polars may not know. Arrow stores them in UTC whatever it is."""
    if offset := re.fullmatch(r"([+-])(\d\d):?(\d\d)", zone):
        minutes = int(offset[1] + "1") * (int(offset[2]) * 60 + int(offset[3]))
        return at_offset(utc, minutes, report)
    try:
        return utc.dt.convert_time_zone(zone)
    except pl.exceptions.PolarsError:
        remedy = f"For another, pass {option('time_zone')}."
        report.warn("time zone", f"{quote(zone)} is no known zone, so times are in UTC. {remedy}")
        return utc


def _period_starts(counts: pl.Series, metadata: str) -> pl.Series | None:
    """Return when each pandas Period starts. It is stored as a count of periods since 1970."""
    try:
        unit, _, end = json.loads(metadata)["freq"].lstrip("0123456789").partition("-")
        unit = _OLD_UNITS.get(unit, unit)
        if unit in _NANOSECONDS:
            if unit == "ns":
                return counts.cast(pl.Datetime("ns"))
            return (counts * (_NANOSECONDS[unit] // 1000)).cast(pl.Datetime("us"))
        if unit in ("Y", "Q", "M"):
            months = counts * {"Y": 12, "Q": 3, "M": 1}[unit] + _MONTHS.index(end or "DEC") - 11
            starts = pl.date(pl.lit(1970 + months // 12), pl.lit(months % 12 + 1), 1)
            return pl.select(starts.alias(counts.name)).to_series()
        # 1 January 1970 was a Thursday, three days after a Monday.
        days = {
            "D": counts,
            "B": (counts + 3) // 5 * 7 + (counts + 3) % 5 - 3,
            "W": (counts - 1) * 7 - 3 + _WEEKDAYS.index(end or "SUN"),
        }
        return days[unit].cast(pl.Date)
    except (ValueError, LookupError, TypeError, AttributeError, pl.exceptions.PolarsError):
        return None
