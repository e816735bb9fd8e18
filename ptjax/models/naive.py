"""The forecast to beat: repeat an earlier value."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ptjax.errors import whole_number
from ptjax.models.base import Levels, Model, NamedArrays, Sample
from ptjax.models.parts import Spread, full, take
from ptjax.models.storage import indices, named

MAX_SEASON = 1_000_000


class NaiveState(NamedTuple):
    last: Float[Array, " series"]
    cycle: Float[Array, "series season"]  # the newest value observed in each slot, or NaN
    slot: Int[Array, " series"]  # of the next sample
    prediction: Float[Array, " series"]  # `cycle` at `slot`, cached so that no step copies it
    errors: Spread


@dataclass(frozen=True)
class Naive(Model):
    """Forecast the value one season ago.

    If that sample is missing, the season before it stands in, and failing all, the last value.

    Args:
        season: Samples in a cycle. 1 repeats the last value.
    """

    season: int = 1

    def __post_init__(self) -> None:
        self._settle(season=whole_number("season", self.season, 1, MAX_SEASON))

    def init(self, series: int, dtype: np.dtype) -> NaiveState:
        return NaiveState(
            last=full(series, dtype, np.nan),
            cycle=full((series, self.season), dtype, np.nan),
            slot=full(series, np.int32),
            prediction=full(series, dtype, np.nan),
            errors=Spread.empty(series),
        )

    def update(self, state: NaiveState, sample: Sample) -> NaiveState:
        seen = ~jnp.isnan(sample.value)
        error = sample.value - self.predict(state)
        rows = jnp.arange(len(seen), dtype=jnp.int32)
        cycle = state.cycle.at[rows, state.slot].set(
            jnp.where(seen, sample.value, state.prediction), unique_indices=True
        )
        slot = jnp.where(sample.exists, (state.slot + 1) % self.season, state.slot)
        return NaiveState(
            last=jnp.where(seen, sample.value, state.last),
            cycle=cycle,
            slot=slot,
            prediction=take(cycle.ravel(), rows * self.season + slot),
            errors=state.errors.add(error, jnp.isfinite(error) & sample.learn),
        )

    def predict(self, state: NaiveState) -> Float[Array, " series"]:
        return jnp.where(jnp.isnan(state.prediction), state.last, state.prediction)

    def quantiles(
        self, state: NaiveState, point: Float[Array, " series"], levels: Levels, ahead: Array
    ) -> Float[Array, "series quantile"]:
        return state.errors.quantiles(point, levels, (ahead - 1) // self.season + 1)

    def pool(self, state: NaiveState) -> NaiveState:
        return self.init(1, state.last.dtype)._replace(errors=state.errors.pool())

    def feed_back(self, state: NaiveState, point: Float[Array, " series"]) -> NaiveState:
        # A slot never observed must repeat the last observed value, not the last forecast.
        return super().feed_back(state, jnp.full_like(point, jnp.nan))

    def to_arrays(self, state: NaiveState) -> NamedArrays:
        return named(
            last=state.last,
            cycle=state.cycle,
            slot=state.slot,
            error_count=state.errors.terms,
            error_squares=state.errors.squares,
        )

    def from_arrays(self, arrays: dict[str, Any]) -> NaiveState:
        cycle, slot = arrays["cycle"], indices(arrays, "slot", self.season)
        return NaiveState(
            last=arrays["last"],
            cycle=cycle,
            slot=slot,
            prediction=cycle[np.arange(len(slot)), slot],
            errors=Spread(arrays["error_count"], arrays["error_squares"]),
        )
