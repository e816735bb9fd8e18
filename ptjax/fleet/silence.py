"""Alarms for series that have stopped sending values, while others of their fleet go on."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ptjax.errors import InputError, deferred_warnings
from ptjax.fleet.merge import merge
from ptjax.fleet.operation import Partition
from ptjax.fleet.state import Fleet
from ptjax.panel.calendar import Scale, Step, Ticks, Timeline, parse_step
from ptjax.panel.ids import Series
from ptjax.panel.jumps import in_future
from ptjax.panel.panel import Panel
from ptjax.panel.past import is_reading
from ptjax.panel.ragged import Ragged


class Silent(NamedTuple):
    series: Series
    slot: Int[np.ndarray, " silent"]  # in which the limit was reached
    score: Float[np.ndarray, " silent"]  # how far behind it is, over the limit


def parse_silence(silence: Any) -> str | None:
    """Return a user's limit as a checkpoint spells it, or None if it turns the alarms off."""
    if silence is False or (isinstance(silence, str) and silence == "off"):
        return None
    try:
        return str(parse_step(silence))
    except InputError:
        raise InputError(
            f"is {silence!r}. Pass a length of time such as '15min', '3h' or '2d', a whole number "
            "if the times are whole numbers, or 'off'.",
            argument="silence",
        ) from None


def newest_value(fleet: Fleet, panel: Panel | None, step: Step | None) -> list[int]:
    """Return times in nanoseconds, the latest of which is that of a fleet's newest value."""
    idle, newest = np.ones(fleet.size, bool), []
    if panel is not None:
        series = fleet.number(panel.ids)
        idle[series[series < fleet.size]] = False
        with deferred_warnings():  # the update itself gives them
            merged = merge(fleet.group(series, panel.ids).conform(panel.schema), panel, step)
        times = merged.rows.times
        readings = times.filter(is_reading(merged.rows) & times.heads(merged.counted))
        open_from = times.flat[times.starts + merged.open_from]
        newest += _newest(readings.last_or(merged.past.first), open_from, panel.schema.timeline)
    records = fleet.records[: fleet.size]
    return newest + _newest(
        records["last_value"][idle], records["open_from"][idle], fleet.schema.timeline
    )


def find_silent(part: Partition, fleet: Fleet) -> tuple[Fleet, Silent]:
    """Return the series that have newly fallen silent, and a fleet that remembers them."""
    none = Silent(np.arange(0), np.arange(0), np.empty(0))
    if part.settings.silence is None or part.newest is None:
        return fleet, none
    timeline, records = fleet.schema.timeline, fleet.records[: fleet.size]
    limit = _in_ticks(parse_step(part.settings.silence), timeline)
    lag = part.newest // timeline.tick - records["last_value"]
    # A slow series is not silent before its next sample is due.
    series = np.flatnonzero(
        (lag >= np.maximum(limit, records["stride"])) & (records["silent"] == 0)
    )
    if not len(series):
        return fleet, none
    fleet = fleet.copy() if part.shared else fleet
    group = fleet.group(series)
    due = group.records["last_value"] + np.maximum(limit, group.records["stride"])
    slots = group.clocks.slots(group.clocks.positions(Ragged(due, np.ones_like(due))))
    group.records["silent"] = 1
    fleet = fleet.written(series, group, [] if part.shared else part.fleet.undo)
    return fleet, Silent(series, slots, lag[series] / limit)


def _newest(last_value: Ticks, open_from: Ticks, timeline: Timeline) -> list[int]:
    """One clock that has jumped into the future must not make all other series look silent."""
    times = np.where(in_future(last_value, timeline), np.minimum(last_value, open_from), last_value)
    return [int(times.max()) * timeline.tick] if len(times) else []


def _in_ticks(limit: Step, timeline: Timeline) -> int:
    if (limit.scale == Scale.INDEX) != (timeline.unit is None):
        times, remedy = (
            ("dates", f"Add a unit: '{limit}h'.")
            if timeline.unit
            else ("whole numbers", "Pass a whole number.")
        )
        raise InputError(f"is {limit}, but the times are {times}. {remedy}", argument="silence")
    if limit.scale in (Scale.BUSINESS, Scale.MONTH):
        raise InputError(f"is {limit}, which has no fixed length. Pass days.", argument="silence")
    return -(-limit.size // timeline.tick)
