"""The one driver, whether a fleet is one partition in memory or a thousand on disk or on Dask.

`run` makes two passes. The first reads each partition's rows and adds up the fleet statistics. The
second calls the operation on each partition. A backend says where partitions are kept meanwhile.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import chain
from operator import add, or_
from typing import Any, NamedTuple

from narwhals.dependencies import is_dask_dataframe

from ptjax import memory
from ptjax.engine.parallel import task_memory
from ptjax.errors import InputError, PendingWarning, deferred_warnings, give_warnings
from ptjax.fleet.change import OPEN
from ptjax.fleet.cohorts import state_bytes
from ptjax.fleet.future import Future, read_future
from ptjax.fleet.operation import Operation, Partition, Settings, Tally
from ptjax.fleet.silence import Newest, newest_value
from ptjax.fleet.state import Fleet
from ptjax.models.base import Model
from ptjax.panel.calendar import Step
from ptjax.panel.frames import as_frame
from ptjax.panel.panel import Panel, no_rows
from ptjax.panel.schema import COLUMN_ARGUMENTS, NAMES, Names, Schema
from ptjax.partitions.files import Files
from ptjax.partitions.local import LocalBackend, opened, split
from ptjax.partitions.spill import in_memory
from ptjax.partitions.statistics import Statistics, survey
from ptjax.progress import Progress

_SERIES_BYTES = 1_024  # an id and a record
_ROW_BYTES = 17  # an open row
_REPLAY = 4  # times their own size, that open rows take while they are replayed
_REMOTE = 4  # a partition for a worker is so much smaller, as the scheduler holds several


@dataclass(frozen=True)
class PartitionedFleet:
    """Where a fleet is, and what is known without going there. By default it has no series."""

    parts: list[Any] = field(default_factory=lambda: [in_memory(None)])
    cluster: Any = None  # the `DaskBackend` that has them, or None if they are local handles
    schema: Schema | None = None
    series: int = 0
    models: dict[Step, Model] = field(default_factory=dict)
    rows_bytes: int = 0  # of the open rows, and the other lists of each series
    cold: bool = False  # whether it is as a checkpoint gave it, without heads

    @classmethod
    def of(cls, fleets: Iterable[Fleet | None], keep: Callable[[Any], Any]) -> "PartitionedFleet":
        parts, schema, series, models = [], None, 0, dict[Step, Model]()
        size = 0
        for fleet in fleets:
            parts.append(keep(fleet))
            if fleet is not None:
                schema, series, models = fleet.schema, series + fleet.size, models | fleet.models
                size += _rows_bytes(fleet)
        return cls(parts, None, schema, series, models, size, cold=True)

    @property
    def names(self) -> Names:
        """The columns of the last table, or else the usual ones."""
        return self.schema.names if self.schema else NAMES

    def joined(self) -> "PartitionedFleet":
        """Return local partitions as one."""
        fleets = [fleet for part in self.parts if (fleet := opened(part)) is not None]
        return replace(self, parts=[in_memory(Fleet.concat(fleets))])

    def state_bytes(self, settings: Settings, steps: Iterable[Step] = ()) -> int:
        """Return the most that a state takes, of an old series or one with any of these steps."""
        assert self.schema is not None
        models = {*self.models.values(), *(settings.model_for(s, self.models) for s in steps)}
        kind = settings.detector, settings.channels, self.schema.dtype
        return _SERIES_BYTES + max((state_bytes(model, *kind) for model in models), default=0)

    def nbytes(self, settings: Settings, steps: Iterable[Step] = ()) -> int:
        """Return the most that it takes in memory, with two states for each series."""
        return 2 * self.series * self.state_bytes(settings, steps) + self.rows_bytes


class Workload(NamedTuple):
    """An operation, and what the runner must know to make room for it."""

    operation: Operation
    keeps: bool = False  # whether the fleet that it returns is wanted
    states: int = 2  # that it holds at once for each series that it works on
    series_bytes: int = 0  # the memory that its table takes for each series
    runs: int = 1  # of rows sorted by id, which make up its table
    whole: bool = False  # whether it must see all series at once
    lazy: bool = False  # whether its table may go to disk
    dated: bool = False  # whether it needs the time of the whole fleet's newest value


class Done(NamedTuple):
    fleet: PartitionedFleet
    tables: Any  # a `Tables`, or its like for Dask
    report: Any
    statistics: Statistics | None
    tally: Tally

    def result(self, lazy: bool) -> Any:
        return self.tables.lazy(str(self.report or "")) if lazy else self.tables.collect()


def as_files(df: Any) -> Any:
    """Return `Files` for a path or a list of paths, and anything else as it is."""
    paths = df if isinstance(df, list | tuple) else [df]
    return Files(df) if paths and all(isinstance(path, str | os.PathLike) for path in paths) else df


def as_rows(
    df: Any, given: Iterable[str | None], covariates: tuple[str, ...], usual: Names = NAMES
) -> tuple[Any, Names]:
    """Return a table or `Files`, and the names of its columns: those given, or else the usual."""
    if isinstance(df := as_files(df), Files):
        named = zip(COLUMN_ARGUMENTS, given, NAMES, strict=True)
        options: Any = {argument: name for argument, name, own in named if name not in (None, own)}
        options |= {"covariates": covariates} if covariates else {}
        df._use(replace(df._options, **options, usual_columns=None if usual == NAMES else usual))
        return df, NAMES
    if not is_dask_dataframe(df):
        as_frame(df)  # refuses what is no table
    names: Any = tuple(b if a is None else a for a, b in zip(given, usual, strict=True))
    return df, names


def as_future(X_df: Any, settings: Settings, *names: Names) -> Future | None:
    """Read a user's coming values, whose id and time columns may have any of some `names`."""
    if X_df is None:
        return None
    if not (covariates := settings.channels.covariates):
        raise InputError(
            "holds coming values of covariates, but this fleet has none. Leave it out, or start "
            "afresh with --covariate (covariates=).",
            argument="X_df",
        )
    read = settings.reading
    ids = [*(own[0] for own in names), read.get("id_col"), NAMES[0]]
    times = [*(own[1] for own in names), read.get("time_col"), NAMES[1]]
    if isinstance(X_df := as_files(X_df), Files):
        files, _ = as_rows(X_df, [None] * 3, covariates, names[0])
        # They may come from elsewhere than the history, so their own options conflict with none.
        files._use(files._options.with_saved(read | files._own.given(), None))
        X_df = files._future()
    elif is_dask_dataframe(X_df):
        X_df = X_df[
            [name for name in X_df.columns if name in (*ids, *times, *covariates)]
        ].compute()
    return read_future(X_df, ids, times, covariates)


