"""Put a whole panel on its clocks, and warn of whatever in a grid may mislead."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ptjax.errors import Examples, warn_once
from ptjax.panel.aggregate import AGGREGATES
from ptjax.panel.calendar import Scale, Step, name_steps
from ptjax.panel.clocks import Clocks, start_clocks
from ptjax.panel.frequency import Majority, usual_gap
from ptjax.panel.grid import Grid, place
from ptjax.panel.jumps import find_jumps, warn_of_jumps
from ptjax.panel.panel import Panel
from ptjax.panel.past import Past, Rate, alike, is_reading
from ptjax.panel.ragged import Counts, Ragged, RowMask
from ptjax.panel.stretch import Stretch

SeriesMask = Bool[np.ndarray, " series"]

_EMPTY_END = 3  # slots. Fewer are the everyday loss of a sample, and no news.
_SPARSE = 10  # slots to a row, slots in a long gap, and long gaps, from which a grid is mostly gaps
_HOLD = "If a row is written only when the value changes, pass --aggregate hold (aggregate=)."


class Aligned(NamedTuple):
    """A whole panel on its clocks."""

    panel: Panel
    stretch: Stretch


def align(panel: Panel, step: Step | Majority, aggregate: str) -> Aligned:
    """Put each series on a clock of the given step or of its own, as a first update would."""
    panel = panel.without_coming()
    past, every = Past.none(panel), np.ones(len(panel.ids), bool)
    jumps = find_jumps(panel, past, step)
    warn_of_jumps(panel, jumps, counted := jumps.counted(), np.ones(len(panel.values), bool))
    panel = panel.head(counted).without_coming()
    clocks, positions = start_clocks(panel.times, panel.schema.timeline, step, aggregate == "hold")
    placed = Placement(panel, past, clocks, positions, aggregate)
    placed.warn(every, placed.grid, step)
    return Aligned(panel, placed.stretch)


@dataclass(frozen=True)
class Placement:
    """Rows on their clocks, and all that follows from that. Every series has a row."""

    panel: Panel
    past: Past
    clocks: Clocks  # whose slot 0 is the first that the rows are in
    positions: Ragged
    aggregate: str

    @cached_property
    def grid(self) -> Grid:
        return place(self.panel, self.positions, self.clocks, self.aggregate, self.past.samples)

    @property
    def stretch(self) -> Stretch:
        return Stretch(self.grid.samples, self.clocks, self.grid.covariates)

    @cached_property
    def observed(self) -> Counts:
        """The slots that hold a value, since the series began."""
        return self.past.samples + self.grid.observed

    @cached_property
    def is_reading(self) -> RowMask:
        return is_reading(self.panel)

    @cached_property
    def readings(self) -> Ragged:
        """The times that have a value."""
        return self.panel.times.filter(self.is_reading)

    @cached_property
    def last_value(self) -> Int[np.ndarray, " series"]:
        return self.readings.last_or(self.past.last_value)

    @cached_property
    def rate(self) -> Rate:
        readings, past = self.readings, self.past
        later = readings.counts  # all, unless some were seen before
        if (past.last_value > past.first).any():
            later = readings.count(readings.flat > readings.spread(past.last_value))
        return past.rate.followed_by(readings, later)

    @cached_property
    def partial(self) -> SeriesMask:
        """The series whose last slot is a sum that, at their steady rate, still lacks rows."""
        if self.aggregate != "sum":
            return np.zeros(len(self.panel.ids), bool)
        _, end = self.clocks.edges(self.grid.samples.counts - 1).T
        return self.rate.steady & (end - self.panel.times.last >= 1.5 * self.rate.gap)

    def warn(self, chosen: SeriesMask, repairs: Grid, step: Step | Majority) -> None:
        """Warn about some series, and of those `repairs` that the user has not been told of."""
        given = isinstance(step, Step)
        repaired = repairs.moved + repairs.merged > 0
        if repaired.any() and not (given and self.aggregate != "mean"):  # or they were asked for
            facts = {"moved": int(repairs.moved.sum()), "merged": int(repairs.merged.sum())}
            steps, _ = self.clocks.select(repaired).steps()
            self._warn(_rows_off_the_grid, repaired, self.aggregate, steps=steps, **facts)
        if self.aggregate == "sum":
            self._warn(_repeated_times, repairs.repeated > 0, rows=int(repairs.repeated.sum()))
            self._warn(_partial_sums, self.partial & chosen, times=[self.panel.times.last])
        blank = self.observed == 0
        self._warn(_no_values, blank & chosen)
        ends = [self.last_value, self.panel.times.last]
        if not self.panel.covariates:
            self._warn(_empty_last_rows, self._ends_empty(chosen & ~blank), times=ends)
        if self.aggregate == "hold":  # any rate will do
            return
        if (changed := self._changed_rate(chosen, given)).any():
            self._warn(_new_rate, changed, steps=self._old_and_new_step(changed.argmax()))
        if not given and (sparse := self._sparse(chosen & ~changed & ~repaired)).any():
            self._warn(_mostly_gaps, sparse, steps=self.clocks.select(sparse).steps()[0])

    def _warn(self, describe: Any, series: SeriesMask, *settings: Any, **facts: Any) -> None:
        """Warn if any series is marked. Of `times` for each series, the first one's are shown."""
        if series.any():
            if "times" in facts:
                show = self.clocks.timeline.show
                facts["times"] = [show(times[series.argmax()]) for times in facts["times"]]
            warn_once(describe, *settings, series=self.panel.examples(series), **facts)

    def _ends_empty(self, chosen: SeriesMask) -> SeriesMask:
        if (empty := chosen & (self.panel.times.last > self.last_value)).any():
            samples = self.grid.samples.select(empty)
            empty[empty] = samples.trailing(~np.isfinite(samples.flat)) >= _EMPTY_END
        return empty

    def _changed_rate(self, chosen: SeriesMask, step_given: bool) -> SeriesMask:
        """Mark the series whose steady rate is neither that of their clock nor their former one."""
        gap, stride, past = self.rate.gap, self.clocks.stride, self.past
        # A user who gives the step may well want several rows in a slot.
        faster = (1.5 * gap <= stride) & (not step_given)
        mean = (self.last_value - past.first) / np.maximum(
            past.readings + self.readings.counts - 1, 1
        )
        return chosen & self.rate.steady & (faster | (gap >= 1.5 * stride)) & ~alike(mean, gap)

    def _old_and_new_step(self, series: np.intp) -> list[Step]:
        one, timeline = np.array([series]), self.clocks.timeline
        gaps = self.readings.gaps.take(one)
        gaps = gaps.filter(alike(gaps.flat, self.rate.gap[one]))
        gap = int(usual_gap(gaps, timeline)[0] or self.rate.gap[series])
        scale = Scale.WALL if gap % timeline.day == 0 else Scale.ELAPSED
        new = timeline.step(scale if timeline.unit else Scale.INDEX, gap)
        return [*self.clocks.select(one).steps()[0], new]

    def _sparse(self, chosen: SeriesMask) -> SeriesMask:
        """Mark the new series whose rows come in bursts, with far more time between than within."""
        rows, slots = self.positions.counts, self.grid.samples.counts
        if (sparse := chosen & (self.past.samples == 0) & (slots > _SPARSE * rows)).any():
            gaps = self.positions.gaps
            sparse &= gaps.count(gaps.flat // _SPARSE > gaps.spread(self.clocks.stride)) >= _SPARSE
        return sparse


def _rows_off_the_grid(
    aggregate: str, series: Examples, steps: list[Step], moved: int, merged: int
) -> str:
    counts = {"moved to a slot": moved, AGGREGATES[aggregate]: merged}
    done = " and ".join(
        f"{rows:,} {'row' if rows == 1 else 'rows'} {what}" for what, rows in counts.items() if rows
    )
    other_ways = f" {_HOLD} For amounts pass sum, and for counters last."
    return (
        f"Put series {series} on a grid with {name_steps(steps)}: {done}. "
        "For another step, pass --freq (freq=)." + other_ways * (aggregate == "mean")
    )


def _mostly_gaps(series: Examples, steps: list[Step]) -> str:
    return (
        f"With {name_steps(steps)}, most slots of series {series} have no row. "
        f"For another step, pass --freq (freq=). {_HOLD}"
    )


def _new_rate(series: Examples, steps: list[Step]) -> str:
    return (
        f"The rate of series {series} has changed: {series.first[0]!r} has a step of {steps[0]}, "
        f"but its latest values are {steps[1]} apart. To forecast at the new rate, start afresh "
        f"with --freq {steps[1]} (freq=), or forget the series with --drop (drop) and pass only "
        "its rows since the change."
    )


def _no_values(series: Examples) -> str:
    return f"Every value of series {series} is missing, so the forecasts are NaN."


def _empty_last_rows(series: Examples, times: list[str]) -> str:
    return (
        f"The last rows of series {series} are empty. The last value of {series.first[0]!r} is at "
        f"{times[0]}, but forecasts start after its last row, at {times[1]}. To start from the "
        "last value, leave the empty rows out."
    )


def _repeated_times(series: Examples, rows: int) -> str:
    return (
        f"In series {series}, the sums include {rows:,} {'row' if rows == 1 else 'rows'} with "
        "the same time as another. If those are copies, remove them."
    )


def _partial_sums(series: Examples, times: list[str]) -> str:
    return (
        f"The last slot of series {series} is not complete: the rows of {series.first[0]!r} stop "
        f"at {times[0]}. Until the rest come, its sum is too low, and forecasts may be too. "
        "To avoid that, end the input with a whole slot."
    )
