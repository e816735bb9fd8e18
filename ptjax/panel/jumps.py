"""Jumps: gaps so long that the rows after them may be wrongly dated.

A series never goes back in time, so learning one row from 2036 would shut out all real rows until
then. The rows after a jump are therefore *provisional* until there are many of them. After an
*implausible* jump they are also *held back*, and count for nothing, until there are a few.

Gaps are measured against the series' mean gap until then. That needs no clock, so held back rows
have no say in the step, and it is the same however the rows were cut into updates.
"""

from time import time_ns
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ptjax.errors import Examples, warn_once
from ptjax.panel.calendar import HOUR, Step, Timeline
from ptjax.panel.frequency import Majority, usual_gap
from ptjax.panel.grid import most_slots
from ptjax.panel.panel import Panel
from ptjax.panel.past import Past, is_reading
from ptjax.panel.ragged import Counts, Ragged, RowMask

CONFIRMING = 3  # times after an implausible jump that make its rows count
PROVISIONAL = 32  # times after a jump, beyond which they are learnt for good

# In mean gaps.
_CLOSED = 1.5  # rows that are held back count once the gap before them is this short
_LEAST = 10  # no shorter gap becomes a jump
_JUMP = 50
_IMPLAUSIBLE = 100, 1_000  # between these, a jump is so if it is longer than the history
# In days.
_SHORT = 1  # is always plausible, as fast series are often off for some hours
_LONG = 300  # is not, as for slow series a wrong year is only a few gaps

_ZONES = 15 * HOUR  # more than any local time is ahead of UTC

JumpMask = Bool[np.ndarray, " jump"]


class Doubt(NamedTuple):
    """Rows that followed a jump in an earlier update. A shorter gap keeps them in doubt."""

    held_back: RowMask  # the first of those in each series
    overtaken: RowMask  # a new row has come just before them


class Jumps(NamedTuple):
    """The jumps of a panel. Each begins a segment of rows, which runs to the next jump."""

    times: Ragged  # of the panel
    series: Int[np.ndarray, " jump"]
    start: Int[np.ndarray, " jump"]  # the first row of the segment
    stop: Int[np.ndarray, " jump"]
    confirmed: JumpMask  # by enough times in the segment
    provisional: JumpMask
    implausible: JumpMask
    early: JumpMask  # implausible, and to a time that has not come
    too_long: JumpMask  # for a grid

    def tally(self, marked: RowMask) -> tuple[Int[np.ndarray, " jump"], Int[np.ndarray, " jump"]]:
        """Count the marked rows of its series before each jump, and those in its segment."""
        edges = [self.times.starts[self.series], self.start, self.stop]
        first, start, stop = np.searchsorted(np.flatnonzero(marked), edges)
        return start - first, stop - start

    def rows_before(self, chosen: JumpMask) -> Counts:
        """Count the rows of each series before the first chosen jump, or all if it has none."""
        counts, series = self.times.counts.copy(), self.series[chosen]
        np.minimum.at(counts, series, self.start[chosen] - self.times.starts[series])
        return counts

    def rows_before_last(self, chosen: JumpMask, within: Counts) -> Counts:
        """Count those before the last chosen jump `within` so many rows, or 0 if there is none."""
        counts, rows = np.zeros_like(within), self.start - self.times.starts[self.series]
        chosen = chosen & (rows < within[self.series])
        np.maximum.at(counts, self.series[chosen], rows[chosen])
        return counts

    def counted(self, refuted: JumpMask | bool = False) -> Counts:
        """Count the rows of each series that are not held back."""
        if not len(self.start):
            return self.times.counts
        doubtful = self.implausible & self.provisional
        # Whatever comes before a segment that stands is in the past, and can shut nothing out.
        stands = self.confirmed & ~(doubtful & self.too_long | refuted)
        latest = self.times.starts + self.rows_before_last(stands, self.times.counts)
        passed = (self.start <= latest[self.series]) & ~self.too_long
        return self.rows_before((doubtful | refuted) & ~passed)


def find_jumps(
    panel: Panel, past: Past, step: Step | Majority | None, doubt: Doubt | None = None
) -> Jumps:
    """Return the jumps of series that all have a row."""
    times, timeline = panel.times, panel.schema.timeline
    given = timeline.stride(step) if isinstance(step, Step) else 0
    start = _after_long_gaps(times, past, given, timeline)
    if doubt:
        start = np.union1d(start, np.flatnonzero(doubt.held_back))
    if not len(start):
        return Jumps(times, start, start, start, *np.empty((5, 0), bool))
    series = np.searchsorted(times.starts, start, "right") - 1
    first, end = times.starts[series], (times.starts + times.counts)[series]
    left, right = times.flat[start - 1], times.flat[start]
    gap, span = right - left, (left - past.first[series]).astype(float)
    readings = past.readings[series] + _count_between(is_reading(panel), first, start)
    mean = np.maximum(span / np.maximum(readings - 1, 1), given)
    mean[span == 0] = np.nan  # one time alone shows no rate
    limit = _longest_plausible(mean, span, timeline)
    factor = np.select([own[start] for own in doubt], [_CLOSED, _LEAST], _JUMP) if doubt else _JUMP

    strides = np.maximum(past.stride, given)
    if (unknown := (strides == 0) & (np.bincount(series, minlength=len(strides)) > 0)).any():
        strides[unknown] = usual_gap(times.gaps.select(unknown), timeline)
    too_long = gap // strides[series] >= most_slots(times.counts, past.samples)[series]
    early = ~in_future(left, timeline) & in_future(right, timeline)
    early &= gap > np.fmin(_LEAST * mean, limit)
    implausible = early | ((gap > limit) & (span > 0))
    distinct = times.run_starts()
    after = _count_between(distinct, start, end)
    # If most rows follow the gap, it is those before it that are out of place.
    few = (after <= PROVISIONAL) & (after < np.maximum(readings, CONFIRMING))

    kept = (gap > np.fmin(factor * mean, limit)) | early | too_long
    series, start = series[kept], start[kept]
    stop = np.minimum(np.r_[start[1:], len(times.flat)], end[kept])[: len(start)]
    confirmed = _count_between(distinct, start, stop) >= CONFIRMING
    # However many rows a wrong clock has stamped, none is final before its time has come.
    flags = (own[kept] for own in (few | early, implausible, early, too_long))
    return Jumps(times, series, start, stop, confirmed, *flags)


