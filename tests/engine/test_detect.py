"""Nearly all fleets here have two series in float64, so that few programs are compiled."""

from functools import partial
from itertools import pairwise

import jax
import numpy as np
import pytest

import ptjax
from ptjax.models.detector import Reason, WithDetector
from tests.fleets import assert_close, rough, rows

NAIVE, TREE = ptjax.Naive(), ptjax.WeightedTree()
SIGNS = np.array([[1], [-1]])
pytestmark = pytest.mark.xdist_group("detect")


def noise(time, seed=0):
    return np.random.default_rng(seed).normal(size=(2, time))


def eventful(dtype=np.float64):
    y = rough(2, 600)
    y[:, 250], y[:, 400:460], y[:, 520:] = 200, y[:, 399:400], y[:, 520:] * 30
    return y.astype(dtype)


def alarms(found, row, start=0, stop=None):
    times = start + np.flatnonzero(found.alarm[row, start:stop])
    return [(time, found.words[found.reason[row, time]]) for time in times]


@pytest.mark.parametrize("model", [NAIVE, TREE])
def test_clean_noise_raises_under_one_alarm_in_1000(model):
    assert ptjax.detect(model, noise(30_000)).alarm.mean() < 1e-3
    young = [ptjax.detect(model, noise(600, seed)).alarm[:, 100:] for seed in range(20)]
    assert np.mean(young) < 1e-3


@pytest.mark.parametrize("model", [NAIVE, TREE])
def test_a_jump_is_one_alarm_at_once_and_the_detector_settles(model):
    y = 160 + noise(3_000)
    y[:, 1_000:] += 140
    y[:, 1_400] += 12
    found = ptjax.detect(model, y)
    for row in range(2):
        assert alarms(found, row, 1_000, 1_500) == [(1_000, "outlier"), (1_400, "outlier")]
    assert found.alarm[:, 1_500:].sum() <= 3
    assert_close(found.expected, ptjax.detect(model, y, sensitivity=3).expected)


def test_like_spikes_are_each_found_even_after_a_glitch():
    y, times = noise(4_000), [1_000, 1_600, 2_200, 2_800, 3_400]
    y[:, times] += [1e30, 12, -12, 12, 12]
    assert ptjax.detect(NAIVE, y).alarm[:, times].all()


def stick(y):
    y[:, :80] = y[:, :1]


def shift(y):
    y += 2


def louden(y):
    y *= 2


def soften(y):
    y /= 5


def order_in_a_cycle(y):
    """Keep the size of each step, so that only their pattern changes."""
    y[:] = y[:, :1] + (abs(np.diff(y, prepend=y[:, :1])) * np.resize([1, -1], y.shape[1])).cumsum(1)


@pytest.mark.parametrize(
    ("change", "walk", "within", "reasons"),
    [
        (stick, False, 20, {"stuck"}),
        (shift, False, 30, {"level shift"}),
        (louden, False, 60, {"more noise", "outlier"}),
        (soften, False, 60, {"less noise"}),
        (order_in_a_cycle, True, 60, {"new rhythm"}),
    ],
)
def test_a_planted_change_is_found_and_named(change, walk, within, reasons):
    # A change can fall in a false alarm's quiet period, and at first it can look like another.
    firsts, count = [], 0
    for seed in range(10):
        y = noise(3_300, seed).cumsum(axis=1) if walk else noise(3_300, seed)
        change(y[:, 3_000:])
        found = ptjax.detect(TREE, y)
        firsts += [
            first for row in (0, 1) for first in alarms(found, row, 3_000, 3_000 + within)[:1]
        ]
        count += found.alarm[:, 3_000:3_100].sum()
    assert 17 <= len(firsts) <= count <= 22
    assert sum(reason in reasons for _, reason in firsts) >= 2 / 3 * len(firsts)


def correlated(time, seed):
    """Noise of deviation 1, in which each sample keeps 0.8 of the last."""
    return np.array(
        [np.convolve(row, 0.6 * 0.8 ** np.arange(60))[:time] for row in noise(time, seed)]
    )


def drifting(slope, time, seed=0):
    """One series rises and one falls."""
    return SIGNS * slope * np.arange(time) + noise(time, seed)


def warming(constant, time, seed):
    return SIGNS * -100 * np.expm1(-np.arange(time) / constant) + noise(time, seed)


