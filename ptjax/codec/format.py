"""The compressed file: a header, blocks of samples, and an index that says what they are.

The index is a list of fields without names, so a `Reader` asks for them in the order in which a
`Writer` was given them. docs/compressed-format.md has the layout.
"""

import copy
import io
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from ptjax.codec import MAGIC
from ptjax.codec.block import MAX_SAMPLES, bits, decode_block, encode_block
from ptjax.codec.pieces import Extent, Pieces
from ptjax.engine.parallel import on_all_cores
from ptjax.errors import InputError, MissingFileError

VERSION = 1
Samples = Shaped[np.ndarray, " sample"]

_HEADER = struct.Struct("<4sBB")  # the magic, the version and the kind
_TRAILER = struct.Struct("<QII")  # the bytes of the blocks and of the index, and a checksum
_WORD = struct.Struct("<I")
_LEAST_ENTRY = 1 + 2 * _WORD.size  # the bytes that a block takes in the index


class Kind(IntEnum):
    ARRAY = 0
    TABLE = 1


def checksum(*arrays: Samples) -> int:
    """Return the CRC-32 of the arrays' little-endian bytes."""
    total = 0
    for array in arrays:
        total = zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data, total)
    return total


class Writer:
    """Writes blocks as they come, and keeps the index for `finish`.

    Args:
        verify: Decode each block before it is written, which takes as long again.
    """

    def __init__(self, file: BinaryIO, kind: Kind, verify: bool = False) -> None:
        self._verify = verify
        self._file, self._header = file, _HEADER.pack(MAGIC, VERSION, kind)
        self._index, self._written = bits.Writer(), 0
        file.write(self._header)
        self.number(MAX_SAMPLES)

    def number(self, value: int) -> None:
        """Add a whole number below 2^64, seven bits to a byte."""
        self._index.number(int(value))

    def text(self, value: str) -> None:
        self.number(len(spelt := value.encode()))
        self._index += spelt

    def checksum(self, value: int) -> None:
        self._index += _WORD.pack(value)

    def blocks(
        self, extent: Extent, take: Callable[[Pieces], Samples], season: int | None = None
    ) -> None:
        """Code series, of which `take` gives the samples that belong in one block."""

        def encode(start: int) -> tuple[bytes, int]:
            values = take(pieces := extent.pieces(start, start + MAX_SAMPLES))
            payload, of_values = encode_block(values, pieces.lengths, season), checksum(values)
            if (
                self._verify
                and checksum(decode_block(payload, values.dtype, pieces.lengths)) != of_values
            ):
                raise RuntimeError(
                    "A compressed block does not decode to its samples, so nothing was written. "
                    "That is a fault of ptjax or of this machine. Keep the original."
                )
            return payload, of_values

        starts = range(0, extent.samples, MAX_SAMPLES)
        for payload, of_values in on_all_cores(partial(encode, start) for start in starts):
            self._file.write(payload)
            self._written += len(payload)
            self.number(len(payload))
            self.checksum(zlib.crc32(payload))
            self.checksum(of_values)

    @contextmanager
    def section(self) -> Iterator[None]:
        """Put the sizes of some fields and their blocks first, so that they can be skipped."""
        before, self._index, written = self._index, bits.Writer(), self._written
        yield
        fields, self._index = self._index, before
        self.number(len(fields))
        self.number(self._written - written)
        self._index += fields

    def finish(self) -> None:
        end = self._index + _TRAILER.pack(self._written, len(self._index), 0)[: -_WORD.size]
        self._file.write(end + _WORD.pack(zlib.crc32(self._header + end)))


class _Block(NamedTuple):
    offset: int
    size: int
    of_payload: int
    of_values: int


