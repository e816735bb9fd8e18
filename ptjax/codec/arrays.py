"""An array to bytes and back."""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int, Shaped

from ptjax import memory
from ptjax.codec.columns import read_integers, write_integers
from ptjax.codec.format import Kind, Reader, Samples, Writer, opened
from ptjax.codec.pieces import Extent, Pieces
from ptjax.engine.checks import as_lengths
from ptjax.errors import InputError
from ptjax.models.weighted_tree.settings import AUTO, Season, checked_season

# The type that each is coded as. Blocks know nothing of the first three, and get their bits.
_CODED = {"bool": "uint8", "float16": "int16", "bfloat16": "int16"} | {
    name: name
    for name in ("float32", "float64", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)))
}
_LONGEST_AXIS = 2**56
_BYTES_A_LENGTH = 32  # with the arrays that are derived from it


def compress(y: Any, lengths: Any = None, season: Season = None) -> bytes:
    """Compress an array without loss. The same input gives the same bytes on any machine.

    Args:
        y: (series, time) or one series, in NumPy, JAX or lists. It holds floats of up to 64 bits,
            integers or booleans.
        lengths: How many samples each row has. What lies beyond is not stored, and comes back as
            NaN, or as 0 if the type has none. Padding that is all one NaN keeps its bits.
        season: Samples in a cycle, which changes only the size. Of several, the shortest is used.
            By default one is looked for.

    >>> import ptjax
    >>> blob = ptjax.compress([[1.5, 2.5, 3.5], [4.5, 0.0, 0.0]], lengths=[3, 1])
    >>> ptjax.decompress(blob)
    array([[1.5, 2.5, 3.5],
           [4.5, nan, nan]])
    """
    y = _as_array(y)
    periods = checked_season(season)
    period = periods[0] if isinstance(periods, tuple) else None if periods == AUTO else periods
    series, time = (1, *y.shape)[-2:]
    # As integers, since copying floats may change the bits of a NaN.
    bits = y.view(_bits(y.dtype)).reshape(-1)

    writer = Writer(file := io.BytesIO(), Kind.ARRAY)
    writer.text(y.dtype.name)
    writer.number(y.dtype.str.startswith(">"))
    for number in (y.ndim, *y.shape):
        writer.number(number)
    if lengths is not None:
        lengths = as_lengths(lengths, series, time)
    ragged = lengths is not None and bool((lengths < time).any())
    writer.number(ragged)
    if ragged:
        row = int(np.argmax(lengths < time))
        writer.number(_padding(y.reshape(series, time)[row, -1:]))
        write_integers(writer, lengths)

    def take(pieces: Pieces) -> Samples:
        own = bits[pieces.places(pieces.series * time)]
        return np.ascontiguousarray(own, own.dtype.newbyteorder("=")).view(_CODED[y.dtype.name])

    writer.blocks(Extent(series, lengths if ragged else time), take, period)
    writer.finish()
    return file.getvalue()


def decompress(blob: Any, *, series: Any = None, return_lengths: bool = False) -> Any:
    """Return the NumPy array that `compress` was given, with its shape, its type and every bit.

    Args:
        blob: The bytes, or the path of a file that holds them.
        series: A row's number, a list of them or a slice, to get `y[series]`. Only the blocks that
            hold these rows are read.
        return_lengths: Return the array and the length of each of its rows.

    Raises:
        InputError: The bytes are damaged, cut short, of a newer ptjax, or too many for the memory.
    """
    if isinstance(blob, str | os.PathLike):
        source = opened(Path(blob), os.fspath(blob))
    elif isinstance(blob, bytes | bytearray | memoryview):
        source = opened(bytes(blob), None)
    else:
        reason = f"is of the type {type(blob).__name__}. Pass the bytes that compress returned."
        raise InputError(reason, argument="blob")
    with source as reader:
        if reader.kind != Kind.ARRAY:
            raise reader.error("holds a table. Use ptjax.read or ptjax.decompress_table.")
        stored = StoredArray.read(reader)
        if series is None:
            y, rows = stored.rows(), None
        else:
            rows = _chosen(series, stored.shape)
            wanted, places = np.unique(rows, return_inverse=True)
            y = stored.rows(wanted)[places.reshape(rows.shape)]
    if not return_lengths:
        return y
    if stored.lengths is None:
        _check_memory(y.shape[:-1], 8)
        return y, np.full(y.shape[:-1] or 1, y.shape[-1], np.int64)
    return y, stored.lengths if rows is None else stored.lengths[np.atleast_1d(rows)]


