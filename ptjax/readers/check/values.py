"""Signs that a series measures nothing, or that a value is a mark for missing."""

import polars as pl

from ptjax.readers.check.reading import FEW, Reading
from ptjax.readers.infer.date_components import component_in
from ptjax.readers.infer.epoch_times import is_compact
from ptjax.readers.infer.roles import is_serial
from ptjax.readers.infer.time_of_day import is_hhmm
from ptjax.readers.marks import DOUBTFUL_MARKS, MARKS
from ptjax.readers.options import option
from ptjax.readers.report import Guess, Report, count


def doubt_values(reading: Reading, report: Report) -> None:
    """Point out a series that repeats a part of the time, or that may be a serial number."""
    rows, ids = reading.sample, reading.id_columns
    digits = 7 if ids else 8  # a number that stands still in every series is the rarer
    if rows.height < FEW:
        return
    for i, cells in reading.whole.items():
        if cells.n_unique() > 2 and (part := component_in(cells[:1000], rows["ds"][:1000])):
            reason = f"repeats the {part}"
        elif is_hhmm(cells) or is_compact(cells):
            reason = "runs like a date or a clock"
        elif cells.n_unique() <= rows["id"].n_unique() and is_serial(reading.table, i, ids, digits):
            reason = "never changes and has the length of a serial number"
        else:
            continue
        report.warn(
            "values",
            f"{reading.name(i)} {reason}, but was read as a series. "
            f"Pass {option('target_col')} with the columns to read.",
        )


def doubt_sentinels(ids: pl.Series, values: pl.Series, report: Report) -> None:
    """Point out a value such as -999 that lies far from the other samples of its series."""
    marked = values.is_in([float(mark) for mark in MARKS + DOUBTFUL_MARKS])
    if not marked.any():
        return
    frame = pl.DataFrame({"id": ids, "y": values, "marked": marked})
    y, low, high, hits = pl.col("y"), pl.col("low"), pl.col("high"), pl.col("len")
    short = y.is_in([float(mark) for mark in (*DOUBTFUL_MARKS, 999, 999.99)])  # one is no sign
    found = frame.filter("marked").group_by("id", "y").len().filter(~short | (hits > 1))
    if found.is_empty():
        return
    # Most large files hold a 99 somewhere, so only the series that hold most are measured.
    found = found.sort("len", "id").filter(~short | (pl.int_range(pl.len(), 0, -1).over("y") <= 20))
    others = frame.filter(pl.col("id").is_in(found["id"].implode()) & ~marked & y.is_not_null())
    found = found.join(others.group_by("id").agg(low=y.min(), high=y.max()), on="id", how="left")
    far = pl.max_horizontal(low - y, y - high) > pl.max_horizontal((high - low) / 2, y.abs() / 2)
    alone = low.is_null() & ((y <= -999) | ((y.abs() > 100) & (hits > 2)))
    for value in found.filter(far | alone)["y"].unique().sort():
        samples = count(int((values == value).sum()), "sample")
        text = (
            f"{value:g} looks like a mark for missing, in {samples}. "
            f"If it is, pass --missing {value:g} (missing=[{value:g}])."
        )
        report.guesses.append(Guess("missing", text, doubtful=True, routine=value in MARKS))
