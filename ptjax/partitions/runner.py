"""From files to a result and the next checkpoint, with one part in memory at a time."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import narwhals as nw
import polars as pl

from ptjax.checkpoint.format import Contents
from ptjax.engine import remote
from ptjax.fleet.notes import Note, add_up, tell
from ptjax.fleet.operations import Outcome
from ptjax.models.base import Model
from ptjax.panel.ids import part_of
from ptjax.panel.panel import Table, no_rows
from ptjax.partitions.census import Census, take_census
from ptjax.partitions.cutting import Part, cut_all
from ptjax.partitions.results import Merged
from ptjax.partitions.sizes import ROW_BYTES, count_parts
from ptjax.partitions.tasks import Order, survey_part, work_on_part
from ptjax.progress import Progress
from ptjax.readers.files import Batches

# A part for a cluster is smaller by this factor, since the scheduler holds one for each worker.
_REMOTE = 4


class Stored(NamedTuple):
    """What has been learnt before. By default, nothing."""

    parts: Callable[[], Iterable[Part]] = lambda: [None]
    pieces: int = 1  # how many parts there are
    specimen: Table | None = None
    series: int = 0  # roughly
    models: tuple[Model, ...] = ()  # some of them
    path: Path | None = None


class Keeper(NamedTuple):
    """The way into the next checkpoint."""

    encode: Callable[[Part], Contents]  # runs where the part is
    write: Callable[[Contents, int], None]  # takes the number of parts too


def stream(
    order: Order,
    stored: Stored,
    batches: Batches,
    keeper: Keeper | None,
    series_bytes: int,
    runs: int,
    client: Any,
    progress: Progress | None,
) -> tuple[Merged, Note]:
    """Carry out an order on every part, here or on the workers of `client`.

    Args:
        series_bytes: The memory that the order takes for each series.
        runs: The runs of rows, each sorted by id, that make up the table of a part.

    Returns:
        The tables of all parts, and their title.
    """
    dealt = count_parts(batches.rows * ROW_BYTES, stored.pieces)
    hands = batches.deal(_homes, dealt)

    def parts(count: int) -> Iterator[tuple[Part, pl.DataFrame]]:
        fleets = cut_all(stored.parts(), stored.pieces, count)
        return zip(fleets, _cut_rows(hands(), dealt, count), strict=True)

    surveys = (survey_part(order, stored.specimen, *part) for part in parts(dealt))
    if (census := take_census(surveys, stored.specimen)) is None:
        raise no_rows()
    size = census.size(series_bytes)
    if client is None:
        count = count_parts(size, dealt)
    else:
        count = count_parts(_REMOTE * size, dealt, remote.workers(client))
    tasks = (partial(_work, order, census, keeper and keeper.encode, *p) for p in parts(count))

    tables = Merged(runs, count)
    titles: list[Note] = []
    notes: list[Note] = []
    for done, (outcome, contents, told) in enumerate(remote.results(tasks, client), 1):
        if keeper and contents:
            keeper.write(contents, count)
        if outcome.table is not None:
            tables.add(outcome.table)
        titles, notes = add_up([*titles, outcome.title]), add_up([*notes, *told])
        if progress:
            progress(done, count)
    for note in notes:
        tell(note)
    return tables, titles[0]


def _work(
    order: Order,
    census: Census,
    encode: Callable[[Part], Contents] | None,
    fleet: Part,
    rows: pl.DataFrame,
) -> tuple[Outcome, Contents | None, list[Note]]:
    outcome, notes = work_on_part(order, census, fleet, rows)
    return outcome._replace(fleet=None), encode(outcome.fleet) if encode else None, notes


def _homes(ids: pl.Series, count: int) -> pl.Series:
    return pl.Series(part_of(nw.from_native(ids, series_only=True), count))


def _cut_rows(hands: Iterable[pl.DataFrame], count: int, into: int) -> Iterator[pl.DataFrame]:
    each = into // count
    for number, rows in enumerate(hands):
        homes = _homes(rows["unique_id"], into) if each > 1 else None
        for piece in range(number * each, (number + 1) * each):
            yield rows if homes is None else rows.filter(homes == piece)
