"""How the rows of a slot become its sample."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ptjax.errors import InputError
from ptjax.panel.clocks import Clocks
from ptjax.panel.ragged import Ragged

# What each way does with rows that share a slot, in the words of a warning.
AGGREGATES = {
    "mean": "averaged into a shared slot",
    "sum": "added to a shared slot",
    "last": "replaced by a later one in their slot",
    "hold": "weighted by time in a shared slot",
}

Slots = Int[np.ndarray, " row"]  # among those of all series
Values = Float[np.ndarray, " row"]


def check_aggregate(aggregate: Any) -> str:
    if not (isinstance(aggregate, str) and aggregate in AGGREGATES):
        raise InputError(
            f"is {aggregate!r}. Pass one of {', '.join(AGGREGATES)}.", argument="aggregate"
        )
    return aggregate


def combine(aggregate: str, samples: Ragged, slots: Slots, values: Values) -> None:
    """Write the mean, sum or last of each slot's values into `samples`, where it has any."""
    finite, size = np.isfinite(values), len(samples.flat)
    slots, values = slots[finite], values[finite]
    counts = np.bincount(slots, minlength=size)
    if aggregate == "last":
        last = np.zeros(size, np.int64)
        np.maximum.at(last, slots, np.arange(len(slots)))
        samples.flat[counts > 0] = values[last[counts > 0]]
        return
    # Dividing first keeps the mean of very large values finite.
    terms = values / counts[slots] if aggregate == "mean" else values
    with np.errstate(over="ignore"):
        np.copyto(samples.flat, np.bincount(slots, terms, minlength=size), where=counts > 0)


def hold(samples: Ragged, slots: Slots, values: Values, times: Ragged, clocks: Clocks) -> None:
    """Write the mean over time of each slot, if every value lasts until the next row.

    The last value lasts to the end of its slot. Time after a row without a value is left out.
    """
    opens = np.r_[True, slots[1:] > slots[:-1]]
    runs = Ragged(values, np.diff(np.flatnonzero(opens), append=len(slots)))  # one a slot with rows
    taken = Ragged(slots[opens], times.count(opens))
    own = taken.flat - taken.spread(samples.starts)
    begin, end = clocks.select(taken.owners()).edges(own).T

    # Weights are in true time, since positions give every month and every day the same length.
    since = np.clip(times.flat, runs.spread(begin), runs.spread(end))
    until = np.roll(since, -1)
    until[runs.starts + runs.counts - 1] = end
    carried = np.roll(runs.last, 1)
    carried[taken.starts] = np.nan
    # Each slot begins with the value that was carried into it.
    once = np.ones_like(runs.counts)
    pieces = Ragged(carried, once).followed_by(runs)
    lasted = Ragged(since[runs.starts] - begin, once).followed_by(runs.like(until - since))
    weights = np.where(np.isfinite(pieces.flat), lasted.flat, 0).astype(float)
    known = np.where(weights > 0, pieces.flat, np.nan)
    # Means are measured from one of the values, so that a constant stays exactly that.
    base = pieces.reduce(np.fmax, known)
    shares = weights / pieces.spread(np.maximum(pieces.reduce(np.add, weights), 1))
    means = base + pieces.reduce(np.add, np.nan_to_num(known - pieces.spread(base)) * shares)

    filled = np.repeat(runs.last, np.diff(taken.flat, append=len(samples.flat)))
    samples.flat[taken.flat[0] :] = filled
    samples.flat[taken.flat] = means
