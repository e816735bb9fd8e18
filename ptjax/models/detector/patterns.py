"""Two small pattern trees of down, flat and up steps, used as codes.

One holds what was learnt. It alone would miss a new rhythm made of patterns that have always been
common, so it is compared with one that holds only the recent past.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models.arithmetic import barrier, column, summed
from ptjax.models.parts import full

_DEPTH = 3
_LEAVES = 3**_DEPTH
_ALL_FLAT = _LEAVES // 2
_FORGETTING = (1 - 1 / 2_000, 1 - 1 / 32)  # of the tree of what was learnt, and of the recent one
_UNIFORM = 0.25  # its share in each code, so that it takes a run of rare patterns to stand out


class Patterns(NamedTuple):
    """Only the leaves and the root are kept: along a path, the other nodes' counts cancel."""

    counts: Float[Array, "leaf tree series"]
    total: Float[Array, "tree series"]
    leaf: Int[Array, " series"]  # the last steps, as digits in base 3

    @classmethod
    def empty(cls, series: int, dtype: np.dtype) -> Self:
        counts, total = full((series, 2, _LEAVES), dtype), full((series, 2), dtype)
        return cls(counts, total, full(series, np.int32))

    @property
    def stuck(self) -> Bool[Array, " series"]:
        return self.leaf == _ALL_FLAT

    def encode(
        self,
        step: Float[Array, " series"],
        seen: Bool[Array, " series"],
        learn: Bool[Array, " series"],
    ) -> tuple["Patterns", Float[Array, " series"]]:
        """Take a step. Return the trees, and the nats more that the learnt one spent on it."""
        digit = jnp.sign(step).astype(jnp.int32) + 1
        leaf = barrier(jnp.where(seen, (3 * self.leaf + digit) % _LEAVES, self.leaf))
        here = np.arange(_LEAVES, dtype=np.int32)[:, None, None] == leaf[None, None]
        count = jnp.where(here, self.counts, 0)
        for _ in range(_DEPTH):
            count = summed(count.reshape(3, -1, *self.total.shape))
        chance = (1 - _UNIFORM) * count[0] / jnp.maximum(self.total, 1) + _UNIFORM / _LEAVES
        kept = jnp.where(learn[None], column(_FORGETTING, step), 1)
        added = learn.astype(step.dtype)[None]
        counts = kept[None] * self.counts + jnp.where(here, added[None], 0)
        return Patterns(counts, kept * self.total + added, leaf), jnp.log(chance[1] / chance[0])
