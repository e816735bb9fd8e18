"""Learn from new rows, and give the anomaly score of each."""

from collections import deque
from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np
from jaxtyping import Float, Int

from ptjax.engine.detect import WORDS
from ptjax.errors import Examples, warn_once
from ptjax.fleet import cohorts
from ptjax.fleet.cohorts import Scoring
from ptjax.fleet.operation import Outcome, Partition, summarise
from ptjax.fleet.state import Fleet, Group
from ptjax.fleet.update import learn, prepare
from ptjax.models.detector.detector import WARM_UP
from ptjax.panel.grid import slot_times
from ptjax.panel.ragged import Ragged
from ptjax.progress import running_total


def detect(
    sensitivity: float, alarms_only: bool, titled: bool, files: bool, part: Partition
) -> Outcome:
    """The operation behind `Forecaster.detect`.

    Args:
        titled: Report a summary. Like the warning that `files` get, it takes a pass over the fleet.
    """
    fleet, table = _learn_and_score(sensitivity, alarms_only, part)
    if files and fleet.size:
        group = fleet.group()
        warn_once(_warming_up, series=group.held.examples(group.observed <= WARM_UP))
    return Outcome(fleet, table, summarise(fleet) if titled else None)


def _learn_and_score(sensitivity: float, alarms_only: bool, part: Partition) -> tuple[Fleet, Any]:
    fleet, change = prepare(part)
    if change is None:
        nothing = fleet.group(np.arange(0))
        return fleet, _table(nothing, nothing.backlog, np.empty((4, 0), fleet.schema.dtype))
    group, samples, closed = change.group, change.samples, change.closed
    # The backlog came through `update`, so it is learnt as that would have, whatever `sensitivity`.
    undo = [] if part.shared else part.fleet.undo
    caught_up, places = cohorts.learn(fleet.cohorts, group.places, group.backlog, undo)
    group.records["row"] = places.row
    change = change._replace(fleet=replace(fleet, cohorts=caught_up))

    fields = np.empty((4, len(samples.flat)), samples.flat.dtype)
    fields[3] = np.where(np.isinf(samples.flat), np.nan, samples.flat)
    advance = running_total(part.progress, len(samples.flat))
    scoring = Scoring(1 / sensitivity, fields[:3], samples.starts)
    fleet = learn(part, change, closed, np.ones(len(closed.counts), bool), advance, scoring)
    scoring = scoring._replace(starts=samples.starts + closed.counts)
    still_open = samples.between(closed.counts, samples.counts)
    batches = cohorts.advance(
        fleet.cohorts, group.places, still_open, progress=advance, scoring=scoring
    )
    deque(batches, maxlen=0)

    # Only slots that a new row fell in are reported.
    rows = change.positions.counts
    new = change.positions.between(rows - change.added, rows)
    chosen = np.zeros(len(samples.flat), bool)
    chosen[group.clocks.at(change.first_slot).slots(new) + new.spread(samples.starts)] = True
    if alarms_only:
        chosen &= fields[1] > 0
    order = fleet.schema.order(group.held.ids)
    at = Ragged(np.flatnonzero(chosen), samples.count(chosen)).take(order)
    slots = at.like(at.flat + at.spread((change.first_slot - samples.starts)[order]))
    return fleet, _table(group.take(order), slots, fields[:, at.flat])


def _table(group: Group, slots: Ragged, fields: Float[np.ndarray, "4 row"]) -> Any:
    schema, ids, (score, reason, expected, values) = group.held.schema, group.held.ids, fields
    owners: Int[np.ndarray, " row"] = slots.owners()
    times = slot_times(
        schema, ids[owners], group.clocks.select(owners), slots.flat.astype(np.int64)[:, None]
    )
    words = nw.new_series("", WORDS, nw.String, backend=schema.id.implementation)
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
