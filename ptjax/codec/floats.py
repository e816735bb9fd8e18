"""Series of floats as integers whose steps are small.

Most sensors report on a grid, such as hundredths. A value is then its number on the grid, and a
correction if arithmetic has left it a few units in the last place away. A value that is off the
grid is skipped here, and stored apart. Only operations that IEEE 754 defines to the bit are used.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int64

from ptjax.codec import integers
from ptjax.codec.bits import Reader, Writer, log2
from ptjax.codec.integers import Integers
from ptjax.codec.rows import Costs, Lengths, Mask, Moves, step_cost, within

Floats = Float[np.ndarray, "series time"]

# The kinds of grid. From DECIMAL on, a kind stands for so many points a unit, as in `_DENSITIES`.
BITS, BINARY, FITTED, DECIMAL = range(4)
_DECIMALS = [float(10**digits) for digits in range(23)]
_MEANS = [float(count * 10**digits) for digits in range(5) for count in (2, 3, 4, 6, 12, 2520)]
_DENSITIES = np.array([1.0] * DECIMAL + _DECIMALS + _MEANS)
_LARGEST = 2.0**53


class Grid(NamedTuple):
    """A grid for each series, with a point at `number / density + origin`."""

    kind: Int[np.ndarray, " series"]
    density: Float64[np.ndarray, " series"]
    origin: Float64[np.ndarray, " series"]
    corrected: Bool[np.ndarray, " series"]
    cost: Costs  # of a move


def choose(moves: Moves) -> Grid:
    """Find the grid on which each series takes the fewest bits."""
    series, pairs = moves.after.shape
    bits = step_cost(ordered(moves.after) - ordered(moves.before))
    best = Grid(
        np.full(series, BITS), np.ones(series), np.zeros(series), np.zeros(series, bool), bits + 8
    )
    # A binary grid is as fine as the largest value's last place. The rest of the bits are noise.
    exponent = np.frexp(np.abs(moves.after).max(axis=1, keepdims=True))[1]
    steps = np.ldexp(
        moves.after.astype(np.float64) - moves.before, _precision(moves.after) - exponent
    )
    noise = np.where(moves.after == 0, 0, exponent - np.frexp(moves.after)[1])
    binary = (log2(np.nan_to_num(steps)) + 16 * noise).sum(axis=1) // pairs
    rows = (binary < best.cost) & (noise.max(axis=1) < 20)
    best.kind[rows], best.cost[rows] = BINARY, binary[rows]
    plain = best.cost.copy()

    def offer(rows: np.ndarray, kind: int, density: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Take a grid where it is better, and return the series that do not fit it exactly."""
        before, after, _ = moves.of(rows)
        numbers = _numbers(after, density, origin)
        errors = ordered(after) - ordered(_points(numbers, density, origin, after.dtype))
        errors[after == 0] = 0  # negative zero is off every grid
        cost = step_cost((numbers - _numbers(before, density, origin)).astype(np.int64))
        cost += (log2(errors) + 32 * (errors != 0)).sum(axis=1) // pairs
        better = cost <= best.cost[rows] - (best.kind[rows] >= FITTED) * 4
        corrected = ((errors != 0) & _is_near(errors, after.dtype)).sum(axis=1) > pairs // 32
        for field, new in zip(best, (kind, density, origin, corrected, cost), strict=True):
            field[rows[better]] = np.broadcast_to(new, rows.shape)[better]
        return rows[errors.any(axis=1)]

    def offer_fixed(rows: np.ndarray, kind: int) -> np.ndarray:
        return offer(rows, kind, np.full(len(rows), _DENSITIES[kind]), np.zeros(len(rows)))

    rows = np.arange(series)
    for kind in range(DECIMAL, DECIMAL + len(_DECIMALS)):
        if not len(rows := offer_fixed(rows, kind)):
            break
    if len(rows := np.flatnonzero((best.cost > plain - 64) & (best.cost > 64))):
        for kind in range(DECIMAL + len(_DECIMALS), len(_DENSITIES)):
            offer_fixed(rows, kind)
        offer(rows, FITTED, *_fit(moves.of(rows)))
    return best


