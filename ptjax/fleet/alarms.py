"""Judge each sample once, however often it is replayed, and keep its alarm until it is delivered.

The flags of the open rows say which slots are still to be judged, so that can wait for `detect`
and its sensitivity. Only a slot that is settled before then has its alarm put in a queue.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ptjax.errors import Examples, warn_once
from ptjax.fleet.lists import Lists
from ptjax.fleet.merge import ALARMED, ASKED, JUDGED, NEW, UNJUDGED
from ptjax.fleet.operation import Outcome, Partition
from ptjax.fleet.state import Flags, Fleet, Records
from ptjax.fleet.undo import UndoLog
from ptjax.models.detector.alarms import QUIET, WORSE
from ptjax.panel.ids import Series
from ptjax.panel.marks import could_be_mark
from ptjax.panel.placement import Placement, SlotMask
from ptjax.panel.ragged import Counts, Ragged

QUEUE = 256  # alarms of one series, of which the newest are kept


class Found(NamedTuple):
    """Rows for the table of `detect`."""

    series: Series
    times: Ragged
    fields: Float[np.ndarray, "4 row"]  # the score, the reason, the expected value and the sample
    judged: int = 0  # slots, with or without a row here

    def only(self, kept: np.ndarray) -> "Found":
        return self._replace(times=self.times.filter(kept), fields=self.fields[:, kept])


def judge(
    series: Series,
    placed: Placement,
    flags: Ragged,
    fields: Float[np.ndarray, "3 slot"],
    counts: Counts,
    threshold: float,
) -> tuple[Flags, Found]:
    """Return the rows' new flags, and what is to be shown of so many first slots of each series.

    Args:
        fields: The detector's score, reason and expected value for those slots.
    """
    samples, positions = placed.grid.samples, placed.positions
    own = flags.heads(positions.counts) & ~flags.heads(placed.carried)
    slots, rows = positions.like(placed.row_slots).filter(~positions.heads(placed.carried)).runs()
    # Under "hold", a slot without rows goes with the row whose value it has.
    owner = np.full(len(samples.flat), -1)
    owner[slots.flat] = np.arange(len(slots.flat))
    owner = np.maximum.accumulate(owner) if placed.aggregate == "hold" else owner
    of_rows = rows.reduce(np.bitwise_or, flags.flat[own])
    status = np.append(of_rows, np.uint8(0))[owner] * samples.heads(counts)

    filling = np.zeros(len(status), bool)
    filling[(samples.starts + samples.counts - 1)[placed.filling]] = True
    fresh, alarm = status & UNJUDGED > 0, (fields[1] > 0) & (status & ALARMED == 0)
    raised = alarm & fresh
    if (raised & filling).any():
        raised &= ~filling | placed.wild
    if (again := alarm & ~fresh & (status & JUDGED > 0)).any():
        striking = fields[0] > WORSE * threshold
        raised |= _revealed(samples, again, fresh, striking, raised | (status & ALARMED > 0))

    done, alarmed = (fresh & ~filling)[slots.flat], np.zeros(len(of_rows), np.uint8)
    alarmed[owner[raised]] = ALARMED
    changed, kept = flags.flat.copy(), flags.flat[own]
    kept = np.where(rows.spread(done), kept & ~np.uint8(UNJUDGED | ASKED) | JUDGED, kept)
    changed[own] = kept | rows.spread(alarmed)

    shown = raised | (fresh & (status & ASKED > 0) & (~filling | (status & NEW > 0)))
    if placed.panel.covariates:  # a series without any value has not begun
        shown &= samples.spread(placed.observed > 0)
    at = Ragged(np.flatnonzero(shown), samples.count(shown))
    score, reason, expected = fields[:, at.flat]
    score = np.where(filling[at.flat], np.nan, np.minimum(score, threshold))
    score, values = np.where(raised[at.flat], fields[0, at.flat], score), samples.flat[at.flat]
    found = [score, reason * raised[at.flat], expected, np.where(np.isinf(values), np.nan, values)]
    times = placed.clocks.select(at.owners()).times((at.flat - at.spread(samples.starts))[:, None])
    judged = int(np.count_nonzero(fresh & ~filling))
    return changed, Found(series, at.like(times.ravel()), np.stack(found), judged)


def judge_marks_again(part: Partition) -> Outcome:
    """The operation for a fleet whose marks have turned out to be real values."""
    if not (fleet := part.fleet).size:
        return Outcome()
    counts, (times, flags, values, *covariates) = fleet.rows.read(fleet.every)
    again = Ragged(could_be_mark(values) & (flags & JUDGED > 0), counts)
    records = fleet.records_of(fleet.every)
    records["unjudged"] |= again.count(again.flat) > 0
    rows = Lists.of(counts, [times, flags | again.flat * np.uint8(UNJUDGED), values, *covariates])
    return Outcome(replace(fleet, records=records, rows=rows))


def queued(fleet: Fleet, found: Found, records: Records, undo: UndoLog) -> Fleet:
    """Put the alarms among some rows in the queues of their series."""
    series, times, fields, _ = found.only(found.fields[1] > 0)
    if not (some := times.counts > 0).any():
        return fleet
    added = [Ragged(column, times.counts[some]) for column in (times.flat, *fields.astype(float))]
    alarms, dropped = fleet.alarms.extended(series[some], added, QUEUE, undo)
    records["dropped"][some] += dropped
    return replace(fleet, alarms=alarms)


def waiting(fleet: Fleet) -> Series:
    """Return the series that have alarms in their queues."""
    return np.flatnonzero(fleet.alarms.counts(np.arange(fleet.alarms.size)))


def delivered(fleet: Fleet, series: Series, undo: UndoLog) -> tuple[Fleet, Found]:
    """Empty the queues of some series, and return what they held."""
    (counts, (times, *fields)), records = fleet.alarms.read(series), fleet.records_of(series)
    ids, lost = fleet.ids[series], records["dropped"].copy()
    warn_once(_dropped_alarms, series=Examples.of(ids[lost > 0]), alarms=int(lost.sum()))
    records["dropped"] = 0
    alarms = fleet.alarms.written(series, 0 * counts, [own[:0] for own in (times, *fields)], undo)
    found = Found(series, Ragged(times, counts), np.stack(fields).astype(fleet.schema.dtype))
    return replace(fleet, alarms=alarms).with_records(series, records, ids, undo), found


def _revealed(
    samples: Ragged, again: SlotMask, fresh: SlotMask, striking: SlotMask, alarmed: SlotMask
) -> SlotMask:
    """Keep the alarms that a late row brings out in later slots that had none.

    The replay holds down the scores that follow them, so otherwise their event would raise none.
    A faint one near an earlier alarm is that alarm, moved by a few slots.
    """
    slots = np.flatnonzero(again)
    series = np.searchsorted(samples.starts, slots, "right") - 1
    first, stop = samples.starts[series], (samples.starts + samples.counts)[series]

    def any_of(marked: SlotMask, start: Int[np.ndarray, " n"], end: np.ndarray) -> np.ndarray:
        return np.diff(np.searchsorted(np.flatnonzero(marked), [start, end]), axis=0)[0] > 0

    near = np.maximum(slots - QUIET, first), np.minimum(slots + QUIET, stop)
    again[slots] = any_of(fresh, first, slots) & (striking[slots] | ~any_of(alarmed, *near))
    return again


def _dropped_alarms(series: Examples, alarms: int) -> str:
    if not alarms:
        return ""
    return (
        f"The oldest {alarms:,} of the alarms of series {series} were dropped, since only {QUEUE} "
        "of a series can wait. Run detect more often."
    )