def misdated(held: Panel, sent: Panel) -> Bool[np.ndarray, " series"]:
    """Mark the series that began at a wrong time, going by rows that are sent from long before."""
    first, timeline = held.times.reduce(np.minimum, held.times.flat), held.schema.timeline
    margin = _SHORT * timeline.day if timeline.unit else _IMPLAUSIBLE[1]
    far = sent.times.flat < sent.times.spread(first - margin)
    earlier = sent.times.filter(far & np.isfinite(sent.values))
    last, rows = earlier.last_or(first), earlier.counts
    mean = (last - earlier.reduce(np.minimum, earlier.flat)) / np.maximum(rows - 1, 1)
    outnumbered = (held.times.counts < CONFIRMING) & (rows >= CONFIRMING)
    early = in_future(first, timeline) & ~in_future(last, timeline)
    return (rows > 0) & (first - last > _JUMP * mean) & (outnumbered | early)


def counted_rows(panel: Panel) -> Panel:
    """Return a whole panel without the rows that a first update would hold back."""
    return panel.head(find_jumps(panel, Past.none(panel), None).counted())


def in_future(times: Int[np.ndarray, " n"], timeline: Timeline) -> Bool[np.ndarray, " n"]:
    """Mark the times that have not come in any time zone, by this machine's clock."""
    if timeline.unit is None:
        return np.zeros(len(times), bool)
    return times > (time_ns() + _ZONES) // timeline.tick


def warn_of_jumps(panel: Panel, jumps: Jumps, counted: Counts, sent: RowMask) -> None:
    """Warn of the rows among those `sent` that are held back, or that count though in doubt."""
    times = panel.times
    if not len(jumps.start):
        return
    # A shorter jump to a time that has come is most likely an outage, which is no news.
    gaps, timeline = times.flat[jumps.start] - times.flat[jumps.start - 1], panel.schema.timeline
    striking = jumps.early | ((gaps > _LONG * timeline.day) & bool(timeline.unit))
    trusted = np.minimum(
        jumps.rows_before(striking & jumps.implausible & jumps.provisional), counted
    )
    for describe, start, stop in ((_held_back, counted, times.counts), (_jumped, trusted, counted)):
        rows = times.count(sent & times.heads(stop) & ~times.heads(start))
        if rows.any():
            row = (times.starts + start)[rows > 0][0]
            ends = [*map(panel.schema.timeline.show, times.flat[row - 1 : row + 1])]
            warn_once(describe, series=panel.examples(rows > 0), rows=int(rows.sum()), ends=ends)


def _jumped(series: Examples, rows: int, ends: list[str]) -> str:
    return (
        f"Series {series} jumped far ahead: {series.first[0]!r} from {ends[0]} to {ends[1]}. "
        "Forecasts go on from there. If those times are wrong, rows from before the jump undo it."
    )


def _held_back(series: Examples, rows: int, ends: list[str]) -> str:
    return (
        f"Held back {rows:,} {'row' if rows == 1 else 'rows'} of series {series}: the row of "
        f"{series.first[0]!r} at {ends[1]} is far ahead of the one at {ends[0]}. If that time is "
        "wrong, correct or remove the row. If it is right, it counts once further rows confirm it."
    )


def _after_long_gaps(
    times: Ragged, past: Past, given: int, timeline: Timeline
) -> Int[np.ndarray, " gap"]:
    """Return the rows that may follow a jump. Regular series have none, and cost little."""
    gaps = times.gaps
    if len(gaps.flat) and not np.ptp(gaps.flat):
        least = widest = gaps.flat[0] * (gaps.counts > 0)
    else:
        least, widest = (gaps.reduce(end, gaps.flat) for end in (np.minimum, np.maximum))
    earlier = np.where(past.readings > 0, times.first - past.first, np.inf)
    least = _LEAST * np.maximum(np.minimum(least, earlier / np.maximum(past.readings, 1)), given)
    if timeline.unit:
        least[gaps.counts == 1] = least[gaps.counts == 1].clip(max=_LONG * timeline.day)
    if not (widest > least).any():
        return np.empty(0, np.int64)
    long = np.diff(times.flat, prepend=0) > times.spread(least)
    long[times.starts] = False
    return np.flatnonzero(long)


def _longest_plausible(mean: np.ndarray, span: np.ndarray, timeline: Timeline) -> np.ndarray:
    limit = np.clip(span, *(factor * mean for factor in _IMPLAUSIBLE))
    if timeline.unit is None:
        return limit
    longest = np.fmax(_LONG * timeline.day, _LEAST * mean)
    return np.fmin(np.maximum(limit, _SHORT * timeline.day), longest)


def _count_between(
    marked: RowMask, start: Int[np.ndarray, " n"], stop: Int[np.ndarray, " n"]
) -> Int[np.ndarray, " n"]:
    before, until = np.searchsorted(np.flatnonzero(~marked), [start, stop])
    return stop - start - (until - before)
