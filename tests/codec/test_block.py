from contextlib import suppress

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptjax.codec.block import bits, decode_block, encode_block, floats, rows
from ptjax.codec.steps import predictor, range_coder, scan
from tests import damage
from tests.fixtures import compressed
from tests.thorough import THOROUGH

SHAPE = 8, 2000
STEPS = np.random.default_rng(0).normal(size=SHAPE)
CHANCE = np.random.default_rng(1).random(SHAPE)
COUNTS = (30 * STEPS).round().cumsum(axis=1)
STEP_BITS = np.log2(30 * np.sqrt(2 * np.pi * np.e))  # the entropy of such a step


def round_trip(values, lengths, season=None):
    data = encode_block(values, lengths, season)
    got = decode_block(data, values.dtype, lengths)
    assert (got.dtype, got.tobytes()) == (values.dtype, values.tobytes())
    return data


def bits_a_sample(y, season=None):
    return 8 * len(round_trip(y.ravel(), np.full(len(y), y.shape[1]), season)) / y.size


def entropy(*shares):
    return -sum(share * np.log2(share) for share in shares)


@pytest.mark.parametrize(
    "y",
    [
        COUNTS.astype("i4"),
        COUNTS.astype("i8") * 12345 + 2**62,
        COUNTS / 100,
        (COUNTS / 100).astype("f4"),
        (COUNTS / 100).astype("f4").astype("f8"),
        COUNTS * 0.1,
        COUNTS / 1024,
        (COUNTS + 10**5) / 6,
        COUNTS.cumsum(axis=1).cumsum(axis=1),
        COUNTS + 10**12 * (np.arange(SHAPE[1]) > 900),
    ],
    ids=[
        "int",
        "multiples",
        "decimal",
        "float32",
        "widened",
        "product",
        "binary",
        "mean",
        "smooth",
        "jump",
    ],
)
def test_a_walk_takes_little_more_than_the_entropy_of_its_steps(y):
    assert STEP_BITS < bits_a_sample(y + 0) < STEP_BITS + 0.3


@pytest.mark.parametrize("odd", [np.nan, -np.inf, -0.0, -9999.0, np.pi, 1e300])
def test_a_few_odd_values_do_not_spoil_a_decimal_series(odd):
    y = np.where(CHANCE < 0.01, odd, COUNTS / 100 + 0)
    assert bits_a_sample(y) < STEP_BITS + entropy(0.01, 0.99) + 0.25


def test_any_evenly_spaced_values_are_found():
    y = COUNTS * (5 / 1023) + 100 / 3
    assert (
        bits_a_sample(y) < STEP_BITS + 1.5
    )  # with a correction of the last place, or a dictionary


def test_the_tree_learns_what_follows_a_pattern():
    """A switch stays on for three samples, so only when it goes on is unknown."""
    pulses = [np.concatenate([[1, 1, 1, 0] if on else [0] for on in row < 0.5]) for row in CHANCE]
    y = np.array([row[: SHAPE[1]] for row in pulses])
    from_last_value = 0.4 * entropy(1 / 2, 1 / 2) + 0.6 * entropy(1 / 3, 2 / 3)
    assert 0.4 < bits_a_sample(y) < from_last_value * 2 / 3


def test_a_spike_is_not_paid_for_twice():
    y = np.where(CHANCE < 0.02, np.abs(STEPS * 1000).round() + 100, 0)
    height = np.log2(1000 * np.sqrt(np.pi * np.e / 2))
    assert bits_a_sample(y) < entropy(0.02, 0.98) + 0.02 * 2 * height


@pytest.mark.parametrize("season", [24, None])
def test_a_season_is_used_or_found(season):
    y = (300 * np.tile(STEPS[:, :24], 84)[:, : SHAPE[1]] + 30 * STEPS).round()
    assert bits_a_sample(y, season) < STEP_BITS + 0.8 < bits_a_sample(y, 0) - 2


def test_an_unusual_season_is_found():
    y = (300 * np.tile(STEPS[:, :37], 55)[:, : SHAPE[1]] + 30 * STEPS).round()
    assert bits_a_sample(y) == bits_a_sample(y, 37) < STEP_BITS + 0.8


def test_independent_states_take_little_more_than_their_entropy():
    shares = 0.5, 0.2, 0.1, 0.1, 0.1
    y = np.random.default_rng(0).choice([0, 1, 2, 5, 9], SHAPE, p=shares)
    assert bits_a_sample(y) < entropy(*shares) + 0.2


def test_a_rare_value_does_not_undo_the_divisor_of_a_series():
    y = 10 * np.sign(STEPS).cumsum(axis=1) + 0
    y[:, 777] += 3
    assert bits_a_sample(y) < 2  # steps of 10 on a grid of 1 would take over 3


def test_series_that_share_a_few_precise_values_store_them_once():
    values = np.sort(np.random.default_rng(2).lognormal(size=2000))
    y = values[1000 + (30 * STEPS).round().astype(int).reshape(80, 200).cumsum(axis=1) % 1000]
    assert bits_a_sample(y) < STEP_BITS + 1000 * 50 / y.size + 1


