"""Time zones."""

import re

import polars as pl

from ptjax.readers.report import Report, count

# Polars has no fixed offsets. These places keep theirs all year.
_PART_HOURS = {
    210: "Asia/Tehran",
    330: "Asia/Kolkata",
    345: "Asia/Kathmandu",
    570: "Australia/Darwin",
}


def fixed_zone(minutes: int) -> str:
    """Name the zone with a fixed offset, or UTC if there is none."""
    if minutes and minutes % 60 == 0 and -12 * 60 <= minutes <= 14 * 60:
        return f"Etc/GMT{-minutes // 60:+d}"  # POSIX counts westwards
    return _PART_HOURS.get(minutes, "UTC")


def zone_from_name(times: pl.Series, name: str) -> pl.Series:
    """Apply the zone in a heading such as "Date Time, GMT-05:00"."""
    found = re.search(r"(?<![A-Z])(?:UTC|GMT) ?(?:([+-])(\d\d?):?(\d\d)?)?(?![A-Z])", name.upper())
    if found is None or not isinstance(times.dtype, pl.Datetime) or times.dtype.time_zone:
        return times
    minutes = (int(found[2] or 0) * 60 + int(found[3] or 0)) * (-1 if found[1] == "-" else 1)
    utc = times.dt.offset_by(f"{-minutes}m").dt.replace_time_zone("UTC")
    return utc.dt.convert_time_zone(fixed_zone(minutes))


def set_zone(frame: pl.DataFrame, zone: str | None, report: Report) -> pl.DataFrame:
    """Convert the times of a long table if they have a zone, and place them if they have none."""
    dtype, ds = frame.schema["ds"], pl.col("ds")
    if zone is None or not isinstance(dtype, pl.Datetime):
        return frame
    if dtype.time_zone is not None:
        return frame.with_columns(ds.dt.convert_time_zone(zone))
    # When the clocks go back an hour comes twice, and a series passes through it in order.
    first = pl.struct("unique_id", "ds").is_first_distinct()
    which = pl.when(first).then(pl.lit("earliest")).otherwise(pl.lit("latest"))
    placed = frame.with_columns(ds.dt.replace_time_zone(zone, ambiguous=which, non_existent="null"))
    absent = frame["ds"].filter(placed["ds"].is_null())
    if len(absent):
        skipped = count(len(absent), "sample")
        report.warn("time zone", f"the clocks of {zone} jump over {absent[0]}. Skipped {skipped}.")
    return placed.drop_nulls("ds")
