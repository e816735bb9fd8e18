"""What every model promises. Models are found among the package's exports."""

import contextlib
import dataclasses
import io
import subprocess
import sys
from itertools import pairwise

import jax
import numpy as np
import pytest

import ptjax
from ptjax.engine import compiler, plan
from ptjax.models.base import Model
from tests.fleets import assert_close, rough, rows
from tests.thorough import THOROUGH

QUANTILES = (0.1, 0.5, 0.9)


def is_slow(model):
    return model.slow_to_compile and not THOROUGH


def exported_models():
    exports = [getattr(ptjax, name) for name in ptjax.__all__]
    for kind in exports:
        if isinstance(kind, type) and issubclass(kind, Model):
            yield kind()
            if "season" in {field.name for field in dataclasses.fields(kind)}:
                yield kind(season=7)
                with contextlib.suppress(ptjax.InputError):  # it takes only one
                    yield kind(season=(24, 168))


@pytest.fixture(params=[pytest.param(m, marks=pytest.mark.xdist_group(repr(m)), id=repr(m)[:40])
                        for m in exported_models()])  # fmt: skip
def model(request):
    return request.param


def assert_rounded(model, actual, expected):
    """Compare results of different programs, which may round differently.

    A model that works in float32 rounds by about 1e-6, which `Resolution.round` can multiply by 10.
    """
    types = {leaf.dtype.name for leaf in jax.tree.leaves(model.init(1, np.dtype(np.float64)))}
    assert_close(actual, expected, *[1e-4 if "float32" in types else 1e-7] * 2)


def run(model, y, state=None, **options):
    return ptjax.run(model, y, state, quantiles=QUANTILES, **options)


def everything(model, y, **options):
    """Return every kind of forecast: of each sample, and beyond the last."""
    result = run(model, y, **options)
    return [*result[:2], *ptjax.forecast(model, result.state, 20, QUANTILES)]


def saved_and_loaded(state):
    leaves, structure = jax.tree.flatten(state)
    file = io.BytesIO()
    np.savez(file, *leaves)
    file.seek(0)
    return structure.unflatten(np.load(file, allow_pickle=False).values())


def test_the_models_are_found():
    assert {ptjax.PatternTree(), ptjax.Naive(), ptjax.Naive(7)} <= set(exported_models())
    assert set(map(ptjax.WeightedTree, (None, 7, (24, 168)))) <= set(exported_models())


@pytest.mark.parametrize("time", [0, 1, 7, 150])
def test_no_look_ahead(model, time):
    y = rough(2, 200)
    changed = np.concatenate([y[:, :time], 50 * rough(2, 200 - time, seed=1)], axis=1)
    for before, after in zip(run(model, y)[:2], run(model, changed)[:2], strict=True):
        np.testing.assert_array_equal(before[:, : time + 1], after[:, : time + 1])


@pytest.mark.parametrize("between", [lambda state: state, saved_and_loaded])
@pytest.mark.parametrize("cuts", [range(121), (0, 0, 3, 16, 17, 100, 120)])
def test_any_split_in_time_gives_the_whole_run(model, cuts, between):
    y = rough(2, 120, gaps=0.15)
    state, parts = None, []
    for start, stop in pairwise(cuts):
        *forecasts, state = run(model, y[:, start:stop], state)
        parts.append(forecasts)
        state = between(state)
    joined = [np.concatenate(kind, axis=1) for kind in zip(*parts, strict=True)]
    assert_close([*joined, state], run(model, y))


def test_fit_and_scan_agree_with_run(model):
    y = rough(2, 200)
    result = run(model, y)
    assert_rounded(model, ptjax.fit(model, y), result.state)
    assert_rounded(model, ptjax.scan(model, y, quantiles=QUANTILES), result)


def test_a_forecast_starts_with_what_run_would_say_next(model):
    y = rough(2, 200)
    ahead = ptjax.forecast(model, run(model, y[:, :-1]).state, 20, QUANTILES)
    assert_close(rows(ahead, np.s_[:, 0]), rows(run(model, y)[:2], np.s_[:, -1]))


def test_samples_past_a_length_do_not_exist(model):
    y, lengths = rough(70, 100), np.arange(70) * 7 % 101
    together = run(model, y, lengths=lengths)
    for row in (0, 1, 5, 66):
        alone = run(model, y[row, : lengths[row]])
        assert_rounded(model, rows(together[:2], np.s_[row : row + 1, : lengths[row]]), alone[:2])
        assert_rounded(model, rows(together.state, [row]), alone.state)
        assert np.isnan(together.point[row, lengths[row] :]).all()


def test_a_series_does_not_depend_on_its_neighbours_or_row(model):
    few = rough(2, 60)
    fleet, places = rough(40_100, 60, seed=1), np.array([[0, 1], [20_011, 63], [40_099, 40_000]])
    fleet[places] = few
    together, alone = run(model, fleet), run(model, few)
    for place in places:
        assert_rounded(model, rows(together, place), alone)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("power", [-80, 80])
def test_scaling_scales_the_result(model, power, dtype):
    y, factor = rough(2, 300, dtype=dtype), dtype(2.0**power)
    scaled = everything(model, y * factor)
    assert {array.dtype for array in scaled} == {np.dtype(dtype)}
    assert_close([array / factor for array in scaled], everything(model, y), 1e-5, 1e-5)


