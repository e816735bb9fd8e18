"""Ids: number the rows of a table by them, and hash them to partitions."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Int, Shaped, UInt32, UInt64

from ptjax.errors import Examples, InputError
from ptjax.panel.frames import Column

Ids = Shaped[np.ndarray, " series"]  # Python values, whatever library they came from
Series = Int[np.ndarray, " chosen"]  # places among some ids
Numbers = Int[np.ndarray, " row"]

_SAMPLE_ROWS = 1_024  # rows that show how a table is ordered
_FIRST_ROWS = 2**16
_PIECE = 2**15  # texts whose temporary arrays stay in the cache
_WORD = 8
_MASKS = np.array([2 ** (8 * size) - 1 for size in range(_WORD + 1)], np.uint64)


def as_ids(values: list[Any]) -> Ids:
    return np.fromiter(values, object, len(values))


def listed_ids(ids: Any) -> list[Any]:
    """Return one id, or several in any container, as a list without repeats."""
    if isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        ids = [ids]
    return list(dict.fromkeys(ids.to_pylist() if hasattr(ids, "to_pylist") else ids))


def as_number(one: Any) -> Any:
    """Return the whole number that an id spells exactly, or else the id."""
    return int(one) if isinstance(one, str) and re.fullmatch("0|-?[1-9][0-9]{0,19}", one) else one


def find_ids(ids: Any, numbers: Mapping[Any, int], choices: Callable[[], Ids]) -> Series:
    """Return the `numbers` of the ids that a user asked for, or say which `choices` there are."""
    try:
        if series := [numbers[one] for one in listed_ids(ids)]:
            return np.array(series)
        problem, unknown = "is empty", ()
    except KeyError as error:
        problem, unknown = f"holds {error.args[0]!r}, which is not in the fleet", error.args
    remedy = f"Choose from {Examples.of(choices())}." if numbers else "See describe()."
    raise InputError(f"{problem}. {remedy}", argument="ids", series=unknown)


def polars_ids(ids: Ids) -> pl.Series:
    """Return ids in Polars. Those that it has no type for, such as UUIDs, become text."""
    column = pl.Series("unique_id", ids.tolist(), strict=False)
    return pl.Series("unique_id", [*map(str, ids)]) if column.dtype == pl.Object else column


def number_ids(ids: Column) -> Numbers:
    """Replace each id by its place in the order of first appearance, and a null by -1."""
    if ids.dtype.is_nested():
        raise InputError(f"Column {ids.name!r} holds {ids.dtype}. Ids must be text or numbers.")
    if len(ids) == 1:
        return np.array([-ids.null_count()])
    if len(ids) <= _SAMPLE_ROWS:
        return _look_up(ids)
    if _changes(ids.head(_SAMPLE_ROWS), 1).mean() < 0.5:  # series after series
        starts = np.flatnonzero(np.r_[True, _changes(ids, 1)])
        return np.repeat(_look_up(ids[starts]), np.diff(starts, append=len(ids)))
    period = int(_differ(ids[1 : len(ids) // 2 + 2], ids[:1]).argmin()) + 1
    if not any(_changes(rows, period).any() for rows in (ids.head(period + _SAMPLE_ROWS), ids)):
        return np.resize(_look_up(ids.head(period)), len(ids))  # the same ids at every time
    return _look_up(ids)


def first_rows(numbers: Numbers) -> Int[np.ndarray, " series"]:
    """Return the row at which each of the numbers from `number_ids` first appears."""
    highest = np.maximum.accumulate(numbers) if (numbers[1:] < numbers[:-1]).any() else numbers
    return np.searchsorted(highest, np.arange(highest[-1] + 1, dtype=numbers.dtype))


def _changes(column: Column, lag: int) -> Bool[np.ndarray, " row-lag"]:
    """Where a row may differ from the one `lag` before it."""
    return _differ(column[lag:], column[:-lag])


def _differ(one: Column, other: Column) -> Bool[np.ndarray, " row"]:
    if not one.implementation.is_pandas_like():
        return one.to_polars().ne_missing(other.to_polars()).to_numpy()
    a, b = (
        c.to_numpy() if c.dtype == object else c.array for c in (one.to_native(), other.to_native())
    )
    try:
        return np.asarray(a != (b if len(b) > 1 else b[0]), dtype=bool)
    except (TypeError, ValueError):  # pd.NA is neither equal nor unequal
        return np.ones(len(one), bool)


def _look_up(ids: Column) -> Numbers:
    if ids.implementation.is_pandas_like():
        # pandas may hold any Python object, and converts text to Polars only through PyArrow.
        return ids.to_native().factorize()[0].astype(np.int32)
    keys = ids.to_polars().alias("id")
    if not keys.has_nulls() and all(_all_differ(own) for own in (keys.head(_FIRST_ROWS), keys)):
        return np.arange(len(keys), dtype=np.int32)
    distinct = keys.unique(maintain_order=True).drop_nulls()
    if keys.dtype == pl.String:  # twice as fast as the join
        numbers = keys.cast(pl.Enum(distinct)).to_physical()
    else:
        numbered = distinct.to_frame().with_row_index()
        numbers = keys.to_frame().join(numbered, "id", "left", maintain_order="left")["index"]
    return numbers.cast(pl.Int32).fill_null(-1).to_numpy()


def _all_differ(keys: pl.Series) -> bool:
    """Sorting hashes is many times as fast as filling a table that outgrows the cache."""
    return bool(np.diff(np.sort(keys.hash().to_numpy())).all())


def partition_of(ids: Column, count: int) -> Int[np.ndarray, " row"]:
    """Return the partition, out of `count`, of each row's id. Checkpoints rely on this hash.

    Partitions are ranges of the hash, so among k times as many, p becomes those from k * p on.
    """
    if count == 1 or not len(ids):
        return np.zeros(len(ids), np.int64)
    numbers = number_ids(ids)
    rows = np.zeros(numbers.max() + 2, np.int64)  # one of each series, and the last for nulls
    rows[numbers] = np.arange(len(ids))
    return partition_of_ids(ids[rows].to_list(), count)[numbers]


def partition_of_ids(ids: Ids | list[Any], count: int) -> Int[np.ndarray, " id"]:
    """Libraries spell floats and booleans differently, so Python spells them for all."""
    if count == 1 or not len(ids):
        return np.zeros(len(ids), np.int64)
    hashes = hash_texts(pl.Series(list(map(str, ids)))).astype(np.uint64)
    return (hashes * np.uint64(count) >> 32).astype(np.int64)


def hash_texts(texts: pl.Series) -> UInt32[np.ndarray, " text"]:
    # As 7.0 equals 7, both must be found in one partition.
    pieces = (texts.slice(start, _PIECE) for start in range(0, len(texts), _PIECE))
    hashes = (_hash(piece.fill_null("").str.strip_suffix(".0")) for piece in pieces)
    return np.concatenate([(own >> 32).astype(np.uint32) for own in hashes])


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
