"""Replace values by their ranks among the distinct values, where that saves bits.

That is so for averages, converted units and values of few significant digits: they use few of the
points on any grid. A dictionary is a series' own, or shared by all series, or both in turn.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Shaped

from ptjax.codec.block import floats
from ptjax.codec.block.rows import BIT, Costs, Moves, Values, log2, moves

Entries = Shaped[np.ndarray, " entry"]

_MARGIN = BIT // 8  # a move
_DICTIONARY = 64 * BIT  # what any dictionary takes


class Dictionaries(NamedTuple):
    shared: Entries  # empty if there is none
    own: Entries  # those of all series, end to end
    sizes: Int[np.ndarray, " series"]  # 0 for a series without its own


class Plan(NamedTuple):
    shared: Entries
    own: Bool[np.ndarray, " series"]  # the series that are to have a dictionary of their own


def plan(values: Values, steps: Moves, cost: Costs) -> Plan:
    """Choose dictionaries for series of finite values, whose `steps` would each cost this much."""
    own, tried = np.zeros(len(values), bool), _may_gain(values, steps, cost)
    if not tried.any():
        return Plan(values[:0, 0], own)
    if 2 * tried.sum() > len(tried):  # then a shared dictionary is tried too, which serves all
        tried[:] = True
    # Adding 0 turns -0.0 into 0.0. How a sort orders the two depends on the processor.
    ordered, steps = np.sort(values[tried] + 0, axis=1), steps.of(tried)
    cost = np.maximum(cost[tried], floats.choose(_with_closest(steps, ordered)).cost)
    gaps = moves(ordered)
    ranked = log2(np.array([_rank_steps(*row) for row in zip(ordered, *steps[:2], strict=True)]))
    # Ranks bend a smooth series, which the estimate cannot see, so they must win clearly.
    ranked = steps.total * (ranked.sum(axis=1) // ranked.shape[1] + _MARGIN) + _DICTIONARY

    def best(cost: Costs, gap_cost: Costs) -> tuple[int, Bool[np.ndarray, " series"]]:
        plain, own = steps.total * cost, ranked + gaps.total * _entry_cost(gap_cost)
        return np.minimum(plain, own).sum(), (own < plain) & (gaps.total < steps.total)

    total, own[tried] = best(cost, gap_cost := floats.choose(gaps).cost)
    sparse = (gap_cost * gaps.total).sum() > 2.5 * BIT * gaps.total.sum()
    if len(values) > 1 and tried.all() and sparse:
        shared = np.unique(ordered)
        if 2 * len(shared) < gaps.total.sum():
            among = [
                Moves._make((*map(shared.searchsorted, one[:2]), *one[2:])) for one in (steps, gaps)
            ]
            less, with_shared = best(*(floats.choose(one).cost for one in among))
            less += len(shared) * _entry_cost(floats.choose(moves(shared[None])).cost)[0]
            if less + _MARGIN * steps.total.sum() < total:
                return Plan(shared, with_shared)
    return Plan(values[:0, 0], own)


def none(values: Values) -> Dictionaries:
    return Dictionaries(values[:0, 0], values[:0, 0], np.zeros(len(values), np.int64))


def to_ranks(values: Values, plan: Plan) -> tuple[Values, Dictionaries]:
    """Return ranks of the values' own type. NaN, infinity and negative zero stay as they are."""

    def ranks(values: np.ndarray, entries: Entries) -> np.ndarray:
        found = entries.searchsorted(values).astype(values.dtype)
        return np.where(is_ranked(values), found, values)

    values = ranks(values, plan.shared) if len(plan.shared) else values.copy()
    _, empty, sizes = none(values)
    own = [empty]
    for row in np.flatnonzero(plan.own):
        own.append(np.unique(values[row][is_ranked(values[row])]))
        values[row], sizes[row] = ranks(values[row], own[-1]), len(own[-1])
    return values, Dictionaries(plan.shared, np.concatenate(own), sizes)


def from_ranks(ranks: Values, found: Dictionaries) -> Values:
    def look_up(ranks: Values, entries: Entries, firsts: np.ndarray | int) -> Values:
        values = entries.take(ranks.astype(np.int64) + firsts, mode="clip")  # padding has any rank
        return np.where(is_ranked(ranks), values, ranks)

    if (own := found.sizes > 0).any():
        ranks[own] = look_up(ranks[own], found.own, (found.sizes.cumsum() - found.sizes)[own, None])
    return look_up(ranks, found.shared, 0) if len(found.shared) else ranks


def is_ranked(values: Shaped[np.ndarray, "*shape"]) -> Bool[np.ndarray, "*shape"]:
    return np.isfinite(values) & ((values != 0) | ~np.signbit(values))


def _may_gain(values: Values, steps: Moves, cost: Costs) -> Bool[np.ndarray, " series"]:
    """Rule out, from a sample, the series that use all points of their grid alike.

    Their values are neighbours on the grid more often than they are equal, and their moves cost
    no more than the size of their steps explains.
    """
    gaps = np.diff(np.sort(values[:, :: 1 + values.shape[1] // 640], axis=1).astype(np.float64))
    least = np.where(gaps > 0, gaps, np.inf).min(axis=1, keepdims=True, initial=np.inf)
    equal, close = (gaps == 0).sum(axis=1), (gaps < 1.5 * least).sum(axis=1)
    explained = log2(np.nan_to_num((steps.after - steps.before) / least)).mean(axis=1)
    return (2 * equal > close) | ((equal > 0) & (cost > explained + BIT // 4))


def _with_closest(steps: Moves, ordered: Values) -> Moves:
    """Add each series' closest two values. One rare value can undo the divisor of all its steps."""
    gaps = np.diff(ordered, axis=1, append=ordered[:, -1:])
    lower = np.where(gaps > 0, gaps, np.inf).argmin(axis=1, keepdims=True)
    pair = np.take_along_axis(ordered, np.minimum(lower + np.arange(2), gaps.shape[1] - 1), axis=1)
    before, after = np.hstack([steps.before, pair[:, :1]]), np.hstack([steps.after, pair[:, 1:]])
    return steps._replace(before=before, after=after)


def _rank_steps(ordered: Entries, before: Entries, after: Entries) -> Int[np.ndarray, " pair"]:
    distinct = ordered.take(np.flatnonzero(ordered[1:] != ordered[:-1]))
    return distinct.searchsorted(after) - distinct.searchsorted(before)


def _entry_cost(gap_cost: Costs) -> Costs:
    """Return about the entropy of random gaps, which is 0 if all are 1, from their logarithm."""
    return np.clip(6 * (gap_cost - BIT), 0, gap_cost + 9 * BIT // 4)
