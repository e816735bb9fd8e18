"""Infer each series' step from its times, through gaps, jitter and stray rows."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ptjax.errors import InputError
from ptjax.panel.calendar import DAY, HOUR, MINUTE, MONTH_DAYS, SECOND, Scale, Step, Timeline
from ptjax.panel.ragged import Ragged
from ptjax.timezones import offsets

Strides = Int[np.ndarray, " series"]

# The share of a series' gaps that must agree with a step.
MOST = 0.8
# How far a gap may be from a whole number of steps and still agree, in steps.
JITTER = 0.2
# A logger set to 5 s that takes 5.06 s is still a 5 s logger.
_DRIFT = 0.02

# Where to look for daylight saving: a year either way, and often enough to meet Morocco's Ramadan.
_NEARBY_DAYS = np.arange(-364, 365, 28)

_DECIMAL = [digit * 10**power for power in range(18) for digit in (1, 2, 5)]
_DURATIONS = [
    *(size for size in _DECIMAL if size < SECOND),
    *(count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 5, 10, 15, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12)),
    *(count * DAY for count in (1, 2, 7, 14, 28, 91, 364)),
]


def usual_gap(gaps: Ragged, timeline: Timeline) -> Strides:
    """Each series' step in ticks, or zero if it has no gaps to judge by."""
    strides = gaps.reduce(np.minimum, gaps.flat)
    unclear = (gaps.share(gaps.flat == gaps.spread(strides)) < MOST) & (gaps.counts > 0)
    if unclear.any():
        sizes = np.array(_DURATIONS if timeline.unit else _DECIMAL)
        round_sizes = sizes[sizes % timeline.tick == 0] // timeline.tick
        strides[unclear] = _estimate(gaps.select(unclear), round_sizes)
    return strides


def agreement(gaps: Ragged, strides: Strides) -> Float[np.ndarray, " series"]:
    """The share of each series' gaps that are close to a whole number of strides."""
    return gaps.share(_in_strides(gaps, strides)[1])


def _in_strides(
    gaps: Ragged, strides: Strides
) -> tuple[Float[np.ndarray, " row"], Bool[np.ndarray, " row"]]:
    ratio = gaps.flat / gaps.spread(strides)
    whole = np.maximum(np.rint(ratio), 1)
    return whole, np.abs(ratio - whole) <= JITTER


