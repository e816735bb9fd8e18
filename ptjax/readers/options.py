"""What the caller has settled about the input."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from ptjax.errors import InputError

DAY_OR_MONTH = "--day-first or --month-first (day_first=True or False)"


@dataclass(frozen=True)
class Options:
    """The keywords of `read`, which documents them."""

    id_col: str | None = None
    time_col: str | None = None
    target_col: str | None = None
    missing: str | float | Iterable[str | float] | None = ()
    day_first: bool | None = None
    time_format: str | None = None
    time_zone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | None = None
    join_files: bool | None = None

    def __post_init__(self) -> None:
        given = () if self.missing is None else self.missing
        marks = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        object.__setattr__(self, "missing", tuple(marks))
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal is {self.decimal!r}. Pass "." or ",".')
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(
                f'encoding is {self.encoding!r}. Pass a name such as "utf-8" or "cp1252".'
            ) from None
        if self.time_zone is not None:
            try:
                pl.Series(dtype=pl.Datetime("us")).dt.replace_time_zone(self.time_zone)
            except pl.exceptions.PolarsError:
                raise InputError(
                    f'time_zone is {self.time_zone!r}. Pass a name such as "Europe/Berlin".'
                ) from None

    @property
    def marks(self) -> list[str]:
        """The caller's marks for a missing value, as lower-case text."""
        assert isinstance(self.missing, tuple)
        return [str(mark).strip().lower() for mark in self.missing]


def option(keyword: str, value: str | None = None) -> str:
    """Spell an option for both the command line and Python, for use in a message."""
    flag = "--" + keyword.replace("_", "-")
    return f"{flag} ({keyword}=)" if value is None else f'{flag} {value} ({keyword}="{value}")'
