"""How much of its rows each sum has. An incomplete sum is not a low one.

That can be told only of a *steady* series, whose slots nearly always have the same number of evenly
spaced rows. In any other, such as sales or tips of a rain gauge, fewer rows are a lower amount,
unless they are those of the last slot and stop well before they usually do.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ptjax.panel.clocks import Clocks
from ptjax.panel.past import Past
from ptjax.panel.ragged import Ragged
from ptjax.panel.rate import alike

ENOUGH = 0.9  # of its rows, from which a sum is scaled up and not taken for missing
_MANY = 8  # rows a slot, with which they usually go nearly as far into each
_UNEVEN = 1 / 8  # of a steady series' slots, at most. One short day a week is more.


class Sums(NamedTuple):
    slots: Ragged  # that have a reading
    share: Float[np.ndarray, " filled"]  # 1 where nothing is known to lack
    even: Bool[np.ndarray, " filled"]  # the slot is like those of a steady series
    reach: Int[np.ndarray, " filled"]  # how far into it its rows go, in thousandths


def weigh_sums(
    readings: Ragged, slots: Ragged, samples: Ragged, past: Past, clocks: Clocks
) -> Sums:
    """Judge each slot by the slots before it.

    Args:
        slots: That of each reading, among the `samples` of all series.
    """
    filled, runs = slots.runs()
    times, count = runs.like(readings.flat), runs.counts
    begin, end = clocks.select(filled.owners()).edges(filled.flat - filled.spread(samples.starts)).T
    span, several = (times.last - times.first).astype(float), count > 1
    mean = span / np.maximum(count - 1, 1)
    least, most = (times.gaps.reduce(way, times.gaps.flat) for way in (np.minimum, np.maximum))
    # This allows for short months, changes of the clocks, and a new rate.
    whole = (count > 2) & (most <= 1.5 * least) & (span + 1.5 * mean > end - begin)

    earlier = filled.spread(past["filled"]) + filled.ranks()
    usual = np.rint(
        (filled.spread(past["readings"]) + filled.before(count)) / np.maximum(earlier, 1)
    )
    # The very first slot has only the next one to go by.
    opening = (
        (earlier == 0)
        & filled.spread(filled.counts > 1)
        & np.roll(whole & (most <= 1.1 * least), -1)
    )
    usual[opening] = np.roll(count, -1)[opening]
    share = np.where(whole, 1, count / np.maximum(usual, count))
    # A few rows are often evenly spaced by chance, but seldom across their whole slot.
    spaced = np.where(count > 4, 2 * least >= mean, alike(least * count, end - begin))
    even = several & spaced & (share >= ENOUGH)

    evens = filled.spread(past["even"]) + filled.before(even)
    others = filled.spread(past["uneven"]) + filled.before(~even)
    # The first slot and one more may be anything.
    steady = opening | ((evens > others) & (others - 2 <= _UNEVEN * (evens + others)))

    reach = np.clip((times.last - begin) / np.maximum(end - begin, 1) * 1_000, 0, 1_000).astype(int)
    usual_reach = (filled.spread(past["reach"]) + filled.before(reach)) / np.maximum(
        evens + others, 1
    )
    last = filled.flat == filled.spread(samples.starts + samples.counts - 1)
    unfinished = last & (usual >= _MANY) & (reach < ENOUGH**2 * usual_reach)
    return Sums(filled, np.where(steady | unfinished, share, 1), even, reach)
