"""Rows in their slots, and all that follows from them and from their past."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ptjax.panel.clocks import Clocks
from ptjax.panel.grid import Grid, place
from ptjax.panel.ids import Series
from ptjax.panel.jumps import is_reading
from ptjax.panel.marks import ordinary
from ptjax.panel.panel import Panel
from ptjax.panel.past import Past
from ptjax.panel.ragged import Counts, Ragged, RowMask
from ptjax.panel.stretch import Stretch
from ptjax.panel.sums import ENOUGH, Sums, weigh_sums

SeriesMask = Bool[np.ndarray, " series"]
SlotMask = Bool[np.ndarray, " slot"]


class Cut(NamedTuple):
    """A slot of each series that has a row, at which its past is to end."""

    slots: Counts  # before it
    rows: Counts  # that belong to the past. Under "hold", the value that lasts into the slot stays.
    time: Int[np.ndarray, " series"]  # from which new rows leave that past as it is


@dataclass(frozen=True)
class Placement:
    """The rows that count, with NaN for marks. Every series has one."""

    panel: Panel
    past: Past
    clocks: Clocks  # whose slot 0 is the first after the past
    aggregate: str

    @cached_property
    def positions(self) -> Ragged:
        return self.clocks.positions(self.panel.times)

    @cached_property
    def grid(self) -> Grid:
        return place(self.panel, self.positions, self.clocks, self.aggregate, self.past["samples"])

    @cached_property
    def stretch(self) -> Stretch:
        """What a model learns. A sum that lacks rows is scaled up, or missing if it lacks many."""
        samples = self.grid.samples
        if self.sums and (self.sums.share < 1).any():
            share, flat = self.sums.share, samples.flat.copy()
            if (short := share < ENOUGH).any():
                share = np.where(short & ~self.wild[self.filled], np.nan, share)
            with np.errstate(over="ignore"):
                flat[self.filled] /= share
            samples = samples.like(flat)
        return Stretch(samples, self.clocks, self.grid.covariates)

    @cached_property
    def row_slots(self) -> Int[np.ndarray, " row"]:
        """The slot of each row, among those of all series."""
        return self.clocks.slots(self.positions) + self.positions.spread(self.grid.samples.starts)

    @cached_property
    def carried(self) -> Counts:
        """The first rows that are of the past, and give only the value that slot 0 begins with."""
        if self.aggregate != "hold":
            return np.zeros(len(self.past), np.int64)
        begin = self.clocks.edges(np.zeros(len(self.past), np.int64))[:, 0]
        return self.panel.times.below(begin) * (self.past["slots"] > 0)

    @cached_property
    def is_reading(self) -> RowMask:
        return is_reading(self.panel)

    @cached_property
    def readings(self) -> Ragged:
        """The times that have a value."""
        return self.panel.times.filter(self.is_reading)

    @cached_property
    def filled(self) -> SlotMask:
        """The slots that have a reading of their own."""
        if self.aggregate not in ("hold", "sum"):
            return np.isfinite(self.grid.samples.flat)
        filled = np.zeros(len(self.grid.samples.flat), bool)
        filled[self.row_slots[self.is_reading & ~self.positions.heads(self.carried)]] = True
        return filled

    @cached_property
    def sums(self) -> Sums | None:
        if self.aggregate != "sum" or not self.filled.any():
            return None
        slots = self.readings.like(self.row_slots[self.is_reading])
        return weigh_sums(self.readings, slots, self.grid.samples, self.past, self.clocks)

    @cached_property
    def observed(self) -> Counts:
        """The slots that hold a sample, since the series began."""
        samples = self.stretch.samples
        return self.past["samples"] + samples.count(np.isfinite(samples.flat))

    @cached_property
    def first(self) -> Int[np.ndarray, " series"]:
        return np.where(self.past["rows"] > 0, self.past["first"], self.panel.times.first)

    @cached_property
    def last_value(self) -> Int[np.ndarray, " series"]:
        return self.readings.last_or(self._past_value)

    @cached_property
    def filling(self) -> SeriesMask:
        """The series whose last slot may still get more rows."""
        times, samples, past = self.panel.times, self.grid.samples, self.past
        if self.aggregate == "hold":
            return np.ones(len(past), bool)
        last = samples.counts - 1
        earlier = times.count_head(self.is_reading, self.rows_before(last))
        slots = past["filled"] + samples.count_head(self.filled, last)
        usual = np.maximum((past["readings"] + earlier) / np.maximum(slots, 1), 1)
        # The last gap shows a series that has sped up.
        gap, stride = times.gaps.last_or(past["gap"]), self.clocks.stride
        usual = np.where(
            (usual < 1.5) & (gap > 0) & (gap <= stride / 3), stride / gap.clip(1), usual
        )
        if not (several := usual >= 1.5).any():
            return several
        begin, end = self.clocks.edges(last).T
        lacking = self.readings.counts - earlier < usual - 0.5
        return several & (lacking | (end - times.last >= 1.5 * ((end - begin) / usual)))

    @cached_property
    def wild(self) -> SlotMask:
        """The slots with a row further outside the earlier rows' range than that is wide."""
        samples, values = self.grid.samples, ordinary(self.panel.values)
        slots, rows = self.positions.like(self.row_slots).runs()
        own, earlier = [], []
        for end, name in ((np.fmin, "low"), (np.fmax, "high")):
            own.append(rows.reduce(end, values))
            so_far = slots.shifted(slots.running(end, own[-1]), np.nan)
            earlier.append(end(so_far, slots.spread(self.past[name][:, 0])))
        wild = np.zeros(len(samples.flat), bool)
        with np.errstate(over="ignore"):
            beyond = np.fmax(earlier[0] - own[0], own[1] - earlier[1])
            wild[slots.flat] = beyond > earlier[1] - earlier[0]
        return wild

    def take(self, series: Series) -> "Placement":
        """Return some series, which are given in order."""
        if len(series) == len(self.past):
            return self
        own = self.panel.take(series), self.past.take(series), self.clocks.select(series)
        return Placement(*own, self.aggregate)

    def cut(self, slots: Counts) -> Cut:
        rows, times = self.rows_before(slots), self.panel.times
        if self.aggregate != "hold":
            return Cut(slots, rows, times.flat[times.starts + rows])
        return Cut(slots, np.maximum(rows - 1, 0), self.clocks.edges(slots)[:, 0])

    def past_at(self, cut: Cut) -> Past:
        """Return the past with the rows and slots before a cut."""
        past, times, samples = self.past.copy(), self.panel.times, self.stretch.samples
        readings = times.count_head(self.is_reading, cut.rows)
        filled = samples.count_head(self.filled, cut.slots)
        past["first"], past["last_value"] = self.first, self._past_value
        if (some := readings > 0).any():
            past["last_value"][some] = self.readings.flat[
                (self.readings.starts + readings - 1)[some]
            ]
        next_gap = times.rises[times.starts + cut.rows]
        past["gap"] = np.where(cut.rows > 0, next_gap, past["gap"])
        past["rows"] += cut.rows
        past["empty"] += times.count_head(~np.isfinite(self.panel.values), cut.rows)
        past["readings"] += readings
        past["slots"] += cut.slots
        past["filled"] += filled
        past["samples"] += samples.count_head(np.isfinite(samples.flat), cut.slots)
        if self.sums:
            even = self.sums.slots.count_head(self.sums.even, filled)
            past["even"] += even
            past["uneven"] += filled - even
            slots = self.sums.slots
            past["reach"] += slots.reduce(np.add, self.sums.reach * slots.heads(filled))
        squares = times.reduce_head(np.add, np.square(times.rises, dtype=float), cut.rows + 1, 0)
        past["squares"] += squares * float(self.clocks.timeline.tick) ** 2
        for number, values in enumerate(self._ordinary):
            for end, name in ((np.fmin, "low"), (np.fmax, "high")):
                past[name][:, number] = times.reduce_head(
                    end, values, cut.rows, past[name][:, number]
                )
        return past

    @cached_property
    def _ordinary(self) -> list[Float[np.ndarray, " row"]]:
        return [*map(ordinary, self.panel.columns)]

    @cached_property
    def _past_value(self) -> Int[np.ndarray, " series"]:
        return np.where(self.past["rows"] > 0, self.past["last_value"], self.first)

    def rows_before(self, slots: Counts) -> Counts:
        return self.positions.below(self.clocks.at(slots).origin - self.clocks.lead)
