"""Series of any length and type, to bytes and back. docs/compressed-format.md has the layout.

Series are cut into pieces, and pieces of like length are coded side by side. What does not fit in
(dictionaries, and odd values such as NaN) makes side series, which are coded in the same way.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from ptjax.codec.block import dictionary, floats, integers
from ptjax.codec.block.bits import Reader, Writer, require
from ptjax.codec.block.rows import Lengths, Mask, Moves, Values, fill, moves, within
from ptjax.codec.steps.predictor import MAX_SEASON
from ptjax.codec.steps.scan import TILE

MAX_SAMPLES = 2**20  # in a block, and also the most series

Samples = Shaped[np.ndarray, " sample"]

_RAW, _CODED, _NARROWED = range(3)  # a block's first byte. Narrowed is float64 coded as float32.
_PIECE = MAX_SAMPLES // TILE
_SIDE_PIECE = 2048  # side series seldom fill a tile, so long pieces of them would waste time
_SHORT = 16  # series that are shorter on average are coded as one
_DEEPEST = 3  # side series this deep have no side series
_SEASONS = (7, 12, 24, 48, 52, 60, 96, 144, 288, 360, 720, 1440)  # preferred when in doubt


def encode_block(values: Samples, lengths: Lengths, season: int | None) -> bytes:
    """Code series that lie end to end in `values`. Their type and lengths are not stored.

    Args:
        season: Samples in a cycle, 0 for no cycle, or None to look for one.
    """
    with np.errstate(all="ignore"):  # any bits are welcome
        form = _NARROWED if _fits_float32(values[:256]) and _fits_float32(values) else _CODED
        coded = values.astype(_coded_type(values.dtype, form), copy=False)
        if season is None or season > MAX_SEASON:
            season = _season(coded, lengths)
        out = Writer([form])
        out.number(season)
        _write_series(out, coded, lengths, season)
    if len(out) > values.nbytes:
        return bytes([_RAW]) + values.astype(values.dtype.newbyteorder("<")).tobytes()
    return bytes(out)


def decode_block(data: bytes, dtype: np.dtype, lengths: Lengths) -> Samples:
    """Undo `encode_block`. Raise ValueError if `data` cannot be what it wrote."""
    source = Reader(data)
    form = source.number(_NARROWED if dtype == np.float64 else _CODED)
    if form == _RAW:
        require(len(source.rest) == lengths.sum() * dtype.itemsize)
        return source.rest.view(dtype.newbyteorder("<")).astype(dtype)
    with np.errstate(all="ignore"):
        values = _read_series(source, _coded_type(dtype, form), lengths, source.number(MAX_SEASON))
        require(len(source.rest) == 0)
        return values.astype(dtype, copy=False)


def _coded_type(dtype: np.dtype, form: int) -> np.dtype:
    if dtype.kind != "f":
        return np.dtype(np.int64)
    return np.dtype(np.float32) if form == _NARROWED else dtype


def _write_series(
    out: Writer, values: Samples, lengths: Lengths, season: int, depth: int = 0
) -> None:
    if depth == _DEEPEST:
        values = values.view(f"i{values.itemsize}").astype(np.int64)
    for places, sizes in _groups(lengths, depth):
        _write_group(out, values[places].reshape(len(sizes), -1), sizes, season, depth)


def _read_series(
    source: Reader, dtype: np.dtype, lengths: Lengths, season: int, depth: int = 0
) -> Samples:
    if depth == _DEEPEST and dtype.kind == "f":
        bits = _read_series(source, np.dtype(np.int64), lengths, season, depth)
        return bits.astype(f"i{dtype.itemsize}").view(dtype)
    values = np.empty(lengths.sum(), dtype)
    for places, sizes in _groups(lengths, depth):
        rows = _read_group(source, dtype, sizes, season, depth)
        if isinstance(places, slice):
            return rows.ravel()
        real = within(sizes)
        values[places[real]] = rows[real]
    return values


def _groups(
    lengths: Lengths, depth: int
) -> Iterator[tuple[slice | Int[np.ndarray, "series time"], Lengths]]:
    """Cut series into pieces. Yield the places of some pieces' samples, and their lengths."""
    if not len(lengths := lengths[lengths > 0].astype(np.int64)):
        return
    if lengths.sum() < _SHORT * len(lengths):
        lengths = lengths.sum(keepdims=True)
    counts = -(-lengths // (_SIDE_PIECE if depth else _PIECE))
    nth = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    sizes = (np.repeat(lengths, counts) + nth) // np.repeat(counts, counts)
    if sizes.min() == sizes.max():
        yield slice(None), sizes
        return
    starts, order = sizes.cumsum() - sizes, np.argsort(-sizes, kind="stable")
    while len(order):
        count = max(TILE, np.count_nonzero(2 * sizes[order] >= sizes[order[0]]))
        rows, order = order[:count], order[count:]
        time = np.minimum(np.arange(sizes[rows[0]]), sizes[rows, None] - 1)  # pads with the last
        yield starts[rows, None] + time, sizes[rows]


def _write_group(out: Writer, values: Values, lengths: Lengths, season: int, depth: int) -> None:
    def write_side(values: Samples, lengths: Lengths | None = None) -> None:
        whole = np.array([len(values)])
        _write_series(out, values, whole if lengths is None else lengths, 0, depth + 1)

    survey = _survey(values, lengths)
    found = dictionary.none(values)
    if depth < _DEEPEST - 1:
        plan = dictionary.plan(survey.filled, survey.moves, survey.grid.cost)
        if len(plan.shared) or plan.own.any():
            values, found = dictionary.to_ranks(values, plan)
            survey = _survey(values, lengths)
    out.number(len(found.shared))
    out.column(found.sizes)
    write_side(found.shared)
    write_side(found.own, found.sizes)

    skipped = survey.gaps if depth else survey.gaps | _marks(survey.filled, survey.moves)
    if values.dtype.kind == "f":
        if depth:  # a series of odd values alone must not be passed on again
            alone = ~dictionary.is_ranked(values).any(axis=1)
            survey.grid.kind[alone], skipped[alone] = floats.BITS, False
        skipped = floats.write(out, values, survey.grid, skipped, lengths, season)
    else:
        integers.write(out, values.copy(), skipped, lengths, season)
    write_side(values[skipped & within(lengths)])


def _read_group(
    source: Reader, dtype: np.dtype, lengths: Lengths, season: int, depth: int
) -> Values:
    def read_side(sizes: Lengths | int) -> Samples:
        require(np.sum(sizes) <= (lengths.sum() if depth < _DEEPEST else 0))
        return _read_series(source, dtype, np.atleast_1d(sizes), 0, depth + 1)

    shared, sizes = source.number(MAX_SAMPLES), source.column(len(lengths), 0, _PIECE)
    found = dictionary.Dictionaries(read_side(shared), read_side(sizes), sizes)
    if dtype.kind == "f":
        values, skipped = floats.read(source, dtype, lengths, season)
    else:
        values, skipped = integers.read(source, lengths, season)
    values[skipped] = read_side(int(np.count_nonzero(skipped)))
    return dictionary.from_ranks(values, found)


class _Survey(NamedTuple):
    gaps: Mask  # NaN and infinity
    filled: Values  # with the last value in those gaps
    moves: Moves
    grid: floats.Choice


def _survey(values: Values, lengths: Lengths) -> _Survey:
    if (gaps := ~np.isfinite(values)).any():
        fill(values := values.copy(), gaps)
        values[gaps.all(axis=1)] = 0
    return _Survey(gaps, values, picked := moves(values, lengths), floats.choose(picked))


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
    """Return a cycle after which ups and downs repeat, more than after half of it, or 0."""
    parts = [values[first : first + 7 * 2**10] for first in range(0, len(values), 2**17)]
    sample = np.concatenate([values[:0], *parts])
    signs = (sample[1:] > sample[:-1]).astype(np.float64) - (sample[1:] < sample[:-1])
    lags = np.arange(min(len(signs) // 2, lengths.max(initial=0) // 2, MAX_SEASON + 1))
    if len(lags) <= _SEASONS[0]:
        return 0
    power = np.abs(np.fft.rfft(signs, 1 << (len(signs) + len(lags)).bit_length())) ** 2
    agreement = np.rint(np.fft.irfft(power)[lags])  # whole numbers, so the same on any machine
    chance = 5 * math.isqrt(len(signs))
    cycles = lags[
        (agreement > np.maximum(agreement[lags // 2] + chance, 0)) & (lags >= _SEASONS[0])
    ]

    def best(among: Lengths) -> int:
        """Return the shortest cycle that is nearly the best. Its multiples agree as well."""
        return int(among[np.argmax(1.1 * agreement[among] > agreement[among].max())])

    if not len(cycles):
        return 0
    usual = cycles[np.isin(cycles, _SEASONS)]
    close = len(usual) and agreement[usual].max() + chance > agreement[cycles].max()
    return best(usual if close else cycles)
