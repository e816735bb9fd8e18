"""Decide which columns name the series and which hold their samples."""

import re
from dataclasses import dataclass

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.infer.date_components import component_in
from ptjax.readers.infer.epoch_times import is_compact, is_epoch
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, listing, quote
from ptjax.readers.table import Table

_LONG_COUNT = 10
# Numbers that name series come early in a table, and a wide one has thousands to try.
_NUMBERS_TRIED = 10
_SPAN = r"(?i)\s*[0-9]+ ?(?:s|sec(?:ond)?s?|min(?:ute)?s?|h|hours?|d|days?)\s*"


def find_roles(
    table: Table, used: list[int], times: pl.Series | None, options: Options, report: Report
) -> tuple[list[int], list[int]]:
    """Return the id columns and the value columns, among those not `used` for the time."""
    targets = []
    if options.target_col is not None:
        targets = table.find_all(options.target_col, "target_col", report)
    free = [i for i in range(len(table.names)) if i not in used and i not in targets]
    free = [i for i in free if table.names[i] or table.kinds[i] != "empty"]
    if times is not None:
        free = [i for i in free if not _repeats_time(table, i, used, times)] or free
    counters = _find_counters(table, free, used, times)
    if len(counters) == len(free) and not targets:
        counters = []
    labels = [i for i in table.named(names.ID) if i in free and _is_label(table, i, used, times)]
    labels += [i for i in free[:_NUMBERS_TRIED] if i not in labels and _is_serial(table, i)]

    if options.id_col is not None:
        ids = table.find_all(options.id_col, "id_col", report)
    else:
        rest = [i for i in free if i not in counters]
        labels = [i for i in labels if i in rest] if len(rest) > 1 or targets else []
        ids = find_ids(table, rest, labels, times, targets, report)
    taken = {*ids, *labels, *counters}
    values = targets or _find_values(table, [i for i in free if i not in taken], used, ids, report)
    if options.id_col is None and _only_describes(table, ids, values):
        ids = []
    if len({*used, *ids, *values}) < len(used) + len(ids) + len(values):
        raise report.error("one column cannot be two of the id, the time and the values.")

    kept = {*used, *ids, *values}
    skipped = [name for i, name in enumerate(table.names) if name and i not in kept]
    layout = f"long, ids in {listing([table.name(i) for i in ids])}" if ids else "a column a series"
    report.note("layout", layout)
    report.note("values", listing([table.name(i) for i in values]))
    if skipped:
        report.skipped_columns = skipped
        report.note("columns skipped", listing(skipped, 100))
    return ids, values


def _repeats_time(table: Table, column: int, used: list[int], times: pl.Series) -> bool:
    """Tell whether a column of numbers beside the time is a part of it, or another time."""
    name, cells = table.names[column], table.columns[column]
    if table.kinds[column] != "number":
        return False
    if not table.has_header and column < used[-1] + 3 and is_compact(cells):
        return True
    if not table.has_header and used[1:] and used[0] < column <= used[-1] + 1:
        numbers = table.numbers(column, slice(1000))
        varies = column < used[-1] or numbers.n_unique() > 2
        return varies and component_in(numbers, times[:1000]) is not None
    if names.fits(name, names.CALENDAR):
        return table.whole_numbers(column) is not None
    return names.fits(name, names.MAYBE_TIME[1:]) and (is_epoch(cells) or is_compact(cells))


def _find_counters(
    table: Table, free: list[int], used: list[int], times: pl.Series | None
) -> list[int]:
    """Find the columns that number the rows."""
    counters = [i for i in table.named(names.COUNTER) if i in free and _counts_rows(table, i)]
    # Ahead of the time, a column that counts for long enough needs no such name.
    moves = times is not None and ((times[:1] != times[-1:]).all() or "text" in table.kinds)
    if moves and free[:1] == [0] and not counters and len(table.lines) > _LONG_COUNT:
        counters = [0] if _counts_rows(table, 0) else []
    counters = [i for i in counters if not names.fits(table.names[i], names.ID[:2])]
    if times is not None and counters and not _mostly_distinct(times) and "text" not in table.kinds:
        # One row for each of sensors 1, 2 and 3 counts up too.
        others = [i for i in table.named(names.ID) if i not in counters]
        counters = [i for i in counters if others or not names.fits(table.names[i], names.ID)]
    return counters


