"""Join the samples of many files: tell their series apart, and put their times on one clock."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from ptjax.readers.infer.reshape import Piece
from ptjax.readers.infer.zones import set_zone
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, quote
from ptjax.readers.sources import Source


class ReadFile(NamedTuple):
    source: Source
    piece: Piece
    report: Report

    def holding(self, frame: pl.DataFrame) -> "ReadFile":
        return self._replace(piece=self.piece._replace(frame=frame))


def combine(parts: list[ReadFile], options: Options) -> pl.DataFrame:
    parts = on_one_clock(parts)
    named = [
        part.piece.frame.with_columns(file=pl.lit(number))
        for number, part in enumerate(parts)
        if part.piece.series is None and options.join_files is None and len(parts) > 1
    ]
    apart = options.join_files is False or (len(named) > 1 and ids_clash([pl.concat(named)], parts))
    warn_if_continued(parts, options)
    return pl.concat(rename(part, apart, options) for part in parts)


def rename(part: ReadFile, apart: bool, options: Options) -> pl.DataFrame:
    frame, series, by_file = part.piece
    label = part.source.label
    by_path = apart or (series is not None and not part.source.alone and not options.join_files)
    if not by_path:
        label = label.rpartition("/")[2]
    if series == [""] or (by_path and series is not None and len(series) == 1):
        return frame.with_columns(unique_id=pl.lit(label))
    if by_path or by_file:
        return frame.with_columns(unique_id=pl.lit(label + "/") + pl.col("unique_id"))
    return frame


def on_one_clock(parts: list[ReadFile]) -> list[ReadFile]:
    dated = [part for part in parts if part.piece.frame["ds"].dtype == pl.Datetime]
    counted = [part for part in parts if part.piece.frame["ds"].dtype != pl.Datetime]
    if len(counted) > len(dated):
        for part in dated:
            part.report.warn("skipped", "has dates, unlike most of the files. Read it on its own.")
        return counted
    for part in counted:
        part.report.warn("skipped", "has no dates, unlike the other files. Read it on its own.")
    dtypes = [part.piece.frame["ds"].dtype for part in dated]
    if len(set(dtypes)) == 1:
        return dated
    zones = {getattr(dtype, "time_zone", None) for dtype in dtypes} - {None}
    zone = "UTC" if len(zones) > 1 else next(iter(zones), None)
    for part in dated:
        if zone is not None and getattr(part.piece.frame["ds"].dtype, "time_zone", None) is None:
            part.report.warn(
                "time zone",
                f"has no time zone, unlike other files, and was read as {zone}. "
                f"If that is wrong, pass {option('time_zone')}.",
            )
    clock = pl.Datetime("us", zone)
    return [part.holding(set_clock(part.piece.frame, clock, part.report)) for part in dated]


def set_clock(frame: pl.DataFrame, clock: pl.DataType, report: Report) -> pl.DataFrame:
    """Give the times of a long table the unit and zone of `clock`."""
    if frame["ds"].dtype == clock or not isinstance(clock, pl.Datetime):
        return frame
    frame = frame.with_columns(pl.col("ds").dt.cast_time_unit(clock.time_unit))
    return set_zone(frame, clock.time_zone, report)


def ids_clash(groups: Iterable[pl.DataFrame], parts: list[ReadFile]) -> bool:
    """Tell whether files use one id for different sensors, as opposed to overlapping exports.

    Args:
        groups: Rows with their place in `parts` as `file`. No id may be in two groups.
    """
    ds, y = pl.col("ds"), pl.col("y")
    differing, shared, total, examples = 0, 0, 0, []
    for rows in groups:
        spans = rows.group_by("unique_id", "file").agg(first=ds.min(), last=ds.max())
        spans = spans.sort("first", "file")
        reach = pl.col("last").cum_max().shift().over("unique_id")
        if (overlaps := spans.filter(pl.col("first") <= reach)).is_empty():
            continue
        rows = rows.join(overlaps, on="unique_id", how="semi").drop_nulls("y")
        slots = rows.group_by("unique_id", "ds").agg(
            pl.col("file").n_unique(), differ=y.min() < y.max()
        )
        twice = slots.filter(pl.col("file") > 1)
        names = twice.filter("differ")["unique_id"]
        differing, shared, total = differing + len(names), shared + len(twice), total + len(slots)
        if len(names):
            own = overlaps.filter(pl.col("unique_id") == names.min())
            examples.append(own.sort("file").select("unique_id", "file").row(0))
    # A revised sample where two exports meet is no clash.
    if differing <= max(shared / 2, total / 10):
        return False
    name, file = min(examples)
    parts[file].report.warn(
        "ids",
        f"{quote(name)} has other values at the same times in another file, so each id starts "
        "with its file's name. If they are the same series, pass --join-files (join_files=True).",
    )
    return True


def warn_if_continued(parts: list[ReadFile], options: Options) -> None:
    """Point out files with the same columns that follow on from each other, as monthly ones do."""
    wide = [p for p in parts if p.piece.series not in (None, [""]) and not p.piece.by_file]
    if options.join_files is not None:
        return
    if len(wide) < 2 or len({tuple(part.piece.series or ()) for part in wide}) > 1:
        return
    ends = (pl.col("ds").min().alias("first"), pl.col("ds").max().alias("last"))
    spans = sorted(part.piece.frame.select(ends).row(0) for part in wide)
    if all(last <= first < end for (_, last), (first, end) in pairwise(spans)):
        wide[0].report.warn(
            "ids",
            f"this and {len(wide) - 1:,} more have the same columns at other times, and were read "
            "as separate series. If they continue each other, pass --join-files (join_files=True), "
            "and otherwise --no-join-files (join_files=False).",
        )
