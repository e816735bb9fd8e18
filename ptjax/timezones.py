"""Time zones, and their offsets from UTC by the rules of a given library.

Polars, pytz, dateutil and zoneinfo each have their own copy of the rules, and the copies differ
wherever a government has changed its clocks since one was made. So a zone names its library too.
"""

import datetime
import os
import re
import zoneinfo
from bisect import bisect_left
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Int

# Seconds east of UTC, or a name. "Europe/Berlin" follows zoneinfo, and "polars/Europe/Berlin",
# "pytz/Europe/Berlin" and "dateutil/Europe/Berlin" follow those libraries.
Zone = str | int
Ticks = Int[np.ndarray, " row"]

_LOCAL = "localtime"  # dateutil's tzlocal(), the zone of the machine
_NAME = re.compile(r"(?:(polars|pytz|dateutil)/)?([\w+-]+(?:/[\w+-]+)*)", re.ASCII)
_DAY = 86_400
_BLOCK = 64 * _DAY  # the changes of offset are found for this long at a time
_FIRST, _LAST = -62_100_000_000, 253_380_000_000  # a block inside the years that Python has
# Polars has no offsets of part of an hour. These places have kept theirs since the year given.
_PART_HOURS = {
    210: ("Asia/Tehran", 2023),
    330: ("Asia/Kolkata", 1946),
    345: ("Asia/Kathmandu", 1987),
    570: ("Australia/Darwin", 1945),
}


def zone_of(given: str | datetime.tzinfo | None) -> Zone:
    """Return the zone of a tzinfo, of a name, or of an offset such as "+05:30".

    Raises:
        ValueError: The tzinfo has no name by which to find its rules again.
    """
    if given is None or given == "UTC":
        return 0
    if isinstance(given, str):
        fixed = given[0] in "+-"
        return zone_of(datetime.datetime.strptime(given, "%z").tzinfo) if fixed else given
    if (offset := given.utcoffset(None)) is not None:
        return int(offset.total_seconds())
    library = type(given).__module__.partition(".")[0]
    if isinstance(given, zoneinfo.ZoneInfo):
        name = given.key
    elif library == "pytz":
        name = f"pytz/{given}"
    elif library == "dateutil":
        name = f"dateutil/{_dateutil_name(given)}"
    else:
        name = None
    if name is None or not _NAME.fullmatch(name):
        raise ValueError(f"{given!r} has no name")
    return name


def _dateutil_name(given: datetime.tzinfo) -> str:
    """dateutil knows only the file that it read."""
    file = getattr(given, "_filename", "")
    if type(given).__name__ == "tzlocal" or file == "/etc/localtime":
        return _LOCAL
    return file.replace(os.sep, "/").rpartition("zoneinfo/")[2]


def zone_name(zone: Zone) -> str:
    """Return a zone's name without its library, or its offset as in "+05:30"."""
    if isinstance(zone, str):
        return _split(zone)[1]
    return spell_offset(zone) if zone else "UTC"


def spell_offset(seconds: int) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def by_polars(zone: Zone) -> Zone:
    """Return the same zone by the rules of Polars."""
    return f"polars/{zone_name(zone)}" if isinstance(zone, str) else zone


