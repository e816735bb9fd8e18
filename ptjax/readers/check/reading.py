"""How a table was read, and the sample of its rows that the checks look at."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from ptjax.readers.options import option
from ptjax.readers.report import Report, quote
from ptjax.readers.table import Table
from ptjax.text import printable

ROWS, _SERIES, COLUMNS = 20_000, 200, 12  # of the sample
FEW = 12  # rows, times or series, below which a pattern may be chance


@dataclass(frozen=True)
class Reading:
    """A table, and the roles that its columns were given."""

    table: Table
    time_columns: list[int]
    id_columns: list[int]
    value_columns: list[int]
    times: pl.Series | None  # None if the samples are numbered
    ids: pl.Series | None  # None if each column is a series

    @cached_property
    def keys(self) -> pl.DataFrame:
        """The number, series and time of every row."""
        times = self.table.lines if self.times is None else self.times
        ids = pl.lit("") if self.ids is None else self.ids
        return times.to_frame("ds").with_columns(id=ids).with_row_index("row")

    @cached_property
    def sample(self) -> pl.DataFrame:
        """All keys of some series in one span of time, so that repeats and runs are kept."""
        keys = self.keys
        if (step := keys.height // ROWS) > 1:
            ticks = keys["ds"].to_physical()
            spread = ticks.sample(ROWS, with_replacement=True, seed=0).sort()
            first = ROWS // 2
            keys = keys.filter(ticks.is_between(spread[first], spread[first + ROWS // step - 1]))
        if keys.height > 2 * ROWS and self.ids is not None:
            keys = keys.filter(pl.col("id").is_in(keys["id"][: ROWS : ROWS // _SERIES].implode()))
        return keys

    @cached_property
    def numbers(self) -> dict[int, pl.Series]:
        """The sample's value columns near the edges of the table, where parts of a time are."""
        edges = {*self.value_columns[:COLUMNS], *self.value_columns[-COLUMNS // 3 :]}
        return {i: self.sampled(i) for i in sorted(edges) if self.table.kinds[i] == "number"}

    @cached_property
    def whole(self) -> dict[int, pl.Series]:
        """Those of `numbers` that are integers, unless the table has no other values."""
        if len(self.value_columns) < 2:
            return {}
        # A stray line or two must not hide a pattern.
        few = {i: c for i, c in self.numbers.items() if c.null_count() <= len(c) / 20}
        full = {i: cells.backward_fill().forward_fill() for i, cells in few.items()}
        exact = {i: cells.cast(pl.Int64, strict=False) for i, cells in full.items()}
        return {i: cells for i, cells in exact.items() if cells.eq_missing(full[i]).all()}

    def doubt(self, report: Report, topic: str, text: str, sure: bool) -> None:
        """Refuse the file if the evidence is `sure`, and warn if a right file could look alike."""
        if sure:
            raise report.error(text, self.table.lines[0])
        report.warn(topic, text)

    def sampled(self, column: int) -> pl.Series:
        return self.table.numbers(column, self.sample["row"])

    def name(self, column: int) -> str:
        return f"column {quote(self.table.name(column))}"

    def names(self, *columns: int) -> str:
        """Spell columns as the value of an option."""
        return printable(",".join(map(self.table.name, columns)))

    @property
    def keep_time(self) -> str:
        """The option that confirms the time as it was read."""
        return option("time_col", self.names(*self.time_columns) or "none")

    @cached_property
    def is_daily(self) -> bool:
        """Whether the times are dates without a time of day."""
        times = self.sample["ds"]
        return times.dtype == pl.Datetime and (times == times.dt.truncate("1d")).all()
