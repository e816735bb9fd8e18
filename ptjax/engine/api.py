"""The array interface: `run`, `fit`, `forecast`, `pool` and `scan`."""

import contextlib
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Real

from ptjax.engine import checks
from ptjax.engine.compiler import full_precision
from ptjax.engine.direct import forecast_directly
from ptjax.engine.drive import Progress, drive
from ptjax.engine.gpu import driver as gpu
from ptjax.engine.gpu.stages import staged_on_gpu
from ptjax.engine.plan import bytes_per_series, in_one_chunk
from ptjax.engine.tasks import Fit, Forecast, RecursiveForecast, Run, advance, bounded
from ptjax.errors import InputError, whole_number
from ptjax.memory import check_memory
from ptjax.models.base import DirectModel, Levels, Model
from ptjax.models.covariates import WithCovariates
from ptjax.models.detector import WithDetector

Fleet = Real[ArrayLike, "series time"] | Real[ArrayLike, " time"]
Covariates = Real[ArrayLike, "series time k"] | Real[ArrayLike, "time k"]
Lengths = Int[ArrayLike, " series"]


class Result(NamedTuple):
    """The forecast of each sample from all before it, and the state after the last."""

    point: Float[Array, "series time"]
    quantiles: Float[Array, "series time quantile"]
    state: Any


def run(
    model: Model,
    y: Fleet,
    state: Any = None,
    lengths: Lengths | None = None,
    quantiles: Any = (),
    learn: bool = True,
    *,
    covariates: Covariates | None = None,
    progress: Progress | None = None,
) -> Result:
    """Forecast every sample from those before it, learning along the way.

    Args:
        model: The settings, such as `PatternTree(depth=5)`.
        y: Samples as (series, time), or one series. NaN and infinity are missing. If they or
            the state are on a GPU, the results stay there. Otherwise these are NumPy arrays.
        state: Where an earlier call left off. It is not changed.
        lengths: Samples in each row. Those beyond do not exist, and their forecasts are NaN.
        quantiles: Probabilities to give quantiles for.
        learn: False follows the series without changing what has been learnt.
        covariates: Numbers or booleans that are known before each sample, such as the weather:
            (series, time, k), or (time, k) if all series share them. For `WeightedTree` only.
        progress: Called from worker threads with the number of samples just done.

    >>> import ptjax
    >>> ptjax.run(ptjax.PatternTree(depth=2), [1, 2, 4, 3, 3, 5, 6, 9]).point
    array([[nan, 1. , 2. , 6. , 3. , 3. , 5. , 7.5]])
    """
    model = checks.as_model(model, state, x := checks.as_covariates(covariates))
    y, state, lengths, dtype = prepare(model, y, state, lengths)
    x, levels = checks.matched(model, x, *y.shape), checks.as_levels(quantiles, dtype)
    size = y.size * (1 + len(levels.z)) * dtype.itemsize
    check_memory("The forecasts", size, "Use ptjax.fit, or run a stretch of time at once.")
    task = Run(model, levels, np.bool_(learn))  # type: ignore[arg-type]
    state, (point, bands) = drive(task, state, y, lengths, dtype, covariates=x, progress=progress)
    return Result(point, bands, state)


