"""Add new rows to a fleet, as if all rows had come at once. Only their own series are touched."""

from collections import deque
from dataclasses import replace

import numpy as np

from ptjax.fleet import cohorts
from ptjax.fleet.alarms import Found, judge, queued
from ptjax.fleet.change import EMPTY_ROWS, OPEN, SETTLED_AT_ONCE, Change, prepare, untouched_rows
from ptjax.fleet.cohorts import Scoring
from ptjax.fleet.late import with_digests
from ptjax.fleet.merge import ASKED, KEPT, NEW, UNJUDGED
from ptjax.fleet.operation import Outcome, Partition, Tally
from ptjax.fleet.state import HEAD, SETTLED, Flags, Fleet, has_head, places_of
from ptjax.panel.ragged import Counts, run_rows
from ptjax.progress import running_total

# Moving a state through the engine costs as much as learning 40 samples, so a head lags by up to so
# many and then learns them together.
BACKLOG = 16


def update(part: Partition) -> Outcome:
    """The operation behind `Forecaster.fit` and `update`."""
    fleet, change = prepare(part, judging=False, idle=np.arange(0))
    if change is None:
        return Outcome(fleet)
    return Outcome(learn(part, fleet, change)[0], tally=count_news(change))


def catch_up(part: Partition) -> Outcome:
    """Make the heads that a checkpoint leaves out."""
    records = part.fleet.records[: part.fleet.size]
    cold = np.flatnonzero(~has_head(records) & (records["young"] == 0))
    fleet, change = prepare(part, judging=False, idle=cold)
    return Outcome(learn(part, fleet, change)[0] if change else fleet)


def count_news(change: Change) -> Tally:
    new = change.group.flags & NEW > 0
    values = np.count_nonzero(new & np.isfinite(change.group.rows.values))
    return Tally(rows=int(np.count_nonzero(new)), values=int(values))


def learn(
    part: Partition, fleet: Fleet, change: Change, judging: bool = False
) -> tuple[Fleet, Found | None]:
    """Settle what is due, and move the heads on. With `judging`, return what `detect` shows."""
    (series, group, placed), threshold, undo = change, part.settings.threshold, part.undo
    stretch, records, times = placed.stretch, group.records, group.rows.times
    flags, zero = _flagged(part, change, judging), np.zeros_like(stretch.counts)
    settled = _to_settle(change)
    head = _to_learn(change, settled)

    # What is about to be settled is judged now, even if nobody has asked yet.
    unjudged = flags & UNJUDGED > 0
    judged = stretch.counts if judging else settled * (times.count(unjudged) > 0)
    fields = np.empty((3, len(stretch.samples.flat) * judged.any()), stretch.samples.flat.dtype)
    progress = running_total(part.progress, len(stretch.samples.flat))

    def scoring(start: Counts, wanted: bool | np.bool_) -> Scoring | None:
        if wanted:
            return Scoring(threshold, fields, stretch.samples.starts + start)
        return Scoring(threshold) if threshold != 1 else None

    places, changed, start = group.places, fleet.cohorts, zero
    for which, stop in ((SETTLED, settled), (HEAD, head)):
        if (moves := stop > start).any():
            options = {"progress": progress, "scoring": scoring(start, (judged > start).any())}
            piece, into = stretch.between(start, stop), places_of(records, which)
            changed, into = cohorts.learn(changed, places, piece, undo, into, **options)
            records["past"]["row"][:, which], places = into.row, into.where(moves, places)
        start = stop
    fleet, found = replace(fleet, cohorts=changed), None
    if judging:
        rest, last = stretch.between(start, stretch.counts), scoring(start, True)
        deque(cohorts.advance(changed, places, rest, progress=progress, scoring=last), maxlen=0)
    elif progress:
        progress(int((stretch.counts - start).sum()))
    if judged.any():
        flags, found = judge(series, placed, times.like(flags), fields, judged, threshold)
        fleet = fleet if judging else queued(fleet, found, records, undo)
    records["unjudged"] = (times.count(unjudged) > 0) | (records["unjudged"] > 0)
    records["unjudged"] *= not judging
    return _written(part, fleet, change, flags, settled, head), found


