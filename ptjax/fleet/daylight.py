"""Keep seasons on the local clock through daylight saving, while slots stay in elapsed time.

A state is shifted as soon as it has learnt the last slot before a change. That is a matter of the
slots alone, so it happens once, however they are split into updates.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from ptjax.models.base import Model
from ptjax.panel.calendar import SECOND, Scale
from ptjax.panel.clocks import Clocks
from ptjax.panel.ids import Series
from ptjax.panel.ragged import Counts, Ragged
from ptjax.panel.stretch import Stretch
from ptjax.timezones import offsets


class Changes(NamedTuple):
    """Changes of the local clock, in order of series and then of time."""

    series: Int[np.ndarray, " change"]
    slot: Int[np.ndarray, " change"]  # the first on the new clock
    shift: Int[np.ndarray, " change"]  # the slots that the clock goes forward by


class Piece(NamedTuple):
    """Slots with no change of the clock between them."""

    stretch: Stretch
    start: Counts | int  # the slots before them
    shift: Int[np.ndarray, " chosen"] | None  # of the clock after them


class Horizon(NamedTuple):
    """The coming slots of some series, and the steps of the local clock that they fall on."""

    length: int  # the steps to forecast
    steps: Int[np.ndarray, "series slot"] | None  # None if each slot is its own step

    def to_slots(
        self, values: Shaped[np.ndarray, "series step *rest"]
    ) -> Shaped[np.ndarray, "series slot *rest"]:
        """Give a repeated hour its values twice, and drop those of a skipped one."""
        return values if self.steps is None else values[np.arange(len(values))[:, None], self.steps]

    def to_steps(
        self, values: Shaped[np.ndarray, "series slot *rest"]
    ) -> Shaped[np.ndarray, "series step *rest"]:
        """Give each step the values of the first slot that reaches it."""
        if self.steps is None:
            return values
        rows, slots = np.arange(len(values))[:, None], self.steps.shape[1]
        first = np.full((len(values), self.length), slots - 1)
        np.minimum.at(first, (rows, self.steps), np.arange(slots))
        return values[rows, np.minimum.accumulate(first[:, ::-1], axis=1)[:, ::-1]]


def pieces(model: Model, stretch: Stretch, series: Series) -> Iterator[Piece]:
    """Cut the slots of some series at each change of the clock. No piece is empty for them all."""
    found = _changes(model, stretch.clocks, series, stretch.counts[series])
    if found is None:
        if stretch.counts[series].any():
            yield Piece(stretch, 0, None)
        return
    rank = np.arange(len(found.series)) - np.searchsorted(found.series, found.series)
    start = np.zeros_like(stretch.counts)
    for number in range(rank.max() + 2):
        chosen, slot, by = (field[rank == number] for field in found)
        stop, shift = np.zeros_like(start), np.zeros_like(series)
        stop[series] = stretch.counts[series]
        stop[series[chosen]], shift[chosen] = slot, by
        if (stop > start).any():
            yield Piece(stretch.between(start, stop), start, shift if len(chosen) else None)
        start = stop


def horizon(model: Model, stretch: Stretch, series: Series, slots: int) -> Horizon:
    """Return how to forecast so many slots after the stretch of some series."""
    coming = stretch.clocks.at(stretch.counts)
    if (found := _changes(model, coming, series, np.full(len(series), slots - 1))) is None:
        return Horizon(slots, None)
    shifts = np.zeros((len(series), slots), np.int64)
    shifts[found.series, found.slot] = found.shift
    # Where the first pass through a repeated hour is already past, the next step is the nearest.
    steps = np.maximum(np.arange(slots) + shifts.cumsum(axis=1), 0)
    return Horizon(int(steps.max()) + 1, steps)


def ages(
    model: Model, clocks: Clocks, series: Series, counts: Counts
) -> Int[np.ndarray, "chosen slot"]:
    """Return how many steps of the local clock lie from each of so many slots to their end."""
    shifts = np.zeros((len(series), counts.max() + 1), np.int64)
    if found := _changes(model, clocks, series, counts):
        shifts[found.series, found.slot] = found.shift
    steps = np.arange(shifts.shape[1]) + shifts.cumsum(axis=1)
    return steps[np.arange(len(series)), counts, None] - steps[:, :-1]


def _changes(model: Model, clocks: Clocks, series: Series, last: Counts) -> Changes | None:
    """Find the changes that a model follows, between slot 0 of some series and their `last`."""
    timeline = clocks.timeline
    if isinstance(timeline.zone, int) or timeline.unit in (None, "D"):
        return None
    clocks = clocks.select(series)
    follows = [
        stride
        for stride in np.unique(clocks.stride).tolist()
        if timeline.day % stride == 0 and model.follows_clock(timeline.day // stride)
    ]
    own = np.flatnonzero(
        (clocks.scale == Scale.ELAPSED) & np.isin(clocks.stride, follows) & (last > 0)
    )
    if not len(own):
        return None

    def offset(series: np.ndarray, slot: np.ndarray) -> np.ndarray:
        times = clocks.origin[series] + slot * clocks.stride[series]
        return offsets(timeline.zone, times, SECOND // timeline.tick)

    # No clock changes twice in a day, so look once a day, and bisect the days that differ.
    day = timeline.day // clocks.stride[own]
    counts = 1 - (-last[own] // day)
    looks = Ragged(np.repeat(own, counts), counts)
    days = np.arange(len(looks.flat)) - looks.spread(looks.starts)
    slots = np.minimum(days * looks.spread(day), last[looks.flat])
    seen = offset(looks.flat, slots)
    moves = np.diff(seen)
    at = np.flatnonzero((moves != 0) & (days[1:] > 0))
    at = at[moves[at] % clocks.stride[looks.flat[at]] == 0]
    if not len(at):
        return None
    changed, before, after = looks.flat[at], slots[at], slots[at + 1]
    while (after - before > 1).any():
        middle = (before + after) // 2
        old = offset(changed, middle) == seen[at]
        before, after = np.where(old, middle, before), np.where(old, after, middle)
    return Changes(changed, after, moves[at] // clocks.stride[changed])
