"""Partitions that live on Dask's workers. Import this only when a cluster is asked for.

Each is the result of pure tasks. Dask therefore makes a lost one again from the same rows, and
learns none of them twice.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import jax
import narwhals as nw
from dask.dataframe.utils import clear_known_categories, make_meta
from dask.delayed import Delayed, delayed
from dask.sizeof import sizeof
from distributed import default_client

from ptjax.engine import parallel
from ptjax.fleet.state import Fleet
from ptjax.memory import count_partitions
from ptjax.panel.frames import as_frame, to_polars
from ptjax.panel.ids import partition_of
from ptjax.panel.panel import Panel
from ptjax.panel.schema import COLUMN_ARGUMENTS, Names, Schema
from ptjax.partitions.local import Function, LocalBackend, split, wanted
from ptjax.partitions.results import LazyTable
from ptjax.partitions.spill import in_memory

_PARTITION = "__ptjax_partition__"
_KEEP_OBJECTS = {"dataframe.convert-string": False}  # or Dask would turn dates into text


class DaskBackend:
    """The methods are those of `LocalBackend`, and a partition is a `Delayed`.

    Args:
        client: By default the current one, or else Dask's threads on this machine.
    """

    def __init__(self, client: Any = None) -> None:
        try:
            self.client = client or default_client()
        except ValueError:
            self.client = None

    @property
    def workers(self) -> int:
        return parallel.workers(self.client) if self.client else 1

    def send(self, value: Any) -> Delayed:
        # Unlike scattered data, what is in a task outlives the worker that it was sent to.
        return self._persist([delayed(in_memory(value))()])[0]

    def partition(
        self, rows: Any, names: Names, covariates: Sequence[str], multiple_of: int
    ) -> list[Delayed]:
        if not isinstance(rows, dd.DataFrame):
            tables = LocalBackend().partition(rows, names, covariates, multiple_of)
            return [self.send(own()) for own in tables]
        as_frame(make_meta(rows), **dict(zip(COLUMN_ARGUMENTS, names, strict=True)))
        df, count = (
            rows[wanted(rows.columns, names, covariates)],
            count_partitions(0, multiple_of, max(rows.npartitions, self.workers)),
        )
        if count == 1:
            return list(df.to_delayed())
        # Dask's own hash would not keep rows with their state. A shuffle by plain tasks is made
        # again in part, and one from peer to peer only whole.
        marked = df.map_partitions(_marked, count, meta=_marked(make_meta(df), count))
        df = marked.set_index(
            _PARTITION, divisions=[*range(count), count - 1], shuffle_method="tasks"
        )
        return list(df.to_delayed())

    def split(self, parts: Sequence[Delayed], count: int) -> Sequence[Delayed]:
        if (each := count // len(parts)) == 1:
            return parts
        return [delayed(_piece)(parts[n // each], n, count) for n in range(count)]

    def map(
        self, tasks: Sequence[Function], *parts: Iterable[Delayed], light: bool = False
    ) -> Iterator[tuple[tuple[Any, ...], Any]]:
        """Finish the tasks, so that errors come now, and leave what is large on the workers."""
        done = [delayed(partial(task))(*own) for task, *own in zip(tasks, *parts, strict=True)]
        fields = [[delayed(_large)(one, 0), delayed(_large)(one, 1), one[1]] for one in done]
        kept = self._persist([field for own in fields for field in own])
        for first, second, report in zip(kept[::3], kept[1::3], kept[2::3], strict=True):
            yield (first, second), self._compute([report])[0]

    def keeper(self, to_disk: bool) -> Callable[[Delayed], Delayed]:
        return lambda part: part

    def join_panels(self, parts: Sequence[Delayed]) -> Delayed:
        return delayed(_joined)(*parts)

    def tables(self, schema: Schema, runs: int, count: int, to_disk: bool) -> "_Tables":
        return _Tables(self, schema)

    def _persist(self, tasks: list[Delayed]) -> list[Delayed]:
        with parallel.large_tasks(), parallel.watching(self.client):
            return list(self.client.persist(tasks) if self.client else dask.persist(*tasks))

    def _compute(self, tasks: list[Delayed]) -> list[Any]:
        if not self.client:
            return list(dask.compute(*tasks))
        with parallel.watching(self.client):
            return list(self.client.compute(tasks, sync=True))


class _Tables:
    """The results of all partitions, which become one Dask DataFrame."""

    def __init__(self, backend: DaskBackend, schema: Schema) -> None:
        self._backend, self._schema, self._tables = backend, schema, list[Delayed]()

    def add(self, table: Delayed) -> None:
        self._tables.append(delayed(_to_pandas)(table))

    def collect(self, ids: Any = None) -> dd.DataFrame:
        tables = self._backend._persist(self._tables)
        metas = self._backend._compute([delayed(_meta)(table) for table in tables])
        filled = [(t, meta) for t, meta in zip(tables, metas, strict=True) if meta is not None]
        with dask.config.set(_KEEP_OBJECTS):
            meta = clear_known_categories(filled[0][1])
            return dd.from_delayed([table for table, _ in filled], meta, verify_meta=False)

    def lazy(self, title: str, ids: Any = None) -> LazyTable:
        parts = self.collect().to_delayed()
        compute, zones = self._backend._compute, self._schema.polars_zones
        return LazyTable(lambda: (to_polars(compute([p])[0]) for p in parts), title, zones)


@sizeof.register(Fleet)
def _fleet_bytes(fleet: Fleet) -> int:
    """Dask goes by this to bring the rows to the state, and to move partitions to disk in time."""
    arrays = jax.tree.leaves([cohort.state for cohort in fleet.cohorts])
    return sum(array.nbytes for array in (*arrays, fleet.records, *fleet.lists))


@sizeof.register(Panel)
def _panel_bytes(panel: Panel) -> int:
    return sum(array.nbytes for array in (panel.times.flat, *panel.columns))


def _marked(rows: Any, count: int) -> Any:
    ids = nw.from_native(rows.iloc[:, 0], series_only=True)
    return rows.assign(**{_PARTITION: partition_of(ids, count)})


def _piece(value: Any, number: int, count: int) -> Any:
    return next(split(value, range(number, number + 1), count))


def _joined(*panels: Panel | None) -> Panel:
    return Panel.concat([panel for panel in panels if panel])


def _large(result: Any, place: int) -> Any:
    return result[0][place] if place < len(result[0]) else None


def _to_pandas(table: Any) -> Any:
    return None if table is None else as_frame(table).to_pandas()


def _meta(table: Any) -> Any:
    return None if table is None else make_meta(table)
