"""Where a series is heading: a line through its recent values, and how steadily its level moves."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models.arithmetic import clip, largest, mean_rate, select
from ptjax.models.detector.ranges import USUAL_RATE
from ptjax.models.parts import full

_FITTED = 300  # samples


class Line(NamedTuple):
    """An alpha-beta filter, whose gains make it the least-squares line of its first samples."""

    level: Float[Array, " series"]  # at the last sample, less that sample
    slope: Float[Array, " series"]

    @classmethod
    def empty(cls, series: int, dtype: np.dtype) -> Self:
        return cls(full(series, dtype), full(series, dtype))

    def residual(
        self, move: Float[Array, " series"], missed: Float[Array, " series"]
    ) -> Float[Array, " series"]:
        """Return how far above the line a move ends, after a gap of `missed` samples."""
        return clip(move - self.level - (1 + missed) * self.slope, largest(move))

    def follow(
        self,
        residual: Float[Array, " series"],
        count: Float[Array, " series"],
        seen: Bool[Array, " series"],
    ) -> "Line":
        """Take in the residual of the `count`th sample."""
        n = jnp.clip(count, 1, _FITTED)
        share = 1 / (n * (n + 1))
        alpha, beta = (4 * n - 2) * share, jnp.where(n > 1, 6 * share, 0)
        return select(seen, Line((alpha - 1) * residual, self.slope + beta * residual), self)


class Drift(NamedTuple):
    """Means of the lead: how far the slowest mean of the value is above the centre of its range.

    On a drift the lead keeps its sign, and is as large as the drift over some 500 samples.
    """

    sign: Float[Array, " series"]
    size: Float[Array, " series"]

    @classmethod
    def empty(cls, series: int, dtype: np.dtype) -> Self:
        return cls(full(series, dtype), full(series, dtype))

    @property
    def steadiness(self) -> Float[Array, " series"]:
        """From 0, while the lead has either sign a quarter of the time or more, to 1."""
        return jnp.maximum(2 * abs(self.sign) - 1, 0)

    def learn(
        self,
        lead: Float[Array, " series"],
        count: Float[Array, " series"],
        where: Bool[Array, " series"],
    ) -> "Drift":
        """Take in the `count`th lead."""
        rate = mean_rate(count, USUAL_RATE)
        sign = self.sign + rate * (jnp.sign(lead) - self.sign)
        size = self.size + rate * (abs(lead) - self.size)
        return select(where & (count > 1), Drift(sign, size), self)
