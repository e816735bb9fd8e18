"""The counts and sums of a block of trees, laid out for the loop."""

from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from ptjax.models.parts import scatter_add, take


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NodeTable:
    """A `(series, nodes)` tensor of some levels of the trees, each laid out as the leaves are."""

    cells: Complex[Array, " series*nodes"]
    levels: tuple[int, ...] = field(metadata={"static": True})  # those held, deepest first
    every: int = field(metadata={"static": True})

    @classmethod
    def from_leaves(cls, leaves: Complex[Array, "series context direction"], every: int) -> Self:
        """Hold the deepest level, and one in `every` above it."""
        series, contexts, _ = leaves.shape
        levels = tuple(range(contexts.bit_length(), 0, -every))
        held = [leaves]
        for level in levels[1:]:
            held.append(held[-1].reshape(series, 2 ** (level - 1), 2**every, 2).sum(axis=2))
        return cls(jnp.concatenate(held, axis=1).ravel(), levels, every)

    @property
    def depth(self) -> int:
        return self.levels[0]

    @property
    def nodes(self) -> int:
        return sum(2**level for level in self.levels)

    @property
    def leaves(self) -> Complex[Array, "series context direction"]:
        return self.cells.reshape(-1, self.nodes // 2, 2)[:, : 2 ** (self.depth - 1)]

    def first_pair(self, level: int, series: Int[Array, "*series"]) -> Int[Array, "*series"]:
        """Return where a level starts, counting in pairs of cells."""
        before = sum(2 ** (deeper - 1) for deeper in self.levels if deeper > level)
        return series * (self.nodes // 2) + before

    def context(self, level: int, history: Int[Array, "*series"]) -> Int[Array, "*series"]:
        """Return the last `level - 1` directions."""
        return history >> (self.depth - level + 1)

    def add(
        self,
        history: Int[Array, " series"],
        up: Int[Array, " series"],
        step: Float[Array, " series"],
        where: Bool[Array, " series"],
    ) -> Self:
        """Add `step`, which followed `history`, to its node at each level."""
        path = jnp.concatenate([2 * self._pair(level, history) + up for level in self.levels])
        real = self.cells.real.dtype
        amount = lax.complex(where.astype(real), jnp.where(where, step, 0).astype(real))
        return replace(
            self, cells=scatter_add(self.cells, path, jnp.tile(amount, len(self.levels)))
        )

    def outcomes(
        self, level: int, history: Int[Array, " series"]
    ) -> tuple[Complex[Array, " series"], Complex[Array, " series"]]:
        """Return the nodes of the current context followed by down, and followed by up."""
        pairs = take(self.cells.reshape(-1, 2), self._pair(level, history))
        return pairs[:, 0], pairs[:, 1]

    def _pair(self, level: int, history: Int[Array, " series"]) -> Int[Array, " series"]:
        series = jnp.arange(len(history), dtype=jnp.int32)
        return self.first_pair(level, series) + self.context(level, history)


def likelier(down: Complex[Array, "*series"], up: Complex[Array, "*series"]) -> Array:
    """Return the node with the larger count."""
    return jnp.where(up.real > down.real, up, down)


def mean_step(node: Complex[Array, "*series"]) -> Float[Array, "*series"]:
    """Return a node's mean step, 0 if it is empty."""
    return node.imag / jnp.maximum(node.real, 1)
