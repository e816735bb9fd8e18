"""No GPU runs these tests. The CPU's device stands in for one, with a GPU's plans and programs."""

from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ptjax
from ptjax.engine import checks, compiler
from ptjax.engine.gpu import driver as gpu
from ptjax.engine.gpu import transfer
from ptjax.engine.tasks import Fit
from tests.fleets import assert_close, rough
from tests.test_contract import QUANTILES, assert_rounded, exported_models
from tests.thorough import THOROUGH, thorough

MODELS = {type(model).__name__: model for model in exported_models()}  # with the most seasons
Y, LENGTHS = rough(11, 150), np.array([150, 0, 1, 64, 65, 149, 128, 7, 20, 0, 33])
FLOAT64 = np.dtype(np.float64)


@contextmanager
def as_gpu(small=True):
    """Take the GPU's path. With `small`, even `Y` is cut into several blocks and chunks."""
    make_plan = gpu.make_plan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gpu, "is_gpu", lambda device: True)
        patch.setattr(gpu, "repays_launches", lambda *_: True)
        if jax.__version_info__ < (0, 11):  # whose newer CPU emitters take minutes over a stage
            patch.setitem(compiler._CPU_OPTIONS, "xla_cpu_use_fusion_emitters", False)
        if small:
            patch.setattr(gpu, "_LEAST_WIDTH", 64)
            patch.setattr(gpu, "_MOST_WIDTH", 64)
            patch.setattr(gpu, "make_plan", lambda *a: make_plan(*a)._replace(tile=8))
        yield patch


def on_device(arrays):
    with jax.enable_x64(True):
        return jax.device_put(arrays)


def count_transfers(patch):
    """Return the bytes that go up and down from now on."""
    moved, put, get = Counter(), jax.device_put, jax.device_get

    def counted(direction, move, on_host):
        def function(arrays, *rest, **options):
            leaves = jax.tree.leaves(arrays)
            moved[direction] += sum(a.nbytes for a in leaves if isinstance(a, jax.Array) != on_host)
            return move(arrays, *rest, **options)

        return function

    patch.setattr(jax, "device_put", counted("up", put, True))
    patch.setattr(jax, "device_get", counted("down", get, False))
    return moved


def size(arrays):
    return sum(leaf.nbytes for leaf in jax.tree.leaves(arrays))


def ahead(model, state):
    return ptjax.forecast(model, state, 40, QUANTILES)


CALLS = {
    "run": lambda model, state: ptjax.run(model, Y, state, LENGTHS, QUANTILES),
    "fit": lambda model, state: ptjax.fit(model, Y, lengths=LENGTHS),
    "forecast": ahead,
    "detect": lambda model, state: ptjax.detect(model, Y, lengths=LENGTHS),
    "sweep": lambda model, state: ptjax.sweep(model, Y, (1, 3), 2, LENGTHS).mae,
}


def is_cheap(model, call):
    """The driver treats a call alike for every model, and each program takes seconds to compile."""
    return call == "run" or isinstance(model, ptjax.PatternTree)


@pytest.mark.parametrize(
    ("model", "call"),
    [
        pytest.param(model, call, marks=pytest.mark.xdist_group(repr(model)), id=f"{name}-{call}")
        for name, model in MODELS.items()
        for call in CALLS
        if THOROUGH or is_cheap(model, call)
    ],
)
def test_the_gpu_gives_the_results_of_the_cpu(model, call):
    state = ptjax.run(model, rough(11, 60, seed=1), quantiles=QUANTILES).state
    with as_gpu():
        actual = CALLS[call](model, state)
    expected = CALLS[call](model, state)
    if call in ("run", "detect"):  # a state is as good as what it forecasts
        actual, expected = ([*r[:-1], ahead(model, r.state)] for r in (actual, expected))
    elif call == "fit":
        actual, expected = ahead(model, actual), ahead(model, expected)
    assert all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(actual))
    assert_rounded(model, actual, expected)


def test_a_gpu_plans_for_the_series_that_are_really_there():
    with as_gpu() as patch:
        sizes, make_plan = [], gpu.make_plan
        patch.setattr(gpu, "make_plan", lambda *a: sizes.append(a[1]) or make_plan(*a))
        ptjax.sweep(MODELS["PatternTree"], Y, (1, 3))
    assert sizes == [2 * len(Y)]


