"""What a series is like when there is no holiday, by weekday and time of day."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import clip, column, mean_rate, read_cells, reciprocal, write_cells
from ptjax.models.covariates.features import WEEK
from ptjax.models.covariates.noise import OUTLIER, followed
from ptjax.models.parts import full
from ptjax.models.weighted_tree.levels import Level

Each = Float[Array, " series"]

_FEWEST_BINS, _MOST_BINS = 24, 288  # in a day
_PROFILE_RATE, _UNLIKE_RATE = 0.2, 0.5
_DEPARTURE_DAYS, _MEAN_DAYS, _SIZE_DAYS = 2, 14, 60
_CHANCE = 0.7  # mean errors
_LEAST_SIZE = 0.01  # of the series' first move, so that a series without noise has a size too


class Day(NamedTuple):
    """The channels of a sample, as `panel/holidays.py` makes them."""

    key: Each  # positive on a holiday, negative beside one, and otherwise 0
    time: Each  # days since Monday began
    length: Each  # of the sample, in days

    @property
    def share(self) -> Each:
        """Of one day, that the sample stands for."""
        return xp.minimum(self.length, 1)


class Ordinary(NamedTuple):
    """What the coming sample would be on an ordinary day."""

    cell: Int[Array, " series"]
    visits: Each  # the weeks that this cell has learnt from
    profile: Each
    to_rest: Each  # from there to the same time on the day of rest
    to_mean: Each  # and to the mean of the week


class Week(NamedTuple):
    """The profile and `mean` have the precision of the input. All else is in the `Level`'s unit."""

    days: Each  # that were ordinary, and had a sample
    mean: Each
    departure: Each  # of the last day or two from the profile
    error: Each  # the mean size of what the profile and that departure leave
    unlike: Float[Array, "series weekday"]  # the distance of each weekday from the others
    profile: Float[Array, "series cell"]
    visits: Float[Array, "series cell"]

    @classmethod
    def empty(cls, series: int, period: int, dtype: np.dtype) -> Self:
        cells = WEEK * min(max(period, _FEWEST_BINS), _MOST_BINS)
        return cls(
            days=full(series, np.float32),
            mean=full(series, dtype),
            departure=full(series, np.float32),
            error=full(series, np.float32),
            unlike=full((series, WEEK), np.float32),
            profile=full((series, cells), dtype),
            visits=full((series, cells), np.float32),
        )

    @property
    def size(self) -> Each:
        return xp.maximum(self.error, _LEAST_SIZE)

    @property
    def _bins(self) -> int:
        return self.profile.shape[1] // WEEK

    def read(self, day: Day, level: Level) -> Ordinary:
        """The day of rest is the weekday that is least like the others."""
        bins, cells = self._bins, self.profile.shape[1]
        cell = xp.clip((day.time * bins + 0.01).astype(np.int32), 0, cells - 1)
        rest = xp.argmax(self.unlike, axis=1).astype(np.int32) * bins + cell % bins
        wanted = xp.stack([cell, (cell - bins) % cells, rest])
        (own, before, resting), visits = (read_cells(a, wanted) for a in self[-2:])
        # In its first week a series may have started again, so what it wrote before is void.
        age = (level.elapsed.astype(np.float32) + 0.5) * day.length
        own_visits = xp.where(age >= WEEK, visits[0], 0)
        # Until a weekday has been ordinary, the day before stands in for it.
        before = xp.where(visits[1] > 0, before, xp.nan_to_num(level.last))
        profile = xp.where(own_visits > 0, own, before)
        to_rest = xp.where(visits[2] > 0, level.measure(resting, profile), 0)
        # A day that stands out by no more than errors do may only have had other weather.
        to_rest *= xp.clip(self.unlike.max(axis=1) / self.size - _CHANCE, 0, 1)
        return Ordinary(cell, own_visits, profile, to_rest, level.measure(self.mean, profile))

    def miss(self, made: Ordinary, value: Each, level: Level) -> Each:
        return level.measure(value, made.profile) - self.departure

    def learn(
        self, made: Ordinary, day: Day, value: Each, where: Bool[Array, " series"], level: Level
    ) -> "Week":
        """Take in a sample of the series that `where` marks as having an ordinary day."""
        share, bins, miss = day.share, self._bins, self.miss(made, value, level)
        days, familiar = self.days + share, where & (made.visits > 0)
        surprise = self.departure + xp.where(self.error > 0, clip(miss, OUTLIER * self.size), miss)
        portion = xp.minimum(day.length * bins, 1)  # samples that share a cell share its weight
        rate = portion * mean_rate(made.visits + portion, _PROFILE_RATE)
        profile = made.profile + level.unit * (rate * surprise).astype(value.dtype)
        profile = xp.where(made.visits > 0, profile, value)

        def over(memory: int, days: Each) -> Each:
            return share * reciprocal(xp.clip(days, share, memory))

        mean = self.mean + over(_MEAN_DAYS, days).astype(value.dtype) * (profile - self.mean)
        pull = 1 - xp.exp(-share / _DEPARTURE_DAYS)
        departure = pull * ((1 - rate) * surprise - self.departure)
        error = followed(self.error, miss, over(_SIZE_DAYS, days - WEEK))

        others = (made.cell[None] + bins * column(range(1, WEEK), made.cell)) % (WEEK * bins)
        apart = xp.abs(level.measure(read_cells(self.profile, others), profile))
        known = (read_cells(self.visits, others) > 0).astype(np.float32)
        apart = (known * apart).sum(axis=0) * reciprocal(known.sum(axis=0))
        unlike = read_cells(self.unlike, made.cell // bins)
        unlike += _UNLIKE_RATE * share * (apart - unlike)
        return Week(
            days=xp.where(where, days, self.days),
            mean=xp.where(where, mean, self.mean),
            departure=self.departure + xp.where(familiar, departure, 0),
            error=xp.where(familiar, error, self.error),
            unlike=write_cells(self.unlike, made.cell // bins, unlike, where),
            profile=write_cells(self.profile, made.cell, profile, where),
            visits=write_cells(self.visits, made.cell, made.visits + portion, where),
        )
