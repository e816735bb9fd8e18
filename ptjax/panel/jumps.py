"""Jumps: gaps so long that the rows after them may be wrongly dated.

A series never goes back in time, so learning one row from 2036 would shut out all real rows until
then. The rows after a jump are therefore *provisional* until there are many of them. After an
*implausible* jump they are also *held back*, and count for nothing, until there are a few.

Gaps are measured against the series' mean gap until then. That needs no clock, so held back rows
have no say in the step, and it is the same however the rows were cut into updates.
"""

import time
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ptjax.errors import Examples, warn_once
from ptjax.panel.calendar import DAY, Step, Timeline
from ptjax.panel.frequency import Majority, usual_gap
from ptjax.panel.grid import most_slots
from ptjax.panel.panel import Panel
from ptjax.panel.past import Past, is_reading
from ptjax.panel.ragged import Counts, Ragged, RowMask

CONFIRMING = 3  # times after an implausible jump that make its rows count
PROVISIONAL = 32  # times after a jump, beyond which they are learnt for good

# In mean gaps.
_LEAST = 10  # no shorter gap is ever a jump
_JUMP = 50
_IMPLAUSIBLE = 100, 1_000  # between these, a jump is so if it is longer than the history
# In days.
_SHORT = 1  # is always plausible, as fast series are often off for some hours
_LONG = 300  # is not, as for slow series a wrong year is only a few gaps

JumpMask = Bool[np.ndarray, " jump"]


class Jumps(NamedTuple):
    """The jumps of a panel. Each begins a segment of rows, which runs to the next jump."""

    times: Ragged  # of the panel
    series: Int[np.ndarray, " jump"]
    start: Int[np.ndarray, " jump"]  # the first row of the segment
    stop: Int[np.ndarray, " jump"]
    confirmed: JumpMask  # by enough times in the segment
    provisional: JumpMask
    implausible: JumpMask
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

    def counted(self, refuted: JumpMask | bool = False) -> Counts:
        """Count the rows of each series that are not held back."""
        if not len(self.start):
            return self.times.counts
        doubtful = self.implausible & self.provisional
        # Whatever comes before a segment that stands is in the past, and can shut nothing out.
        stands = self.confirmed & ~(doubtful & self.too_long | refuted)
        latest = np.zeros_like(self.times.counts)
        np.maximum.at(latest, self.series[stands], self.start[stands])
        overtaken = (self.start <= latest[self.series]) & ~self.too_long
        return self.rows_before((doubtful | refuted) & ~overtaken)


def find_jumps(
    panel: Panel, past: Past, step: Step | Majority | None, doubted: RowMask | None = None
) -> Jumps:
    """Return the jumps of series that all have a row.

    Args:
        doubted: Rows that followed a jump before others came. A shorter gap keeps them in doubt.
    """
    times, timeline = panel.times, panel.schema.timeline
    given = timeline.stride(step) if isinstance(step, Step) else 0
    start = _after_long_gaps(times, past, given, timeline)
    if not len(start):
        return Jumps(times, start, start, start, *np.empty((4, 0), bool))
    series = np.searchsorted(times.starts, start, "right") - 1
    first, end = times.starts[series], (times.starts + times.counts)[series]
    left, right = times.flat[start - 1], times.flat[start]
    gap, span = right - left, (left - past.first[series]).astype(float)
    readings = past.readings[series] + _count_between(is_reading(panel), first, start)
    mean = np.maximum(span / np.maximum(readings - 1, 1), given)
    mean[span == 0] = np.nan  # one time alone shows no rate
    limit = _longest_plausible(mean, span, timeline)
    factor = _JUMP if doubted is None else np.where(doubted[start], _LEAST, _JUMP)

    strides = np.maximum(past.stride, given)
    if (unknown := (strides == 0) & (np.bincount(series, minlength=len(strides)) > 0)).any():
        strides[unknown] = usual_gap(times.gaps.select(unknown), timeline)
    too_long = gap // strides[series] >= most_slots(times.counts, past.samples)[series]
    early = ~in_future(left, timeline) & in_future(right, timeline)
    implausible = (gap > limit) & ((span > 0) | early)
    distinct = times.run_starts()
    after = _count_between(distinct, start, end)
    # However many rows a wrong clock has stamped, none is real before its time has come.
    ahead = implausible & early
    # If most rows follow the gap, it is those before it that are out of place.
    few = (after <= PROVISIONAL) & (after < np.maximum(readings, CONFIRMING))

    kept = (gap > np.fmin(factor * mean, limit)) | too_long
    series, start = series[kept], start[kept]
    stop = np.minimum(np.r_[start[1:], len(times.flat)], end[kept])[: len(start)]
    confirmed = _count_between(distinct, start, stop) >= CONFIRMING
    flags = ((few | ahead)[kept], implausible[kept], too_long[kept])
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
    return times > (time.time_ns() + DAY) // timeline.tick


def warn_of_held_back(panel: Panel, counted: Counts, chosen: Bool[np.ndarray, " series"]) -> None:
    """Name the first row that is held back, among those of some series."""
    if (chosen := chosen & (counted < panel.times.counts)).any():
        row = (panel.times.starts + counted)[chosen][0]
        ends = [*map(panel.schema.timeline.show, panel.times.flat[row - 1 : row + 1])]
        rows = int((panel.times.counts - counted)[chosen].sum())
        warn_once(_held_back, series=panel.examples(chosen), rows=rows, ends=ends)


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
