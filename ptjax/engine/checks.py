"""Turn what users pass into what the engine takes, or say what is wrong with it."""

import numbers
from functools import cache, lru_cache
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
from jaxtyping import Int, Real

from ptjax.engine.gpu.driver import holding
from ptjax.errors import InputError
from ptjax.models.base import Levels, Model
from ptjax.models.covariates import StateWithCovariates, WithCovariates, with_covariates
from ptjax.models.detector import StateWithDetector, WithDetector

MAX_HORIZON = 100_000
Covariates = Real[np.ndarray, "series time channel"]


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"is {model!r:.80}. Pass a model such as ptjax.PatternTree().", argument="model"
        )


def as_model(model: Any, state: Any, covariates: Covariates | None = None) -> Model:
    """Return `model` with what `state` has beside it: covariates, and a detector to keep up.

    A new state gets the `covariates` of the call.
    """
    check_model(model)
    if isinstance(model, WithDetector | WithCovariates):
        return model
    if isinstance(state, StateWithDetector):
        return WithDetector(as_model(model, state.model, covariates))
    if isinstance(state, StateWithCovariates):
        return with_covariates(model, *state.layout)
    return with_covariates(model, 0 if covariates is None else covariates.shape[-1])


def as_covariates(given: Any, on_host: bool = False) -> Covariates | None:
    """Return covariates with three axes, of which the first is 1 long if all series share them."""
    if given is None:
        return None
    remedy = "Pass (series, time, k), or (time, k) for covariates that all series share."
    try:
        x = _as_array(given, on_host)
    except ValueError:
        raise InputError(
            f"has rows that differ in length. {remedy}", argument="covariates"
        ) from None
    if x.ndim not in (1, 2, 3):
        raise InputError(f"has the shape {x.shape}. {remedy}", argument="covariates")
    x = _reshaped(x, (1, len(x), 1) if x.ndim == 1 else (1, *x.shape)[-3:])
    return _as_numbers(x, "covariates") if x.shape[2] else None


def matched(
    model: Model, covariates: Covariates | None, series: int, time: int
) -> Covariates | None:
    """Check that there are the covariates that `model` needs, and give them to every series."""
    inner = model.model if isinstance(model, WithDetector) else model
    needed = inner.channels if isinstance(inner, WithCovariates) else 0
    given = 0 if covariates is None else covariates.shape[2]
    if given != needed:
        raise InputError(
            f"holds {given or 'no'} column{'s' * (given != 1)}, but the state was learnt with "
            f"{needed or 'none'}. Pass the same covariates in every call, with NaN where a value "
            "is missing.",
            argument="covariates",
        )
    if covariates is None:
        return None
    if len(covariates) not in (1, series) or covariates.shape[1] != time:
        raise InputError(
            f"is for {len(covariates)} series and {covariates.shape[1]} samples. Pass the shape "
            f"({series}, {time}, k), or ({time}, k) for covariates that all series share.",
            argument="covariates",
        )
    if not isinstance(covariates, np.ndarray):  # JAX would make a copy for each series
        return covariates
    return np.broadcast_to(covariates, (series, time, needed))


def as_fleet(y: Any, on_host: bool = True) -> Real[np.ndarray, "series time"]:
    """Return `y` with two axes. Its type is left alone, to be converted a chunk at a time.

    Args:
        on_host: False leaves an array that is on a GPU there.
    """
    try:
        y = _as_array(y, on_host)
    except ValueError:
        raise InputError(
            "The rows of y differ in length. Pad them with NaN and pass lengths=."
        ) from None
    if y.ndim not in (1, 2):
        raise InputError(
            f"has the shape {y.shape}. Pass (series, time), or one axis for a single series.",
            argument="y",
        )
    return _as_numbers(_reshaped(y, (1, *y.shape)[-2:]), "y")


def _as_array(values: Any, on_host: bool) -> Any:
    if np.ma.isMaskedArray(values) and values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(precision(values.dtype)), np.nan)
    stays = isinstance(values, jax.core.Tracer) or (not on_host and _on_gpu(values))
    return values if stays else np.asarray(values)


def _on_gpu(values: Any) -> bool:
    return (
        not isinstance(values, np.ndarray)
        and isinstance(values, jax.Array)
        and bool(holding(values))
    )


def _reshaped(values: Any, shape: tuple[int, ...]) -> Any:
    if values.shape == shape:
        return values
    with jax.enable_x64(True):  # or JAX would round float64 to float32
        return values.reshape(shape)


def converted(values: Any, dtype: np.dtype) -> Any:
    """Return an array of this type: in NumPy, unless it is on a GPU."""
    if not _on_gpu(values):
        return np.asarray(values, dtype)
    with jax.enable_x64(True):
        return values if values.dtype == dtype else values.astype(dtype)


