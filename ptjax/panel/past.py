"""The little that is remembered of a series' earlier rows, by which to judge its next ones."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ptjax.panel.frequency import JITTER
from ptjax.panel.panel import Panel
from ptjax.panel.ragged import Counts, Ragged, RowMask

# Random gaps, or rows that are lost at random, give so many alike a few times in a million.
_STEADY = 8


class Rate(NamedTuple):
    """The last gap between two values of each series, and how many in a row were like it."""

    gap: Int[np.ndarray, " series"]
    streak: Int[np.ndarray, " series"]

    @property
    def steady(self) -> Bool[np.ndarray, " series"]:
        return self.streak >= _STEADY

    def followed_by(self, readings: Ragged, new: Int[np.ndarray, " series"]) -> "Rate":
        """Return the rate after some times, of which the last `new` have not been counted."""
        gaps = readings.gaps
        new = np.minimum(np.minimum(new, gaps.counts), _STEADY)
        gaps = gaps.between(gaps.counts - new, gaps.counts)
        gap = gaps.last_or(self.gap)
        streak = gaps.trailing(alike(gaps.flat, gaps.spread(gap)))
        streak += self.streak * ((streak == new) & alike(self.gap, gap))
        return Rate(gap, np.minimum(streak, _STEADY))


class Past(NamedTuple):
    """What came before the rows of a panel."""

    first: Int[np.ndarray, " series"]  # the time of the very first row
    last_value: Int[np.ndarray, " series"]  # of the last row that had a value, or else `first`
    rate: Rate  # up to that row
    readings: Counts  # times that had a value
    samples: Counts  # slots that had one
    stride: Int[np.ndarray, " series"]  # of the clock, or 0 if that is not settled

    @classmethod
    def none(cls, panel: Panel) -> "Past":
        first, zero = panel.times.first, np.zeros(len(panel.ids), np.int64)
        return cls(first, first, Rate(zero, zero), zero, zero, zero)


def is_reading(panel: Panel) -> RowMask:
    """Mark the rows that have a value and do not repeat a time."""
    finite, times = np.isfinite(panel.values), panel.times
    repeats = len(times.gaps.flat) + np.count_nonzero(times.counts) < len(times.flat)
    return finite & times.run_starts() if repeats else finite


def alike(gap: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs(gap - other) <= JITTER * other
