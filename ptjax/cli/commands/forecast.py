"""ptjax forecast."""

from pathlib import Path
from typing import Annotated

import ptjax
from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.messages import as_flags
from ptjax.cli.models import ModelChoice
from ptjax.cli.options import option
from ptjax.cli.output import as_read, deliver, save_figure, show
from ptjax.progress import progress_bar

Detector = Annotated[
    bool | None,
    option(
        "Model",
        None,
        "Whether a new --state keeps a detector, which ptjax detect needs.",
        "--detector/--no-detector",
    ),
]
Future = Annotated[
    str | None,
    option("Covariates", "FILE", "Coming values of the covariates, such as a weather forecast."),
]
Effects = Annotated[
    bool,
    option("Covariates", None, "Add the part of each covariate in the forecast.", "--effects"),
]
_PANELS = 6


def forecast(
    *,
    horizon: options.Horizon = 24,
    level: options.Levels = None,
    output: options.Output = None,
    plot: options.Plot = None,
    plot_id: options.PlotIds = None,
    known: options.KnownAhead,
    future: Future = None,
    effects: Effects = False,
    model: ModelChoice,
    detector: Detector = None,
    state: options.State = None,
    drop: options.Drop = None,
    scheduler: options.Scheduler = None,
    source: options.Source,
) -> None:
    """Forecast every series in some files."""
    keep_compiled_programs()
    levels, files = options.parse_levels(level), source.files(output, plot)
    options.check_results(output, plot, [*source.inputs, *filter(None, [future])], plot_id)
    if future == "-" and future in source.inputs:
        raise ptjax.InputError("--future is -, but the input takes standard input. Pass a file.")
    others = [output, plot, future]
    job = options.opened_fleet(state, model, source, known, scheduler, others, drop, detector)
    with job as fleet:
        with progress_bar("Learning") as progress:
            forecasts = fleet.forecast(
                horizon,
                files,
                levels,
                X_df=future,
                effects=effects,
                learn=bool(state),
                lazy=True,
                progress=progress,
            ).map(as_read)
        if plot:
            _draw(files, forecasts, plot_id or None, effects, fleet.keep_marks, plot)
        deliver(forecasts, output, lambda: show(forecasts, forecasts.title))


@as_flags(ids="--plot-id")
def _draw(
    files: "ptjax.Files",
    forecasts: "ptjax.LazyTable",
    ids: list[str] | None,
    effects: bool,
    keep_marks: bool,
    path: Path,
) -> None:
    import polars as pl

    # The first batch is kept whole. If it is the only one, the picture says how large it is.
    batches = iter(forecasts)
    first = next(batches)
    shown = [*first["unique_id"].unique(maintain_order=True)[:_PANELS], *(ids or [])]
    rows = pl.concat([first, *(more.filter(pl.col("unique_id").is_in(shown)) for more in batches)])
    draw = ptjax.plots.plot_effects if effects else ptjax.plots.plot_forecast
    save_figure(draw(files.select(shown), rows, ids, keep_marks=keep_marks), path)
