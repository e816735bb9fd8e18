"""Steps between samples, their spellings, and the calendars that they are counted on.

Times are whole numbers of ticks. Each scale maps them to positions on which its steps are evenly
spaced, so that the rest of the package needs only integer arithmetic.
"""

import datetime
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from ptjax.errors import InputError
from ptjax.timezones import Zone, from_wall, offsets

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

Freq = str | int | datetime.timedelta | np.timedelta64


class Scale(IntEnum):
    """What a clock counts."""

    INDEX = 0  # whole numbers
    ELAPSED = 1  # nanoseconds, whatever the local clock does
    WALL = 2  # nanoseconds of the local clock, on which every day has 24 hours
    BUSINESS = 3  # Mondays to Fridays
    MONTH = 4


class Step(NamedTuple):
    """The distance between two slots of a grid: `size` of whatever `scale` counts."""

    scale: Scale
    size: int

    def __str__(self) -> str:
        if self.scale == Scale.INDEX:
            return str(self.size)
        return next(
            f"{self.size // size}{name}"
            for name, size in _SHOWN[self.scale].items()
            if self.size % size == 0
        )

    def cycles(self) -> list[int]:
        """Return the steps in a day and in a week, or else in a year, where they fill it exactly.

        Days have a year as well as a week.

        >>> [parse_step(x).cycles() for x in ("15min", "D", "B", "W", "QS", "7min", 5)]
        [[96, 672], [7, 365], [5, 261], [52], [4], [1440], []]
        """

        def filling(*spans: int) -> list[int]:
            return [
                span // self.size for span in spans if span > self.size and span % self.size == 0
            ]

        if self.scale in (Scale.ELAPSED, Scale.WALL):
            year = [365] if self.size == DAY else []
            return filling(DAY, 7 * DAY) + year or filling(52 * 7 * DAY)
        if self.scale == Scale.BUSINESS and self.size == 1:
            return [5, 261]
        return filling(*{Scale.BUSINESS: [5], Scale.MONTH: [12]}.get(self.scale, []))


_DURATIONS = {"h": HOUR, "min": MINUTE, "s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_SHOWN = {
    Scale.ELAPSED: _DURATIONS,
    Scale.WALL: {"w": 7 * DAY, "d": DAY, **_DURATIONS},
    Scale.BUSINESS: {"bd": 1},
    Scale.MONTH: {"y": 12, "q": 3, "mo": 1},
}
# Case matters: pandas' "MS" and "M" are months, and Polars' "ms" and "m" are not.
_SPELLINGS = {
    "i": Step(Scale.INDEX, 1),
    "ns N": Step(Scale.ELAPSED, 1),
    "us µs U": Step(Scale.ELAPSED, 10**3),
    "ms L": Step(Scale.ELAPSED, 10**6),
    "s S sec": Step(Scale.ELAPSED, SECOND),
    "m min T": Step(Scale.ELAPSED, MINUTE),
    "h H": Step(Scale.ELAPSED, HOUR),
    "d D": Step(Scale.WALL, DAY),
    "w W": Step(Scale.WALL, 7 * DAY),
    "bd B": Step(Scale.BUSINESS, 1),
    "mo M MS ME": Step(Scale.MONTH, 1),
    "q Q QS QE": Step(Scale.MONTH, 3),
    "y Y YS YE A AS": Step(Scale.MONTH, 12),
}
_UNITS = {name: step for names, step in _SPELLINGS.items() for name in names.split()}
_TERM = re.compile(r"(\d{1,19}(?:\.\d{1,9})?)? ?([A-Za-zµ]++)")
# The weekday or month that pandas appends, as in W-SUN. The data's own times settle it.
_ANCHOR = re.compile(r"(?<=[WQYASE])-[A-Z]{3}$")


def name_steps(steps: Iterable[Step]) -> str:
    names = [*dict.fromkeys(map(str, sorted(steps)))]  # "6h" may be elapsed or on the local clock
    shown = ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
    return f"a step of {shown}" if len(names) == 1 else f"steps of {shown}"


def parse_step(freq: Any) -> Step:
    """Read a pandas or Polars spelling, a pandas offset, a timedelta or a whole number.

    >>> [str(parse_step(freq)) for freq in ("15T", "1h30m", "QS", datetime.timedelta(days=14))]
    ['15min', '90min', '1q', '2w']
    """
    step = None
    if isinstance(freq, datetime.timedelta | np.timedelta64):
        step = _from_duration(freq)
    elif isinstance(freq, numbers.Integral) and not isinstance(freq, bool):
        step = Step(Scale.INDEX, int(freq))
    elif isinstance(text := getattr(freq, "freqstr", freq), str):
        step = _from_text(text.strip())
    if step is None or not 0 < step.size < 2**62:
        raise InputError(
            f"is {freq!r}. Pass a positive step such as '200ms', '15min', 'h', 'D', 'B', 'W' "
            "or 'MS', a timedelta, or a whole number if the times are whole numbers.",
            argument="freq",
        )
    return step


def _from_duration(duration: Any) -> Step | None:
    # NumPy would drop the nanoseconds of a pandas Timedelta.
    exact = np.timedelta64(getattr(duration, "asm8", duration))
    unit = np.datetime_data(exact.dtype)[0]
    step = _from_text(f"{exact.astype(np.int64)}{unit}")
    if step and step.scale == Scale.ELAPSED and step.size % DAY == 0:
        return Step(Scale.WALL, step.size)
    return step


