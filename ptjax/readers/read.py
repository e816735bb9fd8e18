"""Read files, folders and globs into one long table."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import polars as pl

from ptjax.errors import InputError, InputWarning
from ptjax.readers.combine import ReadFile, combine
from ptjax.readers.formats.choose import read_file
from ptjax.readers.infer.dates import AmbiguousDateError
from ptjax.readers.infer.reshape import Piece
from ptjax.readers.options import Options
from ptjax.readers.report import NoRowsError, Report, listing
from ptjax.readers.sources import Paths, Source, find_sources
from ptjax.readers.spill import ShelfError

Reader = Callable[[Source, Options, Report], Piece]

_WARNINGS_A_TOPIC = 5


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
) -> pl.DataFrame:
    """Read files, folders or globs into one long table.

    Whatever is not passed is worked out from each file.

    Args:
        path_or_paths: A file, folder or glob, or several of them. "-" is standard input.
        id_col: The column that names the series.
        time_col: The column that holds the time.
        target_col: The one column of values to read.
        missing: Further words or numbers that stand for a missing sample, such as -200.
        day_first: Whether 03/04/2025 is 3 April.
        time_format: A strftime pattern, or "integer" or "spreadsheet" for times that are numbers.
        time_zone: The zone of times that have none, and the zone to convert the others to.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of text files, such as "cp1252".
        header: Whether a first row of numbers names the columns.
        sheet: The sheet to read from a workbook.
        join_files: Whether the same name in two files is the same series. By default an id in an
            id column is, and a column name is not.

    Returns:
        Columns unique_id (String), ds (Datetime, or Int64 if the times are whole numbers or
        absent) and y (Float64, null for missing). Rows are neither sorted nor put on a grid.

    Raises:
        MissingFileError: A path leads to no file.
        InputError: No file can be read, or the only file can be read in two ways.

    Warns:
        InputWarning: Something was skipped, or a guess could be wrong.
    """
    options = Options(
        id_col=id_col,
        time_col=time_col,
        target_col=target_col,
        missing=missing,
        day_first=day_first,
        time_format=time_format,
        time_zone=time_zone,
        decimal=decimal,
        encoding=encoding,
        header=header,
        sheet=sheet,
        join_files=join_files,
    )
    table, reports = read_with_reports(path_or_paths, options)
    for message in warnings_of(reports):
        warnings.warn(message, InputWarning, stacklevel=2)
    return table


def read_with_reports(paths: Paths, options: Options) -> tuple[pl.DataFrame, list[Report]]:
    """Return the table of `read` and, in place of warnings, every guess made about each file."""
    parts, reports = read_parts(paths, options, read_file)
    return combine(parts, options), reports


def read_parts(
    paths: Paths, options: Options, reader: Reader
) -> tuple[list[ReadFile], list[Report]]:
    """Return what `reader` makes of each file that it can read, and a report on every file."""
    sources = find_sources(paths)
    results = [_try(reader, source, options) for source in sources]

    # A file that covers one day cannot show whether the day comes first, but its neighbours can.
    orders = {report.day_first for _, report in results} - {None}
    if len(orders) == 1:
        settled = replace(options, day_first=orders.pop())
        order = "day" if settled.day_first else "month"
        for i, source in enumerate(sources):
            if isinstance(results[i][0], AmbiguousDateError) and source.path is not None:
                results[i] = _try(reader, source, settled)
                results[i][1].warn("date order", f"read {order} first, like the other files.")

    parts = [result for result, _ in results if isinstance(result, ReadFile)]
    errors = [result for result, _ in results if isinstance(result, InputError)]
    if not parts:
        if len(errors) == 1:
            raise errors[0]
        shown = "\n".join(map(str, errors[:_WARNINGS_A_TOPIC]))
        kind = NoRowsError if all(isinstance(e, NoRowsError) for e in errors) else InputError
        raise kind(f"None of the {len(errors):,} files can be read.\n{shown}")
    for result, report in results:
        if isinstance(result, InputError):
            report.guesses.clear()
            place, _, text = str(result).removeprefix(report.place()).partition(": ")
            report.warn("skipped", text, int(place.split()[-1]) if place else None)
    return parts, [report for _, report in results]


def warnings_of(reports: list[Report]) -> list[str]:
    """Word the doubtful guesses, without repeating one for each of a thousand files."""
    topics = defaultdict(list)
    for report in reports:
        for guess in report.guesses:
            if guess.doubtful:
                place = report.place(guess.line)
                place = f"Skipped {place}" if guess.topic == "skipped" else place
                topics[guess.topic].append((report.name, f"{place}: {guess.text}"))
    messages = []
    for topic, found in topics.items():
        messages += [message for _, message in found[:_WARNINGS_A_TOPIC]]
        if rest := list(dict.fromkeys(name for name, _ in found[_WARNINGS_A_TOPIC:])):
            files = listing([name[-60:] for name in rest], 20)
            lead = "Also skipped" if topic == "skipped" else f"More warnings about the {topic} of"
            messages.append(f"{lead} {files}. ptjax inspect gives the reasons.")
    return messages


def _try(reader: Reader, source: Source, options: Options) -> tuple[ReadFile | InputError, Report]:
    report = Report(source.name)
    try:
        piece = reader(source, options, report)
    except ShelfError:
        raise
    except InputError as error:
        return error, report
    return ReadFile(source, piece, report), report
