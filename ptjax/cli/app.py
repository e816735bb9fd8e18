"""The list of commands, and what happens around every one of them."""

import atexit
import dataclasses
import functools
import gc
import inspect
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from ptjax.cli.commands.backtest import backtest
from ptjax.cli.commands.compress import compress
from ptjax.cli.commands.decompress import decompress
from ptjax.cli.commands.demo import demo
from ptjax.cli.commands.detect import detect
from ptjax.cli.commands.forecast import forecast
from ptjax.cli.commands.inspect import inspect as inspect_command
from ptjax.cli.commands.patterns import patterns
from ptjax.cli.commands.sweep import sweep
from ptjax.cli.messages import as_flags, report, show_warning
from ptjax.cli.options import Source
from ptjax.errors import InputError, InputWarning

# The flag of each Python argument that has the same name in every command.
_FLAGS = {
    name: f"--{name.replace('_', '-')}"
    for name in (
        *inspect.signature(Source).parameters,
        "effects",
        "holidays",
        "level",
        "sensitivity",
        "silence",
        "warmup",
        "step_size",
    )
} | {"h": "--horizon", "n_windows": "--windows", "covariates": "--covariate", "X_df": "--future"}


def _with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a group of options as one parameter, which is a dataclass."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def call(**values: Any) -> None:
        gathered = {
            name: group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )
            for name, group in groups.items()
        }
        with as_flags(**_FLAGS):
            command(**gathered, **values)

    # As keywords, parameters with and without defaults may come in any order.
    signature = inspect.Signature([one.replace(kind=one.KEYWORD_ONLY) for one in flat])
    call.__signature__ = signature  # type: ignore[attr-defined]
    call.__annotations__ = {one.name: one.annotation for one in flat}
    return call


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo,
    inspect_command,
    forecast,
    backtest,
    detect,
    sweep,
    patterns,
    compress,
    decompress,
):
    app.command()(_with_groups(command))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"ptjax {version('ptjax')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Online forecasts for fleets of sensors."""


def main(args: Sequence[str] | None = None) -> None:
    """Run the command line and exit: with 0 on success, and with 2 on bad input."""
    if args is None:  # the process is ours alone
        # Importing JAX makes many objects that live for good. Searching them for cycles, again and
        # again and once more at exit, would be a good part of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show_warning
        try:
            app(args, prog_name="ptjax")
        except InputError as error:
            report("Error", str(error))
            sys.exit(2)
