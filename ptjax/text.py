"""Ids are text wherever they go: nothing in one may act on a terminal, a plot or a spreadsheet."""

from typing import Any


def printable(value: Any, width: int | None = None) -> str:
    r"""Spell out control characters, and cut the middle out of anything wider than `width`.

    >>> print(printable("\x1b[31mpump"), printable("north/boiler/inlet", 11))
    \x1b[31mpump north…inlet
    """
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(value))
    if width is None or len(text) <= width:
        return text
    return f"{text[: width // 2]}…{text[-((width - 1) // 2) :]}"