def counter(mean, time, seed):
    return np.random.default_rng(seed).poisson(mean, (2, time)).cumsum(axis=1).astype(float)


FORESEEN = {
    **{f"slope {s}": partial(drifting, s) for s in (0.0005, 0.005, 0.1, 1, 100)},
    **{f"warming over {n}": partial(warming, n) for n in (100, 1_000, 5_000)},
    "counter": partial(counter, 3),
    "rounded": lambda time, seed: np.round(drifting(0.03, time, seed) / 3),
    "cycle": lambda time, seed: drifting(0.02, time, seed) + 10 * np.sin(np.arange(time) / 20),
    "correlated": lambda time, seed: SIGNS * 0.01 * np.arange(time) + correlated(time, seed),
}


@pytest.mark.parametrize("kind", FORESEEN)
@pytest.mark.parametrize(("time", "runs"), [(1_000, 20), (10_000, 2)])
def test_a_drift_raises_at_most_5_alarms_in_10000(kind, time, runs):
    found = [ptjax.detect(TREE, FORESEEN[kind](time, seed)).alarm for seed in range(runs)]
    assert np.mean(found) <= 5e-4


def spike(y):
    y[:, 0] += 8


def lift(y):
    """Shift one series the way it drifts, and one against it."""
    y += 4


def roughen(y):
    y += 2 * noise(y.shape[1], seed=99)


@pytest.mark.parametrize("slope", [0.005, 0.1, 1])
@pytest.mark.parametrize(("change", "within"), [(spike, 1), (lift, 10), (stick, 30), (roughen, 60)])
def test_a_change_on_top_of_a_drift_is_found(change, within, slope):
    found = 0
    for seed in range(10):
        y = drifting(slope, 2_100, seed)
        change(y[:, 2_000:])
        found += ptjax.detect(TREE, y).alarm[:, 2_000 : 2_000 + within].any(axis=1).sum()
    assert found >= 18


@pytest.mark.parametrize("slope", [0.02, 1])
def test_a_drift_that_starts_is_reported_and_then_accepted(slope):
    y = noise(8_000) + SIGNS * slope * np.maximum(np.arange(8_000) - 3_000, 0)
    alarm = ptjax.detect(TREE, y).alarm
    assert alarm[:, 3_000:3_150].any(axis=1).all()
    assert (alarm[:, 3_000:].sum(axis=1) <= 2).all()


def test_a_drift_goes_on_through_a_gap():
    y = drifting(0.5, 3_000)
    y[:, 1_500:1_505], y[:, 2_000:2_400] = np.nan, np.nan
    y[:, 2_900:] += 5
    found = ptjax.detect(TREE, y)
    assert not found.alarm[:, 1_500:2_900].any()
    np.testing.assert_allclose(
        found.state.detector.line.slope * found.state.detector.unit, [0.5, -0.5], atol=0.03
    )


def test_the_float32_detector_keeps_its_precision_on_a_long_drift():
    y = 6_779_547_060.56 + drifting(5, 200_000)
    y[:, -20:] += 4
    alarm = ptjax.detect(TREE, y).alarm
    assert alarm[:, :-20].mean() < 2e-4
    assert alarm[:, -20:].any(axis=1).all()


def test_the_line_starts_as_the_least_squares_line():
    y = drifting(0.3, 204)
    line = ptjax.detect(NAIVE, y).state.detector.line
    slope, level = np.polyfit(np.arange(-199, 1), y[:, 4:].T, 1)  # the first four are ignored
    assert_close([line.slope, line.level + y[:, -1]], [slope, level])


def test_a_far_worse_event_ends_the_quiet_period():
    y = noise(1_200)
    y[:, [1_000, 1_020, 1_060]] = 7, 7, 200
    found = ptjax.detect(NAIVE, y)
    assert [time for time, _ in alarms(found, 0, 1_000)] == [1_000, 1_060]


@pytest.mark.parametrize("model", [NAIVE, TREE])
def test_series_without_noise_raise_no_alarm_until_they_change(model):
    time = np.arange(3_000.0)
    for y in np.stack([0 * time + 0.3, 0.1 * time]), np.stack([np.sin(time / 4), time % 7]):
        y[:, -1] += 5
        assert np.argwhere(ptjax.detect(model, y).alarm).tolist() == [[0, 2_999], [1, 2_999]]