def _counts_rows(table: Table, column: int) -> bool:
    numbers = table.whole_numbers(column) if table.has_header else None
    if numbers is None:
        return False
    name = names.words(table.names[column])
    if name in ("", "unnamed 0", "index level 0", "record", "table"):
        return bool(table.names[column]) or column == 0
    # NO is also a gas, and an id may well name the series.
    counting = (numbers.diff() == 1).sum() >= 0.9 * (len(numbers) - 1)
    return counting and (column < 2 or len(numbers) > _LONG_COUNT) and _mostly_distinct(numbers)


def _mostly_distinct(cells: pl.Series) -> bool:
    return len(cells) > 2 and cells.n_unique() > 0.9 * len(cells)


def _is_label(table: Table, column: int, used: list[int], times: pl.Series | None) -> bool:
    """Tell whether a column with a name such as "meter" holds ids, not readings."""
    name, cells = table.names[column], table.columns[column]
    vague = names.rank(name, names.ID) == len(names.ID) - 1
    if vague and times is not None and _mostly_distinct(cells) and _mostly_distinct(times):
        return False  # the key of a row, not of a series
    if names.fits(name, names.ID[:3]) or table.kinds[column] != "number":
        return names.fits(name, names.ID[:3]) or table.kinds[column] != "empty"
    if table.whole_numbers(column) is None:
        return False
    if " " in names.words(name) or column < min(used, default=0) or table.named(names.VALUE):
        return True
    if times is None:
        return column == 0 and cells.n_unique() <= len(cells) / 2
    return times.n_unique() <= 0.6 * len(times)


def _is_serial(table: Table, column: int) -> bool:
    """Tell whether whole numbers repeat and have more digits than any instrument resolves."""
    exact = not table.columns[column].dtype.is_float()
    return exact and _is_code(table, column, 15) and _repeats(table, column)


def _is_code(table: Table, column: int, digits: int) -> bool:
    """Tell whether a column starts with whole numbers of at least so many digits."""
    if table.kinds[column] != "number" or len(str(table.columns[column][0])) < min(digits, 7):
        return False
    numbers = table.numbers(column, slice(100)).fill_null(0)
    return ((numbers >= 10 ** (digits - 1)) & (numbers % 1 == 0)).all()


def _only_describes(table: Table, ids: list[int], values: list[int]) -> bool:
    """Tell whether an id is just the site or logger of a file that has a column a series."""
    place = len(ids) == 1 and len(values) > 1 and names.fits(table.names[ids[0]], names.PLACE)
    return place and table.columns[ids[0]].n_unique() == 1


def _is_fixed(table: Table, column: int, ids: list[int]) -> bool:
    """Tell whether a column never changes within a series."""
    series = table.select(ids).n_unique() if ids else 1
    return series < len(table.lines) and table.select([*ids, column]).n_unique() == series


def _find_settings(table: Table, free: list[int], used: list[int], ids: list[int]) -> list[int]:
    """Find the numbers that describe a series: its place, its station or its step, as in 15min."""
    found = [i for i in table.named(names.SETTING) if i in free]
    numbers = [i for i in free if table.kinds[i] == "number"]
    if used and numbers and numbers[-1] > min(used):
        found += [i for i in numbers if i < min(used) and _is_code(table, i, 2)]
    texts = (i for i in numbers[:100] if table.columns[i].dtype == pl.String)
    found += [i for i in texts if re.fullmatch(_SPAN, table.columns[i][0] or "")]
    return [i for i in found if _is_fixed(table, i, ids)]


def _names_series(table: Table, column: int, ids: list[int]) -> bool:
    """Tell whether each series has a long number of its own, which never changes."""
    if len(table.lines) <= _LONG_COUNT or not _is_code(table, column, 7):
        return False
    if _is_code(table, column, 15):
        return _is_fixed(table, column, ids)  # whatever a spreadsheet has left of its digits
    if (table.numbers(column, slice(1)) % 512 == 0).all():
        return False  # a size in bytes
    series = table.select(ids).n_unique() if ids else 1
    # A counter that stands still has many digits too, but seldom ten, and not in every series.
    long = series > 1 or _is_code(table, column, 10)
    return long and table.columns[column].n_unique() == series and _is_fixed(table, column, ids)


