"""A temporary file for what does not fit in memory."""

import mmap
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

from ptjax.errors import SpillError

Handle = Callable[[], Any]  # gives back what was put, any number of times

_ALIGNMENT = 64


class SpillFile:
    """Keeps values in memory or, with `to_disk`, in a temporary file.

    The file has no name, so the system takes it back even if the process is killed. It lasts as
    long as any handle does.
    """

    def __init__(self, to_disk: bool, folder: Path | None = None) -> None:
        self.to_disk, self._folder = to_disk, folder
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def put(self, value: Any) -> Handle:
        if value is None or not self.to_disk:
            return in_memory(value)
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
        pieces = [memoryview(rest), *(array.raw() for array in arrays)]
        starts = [0, *accumulate(len(piece) + -len(piece) % _ALIGNMENT for piece in pieces)]
        try:
            with self._lock:
                if (file := self._file) is None:
                    file = self._file = tempfile.TemporaryFile(prefix="ptjax-", dir=self._folder)  # noqa: SIM115
                    weakref.finalize(self, file.close)
                end = file.seek(0, 2)
                offset = file.seek(end + -end % mmap.ALLOCATIONGRANULARITY)
                for piece in pieces:
                    file.writelines([piece, bytes(-len(piece) % _ALIGNMENT)])
                file.flush()
        except OSError as error:
            where = (
                f"Make room in {self._folder}"
                if self._folder
                else "Set TMPDIR to a folder with room"
            )
            raise SpillError(
                "The input is larger than memory, and the temporary folder cannot take it: "
                f"{error.strerror or error}. {where}."
            ) from error
        return partial(self._get, offset, starts, [*map(len, pieces)])

    def _get(self, offset: int, starts: list[int], sizes: list[int]) -> Any:
        """Only the pages that are used are read, and a change to them never reaches the file."""
        assert self._file is not None
        data = mmap.mmap(self._file.fileno(), starts[-1], access=mmap.ACCESS_COPY, offset=offset)
        rest, *arrays = (memoryview(data)[a : a + n] for a, n in zip(starts, sizes, strict=False))
        return pickle.loads(rest, buffers=arrays)


def in_memory(value: Any) -> Handle:
    return partial(_same, value)


def _same(value: Any) -> Any:
    return value