@pytest.mark.parametrize("model", [NAIVE, TREE])
def test_warm_up_and_gaps_raise_no_alarm(model):
    time = np.arange(3_000)
    y = noise(3_000) + np.stack([0.2 * time, 20 * np.sin(time / 30)])
    y[:, 50], y[:, 1_500:1_850], y[:, 2_200:2_203] = 1e3, np.nan, np.inf
    found = ptjax.detect(model, y)
    assert not found.alarm[:, :100].any()
    assert not found.alarm[:, 1_500:2_300].any()
    np.testing.assert_array_equal(np.isfinite(found.score), np.isfinite(y))


def test_a_spike_is_found_among_gaps():
    y = noise(2_000)
    y[:, 1::2], y[:, 1_500] = np.nan, 12
    assert ptjax.detect(NAIVE, y).alarm[:, 1_500].all()


def test_sensitivity_moves_the_threshold_and_not_what_is_learnt():
    settings = (0.3, 1, 4)
    results = [ptjax.detect(NAIVE, noise(10_000), sensitivity=s) for s in settings]
    for sensitivity, found in zip(settings, results, strict=True):
        np.testing.assert_array_equal(found.alarm, found.score > 1 / sensitivity)
        np.testing.assert_array_equal(found.alarm, found.reason != Reason.NONE)
        assert_close(found.state[:2], results[0].state[:2], rtol=0, atol=0)
    assert results[0].alarm.sum() < results[1].alarm.sum() < results[2].alarm.sum()


@pytest.mark.parametrize("cuts", [(0, *range(240, 290), 600), (0, 0, 3, 17, 250, 251, 410, 600)])
def test_any_split_in_time_gives_the_same_alarms(cuts):
    y, state, parts = eventful(), None, []
    for start, stop in pairwise(cuts):
        *outputs, state = ptjax.detect(NAIVE, y[:, start:stop], state)
        parts.append(outputs)
    whole = ptjax.detect(NAIVE, y)
    assert whole.alarm.sum() >= 4
    assert_close([*(np.hstack(kind) for kind in zip(*parts, strict=True)), state], whole)


def test_no_look_ahead():
    y = eventful()
    changed = np.hstack([y[:, :255], noise(345)])
    before, after = (rows(ptjax.detect(NAIVE, v)[:4], np.s_[:, :255]) for v in (y, changed))
    assert_close(before, after, rtol=0, atol=0)


def test_samples_past_a_length_do_not_exist():
    y = eventful()
    ragged, short = ptjax.detect(NAIVE, y, lengths=[600, 260]), ptjax.detect(NAIVE, y[:, :260])
    assert_close(rows(ragged.state, 1), rows(short.state, 1))
    assert np.isnan(ragged.score[1, 260:]).all()
    assert not ragged.alarm[1, 260:].any()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("power", [-80, 80])
def test_scaling_changes_no_score(power, dtype):
    y = eventful(dtype)
    scaled = ptjax.detect(NAIVE, y * dtype(2.0**power))
    assert scaled.score.dtype == dtype
    assert_close(scaled[:2], ptjax.detect(NAIVE, y)[:2], rtol=1e-3, atol=1e-3)


def test_shifting_changes_no_score():
    offset = 6_779_547_060.56
    y = (eventful() * 0.04 + offset) - offset
    assert_close(ptjax.detect(NAIVE, y + offset)[:2], ptjax.detect(NAIVE, y)[:2], 1e-3, 1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_odd_series_get_finite_scores_and_disturb_no_other(dtype):
    y, most = eventful(dtype), np.finfo(dtype).max
    odd = np.tile(y[:1], (6, 1))
    odd[0], odd[1], odd[2, 1:], odd[3, 10::7], odd[4, 300] = 3.5, np.nan, np.nan, np.inf, most
    odd[5] = most * np.random.default_rng(0).choice([-1, -0.4, 0, 0.4, 1, np.nan], 600)
    for series in odd:
        found = ptjax.detect(NAIVE, np.stack([y[1], series]))
        assert_close(rows(found, 0), rows(ptjax.detect(NAIVE, y), 1))
        np.testing.assert_array_equal(np.isfinite(found.score[1]), np.isfinite(series))
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found.state.detector[2:]))


