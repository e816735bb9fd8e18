"""Pattern sequence forecasting (Martínez-Álvarez et al. 2011), made online.

The original clusters whole days beforehand and searches their history. Here steps are clustered as
they come, and a tree of label sequences holds what that search would find.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Inexact, Int

from ptjax.errors import InputError, whole_number
from ptjax.models.base import Levels, Model, NamedArrays, Sample
from ptjax.models.parts import TALLY, Spread, follow, full, scatter_add, take
from ptjax.models.storage import indices, named, tallies

MAX_WINDOW = 20
MAX_CLUSTERS = 64
MAX_PATTERNS = 2**20


class PatternSequenceState(NamedTuple):
    """Clusters and nodes are `count + 1j * sum of steps`, so that one addition updates both.

    Node 0 is the empty pattern, and node i followed by a label is `i * clusters + 1 + label`.
    """

    last: Float[Array, " series"]
    previous: Float[Array, " series"]  # the previous sample, NaN if it was missing
    path: Int[Array, "series window+1"]  # the nodes for the last 0, 1, ..., `window` labels
    held: Int[Array, " series"]  # how many of those labels have happened yet
    clusters: Complex[Array, "series cluster"]
    nodes: Complex[Array, "series nodes"]  # of the steps that followed each pattern
    errors: Spread


class SequenceCarry(NamedTuple):
    state: PatternSequenceState  # with series last in `path` and `clusters`, and `nodes` as cells
    step: Float[Array, " series"]  # the forecast of the next one


@dataclass(frozen=True)
class PatternSequence(Model):
    """Forecast the mean step that followed earlier occurrences of the last few labels.

    Each step is labelled by online k-means. If the last `window` labels have not occurred before,
    the window is shortened until they have.

    Args:
        window: Labels in the longest pattern.
        clusters: Different labels.

    >>> import ptjax
    >>> model = ptjax.PatternSequence(window=2)
    >>> ptjax.forecast(model, ptjax.fit(model, [0, 1, 2, 7, 0, 1, 2, 7, 0]), 4).point
    array([[1., 2., 7., 0.]])
    """

    window: int = 5
    clusters: int = 3

    def __post_init__(self) -> None:
        self._settle(
            window=whole_number("window", self.window, 1, MAX_WINDOW),
            clusters=whole_number("clusters", self.clusters, 2, MAX_CLUSTERS),
        )
        if self.clusters**self.window > MAX_PATTERNS:
            raise InputError(
                f"window={self.window} and clusters={self.clusters} make "
                f"{self.clusters**self.window:,} patterns, and the limit is {MAX_PATTERNS:,}. "
                "Pass a shorter window or fewer clusters."
            )

    def update(self, work: SequenceCarry, sample: Sample) -> SequenceCarry:
        state = work.state
        last, previous = follow(state.last, state.previous, sample)
        step = (sample.value - state.previous).astype(work.step.dtype)
        stepped = jnp.isfinite(step * step)  # so that no sum of steps can overflow
        learn = stepped & sample.learn
        label = _label(state.clusters, step, learn)
        amount = lax.complex(learn.astype(step.dtype), jnp.where(learn, step, 0))[None]
        chosen = jnp.arange(self.clusters, dtype=jnp.int32)[:, None] == label[None]
        amounts = jnp.where(self._happened(state), amount, 0)
        amounts = _as_cells(amounts, real=jnp.isrealobj(state.nodes))
        state = state._replace(
            last=last,
            previous=previous,
            clusters=state.clusters + jnp.where(chosen, amount, 0),
            nodes=scatter_add(state.nodes, self._cells(state).ravel(), amounts),
            errors=state.errors.add(step - work.step, learn),
        )
        return self._look_up(self._append(state, label, stepped))

    def _append(
        self,
        state: PatternSequenceState,
        label: Int[Array, " series"],
        where: Bool[Array, " series"],
    ) -> PatternSequenceState:
        longer = state.path[:-1] * self.clusters + 1 + label[None]
        path = jnp.where(where[None], jnp.concatenate([state.path[:1], longer]), state.path)
        held = jnp.minimum(state.held + where.astype(jnp.int32), self.window)
        return state._replace(path=path, held=held)

    def _look_up(self, state: PatternSequenceState) -> SequenceCarry:
        """Forecast the next step from the longest pattern that has occurred."""
        nodes = _from_cells(take(state.nodes, self._cells(state)))
        occurred, longest = self._happened(state) & (nodes.real > 0), nodes[0]
        for length in range(1, self.window + 1):
            longest = jnp.where(occurred[length], nodes[length], longest)
        return SequenceCarry(state, _mean(longest))

    def _happened(self, state: PatternSequenceState) -> Bool[Array, "window+1 series"]:
        return jnp.arange(self.window + 1, dtype=jnp.int32)[:, None] <= state.held[None]

    def _cells(self, state: PatternSequenceState) -> Int[Array, "window+1 series"]:
        series = jnp.arange(len(state.last), dtype=jnp.int32)
        return series[None] * self._first(self.window + 1) + state.path

    def _first(self, length: int) -> int:
        """Return the first node of the patterns of a length: the number of shorter ones."""
        return (self.clusters**length - 1) // (self.clusters - 1)

    def predict(self, work: SequenceCarry) -> Float[Array, " series"]:
        return work.state.last + work.step.astype(work.state.last.dtype)

    def quantiles(
        self, work: SequenceCarry, point: Float[Array, " series"], levels: Levels, ahead: Array
    ) -> Float[Array, "series quantile"]:
        return work.state.errors.quantiles(point, levels, ahead)

    def feed_back(self, work: SequenceCarry, point: Float[Array, " series"]) -> SequenceCarry:
        # The step itself is labelled: `point - last` has lost digits, and after a gap is no step.
        everywhere = jnp.ones(point.shape, bool)
        label = _label(work.state.clusters, work.step, ~everywhere)
        return self._look_up(self._append(work.state._replace(last=point), label, everywhere))

    def init(self, series: int, dtype: np.dtype) -> PatternSequenceState:
        tally = np.result_type(TALLY, 1j)
        firsts = np.array([self._first(length) for length in range(self.window + 1)], np.int32)
        return PatternSequenceState(
            last=full(series, dtype, np.nan),
            previous=full(series, dtype, np.nan),
            path=full((series, self.window + 1), np.int32) + firsts,
            held=full(series, np.int32),
            clusters=full((series, self.clusters), tally),
            nodes=full((series, self._first(self.window + 1)), tally),
            errors=Spread.empty(series),
        )

    def pool(self, state: PatternSequenceState) -> PatternSequenceState:
        """Add up the trees, giving each cluster the label of the nearest in one leading series."""
        pooled = self.init(1, state.last.dtype)._replace(errors=state.errors.pool())
        sound = np.isfinite(np.hstack([state.nodes, state.clusters])).all(axis=1)
        clusters, nodes = state.clusters[sound], state.nodes[sound]
        if not len(clusters):
            return pooled
        used, centres = clusters.real > 0, _mean(clusters)
        leader = np.lexsort((-clusters.real.sum(axis=1), -used.sum(axis=1)))[0]
        targets = np.where(used[leader], centres[leader], np.inf)
        labels = np.abs(centres[:, :, None] - targets).argmin(axis=2)
        labels[leader] = np.arange(self.clusters)
        places = [np.zeros((len(labels), 1), int)]
        for _ in range(self.window):
            longer = places[-1][:, :, None] * self.clusters + 1 + labels[:, None, :]
            places.append(longer.reshape(len(labels), -1))
        np.add.at(np.asarray(pooled.clusters)[0], labels, clusters)
        np.add.at(np.asarray(pooled.nodes)[0], np.concatenate(places, axis=1), nodes)
        return pooled

    def unpack(self, state: PatternSequenceState, branching: bool) -> SequenceCarry:
        nodes = _as_cells(state.nodes, real=not branching)
        return self._look_up(
            state._replace(path=state.path.T, clusters=state.clusters.T, nodes=nodes)
        )

    def pack(self, work: SequenceCarry) -> PatternSequenceState:
        state = work.state
        nodes = _from_cells(state.nodes).reshape(len(state.last), self._first(self.window + 1))
        return state._replace(path=state.path.T, clusters=state.clusters.T, nodes=nodes)

    def to_arrays(self, state: PatternSequenceState) -> NamedArrays:
        """Store the last labels as the digits of one number, from which the whole path follows."""
        clusters, nodes = np.asarray(state.clusters), np.asarray(state.nodes)
        return named(
            last=state.last,
            previous=state.previous,
            history=np.asarray(state.path)[:, -1] - self._first(self.window),
            history_length=state.held,
            cluster_counts=clusters.real,
            cluster_sums=clusters.imag,
            node_counts=nodes.real,
            node_sums=nodes.imag,
            error_count=state.errors.terms,
            error_squares=state.errors.squares,
        )

    def from_arrays(self, arrays: dict[str, Any]) -> PatternSequenceState:
        history = indices(arrays, "history", self.clusters**self.window)
        path = [self._first(n) + history % self.clusters**n for n in range(self.window + 1)]
        return PatternSequenceState(
            last=arrays["last"],
            previous=arrays["previous"],
            path=np.stack(path, axis=1),  # type: ignore[arg-type]
            held=indices(arrays, "history_length", self.window + 1),
            clusters=tallies(arrays["cluster_counts"], arrays["cluster_sums"]),
            nodes=tallies(arrays["node_counts"], arrays["node_sums"]),
            errors=Spread(arrays["error_count"], arrays["error_squares"]),
        )


def _label(
    clusters: Complex[Array, "cluster series"],
    step: Float[Array, " series"],
    learn: Bool[Array, " series"],
) -> Int[Array, " series"]:
    """Return the cluster of a step. While one is empty, a new step that is learnt starts it.

    Distances are weighted by the clusters' counts (frequency-sensitive k-means). Otherwise a
    cluster started by one of the wild values that open many recordings would never be used again.
    """
    cost = clusters.real * (step[None] - _mean(clusters)) ** 2
    # An empty cluster loses only to an exact match, which comes before it.
    cost = jnp.where((clusters.real > 0) | learn[None], cost, jnp.inf)
    return lax.argmin(cost, 0, jnp.int32)


def _as_cells(tallies: Complex[Array, "*shape"], real: bool) -> Inexact[Array, "tally ..."]:
    """Flatten tallies, into rows of the count and the sum if `real`.

    A CPU is faster with complex numbers, but a GPU copies a whole table of them to add to a few.
    """
    flat = tallies.ravel()
    return jnp.stack([flat.real, flat.imag], axis=1) if real else flat


def _from_cells(cells: Inexact[Array, "..."]) -> Complex[Array, "..."]:
    return lax.complex(cells[..., 0], cells[..., 1]) if jnp.isrealobj(cells) else cells


def _mean(tally: Complex[Array, "*shape"]) -> Float[Array, "*shape"]:
    return tally.imag / tally.real.clip(1)
