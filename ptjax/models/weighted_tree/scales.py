"""Running sizes of steps and errors. All else is measured in them, so no input needs scaling."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models import xp
from ptjax.models.arithmetic import counted, largest, mean_rate, smallest
from ptjax.models.parts import full

_SIZE_RATE, _FAST_RATE, _SLOW_RATE = 0.02, 0.2, 0.005
_OUTLIER = 20  # times the usual step: what lies beyond is a spike or a shift, and teaches nothing
_FLOOR = 0.005  # of the usual step, so that a long constant stretch cannot shrink the units away


class Units(NamedTuple):
    """Blends of the fast and slow error sizes. They are 0 until a series has moved."""

    slow: Float[Array, " series"]
    regression: Float[Array, " series"]  # an eighth of the way to the fast size, on a log scale
    tree: Float[Array, " series"]  # a quarter
    huber: Float[Array, " series"]  # half


class Scales(NamedTuple):
    size: Float[Array, " series"]  # the mean size of the steps that are not zero
    moves: Float[Array, " series"]  # how many of those there were
    fast: Float[Array, " series"]  # the mean size of the last few errors
    slow: Float[Array, " series"]  # and of the last few hundred
    errors: Float[Array, " series"]  # how many errors there were

    @classmethod
    def empty(cls, series: int) -> Self:
        return cls(*(full(series, np.float32) for _ in cls._fields))

    @property
    def step(self) -> Float[Array, " series"]:
        """The usual size of a step that is not zero."""
        return xp.maximum(self.size, self.fast)

    @property
    def limit(self) -> Float[Array, " series"]:
        """The size beyond which an error is an outlier."""
        return xp.where(self.size > 0, _OUTLIER * self.step, largest(self.size))

    def add(
        self,
        step: Float[Array, " series"],
        error: Float[Array, " series"],
        where: Bool[Array, " series"],
    ) -> "Scales":
        limit = xp.minimum(self.limit, largest(step))
        step, error = xp.minimum(xp.abs(step), limit), xp.minimum(xp.abs(error), limit)
        moved = where & (step > smallest(step))
        moves, errors = counted(self.moves, moved), counted(self.errors, where)

        def follow(mean: Array, term: Array, rate: Array, where: Array) -> Array:
            return xp.where(where, mean + rate * (term - mean), mean)

        return Scales(
            size=follow(self.size, step, mean_rate(moves, _SIZE_RATE), moved),
            moves=moves,
            fast=follow(self.fast, error, mean_rate(errors, _FAST_RATE), where),
            slow=follow(self.slow, error, mean_rate(errors, _SLOW_RATE), where),
            errors=errors,
        )

    def units(self) -> Units:
        live = self.size > 0
        fast = xp.where(live, xp.maximum(self.fast, _FLOOR * self.size), 1)
        # After a quiet stretch the slow size would take hundreds of samples to wake up.
        slow = xp.maximum(xp.maximum(self.slow, _FLOOR * self.size), fast / 8)
        half = xp.sqrt(fast / slow)
        quarter = xp.sqrt(half)
        slow = xp.where(live, slow, 0)
        return Units(slow, slow * xp.sqrt(quarter), slow * quarter, slow * half)
