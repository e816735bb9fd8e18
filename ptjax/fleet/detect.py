"""Learn from new rows, and give their anomaly scores with every alarm that has been waiting."""

from typing import Any

import narwhals as nw
import numpy as np

from ptjax.engine.detect import WORDS
from ptjax.errors import Examples, warn_once
from ptjax.fleet.alarms import Found, delivered, waiting
from ptjax.fleet.change import prepare
from ptjax.fleet.operation import Outcome, Partition, Tally, summarise
from ptjax.fleet.silence import SILENT, find_silent
from ptjax.fleet.state import Fleet
from ptjax.fleet.update import count_news, learn
from ptjax.models.detector.detector import WARM_UP
from ptjax.panel.frames import latest_time, write_times


def detect(alarms_only: bool, titled: bool, files: bool, part: Partition) -> Outcome:
    """The operation behind `Forecaster.detect`.

    Args:
        titled: Report a summary, which takes a pass over the fleet.
        files: Warn of new series that are too short for an alarm.
    """
    size, found, tally = part.fleet.size, list[Found](), Tally()
    part = part._replace(fleet=part.fleet.copy(), shared=False) if part.shared else part
    fleet, change = prepare(part, True, np.flatnonzero(part.fleet.records["unjudged"][:size]))
    if change:
        fleet, new = learn(part, fleet, change, judging=True)
        assert new is not None
        found.append(new.only(new.fields[1] > 0) if alarms_only else new)
        tally = count_news(change)._replace(judged=new.judged)
        if files:
            short = (change.series >= size) & (change.placed.observed <= WARM_UP)
            warn_once(_warming_up, series=change.group.rows.examples(short))
    if len(series := waiting(fleet)):
        fleet, queued = delivered(fleet, series, part.undo)
        found.append(queued)
    fleet, silent = find_silent(part, fleet)
    table = _table(fleet, found := [silent, *found])
    tally = tally._replace(judged=tally.judged + sum(len(own.times.flat) for own in found))
    return Outcome(fleet, table, summarise(fleet) if titled else None, tally)


def _table(fleet: Fleet, found: list[Found]) -> Any:
    series = np.concatenate([own.times.spread(own.series) for own in found])
    times = np.concatenate([own.times.flat for own in found])
    fields = np.hstack([own.fields for own in found]).astype(fleet.schema.dtype)
    schema, shown = fleet.schema, np.flatnonzero(np.bincount(series))
    shown = shown[schema.order(fleet.ids[shown])]
    ranks = np.empty(fleet.size, np.int64)
    ranks[shown] = np.arange(len(shown))
    if sum(len(own.times.flat) > 0 for own in found) > 1:
        rows = np.lexsort((times, ranks[series]))
        # An alarm for silence takes the place of an empty row in its slot.
        same = (np.diff(series[rows]) == 0) & (np.diff(times[rows]) == 0)
        rows = rows[~np.r_[False, same & (fields[1, rows[1:]] == 0)]]
    else:
        rows = np.argsort(ranks[series], kind="stable")
    score, reason, expected, values = fields[:, rows]
    ticks = np.minimum(times[rows], latest_time(schema.timeline, schema.time))
    words = nw.new_series("", (*WORDS, SILENT), nw.String, backend=schema.id.implementation)
    return schema.table(
        fleet.ids[shown],
        np.bincount(ranks[series[rows]], minlength=len(shown)),
        (schema.time.name, write_times(ticks, schema.timeline, schema.time)),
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
