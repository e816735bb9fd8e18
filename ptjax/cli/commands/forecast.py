"""ptjax forecast."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.messages import as_flags
from ptjax.cli.models import ModelChoice
from ptjax.cli.scheduler import Scheduler, connected
from ptjax.cli.source import Source
from ptjax.cli.state import State, resumed
from ptjax.errors import whole_number
from ptjax.progress import progress_bar

if TYPE_CHECKING:
    from ptjax.fleet.operations import Bands, Outcome, Work
    from ptjax.job import Job, Tables


@as_flags(level="--level", freq="--freq", ids="--plot-id")
def forecast(
    *,
    horizon: options.Horizon = 24,
    level: options.Levels = None,
    output: options.Output = None,
    plot: options.Plot = None,
    plot_id: options.PlotIds = None,
    model: ModelChoice,
    state: State = None,
    scheduler: Scheduler = None,
    source: Source,
) -> None:
    """Forecast every series in some files."""
    keep_compiled_programs()
    from ptjax.cli.output import check_results, deliver, show
    from ptjax.engine.checks import MAX_HORIZON
    from ptjax.fleet.forecast import band_columns
    from ptjax.fleet.operations import forecast_bytes

    # Every option is checked before the input is read, which may take long.
    whole_number("--horizon", horizon, 1, MAX_HORIZON)
    levels = options.parse_levels(level)
    bands = band_columns(levels, None)
    check_results(output, plot, source.inputs, plot_id)

    with connected(scheduler) as client, resumed(state, model, source, output, plot) as job:
        with progress_bar("Learning") as progress:
            operation = partial(_learn_and_predict, horizon, bands, state is not None)
            forecasts, title = job.run(operation, forecast_bytes(horizon, bands), client, progress)
        if plot:
            _draw(job, forecasts, plot_id or None, plot)
        deliver(forecasts, output, lambda: show(forecasts, title))


def _learn_and_predict(horizon: int, bands: "Bands", saved: bool, work: "Work") -> "Outcome":
    from ptjax.fleet.operations import update_and_predict
    from ptjax.job import as_read

    outcome = update_and_predict(horizon, bands, saved, work)
    return outcome._replace(table=as_read(outcome.table))


def _draw(job: "Job", forecasts: "Tables", ids: list[str] | None, path: Path) -> None:
    import polars as pl

    from ptjax.cli.output import save_figure
    from ptjax.plots import plot_forecast
    from ptjax.plots.panels import DEFAULT_PANELS

    first: list[str] = []
    kept = []
    for rows in forecasts:
        first = list(dict.fromkeys([*first, *rows["unique_id"].unique().sort()[:DEFAULT_PANELS]]))
        first = first[:DEFAULT_PANELS]
        # A result that is in memory is kept whole, so that the picture can say how large it is.
        drawn = pl.col("unique_id").is_in([*first, *(ids or [])]) | isinstance(forecasts, list)
        kept.append(rows.filter(drawn))
    save_figure(plot_forecast(job.history([*first, *(ids or [])]), pl.concat(kept), ids), path)
