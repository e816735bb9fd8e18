"""Which of a series' last rows count already, and which are held back until others follow them.

A forecast starts after the last row, so one wrongly dated row would spoil it. The rows after a
*jump*, which is a gap far longer than usual, are therefore held back until they have a few values.
The usual gap is the mean with each gap weighted by its length, so it allows for nights and weekends
without rows. It needs no clock, so rows that are held back have no say in the step.
"""

from time import time_ns
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ptjax.errors import Examples, warn_once
from ptjax.panel.calendar import HOUR, Step, Timeline
from ptjax.panel.frequency import Majority, usual_gap
from ptjax.panel.grid import most_slots
from ptjax.panel.marks import without_marks
from ptjax.panel.panel import Panel
from ptjax.panel.past import YOUTH, Past, no_past
from ptjax.panel.ragged import Counts, Ragged, RowMask
from ptjax.panel.schema import Schema

_JUMP, _FAR = 5.001, 100  # usual gaps, which need two and three values. Rounding must not tip five.
_FEW = 8  # rows, which show too little of the usual gap for any jump but a far one
_ZONES = 15 * HOUR  # more than any local time is ahead of UTC
_SKEW = HOUR // 4  # by which a sensor's clock may be ahead


class Counted(NamedTuple):
    rows: Counts  # that count
    far: Bool[np.ndarray, " series"]  # those held back are more likely wrong than right
    stale: Counts  # the rows before a gap that no grid could span


def count_rows(
    panel: Panel, past: Past, step: Step | Majority | None, strides: Counts | int = 0
) -> Counted:
    """Find the rows that count, in series that all have one.

    Args:
        strides: Those of the series' clocks, or 0 where they have none yet.
    """
    times, timeline = panel.times, panel.schema.timeline
    given = timeline.stride(step) if isinstance(step, Step) else 0
    counted, far, stale = times.counts.copy(), *np.zeros((2, len(past)), np.int64)
    if len(start := _after_long_gaps(times, past, given, panel.schema)):
        series = np.searchsorted(times.starts, start, "right") - 1
        gap, rank = times.rises[start], start - times.starts[series]
        usual = np.maximum(_usual_gaps(times, past, start, series, timeline), given)
        # One time alone shows no rate, so there the usual gap is NaN.
        left, right = (in_future(times.flat[row], panel.schema) for row in (start - 1, start))
        early = right & ~left & ~(gap <= 1.5 * usual)
        np.minimum.at(counted, series[early], rank[early])

        strides = np.full_like(counted, given).clip(min=strides)
        if (unknown := (strides == 0) & (np.bincount(series, minlength=len(past)) > 0)).any():
            strides[unknown] = usual_gap(times.gaps.select(unknown), timeline)
        too_long = gap // strides[series] >= most_slots(times.counts, past["samples"])[series]
        # A gap that is too long ends the series, so it takes more values to believe in.
        before = past["rows"][series] + rank
        kinds = [too_long, gap > _FAR * usual, (gap > _JUMP * usual) & (before > _FEW)]
        needed = np.select(kinds, [np.clip(before, 3, YOUTH + 1), 3, 2])
        ends = np.searchsorted(reading_rows(panel), [start, (times.starts + counted)[series]])
        weak = (ends[1] - ends[0] < needed) & (needed > 0)
        np.minimum.at(counted, series[weak], rank[weak])
        far[series[early | (weak & (needed > 2))]] = True
        too_long &= rank < counted[series]
        np.maximum.at(stale, series[too_long], rank[too_long])
    if panel.covariates:  # the rows after the last value give only coming values
        valued = np.isfinite(panel.values) & times.heads(counted)
        last = times.filter(valued).last_or(times.first)
        counted = np.where(times.count(valued) > 0, times.below(last + 1), 1)
    return Counted(counted, far > 0, stale)


def counted_rows(panel: Panel, keep_marks: bool) -> Panel:
    """Return what a first update would use of a whole panel."""
    past = no_past(len(panel.ids), len(panel.covariates))
    panel = panel if keep_marks else without_marks(panel, past)
    return panel.head(count_rows(panel, past, None).rows)


