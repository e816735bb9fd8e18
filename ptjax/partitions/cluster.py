"""A fleet whose parts live on Dask's workers. Import this only when a cluster is asked for."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import dask
import dask.dataframe as dd
import jax
import narwhals as nw
import numpy as np
from dask.dataframe.utils import clear_known_categories, make_meta
from dask.delayed import Delayed, delayed
from dask.sizeof import sizeof
from distributed import default_client

from ptjax.engine import remote
from ptjax.errors import InputError
from ptjax.fleet.notes import Note, add_up, tell
from ptjax.fleet.operations import summary
from ptjax.fleet.state import Fleet
from ptjax.models.base import Model
from ptjax.panel.ids import part_of, part_of_texts
from ptjax.panel.panel import Names, Table, as_frame, no_rows
from ptjax.panel.schema import wanted_ids
from ptjax.partitions.census import Census, take_census
from ptjax.partitions.cutting import Part, cut
from ptjax.partitions.sizes import count_parts, series_bytes
from ptjax.partitions.tasks import Order, survey_part, work_on_part

_HOME = "__ptjax_part__"
_KEEP_OBJECTS = {"dataframe.convert-string": False}  # or Dask would turn dates into text


@dataclass(frozen=True)
class Spread:
    """It is replaced whole, and each part is the result of pure tasks.

    Dask therefore makes a lost part again from the same rows, and learns none of them twice.
    """

    parts: list[Delayed]
    specimen: Table | None
    title: Note | None
    models: frozenset[Model]
    client: Any  # None for Dask's threads on this machine

    @classmethod
    def of(cls, fleets: Iterable[Part], client: Any = None) -> "Spread":
        """Send parts to the workers, one at a time."""
        spread = cls([], None, None, frozenset(), client or _default_client())
        parts, specimen, models = [], None, set[Model]()
        titles: list[Note] = []
        for fleet in fleets:
            # Unlike scattered data, what is in a task outlives the worker that it was sent to.
            parts += spread._persist([delayed(partial(_same, fleet))()])
            if fleet is not None:
                titles, specimen = add_up([*titles, summary(fleet)]), fleet.held.specimen()
                models.update(fleet.models().values())
        return cls(parts, specimen, next(iter(titles), None), frozenset(models), spread.client)

    def apply(self, order: Order, df: Any) -> tuple["Spread", dd.DataFrame | None]:
        """Carry out an order on every part, with its rows of `df`."""
        df = _as_dask(df, order.names)
        workers = remote.workers(self.client) if self.client else 1
        count = count_parts(0, len(self.parts), max(df.npartitions, workers))
        rows, fleets = self._persist(_deal(df, count)), _cut(self.parts, count, cut)
        look = delayed(partial(survey_part, order, self.specimen))
        census = take_census(self._compute(list(map(look, fleets, rows))), self.specimen)
        if census is None:
            raise no_rows()

        count = count_parts(census.size(series_bytes([order.model, *self.models])), count)
        rows, fleets = _cut(rows, count, _cut_rows), _cut(self.parts, count, cut)
        done = list(map(delayed(partial(_work, order, census)), fleets, rows))
        fleets, tables, receipts = self._settle(done)
        for note in add_up(note for receipt in receipts for note in receipt.notes):
            tell(note)
        spread = replace(
            self,
            parts=fleets,
            specimen=census.like,
            title=next(iter(add_up(receipt.title for receipt in receipts)), None),
        )
        return spread, _frame(tables, receipts)

    def ask(self, question: Callable[[Fleet, Any], Any], ids: Any = None) -> dd.DataFrame | None:
        """The table that `question` makes of each part and those of `ids` that are in it."""
        asked: dict[int, Any] = dict.fromkeys(range(len(self.parts)))
        if ids is not None:
            wanted, asked = wanted_ids(ids), {}
            if not wanted:
                raise InputError("ids is empty. Pass at least one, or leave it out for all.")
            for one, home in zip(wanted, part_of_texts(wanted, len(self.parts)), strict=True):
                asked.setdefault(home, []).append(one)
        done = [delayed(partial(_ask, question, its))(self.parts[n]) for n, its in asked.items()]
        _, tables, receipts = self._settle(done)
        return _frame(tables, receipts)

    def fetch(self, function: Callable[[Part], Any]) -> Iterator[Any]:
        """Bring `function` of each part here, one at a time."""
        for part in self.parts:
            yield self._compute([delayed(function)(part)])[0]

    def _settle(self, done: list[Delayed]) -> tuple[list[Delayed], list[Delayed], list["_Receipt"]]:
        """Finish some tasks, so that errors come now, and leave what is large on the workers."""
        fields = [delayed(attrgetter(name)) for name in ("fleet", "table", "receipt")]
        kept, count = self._persist([field(one) for field in fields for one in done]), len(done)
        return kept[:count], kept[count:-count], self._compute(kept[-count:])

    def _persist(self, tasks: list[Delayed]) -> list[Delayed]:
        with remote.large_tasks():
            return list(self.client.persist(tasks) if self.client else dask.persist(*tasks))

    def _compute(self, tasks: list[Delayed]) -> list[Any]:
        return list(self.client.compute(tasks, sync=True) if self.client else dask.compute(*tasks))


@dataclass(frozen=True)
class _Receipt:
    meta: Any  # the table without its rows
    title: Note | None
    notes: list[Note]


@dataclass(frozen=True)
class _Done:
    fleet: Part
    table: Any
    receipt: _Receipt


@sizeof.register(Fleet)
def _fleet_bytes(fleet: Fleet) -> int:
    """Dask goes by this to bring the rows to the state, and to move parts to disk in time."""
    states = [cohort.state for cohort in (*fleet.cohorts, *fleet._current)]
    return sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(states))


@sizeof.register(_Done)
def _done_bytes(done: _Done) -> int:
    return sizeof(done.fleet) + sizeof(done.table)


def _work(order: Order, census: Census, fleet: Part, rows: Any) -> _Done:
    (fleet, table, title), notes = work_on_part(order, census, fleet, rows)
    return _done(fleet, table, title, notes)


def _ask(question: Callable[[Fleet, Any], Any], ids: list[Any] | None, fleet: Part) -> _Done:
    if fleet is None and ids:
        raise InputError(f"ids holds {ids[0]!r}, which is not in the fleet. See describe().")
    return _done(None, None if fleet is None else question(fleet, ids), None, [])


def _done(fleet: Part, table: Any, title: Note | None, notes: list[Note]) -> _Done:
    table = None if table is None else as_frame(table).to_pandas()
    return _Done(fleet, table, _Receipt(None if table is None else make_meta(table), title, notes))


def _frame(tables: list[Delayed], receipts: list[_Receipt]) -> dd.DataFrame | None:
    metas = [receipt.meta for receipt in receipts if receipt.meta is not None]
    if not metas:
        return None
    filled = [table for table, one in zip(tables, receipts, strict=True) if one.meta is not None]
    with dask.config.set(_KEEP_OBJECTS):
        return dd.from_delayed(filled, clear_known_categories(metas[0]), verify_meta=False)


def _as_dask(df: Any, names: Names) -> dd.DataFrame:
    """The three columns, with the id first."""
    columns = dict(zip(("id_col", "time_col", "target_col"), names, strict=True))
    if isinstance(df, dd.DataFrame):
        as_frame(make_meta(df), **columns)
        return df[list(names)]
    with dask.config.set(_KEEP_OBJECTS):
        rows = as_frame(df, **columns)[:, list(names)].to_pandas()
        return dd.from_pandas(rows, npartitions=1, sort=False)


def _deal(df: dd.DataFrame, count: int) -> list[Delayed]:
    """The rows of each of `count` parts. Dask's own hash would not keep them with their state."""
    if count > 1:
        marked = df.map_partitions(_mark, count, meta=_mark(make_meta(df), count))
        # A shuffle by plain tasks is made again in part, and one from peer to peer only whole.
        divisions = [*range(count), count - 1]
        df = marked.set_index(_HOME, divisions=divisions, shuffle_method="tasks")
    else:
        df = df.repartition(npartitions=1)
    return list(df.to_delayed())


def _mark(rows: Any, count: int) -> Any:
    return rows.assign(**{_HOME: _homes(rows, count)})


def _homes(rows: Any, count: int) -> np.ndarray:
    return part_of(nw.from_native(rows.iloc[:, 0], series_only=True), count)


def _cut(parts: list[Delayed], into: int, take: Callable[[Any, int, int], Any]) -> list[Delayed]:
    each = into // len(parts)
    return parts if each == 1 else [delayed(take)(parts[n // each], n, into) for n in range(into)]


def _cut_rows(rows: Any, number: int, count: int) -> Any:
    return rows[_homes(rows, count) == number]


def _same(fleet: Part) -> Part:
    return fleet


def _default_client() -> Any:
    try:
        return default_client()
    except ValueError:
        return None