def test_the_gpu_sweeps_several_depths_as_the_cpu_does():
    models = [ptjax.PatternTree(depth) for depth in (1, 6, 3)]
    with as_gpu():
        actual = ptjax.sweep(models, Y, (1, 3), 2, LENGTHS)
    assert_close(actual.mse, ptjax.sweep(models, Y, (1, 3), 2, LENGTHS).mse)


@pytest.mark.filterwarnings("error")
def test_what_is_on_the_gpu_stays_there_in_float64_and_is_not_changed():
    model, y = MODELS["PatternTree"], Y + 6_779_547_060.56

    def calls(y):
        state = ptjax.fit(model, y, lengths=LENGTHS)
        result = ptjax.run(model, Y, state, LENGTHS[::-1], QUANTILES)
        return state, result, ahead(model, state), ptjax.detect(model, y, lengths=LENGTHS)

    there = on_device(y)
    with as_gpu() as patch:
        moved = count_transfers(patch)
        actual = calls(there)
        assert not moved["down"]
        assert moved["up"] < 2 * Y.nbytes  # `Y` once, and fresh states
        state = actual[0]
        others = ptjax.pool(model, state), ptjax.detect(model, Y, state).score
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(actual))
    expected = calls(y)
    assert_close((there, actual), (y, expected), rtol=1e-12, atol=1e-5)
    assert_close(
        others, (ptjax.pool(model, expected[0]), ptjax.detect(model, Y, expected[0]).score)
    )
    assert_close(state.counts, expected[0].counts)


def test_one_series_or_no_samples_may_be_on_the_gpu():
    model = ptjax.Naive()
    with as_gpu():
        result = ptjax.run(model, on_device(np.array([2**40, 2**40 + 1, 5])))
        nothing = ptjax.run(model, jnp.zeros((1, 0)), result.state)
    assert_close(result.point, np.array([[np.nan, 2**40, 2**40 + 1]]), rtol=0)
    assert nothing.point.shape == (1, 0)
    assert_close(nothing.state, result.state)


@pytest.mark.parametrize("rows", [1, 11])
@pytest.mark.parametrize("place", [np.asarray, on_device])
def test_covariates_follow_their_samples(rows, place):
    x = np.random.default_rng(0).normal(size=(rows, 150, 2))
    model = checks.as_model(MODELS["WeightedTree"], None, x)
    plan, sample = gpu.Plan(8, 1, 64), jax.ShapeDtypeStruct((3,), FLOAT64)
    with as_gpu(), jax.enable_x64(True):
        inputs = [Y, checks.matched(model, checks.as_covariates(place(x)), *Y.shape)]
        where = slice(8, 11), slice(128, 150), plan, sample, jax.devices()[0]
        chunk, left = transfer.load_chunk(inputs, jnp.full(8, 140), *where)
    expected = np.dstack([Y, np.broadcast_to(x, (11, 150, 2))])[8:, 128:]
    assert_close(np.asarray(chunk)[:3, :22], expected, 0, 0)
    assert left.tolist() == [12] * 3 + [-1] * 5


@thorough
def test_a_state_with_covariates_forecasts_on_the_gpu():
    model, x = MODELS["WeightedTree"], np.random.default_rng(0).normal(size=(190, 1))
    state = ptjax.fit(model, Y + 5 * x[:150, 0], covariates=x[:150])
    with as_gpu():
        actual = ptjax.forecast(model, on_device(state), 40, QUANTILES, covariates=x[150:])
    assert isinstance(actual.point, jax.Array)
    assert_rounded(model, actual, ptjax.forecast(model, state, 40, QUANTILES, covariates=x[150:]))


def test_tables_work_on_a_gpu():
    df = ptjax.datasets.sensor_fleet(series=11, hours=60).sort("ds")

    def forecasts():
        fleet = (
            ptjax.Forecaster(MODELS["PatternTree"], detector=False).fit(df[:-11]).update(df[-11:])
        )
        return fleet.predict(40, 80)[:, 2:].to_numpy()

    with as_gpu():
        actual = forecasts()
    assert_close(actual, forecasts())


