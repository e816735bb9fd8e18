"""A file's cells under their column names, before any column has a role."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from ptjax.readers import limits
from ptjax.readers.infer import names
from ptjax.readers.infer.cells import MISSING_WORDS, SWITCHES, Kind, is_list, kind_of
from ptjax.readers.options import Columns, option
from ptjax.readers.report import Report, listing, quote


@dataclass(frozen=True)
class Table:
    names: list[str]  # "" where a column has none
    columns: list[pl.Series]  # text, or typed where that is sure to lose nothing
    lines: pl.Series  # where each row is in the file
    separator: str | None = None
    covariates: dict[str, pl.Series] = field(default_factory=dict)  # no longer among the columns

    @cached_property
    def kinds(self) -> list[Kind]:
        """What each column mostly holds, judged from rows spread through the table."""
        texts = {str(i): c for i, c in enumerate(self.columns) if c.dtype == pl.String}
        size = 40 if len(texts) < 200 else 8
        # Not gather_every, which in Polars 2.2 takes seconds over thousands of columns.
        rows = list(range(0, len(self.lines), len(self.lines) // size + 1))
        samples = pl.DataFrame(texts)[rows].to_dict(as_series=False) if texts else {}
        return [
            _kind_of_text(column, samples[str(i)], self.names[i])
            if str(i) in texts
            else _kind_of_type(column)
            for i, column in enumerate(self.columns)
        ]

    @property
    def has_header(self) -> bool:
        return any(self.names)

    def name(self, column: int) -> str:
        return self.names[column] or str(column + 1)

    @cached_property
    def labels(self) -> list[str]:
        """The name of each column, or its number if it has none."""
        return [self.name(i) for i in range(len(self.names))]

    def select(self, columns: Iterable[int]) -> pl.DataFrame:
        return pl.DataFrame({str(i): self.columns[i] for i in columns})

    def distinct(self, columns: list[int]) -> int:
        """Count the series that these columns would make as ids."""
        return self.select(columns).n_unique() if columns else 1

    def is_fixed(self, column: int, ids: list[int]) -> bool:
        """Tell whether a column never changes within a series."""
        return len(self.lines) > self.distinct(ids) == self.distinct([*ids, column])

    def filter(self, keep: pl.Series) -> "Table":
        if keep.all():
            return self
        columns = self.select(range(len(self.columns))).filter(keep).get_columns()
        covariates = {name: cells.filter(keep) for name, cells in self.covariates.items()}
        return Table(self.names, columns, self.lines.filter(keep), self.separator, covariates)

    def named(self, patterns: list[str]) -> list[int]:
        """List the columns whose names fit, surest first."""
        ranks = [(names.rank(name, patterns), i) for i, name in enumerate(self.names)]
        return [i for _, i in sorted((rank, i) for rank, i in ranks if rank is not None)]

    def place(self, name: str) -> int | None:
        """Return the one column of that name, allowing for another case or punctuation."""
        for spell in (str, names.words):
            found = [i for i, label in enumerate(self.labels) if spell(label) == spell(str(name))]
            if len(found) == 1:
                return found[0]
        return None

    def find(self, name: str, keyword: str, report: Report) -> int:
        """Return the column that the caller named with the option `keyword`."""
        if (found := self.place(name)) is not None:
            return found
        raise report.error(
            f"no single column is called {quote(name)}. "
            f"Pass {option(keyword)} with one of {listing(self.labels, 20)}."
        )._about(argument=keyword)

    def find_all(self, given: Columns, keyword: str, report: Report) -> list[int]:
        """Do as `find` does, for one name, for several with commas between them, or "none"."""
        if isinstance(given, tuple):
            return [*given]
        whole = names.words(str(given)) in map(names.words, self.names)
        if given == "none" and not whole and keyword != "target_col":
            return []
        parts = [given] if whole else str(given).split(",")
        return [self.find(part, keyword, report) for part in parts]

    def numbers(self, column: int, rows: pl.Series | slice) -> pl.Series:
        """Return cells as floats, to judge a column's role by. 1,234 counts as a fraction."""
        cells = self.columns[column][rows]
        numbers = cells.cast(pl.Float64, strict=False)
        if cells.dtype != pl.String or numbers.count() == cells.count():
            return numbers
        texts = cells.str.normalize("NFKC").str.replace_all(r"[\s']", "")
        grouped = texts.str.contains(r"^[0-9]+(?:[.,][0-9]{3}){2,}$").fill_null(False)
        texts = texts.str.replace_all("[.,]", "").zip_with(grouped, texts.str.replace(",", "."))
        return texts.cast(pl.Float64, strict=False)

    def whole_numbers(self, column: int) -> pl.Series | None:
        """Return a column as integers, if that is all it holds."""
        if self.kinds[column] != "number":
            return None
        cells = self.columns[column]
        numbers = (cells.str.strip_chars() if cells.dtype == pl.String else cells).cast(
            pl.Float64, strict=False
        )
        numbers = numbers.fill_nan(None)
        if numbers.count() == 0 or (numbers != numbers.round()).any():
            return None
        return numbers.cast(pl.Int64, strict=False)


