"""A sample of the values that a series has taken, to tell when it visits a place between them."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models.arithmetic import barrier, column
from ptjax.models.detector.envelopes import ratio
from ptjax.models.parts import full

_BINS = 64  # a power of two
_FADING = 1 / 50_000


class Landmarks(NamedTuple):
    """Values are measured from the present one, which is thus 0."""

    values: Float[Array, "bin series"]  # the newest in each equal part of the range
    low: Float[Array, " series"]
    high: Float[Array, " series"]

    @classmethod
    def empty(cls, series: int, dtype: np.dtype) -> Self:
        return cls(full((series, _BINS), dtype), full(series, dtype), full(series, dtype))

    @property
    def span(self) -> Float[Array, " series"]:
        return self.high - self.low

    def novelty(
        self, step: Float[Array, " series"], slack: Float[Array, " series"]
    ) -> Float[Array, " series"]:
        """Return the share of the range between a step's end and the nearest value, less a bin."""
        distances = abs(self.values - step[None])
        while len(distances) > 1:  # XLA on a CPU does not vectorise `min(axis=0)`
            distances = barrier(jnp.minimum(*jnp.split(distances, 2)))
        span = jnp.maximum(self.high, step) - jnp.minimum(self.low, step)
        return ratio(distances[0] - slack, span) - 1 / _BINS

    def follow(self, step: Float[Array, " series"], learn: Bool[Array, " series"]) -> "Landmarks":
        low, high, faded = self.low - step, self.high - step, _FADING * self.span
        low = jnp.where(learn, jnp.minimum(low + faded, 0), low)
        high = jnp.where(learn, jnp.maximum(high - faded, 0), high)
        # The nudge keeps whole-numbered series off the edges of bins, where rounding would decide.
        place = jnp.floor(ratio(-low, high - low) * (_BINS - 0.0137))
        here = column(range(_BINS), step) == barrier(jnp.where(learn, place, -1))[None]
        return Landmarks(jnp.where(here, 0, self.values - step[None]), low, high)
