"""A task's step, regrouped into few kernels for a GPU.

XLA gives each shape of array kernels of its own, and copies each part of the carry that is read
after its successor is written: 60 launches a step for the default model. But it makes one kernel of
a concatenation and all that leads up to it. So the small arrays of the carry are packed into one,
and so is what each stage of the step hands on to later ones. A model says where a stage must end
with `arithmetic.stage`, and parts that do not depend on each other share their stages.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from ptjax.engine.gpu.packing import Packed, shape_of
from ptjax.engine.tasks import Task
from ptjax.models.arithmetic import staging
from ptjax.models.base import Sample

if TYPE_CHECKING:  # importing it would add to JAX's settings
    from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

# A packed part of the carry is written twice a step. With more rows, that outweighs a launch.
_MOST_ROWS = 100
_VIEWS = "broadcast_in_dim", "reshape", "slice", "squeeze"  # free, so redone wherever they are used
_OWN_KERNEL = "scatter", "scan", "while"
_MARK = lax.optimization_barrier_p


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Carry:
    small: Packed
    others: list[Array]
    shapes: tuple[jax.ShapeDtypeStruct, ...] = field(metadata={"static": True})
    structure: Any = field(metadata={"static": True})


class Kernel(NamedTuple):
    stage: int  # -1 for what is the same at every step
    number: int = 0  # 0 packs the stage's values. The others follow it, each with one large result.


class Staged(NamedTuple):
    """Do what `task` does, on a block of so many series. This cannot be differentiated."""

    task: Task
    series: int

    def open(self, state: Any, branching: bool) -> Carry:
        return self._packed(self.task.open(state, branching))

    def step(self, carry: Carry, sample: Sample) -> tuple[Carry, Packed]:
        given = self._unpacked(carry), sample

        def step(carry: Any, sample: Sample) -> Any:
            # As a copy, the sample is stored with the first stage, and not by a kernel of its own.
            return self.task.step(carry, jax.tree.map(jnp.copy, sample))

        with staging():
            traced, shapes = jax.make_jaxpr(step, return_shape=True)(*given)
        schedule = Schedule(traced.jaxpr, self.series)
        results = schedule.evaluate([*traced.consts, *jax.tree.leaves(given)])
        new, outputs = jax.tree.unflatten(jax.tree.structure(shapes), results)
        return self._packed(new), Packed.of(outputs, order="F")  # with the series last

    def close(self, carry: Carry) -> Any:
        return self.task.close(self._unpacked(carry))

    def _packed(self, carry: Any) -> Carry:
        leaves, structure = jax.tree.flatten(carry)
        small = [leaf for leaf in leaves if _is_small(leaf, self.series)]
        others = [leaf for leaf in leaves if not _is_small(leaf, self.series)]
        # XLA may store a matrix by columns, and then spends kernels on transposing.
        others = [leaf.ravel() if leaf.shape[-1:] == (self.series,) else leaf for leaf in others]
        return Carry(Packed.of(small), others, tuple(map(shape_of, leaves)), structure)

    def _unpacked(self, carry: Carry) -> Any:
        small, others = iter(carry.small.unpacked()), iter(carry.others)
        return carry.structure.unflatten(
            next(small) if _is_small(like, self.series) else next(others).reshape(like.shape)
            for like in carry.shapes
        )


def staged_on_gpu(function: Callable[[Any, Any, Array], Any]) -> Callable[[Any, Any, Array], Any]:
    """Have `function(task, state, y)` get a large model's task in stages.

    It gets the plain task on a CPU, and where it is differentiated.
    """
    plain = jax.jit(function, inline=True)

    def staged(task: Task, state: Any, y: Array) -> Any:
        return function(Staged(task, len(y)), state, y)

    @jax.custom_jvp
    def either(task: Task, state: Any, y: Array) -> Any:
        return lax.platform_dependent(task, state, y, cpu=plain, default=staged)

    def jvp(arguments: Any, tangents: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        tangents = enumerate(jax.tree.leaves(tangents))
        moving = {index: each for index, each in tangents if not isinstance(each, SymbolicZero)}

        def of_moving(moved: dict[int, Array]) -> Any:
            return plain(*jax.tree.unflatten(structure, (dict(enumerate(leaves)) | moved).values()))

        return jax.jvp(of_moving, ({index: leaves[index] for index in moving},), (moving,))

    either.defjvp(jvp, symbolic_zeros=True)
    return lambda task, *rest: (either if task.model.slow_to_compile else function)(task, *rest)


class Schedule:
    """The equations of a step, shared out among kernels so that none is worked out twice."""

    def __init__(self, jaxpr: Jaxpr, series: int) -> None:
        self.jaxpr = jaxpr
        self.views = {e.outvars[0]: e for e in jaxpr.eqns if e.primitive.name in _VIEWS}
        self.equations: dict[Kernel, list[JaxprEqn]] = defaultdict(list)
        self.stored: dict[Kernel, list[Var]] = defaultdict(list)

        # Forwards, find the first stage that can use each value.
        equations = [each for each in jaxpr.eqns if each.primitive.name not in _VIEWS]
        ready: dict[Var, int] = defaultdict(lambda: -1, dict.fromkeys(jaxpr.invars, 0))
        firsts = []
        for equation in equations:
            first = max((ready[var] for var in self._sources(equation.invars)), default=-1)
            ends = equation.primitive is _MARK or _has_own_kernel(equation)
            ready.update(dict.fromkeys(equation.outvars, first + (ends and first >= 0)))
            firsts.append(first)
        last = Kernel(max(ready.values()))

        # Small results are stored at once, so that the new carry is made without reading the old.
        users: dict[Var, set[Kernel]] = defaultdict(set)
        for number, result in enumerate(jaxpr.outvars, len(equations) + 1):
            for var in self._sources([result]):
                small = _is_small(result.aval, series)
                users[var] |= {Kernel(ready[var]), last} if small else {Kernel(ready[var], number)}

        # Backwards, leave each equation to the kernel that uses it, or to a stage before several.
        for index, equation in reversed(list(enumerate(equations))):
            wanted, first = {k for var in equation.outvars for k in users[var]}, firsts[index]
            if not wanted:
                continue
            if first < 0 or equation.primitive is _MARK:
                kernel = Kernel(first)
            elif _has_own_kernel(equation):
                kernel = Kernel(first, index + 1)
            else:
                kernel = min(wanted) if len(wanted) == 1 else Kernel(min(wanted).stage)
            self.equations[kernel].insert(0, equation)
            if kernel.number == 0 and 0 <= kernel.stage < last.stage:
                self.stored[kernel][:0] = [v for v in equation.outvars if users[v] - {kernel}]
            before = Kernel(kernel.stage - (kernel.number == 0))
            for var in self._sources(equation.invars):
                users[var].add(kernel)
                # What is spread over many rows would be worked out again for each.
                spread = _size(var) < _size(equation.outvars[0]) and not _has_own_kernel(equation)
                if spread and ready[var] <= before.stage:
                    users[var].add(before)

    def evaluate(self, arguments: list[Array]) -> list[Array]:
        """Return the step's results from its constants and arguments."""
        values = dict(zip([*self.jaxpr.constvars, *self.jaxpr.invars], arguments, strict=True))

        def read(var: Any) -> Any:
            if _is_literal(var):
                return var.val
            return apply(self.views[var])[0] if var in self.views else values[var]

        def apply(equation: JaxprEqn) -> list[Array]:
            primitive, operands = equation.primitive, list(map(read, equation.invars))
            if primitive is _MARK:
                return operands
            made = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
            return made if primitive.multiple_results else [made]

        for kernel in sorted(self.equations):
            for equation in self.equations[kernel]:
                values.update(zip(equation.outvars, apply(equation), strict=True))
            if stored := [var for var in self.stored[kernel] if _can_pack(var.aval)]:
                packed = lax.optimization_barrier(Packed.of([values[var] for var in stored]))
                values.update(zip(stored, packed.unpacked(), strict=True))
        return list(map(read, self.jaxpr.outvars))

    def _sources(self, operands: Iterable[Any]) -> Iterator[Var]:
        for var in operands:
            if not _is_literal(var):
                yield from self._sources(self.views[var].invars) if var in self.views else [var]


def _is_literal(var: Var | Literal) -> bool:
    return hasattr(var, "val")


def _has_own_kernel(equation: JaxprEqn) -> bool:
    return equation.primitive.name.startswith(_OWN_KERNEL)


def _is_small(array: Any, series: int) -> bool:
    """Tables, which are updated in place, never have the series last."""
    return array.shape[-1:] == (series,) and array.size <= _MOST_ROWS * series and _can_pack(array)


def _can_pack(array: Any) -> bool:
    return array.size > 0 and array.dtype.kind in "biuf"


def _size(var: Any) -> int:
    return var.aval.size
