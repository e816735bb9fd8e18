"""Where a series stands. These few values are kept in the precision of the input.

All else is a float32 multiple of `unit`, measured from one of them. So an offset of billions costs
no accuracy, and float64 input keeps its whole range.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import clip, column, difference, mean_rate, reciprocal, smallest
from ptjax.models.parts import full
from ptjax.models.weighted_tree.scales import Scales

FARTHEST = 1e24  # units, so that sums of distances stay finite in float32
LONGEST = 2**30  # samples, at which counts of them stop
_MEDIAN_RATES, _MEDIAN_REACHES = (0.6, 0.15, 0.01), (2, 4, 4)  # the reaches are in usual steps
_MEDIAN_LEASH = 10  # outliers' sizes: after a lasting shift, no median is left further behind
_FALSE_START, _OPENING_MOVES = 30, 4


class Level(NamedTuple):
    last: Float[Array, " series"]  # the last observed sample: NaN until there is one
    before: Float[Array, " series"]  # the one before it
    steady: Float[Array, " series"]  # the median of the last three, which no spike moves
    low: Float[Array, " series"]
    high: Float[Array, " series"]
    medians: Float[Array, "3 series"]  # running medians, from fast to slow
    unit: Float[Array, " series"]  # the size of the first step that was not zero: 0 until then
    elapsed: Int[Array, " series"]  # samples since the start, missing or not
    gap: Int[Array, " series"]  # missing samples since `last`

    @classmethod
    def empty(cls, series: int, dtype: np.dtype) -> Self:
        return cls(
            last=full(series, dtype, np.nan),
            before=full(series, dtype),
            steady=full(series, dtype),
            low=full(series, dtype),
            high=full(series, dtype),
            medians=full((series, len(_MEDIAN_RATES)), dtype),
            unit=full(series, dtype),
            elapsed=full(series, np.int32),
            gap=full(series, np.int32),
        )

    def measure(
        self, value: Float[Array, "*shape series"], origin: Float[Array, " series"]
    ) -> Float[Array, "*shape series"]:
        """Return `value - origin` in units, or 0 if either is missing."""
        origin, per_unit = (xp.broadcast_to(a, value.shape) for a in (origin, self._per_unit))
        return clip(difference(value, origin) * per_unit, FARTHEST).astype(np.float32)

    def at(self, offset: Float[Array, "*shape series"]) -> Float[Array, "*shape series"]:
        """Return the value that lies `offset` units above the last sample."""
        last, unit = (xp.broadcast_to(a, offset.shape) for a in (self.last, self.unit))
        return last + unit * offset.astype(last.dtype)

    def starts_at(self, value: Float[Array, " series"], scales: Scales) -> Bool[Array, " series"]:
        """Say where `value` is a series' first sample, or is to be taken as such.

        An outlier is told by the steps before it, so one among the first samples passes, and sets
        the scales. It shows when two far smaller steps follow, and the series then starts again.
        """
        size = (scales.size / _FALSE_START).astype(value.dtype) * self.unit
        steps = xp.abs(value - self.last), xp.abs(self.last - self.before)
        small = (steps[0] > 0) & (xp.maximum(*steps) < size) & (scales.moves <= _OPENING_MOVES)
        return ~xp.isnan(value) & (xp.isnan(self.last) | small)

    def with_unit(self, value: Float[Array, " series"]) -> "Level":
        """Set the unit, if `value` makes the first move."""
        move = xp.abs(difference(value, self.last))
        return self._replace(
            unit=xp.where((self.unit == 0) & (move > smallest(move)), move, self.unit)
        )

    def observe(
        self,
        value: Float[Array, " series"],
        first: Bool[Array, " series"],
        going: Bool[Array, " series"],
        scales: Scales,
    ) -> "Level":
        """Take in a sample, missing or not, of the series that `going` marks."""
        seen = ~xp.isnan(value)
        lesser, greater = xp.minimum(self.last, self.before), xp.maximum(self.last, self.before)
        steady = xp.clip(value, lesser, greater)
        usual, leash = (
            a.astype(value.dtype) * self.unit for a in (scales.step, _MEDIAN_LEASH * scales.limit)
        )
        rates = mean_rate(scales.errors[None] + 1, column(_MEDIAN_RATES, scales.errors))
        pulls = clip(
            difference(value[None], self.medians), column(_MEDIAN_REACHES, value) * usual[None]
        )
        medians = self.medians + rates.astype(value.dtype) * pulls
        medians = xp.clip(medians, (steady - leash)[None], (steady + leash)[None])

        def kept(new: Array, old: Array) -> Array:
            start, where, sample = (xp.broadcast_to(a, old.shape) for a in (first, seen, value))
            return xp.where(start, sample, xp.where(where, new, old))

        return Level(
            last=kept(value, self.last),
            before=kept(self.last, self.before),
            steady=kept(steady, self.steady),
            low=kept(xp.minimum(self.low, value), self.low),
            high=kept(xp.maximum(self.high, value), self.high),
            medians=kept(medians, self.medians),
            unit=xp.where(first, 0, self.unit),
            elapsed=xp.where(first, 1, xp.minimum(self.elapsed + going, LONGEST)),
            gap=xp.where(seen, 0, xp.minimum(self.gap + going, LONGEST)),
        )

    @property
    def _per_unit(self) -> Float[Array, " series"]:
        return reciprocal(self.unit)