def write(
    out: Writer, values: Floats, grid: Grid, skipped: Mask, lengths: Lengths, season: int
) -> Mask:
    """Write all values but those `skipped` and those off the grid, and return the mask of both."""
    kind, density, origin, corrected, _ = grid
    binary, fitted, bits = kind == BINARY, kind == FITTED, kind == BITS
    wide = values[binary]
    exponents = np.frexp(np.abs(wide).max(axis=1, where=~skipped[binary], initial=0))[1]
    for column in (
        kind,
        corrected,
        exponents,
        *(field[fitted].view(np.int64) for field in (density, origin)),
    ):
        out.column(column)

    numbers = _numbers(values, density, origin)
    points = _points(numbers, density, origin, values.dtype)
    numbers, off = numbers.astype(np.int64), _bits(points) != _bits(values)
    errors = ordered(values[corrected]) - ordered(points[corrected])
    off[corrected] = ~_is_near(errors, values.dtype)

    scaled = np.ldexp(np.where(skipped[binary], 0, wide), _precision(values) - exponents[:, None])
    numbers[binary] = np.trunc(scaled)
    subnormal = np.abs(wide) < np.finfo(wide.dtype).smallest_normal
    off[binary] = ((np.abs(scaled) < 1) | subnormal) & (_bits(wide) != 0)
    numbers[bits], off[bits] = ordered(values[bits]), False
    skipped = skipped | off

    integers.write(out, numbers, skipped, lengths, season)
    kept = ~skipped[binary] & within(lengths)[binary]
    out.packed(_bits(wide)[kept].astype(np.int64), _noise_bits(numbers[binary][kept], values))
    if corrected.any():
        errors = (
            errors[:, : lengths[corrected].max()] * ~skipped[corrected, : lengths[corrected].max()]
        )
        integers.write(out, errors, np.zeros(errors.shape, bool), lengths[corrected], season)
    return skipped


def read(source: Reader, dtype: np.dtype, lengths: Lengths, season: int) -> tuple[Floats, Mask]:
    kind = source.column(len(lengths), 0, len(_DENSITIES) - 1)
    corrected = source.column(len(lengths), 0, 1) > 0
    binary, fitted, bits = kind == BINARY, kind == FITTED, kind == BITS
    exponents = source.column(binary.sum(), -1100, 1100).astype(np.int32)
    density, origin = _DENSITIES[kind], np.zeros(len(kind))
    density[fitted], origin[fitted] = (
        source.column(fitted.sum()).view(np.float64) for _ in range(2)
    )

    numbers, skipped = integers.read(source, lengths, season)
    values = _points(numbers, density, origin, dtype)
    values[bits] = _unordered(numbers[bits], dtype)
    wide = np.ldexp(numbers[binary].astype(dtype), exponents[:, None] - _precision(values))
    kept = ~skipped[binary] & within(lengths)[binary]
    _bits(wide)[kept] |= source.packed(_noise_bits(numbers[binary][kept], values))
    values[binary] = wide
    if corrected.any():
        errors, _ = integers.read(source, lengths[corrected], season)
        part = corrected, slice(errors.shape[1])
        values[part] = _unordered(ordered(values[part]) + errors, dtype)
    return values, skipped


def ordered(values: Float[np.ndarray, "*shape"]) -> Int64[np.ndarray, "*shape"]:
    """Number all floats in their order, with -1 for negative zero."""
    return _flipped(_bits(values)).astype(np.int64)


def _unordered(numbers: Integers, dtype: np.dtype) -> Floats:
    return _flipped(numbers.astype(f"i{dtype.itemsize}")).view(dtype)


def _flipped(bits: Int[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    return bits ^ (bits >> (8 * bits.itemsize - 1) & np.iinfo(bits.dtype).max)


def _bits(values: Float[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    return values.view(f"i{values.itemsize}")


def _precision(values: Floats) -> int:
    return np.finfo(values.dtype).nmant + 1


def _noise_bits(
    numbers: Int64[np.ndarray, " sample"], values: Floats
) -> Int[np.ndarray, " sample"]:
    """Return how many bits of a value lie below the binary grid."""
    return np.where(numbers == 0, 0, np.maximum(_precision(values) - np.frexp(numbers)[1], 0))


def _is_near(errors: Integers, dtype: np.dtype) -> Mask:
    most = 1 << (np.finfo(dtype).nmant * 2 // 5)
    return (-most < errors) & (errors < most)


def _numbers(
    values: Floats, density: np.ndarray, origin: np.ndarray
) -> Float64[np.ndarray, "series time"]:
    """Return the nearest point's number. NaN gets the greatest, where a cast would give any."""
    numbers = (values - origin[:, None] if origin.any() else values) * density[:, None]
    np.fmax(np.fmin(numbers, _LARGEST, out=numbers), -_LARGEST, out=numbers)
    return np.rint(numbers, out=numbers)


def _points(
    numbers: np.ndarray, density: np.ndarray, origin: np.ndarray, dtype: np.dtype
) -> Floats:
    points = numbers / density[:, None]
    points += origin[:, None]
    return points.astype(dtype, copy=False)


def _fit(moves: Moves) -> tuple[Float64[np.ndarray, " series"], Float64[np.ndarray, " series"]]:
    """Find the density and origin of any evenly spaced values, such as a converter's."""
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
    density, origin = (
        1 / spacing[:, 0],
        values[np.arange(len(values)), np.abs(values).argmin(axis=1)],
    )
    return np.where(np.isfinite(density) & (density > 0), density, 1), origin + 0.0
