"""Learn from new rows, and give the anomaly score of each."""

from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
from jaxtyping import Bool, Float

from ptjax.engine.detect import WORDS
from ptjax.errors import Examples, warn_once
from ptjax.fleet import cohorts
from ptjax.fleet.cohorts import Scoring
from ptjax.fleet.operation import Outcome, Partition, summarise
from ptjax.fleet.silence import Silent, find_silent
from ptjax.fleet.state import Fleet
from ptjax.fleet.update import Change, learn, prepare
from ptjax.models.detector.detector import WARM_UP
from ptjax.panel.grid import slot_times
from ptjax.panel.ids import Series
from ptjax.panel.ragged import Ragged, run_rows
from ptjax.progress import running_total

_WORDS = (*WORDS, "silent")


class _Found(NamedTuple):
    """The rows of the result."""

    series: Series
    slots: Ragged
    fields: Float[np.ndarray, "4 row"]  # the score, the reason, the expected value and the sample


def detect(
    sensitivity: float, alarms_only: bool, titled: bool, files: bool, part: Partition
) -> Outcome:
    """The operation behind `Forecaster.detect`.

    Args:
        titled: Report a summary. Like the warning that `files` get, it takes a pass over the fleet.
    """
    fleet, found = _learn_and_score(sensitivity, alarms_only, part)
    fleet, silent = find_silent(part, fleet)
    table = _table(fleet, _with_silent(found, silent))
    if files and fleet.size:
        group = fleet.group()
        warn_once(_warming_up, series=group.held.examples(group.observed <= WARM_UP))
    return Outcome(fleet, table, summarise(fleet) if titled else None)


def _learn_and_score(
    sensitivity: float, alarms_only: bool, part: Partition
) -> tuple[Fleet, _Found]:
    fleet, change = prepare(part)
    if change is None:
        none = np.arange(0)
        return fleet, _Found(none, Ragged(none, none), np.empty((4, 0), fleet.schema.dtype))
    group, samples, closed = change.group, change.stretch.samples, change.closed
    # The backlog came through `update`, so it is learnt as that would have, whatever `sensitivity`.
    caught_up, places = cohorts.learn(fleet.cohorts, group.places, change.backlog, part.undo)
    group.records["row"] = places.row
    change = change._replace(fleet=replace(fleet, cohorts=caught_up))

    fields = np.empty((4, len(samples.flat)), samples.flat.dtype)
    fields[3] = np.where(np.isinf(samples.flat), np.nan, samples.flat)
    advance = running_total(part.progress, len(samples.flat))
    scoring = Scoring(1 / sensitivity, fields[:3], samples.starts)
    fleet = learn(part, change, closed, np.ones(len(closed.counts), bool), advance, scoring)
    scoring = scoring._replace(starts=samples.starts + closed.counts)
    still_open = change.stretch.between(closed.counts, samples.counts)
    batches = cohorts.advance(
        fleet.cohorts, group.places, still_open, progress=advance, scoring=scoring
    )
    deque(batches, maxlen=0)

    # A sum that still lacks rows is low by nature. It is judged when they come.
    fields[:2, (samples.starts + samples.counts - 1)[change.placed.partial]] = [[np.nan], [0]]

    # Only slots that a new row fell in are reported.
    new = change.placed.positions.filter(change.new)
    chosen = np.zeros(len(samples.flat), bool)
    chosen[change.placed.clocks.slots(new) + new.spread(samples.starts)] = True
    if fleet.aggregate == "hold":  # and those that it filled in
        chosen |= _filled_in(change)
    if change.stretch.covariates:  # slots after the last value have not happened
        chosen &= samples.heads(samples.counts - samples.trailing(~np.isfinite(samples.flat)))
    if alarms_only:
        chosen &= fields[1] > 0
    at = Ragged(np.flatnonzero(chosen), samples.count(chosen))
    slots = at.like(at.flat + at.spread(change.first_slot - samples.starts))
    return fleet, _Found(change.series, slots, fields[:, at.flat])


def _filled_in(change: Change) -> Bool[np.ndarray, " slot"]:
    """Mark the slots between each new row and the row before it."""
    rows, samples = change.placed.positions, change.stretch.samples
    slots = change.placed.clocks.slots(rows) + rows.spread(samples.starts)
    following = np.searchsorted(np.maximum.accumulate(slots), np.arange(len(samples.flat)))
    return change.new[following]


def _with_silent(found: _Found, silent: Silent) -> _Found:
    """Add an alarm for each silent series, in place of any empty row that has the same slot."""
    if not len(silent.series):
        return found
    alarms = np.full((4, len(silent.series)), np.nan, found.fields.dtype)
    alarms[0], alarms[1] = silent.score, _WORDS.index("silent")
    series = np.r_[silent.series, found.slots.spread(found.series)]
    slots, fields = np.r_[silent.slot, found.slots.flat], np.hstack([alarms, found.fields])
    order = np.lexsort((slots, series))
    series, counts = np.unique(series, return_counts=True)
    kept = (rows := Ragged(slots[order], counts)).run_starts()
    return _Found(series, rows.filter(kept), fields[:, order[kept]])


def _table(fleet: Fleet, found: _Found) -> Any:
    order = fleet.schema.order(fleet.ids[found.series])
    group, slots = fleet.group(found.series[order]), found.slots.take(order)
    rows = run_rows(found.slots.starts[order], slots.counts)
    schema, ids, owners = fleet.schema, group.held.ids, slots.owners()
    score, reason, expected, values = found.fields[:, rows]
    times = slot_times(schema, ids[owners], group.clocks.select(owners), slots.flat[:, None])
    words = nw.new_series("", _WORDS, nw.String, backend=schema.id.implementation)
    return schema.table(
        ids,
        slots.counts,
        (schema.time.name, times),
        (schema.target, values),
        ("expected", expected),
        ("score", score),
        ("alarm", reason > 0),
        ("reason", nw.maybe_reset_index(words[reason.astype(np.int64)])),
    )


def _warming_up(series: Examples) -> str:
    if not series.count:
        return ""
    return (
        f"Series {series}: no alarm is possible yet, since the first {WARM_UP} samples are only "
        "learnt from. Pass a longer history, or carry it over with --state."
    )
