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


def combine(files: list[ReadFile], options: Options, numbered: bool = False) -> pl.DataFrame:
    """Return all rows under their ids. If they are `numbered`, each has its `file` too."""
    files = on_one_clock(files)
    named = [
        one.piece.frame.with_columns(file=pl.lit(number))
        for number, one in enumerate(files)
        if one.piece.series is None and options.join_files is None and len(files) > 1
    ]
    apart = len(named) > 1 and ids_clash([pl.concat(named)], files)
    warn_if_continued(files, options)
    frames = (rename(one, apart, options) for one in files)
    return pl.concat(own.with_columns(file=n) if numbered else own for n, own in enumerate(frames))


def rename(file: ReadFile, apart: bool, options: Options) -> pl.DataFrame:
    """Return a file's rows under their ids. With `apart`, every id starts with the file's label."""
    prefix, label = _naming(file, apart, options)
    ids = pl.lit(label) if label else pl.lit(prefix) + pl.col("unique_id")
    return file.piece.frame.with_columns(unique_id=ids) if prefix or label else file.piece.frame


def rename_apart(file: ReadFile, options: Options) -> pl.DataFrame:
    """Do as `rename` does with `apart`, to rows that it has already renamed without."""
    own = pl.col("unique_id").str.strip_prefix(_naming(file, False, options)[0])
    return rename(file.holding(file.piece.frame.with_columns(own)), True, options)


def _naming(file: ReadFile, apart: bool, options: Options) -> tuple[str, str]:
    """Return what goes before the file's own names, or else the one id that replaces them."""
    series, by_file, label = file.piece.series, file.piece.by_file, file.source.label
    by_path = apart or options.join_files is False
    by_path |= series is not None and not file.source.alone and not options.join_files
    if not by_path:
        label = label.rpartition("/")[2]
    if series == [""] or (by_path and series is not None and len(series) == 1):
        return "", label
    return f"{label}/" if by_path or by_file else "", ""


def on_one_clock(files: list[ReadFile]) -> list[ReadFile]:
    dated = [one for one in files if one.piece.frame["ds"].dtype == pl.Datetime]
    counted = [one for one in files if one.piece.frame["ds"].dtype != pl.Datetime]
    # Notes on a station often come in more files than its samples do, but not in more rows.
    rows = [sum(len(one.piece.frame) for one in group) for group in (counted, dated)]
    if len(counted) > len(dated) and rows[0] >= rows[1]:
        for one in dated:
            one.report.warn("skipped", "has dates, unlike most of the files. Read it on its own.")
        return counted
    for one in counted:
        one.report.warn("skipped", "has no dates, unlike the other files. Read it on its own.")
    dtypes = [one.piece.frame["ds"].dtype for one in dated]
    if len(set(dtypes)) == 1:
        return dated
    zones = {getattr(dtype, "time_zone", None) for dtype in dtypes} - {None}
    zone = "UTC" if len(zones) > 1 else next(iter(zones), None)
    for one in dated:
        if zone is not None and getattr(one.piece.frame["ds"].dtype, "time_zone", None) is None:
            one.report.warn(
                "time zone",
                f"has no time zone, unlike other files, and was read as {zone}. "
                f"If that is wrong, pass {option('time_zone')}.",
            )
    clock = pl.Datetime("us", zone)
    return [one.holding(set_clock(one.piece.frame, clock, one.report)) for one in dated]


def set_clock(frame: pl.DataFrame, clock: pl.DataType, report: Report) -> pl.DataFrame:
    """Give the times of a long table the unit and zone of `clock`."""
    if frame["ds"].dtype == clock or not isinstance(clock, pl.Datetime):
        return frame
    frame = frame.with_columns(pl.col("ds").dt.cast_time_unit(clock.time_unit))
    return set_zone(frame, clock.time_zone, report)


def ids_clash(groups: Iterable[pl.DataFrame], files: list[ReadFile] | dict[int, ReadFile]) -> bool:
    """Tell whether files use one id for different sensors, as opposed to overlapping exports.

    Args:
        groups: Rows with their place in `files` as `file`. No id may be in two groups.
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
    name, number = min(examples)
    files[number].report.warn(
        "ids",
        f"{quote(name)} has other values at the same times in another file, so each id starts "
        "with its file's name. If they are the same series, pass --join-files (join_files=True).",
    )
    return True


def warn_if_continued(files: list[ReadFile], options: Options) -> None:
    """Point out files with the same columns that follow on from each other, as monthly ones do."""
    wide = [p for p in files if p.piece.series not in (None, [""]) and not p.piece.by_file]
    if options.join_files is not None:
        return
    if len(wide) < 2 or len({tuple(one.piece.series or ()) for one in wide}) > 1:
        return
    ends = (pl.col("ds").min().alias("first"), pl.col("ds").max().alias("last"))
    spans = sorted(one.piece.frame.select(ends).row(0) for one in wide)
    if all(last <= first < end for (_, last), (first, end) in pairwise(spans)):
        wide[0].report.warn(
            "ids",
            f"this and {len(wide) - 1:,} more have the same columns at other times, and were read "
            "as separate series. If they continue each other, pass --join-files (join_files=True), "
            "and otherwise --no-join-files (join_files=False).",
        )
