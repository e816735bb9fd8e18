"""The counts and sums of a block of trees, laid out for the loop."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt

from ptjax.models.arithmetic import barrier
from ptjax.models.parts import take
from ptjax.models.pattern_tree.state import Leaves

INDEX = np.uint32  # unsigned, so that XLA checks one bound and not two
item = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
put = partial(lax.dynamic_update_slice, allow_negative_indices=False)

Cells = Float[Array, " series*nodes*count_sum"]
Amounts = Float[Array, "series count_sum"]


class Outcomes(NamedTuple):
    """The count and the sum of the steps that followed a context, in each direction."""

    downs: Float[Array, "*series"]
    down_sum: Float[Array, "*series"]
    ups: Float[Array, "*series"]
    up_sum: Float[Array, "*series"]

    @property
    def lead(self) -> Float[Array, "*series"]:
        """How many more steps went up than down."""
        return self.ups - self.downs

    def seen(self, up: Bool[Array, "*series"]) -> Float[Array, "*series"]:
        return jnp.where(up, self.ups, self.downs)

    def mean_step(self, up: Bool[Array, "*series"]) -> Float[Array, "*series"]:
        """Return the mean step in one direction, 0 if there is none."""
        return jnp.where(up, self.up_sum, self.down_sum) / jnp.maximum(self.seen(up), 1)


class Level(NamedTuple):
    """A level that the table holds."""

    depth: int  # of its tree, which learns once it has seen so many directions
    level: int
    start: int  # its first context in a series' part of the table


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NodeTable:
    """A `(series, nodes)` tensor with the leaves of each depth, and some levels above them.

    The cells are real, since on a GPU a complex scatter-add copies the whole table.
    """

    cells: Cells
    levels: tuple[Level, ...] = field(metadata={"static": True})  # deepest first
    every: int = field(metadata={"static": True})

    @classmethod
    def from_leaves(cls, leaves: list[Leaves], every: int) -> Self:
        """Hold the leaves of these trees, and one level in `every` above them."""
        levels, parts, start = [], [], 0
        for nodes in leaves:
            series, depth = len(nodes), nodes.shape[1].bit_length()
            for level in range(depth, 0, -every):
                if level < depth:
                    nodes = nodes.reshape(series, 2 ** (level - 1), 2**every, 4).sum(axis=2)
                levels.append(Level(depth, level, start))
                parts.append(nodes.reshape(series, 2 ** (level + 1)))
                start += 2 ** (level - 1)
        if _needs_loop(levels, every):
            parts.append(jnp.zeros((series, 4), nodes.dtype))
        return cls(jnp.concatenate(parts, axis=1).ravel(), tuple(levels), every)

    @property
    def leaf_levels(self) -> tuple[Level, ...]:
        return tuple(level for level in self.levels if level.level == level.depth)

    @property
    def leaves(self) -> list[Leaves]:
        nodes = self.cells.reshape(-1, self.contexts, 2, 2)
        return [nodes[:, at : at + 2 ** (level - 1)] for _, level, at in self.leaf_levels]

    @property
    def depth(self) -> int:
        """The directions in a history."""
        return self.levels[0].depth

    @property
    def contexts(self) -> int:
        """The contexts of one series."""
        spare = _needs_loop(self.levels, self.every)
        return sum(2 ** (level.level - 1) for level in self.levels) + spare

    @property
    def rows(self) -> Float[Array, "series*contexts outcomes"]:
        return self.cells.reshape(-1, 4)

    def add(
        self,
        history: Int[Array, " series"],
        up: Int[Array, " series"],
        step: Float[Array, " series"],
        held: Int[Array, " series"],
    ) -> Self:
        """Add `step`, which followed `history`, to its nodes in the trees no deeper than `held`."""
        up, held = barrier((up, held))
        real = self.cells.dtype
        amounts = jnp.stack([jnp.ones(len(step), real), step.astype(real)], axis=1)

        def places(levels: tuple[Level, ...]) -> UInt[Array, "level series"]:
            """Return each node's first cell, or one beyond the table if it is not to learn."""
            cells = 4 * self._row(levels, history) + 2 * up.astype(INDEX)[None]
            learns = held[None] >= _column([level.depth for level in levels], np.int32)
            return jnp.where(learns, cells, cells + len(self.cells))

        if self.every == 1:  # a GPU launches one scatter-add for all levels
            cells = _scatter_add(self.cells, places(self.levels), amounts)
        elif _needs_loop(self.levels, self.every):
            cells = _add_in_one_loop(self.cells, places(self.levels), amounts)
        else:  # a CPU would have to copy the amounts for each
            cells = self.cells
            for level in self.levels:
                cells = _scatter_add(cells, places((level,)), amounts)
        return replace(self, cells=cells)

    def outcomes(self, levels: tuple[Level, ...], history: Int[Array, " series"]) -> Outcomes:
        """Read the current context at these levels, as arrays of (level, series)."""
        rows = take(self.rows, barrier(self._row(levels, history)))
        return Outcomes(*(rows[..., field] for field in range(4)))

    def _row(
        self, levels: tuple[Level, ...], history: Int[Array, " series"]
    ) -> UInt[Array, "level series"]:
        """A level's context is the last `level - 1` directions."""
        starts = _column([level.start for level in levels], INDEX)
        older = _column([self.depth - level.level + 1 for level in levels], INDEX)
        series = jnp.arange(len(history), dtype=INDEX)[None]
        return series * self.contexts + starts + (history.astype(INDEX)[None] >> older)


def _scatter_add(cells: Cells, places: UInt[Array, "level series"], amounts: Amounts) -> Cells:
    """Add to two neighbouring cells at each place. XLA is slower with a table of two columns."""
    pairs = lax.ScatterDimensionNumbers((1,), (), (0,))
    amounts = jnp.tile(amounts, (len(places), 1))
    return lax.scatter_add(
        cells, places.reshape(-1, 1), amounts, pairs, unique_indices=True, mode="drop"
    )


def _needs_loop(levels: Sequence[Level], every: int) -> bool:
    """Before JAX 0.11, a scatter-add on a CPU is a slow loop, and one for all levels is faster."""
    return jax.__version_info__ < (0, 11) and every > 1 and len(levels) > 1


def _add_in_one_loop(cells: Cells, places: UInt[Array, "level series"], amounts: Amounts) -> Cells:
    """Do what `_scatter_add` does. A place beyond the table is clipped to a spare context."""
    places = barrier(places)

    def add(loop: tuple[Array, Cells]) -> tuple[Array, Cells]:
        series, cells = loop
        amount = item(amounts, series)
        for place in item(places, series, axis=1):
            total = lax.dynamic_slice(cells, [place], [2], allow_negative_indices=False) + amount
            cells = put(cells, total, [place])
        return series + 1, cells

    return lax.while_loop(lambda loop: loop[0] < len(amounts), add, (jnp.uint32(0), cells))[1]


def _column(values: list[int], dtype: type) -> Int[np.ndarray, "level 1"]:
    return np.array(values, dtype)[:, None]
