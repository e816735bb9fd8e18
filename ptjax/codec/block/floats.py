"""Series of floats as integers whose steps are small.

Most sensors report on a grid, such as hundredths. A value is then its number on the grid, and a
correction if arithmetic has left it a few units in the last place away. A value that is off the
grid is skipped here, and stored apart. Only operations that IEEE 754 defines to the bit are used.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int64

from ptjax.codec.block import integers
from ptjax.codec.block.bits import Reader, Writer
from ptjax.codec.block.integers import Integers
from ptjax.codec.block.rows import (
    BIT,
    Costs,
    Lengths,
    Mask,
    Moves,
    Values,
    log2,
    step_costs,
    within,
)

Floats = Float[np.ndarray, "series time"]
Rows = Int[np.ndarray, " some"]

# The kinds of grid. BITS numbers all floats in their order. BINARY is as fine as the last place of
# the largest value, and the bits below it are stored as they are. FITTED has a spacing and an
# origin of its own.
BITS, BINARY, FITTED = range(3)
# The further kinds, each with its spacing and divisor. Their order is part of the file format.
_DECIMALS = [(1, 10**digits) for digits in range(23)]
_PRODUCTS = [(1 / 10**digits, 1) for digits in range(1, 7)]  # 3 * 0.1 is not 3 / 10
_MEANS = [(1, count * 10**digits) for digits in range(5) for count in (2, 3, 4, 6, 12, 2520)]
_FIXED = np.array([(1, 1)] * 3 + _DECIMALS + _PRODUCTS + _MEANS, np.float64)
_LARGEST = 2.0**53


class Grid(NamedTuple):
    """A grid for each series, with its points at `number * spacing / divisor + origin`."""

    spacing: Float64[np.ndarray, "series 1"]
    divisor: Float64[np.ndarray, "series 1"]
    origin: Float64[np.ndarray, "series 1"]

    @classmethod
    def fixed(cls, kinds: Int[np.ndarray, " series"], dtype: np.dtype) -> "Grid":
        spacing = _FIXED[kinds, :1].astype(dtype).astype(np.float64)
        return cls(spacing, _FIXED[kinds, 1:], np.zeros_like(spacing))

    def numbers(self, values: Floats) -> Float64[np.ndarray, "series time"]:
        """Return the nearest point's number. NaN gets the greatest, where a cast would give any."""
        shifted = values - self.origin if self.origin.any() else values
        numbers = shifted * (self.divisor / self.spacing)
        if not -_LARGEST < numbers.min() <= numbers.max() < _LARGEST:
            np.fmax(np.fmin(numbers, _LARGEST, out=numbers), -_LARGEST, out=numbers)
        return np.rint(numbers, out=numbers)

    def points(self, numbers: Values, dtype: np.dtype) -> Floats:
        points = (numbers * self.spacing if (self.spacing != 1).any() else numbers) / self.divisor
        points += self.origin
        return points.astype(dtype, copy=False)

    def nearest(self, values: Floats) -> tuple[Integers, Floats]:
        """Return numbers and their points, a few rows at a time so that they stay in the cache."""
        numbers, points = np.empty(values.shape, np.int64), np.empty_like(values)
        for first in range(0, len(values), count := 1 + 2**15 // values.shape[1]):
            rows = slice(first, first + count)
            own = Grid(*(field[rows] for field in self))
            numbers[rows] = found = own.numbers(values[rows])
            points[rows] = own.points(found, values.dtype)
        return numbers, points


class Choice(NamedTuple):
    """The grid of each series."""

    kind: Int[np.ndarray, " series"]
    corrected: Bool[np.ndarray, " series"]  # if not, a value that needs a correction is skipped
    cost: Costs  # of a move
    fitted: Grid  # for the series of that kind


def choose(moves: Moves) -> Choice:
    """Find the grid on which each series takes the fewest bits. Integers are their own bits."""
    (series, pairs), dtype = moves.after.shape, moves.after.dtype
    kinds, plain = _without_grid(moves)
    best = Choice(kinds, np.zeros(series, bool), plain.copy(), Grid.fixed(kinds, dtype))
    if dtype.kind == "i":
        return best

    def offer(rows: Rows, kind: int, grid: Grid) -> Rows:
        """Take a grid where it is better, and return the series that fit it exactly."""
        before, after = moves.before[rows], moves.after[rows] + 0  # -0.0 is off every grid
        numbers = grid.numbers(after)
        errors = _ordered(after) - _ordered(grid.points(numbers, dtype))
        near, wrong = _is_near(errors, dtype), errors != 0
        costs = step_costs(grid.numbers(before).astype(np.int64), numbers.astype(np.int64))
        # An odd value or two among the pairs may be chance, and often they repeat, like NaN.
        odd = np.where((~near).sum(axis=1) > pairs // 32, plain[rows], 0)[:, None] + 8 * BIT
        costs = np.where(near, costs + log2(errors) + 3 * BIT * wrong, odd)
        corrected = (near & wrong).sum(axis=1) > pairs // 32
        cost = costs.sum(axis=1) // pairs + BIT // 4 * corrected
        better = cost <= best.cost[rows] - BIT // 4 * (best.kind[rows] > BINARY)
        best.kind[rows[better]], best.cost[rows[better]] = kind, cost[better]
        best.corrected[rows[better]] = corrected[better]
        return rows[~wrong.any(axis=1)]

    def offer_fixed(wanted: Bool[np.ndarray, " series"], kinds: range) -> None:
        """Offer grids in turn to the series that fit none yet, if a few values lie near them."""
        few = moves.after[:, :: pairs // 8][:, :8].T.astype(np.float64, order="C")
        for kind in kinds:
            places = few * (_FIXED[kind, 1] / _FIXED[kind, 0])
            near = (abs(places - np.rint(places)) < 1 / 5) & (abs(places) < 16 << _precision(dtype))
            if len(rows := np.flatnonzero(wanted & (near.sum(axis=0) >= 5))):
                wanted[offer(rows, kind, Grid.fixed(np.array([kind]), dtype))] = False
            if not wanted.any():
                return

    decimals = range(FITTED + 1, FITTED + 1 + len(_DECIMALS))
    offer_fixed(np.ones(series, bool), decimals)
    poor = best.corrected | (best.cost > np.maximum(plain - 4 * BIT, 4 * BIT))
    if len(rows := np.flatnonzero(poor)):
        offer_fixed(poor, range(decimals.stop, len(_FIXED)))
        offer(rows, FITTED, fitted := _fit(moves.of(rows)))
        best.fitted.spacing[rows], best.fitted.origin[rows] = fitted.spacing, fitted.origin
    return best


def write(
    out: Writer, values: Floats, choice: Choice, skipped: Mask, lengths: Lengths, season: int
) -> Mask:
    """Write all values but those `skipped` and those off the grid, and return the mask of both."""
    kind, corrected, dtype = choice.kind, choice.corrected, values.dtype
    bits, binary, fitted = kind == BITS, kind == BINARY, kind == FITTED
    wide = np.where(skipped[binary], 0, values[binary])
    exponents = np.frexp(np.abs(wide).max(axis=1))[1]
    for column in (kind, corrected, exponents):
        out.column(column)
    grid = Grid.fixed(kind, dtype)
    for own, found in ((grid.spacing, choice.fitted.spacing), (grid.origin, choice.fitted.origin)):
        own[fitted] = found[fitted]
        out.column(own[fitted, 0].view(np.int64))

    numbers, points = grid.nearest(values)
    off = _bits(points) != _bits(values)
    errors = _ordered(values[corrected]) - _ordered(points[corrected])
    off[corrected] = ~_is_near(errors, dtype)
    scaled = np.ldexp(wide, _precision(dtype) - exponents[:, None])
    tiny = (np.abs(scaled) < 1) | (np.abs(wide) < np.finfo(dtype).smallest_normal)
    numbers[binary], off[binary] = np.trunc(scaled), tiny & (_bits(wide) != 0)
    numbers[bits], off[bits] = _ordered(values[bits]), False
    skipped = skipped | off

    integers.write(out, numbers, skipped, lengths, season)
    kept = ~skipped[binary] & within(lengths)[binary]
    out.packed(_bits(wide)[kept].astype(np.int64), _noise_bits(numbers[binary][kept], dtype))
    if corrected.any():
        errors = (errors * ~skipped[corrected])[:, : lengths[corrected].max()]
        integers.write(out, errors, np.zeros(errors.shape, bool), lengths[corrected], season)
    return skipped


def read(source: Reader, dtype: np.dtype, lengths: Lengths, season: int) -> tuple[Floats, Mask]:
    kind = source.column(len(lengths), 0, len(_FIXED) - 1)
    bits, binary, fitted = kind == BITS, kind == BINARY, kind == FITTED
    corrected = source.column(len(lengths), 0, 1) > 0
    exponents = source.column(binary.sum(), -1100, 1100).astype(np.int32)
    grid = Grid.fixed(kind, dtype)
    for own in (grid.spacing, grid.origin):
        own[fitted, 0] = source.column(fitted.sum()).view(np.float64)

    numbers, skipped = integers.read(source, lengths, season)
    values = grid.points(numbers, dtype)
    values[bits] = _unordered(numbers[bits], dtype)
    wide = np.ldexp(numbers[binary].astype(dtype), exponents[:, None] - _precision(dtype))
    kept = ~skipped[binary] & within(lengths)[binary]
    _bits(wide)[kept] |= source.packed(_noise_bits(numbers[binary][kept], dtype))
    values[binary] = wide
    if corrected.any():
        errors, _ = integers.read(source, lengths[corrected], season)
        part = corrected, slice(errors.shape[1])
        values[part] = _unordered(_ordered(values[part]) + errors, dtype)
    return values, skipped


def _without_grid(moves: Moves) -> tuple[Int[np.ndarray, " series"], Costs]:
    """Return the better of BITS and BINARY for each series, and what a move then costs."""
    (before, after, total, samples), pairs = moves, moves.after.shape[1]
    if after.dtype.kind == "i":
        return np.full(len(after), BITS), step_costs(before, after).sum(axis=1) // pairs
    bits = step_costs(_ordered(before), _ordered(after)).sum(axis=1) // pairs + BIT // 2
    exponent = np.frexp(np.abs(after).max(axis=1, keepdims=True))[1]
    steps = np.ldexp(after.astype(np.float64) - before, _precision(after.dtype) - exponent)
    noise = np.where(after == 0, 0, exponent - np.frexp(after)[1])
    repeats = (samples // (total + 1))[:, None]  # each of which would need those bits again
    binary = (log2(np.nan_to_num(steps)) + BIT * noise * repeats).sum(axis=1) // pairs
    better = (binary < bits) & (noise.max(axis=1) < 20)
    return np.where(better, BINARY, BITS), np.where(better, binary, bits)


def _ordered(values: Float[np.ndarray, "*shape"]) -> Int64[np.ndarray, "*shape"]:
    """Number all floats in their order, with -1 for negative zero."""
    return _flipped(_bits(values)).astype(np.int64)


def _unordered(numbers: Integers, dtype: np.dtype) -> Floats:
    return _flipped(numbers.astype(f"i{dtype.itemsize}")).view(dtype)


def _flipped(bits: Int[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    return bits ^ (bits >> (8 * bits.itemsize - 1) & np.iinfo(bits.dtype).max)


def _bits(values: Float[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    return values.view(f"i{values.itemsize}")


def _precision(dtype: np.dtype) -> int:
    return np.finfo(dtype).nmant + 1


def _noise_bits(
    numbers: Int64[np.ndarray, " sample"], dtype: np.dtype
) -> Int[np.ndarray, " sample"]:
    """Return how many bits of a value lie below the binary grid."""
    return np.where(numbers == 0, 0, np.maximum(_precision(dtype) - np.frexp(numbers)[1], 0))


def _is_near(errors: Integers, dtype: np.dtype) -> Mask:
    most = 1 << (np.finfo(dtype).nmant * 2 // 5)
    return (-most < errors) & (errors < most)


def _fit(moves: Moves) -> Grid:
    """Find the grid of any evenly spaced values, such as an analogue-to-digital converter's."""
    values = np.sort(np.hstack(moves[:2]), axis=1).astype(np.float64)
    blur = np.abs(values).max(axis=1, keepdims=True) * np.finfo(moves.after.dtype).eps * 8
    # Gaps between multiples of the spacing are smaller multiples of it.
    gaps = [values - values[:, :1]]
    for _ in range(3):
        gaps.append(np.sort(np.diff(gaps[-1], axis=1, prepend=0), axis=1))
    spacing = np.hstack(gaps).min(
        axis=1, where=np.hstack(gaps) > blur, initial=np.inf, keepdims=True
    )
    for lengths in reversed(gaps):  # each round makes it exact enough to measure the next
        counts = np.rint(lengths / spacing)
        total, count = (np.cumsum(x, axis=1)[:, -1:] for x in (lengths * (counts > 0), counts))
        spacing = np.where(count > 0, total / count, spacing)
    origin = np.take_along_axis(values, np.abs(values).argmin(axis=1, keepdims=True), 1) + 0.0
    return Grid(np.where(np.isfinite(spacing), spacing, 1), np.ones_like(origin), origin)
