"""Changes in place that can be taken back."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ptjax.panel.ragged import copy_rows

UndoLog = list[Callable[[], object]]


def write(array: np.ndarray, rows: Any, values: np.ndarray, undo: UndoLog) -> None:
    """Change rows in place, but first log how to change them back."""
    if array.dtype.names:
        array, values = as_bytes(array), as_bytes(values)
    undo.append(partial(array.__setitem__, rows, copy_rows(array, rows)))
    array[rows] = values


def as_bytes(records: np.ndarray) -> np.ndarray:
    """View records without their fields, since NumPy copies plain bytes several times as fast."""
    return records.view(f"V{records.itemsize}")


def appended(array: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add rows after the first `size`, in place if there is room. That needs no undoing."""
    if not size:
        return np.require(rows, requirements=["C", "W"])
    if (end := size + len(rows)) > len(array):
        old, array = array, np.empty((end + end // 2, *array.shape[1:]), array.dtype)
        array[:size] = old[:size]
    array[size:end] = rows
    return array
