"""Context-tree weighting over down, flat and up, with a linear correction at each node.

The pattern of the last d steps names a node at depth d. Each node on that path corrects the root's
forecast, and holds the log-odds that it does so better than the mixture of the nodes below it.
"""

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import (
    barrier,
    clip,
    column,
    counted,
    fields,
    inner,
    mean_rate,
    sigmoid,
    stage,
)
from ptjax.models.parts import full, scatter_add

DOWN, FLAT, UP = range(3)
TERMS = 6
_COUNT, _ODDS = TERMS, TERMS + 1  # a node's statistics are its coefficients, then these

_INHERITED = 0.5  # the share of its parent's correction that a node starts from
_MEMORY = 0.001  # how fast counts, log-odds and mean squares fade
_PRIOR_VISITS = 20
_DEAD_ZONE = 0.3  # the loss is the size of an error, rounded off within this many units
_MOST_EVIDENCE, _MOST_ODDS = 3, 6  # so that no sample settles a weight, and none settles for good
_POOLED_VISITS = 100
_SMALL_LEVELS = 3


class Visit(NamedTuple):
    """The path to the coming sample, and what it says in the tree's units."""

    nodes: Float[Array, "statistic level series"]
    terms: Float[Array, "term series"]
    own: Float[Array, "level series"]  # each node's correction
    mixed: Float[Array, "level series"]  # mixed with those below it. The first is the tree's.


class Nodes(NamedTuple):
    """The table of nodes, laid out for the loop. Each level numbers its own nodes from 0.

    A CPU goes through a small level whole, under a mask, faster than it scatters into it.
    """

    small: tuple[Float[Array, "statistic node series"], ...]  # one array a level
    deep: Float[Array, "series node statistic"]  # the other levels

    @classmethod
    def split(cls, table: Float[Array, "series node statistic"]) -> Self:
        starts = [_first_node(level) for level in range(_SMALL_LEVELS + 1)]
        small = (table[:, a:b].T for a, b in pairwise(starts) if a < table.shape[1])
        return cls(tuple(small), table[:, starts[-1] :])

    def join(self) -> Float[Array, "series node statistic"]:
        return xp.concatenate([*(level.T for level in self.small), self.deep], axis=1)

    def read(self, path: Int[Array, "level series"]) -> Float[Array, "statistic level series"]:
        found = []
        for level, nodes in enumerate(barrier(self.small)):
            chosen = nodes[:, 0]
            for node in range(1, nodes.shape[1]):
                chosen = xp.where((path[level] == node)[None], nodes[:, node], chosen)
            found.append(chosen[:, None])
        if self.deep.size:
            found.append(fields(self._rows, self._path_rows(path)))
        return barrier(xp.concatenate(found, axis=1))

    def add(
        self, path: Int[Array, "level series"], amounts: Float[Array, "statistic level series"]
    ) -> "Nodes":
        small = []
        for level, nodes in enumerate(self.small):
            here = path[level][None] == column(range(nodes.shape[1]), path)
            small.append(nodes + xp.where(here[None], amounts[:, level, None], 0))
        if not self.deep.size:
            return Nodes(tuple(small), self.deep)
        amounts = xp.moveaxis(amounts[:, _SMALL_LEVELS:], 0, -1)
        deep = scatter_add(self._rows, self._path_rows(path), stage(amounts))
        return Nodes(tuple(small), deep.reshape(self.deep.shape))

    @property
    def _rows(self) -> Float[Array, "series*node statistic"]:
        return self.deep.reshape(-1, self.deep.shape[-1])

    def _path_rows(self, path: Int[Array, "level series"]) -> Int[Array, "deep series"]:
        series, nodes, _ = self.deep.shape
        levels = range(_SMALL_LEVELS, len(path))
        starts = [_first_node(level) - _first_node(_SMALL_LEVELS) for level in levels]
        firsts = nodes * np.arange(series, dtype=np.int32)[None]
        return path[_SMALL_LEVELS:] + column(starts, path) + firsts