def fit(
    model: Model,
    y: Fleet,
    state: Any = None,
    lengths: Lengths | None = None,
    *,
    covariates: Covariates | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return the state that `run` would, in memory that does not grow with time.

    >>> import ptjax
    >>> ptjax.fit(ptjax.PatternTree(depth=1), [1, 2, 4, 3]).counts
    array([[3, 1, 2]])
    """
    model = checks.as_model(model, state, x := checks.as_covariates(covariates))
    y, state, lengths, dtype = prepare(model, y, state, lengths)
    x = checks.matched(model, x, *y.shape)
    return drive(Fit(model), state, y, lengths, dtype, covariates=x, progress=progress)[0]


def forecast(
    model: Model,
    state: Any,
    horizon: int,
    quantiles: Any = (),
    *,
    covariates: Covariates | None = None,
) -> Forecast:
    """Forecast the next `horizon` samples of each series, leaving `state` as it is.

    A state that was learnt with `covariates` needs their values for those samples.

    >>> import ptjax
    >>> model = ptjax.Naive(season=2)
    >>> ptjax.forecast(model, ptjax.fit(model, [1, 5, 2, 6]), 3).point
    array([[2., 6., 2.]])
    """
    model = checks.as_model(model, state)
    horizon = whole_number("horizon", horizon, 1, checks.MAX_HORIZON)
    unused = np.broadcast_to(np.float32(np.nan), (checks.check_state(model, state), horizon))
    y, state, _, dtype = prepare(model, unused, state, None)
    levels = checks.as_levels(quantiles, dtype)
    size = y.size * (1 + len(levels.z)) * dtype.itemsize
    check_memory("The forecasts", size, "Ask for a shorter horizon or fewer series.")
    x = checks.matched(model, checks.as_covariates(covariates, on_host=True), *y.shape)
    return forecast_state(model, state, horizon, levels, covariates=x)


def forecast_state(
    model: Model,
    state: Any,
    horizon: int,
    levels: Levels,
    fleet_size: int | None = None,
    covariates: checks.Covariates | None = None,
) -> Forecast:
    """Do what `forecast` does, for arguments that are known to be right.

    Args:
        fleet_size: The number of series to choose a program for, if the state holds only some.
    """
    if isinstance(model, WithDetector):  # the detector has no say in a forecast
        model, state = model.model, state.model
    series = len(state.last)
    if isinstance(model, WithCovariates):
        assert covariates is not None

        def rest(inner: Model, _: Any) -> Any:
            return jax.device_get(forecast_state(inner, state.model, horizon, levels, fleet_size))

        # The coming effects are worked out in NumPy, wherever the state is.
        both = model.forecast(jax.device_get(state), covariates, levels, rest)
        result, home = Forecast(*map(bounded, both)), gpu.holding(state)
        with jax.enable_x64(True):
            return jax.device_put(result, home) if home else result
    if isinstance(model, DirectModel):
        return forecast_directly(model, state, horizon, levels, fleet_size)
    _, outputs = drive(
        RecursiveForecast(model, levels),
        state,
        np.broadcast_to(np.float32(np.nan), (series, horizon)),
        np.full(series, horizon),
        state.last.dtype,
        reshape=partial(in_one_chunk, time=horizon),
        plan_for=(fleet_size or series, horizon),
        keep=lambda _: None,
        ahead=True,
    )
    return Forecast(*outputs)


def effects_of(
    model: Model, state: Any, covariates: checks.Covariates
) -> Float[np.ndarray, "series horizon effect"]:
    """Return the part of each covariate in the point forecast, and then that of any holidays."""
    if isinstance(model, WithDetector):
        model, state = model.model, state.model
    assert isinstance(model, WithCovariates)
    return model.effects(state, covariates)


def compile_forecast(model: Model, series: int, samples: int, horizon: int, levels: Levels) -> None:
    """Compile the forecast of a new fleet of this size, so that it can learn in the meantime."""
    model = model.model if isinstance(model, WithCovariates) else model
    if isinstance(model, DirectModel):
        no_series = checks.repeated(checks.fresh(model, levels.z.dtype), 0)
        forecast_directly(model, no_series, horizon, levels, series, samples)


def pool(model: Model, state: Any, series: int = 1) -> Any:
    """Return a start for `series` new series, from what all those in `state` have learnt.

    With `learn=False`, this fills a tree on one series and forecasts another with it:

    >>> import ptjax
    >>> model = ptjax.PatternTree(depth=2)
    >>> start = ptjax.pool(model, ptjax.fit(model, [0, 3, 0, 3, 0]))
    >>> ptjax.run(model, [10, 11, 10], start, learn=False).point
    array([[nan,  7.,  8.]])
    """
    model = checks.as_model(model, state)
    series = whole_number("series", series, 1, 2**31 - 1)
    state = prepare(model, np.empty((checks.check_state(model, state), 0), "f4"), state, None)[1]
    one = model.pool(jax.device_get(state))
    check_memory("The state", series * bytes_per_series(one), "Pass fewer series.")
    return jax.tree.map(lambda leaf: np.repeat(leaf, series, axis=0), one)


def scan(
    model: Model,
    y: Fleet,
    state: Any = None,
    quantiles: Any = (),
    *,
    covariates: Covariates | None = None,
) -> Result:
    """Do what `run` does as one pure JAX function, for use under `jit`, `vmap` and `grad`.

    Under those, JAX's own precision setting applies: without `jax_enable_x64`, everything is
    float32, in which counts are exact up to 2^24.

    >>> import jax, ptjax
    >>> jax.jit(ptjax.scan)(ptjax.Naive(), jax.numpy.arange(4.0)).point
    Array([[nan,  0.,  1.,  2.]], dtype=float32)
    """
    model = checks.as_model(model, state, x := checks.as_covariates(covariates))
    y = checks.as_fleet(y, on_host=False)
    x = checks.matched(model, x, *y.shape)
    if state is not None:
        checks.check_state(model, state, len(y))
    dtype = checks.precision(y.dtype, *([] if state is None else [state.last.dtype]))
    with contextlib.nullcontext() if _traced(model, y, state, x) else jax.enable_x64(True):
        dtype = jax.dtypes.canonicalize_dtype(dtype)
        like = jax.tree.map(jnp.asarray, checks.fresh(model, dtype))
        if state is None:
            state = jax.tree.map(lambda leaf: jnp.repeat(leaf, len(y), axis=0), like)
        state = jax.tree.map(lambda leaf, like: jnp.asarray(leaf, like.dtype), state, like)
        model = jax.tree.map(lambda setting: jnp.asarray(setting, dtype), model)
        task = Run(model, checks.as_levels(quantiles, dtype), jnp.array(True))
        samples = jnp.asarray(y, dtype)
        if x is not None:
            samples = jnp.dstack(
                [samples, jnp.broadcast_to(x, y.shape + x.shape[2:]).astype(dtype)]
            )
        return _scan(task, state, samples)


@jax.jit
@staged_on_gpu
def _scan(task: Run, state: Any, y: Float[Array, "series time *channel"]) -> Result:
    lengths = jnp.full(len(y), y.shape[1], jnp.int32)
    with full_precision():
        carry = task.open(state, branching=False)
        carry, forecasts = advance(task, carry, y.swapaxes(0, 1), lengths)
        return Result(forecasts.point.T, forecasts.quantiles.swapaxes(0, 1), task.close(carry))


def _traced(*trees: Any) -> bool:
    kinds = set(map(type, jax.tree.leaves(trees)))
    return any(issubclass(kind, jax.core.Tracer) for kind in kinds)


def prepare(
    model: Model, y: Any, state: Any, lengths: Any
) -> tuple[Real[np.ndarray, "series time"], Any, Int[np.ndarray, " series"], np.dtype]:
    """Check a call's arguments. Return them, in NumPy unless on a GPU, and the precision."""
    checks.check_model(model)
    if _traced(model, y, state):
        raise InputError("This function cannot run under jit, vmap or grad. Use ptjax.scan there.")
    y = checks.as_fleet(y, on_host=False)
    if state is not None:
        checks.check_state(model, state, len(y))
    dtype = checks.precision(y.dtype, *([] if state is None else [state.last.dtype]))
    like = checks.fresh(model, dtype)
    if state is None:
        check_memory(
            f"The state of {model} for {len(y):,} series",
            len(y) * bytes_per_series(like),
            "Use a smaller depth or season, or fewer series at once.",
        )
        state = checks.repeated(like, len(y))
    else:
        state = jax.tree.map(lambda leaf, like: checks.converted(leaf, like.dtype), state, like)
    return y, state, checks.as_lengths(lengths, *y.shape), dtype
