"""Series side by side, and the samples of them by which the encoder makes its choices."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Int64, Shaped

Values = Shaped[np.ndarray, "series time"]
Mask = Bool[np.ndarray, "series time"]
Lengths = Int[np.ndarray, " series"]
Costs = Int64[np.ndarray, " series"]  # estimates of size
BIT = 16  # in the units of a cost

# For each byte, the places of its bits that are 0 and then of those that are 1.
_PLACES = np.argsort(np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1), kind="stable")


class Moves(NamedTuple):
    """Some pairs of neighbours that differ, spread evenly over each series."""

    before: Shaped[np.ndarray, "series pair"]
    after: Shaped[np.ndarray, "series pair"]
    total: Lengths  # of such pairs
    samples: Lengths

    def of(self, series: np.ndarray) -> "Moves":
        return Moves(*(field[series] for field in self))


def moves(values: Values, lengths: Lengths | None = None) -> Moves:
    """Pick the pairs. Without `lengths`, a value counts once however often it is repeated."""
    moved = np.zeros(values.shape, bool)
    np.not_equal(values[:, 1:], values[:, :-1], out=moved[:, 1:])
    places, total = pick(moved)
    before = values.take(places - (total > 0)[:, None])
    return Moves(before, values.take(places), total, total + 1 if lengths is None else lengths)


def pick(mask: Mask) -> tuple[Int[np.ndarray, "series pick"], Lengths]:
    """Return the flat places of some marked samples, and how many each series has in all.

    The first sample stands in for a series that has none.
    """
    (series, time), picks = mask.shape, min(max(mask.shape[1] // 8, 16), 64)
    octets = np.packbits(mask, axis=1)  # counting by bytes is several times as fast
    ends = np.bitwise_count(octets).astype(np.int32).cumsum(dtype=np.int32)
    bounds = np.r_[np.int64(0), ends.reshape(series, -1)[:, -1]]
    total = np.diff(bounds)
    ranks = (bounds[:-1, None] + spread(total, picks)).astype(np.int32)
    octet = np.minimum(ends.searchsorted(ranks, "right"), len(ends) - 1)
    column = 8 * (octet % octets.shape[1]) + _PLACES[octets.take(octet), (ranks - ends[octet]) % 8]
    return np.arange(series)[:, None] * time + column * (total > 0)[:, None], total


def spread(totals: Lengths, picks: int) -> Int[np.ndarray, "series pick"]:
    """Return numbers below each total. Irregular spacing keeps them from one phase of a season."""
    shares = np.arange(picks) * 64 + np.arange(picks) * 39 % 64
    return shares * totals[:, None] // (64 * picks)


def log2(values: Shaped[np.ndarray, "*shape"]) -> Int64[np.ndarray, "*shape"]:
    """Return about log2(1 + |value|) as a cost. NumPy's own last digit differs between machines."""
    return ((np.abs(values, dtype=np.float64) + 1).view(np.int64) >> 48) - 1023 * BIT


def step_costs(
    before: Int64[np.ndarray, "series pair"], after: Int64[np.ndarray, "series pair"]
) -> Int64[np.ndarray, "series pair"]:
    """Estimate the bits that each move takes, from its step over the series' common divisor."""
    steps = after - before
    divisors = np.gcd(np.gcd.reduce(steps, axis=1), after[:, -1] - after[:, 0])
    return np.maximum(log2(steps) - log2(np.maximum(divisors, 1) - 1)[:, None], BIT * (steps != 0))


def within(lengths: Lengths) -> Mask:
    """Return which samples are not padding."""
    return np.arange(lengths.max(), dtype=np.int16) < lengths.astype(np.int16)[:, None]


def fill(values: Values, gaps: Mask) -> None:
    """Repeat the last value through each gap. One at the start takes the value after it."""
    values[:, 0] = values[np.arange(len(values)), gaps.argmin(axis=1)]
    places = np.flatnonzero(gaps)
    places = places[places % values.shape[1] > 0]
    sources = np.maximum.accumulate(np.where(np.diff(places, prepend=-1) > 1, places - 1, 0))
    values.put(places, values.take(sources))
