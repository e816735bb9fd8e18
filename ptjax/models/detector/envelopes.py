"""The range that each of several signals has kept to, and how far a new value lies beyond it."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ptjax.models.arithmetic import mean_rate, reciprocal, smallest
from ptjax.models.parts import full

Rows = Float[Array, "signal series"]

USUAL_RATE = 1 / 500  # of every mean that says what is usual
_FADING = 1 / 10_000  # of a record towards the centre
_MOST = 100  # widths, for a signal that has never moved


def ratio(
    distance: Float[Array, "*shape"], width: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """Return `distance / width`, held finite."""
    width = jnp.maximum(width, smallest(width))
    return jnp.clip(distance / width, -_MOST, _MOST)


class Envelopes(NamedTuple):
    centre: Rows
    high: Rows  # the records
    low: Rows
    top: Rows  # the records a window ago, or a slow signal would only ever break them by a hair
    bottom: Rows
    jitter: Rows  # the mean size of a signal's steps
    drift: Rows  # and their mean

    @classmethod
    def empty(cls, series: int, signals: int, dtype: np.dtype) -> Self:
        return cls(*(full((series, signals), dtype) for _ in cls._fields))

    def moved(self, by: Rows) -> "Envelopes":
        """Measure from an origin that is higher by `by`."""
        edges = ("centre", "high", "low", "top", "bottom")
        return self._replace(**{edge: getattr(self, edge) - by for edge in edges})

    def beyond(
        self, signals: Rows, windows: Rows, slack: Rows, doubt: Float[Array, " series"]
    ) -> tuple[Rows, Rows]:
        """Return how far the signals lie above and below their ranges, in half ranges."""
        # Noise breaks its records by a little now and then, and a steady trend does so always.
        steady = jnp.square(self.drift * reciprocal(self.jitter))
        noise = 0.5 * windows**0.5 * self.jitter * doubt[None]
        margin = noise + 1.5 * windows * steady * abs(self.drift) + slack
        shared = (self.top - self.bottom) / 4 + margin
        return (
            ratio(signals - self.top - margin, (self.top - self.centre) / 2 + shared),
            ratio(self.bottom - signals - margin, (self.centre - self.bottom) / 2 + shared),
        )

    def learn(
        self, signals: Rows, steps: Rows, windows: Rows, count: Float[Array, "1 series"]
    ) -> "Envelopes":
        """Take in the `count`th value of each signal. Up to the first, the range is that value."""
        rate = mean_rate(count, USUAL_RATE)
        centre = self.centre + rate * (signals - self.centre)
        fading = jnp.where(count > 1, _FADING, jnp.ones_like(count))
        high = jnp.maximum(self.high + fading * (centre - self.high), signals)
        low = jnp.minimum(self.low + fading * (centre - self.low), signals)
        catching_up = mean_rate((count + 7) / 8, 1 / windows)
        return Envelopes(
            centre=centre,
            high=high,
            low=low,
            top=jnp.maximum(self.top + catching_up * (high - self.top), centre),
            bottom=jnp.minimum(self.bottom + catching_up * (low - self.bottom), centre),
            jitter=self.jitter + rate * (abs(steps) - self.jitter),
            drift=self.drift + rate * (steps - self.drift),
        )