def _estimate(gaps: Ragged, round_sizes: Int[np.ndarray, " size"]) -> Strides:
    short, median = gaps.quantiles(0.1, 0.5)
    by_median = agreement(gaps, median) >= MOST
    # With over half of the rows absent, the median gap is itself several steps.
    by_short = ~by_median & (agreement(gaps, short) > 0.9) & (short >= median // 10)
    guess = np.where(by_short, short, median)

    whole, agrees = _in_strides(gaps, guess)
    single = agrees & (whole == 1)
    errors = np.where(single, gaps.flat - gaps.spread(guess), 0).astype(float)
    count = gaps.count(single)
    bias = gaps.reduce(np.add, errors) / count
    variance = np.maximum(gaps.reduce(np.add, errors**2) / count - bias**2, 0)
    mean, doubt = guess + bias, 3 * np.sqrt(variance / count)

    # The roundest number that the jitter leaves possible.
    refined = np.rint(mean)
    for size in round_sizes:
        rounded = np.maximum(np.rint(mean / size), 1) * size
        refined = np.where(np.abs(rounded - mean) <= doubt, rounded, refined)

    borders = np.sqrt(round_sizes[1:].astype(float) * round_sizes[:-1])
    nearest = round_sizes[np.searchsorted(borders, mean)]
    exact = gaps.count(single & (errors == 0))
    regular = by_median | by_short
    return np.select(
        [
            (exact >= MOST * count) & (regular | (2 * exact > gaps.counts)),
            ~regular | (np.abs(nearest - mean) <= _DRIFT * mean),
        ],
        [guess, nearest],
        refined.astype(np.int64),
    )


Scales = Int[np.ndarray, " series"]

# The frequency votes: how many series have each evidence, scale and stride in nanoseconds. The
# evidence is the number of gaps that a step was judged by, up to SURE. Votes of partitions add up.
Votes = Counter[tuple[int, int, int]]
SURE = 2
_UNDECIDED = len(Scale)  # the scale of a daily series that has not yet met a weekend


class Majority(NamedTuple):
    """What a series takes from the rest of its fleet, while its own times are too few to tell."""

    daily: Scale  # whether daily series skip weekends
    step: tuple[int, int] | None  # the commonest scale and stride in nanoseconds, if any has a gap

    @classmethod
    def of(cls, votes: Votes) -> "Majority":
        business, every = (
            sum(votes[evidence, scale, DAY] for evidence in range(SURE + 1))
            for scale in (Scale.BUSINESS, Scale.WALL)
        )
        daily = Scale.BUSINESS if business > every else Scale.WALL
        best = max((evidence for evidence, _, _ in votes), default=0)
        steps: Counter[tuple[int, int]] = Counter()
        for (evidence, scale, stride), count in votes.items():
            if evidence == best:
                steps[daily if scale == _UNDECIDED else scale, stride] += count
        return cls(daily, max(sorted(steps), key=steps.__getitem__) if best else None)

    def knows_step(self, timeline: Timeline) -> bool:
        """Dates and whole numbers are taken to count up by one, if nothing says otherwise."""
        return self.step is not None or timeline.unit in (None, "D")


def unknown_step() -> InputError:
    return InputError(
        "No series has two different times, so the step is unknown. "
        "Pass --freq (freq=), such as 'h'."
    )


def infer_steps(times: Ragged, timeline: Timeline, majority: Majority) -> tuple[Scales, Strides]:
    """Return the scale that each series keeps time on, and its step as a distance on that scale."""
    scales, strides = _own_steps(times, timeline)
    scales[scales == _UNDECIDED] = majority.daily
    gaps = times.gaps.counts
    if not majority.knows_step(timeline):
        raise unknown_step()
    if majority.step is None:
        scales[:], strides[:] = Scale.WALL if timeline.unit else Scale.INDEX, 1
    elif gaps.min() < SURE:
        # The commonest step goes to series with one time, or with two that fit it.
        scale, stride = majority.step[0], max(majority.step[1] // timeline.tick, 1)
        pairs = times.select(gaps == 1)
        apart = timeline.positions(scale, pairs.last) - timeline.positions(scale, pairs.first)
        borrows = gaps == 0
        borrows[gaps == 1] = apart % stride == 0
        scales[borrows], strides[borrows] = scale, stride
    return scales, strides


def votes_of_times(times: Ragged, timeline: Timeline) -> Votes:
    if not len(times.counts):
        return Votes()
    return count_votes(times.gaps.counts, *_own_steps(times, timeline), timeline)


def count_votes(
    gaps: Int[np.ndarray, " series"] | int, scales: Scales, strides: Strides, timeline: Timeline
) -> Votes:
    distinct, rank = np.unique(strides, return_inverse=True)
    votes = np.zeros((SURE + 1, _UNDECIDED + 1, len(distinct)), np.int64)
    np.add.at(votes, (np.minimum(gaps, SURE), scales, rank), 1)
    return Votes(
        {
            (evidence, scale, int(distinct[n]) * timeline.tick): int(votes[evidence, scale, n])
            for evidence, scale, n in np.argwhere(votes).tolist()
        }
    )


def voted_steps(votes: Votes) -> set[Step]:
    """Return the steps that any series shows."""
    shown = ((Scale.WALL if scale == _UNDECIDED else scale, ns) for _, scale, ns in votes if ns)
    return {Timeline("ns").step(scale, stride) for scale, stride in shown}


def _own_steps(times: Ragged, timeline: Timeline) -> tuple[Scales, Strides]:
    """What each series shows by itself."""
    strides = usual_gap(times.gaps, timeline)
    scales = np.full(len(strides), Scale.ELAPSED if timeline.unit else Scale.INDEX)
    if timeline.unit:
        # A step of an hour or less passes through a clock change as if there were none.
        slow = strides > timeline.day // 24
        if slow.any():
            scales[slow], strides[slow] = _calendar(times.select(slow), strides[slow], timeline)
    return scales, strides


def _calendar(times: Ragged, elapsed: Strides, timeline: Timeline) -> tuple[Scales, Strides]:
    """Choose between elapsed time, the local clock, business days and months."""
    day = timeline.day
    wall = times.like(timeline.positions(Scale.WALL, times.flat))
    local = elapsed if wall is times else usual_gap(wall.gaps, timeline)
    local = np.where(local > 0, local, elapsed)
    on_wall = local % day == 0
    if wall is not times:
        fits_wall, fits_elapsed = _exact(wall, local) == 1, _exact(times, elapsed) == 1
        on_wall |= _set_by_local_clock(times, wall, local, timeline)
        on_wall = np.where(fits_wall == fits_elapsed, on_wall, fits_wall)
    scales = np.where(on_wall, Scale.WALL, Scale.ELAPSED)
    strides = np.where(on_wall, local, elapsed)

    daily = on_wall & (strides == day)
    if daily.any():
        scales[daily] = _daily_scales(wall.select(daily), day)

    long = strides >= 27 * day
    if long.any():
        months = _monthly_strides(times.select(long), _exact(wall, local)[long], timeline)
        scales[long] = np.where(months > 0, Scale.MONTH, scales[long])
        strides[long] = np.where(months > 0, months, strides[long])
    return scales, strides


def _set_by_local_clock(
    times: Ragged, wall: Ragged, strides: Strides, timeline: Timeline
) -> Bool[np.ndarray, " series"]:
    """Mark the series at round local hours, such as 00:00 and 12:00, that are not round in UTC.

    Until they meet a change of the clocks, that is the only sign that they will follow it.
    """
    day = timeline.day
    chosen = (day % strides == 0) & (strides % (day // 24) == 0)
    chosen &= (wall.multiples(strides) == wall.counts) & (times.multiples(strides) < times.counts)
    if chosen.any():
        days, which = np.unique(times.last[chosen] // day, return_inverse=True)
        seconds = (days[:, None] + _NEARBY_DAYS) * (DAY // SECOND)
        nearby = offsets(timeline.zone, seconds.ravel(), 1).reshape(seconds.shape)
        chosen[chosen] = (np.ptp(nearby, axis=1) > 0)[which]
    return chosen


def _exact(positions: Ragged, strides: Strides) -> Float[np.ndarray, " series"]:
    return positions.gaps.multiples(strides) / np.maximum(positions.gaps.counts, 1)


def _daily_scales(wall: Ragged, day: int) -> Scales:
    days = wall.like(wall.flat // day + 3)  # since a Monday
    works_weekends = days.count(days.flat % 7 > 4) > 0
    skips_weekends = ~works_weekends & (days.first // 7 < days.last // 7)
    return np.select([works_weekends, skips_weekends], [Scale.WALL, Scale.BUSINESS], _UNDECIDED)


def _monthly_strides(
    times: Ragged, in_days: Float[np.ndarray, " series"], timeline: Timeline
) -> Strides:
    """The stride of series that follow the months, and zero for the others."""
    month = MONTH_DAYS * timeline.day
    positions = times.like(timeline.positions(Scale.MONTH, times.flat))
    gaps = positions.gaps
    months = gaps.like(np.maximum(np.rint(gaps.flat / month), 1).astype(np.int64))
    strides = np.maximum(usual_gap(months, Timeline(None)), 1) * month
    close = agreement(gaps, np.full_like(strides, month)) >= MOST
    # Meters are read a week early or late, but the errors cancel out.
    errors = gaps.flat / gaps.spread(strides) - 1
    near = np.abs(errors) < 0.5
    bias = gaps.reduce(np.add, errors * near) / np.maximum(gaps.count(near), 1)
    close |= (gaps.share(near) >= 0.9) & (np.abs(bias) <= 2 * _DRIFT)
    # Every 28 or 30 days is close to monthly too.
    counts_days = (in_days >= MOST) & (in_days > _exact(positions, strides))
    return np.where(close & ~counts_days, strides, 0)
