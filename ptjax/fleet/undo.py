"""Changes in place that can be taken back."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

UndoLog = list[Callable[[], object]]


def write(array: np.ndarray, rows: Any, values: np.ndarray, undo: UndoLog) -> None:
    """Change rows in place, but first log how to change them back."""
    if array.dtype.names:  # NumPy copies plain bytes several times as fast as fields
        array, values = (own.view(f"V{own.itemsize}") for own in (array, values))
    old = array[rows]
    undo.append(partial(array.__setitem__, rows, old.copy() if isinstance(rows, slice) else old))
    array[rows] = values


def appended(array: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add rows after the first `size`, in place if there is room. That needs no undoing."""
    if not size:
        return np.require(rows, requirements=["C", "W"])
    if (end := size + len(rows)) > len(array):
        old, array = array, np.empty((end + end // 2, *array.shape[1:]), array.dtype)
        array[:size] = old[:size]
    array[size:end] = rows
    return array
