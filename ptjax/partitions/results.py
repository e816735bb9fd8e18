"""The tables of all partitions as one: in memory, or a batch at a time."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import narwhals as nw
import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from ptjax import memory
from ptjax.atomic import replacing
from ptjax.errors import InputError
from ptjax.panel.frames import as_frame, to_polars
from ptjax.panel.schema import sort_order
from ptjax.partitions.spill import Handle, SpillFile
from ptjax.timezones import Zone, offsets, spell_offset, ticks_of

_CSV_ROWS = 500_000
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NEGATIVE_NUMBER = r"^-([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"


@dataclass(frozen=True)
class LazyTable:
    """A result that may be larger than memory, which any call with `lazy=True` returns.

    Iterating over it gives Polars tables, in the usual order of rows. That can be repeated.

    Attributes:
        title: What the series were, such as "12 series at a step of 1h".
        new: False if `detect` had no new row, sample to judge or alarm. A job that is being
            repeated should then leave the alarms of its first run where they are.
    """

    _batches: Callable[[], Iterator[pl.DataFrame]]
    title: str = ""
    # The zone that each of Polars' names stands for. Polars may lack it, or have other rules.
    _zones: Mapping[str, Zone] = field(default_factory=dict, compare=False)
    # The ids and times alone, if that is cheaper. They are looked at before CSV is written.
    _survey: Callable[[], Iterator[pl.DataFrame]] | None = field(default=None, compare=False)
    new: bool = True
    _written: Callable[[Path], None] | None = field(default=None, compare=False)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return self._batches()

    def __repr__(self) -> str:
        return f"<LazyTable of {self.title}>"

    def collect(self) -> pl.DataFrame:
        """Return all rows as one Polars table."""
        return pl.concat(self)

    def map(self, function: Callable[[pl.DataFrame], pl.DataFrame]) -> "LazyTable":
        """Return the result of `function` on each batch."""
        return replace(self, _batches=lambda: map(function, self), _survey=None)

    def write(self, file: str | os.PathLike[str] | BinaryIO) -> None:
        """Write a .csv or .parquet file, whole or not at all, or write CSV to an open binary file.

        In CSV, text that a spreadsheet would run as a formula gets an apostrophe before it.
        """
        if not isinstance(file, str | os.PathLike):
            return file.writelines(self._csv())
        if (ending := Path(file).suffix.lower()) not in (".csv", ".parquet"):
            reason = f"is {file}. Pass a name that ends in .csv or .parquet."
            raise InputError(reason, argument="file")
        if self._written:
            self._written(Path(file))
        with replacing(Path(file)) as opened:
            if ending == ".csv":
                return opened.writelines(self._csv())
            first = next(rest := iter(self))
            register_io_source(lambda *_: chain([first], rest), schema=first.schema).sink_parquet(
                opened
            )

    def _csv(self) -> Iterator[bytes]:
        first = next(rest := (self._survey or self._batches)())
        for name, dtype in first.schema.items():
            if dtype in (pl.Binary, pl.Object) or isinstance(dtype, pl.BaseExtension):
                raise InputError(f"CSV cannot hold the {dtype} of {name!r}. Convert that to text.")
        text = pl.col(pl.String)
        defused = pl.when(is_formula(text)).then("'" + text).otherwise(text).name.keep()
        times = time_spellings(chain([first], rest), self._zones)
        if self._survey:
            deque(rest, maxlen=0)  # it warns once it has seen all rows
        # A table without rows still has a header.
        starts = ((one, start) for one in self for start in range(0, len(one) or 1, _CSV_ROWS))
        for number, rows in enumerate(one.slice(start, _CSV_ROWS) for one, start in starts):
            spelt = rows.with_columns(defused).with_columns(times)
            yield spelt.write_csv(include_header=number == 0).encode()


def is_formula(text: pl.Expr) -> pl.Expr:
    """Tell which cells a spreadsheet would run."""
    return text.str.contains(_FORMULA) & ~text.str.contains(_NEGATIVE_NUMBER)


def time_spellings(tables: Iterable[pl.DataFrame], zones: Mapping[str, Zone]) -> list[pl.Expr]:
    """Spell times as ISO 8601 text, with as many decimals as their column needs in any table."""
    digits: dict[str, int] = {}
    spellings = {}
    for table in tables:
        for name, dtype in table.schema.items():
            if isinstance(dtype, pl.Datetime):
                nanoseconds = table[name].dt.nanosecond()
                needed = next(n for n in (0, 3, 6, 9) if (nanoseconds % 10 ** (9 - n) == 0).all())
                digits[name] = most = max(needed, digits.get(name, 0))
                form = "%Y-%m-%d %H:%M:%S" + (f"%.{most}f" if most else "")
                spell = partial(_spell, form, zones.get(dtype.time_zone or ""))
                spellings[name] = pl.col(name).map_batches(spell, pl.String)
        if not spellings:
            break
    return list(spellings.values())


def _spell(form: str, zone: Zone | None, times: pl.Series) -> pl.Series:
    assert isinstance(times.dtype, pl.Datetime)
    if zone is None or times.is_empty():  # Polars takes the type of replacements from their values
        return times.dt.to_string(form + ("%:z" if times.dtype.time_zone else ""))
    ticks, per_second = ticks_of(times)
    # An offset is spelt in minutes, and those of old local mean times have seconds too.
    minute = 60 * per_second
    shifts = pl.Series((offsets(zone, ticks, per_second) + minute // 2) // minute * minute)
    wall = (times.to_physical() + shifts).cast(pl.Datetime(times.dtype.time_unit))
    endings = {shift: spell_offset(shift // per_second) for shift in shifts.unique()}
    return wall.dt.to_string(form) + shifts.replace_strict(endings, return_dtype=pl.String)


class Tables:
    """Collects the table of each partition.

    Args:
        id_col: The column of ids.
        runs: Each table is this many equal runs of rows, and each run is sorted by id.
        count: How many tables there will be, at most.
        to_disk: Keep them on disk, in Polars, for `lazy` alone.
        zones: `Schema.polars_zones`.
    """

    def __init__(
        self,
        id_col: str,
        runs: int,
        count: int,
        to_disk: bool,
        zones: Mapping[str, Zone] | None = None,
    ) -> None:
        self._id, self._zones = id_col, zones or {}
        self._tables, self._spill = list[Any](), SpillFile(to_disk)
        self._runs: list[list[list[Handle]]] = [[] for _ in range(runs)]  # by run, table and chunk
        # A chunk of every table must fit in memory together, with room to sort and write them.
        self._chunk = memory.partition_bytes() // (4 * memory.ROW_BYTES * count) + 1

    def add(self, table: Any) -> None:
        if table is None or not self._spill.to_disk:
            self._tables += [table] * (table is not None)
            return
        rows = to_polars(table).cast({pl.Categorical: pl.String, pl.Enum: pl.String})
        self._tables = [rows.clear()]
        if length := len(rows) // len(self._runs):
            for run, own in zip(self._runs, rows.iter_slices(length), strict=True):
                own = own if own[self._id].is_sorted() else own.sort(self._id, maintain_order=True)
                run.append(
                    [self._spill.put(_packed(chunk)) for chunk in own.iter_slices(self._chunk)]
                )

    def collect(self, ids: list[Any] | None = None) -> Any:
        """Return one table in the user's library, in the order of `ids` or else sorted by id."""
        if len(self._tables) == 1:
            return self._tables[0]
        frames, runs = [as_frame(table) for table in self._tables], len(self._runs)
        whole = nw.concat(frames)
        if ids is None:
            order = sort_order(whole[self._id])
        else:
            places = dict(zip(ids, range(len(ids)), strict=True))
            order = np.argsort([places[one] for one in whole[self._id].to_list()], kind="stable")
        run = np.concatenate([np.arange(runs).repeat(len(frame) // runs) for frame in frames])
        return nw.maybe_reset_index(whole[order[np.argsort(run[order], kind="stable")]]).to_native()

    def lazy(self, title: str, ids: list[Any] | None = None) -> LazyTable:
        if self._runs[0]:
            return LazyTable(self._merged, title, self._zones)
        return LazyTable(partial(iter, [to_polars(self.collect(ids))]), title, self._zones)

    def _merged(self) -> Iterator[pl.DataFrame]:
        for run in self._runs:
            heads = {source: pl.read_ipc(next(source)()) for source in map(iter, run)}
            while heads:
                # No source can still bring an id below its last one in hand.
                last = min(head[-1, self._id] for head in heads.values())
                batch = []
                for source, head in list(heads.items()):
                    ready = head[self._id].search_sorted(last, "right")
                    batch.append(head[:ready])
                    heads[source] = rest = head[ready:]
                    # Topping up every source that runs low makes each round a large one.
                    if len(rest) <= len(batch[-1]) and (more := next(source, None)):
                        heads[source] = pl.concat([rest, pl.read_ipc(more())])
                    elif rest.is_empty():
                        del heads[source]
                yield pl.concat(batch).sort(self._id, maintain_order=True)


def _packed(rows: pl.DataFrame) -> bytes:
    # The oldest layout writes text out plainly. A slice in the newest may bring along all the text
    # of the table that it was cut from.
    return rows.write_ipc(None, compression="lz4", compat_level=pl.CompatLevel.oldest()).getvalue()
