"""Replace values by their ranks among the distinct values, where that saves bits.

That is so for averages, converted units and values of few significant digits: they use few of the
points on any grid. A dictionary is a series' own, or shared by all series, or both in turn.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Shaped

from ptjax.codec import floats
from ptjax.codec.bits import log2, require
from ptjax.codec.rows import Costs, Moves, Values, moves, step_costs

Entries = Shaped[np.ndarray, " entry"]

_MARGIN = 2  # in 16ths of a bit, like all costs
_DICTIONARY = 16 * 64  # what any dictionary takes


class Plan(NamedTuple):
    shared: Entries  # empty if there is none
    own: Bool[np.ndarray, " series"]  # the series that are to have a dictionary of their own


def plan(values: Values, steps: Moves, cost: Costs) -> Plan:
    """Choose dictionaries for series of finite values, whose `steps` would each cost this much."""
    ordered = np.sort(values, axis=1)
    gaps = moves(ordered)
    ranked = log2(np.array([_rank_steps(*row) for row in zip(ordered, *steps[:2], strict=True)]))
    # Ranks bend a smooth series, which the estimate cannot see, so they must win clearly.
    ranked = steps.count * (ranked.sum(axis=1) // ranked.shape[1] + _MARGIN) + _DICTIONARY

    def best(cost: Costs, gap_cost: Costs) -> tuple[int, Bool[np.ndarray, " series"]]:
        plain, own = steps.count * cost, ranked + gaps.count * _entry_cost(gap_cost)
        return np.minimum(plain, own).sum(), (own < plain) & (gaps.count < steps.count)

    total, own = best(cost, gap_cost := move_cost(gaps))
    if len(values) > 1 and (gap_cost * gaps.count).sum() > 40 * gaps.count.sum():
        shared = np.unique(ordered[np.diff(ordered, axis=1, prepend=ordered[:, :1] - 1) != 0]) + 0
        if 0 < 2 * len(shared) < gaps.count.sum():
            costs = (
                move_cost(Moves(*map(shared.searchsorted, own[:2]), own.count))
                for own in (steps, gaps)
            )
            less, with_shared = best(*costs)
            less += len(shared) * _entry_cost(move_cost(moves(shared[None])))[0]
            if less + _MARGIN * steps.count.sum() < total:
                return Plan(shared, with_shared)
    return Plan(values[:0, 0], own)


def ranks(values: Shaped[np.ndarray, "*shape"], entries: Entries) -> Shaped[np.ndarray, "*shape"]:
    """Return ranks of the values' own type. NaN, infinity and negative zero stay as they are."""
    return np.where(is_ranked(values), entries.searchsorted(values).astype(values.dtype), values)


def look_up(
    ranks: Shaped[np.ndarray, "*shape"], entries: Entries, firsts: Int[np.ndarray, "..."]
) -> Shaped[np.ndarray, "*shape"]:
    """Undo `ranks`, for dictionaries that start at `firsts` in `entries`."""
    ranked = is_ranked(ranks)
    require(len(entries) > 0)
    return np.where(ranked, entries.take(ranks.astype(np.int64) + firsts, mode="clip"), ranks)


def is_ranked(values: Shaped[np.ndarray, "*shape"]) -> Bool[np.ndarray, "*shape"]:
    return np.isfinite(values) & ((values != 0) | ~np.signbit(values))


def _rank_steps(ordered: Entries, before: Entries, after: Entries) -> Int[np.ndarray, " pair"]:
    distinct = ordered[1:][ordered[1:] != ordered[:-1]]
    return distinct.searchsorted(after, "right") - distinct.searchsorted(before, "right")


def move_cost(moves: Moves) -> Costs:
    if moves.after.dtype.kind == "f":
        return floats.choose(moves).cost
    return step_costs(moves.before, moves.after).sum(axis=1) // moves.after.shape[1]


def _entry_cost(gap_cost: Costs) -> Costs:
    """Return about the entropy of random gaps, which is 0 if all are 1, from their logarithm."""
    return np.clip(6 * (gap_cost - 16), 0, gap_cost + 36)