def test_no_padding_is_moved_and_a_new_size_compiles_nothing(caplog):
    model, slack = ptjax.Naive(), 600  # for the settings, one fresh row, and indices
    with as_gpu(small=False) as patch, jax.transfer_guard_host_to_device("disallow"):
        moved = count_transfers(patch)
        result = ptjax.run(model, y := rough(4_096, 2))
        assert y.nbytes <= moved["up"] < y.nbytes + slack
        assert moved["down"] == size(result)

        state = ptjax.run(model, rough(2_121, 5)).state
        moved.clear()
        forecast = ptjax.forecast(model, state, 5)
        assert size(state) <= moved["up"] < size(state) + slack
        assert moved["down"] == size(forecast)

        with jax.log_compiles():
            result = ptjax.run(model, y := rough(3_001, 7))
        assert "Compiling" not in caplog.text
    assert_close(result, ptjax.run(model, y))


@pytest.mark.parametrize("time", [1, 30, 1_440, checks.MAX_HORIZON])
@pytest.mark.parametrize("forecast", [False, True])
@pytest.mark.parametrize("state_bytes", [40, 16_000, 2**24])
def test_a_block_fills_its_room_and_no_more(time, forecast, state_bytes):
    plan = gpu.make_plan(Fit(ptjax.Naive()), 10**8, time, state_bytes, 88, 2**31, forecast)
    assert 2**28 <= plan.block * (state_bytes + plan.width * 88) <= 2**31
    assert plan.width >= time or not forecast


def test_a_block_shrinks_if_its_temporaries_do_not_fit(monkeypatch):
    monkeypatch.setattr(gpu, "compiled", lambda *a: SimpleNamespace(peak=a[3].tile * 10**6))
    device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 2**33, "bytes_in_use": 2**32})
    model, sample = ptjax.Naive(), jax.ShapeDtypeStruct((), FLOAT64)
    job = Fit(model), model.init(1, FLOAT64), sample, (10**5, 500), False, device
    assert gpu.fitting_program(*job)[0].tile == 1_024


@pytest.mark.parametrize(
    ("model", "sizes", "chosen", "platforms", "expected"),
    [
        ("PatternTree", (100, 10**6), None, None, ["cpu"]),
        ("PatternTree", (9_000, 1), None, None, ["cpu"]),
        ("PatternTree", (9_000, 500), None, None, ["gpu", "gpu"]),
        ("PatternTree", (10**5, 500), None, "cuda,cpu", ["gpu", "gpu"]),
        ("PatternTree", (1_000, 500), None, None, ["cpu"]),
        ("WeightedTree", (1_000, 500), None, None, ["gpu"]),
        ("PatternTree", (1, 1), "gpu", None, ["gpu"]),
        ("PatternTree", (1, 1), None, "cuda", ["gpu"]),
        ("PatternTree", (10**5, 500), "cpu", None, ["cpu"]),
    ],
)
def test_small_work_stays_on_the_cpu_unless_a_gpu_is_chosen(
    model, sizes, chosen, platforms, expected
):
    def local_devices(backend=None):
        return [SimpleNamespace(platform=backend or "gpu")] * (1 if backend == "cpu" else 2)

    settings = SimpleNamespace(jax_default_device=chosen, jax_platforms=platforms)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "local_devices", local_devices)
        patch.setattr(jax, "config", settings)
        patch.setattr(gpu, "cores", lambda: 2)
        devices = gpu.choose_devices(MODELS[model], *sizes)
    assert [device.platform for device in devices] == expected


class Product(ptjax.Naive):
    def predict(self, state):
        return super().predict(state) @ jnp.eye(len(state.last), dtype=state.last.dtype)


def test_matrix_products_keep_all_their_bits(monkeypatch):
    model, texts = Product(), []
    texts.append(jax.jit(ptjax.scan).lower(model, jnp.zeros((2, 3))).as_text())
    compile = jax.stages.Lowered.compile
    monkeypatch.setattr(
        jax.stages.Lowered, "compile", lambda *a: texts.append(a[0].as_text()) or compile(*a)
    )
    with as_gpu():
        ptjax.run(model, Y)
    assert len(texts) == 2
    for text in texts:
        assert text.count("dot_general") == text.count("precision = [HIGHEST, HIGHEST]") > 0
