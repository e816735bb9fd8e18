"""Forecasts of a model that makes many horizons at once: compiled if large, in NumPy if small."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ptjax.engine.drive import drive
from ptjax.engine.gpu import driver as gpu
from ptjax.engine.plan import bytes_per_series, for_direct_forecast
from ptjax.engine.tasks import Forecast, bounded, predict
from ptjax.models import xp
from ptjax.models.base import DirectModel, Levels

# Compiling takes many seconds, and NumPy about half a second for this many forecasts. A series'
# history costs it as much as one further horizon for so many bytes of state.
_LITTLE_WORK, _BYTES_A_HORIZON, _FEW_SERIES = 2**16, 256, 16
_SERIES, _HORIZONS = 64, 256  # that NumPy takes at a time, so that its arrays stay in the cache


class DirectForecast(NamedTuple):
    """Forecast past the end of the data, a whole strip of time in one go."""

    model: DirectModel
    parameters: Any
    levels: Levels

    def open(self, state: Any, branching: bool) -> tuple[Any, Any, Any]:
        """Return the working state, the outlook, and whether the first step is yet to come."""
        work = self.model.unpack(state, branching)
        return work, self.model.outlook(work, self.parameters), np.True_

    def extend(self, carry: Any, count: int) -> tuple[Any, Forecast]:
        work, outlook, opening = carry
        outlook, values = self.model.extend(work, outlook, self.parameters, self.levels, count)
        values, next_sample = bounded(values), predict(self.model, work, self.levels)
        first = opening & (np.arange(count) == 0)
        point = xp.where(first[:, None], next_sample.point[None], values[:, 0])
        bands = xp.where(
            first[:, None, None], next_sample.quantiles[None], values[:, 1:].swapaxes(1, 2)
        )
        return (work, outlook, np.False_), Forecast(point, bands)

    def close(self, carry: Any) -> None:
        return None


def forecast_directly(
    model: DirectModel,
    state: Any,
    horizon: int,
    levels: Levels,
    plan_for: int | None = None,
    coming: int = 0,
) -> Forecast:
    """Forecast from a state.

    Args:
        plan_for: The series to plan for, if not its own.
        coming: Compile for the shapes that the state will have after so many more samples.
    """
    with jax.enable_x64(True):
        state = model.trimmed(state, coming)
    series, count = plan_for or len(state.last), len(levels.z)
    work = series * (horizon + bytes_per_series(state) // _BYTES_A_HORIZON)
    on_gpu = gpu.is_gpu(gpu.choose_devices(model, len(state.last) or series, horizon, state)[0])
    if not on_gpu and (series <= _FEW_SERIES or work <= _LITTLE_WORK):
        return Forecast(
            *_in_numpy(DirectForecast(model, model.parameters(), levels), state, horizon)
        )
    few = 0 < len(state.last) <= _FEW_SERIES
    # Spare quantiles let one program serve several counts of them. A GPU would have to send them.
    spare = (0, 0 if on_gpu else -count % 4)
    levels = jax.tree.map(lambda each: np.pad(each, spare, constant_values=0.5), levels)
    unused = np.broadcast_to(np.float32(np.nan), (len(state.last), horizon))
    _, (point, bands) = drive(
        DirectForecast(model, model.parameters(), levels),
        state,
        unused,
        np.full(len(unused), horizon),
        state.last.dtype,
        reshape=lambda plan: for_direct_forecast(plan, horizon, state, few),
        plan_for=(series, horizon),
        keep=lambda _: None,
        ahead=True,
    )
    return Forecast(point, bands if on_gpu else np.ascontiguousarray(bands[..., :count]))  # type: ignore[arg-type]


def _in_numpy(task: DirectForecast, state: Any, horizon: int) -> list[Any]:
    """Return the points and the quantiles, without compiling."""
    series, dtype = len(state.last), state.last.dtype
    outputs = [np.empty((series, horizon, *rest), dtype) for rest in ((), task.levels.z.shape)]
    with np.errstate(all="ignore"):  # NaN stands for missing throughout
        for first in range(0, series, _SERIES):
            rows = slice(first, first + _SERIES)
            carry = task.open(jax.tree.map(lambda leaf, rows=rows: leaf[rows], state), False)
            for start in range(0, horizon, _HORIZONS):
                carry, parts = task.extend(carry, min(_HORIZONS, horizon - start))
                for output, part in zip(outputs, parts, strict=True):
                    output[rows, start : start + _HORIZONS] = part.swapaxes(0, 1)
    return outputs