def _as_numbers(values: np.ndarray, argument: str) -> Real[np.ndarray, "series time *channel"]:
    if values.dtype.kind in "OUST":
        for index, item in np.ndenumerate(values):
            if item is not None and not isinstance(item, numbers.Real | np.bool_):
                axes = zip(("series", "time", "column"), index, strict=False)
                raise InputError(
                    f"holds {str(item)!r:.40} at {', '.join(f'{a} {n}' for a, n in axes)}, which "
                    "is not a number. Convert text to numbers, with NaN for missing samples.",
                    argument=argument,
                )
        return values.astype(np.float64)
    if values.dtype.kind not in "biuf" and not jax.dtypes.issubdtype(values.dtype, np.floating):
        raise InputError(
            f"holds {values.dtype} values. Pass real numbers, with NaN for missing.",
            argument=argument,
        )
    return values


@cache
def precision(*dtypes: np.dtype) -> np.dtype:
    """Return float32 if all of `dtypes` are floats of at most that size, else float64."""
    narrow = all(jax.dtypes.issubdtype(d, np.floating) and d.itemsize <= 4 for d in dtypes)
    return np.dtype(np.float32 if narrow else np.float64)


def as_lengths(lengths: Any, series: int, time: int) -> Int[np.ndarray, " series"]:
    if lengths is None:
        return np.full(series, time, np.int64)
    lengths = np.atleast_1d(lengths)
    if lengths.shape != (series,) or (series and lengths.dtype.kind not in "iu"):
        raise InputError(
            f"has the shape {lengths.shape} and the type {lengths.dtype}. "
            f"Pass one whole number for each of the {series} series.",
            argument="lengths",
        )
    for row in np.flatnonzero((lengths < 0) | (lengths > time))[:1]:
        raise InputError(
            f"lengths[{row}] is {lengths[row]}. Pass lengths from 0 to {time}, the width of y."
        )
    return lengths.astype(np.int64)


def as_levels(quantiles: Any, dtype: np.dtype) -> Levels:
    if isinstance(quantiles, tuple) and not quantiles:  # the usual case, and called at every sample
        return Levels(*np.empty((2, 0), dtype))
    remedy = "Pass probabilities strictly between 0 and 1, such as (0.1, 0.9)."
    try:
        asked = np.atleast_1d(np.asarray(() if quantiles is None else quantiles, np.float64))
    except (TypeError, ValueError):
        raise InputError(f"is {quantiles!r:.80}. {remedy}", argument="quantiles") from None
    if asked.ndim != 1 or not ((asked > 0) & (asked < 1)).all():
        raise InputError(f"is {quantiles!r:.80}. {remedy}", argument="quantiles")
    z = np.array([NormalDist().inv_cdf(p) for p in asked], dtype)
    return Levels(asked.astype(dtype), z)  # type: ignore[arg-type]


def fresh(model: Model, dtype: np.dtype) -> Any:
    """Return the state of one new series, to be read only."""
    return _fresh(jax.tree.structure(model), dtype)


@lru_cache(maxsize=16)
def _fresh(structure: Any, dtype: np.dtype) -> Any:
    # Continuous settings have no say in a fresh state, and may be tracers.
    return structure.unflatten([None] * structure.num_leaves).init(1, dtype)


def repeated(state: Any, series: int) -> Any:
    """Return one series' state as that of many, in no more memory."""
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (series, *leaf.shape[1:])), state)


def check_state(model: Model, state: Any, series: int | None = None) -> int:
    """Check that `state` is one of `model`'s, for `series` series if given. Return its count."""
    if state is None:
        raise InputError(
            "is None. Pass the result of ptjax.fit, or the .state of ptjax.run.", argument="state"
        )
    expected = fresh(model, np.dtype(np.float32))
    remedy = "Pass the state that this model returned, or start afresh with state=None."
    if jax.tree.structure(state) != jax.tree.structure(expected):  # type: ignore[operator]
        hint = "Pass its .state." if hasattr(state, "state") else remedy
        kind = type(state.model if isinstance(state, StateWithDetector) else state)
        raise InputError(f"is a {kind.__name__}, not a state of {model}. {hint}", argument="state")
    count = len(state.last) if np.ndim(state.last) else 0
    for leaf, like in zip(jax.tree.leaves(state), jax.tree.leaves(expected), strict=True):
        if np.shape(leaf) != (count, *like.shape[1:]):
            raise InputError(
                f"state was made with other settings than {model}: it holds an array of shape "
                f"{np.shape(leaf)} in place of {(count, *like.shape[1:])}. {remedy}"
            )
    if series is not None and count != series:
        raise InputError(
            f"holds {count} series and y has {series}. Pass the same series in the same "
            "order, with lengths=0 for any that have no new samples.",
            argument="state",
        )
    return count
