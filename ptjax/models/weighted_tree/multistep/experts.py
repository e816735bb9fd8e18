"""Plain forecasts, from any origin in the window and for any horizon."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, pick
from ptjax.models.weighted_tree.multistep.window import (
    Each,
    Period,
    Periods,
    Window,
    delayed,
    floats,
    known,
    later_sums,
    median_of_five,
    present,
)

Times = Int[Array, "series n"]
Values = Float[Array, "series n"]

# What the older half of the cycles counts for, as a profile is doubled from 1 cycle to 2, 4, ...
_SHORT_DISCOUNTS, _LONG_DISCOUNTS = (0.8, 0.7, 0.75, 0.6, 0.5), (0.85, 0.8, 0.7)
_NO_CYCLE = 12  # samples that stand in for one, as the length of a moving average
_ROBUST_STEP = 2  # usual steps


class Sums(NamedTuple):
    """Sums of all that follows each sample, whose differences give moving averages."""

    samples: Window
    value: Window
    step: Window  # of steps, less what is large
    over_8: Window  # of how far each sample lay over the profile of 8 cycles before it
    over_32: Window
    over_long: Window
    mean_8: Window  # of the profile itself
    mean_long: Window


class Profiles(NamedTuple):
    """What was known of each sample's phase, from that sample and those before it."""

    x: Window
    mean_4: Window  # over 4 cycles of the short season
    mean_8: Window
    mean_32: Window
    median: Window  # over 5
    long_mean: Window  # over 8 cycles of the long season
    long_median: Window
    sums: Sums
    first: Int[Array, "series 1"]  # where the series starts
    low: Each

    @classmethod
    def of(
        cls, x: Window, short: Period, long: Period, first: Int[Array, "series 1"], low: Each
    ) -> Self:
        _, mean_4, mean_8, _, mean_32 = _means_by_phase(x, short, _SHORT_DISCOUNTS)
        mean_8 = known(mean_8, mean_32)
        mean_4, mean_8, mean_32 = barrier((known(mean_4, mean_8), mean_8, mean_32))
        long_mean = barrier(_means_by_phase(x, long, _LONG_DISCOUNTS)[-1])
        over_8, over_32 = (x - delayed(mean, short, np.nan) for mean in (mean_8, mean_32))
        over_long = known(x - delayed(long_mean, long, np.nan), over_8)
        steps = clip(x - delayed(x, 1, np.nan), _ROBUST_STEP)
        terms = present(x), x, steps, over_8, over_32, over_long, mean_8, long_mean
        sums = Sums(*(later_sums(known(term)) for term in terms))
        medians = _median(x, short, mean_8), _median(x, long, long_mean)
        return cls(x, mean_4, mean_8, mean_32, medians[0], long_mean, medians[1], sums, first, low)

    def forecasts(self, origin: Times, horizon: Times, periods: Periods) -> dict[str, Values]:
        """Forecast `horizon` samples past each `origin`, from nothing later than it."""
        sums, first, (short, long, calendar) = self.sums, self.first, periods
        cycle = xp.where(short > 1, short, _NO_CYCLE).astype(np.int32)
        part, half_long = xp.maximum(cycle // 8, 4), xp.maximum(long // 2, 2 * cycle)
        reach, long_reach = (period * ((horizon - 1) // period + 1) for period in (short, long))
        at, long_at = barrier((origin + horizon - reach, origin + horizon - long_reach))
        last = barrier(known(pick(self.x, origin)))

        def averages(span: Period, *tables: Window) -> list[Values]:
            """Average over so many samples up to the origin."""
            count, *totals = (
                pick(t, origin - span) - pick(t, origin) for t in (sums.samples, *tables)
            )
            return barrier([total / xp.maximum(count, 1) for total in totals])

        def around(table: Window, time: Times, half: Period) -> Values:
            """Average a profile over the neighbours of a phase."""
            start, stop = xp.maximum(time - half, first), xp.minimum(time + half, origin)
            return (pick(table, start - 1) - pick(table, stop)) / floats(
                xp.maximum(stop + 1 - start, 1)
            )

        def read(table: Window, time: Times, otherwise: Values) -> Values:
            return barrier(xp.where(time >= first, known(pick(table, time), otherwise), otherwise))

        (mean_of_3,), (mean_of_all,) = averages(3, sums.value), averages(32 * cycle, sums.value)
        part_mean, part_8, part_long = averages(part, sums.value, sums.over_8, sums.over_long)
        cycle_mean, cycle_8, cycle_32, cycle_long = averages(
            cycle, sums.value, sums.over_8, sums.over_32, sums.over_long
        )
        slow_mean, slow_32, pace = averages(4 * cycle, sums.value, sums.over_32, sums.step)
        (slow_long,) = averages(half_long, sums.over_long)

        mean_4, mean_8, mean_32, median = (
            read(table, at, last) for table in (self.mean_4, self.mean_8, self.mean_32, self.median)
        )
        newest = read(self.x, at, mean_4)
        long_mean, long_median = (
            read(t, long_at, mean_8) for t in (self.long_mean, self.long_median)
        )
        over_1, over_4, over_32 = (
            last - read(table, origin - short, last)
            for table in (self.x, self.mean_4, self.mean_32)
        )
        over_long = last - read(self.long_mean, origin - long, last - over_32)
        near, wide = xp.maximum(short // 24, 1), cycle // 2 + long // 50
        smooth = xp.where(at >= first, around(sums.mean_8, at, near), part_mean)
        long_smooth = xp.where(long_at >= first, around(sums.mean_long, long_at, near), smooth)
        swing = around(sums.mean_long, long_at, wide) - around(sums.mean_long, origin - long, wide)
        smooth, long_smooth, swing = barrier(
            (smooth, long_smooth, xp.where(origin - long >= first, swing, 0))
        )

        # How far the same date lay over the short profile, one and two long cycles ago.
        dated = origin + horizon - calendar * ((horizon - 1) // calendar + 1)
        surprises = (
            pick(sums.over_8, t - 1) - pick(sums.over_8, t) for t in (dated, dated - calendar)
        )
        surprise = sum(surprises) / floats(1 + (dated - calendar >= first + short))

        def scaled(mean: Values, over: Values) -> Values:
            """Scale the profile's height over the least sample, as the last samples have."""
            cushion = 0.1 * xp.abs(slow_mean - self.low) + 1e-3
            ratio = (mean - self.low + cushion) / (xp.abs(mean - over - self.low) + cushion)
            return self.low + (mean_8 - self.low) * xp.clip(ratio, 0, 3)

        def slope(span: Times) -> Values:
            return barrier((last - read(self.x, origin - span, last)) / floats(span))

        room, ahead = xp.maximum(origin - first, 1), floats(horizon)
        trend = slope(xp.where(room >= short, xp.minimum(room, 8 * cycle) // short * short, room))
        return {
            "last value": last,
            "mean of 3": mean_of_3,
            "mean of part of a cycle": part_mean,
            "mean of a cycle": cycle_mean,
            "mean of 4 cycles": slow_mean,
            "mean of 32 cycles": mean_of_all,
            "last cycle": newest,
            "short profile": mean_4,
            "profile": mean_8,
            "slow profile": mean_32,
            "median profile": median,
            "smooth profile": smooth,
            "last cycle, drifting": newest + over_1 * floats(reach) / floats(short),
            "short profile at the last value": mean_4 + over_4,
            "slow profile at the last value": mean_32 + over_32,
            "smooth profile at the last samples": smooth + part_8,
            "profile at the last cycle": mean_8 + cycle_8,
            "slow profile at the last cycle": mean_32 + cycle_32,
            "slow profile at the last 4 cycles": mean_32 + slow_32,
            "profile scaled to the last samples": scaled(part_mean, part_8),
            "profile scaled to the last cycle": scaled(cycle_mean, cycle_8),
            "last long cycle": read(self.x, long_at, long_mean),
            "long median profile": long_median,
            "long profile at the last value": long_mean + over_long,
            "long profile at the last samples": long_smooth + part_long,
            "long profile at the last cycles": long_smooth + slow_long,
            "long profile at the last cycle": long_mean + cycle_long,
            "profile with the long season's swing": mean_8 + cycle_8 + swing,
            "profile with the date's surprise": mean_8 + cycle_8 / 2 + surprise,
            "recent trend": last + ahead * slope(xp.minimum(xp.maximum(horizon, 4), room)),
            "trend without jumps": last + ahead * pace,
            "long trend": last + ahead * trend,
            "short profile with the trend": mean_4 + over_4 + trend * floats(reach - short),
        }


def _means_by_phase(x: Window, period: Period, discounts: tuple[float, ...]) -> list[Window]:
    """Average each sample with those at its phase in the last 2, 4, 8, ... cycles."""
    sums, results = [known(x), present(x)], []
    for doubling, discount in enumerate(discounts):
        sums = barrier([each + discount * delayed(each, period * 2**doubling, 0) for each in sums])
        results.append(sums[0] / sums[1])
    return results


def _median(x: Window, period: Period, otherwise: Window) -> Window:
    earlier = barrier([delayed(x, cycles * period, np.nan) for cycles in range(1, 5)])
    return median_of_five([known(each, otherwise) for each in (x, *earlier)])
