"""What the loop does at each time step, for each of the engine's jobs."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ptjax.engine.gpu.packing import Packed
from ptjax.models import xp
from ptjax.models.base import Levels, Model, Sample


class Task(Protocol):
    """A job for the loop: a pytree of its settings, with three pure methods."""

    @property
    def model(self) -> Any:
        """A model or a family of them, which says whether it is `slow_to_compile`."""

    def open(self, state: Any, branching: bool) -> Any:
        """Turn the state of a block of series into the loop's carry."""

    def step(self, carry: Any, sample: Sample) -> tuple[Any, Any]:
        """Return the next carry and this step's outputs, arrays with series first."""

    def close(self, carry: Any) -> Any:
        """Turn the carry back into a state, or into None if it is not wanted."""


class DirectTask(Protocol):
    """A job that takes no samples, and makes a whole strip of steps at once."""

    @property
    def model(self) -> Model: ...

    def open(self, state: Any, branching: bool) -> Any: ...

    def extend(self, carry: Any, count: int) -> tuple[Any, Any]:
        """Return the next carry, and `count` outputs with the axes (time, series, ...)."""

    def close(self, carry: Any) -> Any: ...


def advance(
    task: Task,
    carry: Any,
    y: Float[Array, "time series"] | Float[Array, "time series 1+channel"],
    lengths: Int[Array, " series"],
) -> tuple[Any, Any]:
    """Scan `task` over `y`: the one loop over time. Outputs have the axes (time, series, ...).

    With a third axis, each value is followed by its covariates.
    """
    exists = jnp.arange(len(y), dtype=jnp.int32)[:, None] < lengths[None, :]
    covariates = None
    if y.ndim == 3:
        y, covariates = y[..., 0], y[..., 1:].swapaxes(1, 2)
        covariates = jnp.where(jnp.isfinite(covariates), covariates, jnp.nan)
    values = jnp.where(exists & jnp.isfinite(y), y, jnp.nan)

    def step(carry: Any, column: Any) -> tuple[Any, Any]:
        value, exists, covariates = column
        return task.step(carry, Sample(value, exists, jnp.array(True), covariates))

    with jax.named_scope(f"scan_of_{len(y)}_samples"):  # finds the loop in a compiled program
        carry, outputs = lax.scan(step, carry, (values, exists, covariates))
    return carry, jax.vmap(Packed.unpacked)(outputs) if isinstance(outputs, Packed) else outputs


class Forecast(NamedTuple):
    """Forecasts of the samples to come."""

    point: Float[Array, "series horizon"]
    quantiles: Float[Array, "series horizon quantile"]


def predict(model: Model, work: Any, levels: Levels, ahead: Int[Array, ""] | int = 1) -> Forecast:
    """Forecast one sample of each series, without overflowing to infinity."""
    point = bounded(model.predict(work))
    return Forecast(point, bounded(model.quantiles(work, point, levels, xp.asarray(ahead))))


def bounded(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Replace infinities with the largest finite numbers."""
    largest = np.finfo(values.dtype).max
    return xp.clip(values, -largest, largest)


class Fit(NamedTuple):
    """Learn, and report nothing."""

    model: Model

    def open(self, state: Any, branching: bool) -> Any:
        return self.model.unpack(state, branching)

    def step(self, work: Any, sample: Sample) -> tuple[Any, None]:
        return self.model.update(self.model.foresee(work, sample), sample), None

    def close(self, work: Any) -> Any:
        return self.model.pack(work)


class Run(NamedTuple):
    """Forecast each sample, then take it in.

    The carry holds the forecast of the next sample, so that within a step a model's tables are
    written first and read second. In the other order XLA copies them whole at every step.
    """

    model: Model
    levels: Levels
    learn: Bool[Array, ""]

    def open(self, state: Any, branching: bool) -> tuple[Any, Forecast]:
        work = self.model.unpack(state, branching)
        return work, predict(self.model, work, self.levels)

    def step(self, carry: tuple[Any, Forecast], sample: Sample) -> tuple[Any, Any]:
        work, prediction = carry
        if sample.covariates is not None:  # the forecast had to wait for them
            work = self.model.foresee(work, sample)
            prediction = predict(self.model, work, self.levels)
        work = self.model.update(work, sample._replace(learn=self.learn))
        return (work, predict(self.model, work, self.levels)), prediction

    def close(self, carry: tuple[Any, Forecast]) -> Any:
        return self.model.pack(carry[0])


class RecursiveForecast(NamedTuple):
    """Forecast past the end of the data. The samples given are ignored."""

    model: Model
    levels: Levels

    def open(self, state: Any, branching: bool) -> tuple[Any, Forecast, Array]:
        work = self.model.unpack(state, branching)
        return work, predict(self.model, work, self.levels), jnp.int32(1)

    def step(self, carry: Any, sample: Sample) -> tuple[Any, Forecast]:
        work, prediction, ahead = carry
        work = self.model.feed_back(work, prediction.point)
        return (work, predict(self.model, work, self.levels, ahead + 1), ahead + 1), prediction

    def close(self, carry: Any) -> None:
        return None
