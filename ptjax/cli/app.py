"""The list of commands, and what happens around every one of them."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from ptjax.cli.commands.backtest import backtest
from ptjax.cli.commands.demo import demo
from ptjax.cli.commands.detect import detect
from ptjax.cli.commands.forecast import forecast
from ptjax.cli.commands.inspect import inspect
from ptjax.cli.commands.patterns import patterns
from ptjax.cli.commands.sweep import sweep
from ptjax.cli.groups import with_groups
from ptjax.cli.messages import report, show_warning
from ptjax.errors import InputError, InputWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo, inspect, forecast, backtest, detect, sweep, patterns):
    app.command()(with_groups(command))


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
