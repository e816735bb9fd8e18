"""The options that commands share, each defined once. Those of models are in `models.py`."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import ptjax
from ptjax.cli.messages import report
from ptjax.errors import InputError

if TYPE_CHECKING:
    from ptjax.cli.models import ModelChoice

PATIENCE = 5  # seconds to wait for a scheduler
_LONGEST_LIST = 1_000
_ENDINGS = {"--output": (".csv", ".parquet"), "--plot": (".png", ".svg", ".pdf")}


def option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


Horizon = Annotated[int, option("Forecast", "STEPS", "How many steps to forecast.")]
Levels = Annotated[
    list[str] | None,
    option("Forecast", "PERCENT", "Add a band, such as 80. Repeat it, or write 80,95."),
]

Output = Annotated[
    Path | None,
    option("Results", "FILE", "Write to a .csv or .parquet file, not to standard output."),
]
Plot = Annotated[Path | None, option("Results", "FILE", "Draw to a .png, .svg or .pdf file.")]
PlotIds = Annotated[
    list[str] | None,
    option("Results", "ID", "A series to draw. Repeat it for more. By default, up to six."),
]
State = Annotated[
    Path | None,
    option("Model", "FILE", "Go on from this checkpoint if it exists, and save to it afterwards."),
]
Drop = Annotated[
    list[str] | None,
    option("Model", "ID", "Forget this series of --state before learning. Repeat it for more."),
]
Scheduler = Annotated[
    str | None,
    option("Cluster", "ADDRESS", "Work on this Dask cluster, such as tcp://10.0.0.5:8786."),
]
Covariates = Annotated[
    list[str] | None,
    option("Covariates", "NAME", "A column that is known ahead, such as temp. Repeat it for more."),
]


@dataclass(frozen=True)
class KnownAhead:
    """The group of options that says what a model is told beside the samples."""

    covariate: Covariates = None
    holidays: Annotated[
        str | None,
        option("Covariates", "CODE", "Learn the holidays of a place, as in US or DE-BY."),
    ] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return {"covariates": self.covariate or None, "holidays": self.holidays}


def _text(metavar: str, text: str) -> Any:
    return option("Input", metavar, text)


def _switch(flags: str, text: str) -> Any:
    return option("Input", None, text, flags)


@dataclass(frozen=True)
class Reading:
    """A group of options. All but `inputs` are keywords of `ptjax.read`."""

    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT", help="Files, folders or globs, or - for standard input."),
    ]
    id_col: Annotated[
        str | None, _text("NAME", "The column that tells series apart, or several with commas.")
    ] = None
    time_col: Annotated[
        str | None, _text("NAME", "The column of times, or several with commas.")
    ] = None
    target_col: Annotated[
        str | None, _text("NAME", "The column to forecast, or several with commas.")
    ] = None
    missing: Annotated[
        list[str] | None,
        _text("VALUE", "A value that means missing, such as -1. Repeat it for more."),
    ] = None
    day_first: Annotated[
        bool | None, _switch("--day-first/--month-first", "How to read a date such as 03/04/2025.")
    ] = None
    time_format: Annotated[
        str | None, _text("FORMAT", "How times are spelt, such as '%d.%m.%Y %H:%M'.")
    ] = None
    time_zone: Annotated[
        str | None, _text("ZONE", "The zone of the times, such as Europe/Berlin.")
    ] = None
    decimal: Annotated[str | None, _text("MARK", "The decimal mark: a point or comma.")] = None
    encoding: Annotated[str | None, _text("NAME", "The text encoding, such as cp1252.")] = None
    header: Annotated[
        bool | None, _switch("--header/--no-header", "Whether a first row of numbers is a header.")
    ] = None
    sheet: Annotated[
        str | None, _text("NAME", "The sheet of a workbook, or the key of a table in JSON.")
    ] = None
    join_files: Annotated[
        bool | None,
        _switch("--join-files/--no-join-files", "Whether a name in two files is one series."),
    ] = None

    def files(self, *results: Path | None, covariates: list[str] | None = None) -> "ptjax.Files":
        """The input, without the command's own `results`."""
        keywords = {field.name: getattr(self, field.name) for field in fields(Reading)}
        inputs, exclude = keywords.pop("inputs"), [*filter(None, results)]
        return ptjax.Files(inputs, exclude=exclude, covariates=covariates, **keywords)