class StoredArray(NamedTuple):
    """What a file says of its array. The samples can be asked for once."""

    reader: Reader
    dtype: np.dtype
    shape: tuple[int, ...]
    lengths: Int[np.ndarray, " series"] | None  # None if all rows are full
    padding: int  # its bits

    @classmethod
    def read(cls, reader: Reader) -> "StoredArray":
        reader.require((name := reader.text()) in _CODED)
        dtype = np.dtype(jax.numpy.bfloat16 if name == "bfloat16" else name)
        big_endian = reader.number(1)
        if dtype.str.startswith(">") != big_endian:
            dtype = dtype.newbyteorder()
        shape = tuple(reader.number(_LONGEST_AXIS) for _ in range(reader.number(2, least=1)))
        series, time = (1, *shape)[-2:]
        reader.require(series * time <= _LONGEST_AXIS, f"it claims the shape {shape}")
        if not reader.number(1):
            return cls(reader, dtype, shape, None, 0)
        padding = reader.number(256**dtype.itemsize - 1)
        _check_memory((series,), _BYTES_A_LENGTH)
        return cls(reader, dtype, shape, read_integers(reader, series, 0, time), padding)

    @property
    def extent(self) -> Extent:
        series, time = (1, *self.shape)[-2:]
        return Extent(series, time if self.lengths is None else self.lengths)

    def blocks(
        self, wanted: Int[np.ndarray, " series"] | None = None
    ) -> Iterator[tuple[Pieces, Samples]]:
        """Return the samples a block at a time, in this machine's byte order."""
        blocks = self.reader.blocks(self.extent, np.dtype(_CODED[self.dtype.name]), wanted)
        self.reader.finish()
        return ((pieces, values.view(self.dtype.newbyteorder("="))) for pieces, values in blocks)

    def rows(self, wanted: Int[np.ndarray, " series"] | None = None) -> Shaped[np.ndarray, "..."]:
        """Return the array, or some rows of it in rising order."""
        blocks, time = self.blocks(wanted), self.shape[-1]
        shape = self.shape if wanted is None else (len(wanted), time)
        _check_memory(shape, self.dtype.itemsize)
        y = np.empty(shape, self.dtype)
        bits = y.view(_bits(self.dtype)).reshape(-1)
        if self.lengths is not None:
            bits[:] = self.padding
        for pieces, values in blocks:
            rows = pieces.series if wanted is None else np.searchsorted(wanted, pieces.series)
            bits[pieces.places(rows * time)] = values.view(_bits(values.dtype))
        return y


def _as_array(y: Any) -> Shaped[np.ndarray, "*series time"]:
    """Return `y` in NumPy, unless something of it would be lost on the way."""

    def refuse(reason: str) -> InputError:
        return InputError(reason, argument="y")

    listed = isinstance(y, list | tuple | range)
    if not listed and not isinstance(y, np.ndarray | np.generic | jax.Array):
        raise refuse(
            f"is of the type {type(y).__name__}. Pass a NumPy or JAX array, or lists. "
            "For the file of a table, use ptjax.compress_table."
        )
    if any(map(np.ma.isMaskedArray, y if listed else [y])):
        raise refuse(
            "has a mask, which would be lost. Pass y.filled(np.nan), or data and mask apart."
        )
    try:
        array = np.asarray(y)
    except ValueError:
        raise refuse("has rows that differ in length. Pad them, and pass lengths=.") from None
    if array.dtype.name not in _CODED:
        raise refuse(
            f"has the type {array.dtype}. Pass floats or integers of up to 64 bits, or booleans, "
            "with NaN for missing samples."
        )
    if array.ndim not in (1, 2):
        raise refuse(
            f"has the shape {array.shape}. Reshape it to (series, time), or to one axis for a "
            "single series."
        )
    if listed and array.dtype == np.float64 and (large := np.abs(array) >= 2**53).any():
        given = np.array(y, object)[large]
        if any(isinstance(one, int | np.integer) and int(one) != float(one) for one in given):
            raise refuse("holds integers that float64 would round. Pass an array of one type.")
    return array


def _bits(dtype: np.dtype) -> np.dtype:
    """Return the unsigned integer with the size and the byte order of a type."""
    return np.dtype(f"u{dtype.itemsize}").newbyteorder(dtype.byteorder)


def _padding(sample: Shaped[np.ndarray, " 1"]) -> int:
    """Return the bits to pad with, given a sample of the caller's own padding.

    NaNs differ in sign and payload: that of 0 / 0 is not `np.nan` on most processors.
    """
    if "float" not in sample.dtype.name:
        return 0
    with np.errstate(invalid="ignore"):
        nan = sample if np.isnan(sample[0]) else np.full(1, np.nan, sample.dtype)
    return int(nan.view(_bits(nan.dtype))[0])


def _chosen(series: Any, shape: tuple[int, ...]) -> Int[np.ndarray, "*chosen"]:
    if len(shape) == 1:
        raise InputError(
            "chooses rows, and this array has one axis. Leave it out.", argument="series"
        )
    count = shape[0]
    try:
        if isinstance(series, slice):
            _check_memory((len(span := range(count)[series]),), _BYTES_A_LENGTH)
            return np.arange(span.start, span.stop, span.step)
        rows = np.asarray(series)
        whole = rows.dtype.kind in "iu" or rows.size == 0
        if rows.ndim <= 1 and whole and ((-count <= rows) & (rows < count)).all():
            return np.asarray(rows.astype(np.int64) % max(count, 1))
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"is {series!r:.80}. Pass a slice, or numbers of the {count:,} rows, which start at 0.",
        argument="series",
    )


def _check_memory(shape: tuple[int, ...], itemsize: int) -> None:
    memory.check_memory(
        f"A compressed array of the shape {shape}",
        int(np.prod(shape, dtype=object)) * itemsize,
        "Choose some rows with series=. If it was never that large, the file is damaged.",
    )