class Tree(NamedTuple):
    nodes: Any  # (series, node, statistic), level after level. In the loop, `Nodes`.
    path: Int[Array, "level series"]
    squares: Float[Array, "term series"]  # the mean square of each term
    samples: Float[Array, " series"]

    @classmethod
    def empty(cls, series: int, depth: int) -> Self:
        flat = 3 ** np.arange(depth + 1, dtype=np.int32) // 2
        return cls(
            nodes=full((series, _first_node(depth + 1), TERMS + 2), np.float32),
            path=np.tile(flat, (series, 1)),  # type: ignore[arg-type]
            squares=full((series, TERMS), np.float32),
            samples=full(series, np.float32),
        )

    def visit(self, terms: Float[Array, "term series"]) -> Visit:
        nodes = self.nodes.read(self.path)
        own = list(inner(nodes[:TERMS], terms[:, None]))
        for level in range(1, len(own)):
            own[level] += _INHERITED * own[level - 1]
        mixed, trust = own.copy(), sigmoid(nodes[_ODDS])
        for level in reversed(range(len(own) - 1)):
            mixed[level] = mixed[level + 1] + trust[level] * (own[level] - mixed[level + 1])
        return barrier(Visit(nodes, terms, xp.stack(own), xp.stack(mixed)))

    def learn(
        self,
        visit: Visit,
        target: Float[Array, " series"],
        where: Bool[Array, " series"],
        learning_rate: float,
        weighting_rate: float,
    ) -> "Tree":
        """Move each node on the path towards `target`, the correction that was called for."""
        samples, terms = counted(self.samples, where), visit.terms[:, None]
        rate = xp.where(where, mean_rate(samples, _MEMORY), 0)
        squares = self.squares + rate[None] * (visit.terms**2 - self.squares)
        count, odds = visit.nodes[_COUNT], visit.nodes[_ODDS]
        new_count = (1 - _MEMORY) * count + 1

        # AdaGrad on the size of the error, in an implicit step that cannot overshoot.
        error = target[None] - visit.own
        gain = learning_rate * terms / xp.sqrt(new_count[None] * squares[:, None] + _PRIOR_VISITS)
        push = stage(error / (xp.maximum(xp.abs(error), _DEAD_ZONE) + inner(gain, terms)))

        below = xp.concatenate([visit.mixed[1:], visit.mixed[-1:]])
        evidence = clip(xp.abs(target[None] - below) - xp.abs(error), _MOST_EVIDENCE)
        new_odds = clip((1 - _MEMORY) * odds + weighting_rate * evidence, _MOST_ODDS)

        changes = [gain * push[None], (new_count - count)[None], (new_odds - odds)[None]]
        amounts = barrier(xp.concatenate([xp.where(where[None, None], c, 0) for c in changes]))
        return Tree(self.nodes.add(self.path, amounts), self.path, squares, samples)

    def follow(self, symbol: Int[Array, " series"], where: Bool[Array, " series"]) -> "Tree":
        """Add a step to the pattern."""
        longer = 3 * self.path[:-1] + symbol[None]
        path = xp.concatenate([self.path[:1], longer])
        return self._replace(path=xp.where(where[None], path, self.path))

    def pool(self, shares: Float[np.ndarray, " series"], fresh: "Tree") -> "Tree":
        """Average each node over the series that have visited it."""
        visits = shares[:, None] * self.nodes[..., _COUNT]
        total = visits.sum(axis=0)
        nodes = np.einsum("sn,snk->nk", visits / np.where(total > 0, total, 1), self.nodes)
        nodes[:, _COUNT] = np.minimum(total, _POOLED_VISITS)
        return Tree(nodes[None], fresh.path, (shares @ self.squares)[None], nodes[:1, _COUNT])


def _first_node(level: int) -> int:
    return 3**level // 2
