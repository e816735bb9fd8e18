"""What the caller has settled about the input."""

import codecs
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from ptjax.errors import InputError, conflict

DAY_OR_MONTH = "--day-first or --month-first (day_first=True or False)"
# Changing one of these would give the same rows other ids, times or values. The other options say
# only how a file is spelt, which may change from one export to the next.
_BINDING = ("id_col", "target_col", "day_first", "time_zone", "join_files")
# Layouts were found under these, and no longer hold once one of them changes.
_ROLES = ("id_col", "time_col", "target_col", "header", "sheet", "covariates")
_RESERVED = ("unique_id", "ds", "y", "file")  # the columns of a long table, and of spilled rows

Columns = str | tuple[int, ...]  # as the caller names them, or by their places


class Layout(NamedTuple):
    """The names of a table's columns, and of those in each role. See `layouts.py`."""

    columns: list[str]
    time: list[str]
    ids: list[str]
    values: list[str]
    empty: list[str]  # those without a role that held nothing
    constants: dict[str, str]  # the value of those without a role that had only one


@dataclass(frozen=True)
class Options:
    """The keywords of `read`, which documents them."""

    id_col: Columns | None = None
    time_col: Columns | None = None
    target_col: Columns | None = None
    missing: str | float | Iterable[str | float] | None = ()
    day_first: bool | None = None
    time_format: str | None = None
    time_zone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | None = None
    join_files: bool | None = None
    covariates: str | Iterable[str] | None = ()
    # The id, time and target columns of the table that a fleet last saw, for a file that has them.
    usual_columns: tuple[str, str, str] | None = None
    # What earlier files have shown, for a file that is too short to show it.
    layouts: tuple[Layout, ...] = ()
    usual_decimal: str | None = None
    future: bool = False  # the files hold only coming values of the covariates

    def __post_init__(self) -> None:
        given = () if self.missing is None else self.missing
        marks = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        object.__setattr__(self, "missing", tuple(marks))
        named = self.covariates or ()
        several = isinstance(named, Iterable) and not isinstance(named, str)
        object.__setattr__(self, "covariates", (*dict.fromkeys(named if several else [named]),))
        roles = (self.id_col, self.time_col, self.target_col)
        taken = [name for one in roles if isinstance(one, str) for name in (one, *one.split(","))]
        for name in self.covariate_names:
            if not isinstance(name, str) or name in (*_RESERVED, *taken):
                raise InputError(
                    f"has {name!r}. Pass the name of a column that is not the id, the time or the "
                    f"target. Rename one that is called {', '.join(_RESERVED[:3])} or file.",
                    argument="covariates",
                )
        if self.decimal not in (None, ".", ","):
            raise InputError(f'is {self.decimal!r}. Pass "." or ",".', argument="decimal")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(
                f'is {self.encoding!r}. Pass a name such as "utf-8" or "cp1252".',
                argument="encoding",
            ) from None
        if self.time_zone is not None:
            try:
                pl.Series(dtype=pl.Datetime("us")).dt.replace_time_zone(self.time_zone)
            except pl.exceptions.PolarsError:
                raise InputError(
                    f'is {self.time_zone!r}. Pass a name such as "Europe/Berlin".',
                    argument="time_zone",
                ) from None

    def with_usual_columns(self) -> "Options":
        assert self.usual_columns is not None
        given = self.id_col, self.time_col, self.target_col
        id_col, time_col, target_col = (
            a or b for a, b in zip(given, self.usual_columns, strict=True)
        )
        return replace(self, id_col=id_col, time_col=time_col, target_col=target_col)

    def given(self) -> dict[str, Any]:
        """Return the options that are set, as a checkpoint stores them."""
        options = asdict(self) | {"missing": list(map(str, self.missing or ())) or None}  # type: ignore[arg-type]
        options["layouts"] = [layout._asdict() for layout in self.layouts] or None
        options["covariates"] = [*self.covariate_names] or None
        del options["usual_columns"], options["future"]
        return {name: value for name, value in options.items() if value is not None}

    def with_saved(self, saved: dict[str, Any], path: object) -> "Options":
        """Fill in what is not set from the options of the checkpoint at `path`."""
        given = self.given()
        for name in _BINDING:
            if name in given and name in saved and given[name] != saved[name]:
                raise conflict(path, name, given[name], saved[name])
        if unknown := sorted(saved.keys() - asdict(self).keys()):
            raise InputError(
                f"{path} holds the option {unknown[0]!r} of a newer ptjax. Upgrade ptjax."
            )
        options = saved | given
        changed = any(options.get(name) != saved.get(name) for name in _ROLES)
        layouts = given.get("layouts") if changed else saved.get("layouts", given.get("layouts"))
        options["layouts"] = (*(Layout(**one) for one in layouts or ()),)
        return replace(self, **options)

    def after(self, old: "Options") -> "Options":
        """Return these options without layouts that were found under the `old` roles."""
        changed = any(getattr(self, name) != getattr(old, name) for name in _ROLES)
        return replace(self, layouts=()) if changed and self.layouts == old.layouts else self

    @property
    def covariate_names(self) -> tuple[str, ...]:
        assert isinstance(self.covariates, tuple)
        return self.covariates

    @property
    def marks(self) -> list[str]:
        """The caller's marks for a missing value, as lower-case text."""
        assert isinstance(self.missing, tuple)
        return [str(mark).strip().lower() for mark in self.missing]


def option(keyword: str, value: str | None = None) -> str:
    """Spell an option for both the command line and Python, for use in a message."""
    flag = "--" + keyword.replace("_", "-")
    return f"{flag} ({keyword}=)" if value is None else f'{flag} {value} ({keyword}="{value}")'
