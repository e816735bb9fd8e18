"""When a GPU is used, how a fleet is cut up for it, and the loop that feeds it.

A GPU pays for its kernel launches at every step whatever the batch, so it gets few, large blocks.
Any other accelerator is treated as one.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from ptjax.engine.compiler import Program, compiled
from ptjax.engine.gpu import transfer
from ptjax.engine.parallel import cores, share
from ptjax.engine.plan import Plan, bytes_per_series, power_above, power_below
from ptjax.models import xp
from ptjax.models.base import Model

# A step takes a GPU at least its launches, at about 4 µs each: 40 µs for a simple model, and 100 µs
# for a slow one. In that time a core advances so many series, at 10 ns and 400 ns each. A call's
# transfers take some milliseconds more, which is a core's time for so many steps of those series.
_SERIES_A_CORE, _SLOW_SERIES_A_CORE, _STEPS = 4_096, 256, 128
_SERIES_A_GPU = 4_096  # with fewer a step is all launches, which no smaller block would save

_PROGRAM_BYTES = 3 * 2**30  # a block of this size dwarfs its launches
_SHARE_OF_FREE = 4  # the chunks before and after are in transit beside the program
# Up to so many series, what a stage of a slow model stores fits in an H100's cache. Beyond, XLA
# splits the stages into more kernels.
_STAGED = 16_384
_UNKNOWN_FREE = 2**32
_LEAST_BYTES = 2**26  # on a full device, it is better to fail than to take one series at a time
# The memory of a program, in states: the state, its working form and a step's temporaries.
_COPIES, _DIRECT_COPIES = 4, 16

# The host waits for the device after each strip, and the last strip is run to its end.
_STRIP, _SHORT_STRIP, _DIRECT_STRIP = 32, 2, 24
_SHORT, _LEAST_WIDTH, _MOST_WIDTH = 32, 128, 4_096


def is_gpu(device: jax.Device) -> bool:
    return device.platform != "cpu"


def holding(*arrays: Any) -> jax.Device | None:
    """Return the GPU that holds the first of these pytrees' arrays to be on one."""
    for leaf in jax.tree.leaves(arrays):
        if xp.in_jax(leaf) and not isinstance(leaf, jax.core.Tracer):
            device = min(leaf.devices(), key=lambda device: device.id)
            if is_gpu(device):
                return device
    return None


