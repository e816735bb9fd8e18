"""The columns that the caller named as covariates, which take no part in finding the roles."""

from dataclasses import replace

import polars as pl

from ptjax.errors import InputError
from ptjax.readers.infer import names
from ptjax.readers.infer.cells import MISSING_WORDS, SWITCHES, kind_of
from ptjax.readers.infer.times import find_times
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, listing, quote
from ptjax.readers.table import Table

_BOOLEANS = {word: bool(number) for word, number in SWITCHES.items()}
_BOOLEANS |= dict.fromkeys(["yes", "y", "t", "ja", "wahr"], True)
_BOOLEANS |= dict.fromkeys(["no", "n", "f", "nein", "falsch"], False)
_FLAG = "--covariate (covariates=)"


class CovariateError(InputError):
    """A file that has samples but lacks a covariate. To skip it would lose them."""


def set_aside(table: Table, options: Options) -> Table:
    """Move the covariates that the table has out of its columns."""
    places = {name: i for name in options.covariate_names if (i := table.place(name)) is not None}
    if not places:
        return table
    headings, columns = [*table.names], [*table.columns]
    for i in sorted({*places.values()}, reverse=True):
        if all(headings[i:]) and len(headings) > 1:
            del headings[i], columns[i]
        else:  # columns without a name go by their numbers, which must not change
            headings[i], columns[i] = "", columns[i].clear(len(table.lines))
    covariates = {name: table.columns[i] for name, i in places.items()}
    return replace(table, names=headings, columns=columns, covariates=covariates)


def by_kind(table: Table, options: Options) -> tuple[dict[str, pl.Series], dict[str, pl.Series]]:
    """Return the cells of the covariates that hold numbers, and 1 or 0 for the booleans."""
    numbers, booleans = {}, {}
    for name, cells in table.covariates.items():
        if cells.dtype == pl.String:
            spelt = cells.unique().drop_nulls()
            words = spelt.str.strip_chars().str.to_lowercase()
            marks = words.is_in([*MISSING_WORDS, *options.marks])
            cells = cells.set(cells.is_in(spelt.filter(marks).implode()).fill_null(False), None)
            truths = words.replace_strict(_BOOLEANS, default=None, return_dtype=pl.Boolean)
            if truths.count():
                known = cells.replace_strict(spelt, truths, default=None)
                if known.count() == cells.count():
                    cells = known
                elif known.count() > cells.count() / 2:  # the rest are judged as among numbers
                    cells = known.cast(pl.Int8).cast(pl.String).fill_null(cells)
        # Typed booleans arrive as Int8. No mark for missing applies to them.
        if cells.dtype == pl.Boolean or (cells.dtype == pl.Int8 and cells.is_in([0, 1]).all()):
            booleans[name] = cells.cast(pl.Float64)
        elif Table([""], [cells], table.lines).kinds[0] in ("number", "empty"):
            numbers[name] = cells
    return numbers, booleans


def require(rows: pl.DataFrame, table: Table | None, options: Options, report: Report) -> None:
    """Refuse `rows` that lack a covariate. They were read from `table`, if the format has one."""
    name = next((name for name in options.covariate_names if name not in rows.columns), None)
    if name is None:
        return
    series = [] if options.future else [*filter(None, rows["unique_id"][:1])]
    own = rows.filter(pl.col("unique_id") == series[0]) if series else rows
    lack = f"{quote(series[0]) if series else 'it'} lacks that covariate from {own['ds'].min()!s}"
    if table is None:
        fault, remedy = f"this format has no column {quote(name)}", "Save a table that has it."
    else:
        fault = f"no single column is called {quote(name)}"
        remedy = f"Add it, or check the name in {_FLAG}, which takes one column each time. "
        remedy += f"The columns are {listing(table.labels, 20)}."
        if (i := table.place(name)) is not None:
            cells = table.columns[i].drop_nulls().head(1000).cast(pl.String)
            example = quote(min(cells, key=lambda c: kind_of(c) in ("number", "empty"), default=""))
            fault = f"column {quote(name)} holds text such as {example}"
            remedy = "Write it as numbers or as true and false."
    error = report.error(f"{fault}, so {lack}. {remedy}", kind=CovariateError)
    raise error._about(argument="covariates", series=tuple(series))


def with_future_roles(table: Table, options: Options, report: Report) -> tuple[Table, Options]:
    """Settle the roles in a table of coming values, and give it a target that stands in.

    It may come from elsewhere than the history did, so a column that it lacks is no error.
    """

    def places(given: object) -> tuple[int, ...] | None:
        try:
            return (*table.find_all(given, "", report),) if isinstance(given, str) else None
        except InputError:
            return None

    usual, labels = options.usual_columns or (None, None), {*table.labels}
    layout = next((one for one in options.layouts if one.ids and {*one.ids} <= labels), None)
    known = layout and (*map(table.labels.index, layout.ids),)
    ids = next(
        (i for i in (places(options.id_col), places(usual[0]), known) if i is not None), None
    )
    time = places(options.time_col) or places(usual[1])
    options = replace(options, id_col=ids, time_col=time, target_col=None)
    _, times = find_times(table, options, Report(report.name, lines_above=report.lines_above))
    if times is None:
        raise report.error(f"found no times for the coming values. Pass {option('time_col')}.")
    # With a row a time, a station's name or a word for the weather is no id of the fleet's.
    named = {*table.named(names.ID[:-1])} - {*table.named(names.WEATHER_PLACE)}
    if ids is None and not named and times.n_unique() > 0.9 * times.count():
        ids = ()
    # Where an id had several columns of values, it has a series for each.
    values = layout.values if layout and ids == known else ["(target)"]
    ones = [pl.ones(len(table.lines), eager=True)] * len(values)
    targets = (*range(len(table.names), len(table.names) + len(values)),)
    table = replace(table, names=table.names + values, columns=table.columns + ones)
    return table, replace(options, id_col=ids, target_col=targets)
