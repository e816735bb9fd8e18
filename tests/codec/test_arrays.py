import struct
import zlib
from contextlib import suppress

import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import ptjax
from ptjax import memory
from ptjax.codec import format as container
from ptjax.engine import parallel
from tests import damage
from tests.thorough import THOROUGH

TYPES = ["f2", "f4", "f8", "?", *(f"{kind}{size}" for kind in "iu" for size in (1, 2, 4, 8))]
WALKS = np.random.default_rng(0).normal(size=(5, 40)).cumsum(axis=1).round(2)


def assert_same(got, y):
    assert (got.dtype, got.shape, got.tobytes()) == (y.dtype, y.shape, y.tobytes())


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(container, "MAX_SAMPLES", 64)


@st.composite
def arrays(draw, least_axes=1):
    """Any bits at all, in any type, byte order and layout."""
    dtype = np.dtype(draw(st.sampled_from("<>")) + draw(st.sampled_from(TYPES)))
    shape = draw(hnp.array_shapes(min_dims=least_axes, max_dims=2, min_side=0, max_side=14))
    bits = np.dtype(f"u{dtype.itemsize}")
    y = draw(hnp.arrays(dtype, shape) | hnp.arrays(bits, shape).map(lambda y: y.view(dtype)))
    return draw(st.sampled_from([y, y.T, y[::-1], y[..., ::2]]))


@damage.seeded(40)
@given(y=arrays())
def test_every_bit_comes_back(small_blocks, y):
    assert_same(ptjax.decompress(ptjax.compress(y)), y)


@damage.seeded(20)
@given(y=arrays(least_axes=2), data=st.data())
def test_ragged_rows_come_back_all_or_some(small_blocks, y, data):
    lengths = data.draw(hnp.arrays(int, len(y), elements=st.integers(0, y.shape[1])))
    padded = y.copy()
    padded[np.arange(y.shape[1]) >= lengths[:, None]] = np.nan if y.dtype.kind == "f" else 0
    blob = ptjax.compress(padded, lengths)
    assert_same(ptjax.decompress(blob), padded)
    rows = st.integers(-len(y), len(y) - 1) if len(y) else st.nothing()
    series = data.draw(st.slices(len(y)) | rows | (st.lists(rows) if len(y) else st.just([])))
    got, own = ptjax.decompress(blob, series=series, return_lengths=True)
    assert_same(got, padded[series])
    assert own.tolist() == np.atleast_1d(lengths[series]).tolist()


def test_padding_costs_nothing_and_keeps_its_kind_of_nan():
    lengths = [40, 3, 0, 17, 40]
    beyond = np.arange(40) >= np.array(lengths)[:, None]
    blob = ptjax.compress(np.where(beyond, np.nan, WALKS), lengths)
    assert ptjax.compress(WALKS, lengths) == blob
    assert len(ptjax.compress(np.pad(WALKS, [(0, 0), (0, 10_000)]), lengths)) <= len(blob) + 1
    negative = np.where(beyond, -np.nan, WALKS)
    assert_same(ptjax.decompress(ptjax.compress(negative, lengths)), negative)


def test_jax_arrays_lists_and_paths(tmp_path):
    for y in (jnp.arange(5.0), jnp.ones((2, 3), jnp.bfloat16), [[1, 2], [3, 4]], [0.5], []):
        assert_same(ptjax.decompress(bytearray(ptjax.compress(y))), np.asarray(y))
    (path := tmp_path / "y.ptz").write_bytes(ptjax.compress(WALKS, season=(7, 14)))
    y, lengths = ptjax.decompress(path, return_lengths=True)
    assert_same(y, WALKS)
    assert lengths.tolist() == [40] * 5
    with pytest.raises(FileNotFoundError):
        ptjax.decompress(tmp_path / "none.ptz")


