"""Decide which columns name the series and which hold their samples."""

import re

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.infer.date_components import component_in
from ptjax.readers.infer.epoch_times import is_dated
from ptjax.readers.infer.ids import NUMBERS_TRIED, find_ids, repeats
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, listing, quote
from ptjax.readers.table import Table

_LONG_COUNT = 10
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
    labels += [i for i in free[:NUMBERS_TRIED] if i not in labels and _is_long_id(table, i)]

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
    rest = [i for i in range(len(table.names)) if i not in kept]
    skipped = [table.name(i) for i in rest if table.names[i] or table.kinds[i] != "empty"]
    layout = f"long, ids in {listing([table.name(i) for i in ids])}" if ids else "a column a series"
    report.note("layout", layout)
    report.note("values", listing([table.name(i) for i in values]))
    if skipped:
        report.skipped_columns = skipped
        report.note("columns skipped", listing(skipped, 100), omits=True)
    return ids, values


def _repeats_time(table: Table, column: int, used: list[int], times: pl.Series) -> bool:
    """Tell whether a column of numbers beside the time is a part of it, or another time."""
    name, cells = table.names[column], table.columns[column]
    if table.kinds[column] != "number":
        return False
    if not table.has_header and used[1:] and used[0] < column <= used[-1] + 1:
        numbers = table.numbers(column, slice(1000))
        varies = column < used[-1] or numbers.n_unique() > 2
        return varies and component_in(numbers, times[:1000]) is not None
    if names.fits(name, names.CALENDAR):
        return table.whole_numbers(column) is not None
    return names.fits(name, names.MAYBE_TIME[1:]) and is_dated(cells)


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
    keys = [i for i in table.named(names.ROW_KEY) if i in free and i not in counters]
    return counters + [i for i in keys if times is not None and _is_row_key(table, i, times)]


def _is_row_key(table: Table, column: int, times: pl.Series) -> bool:
    """Tell whether a key is new on every row, while other ids have a row at nearly every time."""
    others = [i for i in table.named(names.ID) if i != column]
    if not others or table.columns[column][:100].is_duplicated().any():
        return False
    slots, rows = times.n_unique() * table.distinct(others), len(times)
    return times.n_unique() > 2 and rows <= slots < 1.2 * rows and table.distinct([column]) == rows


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


def _is_long_id(table: Table, column: int) -> bool:
    """Tell whether whole numbers repeat and have more digits than any instrument resolves."""
    exact = not table.columns[column].dtype.is_float()
    return exact and _is_code(table, column, 15) and repeats(table, column)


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


def _find_settings(table: Table, free: list[int], used: list[int], ids: list[int]) -> list[int]:
    """Find the numbers that describe a series: its place, its station or its step, as in 15min."""
    found = [i for i in table.named(names.SETTING) if i in free]
    numbers = [i for i in free if table.kinds[i] == "number"]
    if used and numbers and numbers[-1] > min(used):
        found += [i for i in numbers if i < min(used) and _is_code(table, i, 2)]
    texts = (i for i in numbers[:100] if table.columns[i].dtype == pl.String)
    found += [i for i in texts if re.fullmatch(_SPAN, table.columns[i][0] or "")]
    return [i for i in found if table.is_fixed(i, ids)]


def is_serial(table: Table, column: int, ids: list[int], digits: int) -> bool:
    """Tell whether a number of so many digits never changes in a series, and is no byte count."""
    if len(table.lines) <= _LONG_COUNT or not _is_code(table, column, digits):
        return False
    first = table.numbers(column, slice(1))[0]
    return (first % 512 != 0 or first >= 1e14) and table.is_fixed(column, ids)


def _find_values(
    table: Table, free: list[int], used: list[int], ids: list[int], report: Report
) -> list[int]:
    remarks = set(table.named(names.REMARK))
    settings = _find_settings(table, free, used, ids)
    # A counter that stands still has many digits too, but seldom ten.
    serials = [i for i in free[:NUMBERS_TRIED] if is_serial(table, i, ids, 10)]
    serials = [i for i in serials if i not in settings]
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
    if table.covariates:  # rows that give only their coming values leave the target empty
        empty = [i for i in free if table.kinds[i] == "empty" and i not in remarks]
        numbers = [*numbers, *(i for i in named[:1] if ids and i in empty)] or empty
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
        columns = listing(table.labels)
        raise report.error(
            f"no column of numbers beside the time, among {columns}. "
            f"Pass {option('target_col')} if there is one."
        )
    for i in [i for i in free if table.kinds[i] == "text" and i not in remarks]:
        if table.columns[i].cast(pl.Float64, strict=False).is_finite().any():
            report.warn(
                "columns skipped",
                f"skipped {quote(table.name(i))}, which is mostly text. "
                f"If the text marks missing values, pass {option('missing')}.",
            )
    # A sensor that gave nothing is still a series, so that it is reported and not forgotten.
    silent = [] if ids else [i for i in free if table.kinds[i] == "empty" and i not in remarks]
    return sorted({*numbers, *silent})
