"""What each model's calls cost on a GPU.

Without a GPU, this compiles the engine's programs for an H100, and reads from them the launches and
the bytes written in a step, and the peak memory. With one, it also checks the GPU's results against
the CPU's, and times both. It exits with 1 if a check fails. docs/gpu.md says what to install.
"""

import argparse
import contextlib
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import gpu_compiler
import jax
import numpy as np
import record
from timing import race, walks

import ptjax
from ptjax import memory
from ptjax.engine import checks
from ptjax.engine.gpu import driver as gpu
from ptjax.models.base import Model

SERIES, SAMPLES, QUANTILES = 70_000, 1_440, np.linspace(0.1, 0.9, 9)
DEFAULT = ptjax.WeightedTree(season=(24, 168))
MODELS = {
    "Naive": ptjax.Naive(season=168),
    "LinearPredictor": ptjax.LinearPredictor(),
    "PatternSequence": ptjax.PatternSequence(),
    "PatternTree-5": ptjax.PatternTree(depth=5),
    "PatternTree-12": ptjax.PatternTree(depth=12),
    "WeightedTree": DEFAULT,
}
CALLS = ("run", "fit", "forecast", "detect", "sweep")
MOST_BYTES, MOST_LAUNCHES, MOST_GROWTH = 4 * 2**30, 25, 3
TABLE_BYTES = 1_024  # a series' share of an array, from which on it counts as a table
MOST_DIFFERING = 1e-3  # rounding may tip a close decision, which changes a few values by more


class Compiled(NamedTuple):
    """The program of one call. A direct forecast has no steps, and is counted whole."""

    model: str
    call: str
    block: int  # series
    launches: float  # a step
    written: float  # bytes a step, for each series
    largest: float  # bytes for each series, of the largest array that a step writes
    peak: int  # bytes
    direct: bool


def perform(call: str, model: Model, y: Any, state: Any, horizon: int) -> Any:
    """Make one of the public calls, and return its forecasts or scores."""
    if call == "run":
        return ptjax.run(model, y, quantiles=QUANTILES)[:2]
    if call == "fit":
        return ptjax.fit(model, y)
    if call == "forecast":
        return ptjax.forecast(model, state, horizon, QUANTILES)
    if call == "detect":
        return ptjax.detect(model, y).score
    models = [model] if call == "sweep" else [ptjax.PatternTree(depth) for depth in range(1, 6)]
    return ptjax.sweep(models, y, rates=(1, 2, 4)).mae


class _Captured(Exception):
    pass


def compile_call(name: str, call: str) -> Compiled:
    """Make a call as a user would, and stop it when the engine has compiled its program."""
    model, fitting_program, dtype = MODELS[name], gpu.fitting_program, np.dtype(np.float64)

    def capture(*arguments: Any) -> None:
        raise _Captured(*fitting_program(*arguments))

    y = np.broadcast_to(dtype.type(0), (SERIES, SAMPLES))
    state = checks.repeated(model.init(1, dtype), SERIES)
    with (
        mock.patch.multiple(
            gpu,
            choose_devices=lambda *_: (gpu_compiler.h100(),),
            free_bytes=lambda _: 60 * 2**30,  # JAX takes three quarters of the device
            fitting_program=capture,
        ),
        mock.patch.object(memory, "_installed", lambda: 2**60),  # no results are made
        mock.patch.object(
            ptjax.WeightedTree, "trimmed", lambda _, state, coming: state
        ),  # as if old
    ):
        try:
            perform(call, model, y, state, SAMPLES)
        except _Captured as captured:
            plan, program = captured.args
    launches, written, largest = gpu_compiler.step_cost(program.call)
    each = written / plan.block, largest / plan.block
    return Compiled(name, call, plan.block, launches, *each, program.peak, plan.direct)


def faults(programs: list[Compiled]) -> Iterator[str]:
    """Say what is wrong with these programs."""
    shallow = {one.call: one.written for one in programs if one.model == "PatternTree-5"}
    for one in programs:
        name = f"{one.call} of {one.model}"
        if not 0 < one.peak <= MOST_BYTES:
            yield f"{name} takes {one.peak / 2**30:.1f} GiB."
        if one.direct:
            continue
        if one.largest >= TABLE_BYTES:
            yield f"{name} copies a table of {one.largest:,.0f} bytes a series at each step."
        if MODELS[one.model] == DEFAULT and one.launches > MOST_LAUNCHES:
            yield f"{name} takes {one.launches:g} launches a step."
        growth = one.written / shallow.get(one.call, np.inf)
        if one.model == "PatternTree-12" and growth > MOST_GROWTH:
            yield f"{name} writes {growth:.1f} times as much a step as at depth 5."


class Measured(NamedTuple):
    model: str
    call: str
    cpu: float  # seconds
    gpu: float  # seconds, from NumPy to NumPy
    resident: float  # seconds, with the input and the results on the GPU
    differing: float  # the share of values that differ from the CPU's by more than rounding


