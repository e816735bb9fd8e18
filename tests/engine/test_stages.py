from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ptjax.engine.gpu.packing import Packed
from ptjax.engine.gpu.stages import Staged, staged_on_gpu
from ptjax.engine.tasks import advance
from ptjax.models.arithmetic import stage

Y = np.float32([[1, 2, 3], [4, 5, 7]])


class Sums(NamedTuple):
    """Add up a multiple of the samples, and report the sum plus 1 and its square."""

    factor: float
    model = SimpleNamespace(slow_to_compile=True)

    def open(self, state, branching):
        return state

    def step(self, total, sample):
        total = total + stage(self.factor * sample.value)
        more = stage(total + 1)
        return total, jnp.stack([more, more * more], axis=1)

    def close(self, total):
        return total


def scan(task, state, y):
    carry, outputs = advance(task, task.open(state, False), y.T, jnp.full(2, 3))
    return task.close(carry), outputs


def test_packing_keeps_every_bit():
    wide = np.array([[np.nan, -0.0, 5e-324], [np.inf, 0.1, -1e308]])
    arrays = wide, np.float32([1e-45, np.nan]), np.int32([-1]), np.array([True, False]), wide[:0]
    with jax.enable_x64(True):
        for order in "CF":
            back = jax.jit(lambda packed: packed.unpacked())(Packed.of(arrays, order))
            assert [np.asarray(a).tobytes() for a in back] == [a.tobytes() for a in arrays]


def test_stages_keep_the_results_and_store_once_each():
    staged = jax.jit(lambda state, y: scan(Staged(Sums(2.0), 2), state, y))
    total, outputs = staged(np.zeros(2, np.float32), Y)
    more = 2 * Y.cumsum(axis=1).T + 1
    np.testing.assert_array_equal(total, [12, 32])
    np.testing.assert_array_equal(outputs, np.stack([more, more**2], axis=2))
    assert staged.lower(total, Y).as_text().count("optimization_barrier") == 2


def test_a_scan_is_staged_only_for_a_gpu_and_keeps_its_derivative():
    def total(factor):
        return staged_on_gpu(scan)(Sums(factor), jnp.zeros(2), Y)[0].sum()

    def is_staged(function, platform):
        lowered = jax.jit(function).trace(2.0).lower(lowering_platforms=(platform,))
        return "bitcast_convert" in lowered.as_text()

    assert is_staged(total, "cuda")
    assert not is_staged(total, "cpu")
    assert not is_staged(jax.grad(total), "cuda")
    assert jax.grad(total)(2.0) == Y.sum()
