"""Errors and warnings, on standard error and in the words of the command line."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ptjax.errors import ConflictError, InputError, place
from ptjax.text import printable

_OPPOSITES = {"day_first": "--month-first", "nonnegative": "--allow-negative"}


def report(kind: str, message: str) -> None:
    # Later lines are indented, so that a line break in a name cannot pass for a new message.
    text = "\n  ".join(map(printable, message.split("\n")))
    print(f"{kind}: {text}", file=sys.stderr)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Stand in for `warnings.showwarning`, whose file and line mean nothing to a user."""
    report("Warning", str(message))


@contextmanager
def as_flags(**flags: str) -> Iterator[None]:
    """Where an error is about one of these Python arguments, name its flag instead."""
    try:
        yield
    except ConflictError as error:
        name, saved = str(error.argument), error.saved
        # Some saved values are described in words.
        if name not in ("freq", "detector") and saved != f"no {name}":
            saved = spell(name, saved)
        raise conflict(str(error.path), spell(name, error.given), saved) from error
    except InputError as error:
        # A message that opens with a file spells its own flags.
        if error.argument in flags and not (
            error.path and str(error).startswith(place(error.path))
        ):
            raise InputError(error.reason, argument=flags[error.argument]) from error
        raise


def conflict(state: object, given: str, saved: str) -> InputError:
    return InputError(
        f"{given} conflicts with {state}, which was made with {saved}. "
        "Leave the option out, or pass another --state to start afresh."
    )


def spell(name: str, value: Any) -> str:
    """Return an option as a user would type it."""
    flag = name.replace("_", "-")
    if value is False:
        return _OPPOSITES.get(name, f"--no-{flag}")
    if name == "covariates":
        return " ".join(f"--covariate {one}" for one in value)
    if isinstance(value, list):
        value = ",".join(value)
    return f"--{flag}" if value is True else f"--{flag} {value}"