def test_noise_grows_by_one_byte():
    noise = np.random.default_rng(0).integers(0, 2**64, 2000, np.uint64).view(np.float64)
    assert len(round_trip(noise, np.array([len(noise)]))) == noise.nbytes + 1


def test_the_fixtures_take_every_kind_of_grid():
    y = np.stack([*compressed.floats("f8").values()][:8])
    choice = floats.choose(rows.moves(np.nan_to_num(y, posinf=0, neginf=0)))
    assert {floats.BITS, floats.BINARY, floats.FITTED} < set(choice.kind) and choice.corrected.any()


@st.composite
def fleets(draw):
    """Stretches of unlike series, with some samples of any bits among them."""
    dtype = draw(st.sampled_from(["f8", "f4", "i8", "u8", "i2"]))
    kinds = [*(compressed.floats(dtype) if "f" in dtype else compressed.integers()).values()]
    stretch = st.tuples(st.sampled_from(range(len(kinds))), st.integers(0, compressed.TIME))
    series = [
        np.concatenate([kinds[kind][:length].astype(dtype) for kind, length in stretches])
        for stretches in draw(st.lists(st.lists(stretch, min_size=1, max_size=2), min_size=1))
    ]
    values = np.concatenate(series)
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    odd = rng.random(len(values)) < draw(st.sampled_from([0, 0.005, 0.2]))
    values[odd] = np.frombuffer(rng.bytes(values[odd].nbytes), dtype)
    return values, np.array([*map(len, series)])


@damage.seeded(25)
@given(fleet=fleets(), season=st.sampled_from([None, 0, 1, 24, 300, 2048, 10**6]))
def test_every_bit_comes_back(fleet, season):
    round_trip(*fleet, season)


@pytest.mark.parametrize("name", ["int64", "float32", "shared"])
def test_changed_bytes_give_some_values_or_a_value_error(name):
    y = compressed.arrays()[name][0][:20, :60]
    values, lengths, rng = y.ravel(), np.full(len(y), y.shape[1]), np.random.default_rng(0)
    data = encode_block(values, lengths, None)
    for place in rng.integers(len(data), size=1000 if THOROUGH else 40):
        with suppress(ValueError):
            got = decode_block(damage.flipped(data, place, place % 8), y.dtype, lengths)
            assert (got.shape, got.dtype) == (values.shape, y.dtype)
        with pytest.raises(ValueError):
            decode_block(data[:place], y.dtype, lengths)


def test_the_largest_steps_come_back_at_any_scale():
    steps = np.random.default_rng(0).choice([-(2**21), 2**21 - 1, 0, 1, scan.SKIP], (3, 2100))
    lengths, scales = np.full(3, 2100), np.array([1, 2**10, 2**20])
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        data, sizes = scan.encode(steps.astype(np.int32), lengths, scales, 5)
        assert (scan.decode(data, sizes, lengths, scales, 5) == steps).all()


@pytest.mark.parametrize("dtype", ["i4", "u4"])
def test_a_division_is_exact_on_either_side_of_a_multiple(dtype):
    rng, limits = np.random.default_rng(0), np.iinfo(dtype)
    b = np.maximum(rng.integers(limits.max, size=3000) >> rng.integers(32, size=3000), 1)
    a = rng.integers(limits.min, limits.max, len(b)) // b * b + np.arange(len(b)) % 3 - 1
    a = a.clip(limits.min, limits.max)
    with jax.enable_x64(True):
        got = jax.jit(predictor.divide)(a.astype(dtype), b.astype(dtype))
    assert got.tolist() == (np.sign(a) * (abs(a) // b)).tolist()


def test_a_carry_runs_through_words_of_ones():
    coder = range_coder.Encoder(*np.array([[2**64 - 2**33], [2**60], [0]], np.uint64))
    words = range_coder.Words(np.array([7, 2**32 - 1, 2**32 - 1], "u4"), np.ones(3, "u1"))
    data, sizes = range_coder.finish(coder, np.zeros(3, np.uint8), words)
    assert (data.tolist(), sizes.tolist()) == ([0, 0, 0, 8] + [0] * 9, [13])


@damage.seeded(20)
@given(st.lists(st.tuples(st.integers(-(2**63), 2**63 - 1), st.integers(0, 64))))
def test_packed_bits_are_those_of_one_long_number(pairs):
    values, widths = np.array(pairs, np.int64).reshape(-1, 2).T.copy()
    lowest = [value % 2**width for value, width in pairs]
    whole = sum(low << int(widths[:place].sum()) for place, low in enumerate(lowest))
    (out := bits.Writer()).packed(values, widths)
    assert out == whole.to_bytes(-(-int(widths.sum()) // 8), "little")
    assert bits.Reader(bytes(out)).packed(widths).view(np.uint64).tolist() == lowest
