"""The tasks of sweeps and tuning: add up the errors of a family of models, and their derivative.

A family is models that can share a pass: pattern trees that differ only in depth, or other models
that differ only in continuous settings, which are vmapped. The
derivative is carried forward through the scan beside the state, so that it is exact over any length
of time and takes no memory that grows with it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.engine import checks
from ptjax.engine.tasks import bounded
from ptjax.models.arithmetic import barrier
from ptjax.models.base import Model, Sample
from ptjax.models.parts import TALLY, full
from ptjax.models.pattern_tree import NestedTrees, PatternTree


class Stack(NamedTuple):
    """Models of one kind, run as one whose forecast has a row for each member.

    In the state, members are the second axis. In the working form, they are the first.
    """

    members: Model  # with their settings stacked

    @property
    def slow_to_compile(self) -> bool:
        return self.members.slow_to_compile

    def unpack(self, state: Any, branching: bool) -> Any:
        alone = state.last.shape[1] == 1
        return self._each(
            lambda model, one: model.unpack(one, branching and alone), _swapped(state)
        )

    def update(self, work: Any, sample: Sample) -> Any:
        return self._each(lambda model, one: model.update(one, sample), work)

    def predict(self, work: Any) -> Float[Array, "member series"]:
        return self._each(lambda model, one: model.predict(one), work)

    def pack(self, work: Any) -> Any:
        return _swapped(self._each(lambda model, one: model.pack(one), work))

    def _each(self, function: Callable[[Model, Any], Any], stack: Any) -> Any:
        if len(jax.tree.leaves(stack)[0]) > 1:
            return jax.vmap(function)(self.members, stack)
        # vmap would turn the branches of a lone model into loops over every series.
        alone = function(*jax.tree.map(lambda leaf: leaf[0], (self.members, stack)))
        return jax.tree.map(lambda leaf: leaf[None], alone)


class Sums(NamedTuple):
    scored: Float[Array, " series"]
    squares: Float[Array, "series member"]
    sizes: Float[Array, "series member"]


class Tally(NamedTuple):
    """The state of a sweep."""

    state: Any  # the family's
    pending: Float[Array, " series"]  # the newest sample, scored but not yet learnt
    exists: Bool[Array, " series"]  # whether there is one
    waiting: Int[Array, " series"]  # samples of warm-up to come
    sums: Sums


class Score(NamedTuple):
    """Learn the sample before, then forecast and score this one.

    So a step writes a model's tables before it reads them, and no forecast has to be carried. The
    last sample of all is never learnt. In the carry, the sums have series last.
    """

    model: Stack | NestedTrees

    def open(self, tally: Tally, branching: bool) -> Tally:
        work = self.model.unpack(tally.state, branching)
        return tally._replace(state=work, sums=jax.tree.map(jnp.transpose, tally.sums))

    def step(self, tally: Tally, sample: Sample) -> tuple[Tally, None]:
        work, pending, exists, waiting, sums = tally
        work = self.model.update(work, Sample(pending, exists, sample.learn))
        value = jnp.where(waiting == 0, sample.value, jnp.nan)
        errors = barrier(barrier(value)[None] - bounded(self.model.predict(work)))
        size = jnp.where(jnp.isnan(errors), 0, jnp.abs(errors)).astype(TALLY)
        scored = ~jnp.isnan(errors[0])  # every model forecasts from the same sample on
        sums = Sums(sums.scored + scored, sums.squares + size * size, sums.sizes + size)
        waiting = jnp.maximum(waiting - sample.exists, 0)
        return Tally(work, sample.value, sample.exists, waiting, sums), None

    def close(self, tally: Tally) -> Tally:
        state = self.model.pack(tally.state)
        return tally._replace(state=state, sums=jax.tree.map(jnp.transpose, tally.sums))


def families(models: Iterable[Model]) -> list[list[Model]]:
    """Group the distinct models into families, each in the order of its task's members."""
    trees: dict[str, list[Any]] = defaultdict(list)
    others: dict[Any, list[Model]] = defaultdict(list)
    for model in dict.fromkeys(models):
        if type(model) is PatternTree:
            trees[model.direction].append(model)
        else:
            others[jax.tree.structure(model)].append(model)
    nested = [sorted(family, key=lambda tree: -tree.depth) for family in trees.values()]
    return [*nested, *others.values()]


def start_scoring(family: Sequence[Any], warmup: int, dtype: np.dtype) -> tuple[Score, Tally]:
    """Return the task, and the state of one series."""
    model: Stack | NestedTrees
    if type(first := family[0]) is PatternTree:
        model = NestedTrees(first.depth, first.direction, tuple(tree.depth for tree in family[1:]))
        state = checks.fresh(model, dtype)
    else:
        model = Stack(jax.tree.map(lambda *settings: np.array(settings, dtype), *family))
        states = [checks.fresh(member, dtype) for member in family]
        state = jax.tree.map(lambda *each: np.stack(each, 1), *states)
    zero = full((1, len(family)), TALLY)
    nothing = full(1, dtype, np.nan), full(1, bool)
    sums = Sums(zero[:, 0], zero, zero)
    return Score(model), Tally(state, *nothing, full(1, np.int32, warmup), sums)


def _swapped(state: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), state)


class Dual(NamedTuple):
    value: Any
    tangent: Any  # the same pytree, with None for all but its floats

    @classmethod
    def constant(cls, value: Any) -> "Dual":
        return cls(value, jax.tree.map(np.zeros_like, _floats(value)))


class JVP(NamedTuple):
    score: Score
    direction: Score  # how fast each setting changes

    @property
    def model(self) -> Stack | NestedTrees:
        return self.score.model

    def open(self, tally: Dual, branching: bool) -> Dual:
        return self._push(lambda score, tally: score.open(tally, False), tally)

    def step(self, carry: Dual, sample: Sample) -> tuple[Dual, None]:
        return self._push(lambda score, carry: score.step(carry, sample)[0], carry), None

    def close(self, carry: Dual) -> Dual:
        return self._push(Score.close, carry)

    def _push(self, function: Callable[[Score, Any], Any], dual: Dual) -> Dual:
        def of_floats(score: Score, floats: Any) -> tuple[Any, Any]:
            whole = jax.tree.map(lambda a, b: a if b is None else b, dual.value, floats)
            result = function(score, whole)
            return _floats(result), result

        point, direction = (self.score, _floats(dual.value)), (self.direction, dual.tangent)
        _, tangent, value = jax.jvp(of_floats, point, direction, has_aux=True)
        return Dual(value, tangent)


def _floats(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf if leaf.dtype.kind == "f" else None, tree)
