"""Errors, warnings and progress, all on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ptjax.errors import InputError
from ptjax.text import printable


def report(kind: str, message: str) -> None:
    # Later lines are indented, so that a line break in a name cannot pass for a new message.
    text = "\n  ".join(map(printable, message.split("\n")))
    print(f"{kind}: {text}", file=sys.stderr)


def say(line: str) -> None:
    print(printable(line), file=sys.stderr)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Stand in for `warnings.showwarning`, whose file and line mean nothing to a user."""
    report("Warning", str(message))


@contextmanager
def as_flags(**flags: str) -> Iterator[None]:
    """Where an error opens by naming one of these Python keywords, name its flag instead."""
    try:
        yield
    except InputError as error:
        # Only the opening is ours for certain: the rest may quote the user's own text.
        keyword, _, rest = str(error).partition(" ")
        if keyword in flags and rest.startswith(("is ", "holds ")):
            raise InputError(f"{flags[keyword]} {rest}") from error
        raise
