"""ptjax compress."""

from pathlib import Path
from typing import Annotated

import ptjax
from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.messages import as_flags, report
from ptjax.progress import progress_bar

Output = Annotated[Path, options.option("Results", "FILE", "The file to write, such as fleet.ptz.")]
Covariates = Annotated[
    list[str] | None,
    options.option("Input", "NAME", "A column to keep beside the values. Repeat it for more."),
]


def compress(*, output: Output, covariate: Covariates = None, source: options.Reading) -> None:
    """Keep the input's table exactly, in one small file. The files' own bytes are not kept."""
    keep_compiled_programs()
    with progress_bar("Compressing") as progress, as_flags(output="--output"):
        before = ptjax.compress_table(source.files(covariates=covariate), output, progress=progress)
    after = output.stat().st_size
    share = f", {after / before:.1%} of the input's {before:,}" if before else ""
    report(
        "Wrote",
        f"{output} takes {after:,} bytes{share}.\n"
        "It keeps the table that was read: its ids, times and values, not the input's own bytes.",
    )