def measure(name: str, call: str, y: np.ndarray, on_gpu: Callable[[], Any]) -> Measured:
    """Time a call on the CPU and within `on_gpu()`, and compare the results."""
    model, on_cpu = MODELS[name], partial(jax.default_device, "cpu")
    with on_gpu(), jax.enable_x64(True):
        state = ptjax.fit(model, y) if call == "forecast" else None
        there = jax.device_put((y, state))

    def way(place: Callable[[], Any], y: Any, state: Any) -> Any:
        with place():
            return jax.block_until_ready(perform(call, model, y, state, 48))

    ways = {
        "cpu": partial(way, on_cpu, y, state),
        "gpu": partial(way, on_gpu, y, state),
        "resident": partial(way, on_gpu, *there),
    }
    seconds = [timing.seconds for timing in race(ways, rounds=3).values()]
    results = (each() for each in ways.values())
    if call == "fit":  # a state is as good as what it forecasts
        results = (_forecast(model, state) for state in results)
    expected, *others = (_flat(result) for result in results)
    close = partial(np.isclose, b=expected, rtol=1e-3, atol=1e-3, equal_nan=True)
    return Measured(name, call, *seconds, max(1 - close(other).mean() for other in others))


def _forecast(model: Model, state: Any) -> Any:
    with jax.default_device("cpu"):
        return ptjax.forecast(model, jax.device_get(state), 48, QUANTILES)


def _flat(arrays: Any) -> np.ndarray:
    return np.concatenate([np.asarray(leaf).ravel() for leaf in jax.tree.leaves(arrays)])


@contextlib.contextmanager
def stand_in() -> Iterator[None]:
    """Have the engine treat the CPU's device as a GPU."""
    with mock.patch.object(gpu, "is_gpu", lambda _: True), jax.default_device("cpu"):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--calls", nargs="+", choices=CALLS, default=CALLS)
    parser.add_argument("--series", type=int, default=8_192, help="of the timed calls")
    parser.add_argument("--samples", type=int, default=512, help="of the timed calls")
    parser.add_argument("--compile-only", action="store_true", help="use no GPU")
    parser.add_argument("--rehearse", action="store_true", help="try the timing on the CPU alone")
    parser.add_argument("--output", type=Path, help="a JSON file for the results")
    options = parser.parse_args()
    if options.compile_only or options.rehearse:
        jax.config.update("jax_platforms", "cpu")
    cases = [(name, call) for name in options.models for call in options.calls]
    if ("PatternTree-5", "sweep") in cases:
        cases.append(("PatternTree-5", "sweep of depths 1-5"))
    programs, timings = [], []

    if not options.rehearse:
        try:
            gpu_compiler.h100()
        except RuntimeError:
            sys.exit(
                'JAX\'s CUDA plugin is missing. Install it with pip install ".[cuda13]", which '
                "needs no GPU. Or run scripts/check-gpu, which fetches only the compiler."
            )
        print(f"Compiled for an H100: {SERIES:,} x {SAMPLES:,} in float64, with nine quantiles.\n")
        print("| model | call | block | launches a step | bytes a step and series | peak, MiB |")
        print("| --- " * 6 + "|")
        for case in cases:
            programs.append(one := compile_call(*case))
            step = "no steps | " if one.direct else f"{one.launches:g} | {one.written:,.0f}"
            print(
                f"| {one.model} | {one.call} | {one.block:,} | {step} | {one.peak >> 20:,} |",
                flush=True,
            )
    found = list(faults(programs))

    device = jax.local_devices()[0]
    if options.rehearse or gpu.is_gpu(device):
        on_gpu = stand_in if options.rehearse else partial(jax.default_device, device)
        y = walks(options.series, options.samples).astype(np.float64)
        y[::7, 5::11] = np.nan
        where = "the CPU in place of a GPU" if options.rehearse else device.device_kind
        print(f"\nRun on {where}: {len(y):,} x {y.shape[1]:,} in float64.\n")
        print("| model | call | CPU, s | GPU, s | arrays on the GPU, s | values that differ |")
        print("| --- " * 6 + "|")
        for case in cases:
            timings.append(timed := measure(*case, y, on_gpu))
            print("| {} | {} | {:.3f} | {:.3f} | {:.3f} | {:.3%} |".format(*timed), flush=True)
            if timed.differing > MOST_DIFFERING:
                found.append(f"{timed.call} of {timed.model} differs from the CPU's.")
    else:
        print("\nNo GPU is in use, so nothing was run.")

    if options.output:
        results = {
            "compiled": [p._asdict() for p in programs],
            "run": [t._asdict() for t in timings],
        }
        record.save(options.output, vars(options), results)
    sys.exit("\n".join(["", *found]) if found else 0)


if __name__ == "__main__":
    main()
