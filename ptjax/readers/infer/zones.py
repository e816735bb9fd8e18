"""The time zones of files, which follow the rules of zoneinfo and not those of Polars."""

import re

import numpy as np
import polars as pl

from ptjax.readers.report import Report, count
from ptjax.timezones import by_polars, from_wall, offsets, polars_zone, ticks_of, zone_of


def at_offset(utc: pl.Series, minutes: int, report: Report) -> pl.Series:
    """Give times in UTC a fixed offset. The report keeps it, since Polars may have no such zone."""
    report.offsets.add(60 * minutes)
    zone = polars_zone(60 * minutes, utc.dt.year().min())  # type: ignore[arg-type]
    return utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)


def zone_from_name(times: pl.Series, name: str, report: Report) -> pl.Series:
    """Apply the zone in a heading such as "Date Time, GMT-05:00"."""
    found = re.search(r"(?<![A-Z])(?:UTC|GMT) ?(?:([+-])(\d\d?):?(\d\d)?)?(?![A-Z])", name.upper())
    if found is None or not isinstance(times.dtype, pl.Datetime) or times.dtype.time_zone:
        return times
    minutes = (int(found[2] or 0) * 60 + int(found[3] or 0)) * (-1 if found[1] == "-" else 1)
    return at_offset(times.dt.offset_by(f"{-minutes}m"), minutes, report)


def localise(wall: pl.Series, zone: str, again: pl.Series | None = None) -> pl.Series:
    """Return the times at which the clocks of a zone show `wall`, or null where they skip it.

    Args:
        again: Marks the rows that are the second pass through an hour that the clocks repeat.
            Without it, all rows in such an hour are null.
    """
    (ticks, per_second), rules = ticks_of(wall), zone_of(zone)
    first, last = from_wall(rules, ticks, per_second)
    chosen = first if again is None else np.where(again.to_numpy(), last, first)
    valid = pl.Series(first == last if again is None else first <= last) & wall.is_not_null()
    utc = pl.select(pl.when(valid).then(pl.Series(chosen))).to_series().cast(wall.dtype)
    return utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone).alias(wall.name)


def set_zone(frame: pl.DataFrame, zone: str | None, report: Report) -> pl.DataFrame:
    """Convert the times of a long table if they have a zone, and place them if they have none."""
    dtype, ds = frame.schema["ds"], pl.col("ds")
    if zone is None or not isinstance(dtype, pl.Datetime):
        return frame
    if dtype.time_zone is not None:
        return frame.with_columns(ds.dt.convert_time_zone(zone))
    report.local_times = True
    # When the clocks go back an hour comes twice, and a series passes through it in order.
    again = frame.select(~pl.struct("unique_id", "ds").is_first_distinct()).to_series()
    placed = frame.with_columns(localise(frame["ds"], zone, again))
    absent = frame["ds"].filter(placed["ds"].is_null())
    if len(absent):
        skipped = count(len(absent), "sample")
        report.warn("time zone", f"the clocks of {zone} jump over {absent[0]}. Skipped {skipped}.")
    return placed.drop_nulls("ds")


def fixed_offset(reports: list[Report], zone: str | None) -> int | None:
    """Return the offset in seconds that all files give their times, unless `zone` replaces it."""
    given = {offset for report in reports for offset in report.offsets or [None]}
    offset = given.pop() if len(given) == 1 and zone is None else None
    return offset if offset is not None and abs(offset) < 86_400 else None


def warn_of_other_hours(times: pl.Series, offset: int | None, report: Report) -> None:
    """Say so if a Polars table shows days at other hours than the files' own clock."""
    if (name := getattr(times.dtype, "time_zone", None)) is None:
        return
    zone = zone_of(name) if offset is None else offset
    if (shown := by_polars(zone_of(name))) == zone:
        return
    ticks, per_second = ticks_of(times.unique())
    own = offsets(zone, ticks, per_second)
    if (own == offsets(shown, ticks, per_second)).all():
        return
    # Elapsed time is the same on any clock, so only days and longer steps suffer.
    if len(ticks) > 1 and not np.ptp((ticks + own) % (86_400 * per_second)):
        cause = f"other rules for {name} than this system" if offset is None else "no such offset"
        report.warn(
            "time zone",
            f"Polars has {cause}, so in this table the times leave their local hour. "
            "To keep it, pass the path or ptjax.Files in place of the table.",
        )
