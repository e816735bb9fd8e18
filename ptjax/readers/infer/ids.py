"""Find the columns that split a table's rows into series."""

from dataclasses import dataclass

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.options import option
from ptjax.readers.report import Report, listing
from ptjax.readers.table import Table

# Numbers that name series come early in a table, and a wide one has thousands to try.
NUMBERS_TRIED = 10


@dataclass(frozen=True)
class _Rows:
    """The rows of a table, as some of its columns would split them into series."""

    table: Table
    times: pl.Series

    def slots(self, columns: list[int]) -> int:
        """Count the pairs of a series and a time. With the right ids, each row has its own."""
        return pl.DataFrame([self.times.alias("time"), *self.table.select(columns)]).n_unique()

    def come_apart(self, ids: list[int], column: int) -> bool:
        """Tell whether a column parts a good many rows that share a series and a time."""
        before, total = self.slots(ids), len(self.times)
        return before < total and self.slots([*ids, column]) >= min(total, 1.1 * before)

    def start_anew(self, ids: list[int], column: int) -> bool:
        """Tell whether a column changes within a series, and only where its times start again."""
        ticks = self.times.to_physical().cast(pl.Float64)
        steps = ticks.diff()
        against = -steps if (steps > 0).sum() >= (steps < 0).sum() else steps
        # A short way back is only a change of the clocks, or two exports that overlap.
        back = against > (ticks.max() - ticks.min()) / 4  # type: ignore[operator]
        if not back.any():
            return False
        moves = self.table.select([column, *ids]).select(pl.all().ne_missing(pl.all().shift()))
        changes = moves.select(pl.nth(0) & (pl.sum_horizontal(pl.all()) == 1)).to_series()[1:]
        return changes.any() and back[1:].filter(changes).all()


def find_ids(
    table: Table,
    free: list[int],
    labels: list[int],
    times: pl.Series | None,
    targets: list[int],
    report: Report,
) -> list[int]:
    """Choose among the `free` columns, of which `labels` have names such as "sensor"."""
    if labels and names.fits(table.names[labels[0]], names.ID[:1]):
        return labels[:1]
    named_value = table.named(names.VALUE)[:1]
    spoken_for = {*labels, *table.named(names.REMARK), *named_value}
    texts = [i for i in free if table.kinds[i] == "text" and i not in spoken_for]
    numbers = [i for i in free if table.kinds[i] == "number" and i not in labels]
    values = [*numbers, *targets]

    rows = _Rows(table, table.lines if times is None else times)
    ids: list[int] = []
    for i in labels:
        if (len(labels) == 1 and not texts) or table.distinct([*ids, i]) > table.distinct(ids):
            ids.append(i)
    for i in texts:
        if rows.come_apart(ids, i) or rows.start_anew(ids, i):
            ids.append(i)
    ids = ids or labels[:1]
    # A unit or a title is part of the id only where most times would otherwise repeat.
    for i in table.named([names.words(names.TITLE), *names.UNIT]):
        if i in free and table.kinds[i] == "text" and table.distinct([i]) > 1:
            ids += [i] if i not in ids and rows.slots([*ids, i]) >= 1.3 * rows.slots(ids) else []

    if times is not None and len(values) > 1:
        spare = [i for i in numbers if i not in named_value][:NUMBERS_TRIED]
        spare = [i for i in spare if table.whole_numbers(i) is not None]
        found = _numbered(rows, ids, spare) if spare else []
        if 0 < len(found) < len(values):
            _warn_of_ids(table, found, "times repeat", report)
            ids += found
    leads = len(values) == len(texts) == 1 and texts[0] < values[0]
    if not ids and leads and repeats(table, texts[0]):
        if times is not None and table.distinct(texts) > 1:
            _warn_of_ids(table, texts, "its text repeats", report)
        return texts

    # Text that splits the series further might be an id whose samples never coincide.
    likely = [i for i in texts if repeats(table, i) or (not ids and i < min(numbers, default=0))]
    unsure = [i for i in likely if table.distinct(sorted({*ids, i})) > table.distinct(ids)]
    if unsure and times is not None:
        report.warn(
            "columns skipped",
            f"skipped the text in {listing([table.name(i) for i in unsure])}. "
            f"If it tells series apart, pass {option('id_col')}.",
        )
    return sorted(ids)


def _numbered(rows: _Rows, ids: list[int], candidates: list[int]) -> list[int]:
    """Find columns of whole numbers, such as a store's and an item's, that complete the ids."""
    total = len(rows.times)
    crowded = rows.slots(ids) <= 0.6 * total
    found: list[int] = []
    for i in candidates:
        known = [*ids, *found]
        # Readings tell rows apart too, but they make far more series than the rows could fill.
        fills = crowded and rows.table.distinct([*known, i]) * rows.slots([]) <= 2 * total
        if (fills and rows.come_apart(known, i)) or rows.start_anew(known, i):
            found.append(i)
    return found if found and rows.slots([*ids, *found]) >= 0.99 * total else []


def _warn_of_ids(table: Table, columns: list[int], reason: str, report: Report) -> None:
    report.warn(
        "ids",
        f"{listing([table.name(i) for i in columns])} {'were' if columns[1:] else 'was'} taken for "
        f"the id, as {reason}. Pass {option('id_col')} to confirm or change that; "
        "ptjax inspect shows the series.",
    )


def repeats(table: Table, column: int) -> bool:
    cells = table.columns[column]
    return cells.null_count() <= len(cells) / 2 and cells.n_unique() < max(2, len(cells))
