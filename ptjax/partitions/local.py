"""Partitions that this machine keeps, in memory or in a spill file."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ptjax.engine import parallel
from ptjax.fleet.state import Fleet
from ptjax.panel.frames import as_frame
from ptjax.panel.ids import partition_of, partition_of_ids
from ptjax.panel.panel import Panel
from ptjax.panel.schema import COLUMN_ARGUMENTS, Names, Schema
from ptjax.partitions.files import Files
from ptjax.partitions.results import Tables
from ptjax.partitions.spill import Handle, SpillFile, in_memory

# A function that is mapped returns what is large, which stays with the backend, and a small report.
Function = Callable[..., tuple[tuple[Any, ...], Any]]


def opened(handle: Handle) -> Any:
    """Return a partition. A fleet is first rid of any update that did not take effect."""
    if isinstance(value := handle(), Fleet):
        value.roll_back()
    return value


def split(value: Any, numbers: range, count: int) -> Iterator[Any]:
    """Yield the series of a fleet, a panel or a table that are in some of `count` partitions."""
    if value is None or len(numbers) == 1 == count:
        yield from [value] * len(numbers)
    elif isinstance(value, Fleet | Panel):
        ids = value.ids[: value.size] if isinstance(value, Fleet) else value.ids
        owners = partition_of_ids(ids, count)
        for series in (np.flatnonzero(owners == number) for number in numbers):
            yield value.take(series) if len(series) else None
    else:  # the ids are its first column
        frame = as_frame(value)
        owners = partition_of(frame[:, 0], count)
        yield from (frame[np.flatnonzero(owners == number)].to_native() for number in numbers)


def wanted(columns: Iterable[Any], names: Names, covariates: Sequence[str]) -> list[str]:
    """Return the columns to read. A covariate that is absent is reported with a series and time."""
    return [*names, *(name for name in columns if name in covariates and name not in names)]


class LocalBackend:
    """A partition is a `Handle`. With a Dask `client`, each visits a worker to be worked on.

    Args:
        folder: Where a state goes that does not fit in memory. By default, the temporary folder.
    """

    def __init__(self, client: Any = None, folder: Path | None = None) -> None:
        if client is not None:
            parallel.check_client(client)
        self.client, self._folder = client, folder

    @property
    def workers(self) -> int:
        """How many other machines or processes do the work."""
        return parallel.workers(self.client) if self.client else 0

    def partition(
        self, rows: Any, names: Names, covariates: Sequence[str], multiple_of: int
    ) -> list[Handle]:
        """Return tables with the ids first. There is one, or a multiple of `multiple_of`."""
        if not isinstance(rows, Files):
            columns = dict(zip(COLUMN_ARGUMENTS, names, strict=True))
            frame = as_frame(rows, **columns)
            return [in_memory(frame[:, wanted(frame.columns, names, covariates)].to_native())]
        return rows._partitions(multiple_of)

    def split(self, handles: Sequence[Handle], count: int) -> Iterator[Handle]:
        """Turn some partitions into a multiple of their number, one at a time."""
        each = count // len(handles)
        for n, handle in enumerate(handles):
            if each == 1:
                yield handle
            else:
                yield from map(
                    in_memory, split(opened(handle), range(n * each, (n + 1) * each), count)
                )

    def map(
        self, tasks: Sequence[Function], *handles: Iterable[Handle], light: bool = False
    ) -> Iterator[tuple[tuple[Any, ...], Any]]:
        """Run a task on each partition. One that is `light` is not worth sending to a worker."""
        each = zip(tasks, *handles, strict=True)
        if self.client and not light:
            calls = (partial(task, *map(opened, own)) for task, *own in each)
            return parallel.results(calls, self.client)
        calls = (partial(_call, *one) for one in each)
        return parallel.in_threads(calls) if len(tasks) > 1 else (call() for call in calls)

    def keeper(self, to_disk: bool) -> Callable[[Any], Handle]:
        """Return a function that keeps something large that a task returned."""
        return SpillFile(to_disk, self._folder).put

    def join_panels(self, handles: Sequence[Handle]) -> Handle:
        return in_memory(Panel.concat([panel for handle in handles if (panel := handle())]))

    def tables(self, schema: Schema, runs: int, count: int, to_disk: bool) -> Tables:
        return Tables(schema.id.name, runs, count, to_disk, schema.polars_zones)


def _call(task: Function, *handles: Handle) -> tuple[tuple[Any, ...], Any]:
    return task(*map(opened, handles))
