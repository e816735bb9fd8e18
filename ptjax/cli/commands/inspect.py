"""ptjax inspect."""

import sys

import ptjax
from ptjax.cli import options
from ptjax.cli.output import deliver, show, spelt


def inspect(
    *, output: options.Output = None, covariate: options.Covariates = None, source: options.Source
) -> None:
    """Show how the input was read: each guess made, and the step and gaps of each series."""
    files = source.files(output, covariates=covariate)
    options.check_results(output, None, source.inputs)
    # The guesses come first, since a wrong one is the likeliest reason for the next step to fail.
    print(*files.explain(), sep="\n", file=sys.stderr)
    series = ptjax.inspect(files, **source.grid, covariates=covariate, lazy=True)
    deliver(series, output, lambda: _display(series))


def _display(series: "ptjax.LazyTable") -> None:
    import polars as pl

    span = pl.min("first"), pl.max("last")
    ends = series.map(lambda rows: rows.select(span)).collect().select(span)
    first, last = spelt(ends, series).row(0)
    note = "--freq sets the step, and --season the seasons. A gap is a run of missing steps."
    shown = series.map(lambda rows: rows.drop("first", "last", "longest_gap"))
    show(shown, f"{series.title}, from {first} to {last}", note)
