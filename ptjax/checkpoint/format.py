"""The bytes of a checkpoint. Each part is a version line, a line of JSON, arrays and a checksum."""

import hashlib
import io
import json
import math
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ptjax.memory import check_memory

VERSION = 3

_OPENING = re.compile(rb"ptjax checkpoint ([1-9][0-9]{0,8})\n")
_LONGEST_OPENING, _LONGEST_HEADER = 32, 2**30
_CHECKSUM = hashlib.sha256().digest_size
_ALIGNMENT, _PIECE = 64, 2**23
_TYPES = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)|complex(64|128)")

_Place = tuple[np.dtype, list[int], int]


class Contents(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]
    version: int = VERSION


class Unusable(Exception):
    """Completes a sentence that begins with the name of the file, and adds the remedy."""


def damaged(reason: str) -> Unusable:
    return Unusable(f"is damaged: {reason}. Restore a copy, or remove it to start afresh.")


def too_new(reason: str) -> Unusable:
    return Unusable(f"was written by a newer ptjax: {reason}. Upgrade ptjax.")


class Writer:
    """Writes the parts of one checkpoint in turn."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._checksum = file, hashlib.sha256()
        self.checksum = b""  # that the file ends with so far

    def write(self, contents: Contents, parts: int = 1) -> None:
        """Add one of so many `parts`."""
        _hash_while(self._checksum, self._written(_pieces(contents, parts)))
        self.checksum = self._checksum.digest()
        self._checksum.update(self.checksum)
        self._file.write(self.checksum)

    def _written(self, pieces: Iterable[Any]) -> Iterator[Any]:
        for piece in pieces:
            yield piece
            self._file.write(piece)
        with suppress(io.UnsupportedOperation):  # the disk can work while the hash is finished
            os.fsync(self._file.fileno())


def _hash_while(checksum: Any, pieces: Iterable[Any]) -> None:
    """Hash on another core, while this one reads or writes the next piece."""
    with ThreadPoolExecutor(1) as pool:
        deque(pool.map(checksum.update, pieces), maxlen=0)


def _filled(file: BinaryIO, data: np.ndarray) -> Iterator[np.ndarray]:
    for start in range(0, len(data), _PIECE):
        file.readinto(piece := data[start : start + _PIECE])  # type: ignore[attr-defined]
        yield piece


def _pieces(contents: Contents, parts: int) -> Iterator[Any]:
    index = [
        {"name": name, "type": array.dtype.name, "shape": array.shape}
        for name, array in contents.arrays.items()
    ]
    header = json.dumps({**contents.header, "parts": parts, "arrays": index}, allow_nan=False)
    text = f"ptjax checkpoint {contents.version}\n{header}\n".encode("ascii")
    yield text + bytes(-len(text) % _ALIGNMENT)
    for array in contents.arrays.values():
        yield np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
        yield bytes(-array.nbytes % _ALIGNMENT)


def stated_checksum(file: BinaryIO) -> bytes:
    """The checksum that a file ends with, which tells one checkpoint from another."""
    file.seek(max(file.seek(0, os.SEEK_END) - _CHECKSUM, 0))
    return file.read()


def read(file: BinaryIO) -> Iterator[tuple[Contents, int]]:
    """Read and check one part at a time, and yield it with the number of parts.

    Nothing is packed, so the arrays of a part take no more than their size in the file.
    """
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    checksum, number, parts = hashlib.sha256(), 0, 1
    while number < parts:
        opening = file.readline(_LONGEST_OPENING)
        if number and not _OPENING.fullmatch(opening):
            raise damaged(f"it lacks part {number + 1} of {parts}")
        version, text = _version(opening), opening + file.readline(_LONGEST_HEADER)
        try:
            header = json.loads(text[len(opening) :])
            index, stated = header.pop("arrays"), header.pop("parts", 1)
            places, length = _places(index)
            if type(stated) is not int or stated < 1 or (number and stated != parts):
                raise ValueError
            if length > size - file.tell():
                raise ValueError
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
            raise damaged("it is cut short, or its header does not describe its arrays") from None
        check_memory("A part of the checkpoint", length, "Open it on a larger machine.")
        checksum.update(text + file.read(-len(text) % _ALIGNMENT))
        data = np.empty(length, np.uint8)
        _hash_while(checksum, _filled(file, data))
        number, parts, digest = number + 1, stated, file.read(_CHECKSUM)
        if checksum.digest() != digest or (number == parts and file.tell() != size):
            raise damaged("it does not match its checksum")
        checksum.update(digest)
        yield Contents(header, _arrays(places, data), version), parts


def _version(line: bytes) -> int:
    if not (opening := _OPENING.fullmatch(line)):
        raise Unusable(f"is {'not a ptjax checkpoint' if line else 'empty'}. Pass another name.")
    if int(opening[1]) > VERSION:
        raise too_new(f"its format is version {int(opening[1])}, and this one knows {VERSION}")
    return int(opening[1])


def _places(index: list[dict[str, Any]]) -> tuple[dict[str, _Place], int]:
    """Where each array lies after the header, and where they end."""
    places, start = {}, 0
    for entry in index:
        name, kind, shape = entry["name"], entry["type"], entry["shape"]
        if not _TYPES.fullmatch(kind) or not all(type(n) is int and 0 <= n < 2**48 for n in shape):
            raise ValueError
        np.broadcast_shapes(shape)  # refuses more axes, or longer ones, than an array can have
        places[name] = np.dtype(kind), shape, start
        start += _aligned(math.prod(shape) * np.dtype(kind).itemsize)
    return places, start


def _arrays(places: dict[str, _Place], data: np.ndarray) -> dict[str, np.ndarray]:
    return {
        name: np.ndarray(shape, dtype.newbyteorder("<"), data, start).astype(dtype, copy=False)
        for name, (dtype, shape, start) in places.items()
    }


def _aligned(size: int) -> int:
    return size + -size % _ALIGNMENT
