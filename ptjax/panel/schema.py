"""How the user's table looked, so that results look the same."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import narwhals as nw
import numpy as np
from jaxtyping import Int, Shaped

from ptjax.errors import InputError
from ptjax.panel.frames import Column

Series = Int[np.ndarray, " chosen"]

_NAMED = 5


@dataclass(frozen=True)
class Named:
    """The first few ids of some series, for a message."""

    first: tuple[Any, ...] = ()
    count: int = 0

    def __add__(self, other: "Named") -> "Named":
        return Named((self.first + other.first)[:_NAMED], self.count + other.count)

    def __str__(self) -> str:
        rest = f" and {self.count - _NAMED:,} more" if self.count > _NAMED else ""
        return ", ".join(map(repr, self.first)) + rest


def wanted_ids(ids: Any) -> list[Any]:
    """One id, or several in any container, as a list without repeats."""
    if isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        ids = [ids]
    return list(dict.fromkeys(ids.to_pylist() if hasattr(ids, "to_pylist") else ids))


@dataclass(frozen=True)
class Layout:
    """The columns, in the user's own library and types.

    Args:
        ids: The id of each series.
        time: An empty time column.
        target: The name of the column of values.
    """

    ids: Column
    time: Column
    target: str

    @property
    def names(self) -> tuple[str, str, str]:
        return self.ids.name, self.time.name, self.target

    @cached_property
    def numbers(self) -> dict[Any, int]:
        """The series that each id stands for."""
        return dict(zip(self.ids.to_list(), range(len(self.ids)), strict=True))

    def find(self, ids: Any = None) -> Series:
        """The series with these ids, in the order given. By default all, sorted by id."""
        if ids is None:
            return self._sorted()
        try:
            series = np.fromiter(map(self.numbers.__getitem__, wanted_ids(ids)), np.int64)
        except KeyError as error:
            problem = f"ids holds {error.args[0]!r}, which is not in the fleet"
        else:
            if len(series):
                return series
            problem = "ids is empty"
        raise InputError(f"{problem}. Choose from {self.name(self._sorted())}.")

    def name(self, series: Series | list[int]) -> Named:
        first = self.ids[np.asarray(series[:_NAMED])].to_list() if len(series) else ()
        return Named(tuple(first), len(series))

    def table(
        self, series: Series, columns: Mapping[str, Column | Shaped[np.ndarray, " row"]]
    ) -> Any:
        """A table whose rows belong to `series`, with their ids first."""
        if self.ids.name in columns:
            raise InputError(f"The result has its own {self.ids.name!r}. Rename the id column.")
        ids = nw.maybe_reset_index(self.ids[series])
        # nw.from_dict would drop categories and time zones.
        named = [
            column.alias(name)
            if isinstance(column, nw.Series)
            else nw.new_series(name, column, backend=ids.implementation)
            for name, column in columns.items()
        ]
        return ids.to_frame().with_columns(named).to_native()

    def _sorted(self) -> Series:
        frame = self.ids.alias("id").to_frame().with_row_index("series")
        try:
            return frame.sort("id")["series"].to_numpy().astype(np.int64)
        except (TypeError, NotImplementedError):
            # Mixed Python objects have no order, and Arrow cannot sort its dictionaries.
            text = np.array(self.ids.to_list(), dtype=str)
            return np.argsort(text, kind="stable")
