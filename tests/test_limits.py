"""The limits of docs/limits.md that no test of their own module reaches."""

import io
import tracemalloc
import zipfile
from functools import partial

import numpy as np
import polars as pl
import pytest

import ptjax
from ptjax.readers import limits


def refused(call, message):
    """Check that `call` is refused in these words, and return the most memory that it held."""
    tracemalloc.start()
    try:
        with pytest.raises(ptjax.InputError, match=message):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_season():
    assert refused(lambda: ptjax.Naive(1_000_001), "season is 1000001.* to 1,000,000") < 2**20


def test_horizon():
    model = ptjax.Naive()
    state = model.init(1, np.dtype(np.float64))
    assert refused(lambda: ptjax.forecast(model, state, 100_001), "to 100,000") < 2**20


def test_windows_of_a_backtest(monkeypatch):
    monkeypatch.setattr("ptjax.memory._installed", lambda: 2**32)
    df = pl.DataFrame({"unique_id": "a", "ds": range(200_000), "y": 1.0})
    backtest = partial(ptjax.backtest, df, 100_000, {}, n_windows=100_000, step_size=1)
    assert refused(backtest, "GiB.*fewer windows") < 2**24


def test_unpacked_size_of_a_zip_archive(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"1\n" * 2**24)
    (tmp_path / "a.zip").write_bytes(buffer.getvalue())
    assert refused(lambda: ptjax.read(tmp_path / "a.zip"), "limit of 1,048,576 bytes") < 2**23


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1," * 200_000 + "1\n", "200,001 columns, and the limit is 200,000"),
        ("# note\n" * 10_000 + "t,a\n1,2\n", "first 10,000 lines.*Remove"),
        ("a note\n" * 200 + "t,a\n1,2\n", "first 200 lines.*Remove"),
    ],
    ids=["columns", "comments", "titles"],
)
def test_shape_of_a_text_file(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ptjax.InputError, match=message):
        ptjax.read(tmp_path / "a.csv")
