import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ptjax
from tests import reference
from tests.fleets import assert_close, rough

TREE = ptjax.PatternTree()


@pytest.mark.parametrize(
    ("y", "dtype"),
    [
        (np.arange(9, dtype=np.float32), np.float32),
        (np.arange(9, dtype=np.float16), np.float32),
        (jnp.arange(9, dtype=jnp.bfloat16), np.float32),
        (jnp.arange(9.0), np.float32),
        (np.arange(9, dtype=">f8"), np.float64),
        (np.arange(9, dtype=np.uint8), np.float64),
        (list(range(9)), np.float64),
    ],
)
def test_the_result_has_the_precision_of_the_input(y, dtype):
    point = ptjax.run(TREE, y).point
    assert point.dtype == dtype
    np.testing.assert_array_equal(point, [[np.nan, 0, 1, 2, 3, 4, 6, 7, 8]])


def test_mixed_precisions_use_the_wider():
    narrow, wide = np.float32([1, 2]), np.float64([1, 2 + 1e-12])
    assert ptjax.run(TREE, narrow, ptjax.fit(TREE, wide)).point[0, 0] == wide[1]
    assert ptjax.fit(TREE, wide, ptjax.fit(TREE, narrow)).last[0] == wide[1]


@pytest.mark.parametrize("y", [[1, None, 3], np.ma.array([1, 99, 3], mask=[0, 1, 0])])
def test_none_and_masks_are_missing(y):
    np.testing.assert_array_equal(ptjax.run(ptjax.Naive(), y).point, [[np.nan, 1, 1]])


@pytest.mark.parametrize("shape", [(0, 5), (2, 0)])
def test_nothing_in_nothing_out(shape):
    result = ptjax.run(TREE, np.zeros(shape))
    assert result.point.shape == shape
    assert result.state.counts.shape == (shape[0], 63)
    assert np.isnan(ptjax.forecast(TREE, result.state, 2).point).all()


