"""The rate at which each series has lately sent values, by which to notice that it has changed."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ptjax.panel.frequency import JITTER
from ptjax.panel.ragged import Counts, Ragged

# Random gaps, or rows that are lost at random, give so many alike a few times in a million.
_STEADY = 8


class Rate(NamedTuple):
    """The last gap between two values of each series, and how many in a row were like it."""

    gap: Int[np.ndarray, " series"]
    streak: Int[np.ndarray, " series"]

    @property
    def steady(self) -> Bool[np.ndarray, " series"]:
        return self.streak >= _STEADY

    def followed_by(self, readings: Ragged, new: Counts) -> "Rate":
        """Return the rate after some times, of which the last `new` have not been counted."""
        new = np.minimum(np.minimum(new, readings.counts - 1), _STEADY).clip(0)
        gaps = readings.like(readings.rises).between(readings.counts - new, readings.counts)
        gap = gaps.last_or(self.gap)
        streak = gaps.trailing(alike(gaps.flat, gaps.spread(gap)))
        streak += self.streak * ((streak == new) & alike(self.gap, gap))
        return Rate(gap, np.minimum(streak, _STEADY))


def alike(gap: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs(gap - other) <= JITTER * other
