"""ptjax decompress."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

import ptjax
from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.messages import as_flags, report
from ptjax.cli.output import deliver, show
from ptjax.progress import progress_bar

File = Annotated[
    str, typer.Argument(metavar="FILE", help="A compressed file, or - for standard input.")
]
Ids = Annotated[
    list[str] | None,
    options.option(
        "Results", "ID", "A series to give. Repeat it for more. By default, all.", "--id"
    ),
]


def decompress(*, file: File, ids: Ids = None, output: options.Output = None) -> None:
    """Give back the table of a compressed file: not the original files, but all that was read."""
    keep_compiled_programs()
    options.check_results(output, None, [file])
    # A bar would be drawn through a table on the same terminal.
    bar = nullcontext() if output is None and sys.stdout.isatty() else progress_bar("Decompressing")
    with bar as progress, as_flags(ids="--id"):
        table = ptjax.decompress_table(file, ids or None, progress=progress)
        deliver(table, output, lambda: show(table, table.title))
    if output is not None:
        known = file != "-" and Path(file).is_file()
        source = f", from {Path(file).stat().st_size:,}" if known else ""
        report(
            "Wrote",
            f"{output} takes {output.stat().st_size:,} bytes{source}.\n"
            "It holds the table that was compressed, not the original files' own bytes.",
        )
