"""JAX fixes its devices when it starts, so the comparison runs in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import ptjax
from ptjax.engine import drive
from ptjax.engine.gpu import driver as gpu
from tests.engine.test_gpu import as_gpu
from tests.fleets import assert_close, rough
from tests.thorough import thorough


def everything():
    model, y, lengths = ptjax.PatternTree(3), rough(500, 50), np.arange(500) * 7 % 51
    state = ptjax.fit(model, y, lengths=lengths)
    errors = ptjax.sweep(model, y, rates=[1, 3], lengths=lengths)
    y[:, -5] += 1_000
    return [
        state,
        ptjax.run(model, y, state, quantiles=[0.1]),
        ptjax.forecast(model, state, 5, [0.9]),
        ptjax.detect(ptjax.Naive(), np.tile(y[:7], 10)),
        (errors.mse, errors.mae),
    ]


def default_forecasts():
    df = ptjax.datasets.sensor_fleet(series=60, hours=60).sort("ds")
    fleet = ptjax.Forecaster().fit(df[:-60]).update(df[-60:])
    return fleet.predict(24, 80)[:, 2:].to_numpy()


def compare():
    used, compiled = [], drive.compiled

    def watched(*arguments):
        program = compiled(*arguments)
        used.append(len(jax.tree.leaves(program.call.input_shardings)[-1].device_set))
        return program

    drive.compiled = watched
    shared, default = everything(), default_forecasts()
    assert set(used) == {3}
    used.clear()
    with jax.default_device(jax.devices()[1]):
        assert_close(shared, everything())
        assert_close(default, default_forecasts(), 1e-4, 1e-4)  # it works in float32
    assert set(used) == {1}
    compare_gpus()


def compare_gpus():
    model, y, lengths = ptjax.Naive(), rough(24, 8), np.arange(24) % 9
    expected, used = ptjax.run(model, y, lengths=lengths), set()
    with as_gpu() as patch:
        compiled = gpu.compiled
        patch.setattr(gpu, "_SERIES_A_GPU", 8)
        patch.setattr(gpu, "compiled", lambda *a: used.update(a[-1]) or compiled(*a))
        assert_close(ptjax.run(model, y, lengths=lengths), expected)
        assert used == set(jax.devices())

        rows = jax.NamedSharding(jax.sharding.Mesh(jax.devices()[1:], "rows"), jax.P("rows"))
        with jax.enable_x64(True):
            spread = jax.device_put(y, rows)
        result = ptjax.run(model, spread, lengths=lengths)
    assert {leaf.device for leaf in jax.tree.leaves(result)} == {jax.devices()[1]}
    assert_close(result, expected)


@thorough  # programs for several devices are not stored, and take long to compile
def test_three_devices_give_the_result_of_one():
    code = "from tests.engine.test_devices import compare; compare()"
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", code], check=True, env=environment, cwd=root)
