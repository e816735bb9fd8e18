"""Marks for missing: numbers such as -9999, where they lie far from a series' earlier values."""

import numpy as np
from jaxtyping import Bool, Float

from ptjax.errors import Examples, warn_once
from ptjax.panel.panel import Panel, Values
from ptjax.panel.past import YOUTH, Past
from ptjax.panel.ragged import Ragged, RowMask
from ptjax.readers.marks import MARKS

# Also as float32 has them, since a fleet may have widened such values.
_MARKS = np.unique(np.r_[MARKS, np.array(MARKS, np.float32)])
_NEAREST = _MARKS[_MARKS < 0].max(), _MARKS[_MARKS > 0].min()


def could_be_mark(values: Values) -> RowMask:
    found = (values <= _NEAREST[0]) | (values >= _NEAREST[1])
    large = values[found]
    found[found] = _MARKS.take(np.searchsorted(_MARKS, large), mode="clip") == large
    return found


def ordinary(values: Values) -> Values:
    """Return the values that make up a series' range, and NaN for the others."""
    odd = could_be_mark(values) | np.isinf(values)
    return np.where(odd, np.nan, values) if odd.any() else values


def value_range(panel: Panel, past: Past) -> list[Float[np.ndarray, " series"]]:
    """Return the least and the greatest ordinary value of each series, or NaN."""
    values, some = ordinary(panel.values), panel.times.counts > 0
    return [
        end(np.where(some, panel.times.reduce(end, values), np.nan), past[name][:, 0])
        for end, name in ((np.fmin, "low"), (np.fmax, "high"))
    ]


def without_marks(panel: Panel, past: Past) -> Panel:
    """Return the panel with NaN for its marks."""
    cleaned = (
        _cleaned(panel.times.like(column), past, number)
        for number, column in enumerate(panel.columns)
    )
    values, *covariates = cleaned
    return panel._replace(values=values, covariates=(*covariates,))


def warn_of_marks(sent: Panel, cleaned: Panel, new: RowMask | bool = True) -> None:
    for before, after in zip(sent.columns, cleaned.columns, strict=True):
        if before is not after and (marked := np.isnan(after) & ~np.isnan(before) & new).any():
            series, marks = sent.examples(sent.times.count(marked) > 0), np.unique(before[marked])
            warn_once(_marks, series=series, rows=int(marked.sum()), marks=marks.tolist())


def _cleaned(column: Ragged, past: Past, number: int) -> Values:
    if not (suspect := could_be_mark(column.flat)).any():
        return column.flat
    chosen = column.count(suspect) > 0
    own, rows = column.select(chosen), np.flatnonzero(suspect)
    # A series' first rows have too few before them, so they are judged by each other.
    opening = own.starts + np.clip(YOUTH - past["rows"][chosen], 1, own.counts) - 1
    until = np.maximum(np.arange(len(own.flat)), own.spread(opening))
    at = suspect[column.spread(chosen)]
    low, high = (
        end(own.running(end, ordinary(own.flat))[until], own.spread(past[name][chosen, number]))[at]
        for end, name in ((np.fmin, "low"), (np.fmax, "high"))
    )
    values = column.flat.copy()
    values[rows[is_mark(values[rows], low, high)]] = np.nan
    return values


def is_mark(
    value: Values, low: Float[np.ndarray, " row"], high: Float[np.ndarray, " row"]
) -> Bool[np.ndarray, " row"]:
    """Say which values are marks, in series whose other values have this range."""
    distance = np.maximum(low - value, value - high)
    near = distance <= np.maximum(high / 2 - low / 2, np.abs(value) / 4)
    return could_be_mark(value) & (~near | ((value < 0) & (low >= 0)))


def _marks(series: Examples, rows: int, marks: list[float]) -> str:
    shown = " and ".join(dict.fromkeys(f"{mark:g}" for mark in sorted(marks)))
    return (
        f"Took {shown} for missing in {rows:,} {'value' if rows == 1 else 'values'} of series "
        f"{series}. If they are real, pass --keep-marks (keep_marks=True)."
    )