def dask_backend(client: Any = None) -> Any:
    try:
        from ptjax.partitions.cluster import DaskBackend
    except ImportError as error:
        raise InputError(f"{error}. For Dask, install the extra ptjax[cluster].") from None
    return DaskBackend(client)


def run(
    workload: Workload,
    fleet: PartitionedFleet,
    settings: Settings,
    rows: Any = None,
    names: Names = NAMES,
    local: LocalBackend | None = None,
    progress: Progress | None = None,
    future: Future | None = None,
) -> Done:
    """Carry out a workload on every partition of a fleet, with its share of any `rows`."""
    backend = fleet.cluster or local or LocalBackend()
    if is_dask_dataframe(rows) and fleet.cluster is None:
        backend = dask_backend(backend.client)
        fleet = replace(
            fleet, parts=[*map(backend.send, map(opened, fleet.parts))], cluster=backend
        )

    inputs, found, newest = [fleet.parts], None, Newest()
    if rows is not None:
        fleet, panels, found = _survey(backend, fleet, settings, rows, names, workload.dated)
        inputs.append([backend.join_panels(panels)] if workload.whole and panels[1:] else panels)
        newest = found.newest
    elif workload.dated:
        look = [partial(_report, partial(newest_value, settings))] * len(fleet.parts)
        newest = sum((own for _, own in backend.map(look, fleet.parts, light=True)), newest)
    assert fleet.schema is not None
    chosen = _partitioning(workload, fleet, settings, found, len(inputs[-1]), backend)

    partition = partial(
        Partition,
        settings=settings,
        votes=found.votes if found else None,
        newest=newest.time,
        last_heard=newest.last_heard,
        models=fleet.models,
        series=fleet.series,
        partitions=chosen.partitions,
        shared=backend.workers > 0,
        progress=progress if chosen.in_place else None,
    )
    empty = Fleet.empty(fleet.schema)
    work = [
        partial(_work, workload, empty, partial(partition, number=n, future=own))
        for n, own in enumerate(_shares(future, chosen.partitions))
    ]
    keep, parts, receipts = backend.keeper(chosen.state_on_disk), [], []
    tables = backend.tables(fleet.schema, workload.runs, chosen.partitions, chosen.table_on_disk)
    for (part, table), receipt in backend.map(
        work, *(backend.split(x, chosen.partitions) for x in inputs)
    ):
        parts.append(keep(part))
        tables.add(table)
        receipts.append(receipt)
        if progress and not chosen.in_place:
            progress(len(parts), chosen.partitions)

    models, reports, warnings, tallies, sizes = zip(*receipts, strict=True)
    give_warnings(chain(found.warnings if found else [], *warnings))
    in_use = reduce(or_, models, fleet.models)
    fleet = replace(fleet, parts=parts, models=in_use, rows_bytes=sum(sizes))
    if workload.keeps and not (chosen.in_place or chosen.state_on_disk or backend.workers):
        fleet = fleet.joined()
    return Done(fleet, tables, add_up(reports), found, Tally(*map(sum, zip(*tallies, strict=True))))


def add_up(reports: Iterable[Any]) -> Any:
    """Join the reports of all partitions. Return None if there is none."""
    given = [report for report in reports if report is not None]
    return reduce(add, given) if given else None


