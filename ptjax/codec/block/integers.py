"""Series of 64-bit integers, reduced to the small steps that the tree codes.

All arithmetic wraps around, so it can be undone for any values.
"""

import numpy as np
from jaxtyping import Bool, Int, Int64

from ptjax.codec.block.bits import Column, Reader, Writer, require
from ptjax.codec.block.rows import BIT, Lengths, Mask, fill, log2, pick, spread, within
from ptjax.codec.steps import scan
from ptjax.codec.steps.predictor import STEP_BITS

Integers = Int64[np.ndarray, "series time"]

_LEVELS = -1  # the order of a series whose steps are taken from its median
_MAX_ORDER = 7
_HALF = 1 << (STEP_BITS - 1)


def write(out: Writer, values: Integers, skipped: Mask, lengths: Lengths, season: int) -> None:
    """Write series that are padded with their last value, and which samples are skipped.

    The values of those are overwritten.
    """
    gaps = skipped.any(axis=1)
    if gaps.any():
        fill(values, skipped)
    steps = _differences(values)
    levels, medians = _memoryless(values, lengths)
    steps[levels] = (values[levels] - medians[levels, None]) * (within(lengths) & ~skipped)[levels]
    out.column(np.where(levels, medians, values[:, 0]))

    orders = np.where(levels, _LEVELS, np.where(gaps, 0, _orders(steps, lengths)))
    out.column(orders)
    for order in range(1, orders.max() + 1):
        rows = orders >= order
        out.column(steps[rows, order])
        differences, inside = _differences(steps[rows]), within(lengths)[rows]
        steps[rows] = differences * inside
        steps[rows, order] = 0

    picks, count = pick(steps != 0)
    divisors = np.gcd.reduce(steps.take(picks), axis=1)
    rows = divisors > 1
    divisors[rows] = np.gcd.reduce(steps[rows], axis=1)
    divisors = np.maximum(divisors, 1)
    out.column(divisors)
    steps[rows] //= divisors[rows, None]

    # The low bits of large steps are noise, and are written as they are.
    sizes = np.sort(log2(steps.take(picks)) // BIT, axis=1)
    usual, large = sizes[:, sizes.shape[1] // 2], sizes[:, sizes.shape[1] * 9 // 10]
    shifts = np.maximum(np.maximum(usual - 12, large - (STEP_BITS - 4)), 0)
    out.column(shifts)
    wide = steps[rows := shifts > 0]
    steps[rows] = (wide >> shifts[rows, None]) + (wide > 0)
    noise = wide[wide != 0], np.repeat(shifts[rows], count[rows])

    # The few steps that are still too large are listed apart, and count as flat.
    small, jumps = steps.astype(np.int32), np.zeros(0, np.int64)
    if steps.max() >= _HALF or steps.min() < -_HALF:
        small.put(jumps := np.flatnonzero((steps >= _HALF) | (steps < -_HALF)), 0)
    out.number(len(jumps))
    out.column(np.diff(jumps, prepend=0))
    out.column(steps.take(jumps))

    np.copyto(small, scan.SKIP, where=skipped)
    scales = np.where(gaps | (count > 0), np.maximum(usual - shifts, 0) + 1, 0)
    out.column(scales)
    tiles = [
        scan.encode(small[rows], lengths[rows], 1 << (scales[rows] - 1), season)
        for rows in _tiles(scales)
    ]
    out.column(np.concatenate([lengths[:0], *(sizes for _, sizes in tiles)]))
    out.extend(b"".join(data.tobytes() for data, _ in tiles))
    out.packed(*noise)


def read(source: Reader, lengths: Lengths, season: int) -> tuple[Integers, Mask]:
    """Return what `write` was given. Skipped samples and padding have any values."""
    series, time = len(lengths), int(lengths.max())
    starts = [source.column(series)]
    orders = source.column(series, _LEVELS, min(_MAX_ORDER, time - 1))
    starts += [source.column((orders >= order).sum()) for order in range(1, orders.max() + 1)]
    divisors, shifts = source.column(series, 1), source.column(series, 0, 63)
    count = source.number(series * time)
    jumps, large = source.column(count, 0, series * time).cumsum(), source.column(count)
    require((jumps < series * time).all())
    scales = source.column(series, 0, STEP_BITS - 1)

    small, sizes = np.zeros((series, time), np.int32), np.zeros(series, np.int64)
    sizes[scales > 0] = source.column((scales > 0).sum(), 1, len(source.rest))
    for rows in _tiles(scales):
        data = source.take(sizes[rows].sum())
        found = scan.decode(data, sizes[rows], lengths[rows], 1 << (scales[rows] - 1), season)
        small[rows, : found.shape[1]] = found
    skipped = small == scan.SKIP
    np.copyto(small, 0, where=skipped)
    steps = small.astype(np.int64)
    steps.put(jumps, large)

    wide = steps[rows := shifts > 0]
    moved = wide != 0
    widths = np.repeat(shifts[rows], moved.sum(axis=1))
    wide[moved] = (wide - (wide > 0))[moved] << widths | source.packed(widths)
    steps[rows] = wide
    steps[divisors > 1] *= divisors[divisors > 1, None]
    for order in range(orders.max(), 0, -1):
        rows = orders >= order
        steps[rows, order] = starts[order]
        steps[rows] = steps[rows].cumsum(axis=1)
    levels = orders == _LEVELS
    own = steps[levels] + starts[0][levels, None]
    steps[:, 0] = starts[0]
    steps.cumsum(axis=1, out=steps)[levels] = own
    return steps, skipped


def _differences(values: Integers) -> Integers:
    steps = np.empty_like(values)
    steps[:, 0] = 0
    np.subtract(values[:, 1:], values[:, :-1], out=steps[:, 1:])
    return steps


def _memoryless(values: Integers, lengths: Lengths) -> tuple[Bool[np.ndarray, " series"], Column]:
    """Return which series lie nearer to their median than to their last value, and the medians."""
    places = np.arange(len(values))[:, None] * values.shape[1] + spread(lengths - 1, 128)
    before, after = values.take(places), values.take(places + (lengths[:, None] > 1))
    medians = np.sort(before, axis=1)[:, 64:65]
    level = (log2(before - medians) + log2(after - medians)).sum(axis=1)
    return level < 2 * log2(after - before).sum(axis=1), medians[:, 0]


def _orders(steps: Integers, lengths: Lengths) -> Int[np.ndarray, " series"]:
    """Choose how many more differences to take, for series smoother than the predictor can use."""
    span = _MAX_ORDER + 1
    starts = 1 + np.arange(16) * np.maximum(lengths[:, None] - span - 1, 0) // 15
    places = np.minimum(starts + np.arange(span)[:, None, None], steps.shape[1] - 1)
    window, costs = steps[np.arange(len(steps))[:, None], places], []
    for order in range(span):
        # The predictor saves about two bits an order by itself, but none on a straight line.
        cost = log2(window[0]).sum(axis=1)
        costs.append(cost + np.where(cost > 0, 16 * 2 * BIT, 1) * order)
        window = np.diff(window, axis=0)
    return np.where(lengths > 2 * span, np.argmin(costs, axis=0), 0)


def _tiles(scales: Int[np.ndarray, " series"]) -> list[Int[np.ndarray, " tile"]]:
    """Share out the series that have something to code."""
    rows = np.flatnonzero(scales)
    return [rows[first : first + scan.TILE] for first in range(0, len(rows), scan.TILE)]