def _flagged(part: Partition, change: Change, judging: bool) -> Flags:
    """Mark the new rows for the detector. The complete slots of a first fit are only history."""
    flags, placed, times = change.group.flags, change.placed, change.group.rows.times
    if not part.settings.detector:
        return flags
    new = flags & NEW > 0
    if not (judging or part.models):
        complete = placed.positions.counts
        if placed.filling.any():
            complete = placed.rows_before(placed.stretch.counts - placed.filling)
        new &= ~times.heads(complete)
    return flags | new * np.uint8(UNJUDGED | ASKED * judging)


def _to_settle(change: Change) -> Counts:
    """Count the slots that are to be settled."""
    placed, whole = change.placed, ~change.group.from_head
    samples, times = placed.grid.samples, placed.panel.times
    slots = np.zeros_like(samples.counts)
    if (whole & (samples.counts > OPEN)).any():
        filled = samples.count(placed.filled)
        due = whole & (filled > OPEN + SETTLED_AT_ONCE)
        last = np.flatnonzero(placed.filled)[(np.cumsum(filled) - OPEN - 1)[due]]
        slots[due] = last - samples.starts[due]
    empty = ~np.isfinite(placed.panel.values)
    count = times.count(empty)
    if (excess := np.maximum(count - EMPTY_ROWS, 0) * whole).any():
        last = np.flatnonzero(empty).take(np.cumsum(count) - count + excess, mode="clip")
        untouched = np.minimum(untouched_rows(change.group), times.counts - 1)
        rows = np.minimum(last, times.starts + untouched)
        slots = np.maximum(slots, (placed.row_slots[rows] - samples.starts) * (excess > 0))
    return slots


def _to_learn(change: Change, settled: Counts) -> Counts:
    """Count the slots before the new head. It stops short of the last, which rows may join."""
    (series, group, placed), samples = change, change.placed.grid.samples
    last, before = samples.counts - 1, placed.past["slots"] + series
    # Series take turns, so that each update of a whole fleet does an equal share of the learning.
    turn = ~group.from_head | ((before + last) // BACKLOG > before // BACKLOG)
    # The first sum is judged by the second.
    begun = placed.past["filled"] + samples.count_head(placed.filled, last) >= 2
    return np.where(turn & begun & (group.records["young"] == 0), last, settled)


def _written(
    part: Partition, fleet: Fleet, change: Change, flags: Flags, settled: Counts, head: Counts
) -> Fleet:
    (series, group, placed), undo = change, part.undo
    records, times, past = group.records, group.rows.times, group.records["past"]
    skip, closed = np.diff(past["rows"])[:, 0] * group.from_head, np.zeros_like(settled)
    past["slots"][~group.from_head, HEAD] = 0
    for which, slots, start in ((SETTLED, settled, 0), (HEAD, head, settled)):
        if not len(moved := np.flatnonzero(slots > start)):
            continue
        own = placed.take(moved)
        new = own.past_at(cut := own.cut(slots[moved]))
        new["open_from"], new["threshold"] = cut.time, part.settings.threshold
        new["row"] = past["row"][moved, which]
        if which == HEAD:
            unjudged = times.like(flags & UNJUDGED > 0).take(moved)
            new["unjudged"] |= unjudged.count_head(unjudged.flat, own.rows_before(cut.slots)) > 0
        else:
            closed[moved] = cut.rows
        past[moved, which] = new
    if settled.any():
        fleet = with_digests(fleet, series, records, placed.grid.samples, settled, undo)

    same = times.leading(flags & KEPT == group.flags) * (closed == 0)
    rows = run_rows(times.starts + closed + same, counts := times.counts - closed - same)
    columns = [column[rows] for column in (times.flat, flags & KEPT, *group.rows.columns)]
    fleet = replace(fleet, rows=fleet.rows.written(series, counts, columns, undo, skip + same))
    return fleet.with_records(series, records, group.rows.ids, undo)
