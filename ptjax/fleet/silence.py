"""Alarms for a series that has stopped sending values, and for a whole fleet that has."""

import time
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np

from ptjax.engine.detect import WORDS
from ptjax.errors import Examples, InputError, warn_once
from ptjax.fleet.alarms import Found
from ptjax.fleet.merge import NEW, merge
from ptjax.fleet.operation import Partition, Settings
from ptjax.fleet.state import Fleet, Group, clocks_of
from ptjax.panel.calendar import Scale, Step, Ticks, Timeline, parse_step
from ptjax.panel.ids import Ids
from ptjax.panel.jumps import count_rows, in_future
from ptjax.panel.panel import Panel
from ptjax.panel.ragged import Ragged
from ptjax.panel.schema import Schema

SILENT = "silent"
_NEVER = -(2**127), ""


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
    # In nanoseconds, each with the id of a series that has it if the fleet may have stopped.
    times: tuple[tuple[int, str], ...] = _NEVER, _NEVER
    news: bool = False  # whether any value has just come

    @classmethod
    def of(cls, last_value: Ticks, schema: Schema, ids: Ids | None) -> "Newest":
        def newest(chosen: np.ndarray) -> tuple[int, str]:
            if not chosen.any():
                return _NEVER
            tick = last_value[chosen].max()
            name = "" if ids is None else max(map(str, ids[last_value == tick]))
            return int(tick) * schema.timeline.tick, name

        future = in_future(last_value, schema)
        return cls((int((~future).sum()), int(future.sum())), (newest(~future), newest(future)))

    def __add__(self, other: "Newest") -> "Newest":
        series: Any = map(add, self.series, other.series)
        return Newest((*series,), (*map(max, self.times, other.times),), self.news or other.news)

    @property
    def time(self) -> int | None:
        """The fleet's time. A few wrong clocks must not make all other series look silent."""
        return self.times[self.series[1] > self.series[0]][0] if any(self.series) else None

    @property
    def last_heard(self) -> str | None:
        """The series that sent the newest value, if the fleet has stopped."""
        return None if self.news else self.times[self.series[1] > self.series[0]][1] or None


def newest_value(settings: Settings, fleet: Fleet | None, panel: Panel | None = None) -> Newest:
    """Return the newest values that a fleet has, or will have after some rows."""
    if fleet is None:
        return Newest()
    named = _stopped_for(settings) >= 1
    if panel is not None and panel.schema.timeline != fleet.schema.timeline:
        fleet = fleet.conform(panel.schema)
    records, ids, news = fleet.records[: fleet.size], fleet.ids[: fleet.size], False
    last_value, begun = records["last_value"], records["begun"] > 0
    gap, stride = records["gap"], records["stride"]
    if panel is not None:
        series = fleet.number(panel.ids)
        idle = np.ones(fleet.size, bool)
        idle[series[series < fleet.size]] = False
        old = fleet.group(series, panel.ids)
        late = panel.times.first < old.past["open_from"]
        old = fleet.group(series, panel.ids, late) if (late & old.from_head).any() else old
        is_open = panel.times.flat >= panel.times.spread(old.past["open_from"])
        sent = panel.filter(is_open | panel.times.spread(old.past["slots"] == 0))
        sent = sent if settings.aggregate == "sum" else sent.without_copies()
        merged = merge(old, sent, settings.keep_marks)
        group = Group(*merged, old.records, old.from_head)
        rows, past = group.cleaned(settings.keep_marks), group.past
        valued = np.isfinite(rows.values)
        news = bool((valued & (group.flags & NEW > 0)).any())
        counted = count_rows(rows, past, settings.step, old.records["stride"]).rows
        values = rows.times.filter(valued & rows.times.heads(counted))
        before = np.where(past["rows"] > 0, past["last_value"], rows.times.first)
        last_value = np.r_[last_value[idle], values.last_or(before)]
        begun = np.r_[begun[idle], values.counts + past["readings"] > 0]
        ids = np.r_[ids[idle], panel.ids]
        gap = np.r_[gap[idle], values.gaps.last_or(old.records["gap"])]
        stride = np.r_[stride[idle], old.records["stride"]]
    if settings.silence:  # a lone value after a gap may be wrongly dated, and silence all others
        last_value = last_value - gap * ((gap > 2 * stride) & (stride > 0))
    # With covariates, a series without any value may lie wholly in the future.
    begun |= not fleet.schema.covariates
    newest = Newest.of(last_value[begun], fleet.schema, ids[begun] if named else None)
    return newest + Newest(news=news)


def find_silent(part: Partition, fleet: Fleet) -> tuple[Fleet, Found]:
    """Return the series that have newly fallen silent, and a fleet that remembers them."""
    none = np.arange(0)
    if part.settings.silence is None or part.newest is None:
        return fleet, Found(none, Ragged(none, none), np.empty((4, 0)))
    timeline, records = fleet.schema.timeline, fleet.records[: fleet.size]
    limit = _in_ticks(parse_step(part.settings.silence), timeline)
    lag = part.newest // timeline.tick - records["last_sent"]
    # A slow series is not silent before its next sample is due.
    silent, score = lag >= np.maximum(limit, records["stride"]), lag / limit
    if part.last_heard is not None:
        due = time.time_ns() // timeline.tick - records["last_value"] >= records["stride"]
        for one in np.flatnonzero((lag <= 0) & due & (records["silent"] == 0)):
            if str(fleet.ids[one]) == part.last_heard:
                silent[one], score[one] = True, _stopped_for(part.settings)
                warn_once(
                    _fleet_silent, part.settings.silence, series=Examples.of(fleet.ids[[one]])
                )
    series = np.flatnonzero(silent & (records["silent"] == 0))
    records = fleet.records_of(series)
    clocks, ones = clocks_of(records, timeline), np.ones_like(series)
    reached = Ragged(records["last_sent"] + np.maximum(limit, records["stride"]), ones)
    times = clocks.times(clocks.slots(clocks.positions(reached))[:, None])
    fields = np.full((4, len(series)), np.nan)
    fields[0], fields[1], records["silent"] = score[series], len(WORDS), 1
    fleet = fleet.with_records(series, records, fleet.ids[series], part.undo)
    return fleet, Found(series, reached.like(times.ravel()), fields)


def _stopped_for(settings: Settings) -> float:
    """Return the time since the fleet's last new value by this machine's clock, over the limit."""
    if settings.silence is None or settings.heard is None:
        return 0
    return (time.time_ns() - settings.heard) / parse_step(settings.silence).size


def _fleet_silent(limit: str, series: Examples) -> str:
    return (
        f"No series has sent a new value for {limit}. The one alarm for this names {series}, which "
        "has the newest. Check whatever delivers the rows."
    )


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
