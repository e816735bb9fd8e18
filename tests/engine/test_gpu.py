"""No GPU runs these tests. They lower its programs, and run the same programs on the CPU."""

from functools import partial

import jax
import numpy as np
import pytest

import ptjax
from ptjax.engine.checks import as_levels
from ptjax.engine.plan import make_plan
from ptjax.engine.program import advance_block
from ptjax.engine.tasks import Fit, RecursiveForecast, Run
from ptjax.models.base import DirectModel
from tests.fleets import assert_close, rough
from tests.test_contract import exported_models

FLOAT32 = np.dtype(np.float32)
LEVELS = as_levels((0.1, 0.9), FLOAT32)


def gpu_call(task, y):
    plan = make_plan(*y.shape, task.model.init(1, FLOAT32), "gpu", 1, task.model.slow_to_compile)
    chunk, lengths = np.zeros((plan.width, plan.block), FLOAT32), np.zeros(plan.block, np.int32)
    chunk[: y.shape[1], : len(y)], lengths[: len(y)] = y.T, y.shape[1]
    program = jax.jit(partial(advance_block, plan=plan, branching=False))
    return program, (task, task.model.init(plan.block, FLOAT32), chunk, lengths)


@pytest.mark.parametrize("model", list(exported_models()), ids=lambda model: repr(model)[:40])
def test_programs_lower_for_cuda(model):
    tasks = [Run(model, LEVELS, np.True_), Fit(model), RecursiveForecast(model, LEVELS)]
    for task in tasks[:2] if isinstance(model, DirectModel) else tasks:  # see test_multistep.py
        program, arguments = gpu_call(task, rough(3, 40))
        with jax.enable_x64(True):
            text = program.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo.while" in text
        assert "unique_indices = false" not in text


def test_the_gpu_program_gives_the_cpu_result():
    model, y = ptjax.PatternTree(), rough(3, 40, dtype=FLOAT32)
    program, arguments = gpu_call(Run(model, LEVELS, np.True_), y)
    with jax.enable_x64(True):
        point = np.asarray(program(*arguments)[1].point)
    assert_close(point[:40, :3].T, ptjax.run(model, y).point, atol=1e-5)


def test_a_gpu_takes_a_large_fleet_in_one_block_unless_its_state_is_huge():
    small, huge = np.empty((0, 600), np.uint8), np.empty((0, 2**24), np.uint8)
    assert make_plan(100_000, 500, small, "gpu").tile >= 100_000
    assert make_plan(100_000, 500, huge, "gpu").tile == 64


def test_several_gpus_share_a_block():
    plan = make_plan(100_000, 500, np.empty((0, 600), np.uint8), "gpu", devices=4)
    assert (plan.tile, plan.block) == (2**15, 2**17)
