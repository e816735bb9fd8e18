"""Models as a class name and settings, and their states as the arrays that each names."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

import ptjax
from ptjax.checkpoint.format import damaged, too_new
from ptjax.engine.checks import fresh
from ptjax.errors import InputError
from ptjax.models.base import Model, NamedArrays
from ptjax.models.detector import WithDetector
from ptjax.models.storage import prefixed


def encode_model(model: Any) -> dict[str, Any]:
    name = type(model).__name__
    if _exported(name) is not type(model):
        raise InputError(f"{name} is not one of ptjax's models, so it cannot be saved. Use one.")
    return {"name": name, "settings": dataclasses.asdict(model)}


def decode_model(entry: dict[str, Any]) -> Model:
    name, settings = entry["name"], entry["settings"]
    if (kind := _exported(name)) is None:
        raise too_new(f"it holds the model {name!r:.40}")
    if unknown := sorted(settings.keys() - {field.name for field in dataclasses.fields(kind)}):
        raise too_new(f"its {name} has the setting {unknown[0]!r:.40}")
    model: Model = kind(**{key: _with_tuples(value) for key, value in settings.items()})
    return model


def encode_state(state: Any, prefix: str, model: Model) -> NamedArrays:
    return prefixed(f"{prefix}/", WithDetector(model).to_arrays(state))


def decode_state(
    arrays: Mapping[str, np.ndarray], prefix: str, model: Model, series: int, dtype: np.dtype
) -> Any:
    """Restore a state from arrays with the names, types and shapes that a fresh one would store."""
    watched = WithDetector(model)
    checked = {
        name: take(arrays, f"{prefix}/{name}", like.dtype, (series, *like.shape[1:]))
        for name, like in watched.to_arrays(fresh(watched, dtype)).items()
    }
    return watched.from_arrays(checked)


def take(
    arrays: Mapping[str, np.ndarray], name: str, dtype: Any, shape: tuple[int, ...]
) -> np.ndarray:
    """The array called `name`, which must have this type and shape."""
    array = arrays.get(name)
    if array is None or array.dtype != dtype or array.shape != shape:
        raise damaged(f"it has no array {name} of {np.dtype(dtype)} with the shape {shape}")
    return array


def _exported(name: str) -> Any:
    kind = getattr(ptjax, name) if name in ptjax.__all__ else None  # type: ignore[attr-defined]
    return kind if isinstance(kind, type) and issubclass(kind, Model) else None


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
