"""A command's work on its input: in memory if it fits, or else a part at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import narwhals as nw
import polars as pl

from ptjax.fleet.joining import idle_row
from ptjax.fleet.notes import Note, collected, tell
from ptjax.fleet.operations import Operation, Outcome, Work
from ptjax.fleet.results import held_table
from ptjax.models.base import Model
from ptjax.panel.calendar import Step
from ptjax.panel.panel import NAMES, read_table
from ptjax.partitions import sizes
from ptjax.partitions.cutting import unite
from ptjax.partitions.runner import Keeper, Stored, stream
from ptjax.partitions.tasks import Order
from ptjax.progress import Progress
from ptjax.readers.files import Batches

Tables = Iterable[pl.DataFrame]  # the rows of one result, which can be gone through repeatedly


@dataclass(frozen=True)
class Job:
    """Rows to work on, and the state that goes with them, if any."""

    batches: Batches
    model: Model | None
    step: Step | None
    stored: Stored = field(default_factory=Stored)
    keeper: Keeper | None = None

    def run(
        self,
        operation: Operation,
        result_bytes: int,
        client: Any = None,
        progress: Progress | None = None,
        runs: int = 1,
    ) -> tuple[Tables, str]:
        """Return the table that an operation makes, and its title.

        Args:
            result_bytes: The memory that the table takes for each series.
            client: The Dask client to work on, if any.
            runs: The runs of rows, each sorted by id, that make up the table.
        """
        series_bytes = result_bytes + sizes.series_bytes([self.model, *self.stored.models])
        if (known := self.stored.specimen) is not None:
            example = str(known.layout.name([0]))
            operation = partial(_noting_strangers, str(self.stored.path), example, operation)
        if client is None and self._fits(series_bytes):
            self.batches.warn()
            outcome = self._in_memory(operation, progress)
            if self.keeper:
                self.keeper.write(self.keeper.encode(outcome.fleet), 1)
            return [outcome.table], str(outcome.title)
        order = Order(operation, self.model, self.step, NAMES)
        tables, title = stream(
            order, self.stored, self.batches, self.keeper, series_bytes, runs, client, progress
        )
        return tables, str(title)

    def history(self, ids: list[str]) -> pl.DataFrame:
        """The input of some series or, if it lacks them, the last rows that the state held."""
        found = [self.batches.select(ids)]
        if absent := list(set(ids).difference(found[0]["unique_id"].unique())):
            found += [rows.filter(pl.col("unique_id").is_in(absent)) for rows in self._held()]
        found = [rows for rows in found if len(rows)]
        return pl.concat(rows.cast(found[0].schema) for rows in found)

    def first_ids(self, count: int) -> list[str]:
        """A few series of the input or, if it has no rows, of the state."""
        batches = self.batches if self.batches.rows else Batches(next(iter(self._held())))
        return batches.first_ids(count)

    def _held(self) -> Tables:
        return (as_read(held_table(fleet)) for fleet in self.stored.parts() if fleet)

    def _fits(self, series_bytes: int) -> bool:
        if (rows := self.batches.table) is None:
            return False
        room = sizes.PART_BYTES - len(rows) * sizes.ROW_BYTES
        room -= self.stored.series * series_bytes
        if len(rows) * series_bytes <= room:  # even if each row is a series
            return True
        return bool(
            rows.select(pl.col("unique_id").approx_n_unique()).item() * series_bytes <= room
        )

    def _in_memory(self, operation: Operation, progress: Progress | None) -> Outcome:
        rows = self.batches.table
        fleet = None if self.stored.specimen is None else unite(self.stored.parts())
        if fleet is None or (rows is not None and len(rows)):
            return operation(Work(fleet, read_table(rows, *NAMES), self.model, self.step, progress))
        with collected():
            return operation(Work(fleet, idle_row(fleet, fleet.held), self.model, self.step))


def _noting_strangers(path: str, example: str, operation: Operation, work: Work) -> Outcome:
    """New series are welcome, but nothing else usually means that the ids were read differently."""
    ids = work.table.layout.ids
    known = work.fleet.layout.numbers.keys() if work.fleet else set()
    met = ids.item(0) in known or not known.isdisjoint(ids.to_list())
    outcome = operation(work)
    tell(Note(_strangers, (met, [ids.item(0)]), (path, example)))
    return outcome


def _strangers(path: str, example: str, met: int, ids: list[str]) -> str:
    if met:
        return ""
    return (
        f"Every series in the input, such as {ids[0]!r}, is new to {path}, which holds series "
        f"such as {example}. If they should be the same, see ptjax inspect."
    )


def as_read(result: Any) -> pl.DataFrame:
    """Undo the library and names of a state that was saved from Python and has met no file yet."""
    table = nw.from_native(result, eager_only=True).to_polars()
    table = table.rename(dict(zip(table.columns[:2], NAMES[:2], strict=True)))
    return table.cast({"unique_id": pl.String})
