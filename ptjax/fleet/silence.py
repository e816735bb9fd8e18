"""Alarms for series that have stopped sending values, while others of their fleet go on."""

from dataclasses import dataclass
from operator import add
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
from ptjax.panel.schema import Schema

_NEVER = -(2**127)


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


@dataclass(frozen=True)
class Newest:
    """The newest values of some series, those dated in the future apart from the others."""

    series: tuple[int, int] = 0, 0
    times: tuple[int, int] = _NEVER, _NEVER  # in nanoseconds

    @classmethod
    def of(cls, last_value: Ticks, timeline: Timeline) -> "Newest":
        future = in_future(last_value, timeline)
        groups = last_value[~future], last_value[future]
        times: Any = (int(own.max()) * timeline.tick if len(own) else _NEVER for own in groups)
        return cls((len(groups[0]), len(groups[1])), (*times,))

    def __add__(self, other: "Newest") -> "Newest":
        series: Any = map(add, self.series, other.series)
        times: Any = map(max, self.times, other.times)
        return Newest((*series,), (*times,))

    @property
    def time(self) -> int | None:
        """The fleet's time. A few wrong clocks must not make all other series look silent."""
        return self.times[self.series[1] > self.series[0]] if any(self.series) else None


def newest_value(
    fleet: Fleet | None, panel: Panel | None = None, step: Step | None = None
) -> Newest:
    """Return the newest values that a fleet has, or will have after some rows."""
    if fleet is None:
        return Newest()
    idle, newest = np.ones(fleet.size, bool), Newest()
    if panel is not None:
        series = fleet.number(panel.ids)
        idle[series[series < fleet.size]] = False
        before = fleet.group(series, panel.ids).conform(panel.schema)
        with deferred_warnings():  # the update itself gives them
            merged = merge(before, panel, step, resumed=False)
        times = merged.rows.times
        readings = times.filter(is_reading(merged.rows) & times.heads(merged.counted))
        newest = _newest(readings.last_or(merged.past.last_value), merged.past.first, panel.schema)
    last_value, first = (
        fleet.records[name][: fleet.size][idle] for name in ("last_value", "first")
    )
    return newest + _newest(last_value, first, fleet.schema)


def _newest(last_value: Ticks, first: Ticks, schema: Schema) -> Newest:
    """With covariates, a series that has not got past its first row may not have begun."""
    begun = last_value[last_value > first] if schema.covariates else last_value
    return Newest.of(begun, schema.timeline)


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
    fleet = fleet.written(series, group, part.undo)
    return fleet, Silent(series, slots, lag[series] / limit)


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
