"""Pieces that several models are made of."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int, Shaped

from ptjax.models import xp
from ptjax.models.base import Levels, Sample

# Tallies that never forget are float64 whatever the input: float32 stops counting at 2^24.
TALLY = np.float64


def full(shape: int | tuple[int, ...], dtype: np.typing.DTypeLike, fill: float = 0) -> Array:
    """Make one field of a fresh state. It is a NumPy array, so that this compiles nothing."""
    return np.full(shape, fill, dtype)  # type: ignore[return-value]


def take(
    table: Shaped[Array, " cells"], cells: Int[ArrayLike, "*shape"]
) -> Shaped[Array, "*shape"]:
    """Read cells that are known to be in range."""
    if not xp.in_jax((table, cells)):
        return np.take(table, cells, axis=0)  # type: ignore[return-value, arg-type]
    return jnp.asarray(table).at[cells].get(mode="promise_in_bounds", wrap_negative_indices=False)


def scatter_add(
    table: Shaped[Array, " cells"], cells: Int[Array, "*shape"], amounts: Shaped[Array, "*shape"]
) -> Shaped[Array, " cells"]:
    """Add to cells that are known to be in range and distinct, which spares a GPU its atomics."""
    return table.at[cells].add(
        amounts, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False
    )


def follow(
    last: Float[Array, " series"], previous: Float[Array, " series"], sample: Sample
) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
    """Return the new last observed value, and the new previous sample, NaN if that is missing."""
    return (
        jnp.where(jnp.isnan(sample.value), last, sample.value),
        jnp.where(sample.exists, sample.value, previous),
    )


def total(tallies: Inexact[Array, "series ..."]) -> Inexact[Array, "1 ..."]:
    """Add up the tallies of the series in which none has overflowed."""
    sound = np.isfinite(np.asarray(tallies)).all(axis=tuple(range(1, tallies.ndim)))
    with np.errstate(over="ignore"):
        return tallies[sound].sum(axis=0, keepdims=True)


class Spread(NamedTuple):
    """The root mean square of some errors, and the normal quantiles that it gives."""

    terms: Float[Array, " series"]
    squares: Float[Array, " series"]

    @classmethod
    def empty(cls, series: int) -> Self:
        return cls(full(series, TALLY), full(series, TALLY))

    def add(self, error: Float[Array, " series"], where: Bool[Array, " series"]) -> "Spread":
        error = jnp.where(where, error, 0).astype(self.squares.dtype)
        return Spread(self.terms + where.astype(self.terms.dtype), self.squares + error * error)

    def pool(self) -> "Spread":
        return Spread(*total(np.stack(self, axis=1)).T)  # type: ignore[arg-type]

    def quantiles(
        self, point: Float[Array, " series"], levels: Levels, steps: Shaped[Array, "..."]
    ) -> Float[Array, "series quantile"]:
        """Return the quantiles of a random walk of `steps` such errors that ends around `point`."""
        variance = self.squares / jnp.maximum(self.terms, 1) * steps.astype(self.squares.dtype)
        flat = variance == 0  # where the root's derivative would be infinite
        scale = jnp.where(flat, 0, jnp.sqrt(jnp.where(flat, 1, variance)))
        scale = jnp.minimum(scale, float(jnp.finfo(point.dtype).max)).astype(point.dtype)
        return point[:, None] + scale[:, None] * levels.z[None, :]
