"""What a trend and a weekly pattern put into the target's surprise.

The model forecasts both by itself. They are taken off only so that they do not drown the effects of
covariates, or pass for them.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, mean_rate, read_cells, reciprocal, write_cells
from ptjax.models.covariates.features import WEEK, Cycle
from ptjax.models.parts import full

Each = Float[Array, " series"]

_WEEK_RATE = 0.15
_MEMORY = 14  # cycles
_LARGEST = 30  # mean errors


class Baseline(NamedTuple):
    trend: Each  # the mean error
    product: Each  # the mean product of the error and the week's table, in mean errors
    square: Each  # and the mean square of the table
    week: Float[Array, "series phase"]  # the mean error at each phase of a week

    @classmethod
    def empty(cls, series: int, period: int) -> Self:
        means = (full(series, np.float32) for _ in range(3))
        return cls(*means, full((series, WEEK * period), np.float32))  # type: ignore[call-arg]

    def remove(
        self,
        error: Each,
        size: Each,
        elapsed: Int[Array, " series"],
        where: Bool[Array, " series"],
        cycle: Cycle,
    ) -> tuple["Baseline", Each]:
        """Learn from an error, whose mean `size` is given, and return what is left of it."""
        length = WEEK * cycle.period
        phase, age = elapsed % length, (elapsed - cycle.period).astype(np.float32)
        weekly = xp.where(age >= length, read_cells(self.week, phase), 0)
        # The table counts as far as it has come true, so a series without a week loses nothing.
        trusted = weekly * xp.clip(self.product * reciprocal(self.square), 0, 1)
        left = error - self.trend - trusted

        believed = xp.where(size > 0, clip(left, _LARGEST * size), left)
        now, then = (clip(a * reciprocal(size), _LARGEST) for a in (trusted + believed, weekly))
        rate = xp.where(where, np.float32(1 / (_MEMORY * cycle.span)), 0)
        weekly += mean_rate(xp.floor(age / length) + 1, _WEEK_RATE) * (trusted + believed - weekly)
        new = Baseline(
            trend=self.trend + xp.where(where, mean_rate(age / 2 + 1, rate) * believed, 0),
            product=self.product + rate * (now * then - self.product),
            square=self.square + rate * (then**2 - self.square),
            week=write_cells(self.week, phase, weekly, where),
        )
        return new, barrier(left)