def polars_zone(zone: Zone, year: int | None = None) -> str:
    """Return the name that a Polars column takes for a zone, which is UTC if Polars has none.

    Args:
        year: That of the earliest time. If it is given, a place may stand in for a fixed offset.
    """
    if isinstance(zone, str):
        with suppress(pl.exceptions.PolarsError):
            pl.Series(dtype=pl.Datetime("us", name := zone_name(zone)))
            return name
        return "UTC"
    if zone and zone % 3_600 == 0 and -12 <= zone // 3_600 <= 14:
        return f"Etc/GMT{-zone // 3_600:+d}"  # POSIX counts westwards
    place, since = _PART_HOURS.get(zone // 60, ("UTC", 0))
    return place if year is not None and year >= since else "UTC"


def tzinfo_of(zone: Zone) -> datetime.tzinfo:
    """Return a zone's rules, from zoneinfo if its own library is Polars or is not installed.

    Raises:
        LookupError: There is no such zone.
    """
    if isinstance(zone, int):
        return datetime.timezone(datetime.timedelta(seconds=zone))
    library, name = _split(zone)
    with suppress(ImportError):
        if library == "pytz":
            return import_module("pytz").timezone(name)
        if library == "dateutil":
            tz = import_module("dateutil.tz")
            if rules := tz.tzlocal() if name == _LOCAL else tz.gettz(name):
                return rules
    try:
        return zoneinfo.ZoneInfo(name)
    except (OSError, ValueError):  # a folder, or a file of another kind
        raise LookupError(name) from None


def check_zone(zone: Any) -> None:
    """Raise an error, of any of several kinds, for what is not a zone with known rules."""
    if type(zone) is int:
        tzinfo_of(zone)
    else:
        _look_up(zone, np.zeros(1, np.int64))


def offsets(zone: Zone, times: Ticks, per_second: int) -> Ticks:
    """Return what the local clock adds to UTC at each time. Both are in ticks."""
    if isinstance(zone, int) or not len(times):
        return np.full(len(times), zone * per_second if isinstance(zone, int) else 0)
    # Clocks change on a quarter hour, so a large table can share one look-up for each.
    quarter = 900 * per_second
    first, last = times.min() // quarter, times.max() // quarter
    if last - first < len(times) // 2:
        shared = _look_up(zone, np.arange(first, last + 1) * 900) * per_second
        return shared[times // quarter - first]
    return _look_up(zone, times // per_second) * per_second


def from_wall(zone: Zone, wall: Ticks, per_second: int) -> tuple[Ticks, Ticks]:
    """Return the first and the last time at which the local clock shows each of `wall`.

    They differ in the hour that a change of the clocks repeats. In the hour that it skips, the
    first is after the last: it has moved forward with the clock.
    """
    day = _DAY * per_second
    before, after = (offsets(zone, wall + shift, per_second) for shift in (-day, day))
    first, last = wall - before, wall - after
    near = np.flatnonzero(before != after)
    early = offsets(zone, first[near], per_second) == before[near]
    late = offsets(zone, last[near], per_second) == after[near]
    only_early, only_late = near[early & ~late], near[late & ~early]
    last[only_early], first[only_late] = first[only_early], last[only_late]
    return first, last


def second_pass(zone: Zone, times: Ticks, per_second: int) -> Ticks:
    """Return the last time at which the local clock shows what it does at each of `times`."""
    return from_wall(zone, times + offsets(zone, times, per_second), per_second)[1]


def ticks_of(times: pl.Series) -> tuple[Ticks, int]:
    """Return Polars datetimes as ticks, and the ticks in a second. A null gets any valid time."""
    assert isinstance(times.dtype, pl.Datetime)
    ticks = times.to_physical().fill_null(strategy="min").fill_null(0)
    return ticks.to_numpy(), {"ms": 10**3, "us": 10**6, "ns": 10**9}[times.dtype.time_unit]


def _split(zone: str) -> tuple[str | None, str]:
    if not (parts := _NAME.fullmatch(zone)):
        raise LookupError(zone)
    return parts[1], parts[2]


def _look_up(zone: str, seconds: Ticks) -> Ticks:
    if not _follows_polars(zone):
        seconds = seconds.clip(_FIRST, _LAST)
        blocks = seconds // _BLOCK
        used = np.flatnonzero(np.bincount(blocks - blocks.min())) + blocks.min()
        starts, values = np.concatenate([_changes(zone, block) for block in used.tolist()]).T
        return values[np.searchsorted(starts, seconds, "right") - 1]
    local = pl.Series(seconds * 1000).cast(pl.Datetime("ms", zone_name(zone)))
    return (local.dt.base_utc_offset() + local.dt.dst_offset()).dt.total_seconds().to_numpy()


@lru_cache(maxsize=1_024)
def _follows_polars(zone: str) -> bool:
    """Polars also serves for a zone that is newer than the system's rules."""
    with suppress(LookupError):
        tzinfo_of(zone)
        return _split(zone)[0] == "polars"
    return True


@lru_cache(maxsize=2**14)
def _changes(zone: str, block: int) -> Int[np.ndarray, "change 2"]:
    """Return the second at which each offset of a block starts, and that offset.

    A tzinfo answers for one time only, so it is asked once a day, and each change is bisected.
    """
    rules = tzinfo_of(zone)
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)

    def offset(second: int) -> int:
        utc = epoch + datetime.timedelta(seconds=second)
        return int((utc.astimezone(rules).replace(tzinfo=datetime.UTC) - utc).total_seconds())

    def changed(second: int) -> bool:
        return offset(second) != changes[-1][1]

    start = block * _BLOCK
    changes = [(start, offset(start))]
    for day in range(start, start + _BLOCK, _DAY):
        if changed(day + _DAY):
            second = day + bisect_left(range(day, day + _DAY), True, key=changed)
            changes.append((second, offset(second)))
    return np.array(changes)
