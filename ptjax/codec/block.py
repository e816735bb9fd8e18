"""One block: some series of one type, to bytes and back.

Series are cut into pieces, and pieces of like length are coded side by side. What does not fit in
(dictionaries, and odd values such as NaN) makes further series, which are coded in the same way.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from ptjax.codec import dictionary, floats, integers
from ptjax.codec.bits import Reader, Writer, require
from ptjax.codec.predictor import MAX_SEASON
from ptjax.codec.rows import Lengths, Mask, Moves, Values, fill, moves, within
from ptjax.codec.scan import TILE

MAX_SAMPLES = 2**20  # in a block, and also the most series

Samples = Shaped[np.ndarray, " sample"]

_RAW, _CODED, _NARROWED = range(3)  # a block's first byte. Narrowed is float64 coded as float32.
_PIECE = MAX_SAMPLES // TILE
_SIDE_PIECE = 2048  # side series seldom fill a tile, so long pieces of them would waste time
_SHORT = 16  # series that are shorter on average are coded as one
_DEEPEST = 3  # side series this deep have no side series
_SEASONS = (7, 12, 24, 48, 52, 60, 96, 144, 288, 360, 720, 1440)


def encode_block(values: Samples, lengths: Lengths, season: int | None) -> bytes:
    """Code series that lie end to end in `values`. Their type and lengths are not stored."""
    out = Writer([_CODED])
    with np.errstate(all="ignore"):
        wide = values if values.dtype.kind == "f" else values.astype(np.int64, copy=False)
        if _fits_float32(values[:256]) and _fits_float32(values):
            out, wide = Writer([_NARROWED]), values.astype(np.float32)
        out.number(
            season := _season(wide, lengths) if season is None else season * (season <= MAX_SEASON)
        )
        _write_series(out, wide, lengths, season, 0)
    if len(out) > values.nbytes:
        return bytes([_RAW]) + values.astype(values.dtype.newbyteorder("<")).tobytes()
    return bytes(out)


def decode_block(data: bytes, dtype: np.dtype, lengths: Lengths) -> Samples:
    """Undo `encode_block`. Raise ValueError if `data` cannot be what it wrote."""
    source = Reader(data)
    form = source.number(_NARROWED if dtype == np.float64 else _CODED)
    with np.errstate(all="ignore"):
        if form == _RAW:
            values = (
                source.take(lengths.sum() * dtype.itemsize).view(dtype.newbyteorder("<")).copy()
            )
        else:
            wide = np.dtype(
                np.float32 if form == _NARROWED else dtype if dtype.kind == "f" else np.int64
            )
            values = _read_series(source, wide, lengths, source.number(MAX_SEASON), 0)
        require(len(source.rest) == 0)
        return values.astype(dtype, copy=False)


def _write_series(out: Writer, values: Samples, lengths: Lengths, season: int, depth: int) -> None:
    if not len(values):
        return
    if depth == _DEEPEST:
        values = values.view(f"i{values.itemsize}").astype(np.int64)
    for places, sizes in _groups(lengths, depth):
        rows = values[places].reshape(len(sizes), -1)
        _write_rows(out, rows, sizes, season, depth)


def _read_series(
    source: Reader, dtype: np.dtype, lengths: Lengths, season: int, depth: int
) -> Samples:
    if depth == _DEEPEST and dtype.kind == "f":
        bits = _read_series(source, np.dtype(np.int64), lengths, season, depth)
        return bits.astype(f"i{dtype.itemsize}").view(dtype)
    values = np.empty(lengths.sum(), dtype)
    for places, sizes in _groups(lengths, depth):
        rows = _read_rows(source, dtype, sizes, season, depth)
        if isinstance(places, slice):
            return rows.ravel()
        mask = within(sizes)
        values[places[mask]] = rows[mask]
    return values


def _groups(
    lengths: Lengths, depth: int
) -> Iterator[tuple[slice | Int[np.ndarray, "series time"], Lengths]]:
    """Cut series into pieces. Yield the places of some pieces' samples, and their lengths."""
    lengths = lengths[lengths > 0].astype(np.int64)
    if lengths.sum() < _SHORT * len(lengths):
        lengths = lengths.sum(keepdims=True)
    counts = -(-lengths // (_SIDE_PIECE if depth else _PIECE))
    nth = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    sizes = (np.repeat(lengths, counts) + nth) // np.repeat(counts, counts)
    if len(sizes) and sizes.min() == sizes.max():
        yield slice(None), sizes
        return
    starts, order = sizes.cumsum() - sizes, np.argsort(-sizes, kind="stable")
    while len(order):
        count = max(TILE, np.count_nonzero(2 * sizes[order] >= sizes[order[0]]))
        rows, order = order[:count], order[count:]
        time = np.minimum(np.arange(sizes[rows[0]]), sizes[rows, None] - 1)  # pads with the last
        yield starts[rows, None] + time, sizes[rows]


def _write_rows(out: Writer, values: Values, lengths: Lengths, season: int, depth: int) -> None:
    look = _look(values, lengths)
    shared, own = values[:0, 0], np.zeros(len(values), bool)
    if depth < _DEEPEST - 1:
        shared, own = dictionary.plan(look.filled, look.moves, look.grid.cost)
    entries, sizes = [shared[:0]], np.zeros(len(values), np.int64)
    if len(shared) or own.any():
        values = dictionary.ranks(values, shared) if len(shared) else values.copy()
        for row in np.flatnonzero(own):
            entries.append(found := np.unique(values[row][dictionary.is_ranked(values[row])]))
            values[row], sizes[row] = dictionary.ranks(values[row], found), len(found)
        look = _look(values, lengths)
    out.number(len(shared))
    out.column(sizes)
    _write_series(out, shared, np.array([len(shared)]), 0, depth + 1)
    _write_series(out, np.concatenate(entries), sizes, 0, depth + 1)

    skipped = look.gaps if depth else look.gaps | _marks(look.filled, look.moves)
    if values.dtype.kind == "f":
        if depth:  # a series of odd values alone must not be passed on again
            none = ~dictionary.is_ranked(values).any(axis=1)
            look.grid.kind[none], skipped[none] = floats.BITS, False
        skipped = floats.write(out, values, look.grid, skipped, lengths, season)
    else:
        integers.write(out, values.copy(), skipped, lengths, season)
    odd = values[skipped & within(lengths)]
    _write_series(out, odd, np.array([len(odd)]), 0, depth + 1)


def _read_rows(
    source: Reader, dtype: np.dtype, lengths: Lengths, season: int, depth: int
) -> Values:
    def side(sizes: Lengths) -> Samples:
        require(sizes.sum() <= (lengths.sum() if depth < _DEEPEST else 0))
        return (
            _read_series(source, dtype, sizes, 0, depth + 1) if sizes.any() else np.empty(0, dtype)
        )

    count, sizes = source.number(MAX_SAMPLES), source.column(len(lengths), 0, _PIECE)
    shared, entries = side(np.array([count])), side(sizes)
    if dtype.kind == "f":
        values, skipped = floats.read(source, dtype, lengths, season)
    else:
        values, skipped = integers.read(source, lengths, season)
    values[skipped] = side(np.array([np.count_nonzero(skipped)]))
    if (own := sizes > 0).any():
        values[own] = dictionary.look_up(values[own], entries, (sizes.cumsum() - sizes)[own, None])
    return dictionary.look_up(values, shared, np.array(0)) if count else values


class _Look(NamedTuple):
    gaps: Mask  # NaN and infinity
    filled: Values
    moves: Moves
    grid: floats.Choice


def _look(values: Values, lengths: Lengths) -> _Look:
    if (gaps := ~np.isfinite(values)).any():
        fill(values := values.copy(), gaps)
        values[gaps.all(axis=1)] = 0
    return _Look(gaps, values, picked := moves(values, lengths), floats.choose(picked))


def _marks(values: Values, steps: Moves) -> Mask:
    """Find where a series has its least or greatest value, if that is far out, as -9999 is."""
    usual = np.sort(steps.after, axis=1).astype(np.float64)
    low, high = usual[:, usual.shape[1] // 4], usual[:, usual.shape[1] * 3 // 4]
    marks = np.zeros(values.shape, bool)
    for extreme in (values.min(axis=1), values.max(axis=1)):
        rows = (np.abs(extreme - low) > 32 * (high - low)) & (high > low)
        marks[rows] |= values[rows] == extreme[rows, None]
    return marks


def _fits_float32(values: Samples) -> bool:
    if values.dtype != np.float64:
        return False
    again = values.astype(np.float32).astype(np.float64)
    return np.array_equal(again.view(np.int64), values.view(np.int64))


def _season(values: Samples, lengths: Lengths) -> int:
    """Return the usual cycle after which ups and downs repeat, and not after half of it, or 0."""
    parts = [values[first : first + 2**13] for first in range(0, len(values), 2**17)]
    sample = np.concatenate([values[:0], *parts])
    signs = (sample[1:] > sample[:-1]).astype(np.int8) - (sample[1:] < sample[:-1])
    best, most, chance = 0, 0.0, 5 * len(signs) ** 0.5

    def agreement(lag: int) -> int:
        return int((signs[lag:] * signs[: len(signs) - lag]).sum())

    for season in (
        season for season in _SEASONS if 2 * season < min(len(signs), lengths.max(initial=0))
    ):
        if (found := agreement(season)) > max(most, agreement(season // 2) + chance):
            best, most = season, found * 1.1
    return best
