"""Helpers for `Model.to_arrays` and `Model.from_arrays`.

All work in NumPy. Those that make a field of a state are typed as the field is.
"""

from typing import Any

import numpy as np
from jaxtyping import Array, Complex, Float, Int

from ptjax.errors import InputError
from ptjax.models.base import NamedArrays


def named(**arrays: Any) -> NamedArrays:
    """Return the arguments by name, in NumPy."""
    return {name: np.asarray(array) for name, array in arrays.items()}


def prefixed(prefix: str, arrays: NamedArrays) -> NamedArrays:
    """Put `prefix` before each name."""
    return {prefix + name: array for name, array in arrays.items()}


def under(prefix: str, arrays: NamedArrays) -> NamedArrays:
    """Return the arrays whose names start with `prefix`, by the rest of their names."""
    return {name[len(prefix) :]: array for name, array in arrays.items() if name.startswith(prefix)}


def tallies(
    counts: Float[np.ndarray, "*shape"], sums: Float[np.ndarray, "*shape"]
) -> Complex[Array, "*shape"]:
    """Return `counts + 1j * sums`, without the product, which turns an infinite sum into NaN."""
    packed = np.empty(counts.shape, np.result_type(counts, 1j))
    packed.real, packed.imag = counts, sums
    return packed  # type: ignore[return-value]


def indices(arrays: NamedArrays, name: str, stop: int) -> Int[Array, " series"]:
    """Return an array whose values must be from 0 to `stop - 1`. The loop checks no bounds."""
    if ((arrays[name] < 0) | (arrays[name] >= stop)).any():
        raise InputError(f"the array {name} has a value outside 0 to {stop - 1}")
    return arrays[name]  # type: ignore[return-value]
