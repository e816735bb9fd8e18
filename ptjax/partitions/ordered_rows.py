"""Rows on disk that come back in the order in which `ptjax.read` gives them."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl
from jaxtyping import Int

from ptjax.partitions.spill import Handle, SpillFile
from ptjax.readers.infer.reshape import Piece


class OrderedRows:
    """Takes the pieces of files, each under the number of its file.

    A whole file gives one column of values after another. One that is read in slices does so in
    each slice, so the rows of each column are kept apart here.
    """

    def __init__(self) -> None:
        self._spill = SpillFile(to_disk=True)
        self._runs: dict[int, dict[int, list[Handle]]] = defaultdict(lambda: defaultdict(list))
        self._rows: dict[int, int] = defaultdict(int)

    def add(self, file: int, piece: Piece) -> None:
        self._rows[file] += len(piece.frame)
        for column, rows in _by_column(piece):
            # In the newest layout, a slice may bring along all the text of its table.
            packed = rows.write_ipc(None, compression="lz4", compat_level=pl.CompatLevel.oldest())
            self._runs[file][column].append(self._spill.put(packed.getvalue()))

    def count(self, file: int) -> int:
        return self._rows[file]

    def of(self, file: int) -> Iterator[pl.DataFrame]:
        for _, runs in sorted(self._runs[file].items()):
            yield from (pl.read_ipc(run()) for run in runs)


def _by_column(piece: Piece) -> Iterator[tuple[int, pl.DataFrame]]:
    if len(piece.columns) <= 1 or piece.frame.is_empty():
        yield 0, piece.frame
        return
    columns = _columns_of(piece.frame["unique_id"], piece.columns)
    edges = [0, *np.flatnonzero(np.diff(columns)) + 1, len(columns)]
    for start, stop in pairwise(edges):
        yield int(columns[start]), piece.frame[int(start) : int(stop)]


def _columns_of(ids: pl.Series, names: tuple[str, ...]) -> Int[np.ndarray, " row"]:
    """An id is its column's name, or ends in a slash and that name."""
    places = {name: number for number, name in enumerate(names)}

    def place(name: str) -> int:
        while name and name not in places:
            name = name.partition("/")[2]
        return places.get(name, 0)

    return ids.replace_strict({name: place(name) for name in ids.unique()}).to_numpy()
