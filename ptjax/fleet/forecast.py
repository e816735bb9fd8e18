"""The columns that `level` and `quantiles` ask for."""

import numbers
from collections.abc import Iterable
from typing import Any

from ptjax.errors import InputError


def band_columns(level: Any, quantiles: Any) -> dict[str, float]:
    """The suffix and the quantile of each column, in statsforecast's order.

    >>> band_columns([80, 95], [0.5])
    {'-lo-95': 0.025, '-lo-80': 0.1, '-hi-80': 0.9, '-hi-95': 0.975, '-q-50': 0.5}
    """
    levels = _between("level", level, 100, "[80, 95]")
    shares = _between("quantiles", quantiles, 1, "[0.1, 0.9]")
    return {
        **{f"-lo-{percent:.10g}": (100 - percent) / 200 for percent in reversed(levels)},
        **{f"-hi-{percent:.10g}": (100 + percent) / 200 for percent in levels},
        **{f"-q-{100 * share:.10g}": share for share in shares},
    }


def column_names(model: object, bands: Iterable[str]) -> list[str]:
    """The column of the point forecast, and then that of each band."""
    return [type(model).__name__ + suffix for suffix in ["", *bands]]


def _between(name: str, given: Any, top: int, example: str) -> list[float]:
    if given is None:
        return []
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for value in values:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (real and 0 < float(value) < top):
            shown = f"{float(value):g}" if real else repr(value)
            raise InputError(
                f"{name} holds {shown}. Pass numbers above 0 and below {top}, such as {example}."
            )
    return sorted(set(map(float, values)))
