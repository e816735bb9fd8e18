"""How a fleet is cut up for a CPU. Shapes come from a short list, so that few sizes compile."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple

import jax

from ptjax.engine.parallel import cores

_STRIP = 16

# On a CPU a tile's state should stay in the core's cache, and a call should hold enough samples
# to hide the cost of making it. Widths avoid powers of two, whose rows share cache sets.
_TILE_BYTES = 2**21
_BLOCK_BYTES = 2**22
_CPU_WIDTHS = {1: 65_536 + _STRIP, 8: 8_192 + _STRIP, 64: 4_096 + _STRIP}
_SHORT = 256 + _STRIP

_SLOW_TILE_BYTES, _SLOW_BLOCK_BYTES = 2**26, 2**23

# A direct forecast is made so many horizons at a time, in many times the memory of the state.
_HORIZONS, _HORIZONS_TILE_BYTES = 24, 2**19
_CPU_TILE, _FEW_TILE = 64, 4  # the largest, and that for a few series of a large fleet

# Larger arrays of XLA's come fresh from the system in small pages, which costs more than a copy.
_EXACT_BYTES = 2**25

# Threads take about a millisecond to start. In that time a core copies so many bytes of state, or
# advances so many samples.
_THREAD_BYTES, _THREAD_SAMPLES, _THREAD_SLOW_SAMPLES = 2**21, 2**17, 2**11


class Plan(NamedTuple):
    """The shape of one call of the compiled program."""

    tile: int  # series that advance together
    tiles: int  # tiles on a device, one after another
    width: int  # samples in a chunk of time
    strip: int = _STRIP  # samples in one scan, and so the most that padding wastes
    devices: int = 1
    slow: bool = False  # whether the model is slow to compile
    direct: bool = False  # whether a strip is one step of whole-array work, and no scan
    gpu: bool = False  # whether it is one for a GPU, whose program has no branches
    donate: bool = False  # whether the new state is written over the old

    @property
    def block(self) -> int:
        return self.tile * self.tiles * self.devices


def make_plan(series: int, time: int, state: Any, devices: int = 1, slow: bool = False) -> Plan:
    """Choose the shape of a call, for states like `state`.

    Args:
        slow: The model says that it is `slow_to_compile`.
    """
    state_bytes = bytes_per_series(state)
    plan = _for_slow_model(series, state_bytes) if slow else _for_cpu(series, time, state_bytes)
    plan = plan._replace(slow=slow)
    # Rows fill a block from the front, so further tiles would leave the later devices idle.
    return plan if devices == 1 else plan._replace(tiles=1, devices=devices)


def bytes_per_series(state: Any) -> int:
    """Return the size of one series' state."""
    return sum(math.prod(leaf.shape[1:]) * leaf.itemsize for leaf in jax.tree.leaves(state))


def _for_cpu(series: int, time: int, state_bytes: int) -> Plan:
    busy = max(cores() - 1, 1)  # a smaller tile is better than an idle core, or than padding
    tile = next((n for n in (64, 8) if series > n * busy and n * state_bytes <= _TILE_BYTES), 1)
    if tile < 64 or time > 4 * _SHORT:
        return Plan(tile, 1, _CPU_WIDTHS[tile])
    tiles = min(32, power_below(_BLOCK_BYTES // (tile * state_bytes)))
    return Plan(tile, tiles, 1 if time == 1 else _SHORT, strip=_STRIP // 2)


def _for_slow_model(series: int, state_bytes: int) -> Plan:
    """Use one of two shapes, whatever the length. A tile costs about as much as 8 lone series."""
    if series <= 8 * cores() or 64 * state_bytes > _SLOW_TILE_BYTES:
        return Plan(1, 1, _CPU_WIDTHS[8], strip=2)
    tiles = power_below(_SLOW_BLOCK_BYTES // (64 * state_bytes))
    return Plan(64, min(tiles, 16), 512 + _STRIP, strip=2)


def for_steady_stream(series: int, time: int, state: Any) -> Plan | None:
    """Return an exact plan if a fleet has come back often enough with the same few samples.

    Such a call is all copying of state, and with no padding XLA's copy is the only one.
    """
    state_bytes = bytes_per_series(state)
    fits = state_bytes <= 1_024 and series >= 1_024 and series * state_bytes <= _EXACT_BYTES
    if fits and 0 < time <= _STRIP and next(_visits(series, time, state_bytes)) >= 3:
        return Plan(series, 1, time)
    return None


@lru_cache(maxsize=64)
def _visits(*sizes: int) -> Iterator[int]:
    return count()


def count_workers(series: int, time: int, state: Any, plan: Plan) -> int:
    """Return the threads that are to run programs at once."""
    samples = _THREAD_SLOW_SAMPLES if plan.slow or plan.direct else _THREAD_SAMPLES
    if series * (bytes_per_series(state) / _THREAD_BYTES + time / samples) < 1:
        return 1
    return -(-cores() // plan.devices)


def split_rows(series: int, plan: Plan, workers: int) -> list[slice]:
    """Cut a fleet into blocks: full ones, unless that would leave workers idle."""
    together = plan.tile * plan.devices
    size = together * min(max(-(-series // (together * workers)), 1), plan.tiles)
    return [slice(first, min(first + size, series)) for first in range(0, series, size)]


def in_one_chunk(plan: Plan, time: int) -> Plan:
    """Reshape a plan for a task whose carry cannot be saved between chunks."""
    width = max(power_above(time), 4 * _STRIP)
    return plan._replace(tiles=plan.tiles if width <= _SHORT else 1, width=width)


def for_direct_forecast(plan: Plan, horizon: int, state: Any, few: bool = False) -> Plan:
    """Reshape a plan for a task that works on whole windows, and makes many horizons at once."""
    width = _HORIZONS * (
        2 if horizon <= 2 * _HORIZONS else max(power_above(-(-horizon // _HORIZONS)), 32)
    )
    if few:
        return Plan(_FEW_TILE, 1, width, _HORIZONS, plan.devices, direct=True)
    tile = min(power_below(_HORIZONS_TILE_BYTES // bytes_per_series(state)), _CPU_TILE)
    tiles = 8 if width == 2 * _HORIZONS and plan.devices == 1 else 1
    return Plan(tile, tiles, width, _HORIZONS, plan.devices, direct=True)


def power_above(number: int) -> int:
    """Round up to a power of two."""
    return 1 << max(number - 1, 0).bit_length()


def power_below(number: int) -> int:
    """Round down to a power of two, and to no less than 1."""
    return 1 << max(number.bit_length() - 1, 0)
