"""Turn what users pass into what the engine takes, or say what is wrong with it."""

import numbers
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
from jaxtyping import Int, Real

from ptjax.errors import InputError
from ptjax.models.base import Levels, Model
from ptjax.models.detector import StateWithDetector, WithDetector

MAX_HORIZON = 100_000


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"is {model!r:.80}. Pass a model such as ptjax.PatternTree().", argument="model"
        )


def as_model(model: Any, state: Any) -> Model:
    """Return `model`, with a detector if `state` has one, so that the detector keeps up."""
    check_model(model)
    if isinstance(state, StateWithDetector) and not isinstance(model, WithDetector):
        return WithDetector(model)
    return model


def as_fleet(y: Any) -> Real[np.ndarray, "series time"]:
    """Return `y` with two axes. Its type is left alone, to be converted a chunk at a time."""
    if np.ma.isMaskedArray(y) and y.dtype.kind in "biuf":
        y = np.ma.filled(y.astype(precision(y.dtype)), np.nan)
    try:
        y = y if isinstance(y, jax.core.Tracer) else np.asarray(y)
    except ValueError:
        raise InputError(
            "The rows of y differ in length. Pad them with NaN and pass lengths=."
        ) from None
    if y.ndim not in (1, 2):
        raise InputError(
            f"has the shape {y.shape}. Pass (series, time), or one axis for a single series.",
            argument="y",
        )
    y = y[None] if y.ndim == 1 else y
    if y.dtype.kind in "OUST":
        for index, item in np.ndenumerate(y):
            if item is not None and not isinstance(item, numbers.Real):
                raise InputError(
                    f"holds {str(item)!r:.40} at series {index[0]}, time {index[1]}, which is "
                    "not a number. Convert text to numbers, with NaN for missing samples.",
                    argument="y",
                )
        return y.astype(np.float64)
    if y.dtype.kind not in "biuf" and not jax.dtypes.issubdtype(y.dtype, np.floating):
        raise InputError(
            f"holds {y.dtype} values. Pass real numbers, with NaN for missing.", argument="y"
        )
    return y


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
