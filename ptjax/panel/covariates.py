"""The columns of a table that hold covariates."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
from jaxtyping import Float

from ptjax.errors import InputError
from ptjax.panel.frames import read_values

# An array for each covariate, so that a fleet without any does no work for them.
Covariates = tuple[Float[np.ndarray, " row"], ...]


class Unusable(NamedTuple):
    """A covariate that a table does not give. The error waits until a series and time are known."""

    name: str
    cause: str
    remedy: str

    def error(self, series: Any, time: str) -> InputError:
        return InputError(
            f"The covariate {self.name!r} {self.cause}, so series {series!r} lacks it from {time}. "
            f"{self.remedy}",
            series=[series],
        )


def check_covariates(given: Any) -> tuple[str, ...]:
    """Return the names in a user's argument, which may be one name or None."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names = () if given is None else tuple(given if several else [given])
    if not all(isinstance(name, str) for name in names) or hasattr(given, "columns"):
        reason = f"is {given!r:.60}. Pass the names of columns, such as ['temp']."
        raise InputError(reason, argument="covariates")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"holds {twice[0]!r} twice. Name it once.", argument="covariates")
    return tuple(map(str, names))


def read_covariates(
    frame: nw.DataFrame[Any], names: Sequence[str], roles: dict[str, str], table: str = "the table"
) -> Covariates | Unusable:
    """Return the columns of these names, or what is wrong with the first that cannot be used.

    Args:
        roles: What the columns that are taken hold, by their names.
    """
    columns = []
    for name in names:
        if name in roles:
            return Unusable(name, f"is the {roles[name]} column", "Name another column.")
        if name not in frame.columns:
            return Unusable(name, f"is not a column of {table}", "Add it, with null where unknown.")
        try:
            columns.append(read_values(column := frame.get_column(name)))
        except InputError:
            cause = f"holds {column.dtype} in {table}, such as {column.drop_nulls().item(0)!r:.40}"
            remedy = "Convert it to numbers, or to a boolean column for each category."
            return Unusable(name, cause, remedy)
    return tuple(columns)


@np.errstate(over="ignore")
def in_precision(values: Float[np.ndarray, " row"], dtype: np.dtype) -> Float[np.ndarray, " row"]:
    """Return a covariate in a precision, with NaN for all that is not finite in it."""
    values = values.astype(dtype, copy=False)
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else values