def join_tables(tables: list[Table], report: Report) -> Table:
    """Put tables one below another, matching their columns by name."""
    if not tables:
        raise report.no_rows("holds no rows of data.")
    frames, labels = [], {}
    for table in tables:
        seen: Counter[str] = Counter()
        columns = {}
        for name, column in zip(table.names, table.columns, strict=True):
            seen[name] += 1
            columns[f"{seen[name]} {name}"], labels[f"{seen[name]} {name}"] = column, name
        frames.append(pl.DataFrame(columns))
    if len(labels) * sum(map(len, frames)) > limits.CELLS:
        raise report.error(f"its tables make more than {limits.CELLS:,} cells. Save a file each.")
    joined = pl.concat(frames, how="diagonal_relaxed", rechunk=True)
    lines = pl.concat(table.lines for table in tables)
    return Table(
        [labels[key] for key in joined.columns], joined.get_columns(), lines, tables[0].separator
    )


def cast_values(column: pl.Series, dtype: type[pl.DataType]) -> pl.Series:
    """Cast a column of values to Float64, or to text that reads back as the same numbers."""
    if column.dtype == dtype:
        return column
    numbers = column.cast(pl.Float64)
    if dtype == pl.Float64:
        return numbers
    # The added zero keeps 1.234, which is known to be a fraction, from looking like 1,234.
    return numbers.cast(pl.String).str.replace(r"(\.[0-9]{3})$", "${1}0")


def drop_empty_rows(table: Table) -> Table:
    return table.filter(~_empty_rows(table)) if _may_have_empty_rows(table) else table


def trim(table: Table, report: Report) -> Table:
    """Drop empty rows at the end, and the repeats of the header that come of joining files."""
    if _may_have_empty_rows(table):
        table = table.filter((~_empty_rows(table)).cum_sum(reverse=True) > 0)
    pairs = [(name, c) for name, c in zip(table.names, table.columns, strict=True) if name][:3]
    if pairs and all(column.dtype == pl.String for _, column in pairs):
        repeat = pl.select(pl.all_horizontal(c.eq_missing(name) for name, c in pairs)).to_series()
        if repeat.any():
            report.note("header", f"repeated on line {table.lines.filter(repeat)[0]}")
            table = table.filter(~repeat)
    if table.lines.is_empty():
        raise report.no_rows("holds no rows of data.")
    return table


def _may_have_empty_rows(table: Table) -> bool:
    columns = table.columns[:0:-1] or table.columns
    return all(c.has_nulls() or (c.dtype == pl.String and (c == "").any()) for c in columns)


def _empty_rows(table: Table) -> pl.Series:
    cells = enumerate([*table.columns, *table.covariates.values()])
    frame = pl.DataFrame({str(i): column for i, column in cells})
    texts = pl.col(pl.String).str.strip_chars().fill_null("") == ""
    return frame.select(pl.all_horizontal(texts, pl.exclude(pl.String).is_null())).to_series()


def _kind_of_type(column: pl.Series) -> Kind:
    if column.null_count() == len(column):
        return "empty"
    if column.dtype.is_numeric():
        return "number"
    if column.dtype in (pl.Datetime, pl.Date):
        return "date"
    return "clock" if column.dtype == pl.Time else "text"


def _kind_of_text(column: pl.Series, sample: list[str | None], name: str) -> Kind:
    cells = [cell for cell in sample if cell and kind_of(cell) != "empty"]
    if len(cells) < min(4, len(sample)):
        known = column.str.strip_chars().str.to_lowercase().is_in(MISSING_WORDS)
        cells = column.filter(~known).head(40).to_list()
    votes = Counter("number" if cell.lower() in SWITCHES else kind_of(cell) for cell in cells)
    # 1A and 2B are labels, while 1 kW and 2 kW are numbers.
    lettered = all(cell.isalnum() and cell[0].isdigit() and cell[-1].isalpha() for cell in cells)
    if lettered and len({cell.lstrip("0123456789") for cell in cells}) > 1:
        return "text"
    if cells and all(is_list(cell, names.fits(name, names.REMARK)) for cell in cells):
        return "text"
    words = {cell for cell in cells if kind_of(cell) == "text"}
    if len(words) == 1 and not names.fits(name, names.ID + names.REMARK):
        # One word among readings marks the missing ones, however many they are.
        others = column.filter(column != words.pop())[:1000].str.strip_chars().drop_nulls().unique()
        if sum(kind_of(cell) == "number" for cell in others) > max(1, 0.8 * len(others)):
            return "number"
    order: list[Kind] = ["date", "clock", "number", "text"]
    best = max(order, key=lambda kind: votes[kind] * (1 if kind == "text" else 2))
    return best if votes[best] else "empty"
