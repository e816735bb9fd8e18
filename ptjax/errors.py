"""What ptjax raises and warns about bad input. Both carry fields, so no code need parse them."""

import inspect
import numbers
import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ptjax.text import printable

_NAMED = 5  # series in a message


class InputError(ValueError):
    """Input that cannot be used. The message gives the cause and the remedy.

    One for a missing file is a `FileNotFoundError` too.

    Attributes:
        argument: The name of the argument at fault, or None.
        path: The file at fault, or None.
        line: The line of that file, or None.
        series: The ids of up to five series at fault.
        reason: The message without the argument or the place that it begins with.
    """

    def __init__(
        self,
        reason: str = "",
        *,
        argument: str | None = None,
        path: str | None = None,
        line: int | None = None,
        series: Sequence[Any] = (),
    ) -> None:
        opening = f"{argument} " if argument else f"{place(path, line)}: " if path else ""
        super().__init__(opening + reason)
        self.reason, self.argument, self.path, self.line = reason, argument, path, line
        self.series = tuple(series)

    def _about(self, **fields: Any) -> Self:
        """Fill in fields that the message names in its own words."""
        vars(self).update(fields)
        return self


class MissingFileError(InputError, FileNotFoundError):
    """A path that leads to no file."""


class SpillError(InputError):
    """No room on disk. It is no fault of the file being read, which must not be skipped."""


class ConflictError(InputError):
    """An argument whose `given` value differs from the `saved` one of a checkpoint."""

    given: Any
    saved: Any


def conflict(path: object, argument: str, given: Any, saved: Any) -> ConflictError:
    owner = path or "the fleet"
    reason = f"is {given!r}, but {owner} was made with {saved}. Leave it out, or start afresh."
    return ConflictError(reason, argument=argument)._about(
        path=path and str(path), given=given, saved=saved
    )


class InputWarning(UserWarning):
    """Input that was used after a guess or a repair, which the message states.

    Attributes:
        kind: A few fixed words for what happened, such as "old rows".
        path: The file concerned, or None.
        line: The line of that file, or None.
        series: The ids of up to five of the series concerned.
        rows: How many rows were concerned, or None.
    """

    kind: str = ""
    path: str | None = None
    line: int | None = None
    series: tuple[Any, ...] = ()
    rows: int | None = None


def warn(message: str, kind: str, **fields: Any) -> None:
    """Give an `InputWarning` that points at the line which called ptjax."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("ptjax.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warning = InputWarning(message)
    vars(warning).update(fields, kind=kind)
    warnings.warn(warning, stacklevel=level)


def place(path: str, line: int | None = None) -> str:
    return printable(path) + ("" if line is None else f", line {line}")


@dataclass(frozen=True)
class Examples:
    """The first few ids of some series, and how many series there are."""

    first: tuple[Any, ...] = ()
    count: int = 0

    @classmethod
    def of(cls, ids: Any) -> "Examples":
        return cls(tuple(ids[:_NAMED]), len(ids))

    def __add__(self, other: "Examples") -> "Examples":
        return Examples((self.first + other.first)[:_NAMED], self.count + other.count)

    def __str__(self) -> str:
        rest = f" and {self.count - _NAMED:,} more" if self.count > _NAMED else ""
        return ", ".join(map(repr, self.first)) + rest


class PendingWarning(NamedTuple):
    """The arguments of `warn_once`."""

    describe: Callable[..., str]
    settings: tuple[Any, ...]
    facts: dict[str, Any]


_pending: ContextVar[list[PendingWarning] | None] = ContextVar("pending", default=None)


def warn_once(describe: Callable[..., str], *settings: Any, **facts: Any) -> None:
    """Give one warning for a whole fleet, however many of its partitions call this.

    Args:
        describe: Words the warning from the settings and the facts, and gives it its kind by its
            own name. It returns no text if there is nothing to say, or raises if it is an error.
        settings: What is the same for all partitions.
        facts: Counts, lists and `Examples`, which are added up over the partitions.
    """
    warning = PendingWarning(describe, settings, facts)
    if (pending := _pending.get()) is None:
        give_warnings([warning])
    else:
        pending.append(warning)


@contextmanager
def deferred_warnings() -> Iterator[list[PendingWarning]]:
    """Collect this thread's calls of `warn_once`. `catch_warnings` would take every thread's."""
    pending: list[PendingWarning] = []
    token = _pending.set(pending)
    try:
        yield pending
    finally:
        _pending.reset(token)


def give_warnings(pending: Iterable[PendingWarning]) -> None:
    totals: dict[Any, dict[str, Any]] = {}
    for describe, settings, facts in pending:
        if earlier := totals.get((describe, settings)):
            facts = {name: earlier[name] + value for name, value in facts.items()}
        totals[describe, settings] = facts
    for (describe, settings), facts in totals.items():
        if message := describe(*settings, **facts):
            kind = describe.__name__.strip("_").replace("_", " ")
            series = facts.get("series", Examples()).first
            warn(message, kind, series=series, rows=facts.get("rows"))


def whole_number(name: str, value: Any, least: int, most: int, subject: str = "") -> int:
    """Return `value` as an int, or explain what the argument called `name` accepts.

    The message calls it `subject`, if that is given.
    """
    try:
        if not isinstance(value, bool) and least <= operator.index(value) <= most:
            return operator.index(value)
    except TypeError:
        pass
    reason = f"is {value!r}. Pass a whole number from {least:,} to {most:,}."
    raise InputError(reason, argument=subject or name)._about(argument=name)


def real_number(name: str, value: Any, least: float, most: float) -> float:
    """Return `value` as a float, or explain what the argument called `name` accepts."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if real and least <= value <= most:
        return float(value)
    raise InputError(f"is {value!r}. Pass a number from {least:,} to {most:,}.", argument=name)
