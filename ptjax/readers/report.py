"""The record of how one file was read."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ptjax.errors import InputError, place, warn
from ptjax.readers.options import Layout
from ptjax.text import printable

_WARNINGS_A_TOPIC, _SHOWN_READINGS = 5, 20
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
    "covariates": "--covariate",
    "decimal mark": "--decimal",
    "missing": "--missing",
}


class NoRowsError(InputError):
    """A file without data, which to a scheduled job means only that nothing is new."""


class FailedExportError(NoRowsError):
    """A file that is empty or has only lines of text, of which a scheduled job does warn."""


class Guess(NamedTuple):
    """One decision about a file. A doubtful one is also given as a warning."""

    topic: str
    text: str
    doubtful: bool = False
    line: int | None = None
    rows: int | None = None  # that the text counts
    omits: bool = False  # it leaves out something that only a copy of the file would miss
    routine: bool = False  # to a fleet, which deals with it and so does not pass the warning on


@dataclass
class Report:
    """Every guess made about the file called `name`."""

    name: str
    guesses: list[Guess] = field(default_factory=list)
    # The order that the file's own dates proved, which can settle it for the other files.
    day_first: bool | None = None
    offsets: set[int] = field(default_factory=set)  # that its times give, in seconds east of UTC
    decimal: str | None = None  # likewise
    local_times: bool = False  # they had no offset, and were placed by the clocks of a zone
    layout: Layout | None = None  # for later files, unless an earlier one gave it
    has_usual_columns: bool = False
    skipped_columns: list[str] = field(default_factory=list)
    lines_above: int = 0  # while reading a table that starts further down

    def note(self, topic: str, text: str, omits: bool = False) -> None:
        self.guesses.append(Guess(topic, text, omits=omits))

    def warn(self, topic: str, text: str, line: int | None = None, rows: int | None = None) -> None:
        """Record a doubtful guess. Pass `rows` if the text counts rows or cells."""
        self.guesses.append(Guess(topic, text, True, self._in_file(line), rows))

    def omissions(self) -> list[Guess]:
        """Return the notes on what the file holds and its table does not, of which none warns."""
        return [guess for guess in self.guesses if guess.omits]

    def error(
        self, text: str, line: int | None = None, kind: type[InputError] = InputError
    ) -> InputError:
        return kind(text, path=self.name, line=self._in_file(line))

    def no_rows(self, text: str, line: int | None = None) -> InputError:
        return self.error(text, line, NoRowsError)

    def _in_file(self, line: int | None) -> int | None:
        return line and line + self.lines_above


def quote(value: object) -> str:
    """Show a file's text in a message: short, and with no effect on a terminal."""
    text = "" if value is None else str(value)
    return '"' + printable(text if len(text) <= 60 else text[:57] + "...") + '"'


def listing(values: Sequence[object], most: int = 8) -> str:
    """Quote the first few of `values` and count the rest."""
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(quote, values[:most])) + rest


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def give_warnings(reports: list[Report], for_fleet: bool = False) -> None:
    """Warn of the doubtful guesses, without repeating one for each of a thousand files."""
    topics = defaultdict(list)
    for report in reports:
        for guess in report.guesses:
            if guess.doubtful and not (for_fleet and guess.routine):
                topics[guess.topic].append((report.name, guess))
    for topic, found in topics.items():
        for name, guess in found[:_WARNINGS_A_TOPIC]:
            message = f"{'Skipped ' * (topic == 'skipped')}{place(name, guess.line)}: {guess.text}"
            warn(message, topic, path=name, line=guess.line, rows=guess.rows)
        if rest := list(dict.fromkeys(name for name, _ in found[_WARNINGS_A_TOPIC:])):
            files = listing([name[-60:] for name in rest], 20)
            lead = "Also skipped" if topic == "skipped" else f"More warnings about the {topic} of"
            warn(f"{lead} {files}. ptjax inspect gives the reasons.", topic)


def explain(reports: list[Report]) -> list[str]:
    """Spell out each file's guesses, once for all the files that were read in the same way."""
    readings: dict[tuple[Guess, ...], list[Report]] = {}
    for report in reports:
        readings.setdefault(tuple(dict.fromkeys(report.guesses)), []).append(report)
    doubtful_first = sorted(readings, key=lambda guesses: not any(g.doubtful for g in guesses))
    lines = []
    for guesses in doubtful_first[:_SHOWN_READINGS]:
        first, *others = readings[guesses]
        lines.append(first.name + (f" and {count(len(others), 'more file')}" if others else ""))
        for topic, text, doubtful, line, *_ in guesses:
            where = "" if line is None else f"line {line:,}: "
            remedy = f"  [{_FLAGS[topic]}]" if topic in _FLAGS and not doubtful else ""
            lines.append(f"{'!' if doubtful else ' '} {topic:<16} {where}{text}{remedy}")
        lines.append("")
    if rest := [report for key in doubtful_first[_SHOWN_READINGS:] for report in readings[key]]:
        files = count(len(rest), "file")
        lines.append(f"Not shown: {files}, such as {rest[0].name}. Name one to see it.")
    return list(map(printable, lines))
