"""Deliver results: to a file, as CSV in a pipe, or as a short table on a terminal."""

import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import polars as pl
from polars.io.plugins import register_io_source

from ptjax.atomic import replacing
from ptjax.cli.messages import report
from ptjax.errors import InputError
from ptjax.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENDINGS = {"--output": (".csv", ".parquet"), "--plot": (".png", ".svg", ".pdf")}
_CSV_ROWS = 500_000
_NO_GLYPH = r"Glyph \d+ .* missing from"
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NEGATIVE_NUMBER = r"^-([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"


def check_destination(option: str, path: Path | None, inputs: Sequence[str] = ()) -> None:
    """Refuse now what could not be written after the work is done."""
    if path is None:
        return
    if path.suffix.lower() not in _ENDINGS[option]:
        endings = " or ".join(_ENDINGS[option])
        raise InputError(f"{option} is {path}. Pass a name that ends in {endings}.")
    if not os.path.isdir(path.parent):  # noqa: PTH112, as Path.is_dir raises for a locked folder
        raise InputError(f"{option} is {path}, but {path.parent} is no folder. Create it first.")
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise InputError(f"{option} is {path}, which is also an input. Pass another name.")


def check_results(
    output: Path | None,
    plot: Path | None,
    inputs: Sequence[str] = (),
    plot_id: list[str] | None = None,
) -> None:
    """Check the options that say where a command's table and picture go."""
    check_destination("--output", output, inputs)
    check_destination("--plot", plot, inputs)
    if plot_id and not plot:
        raise InputError("--plot-id chooses what --plot draws. Pass --plot FILE too.")


def save_table(tables: Iterable[pl.DataFrame], path: Path) -> None:
    """Write one table, which comes in batches that can be gone through more than once."""
    with replacing(path) as file:
        if path.suffix.lower() == ".parquet":
            _write_parquet(tables, file)
        else:
            file.writelines(csv_text(tables))


def _write_parquet(tables: Iterable[pl.DataFrame], file: BinaryIO) -> None:
    first, *more = islice(tables, 2)
    if more:
        register_io_source(lambda *_: iter(tables), schema=first.schema).sink_parquet(file)
    else:
        first.write_parquet(file)


def save_figure(figure: "Figure", path: Path) -> None:
    with replacing(path) as file, warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NO_GLYPH)
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)
    # matplotlib warns once for each letter.
    advice = "The font lacks some letters of the ids. Set font.family in a matplotlibrc file."
    texts = (str(warning.message) for warning in caught)
    for text in dict.fromkeys(advice if re.match(_NO_GLYPH, text) else text for text in texts):
        report("Warning", text)


def csv_text(tables: Iterable[pl.DataFrame]) -> Iterator[bytes]:
    """Spell out the times, and keep spreadsheets from running any text as a formula."""
    text = pl.col(pl.String)
    runs = text.str.contains(_FORMULA) & ~text.str.contains(_NEGATIVE_NUMBER)
    defused = pl.when(runs).then("'" + text).otherwise(text).name.keep()
    times = _time_spellings(tables)
    # A table without rows still has a header.
    starts = ((one, start) for one in tables for start in range(0, len(one) or 1, _CSV_ROWS))
    for number, rows in enumerate(one.slice(start, _CSV_ROWS) for one, start in starts):
        spelt = rows.with_columns(defused).with_columns(times)
        yield spelt.write_csv(include_header=number == 0).encode()


def spell_times(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(_time_spellings([table]))


def _time_spellings(tables: Iterable[pl.DataFrame]) -> list[pl.Expr]:
    """Times as ISO 8601 text, with as many decimals as their column needs."""
    digits: dict[str, int] = {}
    spellings = {}
    for table in tables:
        for name, dtype in table.schema.items():
            if isinstance(dtype, pl.Datetime):
                nanoseconds = table[name].dt.nanosecond()
                needed = next(n for n in (0, 3, 6, 9) if (nanoseconds % 10 ** (9 - n) == 0).all())
                digits[name] = most = max(needed, digits.get(name, 0))
                ending = (f"%.{most}f" if most else "") + ("%:z" if dtype.time_zone else "")
                spellings[name] = pl.col(name).dt.to_string(f"%Y-%m-%d %H:%M:%S{ending}")
        if not spellings:
            break
    return list(spellings.values())


Result = pl.DataFrame | Iterable[pl.DataFrame]  # whole, or in batches that can be read repeatedly

_SHOWN_ROWS = 20


def deliver(table: Result, output: Path | None, display: Callable[[], None]) -> None:
    """Write the table to `output` or into a pipe. On a terminal, call `display` instead."""
    if output is not None:
        save_table(_batches(table), output)
    elif sys.stdout.isatty():
        display()
    else:
        _pipe(table)


def _batches(table: Result) -> Iterable[pl.DataFrame]:
    return [table] if isinstance(table, pl.DataFrame) else table


def _pipe(table: Result) -> None:
    try:
        sys.stdout.buffer.writelines(csv_text(_batches(table)))
        sys.stdout.buffer.flush()
    except OSError as error:
        # Python flushes once more as it exits, which would fail again and print.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as head has all it wants
            raise InputError(
                f"Cannot write to standard output: {error.strerror}. Pass --output."
            ) from error


def show(table: Result, title: str, note: str = "", rows: int = _SHOWN_ROWS) -> None:
    """Print a table for a reader, with its middle cut out if it has more than `rows` rows."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    half = _SHOWN_ROWS // 2
    shown, count = pl.DataFrame(), 0
    for batch in _batches(table):
        shown, count = pl.concat([shown, batch]) if count else batch, count + len(batch)
        if cut := count > rows:
            shown = pl.concat([shown.head(half), shown.tail(half)])
    shown = spell_times(shown)
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, dtype in shown.schema.items():
        # A band goes by its suffix, or four of them would not fit in 80 columns.
        stem = next((f"{other}-" for other in shown.columns if name.startswith(f"{other}-")), "")
        side: Any = "right" if dtype.is_numeric() else "left"
        grid.add_column(printable(name.removeprefix(stem)), justify=side, overflow="fold")
    for number, row in enumerate(shown.iter_rows()):
        if cut and number == half:
            grid.add_row("...")
        grid.add_row(*map(_cell, row))

    console = Console(markup=False, emoji=False, highlight=False)
    console.print(printable(title), style="bold")
    console.print(grid)
    if note:
        console.print(note, style="dim")
    if cut:
        rest = f"{_SHOWN_ROWS} of {count:,} rows. For all, pass --output FILE or use a pipe."
        console.print(rest, style="dim")


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if not isinstance(value, float):
        return printable(value, 40)
    if value == 0 or not math.isfinite(value) or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.2f}" if value == 0 else f"{value:.4g}"
    # Four digits at least, and always the cents.
    return f"{value:.{max(2, 3 - math.floor(math.log10(abs(value))))}f}"
