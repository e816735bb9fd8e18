"""The results of all parts, in the order that one table would have, a batch at a time."""

from collections.abc import Iterator

import polars as pl

from ptjax.partitions import sizes
from ptjax.readers.spill import Shelf


class Merged:
    """Tables that are kept on disk, and can be gone through any number of times.

    Args:
        runs: Each table is this many equal runs of rows, each sorted by `unique_id`.
        parts: How many tables there will be, at most.
    """

    def __init__(self, runs: int, parts: int) -> None:
        # A chunk of every part must fit in memory together, with room to sort and write them.
        self._shelf, self._chunk = Shelf(0), sizes.PART_BYTES // (4 * sizes.ROW_BYTES * parts) + 1
        self._runs: list[list[list[int]]] = [[] for _ in range(runs)]  # tickets by run and part
        self._columns = pl.DataFrame()

    def add(self, table: pl.DataFrame) -> None:
        self._columns = table.clear()
        if not (length := len(table) // len(self._runs)):
            return
        for run, rows in zip(self._runs, table.iter_slices(length), strict=True):
            run.append(list(map(self._shelf.put, rows.iter_slices(self._chunk))))

    def __iter__(self) -> Iterator[pl.DataFrame]:
        if not self._runs[0]:
            yield self._columns
        for run in self._runs:
            yield from _merge([map(self._shelf.get, tickets) for tickets in run])


def _merge(sources: list[Iterator[pl.DataFrame]]) -> Iterator[pl.DataFrame]:
    heads = {source: next(source) for source in sources}
    while heads:
        # No source can still bring an id below its last one in hand.
        ready = pl.col("unique_id") <= min(head[-1, "unique_id"] for head in heads.values())
        batch = []
        for source, head in list(heads.items()):
            batch.append(head.filter(ready))
            heads[source] = rest = head.filter(~ready)
            # Topping up every source that runs low makes each round a large one.
            if len(rest) <= len(batch[-1]) and (more := next(source, None)) is not None:
                heads[source] = pl.concat([rest, more])
            elif rest.is_empty():
                del heads[source]
        yield pl.concat(batch).sort("unique_id", maintain_order=True)
