"""The forecast step from a table that skips levels: the CPU's way.

Most forecasts are settled at the deepest level, so most levels need not be kept. For the few
series whose counts tie there, the missing nodes are summed from the level below them.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from ptjax.models.pattern_tree.state import Recent
from ptjax.models.pattern_tree.table import NodeTable, likelier, mean_step

# Keeping one level in five bounds a tie's cost at 16 pairs of nodes for each level kept.
EVERY = 5

Outcomes = tuple[Complex[Array, ""], Complex[Array, ""]]
_item = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)


def next_step(
    table: NodeTable, recent: Recent, learnt: Bool[Array, " series"]
) -> Float[Array, " series"]:
    """Return the forecast step of each series. Those that have not `learnt` get 0."""
    down, up = table.outcomes(table.depth, recent.history)
    steps = mean_step(likelier(down, up)).astype(recent.last.dtype)
    tied = learnt & ((down.real == up.real) | (recent.held < table.depth - 1))

    def repair(series: Int[Array, ""], steps: Array) -> Array:
        step = _back_off(table, series, _item(recent.history, series), _item(recent.held, series))
        return lax.dynamic_update_index_in_dim(
            steps, step.astype(steps.dtype), series, 0, allow_negative_indices=False
        )

    return _for_each(tied, repair, steps)


def _for_each(
    chosen: Bool[Array, " series"], body: Callable[[Array, Array], Array], carry: Array
) -> Array:
    """Call `body` on each chosen series, found as the set bits of words so as to skip the rest."""
    size = min(len(chosen), 64)
    groups = jnp.pad(chosen, (0, -len(chosen) % size)).reshape(-1, size)
    words = jnp.sum(groups.astype(jnp.uint64) << jnp.arange(size, dtype=jnp.uint64)[None], axis=1)

    def for_word(index: Array, carry: Array) -> Array:
        def for_bit(loop: tuple[Array, Array]) -> tuple[Array, Array]:
            word, carry = loop
            lowest = lax.population_count(~word & (word - 1)).astype(jnp.int32)
            return word & (word - 1), body(index * size + lowest, carry)

        return lax.while_loop(lambda loop: loop[0] != 0, for_bit, (_item(words, index), carry))[1]

    if len(words) == 1:
        return for_word(jnp.int32(0), carry)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(words)), for_word, carry)


def _back_off(
    table: NodeTable, series: Int[Array, ""], history: Int[Array, ""], held: Int[Array, ""]
) -> Float[Array, ""]:
    """Return one series' forecast step."""
    nothing = jnp.zeros((), table.cells.dtype)
    down, up = nothing, nothing
    for level in table.levels:
        settled = down.real != up.real
        above = _widen(table, level, series, history, held, settled)
        down, up = jnp.where(settled, down, above[0]), jnp.where(settled, up, above[1])
    return jnp.where(down.real == up.real, 0, mean_step(likelier(down, up)))


def _widen(
    table: NodeTable, level: int, series: Array, history: Array, held: Array, skip: Bool[Array, ""]
) -> Outcomes:
    """Sum ever more contexts of `level` until down and up differ, or the next level kept is due.

    The contexts that differ from this one in only their k oldest directions are `context ^ j` for
    j below 2^k, so after 2^k of them the sums are the nodes k levels up.
    """
    start, context = table.first_pair(level, series), table.context(level, history)
    most = 2 ** (min(level, EVERY) - 1)
    least = 1 << jnp.maximum(level - 1 - held, 0)  # directions yet to happen cannot be a context

    def undecided(carry: tuple[Array, Outcomes]) -> Bool[Array, ""]:
        j, (down, up) = carry
        between_levels = j & (j - 1) != 0
        return (j < most) & ((down.real == up.real) | between_levels | (j < least))

    def add(carry: tuple[Array, Outcomes]) -> tuple[Array, Outcomes]:
        j, (down, up) = carry
        cell = 2 * (start + (context ^ j))
        down, up = down + _item(table.cells, cell), up + _item(table.cells, cell + 1)
        return j + 1, (down, up)

    nothing = jnp.zeros((), table.cells.dtype)
    first = jnp.where(skip | (least > most), most, 0).astype(jnp.int32)
    return lax.while_loop(undecided, add, (first, (nothing, nothing)))[1]
