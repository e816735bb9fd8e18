"""Replace values by their ranks among the distinct values, where that saves bits.

That is so for averages, converted units and values of few significant digits: they use few of the
points on any grid. A dictionary is a series' own, or shared by all series, or both in turn.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Shaped

from ptjax.codec import floats
from ptjax.codec.bits import require
from ptjax.codec.rows import Costs, Moves, Values, moves, step_cost

Entries = Shaped[np.ndarray, " entry"]

_MOVE = 24  # what any move takes beyond the logarithm of its step, in 16ths of a bit
_ROW = 64 * 16  # and what any dictionary takes


class Plan(NamedTuple):
    shared: Entries  # empty if there is none
    own: Bool[np.ndarray, " series"]  # the series that are to have a dictionary of their own


def plan(values: Values, steps: Moves) -> Plan:
    """Choose dictionaries for series of finite values."""
    ordered = np.sort(values, axis=1)
    gaps = moves(ordered)
    gap_cost = _cost(gaps)
    ranked = step_cost(
        np.array([_rank_steps(*row) for row in zip(ordered, *steps[:2], strict=True)])
    )

    def best(step_cost: Costs, gap_cost: Costs) -> tuple[int, Bool[np.ndarray, " series"]]:
        """Ranks bend a smooth series, which the estimate cannot see, so they must win clearly."""
        plain = steps.count * step_cost
        own = (
            steps.count * (ranked + 2)
            + gaps.count * (gap_cost - 16 + _MOVE * (gap_cost > 16))
            + _ROW
        )
        return np.minimum(plain, own).sum(), (own < plain) & (gaps.count < steps.count)

    cost, own = best(_cost(steps), gap_cost)
    if len(values) > 1 and (gap_cost * gaps.count).sum() > 40 * gaps.count.sum():
        every = np.sort(ordered[np.diff(ordered, axis=1, prepend=ordered[:, :1] - 1) != 0])
        table = moves(every[None])
        if 2 * table.count[0] < gaps.count.sum():
            shared = np.unique(every)
            costs = (
                step_cost(shared.searchsorted(m.after) - shared.searchsorted(m.before))
                for m in (steps, gaps)
            )
            shared_cost, shared_own = best(*costs)
            if shared_cost + len(shared) * (_cost(table)[0] + _MOVE) + 2 * steps.count.sum() < cost:
                return Plan(shared + 0, shared_own)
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


def _cost(moves: Moves) -> Costs:
    if moves.after.dtype.kind == "f":
        return floats.choose(moves).cost
    return step_cost(moves.after - moves.before)
