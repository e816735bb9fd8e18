"""What is usual for a series: the range of each signal, the values seen, and the size of errors."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models.arithmetic import (
    barrier,
    column,
    counted,
    largest,
    mean_rate,
    select,
    smallest,
)
from ptjax.models.parts import full

Rows = Float[Array, "signal series"]

USUAL_RATE = 1 / 500  # of every mean that says what is usual
_FADING = 1 / 10_000  # of a record towards the centre
_MOST = 100  # widths, for a signal that has never moved
_BINS = 64  # a power of two
_SPAN_FADING = 1 / 50_000
TAIL = 0.01
TRUSTED = 100  # errors
_FIRST = 16  # errors, of which the largest starts the quantile
_LIGHT = 4  # the most that `rare / usual` is in a light tail: for normal errors it is 3.2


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

    @classmethod
    def empty(cls, series: int, signals: int, dtype: np.dtype) -> Self:
        return cls(*(full((series, signals), dtype) for _ in cls._fields))

    def moved(self, by: Rows) -> "Envelopes":
        """Measure from an origin that is higher by `by`."""
        edges = ("centre", "high", "low", "top", "bottom")
        return self._replace(**{edge: getattr(self, edge) - by for edge in edges})

    def beyond(
        self,
        signals: Rows,
        windows: Rows,
        slack: Rows,
        doubt: Float[Array, " series"],
        growth: tuple[Rows, Rows],
    ) -> tuple[Rows, Rows]:
        """Return how far the signals lie above and below their ranges, in half ranges.

        Each range is first extended by the `growth` that is expected of it, upwards and downwards.
        """
        # Noise breaks its records by a little now and then.
        margin = 0.5 * windows**0.5 * self.jitter * doubt[None] + slack
        top, bottom = self.top + growth[0], self.bottom - growth[1]
        shared = (self.top - self.bottom) / 4 + margin
        return (
            ratio(signals - top - margin, (self.top - self.centre) / 2 + shared),
            ratio(bottom - signals - margin, (self.centre - self.bottom) / 2 + shared),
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
        )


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
        low, high, faded = self.low - step, self.high - step, _SPAN_FADING * self.span
        low = jnp.where(learn, jnp.minimum(low + faded, 0), low)
        high = jnp.where(learn, jnp.maximum(high - faded, 0), high)
        # The nudge keeps whole-numbered series off the edges of bins, where rounding would decide.
        place = jnp.floor(ratio(-low, high - low) * (_BINS - 0.0137))
        here = column(range(_BINS), step) == barrier(jnp.where(learn, place, -1))[None]
        return Landmarks(jnp.where(here, 0, self.values - step[None]), low, high)


class Tails(NamedTuple):
    usual: Float[Array, " series"]  # the mean size, with each error held to `rare`
    rare: Float[Array, " series"]  # the size that a share `TAIL` of errors exceed
    errors: Float[Array, " series"]

    @classmethod
    def empty(cls, series: int, dtype: np.dtype) -> Self:
        return cls(*(full(series, dtype) for _ in cls._fields))

    def beyond(self, size: Float[Array, " series"]) -> Float[Array, " series"]:
        """Return by what share an error is larger than the tail can explain.

        A record is raised by the first of several like spikes, and misses the others. This is not.
        """
        heaviness = jnp.maximum(ratio(self.rare, _LIGHT * self.usual), 1) ** 4
        doubt = 1 + 50 / jnp.maximum(self.errors, 1)
        beyond = ratio(size / (2 * heaviness * doubt), self.rare) - 1
        return jnp.where(self.errors >= TRUSTED, beyond, -1)

    def learn(self, size: Float[Array, " series"], where: Bool[Array, " series"]) -> "Tails":
        count = counted(self.errors, where)
        pull = (size > self.rare).astype(size.dtype) - TAIL
        tracked = jnp.minimum(self.rare * (1 + mean_rate(count / 8, 0.05) * pull), largest(size))
        rare = jnp.where(count > _FIRST, tracked, jnp.maximum(self.rare, size))
        usual = self.usual + mean_rate(count, USUAL_RATE) * (jnp.minimum(size, rare) - self.usual)
        return select(where, Tails(usual, rare, count), self)