class Reader:
    """Gives back what a `Writer` was given. It trusts no field, whatever the checksums say.

    Args:
        path: The file's name in errors. Without one, they are about the argument `blob`.
    """

    def __init__(self, file: BinaryIO, path: str | None) -> None:
        self._file, self._path = file, path
        size = file.seek(0, os.SEEK_END)
        header = self._read(0, _HEADER.size)
        self.require(size > 0, "it is empty")
        if not header.startswith(MAGIC):
            writer = "ptjax compress wrote" if path else "ptjax.compress returned"
            raise self.error(f"is not compressed by ptjax. Pass what {writer}.")
        self.require(size >= _HEADER.size + _TRAILER.size, "it is cut short")
        _, version, kind = _HEADER.unpack(header)
        if version > VERSION:
            raise self.error(
                f"has version {version} of the compressed format, and this ptjax reads up to "
                f"{VERSION}. Upgrade ptjax."
            )
        blocks, index, stored = _TRAILER.unpack(self._read(size - _TRAILER.size, _TRAILER.size))
        whole = _HEADER.size + blocks + index + _TRAILER.size == size
        self.require(whole, "it is cut short, or its end is not as it was written")
        end = self._read(_HEADER.size + blocks, index + _TRAILER.size - _WORD.size)
        self.require(zlib.crc32(header + end) == stored, "its index fails its checksum")
        self.require(version > 0 and kind <= max(Kind))
        self.kind, self._fields = Kind(kind), memoryview(end)[:index]
        self._offset, self._end = _HEADER.size, _HEADER.size + blocks
        self._block_samples = self.number(MAX_SAMPLES, least=1)

    def error(self, reason: str) -> InputError:
        return InputError(reason, path=self._path, argument=None if self._path else "blob")

    def damaged(self, sign: str = "its index makes no sense") -> InputError:
        return self.error(f"is damaged: {sign}. Copy it again, or restore it from a backup.")

    def require(self, sound: bool | np.bool_, *sign: str) -> None:
        if not sound:
            raise self.damaged(*sign)

    def number(self, most: int = 2**64 - 1, least: int = 0) -> int:
        value = 0
        for shift in range(0, 64, 7):
            value |= ((byte := self._take(1)[0]) & 127) << shift
            if byte < 128:
                sign = f"its index has {value:,} where {least:,} to {most:,} is possible"
                self.require(least <= value <= most, sign)
                return value
        raise self.damaged()

    def text(self) -> str:
        try:
            return str(self._take(self.number()), "utf-8")
        except UnicodeDecodeError:
            raise self.damaged() from None

    def checksum(self) -> int:
        return int(_WORD.unpack(self._take(_WORD.size))[0])

    def blocks(
        self, extent: Extent, dtype: np.dtype, wanted: Int[np.ndarray, " series"] | None = None
    ) -> Iterator[tuple[Pieces, Samples]]:
        """Move past the blocks of some series, and return an iterator that decodes them.

        Args:
            wanted: The only series to give, in rising order. A block without any is not read.
        """
        step = self._block_samples
        count = -(-extent.samples // step)
        sign = f"it claims {extent.samples:,} samples, and lacks the blocks for them"
        self.require(count * _LEAST_ENTRY <= len(self._fields), sign)
        entries = [self._entry() for _ in range(count)]

        def tasks() -> Iterator[Callable[[], tuple[Pieces, Samples]]]:
            for number, block in enumerate(entries):
                pieces = extent.pieces(number * step, (number + 1) * step)
                kept = None if wanted is None else np.isin(pieces.series, wanted)
                if kept is None or kept.any():
                    payload = self._read(block.offset, block.size)
                    yield partial(self._decode, block, payload, dtype, pieces, kept)

        return on_all_cores(tasks())

    def section(self) -> "Reader":
        """Move past a section, and return a reader of its fields."""
        size, part = self.number(), copy.copy(self)
        self._offset = part._end = self._offset + self.number(self._end - self._offset)
        part._fields = self._take(size)
        return part

    def finish(self) -> None:
        """Make sure that no field or block was left over."""
        self.require(not self._fields and self._offset == self._end)

    def _entry(self) -> _Block:
        offset, size = self._offset, self.number(self._end - self._offset)
        self._offset += size
        return _Block(offset, size, self.checksum(), self.checksum())

    def _decode(
        self, block: _Block, payload: bytes, dtype: np.dtype, pieces: Pieces, kept: Samples | None
    ) -> tuple[Pieces, Samples]:
        name = f"the block at byte {block.offset:,}"
        self.require(zlib.crc32(payload) == block.of_payload, f"{name} fails its checksum")
        try:
            values = decode_block(payload, dtype, pieces.lengths)
        except ValueError:
            raise self.damaged(f"{name} cannot be decoded") from None
        same = checksum(values) == block.of_values
        self.require(same, f"{name} does not decode to the samples that were written")
        return (pieces, values) if kept is None else pieces.select(kept, values)

    def _take(self, size: int) -> memoryview:
        self.require(size <= len(self._fields))
        taken, self._fields = self._fields[:size], self._fields[size:]
        return taken

    def _read(self, offset: int, size: int) -> bytes:
        try:
            self._file.seek(offset)
            return self._file.read(size)
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror}. Copy it again.") from None


@contextmanager
def opened(content: bytes | Path, name: str | None) -> Iterator[Reader]:
    """Read the index of a file, or of its bytes. Blocks are read as they are asked for."""
    try:
        file = io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else InputError
        raise kind(f"cannot be opened: {error.strerror}. Check the path.", path=name) from None
    with file:
        yield Reader(file if file.seekable() else io.BytesIO(file.read()), name)