@pytest.mark.parametrize("shape", [(2, 70_000), (20, 9_000), (130, 5_000), (1_100, 600)])
def test_chunks_and_blocks_join_up(shape):
    y = np.asfortranarray(rough(*shape))
    lengths = np.linspace(shape[1] // 2, shape[1], shape[0]).astype(int)
    done = []
    result = ptjax.run(TREE, y, lengths=lengths, progress=done.append)
    assert sum(done) == lengths.sum()
    assert_close(result.point[-1, :3_000], reference.Tree(5).run(y[-1, :3_000]))
    exists = np.arange(shape[1]) < lengths[:, None]
    assert_close(result.point, np.where(exists, ptjax.scan(TREE, y).point, np.nan))


def test_one_new_sample_for_a_large_fleet():
    y = rough(3_000, 50)
    whole, state = ptjax.run(TREE, y), ptjax.run(TREE, y[:, :44]).state
    for time in range(44, 50):  # long enough for the stream to get its own program
        point, _, state = ptjax.run(TREE, y[:, [time]], state)
        assert_close(point, whole.point[:, [time]])
    assert_close(state, whole.state)


def test_fit_needs_no_memory_that_grows_with_time():
    y = np.broadcast_to(np.int8(1), (1, 10_000_000))
    ptjax.fit(TREE, y[:, :10])
    tracemalloc.start()
    state = ptjax.fit(TREE, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert state.counts[0, 0] == y.size - 5
    assert peak < y.size / 2


def test_an_error_in_a_worker_reaches_the_caller():
    def interrupt(samples):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ptjax.run(TREE, rough(1_100, 600), progress=interrupt)


def test_scan_works_under_jit_and_vmap():
    y = rough(6, 50, dtype=np.float32)
    state = ptjax.fit(TREE, y[:2])
    batched = jax.jit(jax.vmap(lambda y: ptjax.scan(TREE, y, state).point))(y.reshape(3, 2, 50))
    assert_close(batched[2], ptjax.run(TREE, y[4:], state).point, atol=1e-5)


def test_quantiles_have_a_gradient_after_a_flat_start():
    def last_width(y):
        result = ptjax.scan(ptjax.PatternTree(1), y, quantiles=(0.8413447,))  # one deviation
        return result.quantiles[0, -1, 0] - result.point[0, -1]

    # The steps are 0 and 2, so the width is the second one's size over the root of 2.
    gradient = jax.grad(last_width)(jnp.array([1.0, 1.0, 3.0, 9.0]))
    assert_close(gradient, np.array([0, -1, 1, 0]) / np.sqrt(2), atol=1e-5)


def test_scan_has_a_gradient():
    def last_forecast(y):
        return ptjax.scan(ptjax.PatternTree(1), y).point[0, -1]

    # The forecast is y[3] + (y[3] - y[0]) / 3.
    gradient = jax.grad(last_forecast)(jnp.array([0.0, 1.0, 3.0, 4.0, 9.0]))
    assert_close(gradient, np.array([-1 / 3, 0, 0, 4 / 3, 0]), atol=1e-6)


def test_works_under_strict_promotion():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        result = ptjax.scan(ptjax.PatternTree(1), np.float32([1, 2, 4, 0]), quantiles=(0.5,))
    np.testing.assert_array_equal(result.quantiles[..., 0], [[np.nan, 1, 3, 5.5]])


Y = np.zeros((2, 4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ptjax.run(TREE, np.zeros((2, 3, 4))), r"shape \(2, 3, 4\)\. Pass \(series, time"),
        (lambda: ptjax.run(TREE, 3.0), r"shape \(\)"),
        (lambda: ptjax.run(TREE, np.array([[1, "off"]], object)), "'off' at series 0, time 1"),
        (lambda: ptjax.run(TREE, ["1", "2"]), "Convert text to numbers"),
        (lambda: ptjax.run(TREE, [1j]), "complex128.*real numbers"),
        (lambda: ptjax.run(TREE, [[1, 2], [3]]), "Pad them with NaN"),
        (lambda: ptjax.run(ptjax.PatternTree, Y), "Pass a model such as"),
        (lambda: ptjax.run(TREE, Y, lengths=[4]), "each of the 2 series"),
        (lambda: ptjax.run(TREE, Y, lengths=[4, 5]), r"lengths\[1\] is 5.*0 to 4"),
        (lambda: ptjax.run(TREE, Y, lengths=[1.5, 2]), "whole number"),
        (lambda: ptjax.run(TREE, Y, quantiles=(10, 90)), "between 0 and 1"),
        (lambda: ptjax.run(TREE, Y, quantiles="high"), "between 0 and 1"),
        (lambda: ptjax.run(TREE, Y, ptjax.Naive().init(2, Y.dtype)), "NaiveState, not a state of"),
        (lambda: ptjax.run(TREE, Y, ptjax.PatternTree(3).init(2, Y.dtype)), "other settings"),
        (lambda: ptjax.run(TREE, Y, TREE.init(3, Y.dtype)), "holds 3 series and y has 2"),
        (lambda: ptjax.run(TREE, Y, ptjax.run(TREE, Y)), r"Pass its \.state"),
        (lambda: ptjax.forecast(TREE, None, 3), "result of ptjax.fit"),
        (lambda: ptjax.forecast(TREE, TREE.init(2, Y.dtype), 0), "horizon is 0.*1 to 100,000"),
        (lambda: ptjax.fit(ptjax.PatternTree(20), np.zeros((10**6, 1))), "GiB.*smaller depth"),
        (lambda: jax.jit(lambda y: ptjax.run(TREE, y))(Y), "Use ptjax.scan"),
    ],
)
def test_bad_input_gets_its_cause_and_remedy(call, message):
    with pytest.raises(ptjax.InputError, match=message):
        call()
