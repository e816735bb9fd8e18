"""ptjax detect."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.messages import as_flags
from ptjax.cli.models import ModelChoice
from ptjax.cli.scheduler import Scheduler, connected
from ptjax.cli.source import Source
from ptjax.cli.state import State, resumed
from ptjax.progress import progress_bar

if TYPE_CHECKING:
    from ptjax.fleet.operations import Outcome, Work
    from ptjax.job import Job, Tables
    from ptjax.panel.schema import Named

ALARM_STATUS = 3  # Python takes 1 for a crash, and 2 is bad input

Sensitivity = Annotated[
    float, options.option("Alarms", "NUMBER", "From 0.01 to 10. 2 reports events half as large.")
]
FailOnAlarm = Annotated[
    bool,
    options.option("Alarms", None, "Exit with status 3 if there is an alarm.", "--fail-on-alarm"),
]
Every = Annotated[
    bool, options.option("Results", None, "List every new sample, not only the alarms.", "--all")
]


@as_flags(sensitivity="--sensitivity", freq="--freq", ids="--plot-id")
def detect(
    *,
    sensitivity: Sensitivity = 1.0,
    fail_on_alarm: FailOnAlarm = False,
    every: Every = False,
    output: options.Output = None,
    plot: options.Plot = None,
    plot_id: options.PlotIds = None,
    model: ModelChoice,
    state: State = None,
    scheduler: Scheduler = None,
    source: Source,
) -> None:
    """List the unusual events in some files."""
    keep_compiled_programs()
    from ptjax.cli.output import check_results, deliver
    from ptjax.engine.detect import as_sensitivity

    operation = partial(_judge, as_sensitivity(sensitivity), every)
    check_results(output, plot, source.inputs, plot_id)

    with connected(scheduler) as client, resumed(state, model, source, output, plot) as job:
        with progress_bar("Watching") as progress:
            found, title = job.run(operation, 0, client, progress)
        alarms = sum(int(rows["alarm"].sum()) for rows in found)
        if plot:
            _draw(job, found, plot_id or None, plot)
        deliver(found, output, partial(_show, found, title, alarms, every))
    if alarms and fail_on_alarm:
        raise typer.Exit(ALARM_STATUS)


def _judge(sensitivity: float, every: bool, work: "Work") -> "Outcome":
    from ptjax.fleet import operations
    from ptjax.fleet.notes import Note, tell
    from ptjax.job import as_read
    from ptjax.models.detector.detector import WARM_UP

    outcome = operations.detect(sensitivity, not every, work)
    fleet = outcome.fleet
    assert fleet is not None
    [young] = (fleet.observed <= WARM_UP).nonzero()
    tell(Note(_warming_up, (fleet.layout.name(young),), (WARM_UP,)))
    table = as_read(outcome.table).rename({fleet.layout.target: "y"})
    return outcome._replace(table=table.fill_nan(None))


def _warming_up(samples: int, young: "Named") -> str:
    if not young.count:
        return ""
    return (
        f"Series {young}: no alarm is possible yet, since the first {samples} samples are only "
        "learnt from. Pass a longer history, or carry it over with --state."
    )


def _show(found: "Tables", title: str, alarms: int, every: bool) -> None:
    from ptjax.cli.output import show

    rows = found if every else (rows.drop("alarm") for rows in found)
    show(rows, title, f"{alarms or 'No'} alarm{'s' * (alarms != 1)}.")


def _draw(job: "Job", found: "Tables", ids: list[str] | None, path: Path) -> None:
    import polars as pl

    from ptjax.cli.output import save_figure
    from ptjax.plots import plot_alarms
    from ptjax.plots.alarms import worst
    from ptjax.plots.panels import DEFAULT_PANELS

    alarms = pl.concat(rows.filter("alarm") for rows in found)
    ids = ids or worst(alarms) or job.first_ids(DEFAULT_PANELS)
    save_figure(plot_alarms(job.history(ids), alarms, ids), path)
