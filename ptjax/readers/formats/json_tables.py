"""Read the one table of parsed JSON, with the ids that the objects around it give."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import polars as pl

from ptjax.readers import limits
from ptjax.readers.formats.json_layouts import (
    Part,
    Record,
    find_parts,
    flatten,
    has_time,
    is_sample,
    scalars,
)
from ptjax.readers.formats.labelled import not_among
from ptjax.readers.infer import names
from ptjax.readers.infer.cells import kind_of
from ptjax.readers.infer.reshape import Piece, reshape
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, listing, quote
from ptjax.readers.table import Table

_IDS = names.ID[:-1]  # the last pattern also fits the id of a request
_LABELS = [*_IDS, "target|label|(?:tags|labels|metric) .+"]
# The keys of an answer that hold its rows, and those that only count them.
_ROWS = ["(?:.+ )?(?:data|results?|items|records|rows|values|readings|measurements|feeds|series)"]
_PAGING = ["(?:.+ )?(?:count|total|pages?|limit|offset|size|status|code|version)"]


def read_tables(values: list[Any], lines: list[int], options: Options, report: Report) -> Piece:
    """Read the values that follow one another in a file, each of which starts on its line."""
    parts = _choose(values[0] if len(values) == 1 else values, options, report)
    parents = {id(parent): parent for part in parts for parent in part.parents}
    own = {number: scalars(parent) for number, parent in parents.items()}
    members = [{k: v for p in part.parents for k, v in own[id(p)].items()} for part in parts]
    keys = _id_keys(parts[0], members, options)

    def records(part: Part, around: dict[str, str]) -> Iterable[Record]:
        ids = {key: value for key, value in around.items() if key in keys}
        return (record | ids for record in part.records()) if ids else part.records()

    table = _table(chain.from_iterable(map(records, parts, members)), options, report)
    if len(table.lines) == len(lines):
        table = replace(table, lines=pl.Series(lines))
    if not parts[0].timed and members[0]:
        report.warn("time", f"found no times, and passed over {listing([*members[0]])}.")
    if keys and options.id_col is None:
        texts = [table.names[i] for i in table.named(_IDS) if table.kinds[i] == "text"]
        options = replace(options, id_col=",".join(dict.fromkeys([*keys, *texts])))
    piece = reshape(table, options, report)
    if len(parts) > 1:
        _check_entries(members, {*keys}, piece, report)
    return piece


def _choose(root: Any, options: Options, report: Report) -> list[Part]:
    """Return the parts of the table that has times, or else the only table."""
    found, tables = find_parts(root, options), defaultdict(list)
    timed = {part.name for part in found if part.timed}
    for part in (part for part in found if part.name in timed):
        tables[part.name].append(part)
    if options.sheet is not None and any(tables):
        if options.sheet not in tables:
            raise not_among(options.sheet, "sheet", [*tables], report)
        return tables[options.sheet]
    if len(tables) > 1:
        # Tables with the same columns are series, and the largest would differ from run to run.
        if len({frozenset(next(parts[0].records(), ())) for parts in tables.values()}) < len(
            tables
        ):
            raise report.error(
                f"holds a table under each of {listing([*tables])}. Pass {option('sheet')} "
                "with one, or save one array of records that have an id."
            )
        rows = Counter(name for name in tables for part in tables[name] for _ in part.records())
        name, *others = (name for name, _ in rows.most_common())
        text = f"read {quote(name)} and not {listing(others)}. Pass {option('sheet')}."
        report.warn("sheet", text)
        return tables[name]
    if tables:
        return tables.popitem()[1]
    cells = flatten(root) if isinstance(root, dict) else {}
    empty = [key for key, cell in cells.items() if cell == []]
    measured = {key: cell for key, cell in cells.items() if not names.fits(key, _PAGING)}
    is_row = has_time(cells, options) and is_sample(measured)
    if not root or (empty and (not is_row or any(names.fits(key, _ROWS) for key in empty))):
        raise report.no_rows("holds an empty array, and no rows of data.")
    if empty and options.target_col is None:
        text = f"was read as one row, though {listing(empty)} may be a table without rows."
        report.warn("rows", f"{text} Pass {option('target_col')} to confirm that.")
    if has_time(cells, options):  # JSON Lines of one line
        return [Part("", partial(iter, [root]), timed=True)]
    if len(found) != 1:
        raise report.error(
            f"found no table with times among the keys {listing([*cells])}. "
            f"Save an array of records, or pass {option('time_col')}."
        )
    return found


def _id_keys(part: Part, members: list[dict[str, str]], options: Options) -> dict[str, None]:
    """Choose the `members` around a table that name its series, by their keys alone."""
    columns = flatten(next(part.records(), {}))
    keys = sorted({key for key in chain(*members) if key not in columns})
    if options.id_col is not None:
        wanted = {
            names.words(name) for name in (str(options.id_col), *str(options.id_col).split(","))
        }
        return dict.fromkeys(key for key in keys if names.words(key) in wanted)
    if not part.listed and any(names.fits(str(key), _IDS) for key in columns):
        return {}
    # Open-Meteo's location_id is only the place in the request, and the first has none.
    place = ["latitude", "longitude"] if {"latitude", "longitude"} <= {*keys} else []
    named = [k for k in keys if names.fits(k, _LABELS) and not (place and k == "location_id")]
    return dict.fromkeys(named or (place if part.listed else []))


def _table(records: Iterable[Record], options: Options, report: Report) -> Table:
    # Only cells that are there are kept, with their rows, until the size is known to be allowed.
    columns: dict[Any, tuple[list[int], list[str | None]]] = {}
    skipped: Counter[Any] = Counter()
    row = -1
    for row, record in enumerate(records):
        for key, cell in flatten(record).items():
            if type(cell) is list:
                skipped[key] += len(cell)
                continue
            if key not in columns:
                _check_size(len(columns) + 1, limits.JSON_KEYS, "keys", report)
                columns[key] = [], []
            rows, cells = columns[key]
            rows.append(row)
            cells.append(str(cell).lower() if type(cell) is bool else cell)
    filled = sum(len(rows) for rows, _ in columns.values())
    most = max(limits.JSON_CELLS, min(limits.JSON_CELLS_A_VALUE * filled, limits.CELLS))
    _check_size(len(columns) * (row + 1), most, f"cells for {filled:,} values", report)
    if skipped := +skipped:
        arrays = f"the arrays in {listing([key or '[]' for key in skipped])}"
        if skipped.total() > filled / 2 and options.target_col is None:
            raise report.error(
                f"{arrays} do not fit its table. If one holds records with times, name it with "
                f"{option('sheet')}. To read another key, pass {option('target_col')}. "
                "Otherwise save a record for each sample."
            )
        report.warn("columns skipped", f"skipped {arrays}: not one value a row.")
    if not columns:
        raise report.no_rows("holds no rows of data.")
    full = [
        pl.repeat(None, row + 1, dtype=pl.String, eager=True).scatter(rows, texts)
        if len(texts := pl.Series(cells, dtype=pl.String)) <= row
        else texts
        for rows, cells in columns.values()
    ]
    headings = [key if isinstance(key, str) else "" for key in columns]
    return Table(headings, full, pl.int_range(1, row + 2, eager=True))


def _check_size(size: int, most: int, what: str, report: Report) -> None:
    if size > most:
        raise report.error(
            f"its table has more than the limit of {most:,} {what}. "
            "Save records of an id, a time and a value."
        )


def _check_entries(
    members: list[dict[str, str]], ids: set[str], piece: Piece, report: Report
) -> None:
    """Doubt a reading in which entries that describe themselves differently have the same id."""
    first: dict[frozenset[tuple[str, str]], dict[str, str]] = {}
    differing = set()
    for own in members:
        other = first.setdefault(frozenset(pair for pair in own.items() if pair[0] in ids), own)
        changed = (key for key, value in own.items() if other.get(key) != value)
        differing |= {k for k in changed if kind_of(own[k]) == "text" or names.fits(k, names.ID)}
    keys = listing(sorted(differing or members[0]))
    remedy = f"pass {option('id_col')} with the keys that tell them apart"
    # Exports that overlap may revise a few samples.
    if piece.frame.n_unique() > 1.2 * piece.frame.n_unique(["unique_id", "ds"]):
        among = f", among {keys}" if keys else ""
        raise report.error(
            f"its entries give one series different values at the same times. "
            f"Give each an id, or {remedy}{among}."
        )
    if differing:
        text = f"entries that differ in {keys} were read as the same series"
        report.warn("ids", f"{text}. If they are not, {remedy}.")