def choose_devices(model: Model, series: int, time: int, *arrays: Any) -> tuple[jax.Device, ...]:
    """Return the GPU that holds the arrays, or the user's choice, or else what should be faster."""
    settings: Any = jax.config
    chosen = holding(arrays) or settings.jax_default_device
    if isinstance(chosen, jax.Device):
        return (chosen,)
    devices = jax.local_devices(backend=chosen)
    if is_gpu(devices[0]):
        has_cpu = "cpu" in (settings.jax_platforms or "cpu")
        if chosen or not has_cpu or repays_launches(model, series, time):
            return tuple(devices[: max(series // _SERIES_A_GPU, 1)])
        devices = jax.local_devices(backend="cpu")
    return tuple(devices if series >= len(devices) else devices[:1])


def repays_launches(model: Model, series: int, time: int) -> bool:
    least = cores() * (_SLOW_SERIES_A_CORE if model.slow_to_compile else _SERIES_A_CORE)
    return series >= least and series * time >= least * _STEPS


def free_bytes(device: jax.Device) -> int:
    known = device.memory_stats() or {}
    return int((known.get("bytes_limit") or _UNKNOWN_FREE) - known.get("bytes_in_use", 0))


def room(device: jax.Device, reserved: int = 0) -> int:
    """Return the bytes that one program may take. They are rounded, so that plans seldom change."""
    free = free_bytes(device) - reserved
    return min(power_below(max(free // _SHARE_OF_FREE, _LEAST_BYTES)), _PROGRAM_BYTES)


def make_plan(
    task: Any, series: int, time: int, state_bytes: int, sample_bytes: int, most: int, ahead: bool
) -> Plan:
    """Choose the shape of a call that should take no more than `most` bytes.

    Args:
        sample_bytes: The size of one sample with its outputs.
    """
    direct = hasattr(task, "extend")
    slow = task.model.slow_to_compile and not direct
    if direct:
        strip = _DIRECT_STRIP
        width = strip * max(power_above(-(-time // strip)), 2)
    elif time <= _SHORT:
        strip, width = _SHORT_STRIP, 1 if time == 1 and not slow else _SHORT
    else:
        strip, width = _STRIP, max(power_above(time) if ahead else 0, _LEAST_WIDTH)
    fixed = state_bytes * (_DIRECT_COPIES if direct else _COPIES)
    fitting = power_below(most // (fixed + width * sample_bytes))
    tile = min(max(power_above(series), _SERIES_A_GPU), fitting, _STAGED if slow else fitting)
    if time > _SHORT and not ahead:  # longer chunks fill what is left
        longest = power_below(max(most // tile - fixed, 0) // sample_bytes)
        width = min(max(longest, width), _MOST_WIDTH)
    return Plan(tile, 1, width, strip, slow=slow, direct=direct, gpu=True, donate=not ahead)


def fitting_program(
    task: Any,
    state: Any,
    sample: jax.ShapeDtypeStruct,
    sizes: tuple[int, int],
    ahead: bool,
    device: jax.Device,
    results_stay: bool = False,
) -> tuple[Plan, Program]:
    """Compile the plan, and then a smaller one if its temporaries turn out not to fit."""
    series, time = sizes
    outputs = 1 + len(task.levels.z) if hasattr(task, "levels") else 3  # `detect` has three
    state_bytes, itemsize = bytes_per_series(state), sample.dtype.itemsize
    most = room(device, results_stay * series * (state_bytes + time * outputs * itemsize))
    sample_bytes = (sample.size + outputs) * itemsize
    plan = make_plan(task, series, time, state_bytes, sample_bytes, most, ahead)
    while True:
        program = compiled(task, state, sample, plan, (device,))
        if program.peak <= most or plan.tile == 1:
            return plan, program
        plan = plan._replace(tile=power_below(plan.tile * most // program.peak))


def drive(
    task: Any,
    state: Any,
    y: Any,
    lengths: Int[np.ndarray, " series"],
    sample: jax.ShapeDtypeStruct,
    covariates: Any,
    progress: Callable[[int], object] | None,
    kept: list[int],
    devices: tuple[jax.Device, ...],
    sizes: tuple[int, int],
    ahead: bool,
) -> tuple[list[Any], list[Any]]:
    """Return the `kept` leaves of the new state, and the outputs: on the GPU if any input is."""
    series, time = y.shape
    each = -(-sizes[0] // len(devices)), sizes[1]
    home = holding(state, y, covariates)
    plan, program = fitting_program(task, state, sample, each, ahead, devices[0], bool(home))
    size = min(plan.block, max(-(-series // len(devices)), 1))
    blocks = [slice(first, min(first + size, series)) for first in range(0, series, size)]
    inputs = [] if ahead else [y] if covariates is None else [y, covariates]
    alike = lengths.min(initial=time) == lengths.max(initial=0)
    limits = np.broadcast_to(lengths[:1], series) if alike else lengths

    def advance_rows(rows: slice, device: jax.Device, call: Any, settings: Any) -> Iterator[Any]:
        """Launch each chunk, and yield what is left to do for it on the host."""
        *block, ends = transfer.load_rows([*leaves, limits], rows, plan.block, device)
        reach = int(lengths[rows].max())
        for start in range(0, max(reach, 1), plan.width):
            times = slice(start, min(start + plan.width, reach))
            chunk, left = transfer.load_chunk(inputs, ends, rows, times, plan, sample, device)
            jax.block_until_ready(block)  # or the uploads would run ahead and fill the memory
            block, parts = call(settings, block, chunk, left)
            fetches = [outputs.store_chunk(parts, left, rows, times)]
            if times.stop == reach:
                fetches.append(new.store_rows([block[index] for index in kept], rows))
            if progress:
                done = int(np.clip(lengths[rows] - start, 0, plan.width).sum())
                fetches.append(partial(progress, done))
            del chunk, parts
            yield fetches

    def work(blocks: Iterator[slice]) -> Iterator[None]:
        device = next(idle)
        earlier: list[transfer.Fetch] = []
        call = compiled(task, state, sample, plan, (device,)).call
        with jax.enable_x64(True):
            settings = jax.device_put(jax.tree.leaves(task), device)
            for rows in blocks:
                for fetches in advance_rows(rows, device, call, settings):
                    for fetch in earlier:  # while the device is busy with the next chunk
                        fetch()
                    earlier = fetches
                    yield
            for fetch in earlier:
                fetch()

    with jax.enable_x64(True):
        leaves, inputs = transfer.gathered((jax.tree.leaves(state), inputs), home)
        new = transfer.Results([program.state[index] for index in kept], (series,), home)
        outputs = transfer.Results(program.outputs, (series, time), home)
    idle = iter(devices)
    share(work, blocks, min(len(devices), len(blocks)))
    return new.arrays, outputs.arrays
