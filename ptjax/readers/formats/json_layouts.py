"""Find the tables in parsed JSON: arrays of records or rows, and objects of columns."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from ptjax.readers import limits
from ptjax.readers.infer import names
from ptjax.readers.infer.cells import kind_of
from ptjax.readers.options import Options

Record = dict[Any, Any]  # a column without a name has its number for a key
Records = Callable[[], Iterator[Record]]
_HEADINGS = ("columns", "column_names", "fields", "headers", "header")
_TIME = [*names.TIME, names.MAYBE_TIME[0], "dt"]
_SAMPLE = 100  # entries of an array, or members of a record, that are looked at


class Part(NamedTuple):
    """A table, or as much of one as an entry of an array holds."""

    name: str  # the keys that lead to it
    records: Records
    timed: bool
    parents: tuple[Record, ...] = ()
    listed: bool = False  # a parent is an entry of an array


def find_parts(
    node: Any,
    options: Options,
    path: tuple[str, ...] = (),
    parents: tuple[Record, ...] = (),
    arrays: int = 0,
) -> list[Part]:
    """List the tables in `node`, which is below the keys of `path` and in so many `arrays`."""
    if not node or not isinstance(node, dict | list):
        return []
    if len(path) + arrays >= limits.JSON_DEPTH:
        raise RecursionError  # as the parser does far deeper, so that one message serves

    def part(records: Records) -> Part:
        timed = any(has_time(record, options) for record in islice(records(), 3))
        return Part(".".join(path), records, timed, parents, arrays > 0)

    def inside(entries: list[Any]) -> list[Part]:
        found = (find_parts(entry, options, path, parents, arrays + 1) for entry in entries)
        return [one for parts in found for one in parts]

    if isinstance(node, list):
        whole = part(partial(_by_rows, node))
        top = node[:_SAMPLE]
        samples = (is_sample(entry) and has_time(entry, options) for entry in top)
        if whole.timed and options.sheet is None and sum(samples) > len(top) / 2:
            return [whole]
        head = inside(top)
        return [*head, *inside(node[_SAMPLE:])] if any(one.timed for one in head) else [whole]
    if records := _by_keys(node, options):
        own = [part(records)]
    else:
        parents += (node,)
        own = [part(records)] if (records := _by_arrays(node, options)) else []
    if own and own[0].timed:
        return own
    below = (find_parts(v, options, (*path, key), parents, arrays) for key, v in node.items())
    inner = [one for parts in below for one in parts]
    return inner if not own or any(one.timed for one in inner) else own


def flatten(record: Record, depth: int = 1) -> Record:
    """Put the members of nested objects under names such as `wind.speed`."""
    if dict not in map(type, record.values()):
        return record
    if depth >= limits.JSON_DEPTH:
        raise RecursionError
    cells = {}
    for key, value in record.items():
        if isinstance(value, dict):
            cells.update({f"{key}.{inner}": v for inner, v in flatten(value, depth + 1).items()})
        else:
            cells[key] = value
    return cells


def scalars(record: Record) -> dict[str, str]:
    """Return the first members of a record that are text or numbers."""
    members = ((str(key), v) for key, v in flatten(record).items() if isinstance(v, str))
    return dict(islice(members, _SAMPLE))


def has_time(record: Record, options: Options) -> bool:
    wanted = options.time_col and names.words(str(options.time_col))
    return len(flatten(record)) > 1 and any(
        kind_of(cell) in ("date", "clock")
        or names.words(key) == wanted
        or (kind_of(cell) == "number" and names.fits(key, _TIME))
        or (_is_time(cell) and names.fits(key, names.MAYBE_TIME))
        for key, cell in scalars(record).items()
    )


def is_sample(entry: Any) -> bool:
    """Tell whether an entry that has a time is itself a row, whatever lists of events it holds."""
    cells = flatten(entry) if isinstance(entry, dict) else {}
    if any(isinstance(cell, list) and any(map(_is_time, cell[:1])) for cell in cells.values()):
        return False
    numbers = (key for key, cell in scalars(cells).items() if kind_of(cell) == "number")
    return any(not names.fits(key, names.MAYBE_TIME + names.ID + names.SETTING) for key in numbers)


def _is_time(cell: Any) -> bool:
    """Tell whether a cell is a date, or a number of as many digits as a time."""
    return isinstance(cell, str) and (kind_of(cell) == "date" or bool(re.match(r"-?\d{8}", cell)))


def _is_index(node: Any) -> bool:
    """Tell whether the keys of an object are times or row numbers, as pandas writes them."""
    ends = (next(iter(node)), next(reversed(node))) if isinstance(node, dict) and node else ("",)
    return all(key.isdigit() or _is_time(key) for key in ends)


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _by_rows(rows: list[Any], headings: list[Any] | None = None) -> Iterator[Record]:
    """Yield the entries of an array as records."""
    if headings is None and isinstance(first := rows[0], list):
        if all(isinstance(cell, str) and kind_of(cell) == "text" for cell in first):
            headings, rows = first, rows[1:]
        else:
            time = next((i for i, cell in enumerate(first) if _is_time(cell)), None)
            headings = ["time" if i == time else i for i in range(len(first))]
    if headings and len({*headings}) < len(headings):
        headings = [f"{name} ({i + 1})" for i, name in enumerate(headings)]
    for row in rows:
        if isinstance(row, list) and headings is not None and len(row) == len(headings):
            yield dict(zip(headings, row, strict=True))
        else:
            yield row if isinstance(row, dict) else {0: row}


def _by_keys(node: Record, options: Options) -> Records | None:
    """Read an object with a key for each row, or with one such object for each column."""
    first = next(iter(node.values()))
    cells = first.values() if isinstance(first, dict) else [first]
    by_column = all(map(_is_index, node.values())) and not _is_time(next(iter(node)))
    if by_column and not any(map(_is_nested, cells)):
        rows: dict[str, Record] = defaultdict(dict)
        for name, column in node.items():
            for key, cell in column.items():
                rows[key][name] = cell
        return partial(_indexed, rows, partial(iter, rows.values()))
    if any(isinstance(cell, list) for cell in cells):
        return None
    alike = all(isinstance(v, dict) and v.keys() == first.keys() for v in node.values())
    if _is_index(node) or (alike and has_time(first, options)):
        return partial(_indexed, node, partial(_by_rows, [*node.values()]))
    return None


def _by_arrays(node: Record, options: Options) -> Records | None:
    """Read an object with an array for each column, or with headings beside an array of rows."""
    arrays = {key: value for key, value in node.items() if isinstance(value, list) and value}
    rows = next((value for value in arrays.values() if isinstance(value[0], list)), None)
    headings = next((arrays[key] for key in _HEADINGS if key in arrays), None)
    if rows and headings and all(isinstance(heading, str) for heading in headings):
        records = partial(_by_rows, rows, headings)
        index = arrays.get("index", [])
        return partial(_indexed, index, records) if len(index) == len(rows) else records
    if all(_is_nested(value[0]) for value in arrays.values()):
        return None

    lists = ((key, v) for key, v in flatten(node).items() if isinstance(v, list) and v)
    columns = {key: value for key, value in lists if not _is_nested(value[0])}
    for key in ("timestamps", "times", "dates", "index", "x"):
        if key in columns and _is_time(columns[key][0]) and not options.time_col:
            columns = {"time" if "time" not in columns else key: columns.pop(key)} | columns
    timed = [v for key, v in columns.items() if names.fits(key, names.TIME) or _is_time(v[0])]
    length = max(map(len, timed[:1] or columns.values()), default=0)
    # An array of another length goes whole into the first record, so that it is reported.
    odd = {key: columns.pop(key) for key in [*columns] if len(columns[key]) != length}
    return lambda: (
        dict(zip(columns, row, strict=True)) | ({} if number else odd)
        for number, row in enumerate(zip(*columns.values(), strict=True))
    )


def _indexed(index: Iterable[Any], records: Records) -> Iterator[Record]:
    """Give records their keys as a column: a time, a row number without a name, or a `key`."""
    keys, top = [*islice(index, 2)], [scalars(record) for record in islice(records(), 2)]
    first = top[0]
    # Numbers name sensors, and not rows, if nothing else tells apart two rows of one time.
    same_time = any(_is_time(cell) and top[-1].get(key) == cell for key, cell in first.items())
    named = any(kind_of(c) == "text" or names.fits(key, names.ID) for key, c in first.items())
    counts = keys[0] == "0" or (str(keys[0]).isdigit() and (named or not same_time))
    name = "time" if any(map(_is_time, keys)) else "" if counts else "key"
    name = "" if name in first else name
    return ({name: key} | record for key, record in zip(index, records(), strict=True))
