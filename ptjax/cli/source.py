"""The input of a command, with every option for reading it."""

from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

import ptjax
from ptjax.cli.messages import as_flags
from ptjax.cli.options import option

if TYPE_CHECKING:
    import polars as pl

    from ptjax.fleet.placed import Placed
    from ptjax.panel.calendar import Step
    from ptjax.readers.files import Batches
    from ptjax.readers.report import Report


def _text(metavar: str, text: str) -> Any:
    return option("Input", metavar, text)


def _switch(flags: str, text: str) -> Any:
    return option("Input", None, text, flags)


@dataclass(frozen=True)
class Source:
    """A group of options. All but `inputs` and `freq` are keywords of `ptjax.read`."""

    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT", help="Files, folders or globs, or - for standard input."),
    ]
    freq: Annotated[
        str | None, _text("STEP", "The step, such as 200ms, 15min, D or MS. By default, inferred.")
    ] = None
    id_col: Annotated[
        str | None, _text("NAME", "The column that tells series apart, or several with commas.")
    ] = None
    time_col: Annotated[str | None, _text("NAME", "The column of times.")] = None
    target_col: Annotated[str | None, _text("NAME", "The column to forecast.")] = None
    missing: Annotated[
        list[str] | None,
        _text("VALUE", "A value that means missing, such as -200. Repeat it for more."),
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
    sheet: Annotated[str | None, _text("NAME", "The sheet to read from a workbook.")] = None
    join_files: Annotated[
        bool | None,
        _switch("--join-files/--no-join-files", "Whether a name in two files is one series."),
    ] = None

    def read(self) -> "pl.DataFrame":
        with self._naming_flags():
            return ptjax.read(self.inputs, **self._keywords())

    def read_with_reports(self) -> "tuple[pl.DataFrame, list[Report]]":
        """Read the input and return, in place of warnings, every guess about each file."""
        from ptjax.readers.options import Options
        from ptjax.readers.read import read_with_reports

        with self._naming_flags():
            return read_with_reports(self.inputs, Options(**self._keywords()))

    def read_in_batches(self) -> "Batches":
        """Read input of any size."""
        from ptjax.partitions import sizes
        from ptjax.readers.files import Batches
        from ptjax.readers.options import Options

        most = sizes.PART_BYTES // sizes.ROW_BYTES
        with self._naming_flags():
            return Batches.read(self.inputs, Options(**self._keywords()), most)

    def step(self) -> "Step | None":
        from ptjax.panel.calendar import parse_step

        with self._naming_flags():
            return None if self.freq is None else parse_step(self.freq)

    def place(self) -> "Placed":
        """Read the input, and put each series on its clock."""
        from ptjax.fleet.placed import place_table

        step = self.step()
        with as_flags(freq="--freq"):
            return place_table(self.read(), step)

    def _keywords(self) -> dict[str, Any]:
        keywords = asdict(self) | {"missing": self.missing or ()}
        del keywords["inputs"], keywords["freq"]
        return keywords

    def _naming_flags(self) -> AbstractContextManager[None]:
        return as_flags(**{name: f"--{name.replace('_', '-')}" for name in asdict(self)})