@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        (np.ma.masked_equal([1, 2], 1), {}, "has a mask"),
        ([np.ma.masked_equal([1, 2], 1)], {}, "has a mask"),
        ([2**53 + 1, 0.5], {}, "would round"),
        ([1, None], {}, "type object"),
        ([[1], [1, 2]], {}, "differ in length"),
        (np.ones(2, complex), {}, "type complex128"),
        (np.ones((2, 2, 2)), {}, "Reshape it"),
        (pl.DataFrame({"y": [1]}), {}, "compress_table"),
        (WALKS, {"lengths": [41] * 5}, "lengths from 0 to 40"),
        (WALKS, {"season": 2.5}, "season is 2.5"),
    ],
)
def test_what_would_be_changed_is_refused(y, keywords, message):
    with pytest.raises(ptjax.InputError, match=message):
        ptjax.compress(y, **keywords)


@pytest.mark.parametrize("series", [5, [-6], [0.5], "a", [[0]], [True], slice("a")])
def test_rows_that_there_are_not(series):
    with pytest.raises(ptjax.InputError, match="numbers of the 5 rows"):
        ptjax.decompress(ptjax.compress(WALKS), series=series)


@pytest.mark.parametrize("shape", [(1, 1), (100_000, 1), (50_000, 2), (1, 100_000)])
def test_noise_hardly_grows(shape):
    y = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    assert len(ptjax.compress(y)) <= y.nbytes + 64


def test_the_bytes_do_not_depend_on_the_cores(small_blocks, monkeypatch):
    blobs = set()
    for cores in (1, 3):
        monkeypatch.setattr(parallel, "cores", lambda cores=cores: cores)
        blobs.add(ptjax.compress(WALKS))
    assert len(blobs) == 1


def test_one_series_is_read_without_the_rest(small_blocks):
    blob = damage.flipped(ptjax.compress(WALKS), damage.HEADER, 0)
    assert_same(ptjax.decompress(blob, series=4), WALKS[4])
    with pytest.raises(ptjax.InputError, match="block at byte 6 fails its checksum"):
        ptjax.decompress(blob, series=0)


def test_any_change_or_cut_is_refused():
    for blob in damage.spoilt(ptjax.compress(WALKS[:2, :9], [9, 4])):
        with pytest.raises(ptjax.InputError, match=r"^blob (is damaged|is not|has version)"):
            ptjax.decompress(blob)


def test_a_changed_block_with_a_mended_checksum_gives_no_wrong_samples():
    header, block, index = damage.parts(ptjax.compress(WALKS))
    for place in range(0, len(block), 1 if THOROUGH else len(block) // 20):
        changed = damage.flipped(block, place, place % 8)
        mended = index[:-8] + struct.pack("<I", zlib.crc32(changed)) + index[-4:]
        with suppress(ptjax.InputError):
            assert_same(ptjax.decompress(damage.assembled(header, changed, mended)), WALKS)


def test_a_changed_index_with_a_mended_checksum_gives_no_wrong_samples(monkeypatch):
    monkeypatch.setattr(memory, "_installed", lambda: 2**24)  # or gigabytes of padding might fit
    lengths = np.array([40, 3, 0, 17, 40])
    samples = WALKS[np.arange(40) < lengths[:, None]]
    for blob in damage.mended(ptjax.compress(WALKS, lengths), 150):
        with suppress(ptjax.InputError):
            y, own = ptjax.decompress(blob, series=[0, 1, 2, 3, 4], return_lengths=True)
            got = np.concatenate([row[:length] for row, length in zip(y, own, strict=True)])
            assert got.astype(np.float64).tobytes() == samples.tobytes()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ((2**20, 2**30, 0), "claims 1,125,899,906,842,624 samples"),
        ((2**50, 2**50, 0), "claims the shape"),
        ((2**63, 0, 0), "is possible"),
        ((2**50, 1, 1, 0, 0, 0), "GiB of memory"),
        ((1, 2**50, 1, 0, 0, 0), "GiB of memory"),
    ],
)
def test_absurd_sizes(fields, message):
    index = damage.number(1024) + b"\x07float64\0\2" + b"".join(map(damage.number, fields))
    with pytest.raises(ptjax.InputError, match=message):
        ptjax.decompress(damage.assembled(b"\x89PTZ\1\0", b"", index))


def test_a_newer_file():
    header, *rest = damage.parts(ptjax.compress([1]))
    with pytest.raises(ptjax.InputError, match=r"has version 2 .* Upgrade ptjax"):
        ptjax.decompress(damage.assembled(header[:4] + b"\2\0", *rest))
