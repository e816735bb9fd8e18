"""Deliver results: to a file, as CSV in a pipe, or as a short table on a terminal."""

import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptjax.atomic import replacing
from ptjax.cli.messages import report
from ptjax.errors import InputError
from ptjax.text import printable

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

    from ptjax import LazyTable

_SHOWN_ROWS = 20
_NO_GLYPH = r"Glyph \d+ .* missing from"


def deliver(
    table: "LazyTable", output: Path | None, display: Callable[[], None], whole: bool = False
) -> None:
    """Write the table to `output` or into a pipe. On a terminal, call `display` instead.

    Args:
        whole: Fail if the pipe's reader stops early. Otherwise it has all it wants, as head does.
    """
    if output is not None:
        return table.write(output)
    if sys.stdout.isatty():
        return display()
    try:
        table.write(sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except OSError as error:
        # Python flushes once more as it exits, which would fail again and print.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if whole or not isinstance(error, BrokenPipeError):
            raise InputError(
                f"Cannot write to standard output: {error.strerror}. Pass --output."
            ) from error


def as_read(rows: "pl.DataFrame") -> "pl.DataFrame":
    """Undo the names and types of a state that was saved from Python and has met no file yet."""
    names = ("unique_id", "ds", "y")[: 3 if "alarm" in rows.columns else 2]
    return rows.rename(dict(zip(rows.columns, names, strict=False))).cast({"unique_id": str})


def spelt(table: "pl.DataFrame", source: "Iterable[pl.DataFrame]") -> "pl.DataFrame":
    """Return a table with its times as text, in the zone of the result that it came from."""
    from ptjax.partitions.results import time_spellings

    return table.with_columns(time_spellings([table], getattr(source, "_zones", {})))


def save_figure(figure: "Figure", path: Path) -> None:
    with replacing(path) as file, warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NO_GLYPH)
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)
    # matplotlib warns once for each letter.
    advice = "The font lacks some letters of the ids. Set font.family in a matplotlibrc file."
    texts = (str(warning.message) for warning in caught)
    for text in dict.fromkeys(advice if re.match(_NO_GLYPH, text) else text for text in texts):
        report("Warning", text)


def show(
    table: "Iterable[pl.DataFrame]",
    title: str,
    note: str = "",
    rows: int = _SHOWN_ROWS,
    whole: bool = False,
) -> None:
    """Print a table that comes in batches, `whole` or with its middle cut out past `rows` rows."""
    import polars as pl
    from rich import box
    from rich.console import Console
    from rich.table import Table

    half = _SHOWN_ROWS // 2
    shown, count = pl.DataFrame(), 0
    for batch in table:
        shown, count = pl.concat([shown, batch]) if count else batch, count + len(batch)
        if cut := count > rows and not whole:
            shown = pl.concat([shown.head(half), shown.tail(half)])
    shown = spelt(shown, table)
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