def _from_text(text: str) -> Step | None:
    if re.fullmatch(r"[0-9]{1,19}", text):
        return Step(Scale.INDEX, int(text))
    text = _ANCHOR.sub("", text)
    terms = _TERM.findall(text)
    if not terms or _TERM.sub("", text) or any(unit not in _UNITS for _, unit in terms):
        return None
    scales = {_UNITS[unit].scale for _, unit in terms}
    size = sum(Fraction(count or 1) * _UNITS[unit].size for count, unit in terms)
    if size % 1 or (len(scales) > 1 and scales != {Scale.ELAPSED, Scale.WALL}):
        return None
    return Step(max(scales), int(size))


Ticks = Int[np.ndarray, " row"]

_TICKS = {"D": DAY, "s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
UNITS = tuple(_TICKS)
# Every month takes this many days of position, and its last day is always the last of them.
MONTH_DAYS = 31


@dataclass(frozen=True)
class Timeline:
    """What a table's times count.

    Args:
        unit: NumPy's name for one tick since 1970 in UTC, or None if times are plain numbers.
        zone: The time zone that days and months are counted in.
    """

    unit: str | None
    zone: Zone = 0

    @property
    def tick(self) -> int:
        """Nanoseconds in a tick."""
        return _TICKS[self.unit or "ns"]

    @property
    def day(self) -> int:
        """Ticks in a day."""
        return DAY // self.tick

    def stride(self, step: Step) -> int:
        """The distance between the positions of two times that are one step apart."""
        if self.unit is None and step.scale != Scale.INDEX:
            raise InputError(
                f"is '{step}', but the times are whole numbers. Pass a whole number.",
                argument="freq",
            )
        if self.unit is not None and step.scale == Scale.INDEX:
            raise InputError(
                f"is {step}, but the times are dates. Add a unit: '{step}s'.", argument="freq"
            )
        stride, rest = divmod(step.size * self._worth(step.scale), self.tick)
        if rest or stride >= 2**62:
            raise InputError(
                f"is '{step}', which times counted in {self.unit!r} cannot hold. "
                "Pass another freq, or give the time column another unit.",
                argument="freq",
            )
        return stride

    def step(self, scale: int, stride: int) -> Step:
        return Step(Scale(scale), int(stride) * self.tick // self._worth(scale))

    def positions(self, scale: int, times: Ticks) -> Ticks:
        if scale in (Scale.INDEX, Scale.ELAPSED):
            return times
        wall = self._to_wall(times)
        if scale == Scale.WALL:
            return wall
        days, clock = np.divmod(wall, self.day)
        if scale == Scale.BUSINESS:
            weeks, weekday = np.divmod(days + 3, 7)  # 1970 began on a Thursday
            return (5 * weeks + np.minimum(weekday, 4)) * self.day + clock
        months = days.astype("M8[D]").astype("M8[M]").astype(np.int64)
        ends = days + 1 == _first_day(months + 1)
        date = np.where(ends, MONTH_DAYS - 1, days - _first_day(months))
        return (MONTH_DAYS * months + date) * self.day + clock

    def times(self, scale: int, positions: Ticks) -> Ticks:
        if scale in (Scale.INDEX, Scale.ELAPSED):
            return positions
        days, clock = np.divmod(positions, self.day)
        if scale == Scale.BUSINESS:
            days = 7 * (days // 5) + days % 5 - 3
        elif scale == Scale.MONTH:
            months, date = np.divmod(days, MONTH_DAYS)
            days = np.minimum(_first_day(months) + date, _first_day(months + 1) - 1)
        return self._from_wall(days * self.day + clock)

    def recount(self, ticks: Ticks, other: "Timeline") -> Ticks:
        """Times or positions in the unit of another timeline, in which they must be whole."""
        if other.tick >= self.tick or not len(ticks):
            return ticks if other.tick <= self.tick else ticks // (other.tick // self.tick)
        factor, farthest = self.tick // other.tick, ticks[np.abs(ticks).argmax()]
        if abs(int(farthest)) * factor >= 2**63:
            raise InputError(
                f"Times counted in {other.unit!r} cannot reach {self.show(farthest)}. "
                f"Correct that row, or give the time column the unit {self.unit!r} throughout."
            )
        return ticks * factor

    def show(self, time: int) -> str:
        """One time as the local clock gives it, for a message."""
        if self.unit is None:
            return str(time)
        local = self._to_wall(np.array([time])).astype(f"M8[{self.unit}]")[0]
        whole = self.unit != "D" and local == local.astype("M8[s]")
        return str(local.astype("M8[s]") if whole else local).replace("T", " ")

    def _worth(self, scale: int) -> int:
        days = {Scale.BUSINESS: 1, Scale.MONTH: MONTH_DAYS}.get(Scale(scale))
        return days * DAY if days else 1

    def _to_wall(self, times: Ticks) -> Ticks:
        return times + offsets(self.zone, times, SECOND // self.tick) if self.zone else times

    def _from_wall(self, wall: Ticks) -> Ticks:
        # A local time that happens twice is taken the first time, and one that is skipped moves
        # forward with the clock.
        return from_wall(self.zone, wall, SECOND // self.tick)[0] if self.zone else wall


def _first_day(months: Ticks) -> Ticks:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)
