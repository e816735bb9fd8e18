"""No GPU runs these tests. The CPU's device stands in for one, with a GPU's plans and programs."""

from contextlib import contextmanager

import jax
import numpy as np
import pytest

import ptjax
from ptjax.engine import gpu
from tests.fleets import assert_close, rough


@contextmanager
def as_gpu(room=2**17):
    with pytest.MonkeyPatch.context() as patch, jax.default_device(jax.devices()[0]):
        patch.setattr(gpu, "is_gpu", lambda device: True)
        patch.setattr(gpu, "room", lambda device: room)
        yield


def test_the_gpu_program_gives_the_cpu_result():
    model, y, lengths = ptjax.PatternTree(3), rough(43, 300), np.arange(43) * 37 % 301

    def everything():
        result = ptjax.run(model, y, ptjax.fit(model, y), lengths, [0.1])
        return result, ptjax.forecast(model, result.state, 40, [0.9])

    with as_gpu():
        actual = everything()
    assert_close(actual, everything())
