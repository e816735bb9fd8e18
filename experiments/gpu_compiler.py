"""An H100 to compile for without having one, and what a step of a compiled program would cost.

This needs JAX's CUDA plugin and NVIDIA's compiler, but no driver. It uses private parts of JAX.
"""

import math
import os
import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import jax
from jax._src import xla_bridge

_H100 = {
    "threads_per_warp": 32,
    "threads_per_block_limit": 1_024,
    "threads_per_core_limit": 2_048,
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 84_929_347_584,
    "memory_bandwidth": 3_352_320_000_000,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}

# These only name memory, or wait for what is counted at its start.
_FREE = re.compile(
    r"parameter|constant|tuple|get-tuple-element|bitcast|after-all|add-dependency|opt-barrier"
    r"|.*-done"
)
_INSTRUCTION = re.compile(r"\s+(ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\(([^)]*)\)(.*)")
_TIME_LOOP = re.compile(r'op_name="[^"]*scan_of_(\d+)_samples\)*/while"')  # named by `advance`


class Cost(NamedTuple):
    launches: float  # of kernels and of copies
    written: float  # bytes
    largest: int  # bytes in the largest array that is written at once, but for packed ones


class Instruction(NamedTuple):
    name: str
    shape: str
    operation: str
    operands: list[str]
    attributes: str


Computation = dict[str, Instruction]  # by name, and its result also under "ROOT"
Module = dict[str, Computation]  # by name, and the program itself also under "ENTRY"


@cache
def h100() -> Any:
    """Return a device that can be compiled for, and that runs nothing."""
    os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")
    jax.devices("cpu")  # JAX finds its plugins when it first looks for devices
    if "cuda" not in xla_bridge._topology_factories:
        raise RuntimeError("JAX's CUDA plugin is not installed. See docs/gpu.md.")
    figures = " ".join(f"{name}: {value}" for name, value in _H100.items())
    target = (
        f'gpu_device_info {{ {figures} }} platform_name: "CUDA" '
        'device_description_str: "NVIDIA H100 80GB HBM3" '
        "runtime_version { major: 12 minor: 8 } dnn_version_info { major: 9 minor: 7 }"
    )
    make = xla_bridge._topology_factories["cuda"]
    return make("h100", target_config=target, topology="1x1x1")._make_compile_only_devices()[0]


def step_cost(compiled: Any) -> Cost:
    """Return the cost of one sample in the scan over time, with the loop's counter and its test.

    A program without that scan, such as a direct forecast, is counted whole. A loop of unknown
    length counts once, and a conditional as its dearest branch.
    """
    module = parse(compiled.as_text())
    costs = []
    for loop in (each for computation in module.values() for each in _listed(computation)):
        if loop.operation == "while" and (named := _TIME_LOOP.search(loop.attributes)):
            unrolled = int(named[1]) // _trips(loop) if "known_trip_count" in loop.attributes else 1
            costs.append(_total(_called(module, loop), times=1 / unrolled))
    return max(costs) if costs else _computation_cost(module, "ENTRY")


def parse(text: str) -> Module:
    """Read the text of an optimised HLO module."""
    module: Module = {}
    for line in text.splitlines():
        if header := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            computation = module[header[2]] = {}
            if header[1]:
                module["ENTRY"] = computation
        elif found := _INSTRUCTION.match(line):
            root, name, shape, operation, operands, attributes = found.groups()
            operands = re.findall(r"%([\w.-]+)", operands)
            computation[name] = Instruction(name, shape, operation, operands, attributes)
            if root:
                computation["ROOT"] = computation[name]
    return module


def _listed(computation: Computation) -> list[Instruction]:
    return [each for name, each in computation.items() if name != "ROOT"]


def _computation_cost(module: Module, name: str) -> Cost:
    return _total(_cost(module, module[name], each) for each in _listed(module[name]))


def _cost(module: Module, computation: Computation, instruction: Instruction) -> Cost:
    if _FREE.fullmatch(instruction.operation):
        return Cost(0, 0, 0)
    if instruction.operation == "conditional":
        return Cost(*map(max, zip(*_called(module, instruction), strict=True)))
    if instruction.operation in ("while", "call", "async-start"):
        return _total(_called(module, instruction), times=_trips(instruction))
    if instruction.operation in ("fusion", "fusion-start"):
        fused = module[_callees(instruction)[0]]
        root = fused["ROOT"]
        results = [fused[name] for name in root.operands] if root.operation == "tuple" else [root]
        writes = [_writes(fused, result, fused=True) for result in results]
        # A kernel updates arrays in place only if it does so with all of its results.
        sizes = _sizes(root.shape) if None in writes else [n for w in writes for n in w]
    else:
        sizes = _writes(computation, instruction, fused=False) or _sizes(instruction.shape)
    packed = instruction.shape.startswith("u32[")  # many small arrays, and so no table
    return Cost(1, sum(sizes), 0 if packed else max(sizes, default=0))


def _writes(computation: Computation, result: Instruction, fused: bool) -> list[int] | None:
    """Return the bytes that an update in place writes to each array, or None if it is not one."""

    def source(instruction: Instruction) -> Instruction:
        while instruction.operation == "bitcast":
            instruction = computation[instruction.operands[0]]
        return instruction

    result = source(result)
    if result.operation not in ("scatter", "dynamic-update-slice"):
        return None
    operands = [computation[name] for name in result.operands]
    count = len(operands) // 2 if result.operation == "scatter" else 1
    if fused and any(source(array).operation != "parameter" for array in operands[:count]):
        return None
    updates = operands[-count:] if result.operation == "scatter" else operands[1:2]
    return [size for update in updates for size in _sizes(update.shape)]


def _callees(instruction: Instruction) -> list[str]:
    keys = r"(?:calls|body|condition|to_apply|_computations?)=(\{.*?\}|\S+)"
    return re.findall(r"%([\w.-]+)", " ".join(re.findall(keys, instruction.attributes)))


def _called(module: Module, instruction: Instruction) -> Iterator[Cost]:
    return (_computation_cost(module, name) for name in _callees(instruction))


def _trips(loop: Instruction) -> int:
    known = re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.attributes)
    return int(known[1]) if known else 1


def _sizes(shape: str) -> list[int]:
    """Return the bytes of each array in a shape such as `(f32[4,2]{1,0}, pred[4]{0})`."""
    return [
        -(-int(bits or 8) * math.prod(map(int, re.findall(r"\d+", lengths))) // 8)
        for bits, lengths in re.findall(r"\b(?:pred|[a-z]+(\d+)\w*)\[([\d,]*)\]", shape)
    ]


def _total(costs: Iterable[Cost], times: float = 1) -> Cost:
    launches, written, largest = zip(Cost(0, 0, 0), *costs, strict=True)
    return Cost(times * sum(launches), times * sum(written), max(largest))
