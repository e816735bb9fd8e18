"""The table of `read` for input that may be larger than memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import polars as pl

from ptjax.errors import warn
from ptjax.readers import combine
from ptjax.readers.combine import ReadFile
from ptjax.readers.formats.large_parquet import read_slices
from ptjax.readers.infer.reshape import Piece
from ptjax.readers.options import Options
from ptjax.readers.read import read_parts, warnings_of
from ptjax.readers.report import Report
from ptjax.readers.sources import Paths, Source
from ptjax.readers.spill import Shelf

Homes = Callable[[pl.Series, int], pl.Series]  # which of so many hands each id goes to
Hands = Callable[[], Iterator[pl.DataFrame]]

_NO_ROWS = pl.DataFrame(schema={"unique_id": pl.String, "ds": pl.Int64, "y": pl.Float64})
_BATCHES = 8  # to the most rows that are kept in memory


@dataclass
class Batches:
    """Files that have been read. Their rows are one `table` if that is small, or else on disk.

    Warnings wait for `warn` or `deal`, since joining the files may add some.
    """

    table: pl.DataFrame | None = field(default_factory=_NO_ROWS.clone)
    reports: list[Report] = field(default_factory=list)
    rows: int = 0
    _options: Options = field(default_factory=Options)
    _parts: list[ReadFile] = field(default_factory=list)  # each holding only its `_ends`
    _tickets: dict[Source, list[int]] = field(default_factory=dict)
    _shelf: Shelf = field(default_factory=lambda: Shelf(0))
    _apart: bool = False

    @classmethod
    def read(cls, paths: Paths, options: Options, most: int) -> "Batches":
        """Read every file once, and keep at most `most` rows in memory."""
        shelf, tickets = Shelf(most), dict[Source, list[int]]()

        def put_aside(source: Source, options: Options, report: Report) -> Piece:
            tickets[source], ends = [], []
            for piece in read_slices(source, options, report, most):
                frames = piece.frame.iter_slices(most // _BATCHES + 1)
                tickets[source] += map(shelf.put, frames if len(piece.frame) else [piece.frame])
                ends.append(_ends(piece.frame))
            return piece._replace(frame=pl.concat(ends))

        parts, reports = read_parts(paths, options, put_aside)
        if shelf.rows <= most:
            whole = [p.holding(pl.concat(map(shelf.get, tickets[p.source]))) for p in parts]
            return cls(combine.combine(whole, options), reports, shelf.rows)
        parts = combine.on_one_clock(parts)
        combine.warn_if_continued(parts, options)
        apart = options.join_files is False
        return cls(None, reports, shelf.rows, options, parts, tickets, shelf, apart)

    def warn(self) -> None:
        for message in warnings_of(self.reports):
            warn(message)

    def deal(self, homes: Homes, count: int) -> Hands:
        """Sort the rows into `count` hands on disk, each with all the rows of its series."""
        hands = self._dealt(homes, count)
        named = [number for number, part in enumerate(self._parts) if part.piece.series is None]
        if self._options.join_files is None and _may_meet([self._parts[n] for n in named]):

            def named_rows() -> Iterator[pl.DataFrame]:
                return (rows.filter(pl.col("file").is_in(named)) for rows in hands())

            # Only rows that share an id and a time can clash, and those are quick to rule out.
            keys = (rows.select("unique_id", "ds").hash_rows() for rows in named_rows())
            repeats = any(hashes.n_unique() < len(hashes) for hashes in keys)
            if repeats and combine.ids_clash(named_rows(), self._parts):
                self._apart = True
                hands = self._dealt(homes, count)
        self.warn()
        return lambda: (rows.drop("file") for rows in hands())

    def select(self, ids: list[str]) -> pl.DataFrame:
        """The rows of a few series."""
        chosen = (rows.filter(pl.col("unique_id").is_in(ids)) for rows in self._frames())
        return pl.concat(chosen).drop("file")

    def first_ids(self, count: int) -> list[str]:
        ids = (rows["unique_id"].unique().bottom_k(count) for rows in self._frames())
        return pl.concat(ids).unique().sort().head(count).to_list()

    def _frames(self) -> Iterator[pl.DataFrame]:
        if self.table is not None:
            yield self.table.with_columns(file=pl.lit(0))
        for number, part in enumerate(self._parts):
            clock = part.piece.frame["ds"].dtype
            for frame in map(self._shelf.get, self._tickets[part.source]):
                own = part.holding(combine.set_clock(frame, clock, part.report))
                named = combine.rename(own, self._apart, self._options)
                yield named.with_columns(file=pl.lit(number))

    def _dealt(self, homes: Homes, count: int) -> Hands:
        shelf, tickets = Shelf(0), [list[int]() for _ in range(count)]
        for batch in _gathered(self._frames(), self._shelf.room // _BATCHES):
            marked = batch.with_columns(home=homes(batch["unique_id"], count))
            hands = marked.partition_by("home", as_dict=True, include_key=False)
            for (home,), rows in hands.items():
                tickets[home].append(shelf.put(rows))
        empty = batch.clear()
        return lambda: (pl.concat([empty, *map(shelf.get, own)], rechunk=True) for own in tickets)


def _ends(frame: pl.DataFrame) -> pl.DataFrame:
    """The least id and time, and then the greatest."""
    keys = frame.select("unique_id", "ds")
    return pl.concat([keys.min(), keys.max()])


def _may_meet(parts: list[ReadFile]) -> bool:
    """Rule out, for files that split the ids or the times between them, that two share a row."""

    def overlap(name: str) -> bool:
        ends = (part.piece.frame[name].drop_nulls() for part in parts)
        spans = sorted((column.min(), column.max()) for column in ends if len(column))
        return any(first <= last for (_, last), (first, _) in pairwise(spans))  # type: ignore[operator]

    return overlap("unique_id") and overlap("ds")


def _gathered(frames: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """Join small frames until they have `rows` rows."""
    waiting, count = [], 0
    for frame in frames:
        waiting.append(frame)
        if (count := count + len(frame)) >= rows:
            yield pl.concat(waiting)
            waiting, count = [], 0
    if waiting:
        yield pl.concat(waiting)