def test_shifting_shifts_the_result_and_cents_survive(model):
    offset = 6_779_547_060.56
    y = (1_000 + rough(2, 300) * 0.04 + offset) - offset  # as float64 holds it after the shift
    shifted = [array - offset for array in everything(model, y + offset)]
    assert_close(shifted, everything(model, y), rtol=0, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_odd_series_get_finite_forecasts_and_disturb_no_other(model, dtype):
    y = rough(2, 100, gaps=0, dtype=dtype)
    odd = np.tile(y[:1], (6, 1))
    odd[0], odd[1], odd[2, 1:] = 3.5, np.nan, np.nan
    odd[3, 10::7], odd[3, 11::13] = np.inf, -np.inf
    odd[4] = np.finfo(dtype).max * np.random.default_rng(0).choice([-1, -0.4, 0, 0.4, 1], 100)
    odd[5, 50] = np.finfo(dtype).max / 4
    for row, series in enumerate(odd):
        results = everything(model, np.stack([y[1], series]))
        assert_rounded(model, rows(results, 0), rows(everything(model, y), 1))
        for forecasts in rows(results, np.s_[1, 1:]):
            assert np.isnan(forecasts).all() if row == 1 else np.isfinite(forecasts).all(), row
            if row in (0, 2):
                np.testing.assert_allclose(forecasts, series[0])
    assert_close(run(model, odd[3]), run(model, np.where(np.isinf(odd[3]), np.nan, odd[3])))


def test_a_pooled_start_has_seen_no_sample_and_is_not_spoilt_by_odd_series(model):
    y = rough(2, 200)
    pooled = ptjax.pool(model, ptjax.fit(model, y[0]), series=2)
    point = run(model, y, pooled).point
    assert np.isnan(point[:, 0]).all()
    assert np.isfinite(point[:, 3:]).all()
    y[1] = np.nan
    assert_close(ptjax.pool(model, ptjax.fit(model, y), series=2), pooled)


def test_quantiles_never_cross(model):
    y = rough(2, 400) ** 3
    _, each, _, ahead = everything(model, y)
    assert (np.diff(each[:, 5:]) >= 0).all()
    assert (np.diff(ahead) >= 0).all()
    assert (ahead[..., 2] > ahead[..., 0]).all()


def test_no_call_changes_its_arguments(model):
    y, lengths = rough(2, 50), np.array([50, 20])
    state = run(model, y).state
    before = jax.tree.map(np.copy, (y, lengths, state))
    run(model, y, state, lengths=lengths)
    ptjax.fit(model, y, state)
    ptjax.forecast(model, state, 20, QUANTILES)
    assert_close((y, lengths, state), before, rtol=0, atol=0)


def fast_forwarded(model, stretch, samples):
    """Age a state whose samples would take minutes: what counts them goes on at its own rate."""
    states = [ptjax.fit(model, stretch)]
    for _ in range(2):
        states.append(ptjax.fit(model, stretch, states[-1]))

    def aged(first, second, third):
        if third.dtype.kind != "f":
            return third
        with np.errstate(invalid="ignore"):
            rise = third - second
            counts = (rise >= 1) & (rise == second - first)
        return np.where(counts, third + rise * (samples // len(stretch)), third)

    state = jax.tree.map(aged, *states)
    assert any(np.any(leaf >= samples) for leaf in jax.tree.leaves(state))
    return state


def test_learning_is_still_right_after_float32_has_stopped_counting(model):
    # float32 must keep up with float64, for which 2^25 samples are nothing unusual.
    time = np.arange(2**20)
    early, late = (time % 7).astype(np.float32), (time % 7 * 3 + time % 2).astype(np.float32)
    state = None
    if is_slow(model):
        state, late = fast_forwarded(model, early[: 7 * 2**12], 2**25), late[: 2**14]
    else:
        for _ in range(32):
            state = ptjax.fit(model, early, state)
    wide = jax.tree.map(lambda a, b: a.astype(b.dtype), state, model.init(1, np.dtype(float)))
    narrow, wide = ptjax.fit(model, late, state), ptjax.fit(model, late, wide)
    probe = late[4:200]
    assert_close(run(model, probe, narrow)[:2], run(model, probe, wide)[:2], rtol=1e-3, atol=1e-2)


def test_new_sizes_seldom_compile(model, monkeypatch):
    # Plans follow the number of cores, so the test fixes it, whatever the machine has.
    monkeypatch.setattr(plan, "cores", lambda: 2)
    run(model, rough(1_000, 10))
    before = compiler._compile.cache_info().misses
    for series, time in [(300, 2), (301, 77), (999, 200), (1_025, 333), (2_000, 1_000)]:
        run(model, rough(series, time))
    assert compiler._compile.cache_info().misses == before


@pytest.mark.parametrize("cores", [1, 2, 16, 256])
def test_any_machine_has_few_shapes_to_compile(model, cores, monkeypatch):
    monkeypatch.setattr(plan, "cores", lambda: cores)
    state, slow = model.init(1, np.dtype(np.float64)), model.slow_to_compile
    sizes = [(int(1.7**n), int(2 * 3**t)) for n in range(26) for t in range(12)]
    assert len({plan.make_plan(*size, state, 1, slow) for size in sizes}) <= (2 if slow else 4)


def test_ptjax_changes_no_jax_setting():
    code = """
import os, jax
def settings():
    return jax.config.values, [item for item in os.environ.items() if item[0][:3] in ("JAX", "XLA")]
before = settings()
import ptjax
for name in ptjax.__all__:
    getattr(ptjax, name)
assert ptjax.run(ptjax.Naive(), [1.0, 2.0]).point.dtype == "float64"
assert settings() == before and jax.numpy.ones(1).dtype == "float32"
"""
    subprocess.run([sys.executable, "-c", code], check=True)
