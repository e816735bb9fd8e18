"""Public holidays, from the `holidays` package, as channels of each slot."""

import datetime
import warnings
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ptjax.errors import InputError
from ptjax.panel.calendar import Scale
from ptjax.panel.clocks import Clocks

HOLIDAY_CHANNELS = 3
_KEYS = 2**23  # whole numbers that float32 holds exactly
_EPOCH = datetime.date(1970, 1, 1)
_YEARS = 1900, 2200  # outside which no day is a holiday


def check_holidays(code: Any) -> str:
    """Return a country, or a country and a region, as the `holidays` package spells it.

    >>> check_holidays("de-by")
    'DE-BY'
    """
    import holidays

    countries = holidays.list_supported_countries()
    country, _, region = code.strip().partition("-") if isinstance(code, str) else ("", "", "")
    if (regions := countries.get(country := country.upper())) is None:
        raise InputError(
            f"is {code!r:.40}. Pass the ISO code of a country, such as US, or of a country and a "
            "region, such as DE-BY.",
            argument="holidays",
        )
    spellings = {"": country} | {name.upper(): f"{country}-{name}" for name in regions}
    if region.upper() not in spellings:
        raise InputError(
            f"is {code!r:.40}. The regions of {country} are: {', '.join(regions) or 'none'}. "
            f"Pass one of them, or {country} alone.",
            argument="holidays",
        )
    return spellings[region.upper()]


@dataclass(frozen=True)
class Holidays:
    """The calendar of one country or region.

    A day has a key, which is the same in every year. That of a holiday is positive, and comes from
    its name. The days before and after one have negative keys, and all others 0.
    """

    code: str

    def describe(
        self, clocks: Clocks, slots: Int[np.ndarray, "series slot"]
    ) -> Float[np.ndarray, "series slot channel"]:
        """Return each slot's key, the local days since Monday began, and its length in days.

        A slot of a week takes the key of its first holiday. Longer ones have none, since they hold
        the same holidays every year.
        """
        # Most series share a clock, and their days are worked out once.
        if len(slots) > 1 and not any(np.ptp(a, axis=0).any() for a in (*clocks.arrays, slots)):
            one = self.describe(clocks.select(np.arange(1)), slots[:1])
            return np.broadcast_to(one, (len(slots), *one.shape[1:]))
        if not slots.size:
            return np.zeros((*slots.shape, HOLIDAY_CHANNELS), np.float32)
        timeline = clocks.timeline
        local = timeline.positions(Scale.WALL, clocks.times(slots).ravel()).reshape(slots.shape)
        days, clock = np.divmod(local, timeline.day)
        spans = np.maximum(clocks.stride // timeline.day, 1)[:, None]
        known, keys = self._calendar(int(days.min()), int(days.max()) + 7)
        at = np.searchsorted(known, days)
        own = np.where(known[at] == days, keys[at], 0)
        if (spans > 1).any():
            known, keys = known[keys >= 0], keys[keys >= 0]
            at = np.searchsorted(known, days)
            first = np.where((known[at] < days + spans) & (spans <= 7), keys[at], 0)
            own = np.where(spans > 1, first, own)
        time = (days + 3) % 7 + clock / timeline.day  # 1970 began on a Thursday
        channels = np.broadcast_arrays(own, time, clocks.stride[:, None] / timeline.day)
        return np.stack(channels, axis=-1, dtype=np.float32)

    def _calendar(self, first: int, last: int) -> Int[np.ndarray, "2 day"]:
        """Return the days with a key, in order and with one beyond all, and their keys."""
        years = np.clip(1970 + np.array([first, last]) // 365.2425 + [-1, 1], *_YEARS).astype(int)
        names: dict[int, str] = {}
        for year in range(years[0], years[1] + 1):
            names |= _year(self.code, year)
        keys = {day - 1: -_key(f"before {name}") for day, name in names.items()}
        keys |= {day + 1: -_key(f"after {name}") for day, name in names.items()}
        keys |= {day: _key(name) for day, name in names.items()} | {2**62: 0}
        return np.array(sorted(keys.items())).T


@lru_cache(maxsize=1_024)
def _year(code: str, year: int) -> dict[int, str]:
    """Return the name of each holiday by its day since 1970."""
    import holidays

    country, _, region = code.partition("-")
    with warnings.catch_warnings(action="ignore"):  # of years that the package is unsure of
        # Without a language the names, and so the keys, would follow this machine's locale.
        found = holidays.country_holidays(country, region or None, year, language="en_US")
    return {(day - _EPOCH).days: name for day, name in found.items()}


def _key(name: str) -> int:
    """A holiday that is moved to a weekday is the same holiday, for all its "(observed)"."""
    return 1 + zlib.crc32(name.partition(" (")[0].encode()) % _KEYS
