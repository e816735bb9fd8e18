"""One clock for each series: where its slots lie, and how far it has run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Int

from ptjax.panel.calendar import Scale, Step, Ticks, Timeline
from ptjax.panel.frequency import Majority, Scales, Strides, infer_steps
from ptjax.panel.ragged import Ragged

Positions = Int[np.ndarray, " series"]

# The length of the mean of a series' phases as unit vectors is 1 for a perfect clock, near 0 for
# random events, and this for a jitter of a quarter of a step either way.
_IN_TIME = 0.64


@dataclass(frozen=True)
class Clocks:
    """Slot k of a series lies at position `origin + k * stride` on its scale.

    It takes the rows from `lead` before that position until the next slot takes over.
    """

    timeline: Timeline
    scale: Scales
    stride: Strides
    origin: Positions
    lead: Positions

    def select(self, series: Int[np.ndarray, " chosen"] | Bool[np.ndarray, " series"]) -> "Clocks":
        return Clocks(self.timeline, *(field[series] for field in self.arrays))

    def at(self, slot: Positions) -> "Clocks":
        """The same clocks, with their slots counted from the one given."""
        return replace(self, origin=self.origin + slot * self.stride)

    def recount(self, timeline: Timeline) -> "Clocks":
        """The same clocks in another unit, in which they must be whole."""
        stride, origin = (self.timeline.recount(x, timeline) for x in (self.stride, self.origin))
        lead = np.where(self.lead == self.stride // 2, stride // 2, 0)
        return Clocks(timeline, self.scale, stride, origin, lead)

    def steps(self) -> tuple[list[Step], Int[np.ndarray, " series"]]:
        """The distinct steps, and which of them each series has."""
        strides, rank = np.unique(self.stride, return_inverse=True)
        keys, which = np.unique(rank * len(Scale) + self.scale, return_inverse=True)
        pairs = zip(keys % len(Scale), strides[keys // len(Scale)], strict=True)
        return [self.timeline.step(scale, stride) for scale, stride in pairs], which

    def positions(self, times: Ragged) -> Ragged:
        """Where times lie, but never before slot 0 or before an earlier time.

        A weekend, or the hour that a clock change repeats, would lead back.
        """
        positions = _convert(self.timeline.positions, self.scale, times)
        least = self.origin - self.lead
        if positions is not times and (positions.rises < 0).any():
            positions = times.like(positions.running(np.maximum, positions.flat))
        elif (positions.first_or(least) >= least).all():
            return positions
        return times.like(np.maximum(positions.flat, times.spread(least)))

    def starting_at(self, times: Ticks) -> "Clocks":
        """The same clocks, with slot 0 as the one that takes a time of each series."""
        positions = _convert(
            self.timeline.positions, self.scale, Ragged(times, np.ones_like(times))
        )
        return self.at(self.slots(positions))

    def slots(self, positions: Ragged) -> Int[np.ndarray, " row"]:
        """The slot that takes each position."""
        offsets = positions.flat - positions.spread(self.origin - self.lead)
        return offsets // positions.spread(self.stride)

    def times(self, slots: Int[np.ndarray, "series slot"]) -> Int[np.ndarray, "series slot"]:
        positions = self.origin[:, None] + slots * self.stride[:, None]
        rows = Ragged(positions.ravel(), np.full(len(slots), slots.shape[1]))
        return _convert(self.timeline.times, self.scale, rows).flat.reshape(slots.shape)

    def edges(self, slot: Positions) -> Int[np.ndarray, "series 2"]:
        """The time at which a slot of each series begins to take rows, and that of the next."""
        return replace(self, origin=self.origin - self.lead).times(slot[:, None] + np.arange(2))

    def overruns(self, slot: Positions, latest: int) -> Bool[np.ndarray, " series"]:
        """Which series pass the time `latest` by the given slot."""
        limits = Ragged(np.full(len(slot), latest), np.ones_like(slot))
        limit = _convert(self.timeline.positions, self.scale, limits).flat
        # In floats, since the integers may be about to wrap around.
        return self.origin + slot.astype(float) * self.stride > limit

    @property
    def arrays(self) -> tuple[Positions, ...]:
        return self.scale, self.stride, self.origin, self.lead


def start_clocks(
    times: Ragged,
    timeline: Timeline,
    step: Step | Majority,
    intervals: bool = False,
    found: tuple[Scales, Strides] | None = None,
) -> Clocks:
    """Return clocks whose slot 0 holds each series' first row.

    Args:
        step: That of every series, or else what to go by in inferring each one's own.
        intervals: Let every slot begin at its time, even if the rows keep close to those times.
        found: Scales that were found before, each to be kept if the stride is that found with it.
    """
    if isinstance(step, Majority):
        scale, stride = infer_steps(times, timeline, step)
    else:
        scale = np.full(len(times.counts), step.scale)
        stride = np.full(len(times.counts), timeline.stride(step))
    if found:
        scale = np.where(stride == found[1], found[0], scale)
    positions = _convert(timeline.positions, scale, times)
    first = positions.first
    phase, lead = first % stride, stride // 2 * (not intervals)
    loose = positions.gaps.multiples(stride) < positions.gaps.counts
    if loose.any():
        phase[loose], lead[loose] = _align(
            positions.select(loose), scale[loose], stride[loose], timeline.day, intervals
        )
    origin = (first - phase + lead) // stride * stride + phase
    return Clocks(timeline, scale, stride, origin, lead)


def _convert(convert: Callable[[int, Ticks], Ticks], scales: Scales, rows: Ragged) -> Ragged:
    distinct = np.flatnonzero(np.bincount(scales)).tolist()
    if len(distinct) == 1:
        return rows.like(convert(distinct[0], rows.flat))
    result = np.empty_like(rows.flat)
    for scale in distinct:
        chosen = rows.spread(scales == scale)
        result[chosen] = convert(scale, rows.flat[chosen])
    return rows.like(result)


def _align(
    rows: Ragged, scale: Scales, stride: Strides, day: int, intervals: bool
) -> tuple[Positions, Positions]:
    """The phase and lead for series whose rows are not all on one grid.

    A series that keeps time, give or take jitter and stray rows, keeps its phase, and its rows go
    to the nearest slot. Any other is cut into round intervals, each named by its start.
    """
    phases = rows.like(rows.flat % rows.spread(stride))
    angles = (phases.flat * rows.spread(2 * np.pi / stride)).astype(np.float32)
    mean = (
        rows.reduce(np.add, np.cos(angles)) + 1j * rows.reduce(np.add, np.sin(angles))
    ) / rows.counts
    crowded = rows.gaps.share(rows.gaps.flat < rows.gaps.spread(stride // 2)) >= 0.5
    keeps_time = (np.abs(mean) > _IN_TIME) & ~crowded & (not intervals)

    # Twelfths make round numbers of minutes and hours, and tenths of seconds.
    grain = np.maximum(stride // np.where(stride % 12, 10, 12), 1)
    hour = np.zeros_like(stride)
    if (days := (scale >= Scale.WALL) & (stride > day) & (stride % day == 0)).any():
        # Rows that come some days early or late are rounded to a day, at their usual hour.
        own = rows.select(days)
        grain[days], [hour[days]] = day, own.like(own.flat % day).quantiles(0.5)
    centre = np.angle(mean) / (2 * np.pi) * stride
    rounded = np.rint((centre - hour) / grain).astype(np.int64) * grain + hour
    least, median, most = phases.quantiles(0, 0.5, 1)
    phase = np.where(rows.share(phases.flat == rows.spread(median)) > 0.5, median, rounded)
    # The 28th, 29th and 30th pass for month ends in the months that they end.
    phase = np.where((scale == Scale.MONTH) & (most - least <= 3 * day), least, phase)

    monday = np.where((scale == Scale.WALL) & (stride % (7 * day) == 0), 4 * day, 0)
    return np.where(keeps_time, phase, monday), np.where(keeps_time, stride // 2, 0)
