"""The record of how one file was read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ptjax.errors import InputError


class NoRowsError(InputError):
    """A file without data, which to a scheduled job means only that nothing is new."""


class Guess(NamedTuple):
    """One decision about a file. A doubtful one is also given as a warning."""

    topic: str
    text: str
    doubtful: bool = False
    line: int | None = None


@dataclass
class Report:
    """Every guess made about the file called `name`."""

    name: str
    guesses: list[Guess] = field(default_factory=list)
    # The order that the file's own dates proved, which can settle it for the other files.
    day_first: bool | None = None
    lines_above: int = 0  # while reading a table that starts further down

    def note(self, topic: str, text: str) -> None:
        self.guesses.append(Guess(topic, text))

    def warn(self, topic: str, text: str, line: int | None = None) -> None:
        self.guesses.append(Guess(topic, text, True, line and line + self.lines_above))

    def error(self, text: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place(line)}: {text}")

    def no_rows(self, text: str, line: int | None = None) -> NoRowsError:
        return NoRowsError(f"{self.place(line)}: {text}")

    def place(self, line: int | None = None) -> str:
        return _printable(self.name) + ("" if line is None else f", line {line + self.lines_above}")


def quote(value: object) -> str:
    """Show a file's text in a message: short, and with no effect on a terminal."""
    text = "" if value is None else str(value)
    return '"' + _printable(text if len(text) <= 60 else text[:57] + "...") + '"'


def listing(values: Sequence[object], most: int = 8) -> str:
    """Quote the first few of `values` and count the rest."""
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(quote, values[:most])) + rest


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