def reading_rows(panel: Panel) -> Int[np.ndarray, " reading"]:
    return np.flatnonzero(is_reading(panel))


def is_reading(panel: Panel) -> RowMask:
    """Mark one row with a value at each time that has any."""
    finite, times = np.isfinite(panel.values), panel.times
    if len(times.gaps.flat) + np.count_nonzero(times.counts) < len(times.flat):
        finite[finite] = times.filter(finite).run_starts()
    return finite


def in_future(times: Int[np.ndarray, " n"], schema: Schema) -> Bool[np.ndarray, " n"]:
    """Mark the times that have not come by this machine's clock, in any zone if they have none."""
    if schema.timeline.unit is None:
        return np.zeros(len(times), bool)
    return times > (time_ns() + (_ZONES if schema.zone is None else _SKEW)) // schema.timeline.tick


def warn_of_held_back(panel: Panel, counted: Counts, told: RowMask | bool = True) -> None:
    """Warn of the rows among those to be `told` of that do not count."""
    times = panel.times
    if (counted == times.counts).all():
        return
    held = ~times.heads(counted) & told
    rows = times.count(held & np.isfinite(panel.values) if panel.covariates else held)
    if rows.any():
        row = (times.starts + counted)[rows > 0][0]
        ends = [*map(panel.schema.timeline.show, times.flat[row - 1 : row + 1])]
        warn_once(_held_back, series=panel.examples(rows > 0), rows=int(rows.sum()), ends=ends)


def _held_back(series: Examples, rows: int, ends: list[str]) -> str:
    return (
        f"Held back {rows:,} {'row' if rows == 1 else 'rows'} of series {series}: the row of "
        f"{series.first[0]!r} at {ends[1]} is far ahead of the one at {ends[0]}. If that time is "
        "wrong, correct or remove the row. If it is right, it counts once further rows confirm it."
    )


def _first_times(times: Ragged, past: Past) -> Int[np.ndarray, " series"]:
    return np.where(past["rows"] > 0, past["first"], times.first)


def _after_long_gaps(
    times: Ragged, past: Past, given: int, schema: Schema
) -> Int[np.ndarray, " gap"]:
    """Return the rows that may follow a jump: the usual gap is never below the plain mean."""
    gaps, first = times.gaps, _first_times(times, past)
    if len(gaps.flat) and not np.ptp(gaps.flat):
        least = widest = gaps.flat[0] * (gaps.counts > 0)
    else:
        least, widest = (gaps.reduce(end, gaps.flat) for end in (np.minimum, np.maximum))
    mean = np.where(past["rows"] > 0, (times.first - first) / np.maximum(past["rows"], 1), np.inf)
    regular = widest <= _JUMP * np.maximum(np.minimum(least, mean), given)
    crosses = in_future(times.last, schema)
    crosses[crosses] = ~in_future(times.first[crosses], schema)
    if (regular & ~crosses).all():
        return np.empty(0, np.int64)
    span = times.flat - times.rises - times.spread(first)
    rows = times.ranks() + times.spread(past["rows"])
    return np.flatnonzero(
        times.rises > times.spread(np.where(crosses, 1, _JUMP)) * (span / np.maximum(rows, 1))
    )


def _usual_gaps(
    times: Ragged, past: Past, start: np.ndarray, series: np.ndarray, timeline: Timeline
) -> np.ndarray:
    """Return the usual gap before some rows, or else the last gap if that is longer."""
    edges = np.union1d(times.starts, start)
    pieces = np.add.reduceat(np.square(times.rises, dtype=float), edges)
    own = Ragged(pieces[np.searchsorted(edges, start) - 1], np.bincount(series))
    squares = own.running(np.add, own.flat) + past["squares"][series] / float(timeline.tick) ** 2
    span = times.flat[start - 1] - _first_times(times, past)[series]
    # A series that has slowed down is not doubted at every row.
    opening = np.searchsorted(np.flatnonzero(times.run_starts()), start) - 1
    before = np.flatnonzero(times.run_starts())[opening]
    last = np.where(before > times.starts[series], times.rises[before], past["gap"][series])
    return np.maximum(squares / np.where(span > 0, span, np.nan), last)
