"""ptjax detect."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import ptjax
from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.messages import as_flags
from ptjax.cli.models import ModelChoice
from ptjax.cli.output import as_read, deliver, save_figure, show
from ptjax.progress import progress_bar

ALARM_STATUS = 3  # Python takes 1 for a crash, and 2 is bad input
_PANELS = 6

Sensitivity = Annotated[
    float, options.option("Alarms", "NUMBER", "From 0.01 to 10. 2 reports events half as large.")
]
Silence = Annotated[
    str | None,
    options.option(
        "Alarms", "TIME", "Raise an alarm when a series is this far behind, such as 3h."
    ),
]
FailOnAlarm = Annotated[
    bool,
    options.option("Alarms", None, "Exit with status 3 if there is an alarm.", "--fail-on-alarm"),
]
Every = Annotated[
    bool, options.option("Results", None, "List every new sample, not only the alarms.", "--all")
]


def detect(
    *,
    sensitivity: Sensitivity = 1.0,
    silence: Silence = None,
    fail_on_alarm: FailOnAlarm = False,
    every: Every = False,
    output: options.Output = None,
    plot: options.Plot = None,
    plot_id: options.PlotIds = None,
    known: options.KnownAhead,
    model: ModelChoice,
    state: options.State = None,
    drop: options.Drop = None,
    scheduler: options.Scheduler = None,
    source: options.Source,
) -> None:
    """List the unusual events in some files."""
    keep_compiled_programs()
    files = source.files(output, plot)
    options.check_results(output, plot, source.inputs, plot_id)
    job = options.opened_fleet(state, model, source, known, scheduler, [output, plot], drop)
    with job as fleet:
        with progress_bar("Watching") as progress:
            found = fleet.detect(
                files,
                sensitivity=sensitivity,
                silence=silence,
                alarms_only=not every,
                learn=bool(state),
                lazy=True,
                progress=progress,
            )
        found = found.map(lambda rows: as_read(rows).fill_nan(None))
        alarms = sum(int(rows["alarm"].sum()) for rows in found)
        # A run that is repeated must not replace the results of the first.
        if plot and (found.new or not plot.exists()):
            _draw(files, found, plot_id or None, fleet.keep_marks, plot)
        shown = found if every else found.map(lambda rows: rows.drop("alarm"))
        note = f"{alarms or 'No'} alarm{'s' * (alarms != 1)}."
        # The state forgets an alarm once it is delivered, so every one must get through.
        display = partial(show, shown, found.title, note, whole=bool(state and alarms))
        if found.new or not (output and output.exists()):
            deliver(found, output, display, whole=bool(state))
    if alarms and fail_on_alarm:
        raise typer.Exit(ALARM_STATUS)


@as_flags(ids="--plot-id")
def _draw(
    files: "ptjax.Files",
    found: "ptjax.LazyTable",
    ids: list[str] | None,
    keep_marks: bool,
    path: Path,
) -> None:
    alarms = found.map(lambda rows: rows.filter("alarm")).collect()
    worst = alarms.sort("score", descending=True)["unique_id"].unique(maintain_order=True)
    ids = ids or worst[:_PANELS].to_list() or files.first_ids(_PANELS)
    save_figure(
        ptjax.plots.plot_alarms(files.select(ids), alarms, ids, keep_marks=keep_marks), path
    )
