"""Read files, folders and globs into one long table."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import polars as pl

from ptjax.errors import InputError, SpillError
from ptjax.readers.combine import ReadFile, combine, on_one_clock
from ptjax.readers.formats.choose import read_file
from ptjax.readers.infer.covariates import CovariateError
from ptjax.readers.infer.dates import AmbiguousDateError
from ptjax.readers.infer.reshape import Piece
from ptjax.readers.infer.zones import fixed_offset, warn_of_other_hours
from ptjax.readers.options import Options
from ptjax.readers.report import FailedExportError, Guess, NoRowsError, Report, give_warnings
from ptjax.readers.sources import Paths, Source, find_sources

_SHOWN_ERRORS = 5
_SPELLING = ("time_format", "encoding", "header", "sheet")


def read(
    path_or_paths: Paths,
    *,
    id_col: str | None = None,
    time_col: str | None = None,
    target_col: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    day_first: bool | None = None,
    time_format: str | None = None,
    time_zone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sheet: str | None = None,
    join_files: bool | None = None,
    covariates: str | Iterable[str] | None = None,
) -> pl.DataFrame:
    """Read files, folders or globs into one long table.

    Whatever is not passed is worked out from each file.

    Args:
        path_or_paths: A file, folder or glob, or several of them. "-" is standard input.
        id_col: The column that names the series, several with commas, or "none".
        time_col: The column that holds the time, several with commas from the largest unit to the
            smallest, or "none".
        target_col: The column of values to read, or several with commas.
        missing: Further words or numbers that stand for a missing sample, such as -200.
        day_first: Whether 03/04/2025 is 3 April.
        time_format: A strftime pattern, or what numbers count, such as "integer", "seconds" or
            "spreadsheet".
        time_zone: The zone of times that have none, and the zone to convert the others to.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of text files, such as "cp1252".
        header: Whether a first row of numbers names the columns.
        sheet: The sheet of a workbook, or the key of a table in JSON.
        join_files: Whether the same name in two files is the same series. By default an id in an
            id column is, and a column name is not.
        covariates: A column of numbers or booleans, or several, to keep beside every series of
            its row. It is no series itself.

    Returns:
        Columns unique_id (String), ds (Datetime, or Int64 if the times are whole numbers or
        absent) and y (Float64, null for missing), then each covariate as Float64. Rows are neither
        sorted nor put on a grid.

    Raises:
        MissingFileError: A path leads to no file.
        InputError: No file can be read, or the only file is ambiguous or not understood, or a
            file lacks a covariate.

    Warns:
        InputWarning: Something was skipped, or a guess could be wrong.
    """
    options = Options(
        **{name: value for name, value in locals().items() if name != "path_or_paths"}
    )
    files, reports = read_each(find_sources(path_or_paths), options, read_file)
    table = combine(files, options)
    offset = fixed_offset([file.report for file in files], time_zone)
    warn_of_other_hours(table["ds"], offset, files[0].report)
    give_warnings(reports)
    return table


def read_future(paths: Paths, options: Options, own: Options) -> pl.DataFrame:
    """Read the coming values of the covariates: ds, those, and unique_id if there is an id column.

    Args:
        paths: The files, which need no target column.
        options: Those of the history. Its time format, encoding and the like apply where they fit.
        own: Those that were given for these very files.
    """
    sources, usual = find_sources(paths), options.decimal or options.usual_decimal
    options = replace(options, future=True, decimal=own.decimal, usual_decimal=usual)

    def read(source: Source, options: Options, report: Report) -> Piece:
        plain = replace(options, **{name: getattr(own, name) for name in _SPELLING})
        if plain != options:
            with suppress(InputError):
                return read_file(source, options, report)
            report.guesses.clear()
        try:
            return read_file(source, plain, report)
        except InputError as error:
            if isinstance(error, CovariateError) or plain.day_first == own.day_first:
                raise
        report.guesses.clear()
        return read_file(source, replace(plain, day_first=own.day_first), report)

    files, reports = read_each(sources, options, read)
    files = on_one_clock(files)
    shared = [file for file in files if file.piece.series is not None]
    if 0 < len(shared) < len(files):
        raise shared[0].report.error("has no id column, unlike other files. Give all one, or none.")
    give_warnings(reports)
    return pl.concat(file.piece.frame for file in files).drop("y", *["unique_id"] * bool(shared))


def read_each(
    sources: list[Source], options: Options, read: Callable[[Source, Options, Report], Piece]
) -> tuple[list[ReadFile], list[Report]]:
    """Return what `read` makes of each file that it can read, and a report on every file."""

    def attempt(source: Source, options: Options) -> tuple[ReadFile | InputError, Report]:
        report = Report(source.name)
        try:
            return ReadFile(source, read(source, options, report), report), report
        except (SpillError, CovariateError):
            raise
        except InputError as error:
            return error, report

    results = [attempt(source, options) for source in sources]
    # A file that covers one day cannot show whether the day comes first, but its neighbours can.
    if len(orders := {report.day_first for _, report in results} - {None}) == 1:
        settled = replace(options, day_first=orders.pop())
        order = "day" if settled.day_first else "month"
        for i, source in enumerate(sources):
            if isinstance(results[i][0], AmbiguousDateError) and source.path is not None:
                results[i] = attempt(source, settled)
                results[i][1].warn("date order", f"read {order} first, like the other files.")

    files = [result for result, _ in results if isinstance(result, ReadFile)]
    errors = [result for result, _ in results if isinstance(result, InputError)]
    if len(errors) == 1 and not files:
        raise errors[0]
    if not files:
        shown = "\n".join(map(str, errors[:_SHOWN_ERRORS]))
        kinds = FailedExportError, NoRowsError, InputError
        kind = next(kind for kind in kinds if all(isinstance(e, kind) for e in errors))
        raise kind(f"None of the {len(errors):,} files can be read.\n{shown}")
    for result, report in results:
        if isinstance(result, InputError):
            routine = type(result) is NoRowsError
            report.guesses = [Guess("skipped", result.reason, True, result.line, routine=routine)]
    return files, [report for _, report in results]
