"""The usual size of a forecast's errors, in measures that a few outliers hardly move."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models.arithmetic import counted, largest, mean_rate, select
from ptjax.models.detector.envelopes import USUAL_RATE, ratio
from ptjax.models.parts import full

TAIL = 0.01
TRUSTED = 100  # errors
_FIRST = 16  # errors, of which the largest starts the quantile
_LIGHT = 4  # the most that `rare / usual` is in a light tail: for normal errors it is 3.2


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