@dataclass(frozen=True)
class Source(Reading):
    """The options for reading, and those that put the rows on a grid."""

    freq: Annotated[
        str | None, _text("STEP", "The step, such as 200ms, 15min, D or MS. By default, inferred.")
    ] = None
    aggregate: Annotated[
        str | None,
        _text(
            "HOW",
            "What a step makes of its rows: mean (the default), sum, last, or hold for rows that "
            "are written only when the value changes.",
        ),
    ] = None
    keep_marks: Annotated[
        bool | None,
        _switch("--keep-marks/--no-keep-marks", "Whether -9999 and its like are real values."),
    ] = None

    @property
    def grid(self) -> dict[str, Any]:
        """The keywords that put rows on a grid, as far as they were given."""
        keywords = {"freq": self.freq, "aggregate": self.aggregate, "keep_marks": self.keep_marks}
        return {name: value for name, value in keywords.items() if value is not None}


def parse_levels(given: list[str] | None) -> list[float]:
    try:
        return [float(level) for text in given or () for level in text.split(",")]
    except ValueError:
        raise InputError(
            f"--level is {','.join(given or ())!r}. Pass percentages, such as 80 or 80,95."
        ) from None


def parse_ranges(flag: str, text: str, most: int) -> list[int]:
    """Whole numbers from 1 to `most`, in ascending order.

    >>> parse_ranges("--rates", "8, 1-3,2", 100)
    [1, 2, 3, 8]
    """
    numbers: set[int] = set()
    for part in text.split(","):
        ends = re.fullmatch(r"([0-9]{1,18})(?:-([0-9]{1,18}))?", part.strip())
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (0, 0)
        if not 1 <= first <= last <= most:
            raise InputError(
                f"{flag} is {text!r}. "
                f"Pass numbers from 1 to {most:,} or rising ranges of them, such as 1-5,8."
            )
        numbers.update(range(first, last + 1)[: _LONGEST_LIST + 1])
        if len(numbers) > _LONGEST_LIST:
            raise InputError(f"{flag} is {text!r}. Pass at most {_LONGEST_LIST:,} numbers.")
    return sorted(numbers)


def _check_destination(option: str, path: Path | None, inputs: Sequence[str] = ()) -> None:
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
    _check_destination("--output", output, inputs)
    _check_destination("--plot", plot, inputs)
    if plot_id and not plot:
        raise InputError("--plot-id chooses what --plot draws. Pass --plot FILE too.")


@contextmanager
def opened_fleet(
    state: Path | None,
    choice: "ModelChoice",
    source: Source,
    known: KnownAhead,
    scheduler: str | None,
    other_files: Sequence[Path | str | None],
    drop: list[str] | None,
    detector: bool | None = None,
) -> Iterator["ptjax.Forecaster"]:
    """Yield a new Forecaster or that of --state, which is saved if the block succeeds."""
    keywords = source.grid | known.keywords
    with ExitStack() as stack:
        client = stack.enter_context(connected(scheduler))
        if state is None:
            if drop:
                raise InputError("--drop forgets a series of a state. Pass --state FILE too.")
            yield ptjax.Forecaster(
                choice.build(), detector=detector is not False, client=client, **keywords
            )
            return
        if os.path.realpath(state) in {
            os.path.realpath(p) for p in (*source.inputs, *other_files) if p
        }:
            raise InputError(
                f"--state is {state}, which is also an input or a result. Pass another name."
            )
        waiting = partial(report, "Waiting", f"another job is using {state}.")
        job = ptjax.resume(state, detector=detector, client=client, on_wait=waiting, **keywords)
        if models := (fleet := stack.enter_context(job)).models:
            choice.check(models, state)
        else:
            fleet.model = choice.build()
        # With a warning, not an error, the same command can be run again.
        yield fleet.drop(drop, missing_ok=True) if drop else fleet


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None for no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the extra ptjax[cluster].") from None
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except ValueError:
        raise InputError(
            f"--scheduler is {address!r}. Pass an address such as tcp://10.0.0.5:8786."
        ) from None
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answered at {address} within {PATIENCE} seconds. Start one with "
            "`dask scheduler`, and pass the address that it prints."
        ) from error
    try:
        if not client.nthreads():
            report("Waiting", f"the cluster has no worker. Start one: dask worker {address}")
        yield client
    except KilledWorker as error:
        raise InputError(
            "Several workers died on the same part of the fleet. See their logs, and give each "
            "more memory or fewer threads."
        ) from error
    except (FutureCancelledError, CommClosedError) as error:
        raise InputError(
            f"The scheduler at {address} went away. Start it again, and repeat the command."
        ) from error
    finally:
        client.close()