def _find_values(
    table: Table, free: list[int], used: list[int], ids: list[int], report: Report
) -> list[int]:
    remarks = set(table.named(names.REMARK))
    settings = _find_settings(table, free, used, ids)
    serials = [
        i for i in free[:_NUMBERS_TRIED] if i not in settings and _names_series(table, i, ids)
    ]
    settings += serials
    if any(table.kinds[i] == "number" for i in free if i not in settings):
        free = [i for i in free if i not in settings]
        if serials:
            report.warn(
                "columns skipped",
                f"skipped {listing([table.name(i) for i in serials])}, which never changes and "
                f"looks like a serial number. If it is a series, pass {option('target_col')}.",
            )
    numbers = [i for i in free if table.kinds[i] == "number"]
    named = [i for i in table.named(names.VALUE) if i in free]
    # Beside an x, y is an axis.
    if named and table.names[named[0]].lower() == "y" and table.named(["x"]):
        named = named if table.named(names.ID[:1]) else []
    if ids and named and (named[0] in numbers or not numbers):
        others = [table.name(i) for i in numbers if i != named[0] and i not in remarks]
        if others:
            report.warn(
                "columns skipped",
                f"read {quote(table.name(named[0]))} and skipped {listing(others)}. "
                f"Pass {option('target_col')} to confirm or change that.",
            )
        return named[:1]
    if not numbers:
        columns = listing([table.name(i) for i in range(len(table.names))])
        raise report.error(
            f"no column of numbers beside the time, among {columns}. "
            f"Pass {option('target_col')} if there is one."
        )
    for i in free:
        cells = table.columns[i]
        if (
            table.kinds[i] == "text"
            and i not in remarks
            and cells.cast(pl.Float64, strict=False).is_finite().any()
        ):
            report.warn(
                "columns skipped",
                f"skipped {quote(table.name(i))}, which is mostly text. "
                f"If the text marks missing values, pass {option('missing')}.",
            )
    # A sensor that gave nothing is still a series, so that it is reported and not forgotten.
    silent = [] if ids else [i for i in free if table.kinds[i] == "empty" and i not in remarks]
    return sorted(numbers + silent)


@dataclass(frozen=True)
class _Rows:
    """The rows of a table, as some of its columns would split them into series."""

    table: Table
    times: pl.Series

    def series(self, columns: list[int]) -> int:
        return self.table.select(columns).n_unique() if columns else 1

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
        if (len(labels) == 1 and not texts) or rows.series([*ids, i]) > rows.series(ids):
            ids.append(i)
    for i in texts:
        if rows.come_apart(ids, i) or rows.start_anew(ids, i):
            ids.append(i)
    ids = ids or labels[:1]
    # A unit or a title is part of the id only where most times would otherwise repeat.
    for i in table.named([names.words(names.TITLE), *names.UNIT]):
        if i in free and table.kinds[i] == "text" and rows.series([i]) > 1:
            ids += [i] if i not in ids and rows.slots([*ids, i]) >= 1.3 * rows.slots(ids) else []

    if times is not None and len(values) > 1:
        spare = [i for i in numbers if i not in named_value][:_NUMBERS_TRIED]
        spare = [i for i in spare if table.whole_numbers(i) is not None]
        found = _numbered(rows, ids, spare) if spare else []
        if 0 < len(found) < len(values):
            _warn_of_ids(table, found, "times repeat", report)
            ids += found
    leads = len(values) == len(texts) == 1 and texts[0] < values[0]
    if not ids and leads and _repeats(table, texts[0]):
        if times is not None and rows.series(texts) > 1:
            _warn_of_ids(table, texts, "its text repeats", report)
        return texts

    # Text that splits the series further might be an id whose samples never coincide.
    likely = [i for i in texts if _repeats(table, i) or (not ids and i < min(numbers, default=0))]
    unsure = [i for i in likely if rows.series(sorted({*ids, i})) > rows.series(ids)]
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
        fills = crowded and rows.series([*known, i]) * rows.slots([]) <= 2 * total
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


def _repeats(table: Table, column: int) -> bool:
    cells = table.columns[column]
    return cells.null_count() <= len(cells) / 2 and cells.n_unique() < max(2, len(cells))
