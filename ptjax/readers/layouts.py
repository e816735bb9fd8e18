"""The roles that the columns of earlier files had, so that later ones give the same series.

A scheduled job's first file is long, and the later ones may hold a row or two. Judged alone, those
could make an id of a row counter, or lose a column that happens to be empty.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import polars as pl

from ptjax.readers.infer import names
from ptjax.readers.options import Layout, Options, option
from ptjax.readers.report import Report, listing
from ptjax.readers.table import Table

_KEPT = 100  # layouts, in a state
_LONGEST_CONSTANT = 200  # characters


def layout_of(table: Table, time: list[int], ids: list[int], values: list[int]) -> Layout | None:
    """Return how a table was read, unless its columns cannot be told apart by name."""
    labels = table.labels
    if len(set(labels)) < len(labels):
        return None
    rest = sorted({*range(len(labels))} - {*time, *ids, *values})
    empty = [i for i in rest if table.kinds[i] == "empty"]
    remarks, constants = table.named(names.REMARK) if rest else [], {}
    for i in (i for i in rest if i not in remarks and table.kinds[i] in ("text", "number")):
        cells = table.columns[i]
        if (cells[:100] == cells[:1]).all() and len(own := _distinct(cells)) == 1:
            constants[labels[i]] = own[0]
    roles: Any = ([labels[i] for i in own] for own in (time, ids, values, empty))
    return Layout._make([labels, *roles, constants])


def with_known_roles(
    table: Table, options: Options, report: Report
) -> tuple[Table, Options, Layout | None]:
    """Settle the id and value columns of a table, if it has the layout of an earlier file."""
    labels = table.labels
    fitting = (one for one in options.layouts if _fits(one, table))
    layout = min(fitting, key=lambda one: len({*one.columns} ^ {*labels}), default=None)
    if layout is None:
        return table, replace(options, usual_decimal=None), None
    report.note("layout", "as in an earlier file with these columns")
    judged = {*layout.columns} - {*layout.empty}
    new = [n for i, n in enumerate(labels) if n not in judged and table.kinds[i] == "number"]
    if new and (options.target_col or (layout.ids and len(layout.values) == 1)):
        if options.target_col is None:  # a second value column would rename every series
            text = f"skipped {listing(new)}, since earlier files had one column of values."
            report.warn("columns skipped", f"{text} To confirm that, pass {option('target_col')}.")
        new = []
    if layout.ids or not table.has_header:  # their ids depend on the number of value columns
        table = _with_empty_columns(table, sorted({*layout.values} - {*labels}))
    places = {label: i for i, label in enumerate(table.labels)}
    ids = tuple(places[name] for name in layout.ids)
    # A part of the id that never changed was left out. It still is, wherever it has that value.
    for i in _changed_constants(layout, table):
        cells = table.columns[i].cast(pl.String).str.strip_chars()
        usual = (cells == layout.constants[labels[i]]).fill_null(False)
        columns = [*table.columns[:i], cells.set(usual, None), *table.columns[i + 1 :]]
        table, ids = replace(table, columns=columns), (*ids, i)
    values = tuple(places[name] for name in (*layout.values, *new) if name in places)
    return table, replace(options, id_col=ids, target_col=values), layout


def remembered(known: Iterable[Layout], reports: list[Report]) -> tuple[Layout, ...]:
    """Return the layouts to keep, newest first."""
    kept: dict[tuple[str, ...], Layout] = {}
    for layout in (*(report.layout for report in reports), *known):
        if layout is not None and len(kept) < _KEPT:
            kept.setdefault(tuple(layout.columns), layout)
    return (*kept.values(),)


def _fits(layout: Layout, table: Table) -> bool:
    """A table may lack some value columns, or else have further columns of numbers."""
    labels = table.labels
    own, known = {*labels}, {*layout.columns}
    if len(own) < len(labels) or not {*layout.time, *layout.ids} <= own:
        return False
    if own.isdisjoint(layout.values) or not (own <= known or (own > known and table.has_header)):
        return False
    for i, label in enumerate(labels):
        if label not in known and table.kinds[i] not in ("number", "empty"):
            return False
        unjudged = label not in known or label in layout.empty
        if unjudged and table.kinds[i] != "empty" and names.fits(label, names.ID):
            return False
    # What never changed may have been the one id of that file.
    changed = _changed_constants(layout, table)
    return all(layout.ids and names.fits(labels[i], names.ID) for i in changed)


def _changed_constants(layout: Layout, table: Table) -> list[int]:
    usual = enumerate(map(layout.constants.get, table.labels))
    return [i for i, one in usual if one is not None and {*_distinct(table.columns[i])} - {one}]


def _distinct(cells: pl.Series) -> list[str]:
    texts = cells.drop_nulls().unique()[:2].cast(pl.String).str.strip_chars()
    return [text.removesuffix(".0")[:_LONGEST_CONSTANT] for text in texts if text]


def _with_empty_columns(table: Table, labels: list[str]) -> Table:
    if not labels:
        return table
    empty = pl.repeat(None, len(table.lines), dtype=pl.Float64, eager=True)
    added = labels if table.has_header else [""] * len(labels)
    return replace(table, names=table.names + added, columns=table.columns + [empty] * len(added))
