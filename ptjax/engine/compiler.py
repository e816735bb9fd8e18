"""Compile the program for some devices, once for each shape."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array

from ptjax.engine.plan import Plan
from ptjax.engine.program import advance_block
from ptjax.engine.store import stored
from ptjax.models.arithmetic import tracing

Devices = tuple[jax.Device, ...]

_LOCKS: dict[Any, Any] = {}
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # A sum that is handed to the YNN library splits the loop into many kernels, ten times slower.
    "xla_cpu_experimental_ynn_fusion_type": "",
}


class Program(NamedTuple):
    """`advance_block`, compiled. It takes and returns flat leaves, which is cheaper to call."""

    call: Any  # (task's leaves, state's leaves, y, lengths) -> (state, outputs, ...)
    state: list[jax.ShapeDtypeStruct]
    outputs: list[jax.ShapeDtypeStruct]
    peak: int  # bytes that a call takes on a GPU, or 0 if that is not known


def compiled(
    task: Any, state: Any, sample: jax.ShapeDtypeStruct, plan: Plan, devices: Devices
) -> Program:
    """Return the program for this task, on blocks of states and samples like these."""
    settings, task_structure = jax.tree.flatten(task)
    leaves, state_structure = jax.tree.flatten(state)
    shapes = (
        tuple((leaf.shape, leaf.dtype) for leaf in settings),
        tuple(((plan.block, *leaf.shape[1:]), leaf.dtype) for leaf in leaves),
    )
    # Threads that want the same program wait for the first, and others compile beside it.
    with _LOCKS.setdefault((type(task), devices), threading.Lock()):
        return _compile(task_structure, state_structure, shapes, sample, plan, devices)


@lru_cache(maxsize=256)
def _compile(
    task: Any, state: Any, shapes: Any, sample: jax.ShapeDtypeStruct, plan: Plan, devices: Devices
) -> Program:
    on_cpu = not plan.gpu

    def program(settings: list[Array], leaves: list[Array], y: Array, lengths: Array) -> Any:
        results = advance_block(
            task.unflatten(settings), state.unflatten(leaves), y, lengths, plan, branching=on_cpu
        )
        return [jax.tree.leaves(result) for result in results]

    options: dict[str, Any] = dict(_CPU_OPTIONS) if devices[0].platform == "cpu" else {}
    marked = on_cpu and jax.__version_info__ < (0, 11) and not plan.direct
    if plan.direct:  # its large sums and matrix products are what that library is good at
        options.pop("xla_cpu_experimental_ynn_fusion_type", None)
    if on_cpu and not (plan.slow or plan.direct):  # spares some copies of the carry
        options["xla_cpu_copy_insertion_use_region_analysis"] = True
    if on_cpu and plan.slow and plan.tile == 1:
        # Lone series leave the higher levels nothing to vectorise, so those only take longer.
        options["xla_backend_optimization_level"] = 1
    if marked:
        # Without its newer emitters XLA writes a scatter as a loop, which a kernel can hold.
        options["xla_cpu_use_fusion_emitters"] = False
        program = _as_one_kernel(program)

    array = jax.ShapeDtypeStruct
    chunk = array((plan.block, plan.width, *sample.shape), sample.dtype)
    lengths = array((plan.block,), jnp.int32)
    arguments = (*([array(*leaf) for leaf in leaves] for leaves in shapes), chunk, lengths)

    there: Any = jax.sharding.make_single_device_sharding(devices[0])
    if len(devices) > 1:
        program, there = _sharded(program, devices, marked)

    def build(name: str) -> Any:
        program.__name__ = name
        jitted = jax.jit(program, in_shardings=there, donate_argnums=(1,) if plan.donate else ())
        return jitted.lower(*arguments).compile(options)

    precision = nullcontext() if on_cpu else full_precision()
    with jax.enable_x64(True), tracing(on_cpu), precision, _without_collection():
        call = stored(build, arguments, devices, (task, state, arguments, plan))
    return Program(call, call.out_info[0], call.out_info[1], 0 if on_cpu else _peak(call))


def compile_for_cpu(program: Callable[..., Any], examples: Any, name: str) -> Callable[..., Any]:
    """Compile a loop of small steps that is not a model's, with 64-bit types, into one kernel.

    The program returns two lists of arrays.
    """
    device, options = jax.local_devices()[0], dict[str, Any]()
    if "cpu" in (jax.config.values["jax_platforms"] or "cpu"):  # else the user has shut it out
        device = jax.local_devices(backend="cpu")[0]
        options = _CPU_OPTIONS | {"xla_cpu_copy_insertion_use_region_analysis": True}
        options["xla_cpu_enable_fast_math"] = False  # whatever XLA_FLAGS says
        options["xla_backend_optimization_level"] = 1  # the higher levels only take longer
        if jax.__version_info__ < (0, 11):
            options["xla_cpu_use_fusion_emitters"] = False
            program = _as_one_kernel(program)
    arguments = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), examples)

    def build(name: str) -> Any:
        program.__name__ = name
        there = jax.sharding.make_single_device_sharding(device)
        jitted = jax.jit(program, in_shardings=there)
        return jitted.lower(*arguments).compile(options)

    rules = jax.numpy_dtype_promotion("standard"), jax.disable_jit(False)  # whatever the caller's
    with jax.enable_x64(True), rules[0], rules[1], tracing(True), _without_collection():
        kernel = stored(build, arguments, [device], (name,))

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            return kernel(*arguments)[:2]

    return call


def full_precision() -> Any:
    """Trace matrix products in all the bits of their type. A GPU's default rounds float32 to 11."""
    return jax.default_matmul_precision("highest")


def _peak(call: Any) -> int:
    if (sizes := call.memory_analysis()) is None:
        return 0
    arrays = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
    return int(arrays + sizes.temp_size_in_bytes)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector. Tracing makes many objects, and nearly all of them stay."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _sharded(
    program: Callable[..., Any], devices: Devices, marked: bool
) -> tuple[Callable[..., Any], Any]:
    """Give each device its share of the series. Return the program and its arguments' places."""
    mesh = jax.sharding.Mesh(np.array(devices), "series")
    rows = PartitionSpec("series")
    inputs = PartitionSpec(), rows, rows, rows
    # The kernel of `_as_one_kernel` has a third result, which only keeps its arguments alive.
    outputs = [rows] * (3 if marked else 2)
    spread = jax.shard_map(program, mesh=mesh, in_specs=inputs, out_specs=outputs, check_vma=False)
    return spread, tuple(NamedSharding(mesh, spec) for spec in inputs)


def _as_one_kernel(program: Callable[..., Any]) -> Any:
    """Have XLA compile a whole program into one function, as it does by itself from JAX 0.12.

    Otherwise it schedules each operation of each time step apart, at some microseconds a step.
    """

    @jax.jit
    def kernel(*arguments: Any) -> list[Any]:
        # XLA aborts the process if such a kernel has an argument that it never reads.
        firsts = [leaf.ravel()[:1].real.astype(jnp.float32) for leaf in jax.tree.leaves(arguments)]
        return [*program(*arguments), jnp.concatenate(firsts)]

    def marked(*arguments: Any) -> Any:
        return set_xla_metadata(kernel(*arguments), xla_cpu_small_call="true", inlineable="false")

    return marked
