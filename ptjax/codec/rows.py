"""Series side by side, and the samples of them by which the encoder makes its choices."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Int64, Shaped

from ptjax.codec.bits import log2

Values = Shaped[np.ndarray, "series time"]
Mask = Bool[np.ndarray, "series time"]
Lengths = Int[np.ndarray, " series"]
Costs = Int64[np.ndarray, " series"]  # estimates, in 16ths of a bit


class Moves(NamedTuple):
    """Some pairs of neighbours that differ, spread evenly over each series."""

    before: Shaped[np.ndarray, "series pair"]
    after: Shaped[np.ndarray, "series pair"]
    count: Int[np.ndarray, " series"]  # of all such pairs

    def of(self, series: np.ndarray) -> "Moves":
        return Moves(*(field[series] for field in self))


def moves(values: Values) -> Moves:
    """Pick the pairs. A series that never moves gets its first value for both sides."""
    moved = np.ones(values.shape, bool)
    np.not_equal(values[:, 1:], values[:, :-1], out=moved[:, 1:])
    picks, count = pick(moved)
    flat = values.ravel()
    return Moves(flat[picks - (count > 0)[:, None]], flat[picks], count)


def pick(mask: Mask) -> tuple[Int[np.ndarray, "series pick"], Int[np.ndarray, " series"]]:
    """Return the flat places of some marked samples after the first, and how many there are.

    The first sample must be marked. It stands in where no other is.
    """
    series, time = mask.shape
    places, picks = np.flatnonzero(mask), min(max(time // 8, 16), 64)
    bounds = np.searchsorted(places, np.arange(series + 1) * time)
    count = np.diff(bounds) - 1
    # Irregular spacing keeps the picks from all falling at one phase of a season.
    shares = (np.arange(picks) * 64 + np.arange(picks) * 39 % 64) * count[:, None] // (64 * picks)
    return places[bounds[:-1, None] + shares + (count > 0)[:, None]], count


def step_costs(
    before: Int64[np.ndarray, "series pair"], after: Int64[np.ndarray, "series pair"]
) -> Int64[np.ndarray, "series pair"]:
    """Estimate the bits that each move takes, from its step over the series' common divisor."""
    steps = after - before
    divisors = np.gcd(np.gcd.reduce(steps, axis=1), after[:, -1] - after[:, 0])
    return np.maximum(log2(steps) - log2(np.maximum(divisors, 1) - 1)[:, None], 16 * (steps != 0))


def within(lengths: Lengths) -> Mask:
    return np.arange(lengths.max(), dtype=np.int16) < lengths.astype(np.int16)[:, None]


def fill(values: Values, gaps: Mask) -> None:
    """Repeat the last value through each gap. One at the start takes the value after it."""
    values[:, 0] = values[np.arange(len(values)), gaps.argmin(axis=1)]
    places = np.flatnonzero(gaps)
    places = places[places % values.shape[1] > 0]
    sources = np.maximum.accumulate(np.where(np.diff(places, prepend=-1) > 1, places - 1, 0))
    values.put(places, values.take(sources))
