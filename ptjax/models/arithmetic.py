"""Small operations for models that keep their series on the last axis."""

import math
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Bool, Float, Int, Shaped

from ptjax.models import xp
from ptjax.models.parts import take

_HEADROOM = 2.0**24
Arrays = TypeVar("Arrays")
_ON_CPU = ContextVar("on_cpu", default=False)
_STAGING = ContextVar("staging", default=False)


@contextmanager
def tracing(on_cpu: bool) -> Iterator[None]:
    """Say whether what is traced is sure to run on a CPU. If so, it compiles sooner."""
    token = _ON_CPU.set(on_cpu)
    try:
        yield
    finally:
        _ON_CPU.reset(token)


@contextmanager
def staging() -> Iterator[None]:
    """Say that what is traced will be regrouped into stages for a GPU, by `gpu/stages.py`."""
    token = _STAGING.set(True)
    try:
        yield
    finally:
        _STAGING.reset(token)


def stage(arrays: Arrays) -> Arrays:
    """Have a GPU store these, and leave all that uses them to a later kernel."""
    return lax.optimization_barrier(arrays) if _STAGING.get() else arrays


def barrier(arrays: Arrays) -> Arrays:
    """Have XLA store these, where it would compute them again for each element that uses them."""
    if _STAGING.get() or not xp.in_jax(arrays):
        return arrays
    if _ON_CPU.get():
        return _cpu_barrier(arrays)
    return lax.platform_dependent(arrays, cpu=_cpu_barrier, default=lambda arrays: arrays)


def _cpu_barrier(arrays: Arrays) -> Arrays:
    if jax.__version_info__ >= (0, 11):
        return lax.optimization_barrier(arrays)
    # Older versions drop a barrier before they fuse, but keep a call.
    leaves, structure = jax.tree.flatten(arrays)
    return jax.tree.unflatten(structure, set_xla_metadata(_called(leaves), inlineable="false"))


_called = jax.jit(lax.optimization_barrier)


def inner(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, "..."]:
    """Return `(a * b).sum(axis=0)`, spelt out because XLA on a CPU does not vectorise that sum."""
    if not xp.in_jax((a, b)):
        return (a * b).sum(axis=0)
    products = map(operator.mul, *(barrier(factor) for factor in (a, b)))
    return barrier(reduce(operator.add, products))


def summed(terms: Float[Array, "term ..."]) -> Float[Array, "..."]:
    """Return `terms.sum(axis=0)`, likewise."""
    return reduce(operator.add, barrier(terms))


def fields(
    table: Float[Array, "row field"], rows: Int[Array, "*shape"]
) -> Float[Array, "field *shape"]:
    """Read rows of a table, field by field."""
    values = barrier(take(table, rows.ravel()))
    return barrier(xp.concatenate([values[:, field] for field in range(table.shape[1])])).reshape(
        -1, *rows.shape
    )


def select(where: Bool[Array, "*last"], new: Arrays, old: Arrays) -> Arrays:
    """Choose between two pytrees along their last axes."""
    return jax.tree.map(lambda a, b: xp.where(xp.broadcast_to(where, a.shape), a, b), new, old)


def largest(like: Array) -> float:
    """Return the most that a difference is taken to be, so that sums of them stay finite."""
    return float(np.finfo(like.dtype).max) / _HEADROOM


def smallest(like: Array) -> float:
    """Return the least step that counts as one, so that dividing by a share of it is safe."""
    return float(np.finfo(like.dtype).tiny) * _HEADROOM


def clip(values: Float[Array, "*shape"], limit: Any) -> Float[Array, "*shape"]:
    return xp.minimum(xp.maximum(values, -limit), limit)


def difference(a: Float[Array, "*shape"], b: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return `a - b`, held within `largest`, or 0 if either is missing."""
    return clip(xp.where(xp.isnan(a - b), 0, a - b), largest(a))


def reciprocal(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return 1 over each positive value, and 0 for 0."""
    return xp.where(values > 0, 1 / xp.where(values > 0, values, 1), 0)


def sigmoid(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return 0.5 + 0.5 * xp.tanh(values / 2)


def mean_rate(count: Float[Array, "*shape"], least: Any) -> Float[Array, "*shape"]:
    """Return the weight of the `count`th term in a plain mean that turns into a moving one."""
    return xp.maximum(1 / xp.maximum(count, 1), least)


def counted(count: Float[Array, "*shape"], where: Bool[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Add 1. float32 stops at 2^24, by when every rate has long reached its floor."""
    return xp.where(where, count + 1, count)


def column(values: Any, like: Array, axes: int = 1) -> Any:
    """Lay constants along the first axis, before `axes` others, in the type of `like`."""
    return np.asarray(values, like.dtype).reshape(-1, *[1] * axes)


def read_cells(
    table: Shaped[Array, "series cell *field"], cells: Int[Array, "*shape series"]
) -> Shaped[Array, "... series"]:
    """Read a cell, or several, from each series' row of a table."""
    flat, rows = _flattened(table, cells)
    return fields(flat, rows) if table.ndim == 3 else barrier(take(flat, rows))


def write_cells(
    table: Shaped[Array, "series cell *field"],
    cells: Int[Array, "*shape series"],
    values: Shaped[Array, "..."],
    where: Bool[Array, " series"],
) -> Shaped[Array, "series cell *field"]:
    """Overwrite distinct cells in the rows of the series that `where` marks."""
    flat, rows = _flattened(table, cells)
    rows = xp.where(xp.broadcast_to(where, rows.shape), rows, rows + len(flat))
    rows, values = barrier((rows, values))
    flat = flat.at[rows].set(values, mode="drop", unique_indices=True, wrap_negative_indices=False)
    return flat.reshape(table.shape)


def _flattened(table: Array, cells: Int[Array, "*shape series"]) -> tuple[Array, Array]:
    firsts = table.shape[1] * np.arange(len(table), dtype=np.int32)
    return table.reshape(-1, *table.shape[2:]), cells + xp.broadcast_to(firsts, cells.shape)


def next_cell(
    cell: Int[Array, "*shape series"], cells: Any, where: Bool[Array, " series"] | bool = True
) -> Int[Array, "*shape series"]:
    """Move on by one in a ring buffer of so many cells."""
    cell = xp.where(xp.broadcast_to(where, cell.shape), cell + 1, cell)
    return xp.where(cell == cells, 0, cell)


def pick(
    table: Shaped[Array, "*row series time"], times: Int[Array, "... #series n"]
) -> Shaped[Array, "... series n"]:
    """Read each series of a table at its own times. Those below 0 are taken as 0."""
    *rows, length = table.shape
    firsts = length * np.arange(math.prod(rows), dtype=np.int32).reshape(*rows, 1)
    firsts, times = xp.broadcast_arrays(firsts, xp.maximum(times, 0))
    return take(table.ravel(), firsts + times)


def triangle(features: int) -> tuple[Int[np.ndarray, " pair"], Int[np.ndarray, " pair"]]:
    """Return the rows and columns that keep a symmetric matrix, diagonal first."""
    pairs = np.hstack([np.diag_indices(features), np.triu_indices(features, 1)])
    first, second = pairs.astype(np.int32)
    return first, second


def triangle_cells(features: int) -> Int[np.ndarray, "feature feature"]:
    """Return where each element of the whole matrix is in its `triangle`."""
    (first, second), cells = triangle(features), np.empty((features, features), np.int32)
    cells[first, second] = cells[second, first] = np.arange(len(first))
    return cells