def test_it_still_learns_once_float32_has_stopped_counting():
    y = noise(3_000).astype(np.float32)
    y[:, 2_000:] *= 3
    state = ptjax.detect(NAIVE, y[:, :1_000]).state

    def aged(count):
        count = np.full(2, count, np.float32)
        tails = state.detector.tails._replace(errors=count)
        return state._replace(detector=state.detector._replace(samples=count, tails=tails))

    stopped, counting = (ptjax.detect(NAIVE, y[:, 1_000:], aged(n)) for n in (2**24, 2**20))
    assert stopped.alarm[:, 1_000:1_030].any(axis=1).all()
    assert_close(stopped[:2], counting[:2], rtol=1e-3, atol=1e-3)


def test_a_state_from_fit_finds_an_outlier_at_once():
    y = noise(1_300)
    y[:, 1_002] = 20
    found = ptjax.detect(NAIVE, y[:, 1_000:], ptjax.fit(NAIVE, y[:, :1_000]))
    assert np.argwhere(found.alarm[:, :100]).tolist() == [[0, 2], [1, 2]]
    assert_close(found.expected, ptjax.run(NAIVE, y).point[:, 1_000:])
    unborn = ptjax.fit(NAIVE, np.full((2, 5), np.nan))
    assert_close(ptjax.detect(NAIVE, y, unborn)[:4], ptjax.detect(NAIVE, y)[:4])


def test_the_other_functions_take_its_state_and_keep_the_detector_learning():
    y, levels = eventful(), (0.1, 0.9)
    head, tail = y[:, :200], y[:, 200:]
    state, plain = ptjax.detect(NAIVE, head).state, ptjax.fit(NAIVE, head)
    whole = ptjax.detect(NAIVE, y)
    result = ptjax.run(NAIVE, tail, state, quantiles=levels)
    assert_close(result[:2], ptjax.run(NAIVE, tail, plain, quantiles=levels)[:2])
    assert_close(result.state, whole.state)
    assert_close(ptjax.fit(NAIVE, tail, state), whole.state)
    assert_close(ptjax.scan(NAIVE, tail, state).state, whole.state)
    assert_close(ptjax.forecast(NAIVE, state, 5, levels), ptjax.forecast(NAIVE, plain, 5, levels))
    assert_close(
        ptjax.pool(NAIVE, state, 3), WithDetector(NAIVE).adopt(ptjax.pool(NAIVE, plain, 3))
    )
    frozen = ptjax.run(NAIVE, tail, state, quantiles=levels, learn=False).state.detector
    assert_close(frozen.tails, state.detector.tails)
    assert_close(frozen.patterns.counts, state.detector.patterns.counts)


def test_bad_input_is_explained():
    y = noise(10)
    found = ptjax.detect(NAIVE, y)
    for sensitivity in (0, 11, np.nan, "high", True):
        with pytest.raises(ptjax.InputError, match=r"sensitivity is .* from 0.01 to 10"):
            ptjax.detect(NAIVE, y, sensitivity=sensitivity)
    with pytest.raises(ptjax.InputError, match=r"Pass its \.state"):
        ptjax.detect(NAIVE, y, found)
    with pytest.raises(ptjax.InputError, match="NaiveState, not a state of PatternTree"):
        ptjax.detect(ptjax.PatternTree(), y, found.state)
    with pytest.raises(ptjax.InputError, match="state holds 2 series and y has 1"):
        ptjax.detect(NAIVE, y[0], found.state)
    with pytest.raises(ptjax.InputError, match="Pass a model"):
        ptjax.detect(y, NAIVE)


@pytest.mark.parametrize("factor", [2.0**-900, 2.0**900])
def test_the_float32_detector_of_the_default_model_works_at_any_scale(factor):
    model, y = ptjax.WeightedTree(), np.random.default_rng(0).normal(size=(2, 400)).cumsum(axis=1)
    y[:, 300] += 40
    found, scaled = ptjax.detect(model, y), ptjax.detect(model, y * factor)
    assert found.alarm[1, 300]
    assert_close(scaled[:2], found[:2])
    y[:, 0] = 1e38  # as some sensors start
    assert ptjax.detect(model, y).alarm[1, 300]
