"""Ids: number the rows of a table by them, and hash them to partitions."""

from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Int, UInt64

from ptjax.errors import InputError
from ptjax.panel.frames import Column

Numbers = Int[np.ndarray, " row"]

_GLANCE = 1_024  # rows that show how a table is ordered
_ROLL_CALL = 2**18  # rows that name nearly every series of a table in no order


def number_ids(ids: Column) -> Numbers:
    """Replace each id by its place in the order of first appearance, and a null by -1."""
    if ids.dtype.is_nested():
        raise InputError(f"Column {ids.name!r} holds {ids.dtype}. Ids must be text or numbers.")
    if len(ids) <= _GLANCE:
        return _look_up(ids)
    if _changes(ids.head(_GLANCE), 1).mean() < 0.5:  # series after series
        starts = np.flatnonzero(np.r_[True, _changes(ids, 1)])
        return np.repeat(_look_up(ids[starts]), np.diff(starts, append=len(ids)))
    numbers = _look_up(ids.head(_ROLL_CALL))
    if len(numbers) == len(ids):
        return numbers
    period = max(int(numbers.max()) + 1, 1)
    if not any(_changes(part, period).any() for part in (ids.head(period + _GLANCE), ids)):
        return np.resize(numbers[:period], len(ids))  # the same ids at every time
    return _look_up(ids)


def _changes(column: Column, lag: int) -> Bool[np.ndarray, " row-lag"]:
    """Where a row may differ from the one `lag` before it."""
    if not column.implementation.is_pandas_like():
        keys = column.to_polars()
        return keys[lag:].ne_missing(keys[:-lag]).to_numpy()
    native = column.to_native()
    keys = native.to_numpy() if native.dtype == object else native.array
    try:
        return np.asarray(keys[lag:] != keys[:-lag], dtype=bool)
    except (TypeError, ValueError):  # pd.NA is neither equal nor unequal
        return np.ones(len(column) - lag, bool)


def _look_up(ids: Column) -> Numbers:
    if ids.implementation.is_pandas_like():
        # pandas may hold any Python object, and converts text to Polars only through PyArrow.
        return ids.to_native().factorize()[0].astype(np.int32)
    keys = ids.to_polars().alias("id")
    numbers = _places(keys, keys.head(_ROLL_CALL))
    if len(keys) > _ROLL_CALL and numbers.null_count() > keys.null_count():
        late = numbers.is_null().arg_true()
        count = keys.head(_ROLL_CALL).drop_nulls().n_unique()
        numbers.scatter(late, _places(keys[late], keys[late]) + count)
    return numbers.fill_null(-1).to_numpy()


def _places(keys: pl.Series, among: pl.Series) -> pl.Series:
    """The place of each key among the distinct values of `among`, or null."""
    distinct = among.unique(maintain_order=True).drop_nulls()
    if keys.dtype == pl.String:  # twice as fast as the join
        return keys.cast(pl.Enum(distinct), strict=False).to_physical().cast(pl.Int32)
    numbered = distinct.to_frame().with_row_index()
    joined = keys.to_frame().join(numbered, "id", "left", maintain_order="left")
    return joined["index"].cast(pl.Int32)


_PIECE = 2**15  # texts whose temporary arrays stay in the cache
_WORD = 8
_MASKS = np.array([2 ** (8 * size) - 1 for size in range(_WORD + 1)], np.uint64)


def part_of(ids: Column, count: int) -> Int[np.ndarray, " row"]:
    """The part, out of `count`, of each id.

    Parts are ranges of the hash, so out of k times as many, part p becomes those from k * p on.
    """
    if count == 1 or not len(ids):
        return np.zeros(len(ids), np.int64)
    if ids.implementation.is_polars() and ids.to_native().dtype == pl.String:
        # Hashing a row costs less than looking it up, so only runs are worth finding.
        texts = ids.to_native()
        starts = texts.ne_missing(texts.shift()).scatter(0, True)
        return _in_range(texts.filter(starts), count)[starts.cum_sum().to_numpy() - 1]
    numbers = number_ids(ids)
    rows = np.zeros(numbers.max() + 2, np.int64)  # one of each series, and the last for nulls
    rows[numbers] = np.arange(len(ids))
    return part_of_texts(ids[rows].to_list(), count)[numbers]


def part_of_texts(ids: list[Any], count: int) -> Int[np.ndarray, " id"]:
    """Libraries spell floats and booleans differently, so Python spells them for all."""
    return _in_range(pl.Series(list(map(str, ids))), count)


def _in_range(texts: pl.Series, count: int) -> Int[np.ndarray, " text"]:
    # As 7.0 equals 7, both must be found in one part.
    pieces = (texts.slice(start, _PIECE) for start in range(0, len(texts), _PIECE))
    hashes = (_hash(piece.fill_null("").str.strip_suffix(".0")) for piece in pieces)
    return np.concatenate([((x >> 32) * np.uint64(count) >> 32).astype(np.int32) for x in hashes])


def _hash(texts: pl.Series) -> UInt64[np.ndarray, " text"]:
    """Start from the length in UTF-8, and mix in the bytes eight at a time.

    Python's hash changes with the process and Polars' with its version, and hashlib would take a
    call for each row.
    """
    left = texts.str.len_bytes().to_numpy().astype(np.int64)
    data = texts.str.join().item().encode() + bytes(_WORD)
    words = np.ndarray(len(data) - _WORD + 1, "<u8", data, strides=(1,))
    hashes, rows, starts = left.astype(np.uint64), np.arange(len(left)), left.cumsum() - left
    while len(rows):
        hashes[rows] = _mix(hashes[rows] ^ words[starts] & _MASKS[np.minimum(left, _WORD)])
        more = left > _WORD
        rows, starts, left = rows[more], starts[more] + _WORD, left[more] - _WORD
    return hashes


def _mix(x: UInt64[np.ndarray, " text"]) -> UInt64[np.ndarray, " text"]:
    """The finaliser of SplitMix64."""
    x = (x ^ x >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> 27) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> 31
