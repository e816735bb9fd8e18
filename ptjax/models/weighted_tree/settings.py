"""The settings that have several spellings: check them, and return the one that is kept."""

import math
from collections.abc import Iterable
from typing import Any, Final, Literal

from ptjax.errors import InputError, whole_number
from ptjax.models.naive import MAX_SEASON

MAX_SEASONS = 4
AUTO: Final = "auto"
Season = int | tuple[int, ...] | Literal["auto"] | None
Bounds = tuple[float | None, float | None] | None


def checked_bounds(bounds: Any) -> Bounds:
    """Return None, or the least and the greatest value, of which one may be None."""
    try:
        ends = [
            None if end is None else float(end)
            for end in ([None] * 2 if bounds is None else bounds)
        ]
        low, high = (
            side * math.inf if end is None else end for side, end in zip((-1, 1), ends, strict=True)
        )
        valid = low <= high and low < math.inf and high > -math.inf and not isinstance(bounds, str)
    except (TypeError, ValueError, OverflowError):
        valid = False
    if not valid:
        raise InputError(
            f"is {bounds!r:.80}. Pass the least value and then the greatest, such as "
            "(0, 100). Either end may be left open.",
            argument="bounds",
        )
    least, most = (end if math.isfinite(end) else None for end in (low, high))
    return None if least is None and most is None else (least, most)


def checked_season(season: Any) -> Season:
    """Return None, one period or several in order. A period of 0 or 1 is no cycle."""
    if isinstance(season, str) and season == AUTO:
        return AUTO
    scalar = isinstance(season, str) or getattr(season, "ndim", None) == 0
    several = isinstance(season, Iterable) and not scalar
    given = () if season is None else season if several else (season,)
    periods = sorted({whole_number("season", period, 0, MAX_SEASON) for period in given} - {0, 1})
    if len(periods) > MAX_SEASONS:
        raise InputError(
            f"is {season!r:.80}. Pass at most {MAX_SEASONS} periods.", argument="season"
        )
    return tuple(periods) if len(periods) > 1 else periods[0] if periods else None
