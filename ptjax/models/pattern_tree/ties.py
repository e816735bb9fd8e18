"""The forecast steps from a table that skips levels: the CPU's way.

Most forecasts are settled at the leaves, so most levels need not be kept. The series whose counts
tie there go up a level at a time together, and each missing node is summed from the level below.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt

from ptjax.models.arithmetic import barrier
from ptjax.models.pattern_tree.state import Recent
from ptjax.models.pattern_tree.table import INDEX, NodeTable, Outcomes, item, put

# With one level in five, a context is the sum of at most 16 that are kept.
EVERY = 5

Steps = Float[Array, "depth series"]
Word = UInt[Array, ""]  # a set of up to 64 series, a bit each


def next_steps(table: NodeTable, recent: Recent, fresh: Bool[Array, " series"]) -> Steps:
    """Return the forecast step of each tree, or 0 where no level decides."""
    # A `fresh` tree is empty until it has seen a whole pattern. One that was pooled has counts
    # before that, but its context has yet to happen.
    empty = fresh & (recent.held < table.levels[-1].depth)
    early = ~fresh & (recent.held < table.depth - 1)
    leaves = table.outcomes(table.leaf_levels, recent.history)
    steps = jnp.where(leaves.lead == 0, jnp.nan, leaves.mean_step(leaves.lead > 0))
    steps = barrier(steps.astype(recent.last.dtype))
    words = _as_words((jnp.isnan(steps) | early[None]) & ~empty[None])

    def back_off(index: Int[Array, ""], steps: Steps) -> Steps:
        tree, group = divmod(index, INDEX(words.shape[1]))
        return _back_off(table, recent, tree, 64 * group, item(words.ravel(), index), steps)

    if words.size == 1:
        steps = back_off(jnp.uint32(0), steps)
    else:
        steps = lax.fori_loop(INDEX(0), INDEX(words.size), back_off, steps)
    return jnp.where(jnp.isnan(steps), 0, steps)


def _as_words(tied: Bool[Array, "depth series"]) -> UInt[Array, "depth group"]:
    """Pack 64 series into each word, by halves, since twice as many of those fit in a vector."""
    size = min(tied.shape[1], 32)
    groups = jnp.pad(tied, [(0, 0), (0, -tied.shape[1] % size)]).reshape(len(tied), -1, size)
    bits = np.uint32(1) << np.arange(size, dtype=np.uint32)[None, None]
    halves = jnp.where(groups, bits, 0).sum(axis=2, dtype=np.uint32).astype(jnp.uint64)
    halves = jnp.pad(halves, [(0, 0), (0, halves.shape[1] % 2)])
    return halves[:, 0::2] | halves[:, 1::2] << 32


def _back_off(
    table: NodeTable, recent: Recent, tree: Array, first: Array, tied: Word, steps: Steps
) -> Steps:
    """Settle the `tied` among the 64 series from `first`, in one of the table's trees.

    The loops branch only on how many series are left, which a CPU mostly predicts.
    """
    depth = item(np.array([level.depth for level in table.leaf_levels], INDEX), tree)
    starts = item(_starts(table), tree)

    def try_level(loop: tuple[Array, Word, Steps]) -> tuple[Array, Word, Steps]:
        level, tied, steps = loop
        start, skipped = item(starts, level), (depth - level) % EVERY

        def try_series(loop: tuple[Word, Word, Steps]) -> tuple[Word, Word, Steps]:
            waiting, still, steps = loop
            bit = lax.population_count(~waiting & (waiting - 1))  # the lowest
            series = first + bit.astype(INDEX)
            context = item(recent.history, series).astype(INDEX) >> (table.depth + 1 - level)
            # The contexts that differ only in their oldest directions lie side by side.
            row = series * table.contexts + start + (context << skipped)
            node = _sum_rows(table, row, INDEX(1) << skipped)
            held = item(recent.held, series).astype(INDEX)
            undecided = (node.lead == 0) | (held + 1 < level)
            step = _likelier_step(node).astype(steps.dtype)
            steps = put(steps, step.reshape(1, 1), (tree, series))
            return waiting & (waiting - 1), still | undecided.astype(jnp.uint64) << bit, steps

        start_of_level = tied, jnp.uint64(0), steps
        _, tied, steps = lax.while_loop(lambda loop: loop[0] != 0, try_series, start_of_level)
        return level - 1, tied, steps

    def unsettled(loop: tuple[Array, Word, Steps]) -> Bool[Array, ""]:
        return (loop[0] > 0) & (loop[1] != 0)

    return lax.while_loop(unsettled, try_level, (depth - 1, tied, steps))[2]


def _likelier_step(node: Outcomes) -> Float[Array, ""]:
    """Return 0 for a tie. Written more plainly, this compiles to branches that are often missed."""
    total = jnp.where(node.lead > 0, node.up_sum, node.down_sum) * jnp.minimum(abs(node.lead), 1)
    return total / jnp.maximum(jnp.maximum(node.ups, node.downs), 1)


def _starts(table: NodeTable) -> UInt[np.ndarray, "depth level"]:
    """Return, for each level of each tree, the start of the nearest level at or below it."""
    depths = [level.depth for level in table.leaf_levels]
    starts = np.zeros((len(depths), table.depth + 1), INDEX)
    for depth, level, start in table.levels:
        starts[depths.index(depth), : level + 1] = start
    return starts


def _sum_rows(table: NodeTable, first: Array, count: Array) -> Outcomes:
    def add(row: Array, total: Array) -> Array:
        return total + item(table.rows, row)

    return Outcomes(*lax.fori_loop(first, first + count, add, jnp.zeros(4, table.cells.dtype)))
