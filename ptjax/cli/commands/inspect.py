"""ptjax inspect."""

from typing import TYPE_CHECKING

from ptjax.cli import options
from ptjax.cli.messages import as_flags, say
from ptjax.cli.source import Source

if TYPE_CHECKING:
    import polars as pl

    from ptjax.readers.report import Guess, Report

# What overrides the guesses on each topic. A doubtful guess names its own remedy.
_FLAGS = {
    "encoding": "--encoding",
    "sheet": "--sheet",
    "header": "--header, --no-header",
    "time": "--time-col",
    "time format": "--time-format",
    "date order": "--day-first, --month-first",
    "time zone": "--time-zone",
    "layout": "--id-col",
    "values": "--target-col",
    "columns skipped": "--target-col",
    "decimal mark": "--decimal",
    "missing": "--missing",
}
_SHOWN_READINGS = 20


def inspect(*, output: options.Output = None, source: Source) -> None:
    """Show how the input was read: each guess made, and the step and gaps of each series."""
    from ptjax.cli.output import check_destination, deliver
    from ptjax.fleet.describe import survey
    from ptjax.fleet.placed import place_table

    check_destination("--output", output, source.inputs)
    step = source.step()
    table, reports = source.read_with_reports()
    # The guesses come first, since a wrong one is the likeliest reason for the next step to fail.
    _tell(reports)
    with as_flags(freq="--freq"):
        fleet = place_table(table, step)
    series = survey(fleet)
    deliver(series, output, lambda: _display(series, str(fleet)))


def _tell(reports: "list[Report]") -> None:
    """Print each file's guesses, once for all the files that were read in the same way."""
    from ptjax.readers.report import count

    readings: dict[tuple[Guess, ...], list[Report]] = {}
    for report in reports:
        readings.setdefault(tuple(dict.fromkeys(report.guesses)), []).append(report)
    doubtful_first = sorted(readings, key=lambda guesses: not any(g.doubtful for g in guesses))
    for guesses in doubtful_first[:_SHOWN_READINGS]:
        first, *others = readings[guesses]
        say(first.place() + (f" and {count(len(others), 'more file')}" if others else ""))
        for topic, text, doubtful, line in guesses:
            place = "" if line is None else f"line {line:,}: "
            remedy = f"  [{_FLAGS[topic]}]" if topic in _FLAGS and not doubtful else ""
            say(f"{'!' if doubtful else ' '} {topic:<16} {place}{text}{remedy}")
        say("")
    if rest := [report for key in doubtful_first[_SHOWN_READINGS:] for report in readings[key]]:
        say(
            f"Not shown: {count(len(rest), 'file')}, such as {rest[0].place()}. Name one to see it."
        )


def _display(series: "pl.DataFrame", title: str) -> None:
    import polars as pl

    from ptjax.cli.output import show, spell_times

    first, last = spell_times(series.select(pl.min("first"), pl.max("last"))).row(0)
    note = "--freq sets the step, and --season the seasons. A gap is a run of missing steps."
    shown = series.drop("first", "last", "longest_gap")
    show(shown, f"{title}, from {first} to {last}", note)