def each_partition(
    function: Callable[[Fleet | None], Any], fleet: PartitionedFleet, count: int | None = None
) -> Iterator[Any]:
    """Bring `function` of each partition here, one at a time. They may be split to `count`."""
    backend = fleet.cluster or LocalBackend()
    for part in backend.split(fleet.parts, count or len(fleet.parts)):
        [(_, result)] = backend.map([partial(_report, function)], [part])
        yield result


def _shares(future: Future | None, count: int) -> list[Future | None]:
    """Return the coming values that each partition needs."""
    if future is None or future.shared:
        return [future] * count
    return [future._replace(rows=rows) for rows in split(future.rows, range(count), count)]


class _Partitioning(NamedTuple):
    partitions: int
    in_place: bool  # the one partition is on this machine, and reports its own progress
    state_on_disk: bool
    table_on_disk: bool


def _partitioning(
    workload: Workload,
    fleet: PartitionedFleet,
    settings: Settings,
    found: Statistics | None,
    present: int,
    backend: Any,
) -> _Partitioning:
    """Choose the partitions by the memory that is free, given how many are `present`."""
    workers = backend.workers
    steps = settings.steps(found.votes if found else None)
    share = (found.touched if found and present == 1 else fleet.series) / max(fleet.series, 1)
    size = workload.states * fleet.series * fleet.state_bytes(settings, steps)
    size = int(share * (size + _REPLAY * fleet.rows_bytes * bool(workload.states)))
    size += fleet.series * workload.series_bytes * workload.lazy + (found.rows if found else 0) * (
        memory.ROW_BYTES + settings.channels.slot_bytes
    )
    # Where nothing is to stay in memory, small partitions cost no time.
    streams = workload.lazy and not workload.keeps and found is not None
    if workload.whole or (present == 1 and size <= 2 * memory.room() and not (workers or streams)):
        count = 1
    else:
        scaled = size * (_REMOTE if workers and not fleet.cluster else 1)
        fitting = min(-(-size // (task_memory(backend.client) or 2**62)), fleet.series)
        count = memory.count_partitions(
            min(scaled, fleet.series * memory.partition_bytes()), present, max(workers, fitting)
        )
    in_place = count == 1 and not workers
    kept = fleet.nbytes(settings, steps)
    if found and workload.keeps:  # under a given step, any number of rows may share the open slots
        rows = found.rows if settings.freq else min(found.rows, found.touched * 2 * OPEN)
        kept += rows * (_ROW_BYTES + 8 * len(settings.channels.covariates))
    on_disk = kept > memory.room(), workload.lazy and size > memory.room()
    return _Partitioning(count, in_place, *(large and not in_place for large in on_disk))


def _survey(
    backend: Any, fleet: PartitionedFleet, settings: Settings, rows: Any, names: Names, dated: bool
) -> tuple[PartitionedFleet, list[Any], Statistics]:
    """Return the fleet with the schema and size that it will have, its panels and statistics."""
    tables = backend.partition(rows, names, settings.channels.covariates, len(fleet.parts))
    count = max(len(tables), len(fleet.parts))
    files = rows._times if isinstance(rows, Files) else None
    look = partial(survey, names, fleet.schema, settings, dated, files)
    keep = backend.keeper(to_disk=len(tables) > 1)
    panels, each = [], []
    inputs = backend.split(fleet.parts, count), backend.split(tables, count)
    for (panel, *_), statistics in backend.map([look] * count, *inputs, light=True):
        panels.append(keep(panel))
        each.append(statistics)
    found = Statistics.total(each)
    if found.schema is None and not (fleet.series and is_dask_dataframe(rows)):
        raise no_rows()
    schema = fleet.schema or found.schema
    if fleet.schema and found.schema:
        schema = fleet.schema.followed_by(found.schema, found.units)
    return replace(fleet, schema=schema, series=found.series), panels, found


def _work(
    workload: Workload,
    empty: Fleet,
    partition: Callable[..., Partition],
    fleet: Fleet | None,
    panel: Panel | None = None,
) -> tuple[
    tuple[Fleet | None, Any], tuple[dict[Step, Model], Any, list[PendingWarning], Tally, int]
]:
    """Return what is large apart from what is small, as only the latter need leave a worker."""
    panel = panel.conform(empty.schema) if panel else Panel.without_rows(empty.schema)
    with deferred_warnings() as warnings:
        after, table, report, tally = workload.operation(partition(fleet or empty.copy(), panel))
    after = after if workload.keeps and after and after.size else None
    return (after, table), (
        after.models if after else {},
        report,
        warnings,
        tally,
        _rows_bytes(after),
    )


def _rows_bytes(fleet: Fleet | None) -> int:
    return sum(lists.nbytes for lists in fleet.lists) if fleet else 0


def _report(function: Callable[[Fleet | None], Any], fleet: Fleet | None) -> tuple[tuple[()], Any]:
    return (), function(fleet)
