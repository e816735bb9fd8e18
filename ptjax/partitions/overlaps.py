"""Files that overlap count as if each had come in a run of its own."""

import polars as pl

from ptjax.timezones import second_pass, ticks_of, zone_of

_KEY = "unique_id", "ds"


def without_overlaps(rows: pl.DataFrame, local_times: bool) -> pl.DataFrame:
    """Keep the last value that files give for a time, in series that no file gives a time twice.

    In any other series, such as sales, the rows of one time may well be spread over several files.

    Args:
        rows: With the number of each one's `file`.
        local_times: The times were read off a local clock, so another value in the hour that it
            repeats is the second pass.
    """
    if rows.select(_KEY).hash_rows().n_unique() == len(rows):
        return rows
    events = pl.struct("ds", "file").is_duplicated().any().over("unique_id")
    twice = rows.select(pl.struct(_KEY).is_duplicated() & ~events).to_series()
    shared, y = rows.filter(twice).sort("file", maintain_order=True), pl.col("y")
    if local_times and isinstance(clock := rows["ds"].dtype, pl.Datetime) and clock.time_zone:
        later = pl.Series(second_pass(zone_of(clock.time_zone), *ticks_of(shared["ds"])))
        differs = y != y.drop_nulls().first().over(_KEY)
        shared = shared.with_columns(ds=pl.when(differs).then(later.cast(clock)).otherwise("ds"))
    last = shared.group_by(_KEY, maintain_order=True).agg(pl.all().drop_nulls().last())
    return pl.concat([rows.filter(~twice), last])
