"""Tables put aside for later."""

import tempfile
import weakref
from typing import IO

import polars as pl

from ptjax.errors import InputError


class Shelf:
    """They stay in memory up to `room` rows, and past that all go to a temporary file.

    That file has no name, so the system takes it back even if the process is killed.
    """

    def __init__(self, room: int) -> None:
        self.room, self.rows = room, 0
        self._items: list[pl.DataFrame | tuple[int, int]] = []
        self._file: IO[bytes] | None = None

    def put(self, table: pl.DataFrame) -> int:
        """Return the ticket that `get` takes."""
        self.rows += len(table)
        if self.rows > self.room and self._file is None:
            self._items = [self._write(self.get(ticket)) for ticket in range(len(self._items))]
        self._items.append(table if self.rows <= self.room else self._write(table))
        return len(self._items) - 1

    def get(self, ticket: int) -> pl.DataFrame:
        if isinstance(item := self._items[ticket], pl.DataFrame):
            return item
        assert self._file is not None
        self._file.seek(item[0])
        return pl.read_ipc(self._file.read(item[1]))

    def _write(self, table: pl.DataFrame) -> tuple[int, int]:
        # The oldest layout writes text out plainly. A slice in the newest may bring along all the
        # text of the table that it was cut from.
        data = table.write_ipc(None, compression="lz4", compat_level=pl.CompatLevel.oldest())
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="ptjax-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            start = self._file.seek(0, 2)
            size = self._file.write(data.getbuffer())
            self._file.flush()
        except OSError as error:
            raise ShelfError(
                f"The input is larger than memory, and the temporary folder cannot take it: "
                f"{error.strerror or error}. Set TMPDIR to a folder with room."
            ) from error
        return start, size


class ShelfError(InputError):
    """No fault of the file being read, which therefore must not be skipped."""
