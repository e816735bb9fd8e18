"""How the user's table looked, so that results look the same."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import narwhals as nw
import numpy as np
import polars as pl
from jaxtyping import Int

from ptjax.errors import InputError
from ptjax.panel.calendar import Timeline
from ptjax.panel.frames import Column, column_zone, ids_like, native_type, new_column, time_column
from ptjax.panel.ids import Ids, Series, find_ids
from ptjax.timezones import Zone, polars_zone, zone_name

Names = tuple[str, str, str]  # of the id, time and target columns
COLUMN_ARGUMENTS = ("id_col", "time_col", "target_col")
NAMES = ("unique_id", "ds", "y")


@dataclass(frozen=True, eq=False)
class Schema:
    """Inside, ids are Python values and times are ticks. This turns them back into columns."""

    id: Column  # empty, in the user's library and type
    time: Column  # likewise
    target: str
    timeline: Timeline
    dtype: np.dtype  # of the values: float32 or float64
    examples: tuple[Any, ...]  # an id that is text and one that is not, if there are such
    file_zone: Zone | None = None  # of the last rows, if they came from files
    covariates: tuple[str, ...] = ()  # the names of their columns
    local_times: bool = False  # the last rows were read off a local clock, without an offset

    @property
    def names(self) -> Names:
        return self.id.name, self.time.name, self.target

    @cached_property
    def zone(self) -> Zone | None:
        """The zone that results are given in. Calendars are counted in that of `timeline`."""
        return column_zone(self.time) if self.file_zone is None else self.file_zone

    @property
    def polars_zones(self) -> dict[str, Zone]:
        """`zone`, under the name that results have for it once they are in Polars."""
        if (zone := self.zone) is None:
            return {}
        in_polars = self.time.implementation.is_polars()
        return {self.time.to_native().dtype.time_zone if in_polars else polars_zone(zone): zone}

    def of_files(self, offset: int | None, local_times: bool) -> "Schema":
        """Return the schema of a Polars table that was read from files, whose zone is zoneinfo's.

        Args:
            offset: The fixed offset that the files give, for which Polars may have no name.
        """
        if (zone := column_zone(self.time)) is None:
            return self
        zone = zone_name(zone) if isinstance(zone, str) else zone
        zone = zone if offset is None else offset
        timeline = replace(self.timeline, zone=zone)
        return replace(self, timeline=timeline, file_zone=zone, local_times=local_times)

    def looks_like(self, other: "Schema") -> bool:
        def look(of: Schema) -> tuple[Any, ...]:
            types = native_type(of.id), native_type(of.time), of.dtype
            return of.names, types, of.timeline, of.file_zone

        return look(self) == look(other)

    def followed_by(self, new: "Schema", units: Collection[str | None]) -> "Schema":
        """Return the schema of a fleet after a later table, which results then look like.

        Calendars stay in the old zone, by the rules of the newest table that has that zone.

        Args:
            units: Those that can hold the fleet's times. It keeps its own if `new` has another.
        """
        time, unit = new.time, new.timeline.unit
        if (before := self.kind_of_times) != (now := new.kind_of_times):
            raise InputError(
                f"Column {time.name!r} holds {now}, but the rows learnt so far had {before}. "
                "Convert it to match, or start afresh."
            )
        old_ids, new_ids = ({isinstance(x, str): x for x in s.examples} for s in (self, new))
        if old_ids.keys().isdisjoint(new_ids) and native_type(self.id) != native_type(new.id):
            raise InputError(
                f"Column {new.id.name!r} holds ids such as {new.examples[0]!r}, but those learnt "
                f"so far are like {self.examples[0]!r}. Text never equals a number, so convert "
                "the column to match."
            )
        if unit is None:
            time = time if time.dtype == self.time.dtype else time.cast(nw.Int64)
        elif new.timeline.tick > self.timeline.tick and unit not in units:
            unit = str(self.timeline.unit)
            unit = "ms" if unit == "s" and time.implementation.is_polars() else unit
            time = time_column(time.name, time.implementation, unit, column_zone(time))
        same = zone_name(self.timeline.zone) == zone_name(new.timeline.zone)
        return replace(
            new,
            time=time,
            timeline=Timeline(unit, (new if same else self).timeline.zone),
            dtype=np.result_type(self.dtype, new.dtype),
            examples=(*(new_ids | old_ids).values(),),
        )

    def holding(self, ids: Ids) -> "Schema":
        """Return this schema, with a wider type of ids if its own cannot hold these."""
        return replace(self, id=ids_like(ids.tolist(), self.id).head(0))

    def order(self, ids: Ids, wanted: Any = None) -> Series:
        """Return the places among `ids` of those `wanted`. By default all, sorted by id."""
        if wanted is not None:
            numbers = dict(zip(ids, range(len(ids)), strict=True))
            return find_ids(wanted, numbers, lambda: ids[self.order(ids)])
        return sort_order(new_column(ids.tolist(), self.id))

    def table(self, ids: Ids, counts: Int[np.ndarray, " series"] | int, *columns: Any) -> Any:
        """Return a table with so many rows for each id, and the (name, values) in `columns`."""
        names = [self.id.name, *(name for name, _ in columns)]
        if names.count(self.id.name) > 1:
            raise InputError(f"The result has its own {self.id.name!r}. Rename the id column.")
        for name in (self.time.name, self.target):
            if names.count(name) > 1:
                raise InputError(
                    f"The result has its own {name!r}. Rename that column of the table."
                )
        rows = np.repeat(np.arange(len(ids), dtype=np.uint32), counts)
        first = nw.maybe_reset_index(new_column(ids.tolist(), self.id)[rows])
        # nw.from_dict would drop categories and time zones.
        named = [
            values.alias(name)
            if isinstance(values, nw.Series)
            else nw.new_series(name, values, backend=first.implementation)
            for name, values in columns
        ]
        return first.to_frame().with_columns(named).to_native()

    def convert(self, table: pl.DataFrame) -> Any:
        """Return a Polars table in the user's library, with their name for `unique_id`."""
        if self.id.name not in table.columns:
            table = table.rename({"unique_id": self.id.name}, strict=False)
        library = self.id.implementation
        if not library.is_pandas_like():
            return table.to_arrow() if library.is_pyarrow() else table
        pandas, name = library.to_native_namespace(), self.id.name
        result = (
            table.to_pandas()
            if find_spec("pyarrow")
            else pandas.DataFrame(table.to_dict(as_series=False))
        )
        if (
            name in table.columns and table[name].has_nulls()
        ):  # or whole numbers would become floats
            result[name] = pandas.array(table[name].to_list())
        return result

    @property
    def kind_of_times(self) -> str:
        if self.timeline.unit is None:
            return "whole numbers"
        return f"times {'without' if self.zone is None else 'with'} a time zone"


def sort_order(ids: Column) -> Int[np.ndarray, " row"]:
    """Return the rows in the order of their ids, as their own library sorts them. It is stable."""
    frame = ids.alias("id").to_frame().with_row_index("row")
    try:
        return frame.sort("id", "row")["row"].to_numpy().astype(np.int64)
    except (TypeError, NotImplementedError):
        # Mixed Python objects have no order, and Arrow cannot sort its dictionaries.
        return np.argsort(np.array(ids.to_list(), dtype=str), kind="stable")


def example_ids(ids: Ids, column: Column) -> tuple[Any, ...]:
    """Return the `examples` of a schema. Only a column of Python objects can mix kinds."""
    mixed = column.implementation.is_pandas_like() and column.to_native().dtype == object
    return (*{isinstance(x, str): x for x in (ids[::-1] if mixed else ids[:1])}.values(),)
