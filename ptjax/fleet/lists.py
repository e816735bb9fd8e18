"""A list of rows for each series, whose end can be rewritten at the cost of that end alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int

from ptjax.fleet.undo import UndoLog, appended, write
from ptjax.panel.ids import Series
from ptjax.panel.ragged import Counts, Ragged, copy_rows, run_rows


@dataclass(frozen=True, eq=False)
class Lists:
    """Each list lies in one piece, with room to grow. One that outgrows that moves to the end."""

    columns: tuple[np.ndarray, ...]
    spans: Int[np.ndarray, "series 3"]  # the start, length and room of each list
    size: int  # series that have a span. Later ones have no rows.
    used: int  # rows of the columns that are given out

    @classmethod
    def of(cls, counts: Counts, columns: Sequence[np.ndarray]) -> "Lists":
        spans = np.stack([np.cumsum(counts) - counts, counts, counts], axis=1)
        return cls((*map(np.array, columns),), spans, len(counts), int(counts.sum()))

    @classmethod
    def empty(cls, *types: type | np.dtype) -> "Lists":
        return cls.of(np.arange(0), [np.empty(0, kind) for kind in types])

    @classmethod
    def join(cls, parts: Sequence[tuple["Lists", Series]]) -> "Lists":
        """Return the lists of some series of each part, which share nothing with them."""
        counts, columns = zip(*(lists.read(series) for lists, series in parts), strict=True)
        return cls.of(np.concatenate(counts), [*map(np.concatenate, zip(*columns, strict=True))])

    @property
    def nbytes(self) -> int:
        return self.used * sum(column.itemsize for column in self.columns)

    def copy(self) -> "Lists":
        return replace(self, columns=(*map(np.copy, self.columns),), spans=self.spans.copy())

    def counts(self, series: Series) -> Counts:
        return self._spans(series)[:, 1]

    def ends(self, series: Series) -> Int[np.ndarray, "2 series"]:
        """Return the first and the last entry of the first column, which are 0 for no rows."""
        start, count, _ = self._spans(series).T
        if not self.used:
            return np.zeros((2, len(series)), np.int64)
        return self.columns[0].take([start, start + count - 1], mode="clip") * (count > 0)

    def read(self, series: Series, skip: Counts | int = 0) -> tuple[Counts, list[np.ndarray]]:
        """Return the length and a copy of each list, after so many rows."""
        start, count, _ = self._spans(series).T
        rows = run_rows(start + skip, count - skip)
        return count - skip, [copy_rows(column, rows) for column in self.columns]

    def written(
        self,
        series: Series,
        counts: Counts,
        columns: Sequence[np.ndarray],
        undo: UndoLog,
        skip: Counts | int = 0,
    ) -> "Lists":
        """Keep the first `skip` rows of some lists, and put others in place of the rest."""
        if not self.size and np.array_equal(series, np.arange(len(series))):
            return Lists.of(counts, columns)
        lists = self._with_room(series, skip + counts, undo)
        spans = lists._spans(series)
        rows, spans[:, 1] = run_rows(spans[:, 0] + skip, counts), skip + counts
        for column, values in zip(lists.columns, columns, strict=True):
            write(column, rows, values, undo)
        write(lists.spans, series, spans, undo)
        return lists

    def extended(
        self, series: Series, added: Sequence[Ragged], most: Counts | int, undo: UndoLog
    ) -> tuple["Lists", Counts]:
        """Add rows to some lists, and keep the last `most` of each. Count those that are not."""
        counts, columns = self.read(series)
        joined = [
            Ragged(old, counts).followed_by(new) for old, new in zip(columns, added, strict=True)
        ]
        dropped = np.maximum(joined[0].counts - most, 0)
        kept = [own.between(dropped, own.counts).flat for own in joined]
        return self.written(series, joined[0].counts - dropped, kept, undo), dropped

    def _spans(self, series: Series) -> Int[np.ndarray, "chosen 3"]:
        if (known := series < self.size).all():
            return copy_rows(self.spans, series)
        spans = np.zeros((len(series), 3), np.int64)
        spans[known] = self.spans[series[known]]
        return spans

    def _with_room(self, series: Series, needed: Counts, undo: UndoLog) -> "Lists":
        more = np.zeros((max(series.max(initial=-1) + 1 - self.size, 0), 3), np.int64)
        lists = replace(
            self, spans=appended(self.spans, more, self.size), size=self.size + len(more)
        )
        if not (full := needed > lists.spans[series, 2]).any():
            return lists
        series, room = series[full], _room(needed[full])
        if self.used + room.sum() <= len(self.columns[0]):
            return lists._moved(series, room, lists, undo)
        # This takes a pass over all lists, and leaves room for many moves until the next.
        every = _room(lists.spans[: lists.size, 1])
        every[series] = room
        columns = (np.empty(every.sum() * 5 // 4 + 1_024, own.dtype) for own in self.columns)
        fresh = Lists((*columns,), lists.spans.copy(), lists.size, 0)
        return lists._moved(np.arange(lists.size), every, fresh, [])

    def _moved(self, series: Series, room: Counts, into: "Lists", undo: UndoLog) -> "Lists":
        old, count, _ = self.spans[series].T
        start = into.used + np.cumsum(room) - room
        source, target = run_rows(old, count), run_rows(start, count)
        for column, new in zip(self.columns, into.columns, strict=True):
            new[target] = column[source]
        write(into.spans, series, np.stack([start, count, room], axis=1), undo)
        return replace(into, used=into.used + int(room.sum()))


def _room(counts: Counts) -> Counts:
    return counts + (counts // 2 + 16) * (counts > 0)
