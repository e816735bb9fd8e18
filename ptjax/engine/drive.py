"""Feed a fleet to the compiled program: blocks of series across threads, chunks of time in turn.

Work that goes to a GPU is handed to gpu/driver.py.
"""

import math
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import Int, Real

from ptjax.engine.compiler import Program, compiled
from ptjax.engine.gpu import driver as gpu
from ptjax.engine.parallel import share
from ptjax.engine.plan import Plan, count_workers, for_steady_stream, make_plan, split_rows
from ptjax.engine.tasks import DirectTask, Task

Progress = Callable[[int], object]
_ALIGNMENT = 64  # XLA reads a host array in place only if it starts on such a boundary


class Samples(Protocol):
    """As much of a (series, time) array as the engine needs."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: tuple[slice, slice], /) -> Real[np.ndarray, "rows times"]: ...


def drive(
    task: Task | DirectTask,
    state: Any,
    y: Samples,
    lengths: Int[np.ndarray, " series"],
    dtype: np.dtype,
    *,
    covariates: Real[np.ndarray, "series time channel"] | None = None,
    progress: Progress | None = None,
    reshape: Callable[[Plan], Plan] = lambda plan: plan,
    plan_for: tuple[int, int] | None = None,
    keep: Callable[[Any], Any] | None = None,
    ahead: bool = False,
) -> tuple[Any, list[Any]]:
    """Run `task` over a fleet in `dtype`. Return the new state and the outputs' leaves.

    They are in NumPy, unless some of the input is on a GPU.

    Args:
        covariates: Go to the model with each sample.
        reshape: Adapts the CPU's usual plan to the task.
        plan_for: The series and samples to choose the CPU's shapes for, if not those of `y`.
        keep: Picks the part of the new state that is wanted. The rest never leaves the device.
        ahead: The task is a forecast, which reads no samples and must be made in one chunk.
    """
    series, time = y.shape
    sizes = plan_for or (series, time)
    # A GPU works on padding as on real series, so `plan_for` counts there only to compile ahead.
    real = series or sizes[0], time
    devices = gpu.choose_devices(task.model, *real, state, y, covariates)
    task = jax.tree.map(lambda x: np.asarray(x, dtype if isinstance(x, float) else None), task)
    sample = jax.ShapeDtypeStruct(() if covariates is None else (1 + covariates.shape[2],), dtype)
    on_gpu, slow = gpu.is_gpu(devices[0]), task.model.slow_to_compile
    usual = not (on_gpu or slow or plan_for or ahead or keep) and len(devices) == 1
    if usual and covariates is None and (plan := for_steady_stream(series, time, state)):
        program = compiled(task, state, sample, plan, devices)
        state, outputs = _drive_whole(program, task, state, y, lengths, dtype)
        if progress:
            progress(int(lengths.sum()))
    else:
        whole: Any = jax.tree.structure(state)
        numbered = jax.tree.unflatten(whole, range(whole.num_leaves))
        kept, structure = jax.tree.flatten(keep(numbered) if keep else numbered)
        job = task, state, y, lengths, sample, covariates, progress, kept, devices
        if on_gpu:
            new, outputs = gpu.drive(*job, real, ahead)
        else:
            new, outputs = _drive_cpu(*job, reshape(make_plan(*sizes, state, len(devices), slow)))
        state = jax.tree.unflatten(structure, new)
    if lengths.min(initial=time) < time:
        for output in outputs:
            if isinstance(output, np.ndarray):  # one on a GPU starts as NaN
                output[np.arange(time) >= lengths[:, None]] = np.nan
    return state, outputs


def _drive_whole(
    program: Program, task: Any, state: Any, y: Any, lengths: np.ndarray, dtype: np.dtype
) -> tuple[Any, list[Any]]:
    """Make one call of a program that fits exactly. Its own arrays serve as the new state."""
    leaves, structure = jax.tree.flatten(state)
    inputs = np.asarray(y, dtype), lengths.astype(np.int32)
    with jax.enable_x64(True):
        new, outputs, *_ = program.call(jax.tree.leaves(task), leaves, *inputs)
    return jax.tree.unflatten(structure, map(np.asarray, new)), list(map(np.array, outputs))


def _drive_cpu(
    task: Task | DirectTask,
    state: Any,
    y: Samples,
    lengths: Int[np.ndarray, " series"],
    sample: jax.ShapeDtypeStruct,
    covariates: Real[np.ndarray, "series time channel"] | None,
    progress: Progress | None,
    kept: list[int],
    devices: tuple[jax.Device, ...],
    plan: Plan,
) -> tuple[list[Any], list[Any]]:
    """Return the `kept` leaves of the new state, and the outputs."""
    series, time = y.shape
    program = compiled(task, state, sample, plan, devices)
    settings, old = jax.tree.leaves(task), jax.tree.leaves(state)
    new = _empty([program.state[index] for index in kept], series)
    outputs = [np.empty((series, time, *like.shape[2:]), like.dtype) for like in program.outputs]

    alike = None  # one block serves all, if every series starts from the same state
    if series > plan.block and not any(leaf.strides[0] for leaf in old):
        alike = _block([leaf[: plan.block] for leaf in old], plan, _empty(old, plan.block))

    def advance_rows(rows: slice, chunk: np.ndarray, spare: list[np.ndarray]) -> Iterator[None]:
        count, reach = rows.stop - rows.start, int(lengths[rows].max())
        block = alike or _block([leaf[rows] for leaf in old], plan, spare)
        for start in range(0, max(reach, 1), plan.width):
            width = min(plan.width, reach - start)
            times = slice(start, start + width)
            if covariates is None:
                chunk[:count, :width] = y[rows, times]
            else:
                chunk[:count, :width, 0] = y[rows, times]
                chunk[:count, :width, 1:] = covariates[rows, times]
            left = np.full(plan.block, -1, np.int32)
            left[:count] = np.minimum(np.maximum(lengths[rows] - start, 0), plan.width)
            block, parts, *_ = program.call(settings, block, chunk, left)
            (block or parts)[0].block_until_ready()  # only now may the chunk be written again
            for output, part in zip(outputs, parts, strict=True):
                if output.size:
                    output[rows, times] = np.asarray(part)[:count, :width]
            if progress:
                progress(int(left[:count].sum()))
            yield
        for leaf, index in zip(new, kept, strict=True):
            leaf[rows] = np.asarray(block[index])[:count]

    def work(blocks: Iterator[slice]) -> Iterator[None]:
        row = np.empty((0, plan.width, *sample.shape), sample.dtype)
        chunk, *spare = _empty([row, *old], plan.block)
        with jax.enable_x64(True):
            for rows in blocks:
                yield from advance_rows(rows, chunk, spare)

    workers = count_workers(series, time, state, plan)
    blocks = split_rows(series, plan, workers)
    # Two threads a worker, so that one copies while the other waits for its program.
    share(work, blocks, min(2 * workers, len(blocks)))
    return new, outputs


def _empty(arrays: list[Any], rows: int) -> list[np.ndarray]:
    """Allocate arrays like these, but with so many rows, in one aligned piece."""
    shapes = [(rows, *array.shape[1:]) for array in arrays]
    sizes = (math.prod(shape) * a.dtype.itemsize for shape, a in zip(shapes, arrays, strict=True))
    *starts, end = accumulate((size + -size % _ALIGNMENT for size in sizes), initial=0)
    raw = np.empty(end + _ALIGNMENT, np.uint8)
    skip = -raw.__array_interface__["data"][0] % _ALIGNMENT
    places = zip(shapes, arrays, starts, strict=True)
    return [np.ndarray(shape, a.dtype, raw, skip + start) for shape, a, start in places]


def _block(leaves: list[np.ndarray], plan: Plan, spare: list[np.ndarray]) -> list[np.ndarray]:
    """Return some rows as a whole block, using the `spare` one where they have to be copied.

    The last tile is filled up with the first row, which is a valid state. Later ones are not read.
    """
    count = len(leaves[0])
    end, block = count + -count % (plan.tile * plan.devices), []
    for rows, copy in zip(leaves, spare, strict=True):
        if count < plan.block or not rows.flags.c_contiguous:
            copy[:count], copy[count:end], rows = rows, rows[0], copy
        block.append(rows)
    return block
