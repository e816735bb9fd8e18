"""The limits of docs/limits.md that no test of their own module reaches."""

import gzip
import io
import tracemalloc
import zipfile
from functools import partial

import numpy as np
import polars as pl
import pytest

import ptjax
from ptjax import Naive, forecast  # imported here, since an import would count as memory held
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
    assert refused(lambda: Naive(1_000_001), "season is 1000001.* to 1,000,000") < 2**20


def test_horizon():
    model = Naive()
    state = model.init(1, np.dtype(np.float64))
    assert refused(lambda: forecast(model, state, 100_001), "to 100,000") < 2**20


def test_windows_of_a_backtest(monkeypatch):
    monkeypatch.setattr("ptjax.memory._installed", lambda: 2**32)
    df = pl.DataFrame({"unique_id": "a", "ds": range(200_000), "y": 1.0})
    backtest = partial(ptjax.backtest, df, 100_000, {}, n_windows=100_000, step_size=1)
    assert refused(backtest, "GiB.*fewer windows") < 2**24


def zipped(path, contents, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    path.write_bytes(buffer.getvalue())
    return partial(ptjax.read, path)


@pytest.mark.parametrize(
    "contents",
    [[b"1\n" * 2**24], [b"1\n" * 2**18] * 64, [gzip.compress(b"1\n" * 2**18)] * 64],
    ids=["one", "many", "gzip"],
)
def test_unpacked_size_of_a_zip_archive(tmp_path, monkeypatch, contents):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**20)
    assert refused(zipped(tmp_path / "a.zip", contents), "limit of 1,048,576 bytes") < 2**23


def test_a_zip_archive_that_understates_its_size(tmp_path):
    read = zipped(path := tmp_path / "a.zip", [bytes(2**25)], zipfile.ZIP_DEFLATED)
    path.write_bytes(path.read_bytes().replace((2**25).to_bytes(4, "little"), b"\x09\0\0\0"))
    assert refused(read, "damaged") < 2**23


def test_files_in_a_zip_archive(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ZIP_FILES", 3)
    assert refused(zipped(tmp_path / "a.zip", [b"1"] * 4), "4 files, and the limit is 3") < 2**20


def test_layers_of_packing(tmp_path):
    read = zipped(tmp_path / "a.zip", [gzip.compress(gzip.compress(b"1"))])
    assert refused(read, "packed more than 2 times") < 2**23


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 10**6, "limit of 32 levels"),
        ('{"a": ' * 33 + "1" + "}" * 33, "limit of 32 levels"),
        ('{"t": 1, "a": 1}\n' + '{"}": ' * 10**5 + "1" + "}" * 10**5, "limit of 32 levels"),
        (
            "".join(f'{{"t": {i}, "k{i}": 1}}\n' for i in range(10_000)),
            "2,000,000 cells for 20,000",
        ),
        ('{"t": 1' + "".join(f', "k{i}": 1' for i in range(30_000)) + "}", "20,000 keys"),
        ('{"t": 1, "a": 1}\n' * 20_000 + '{"t": 1\n' * 10**5, "line 20001: .*not valid JSON"),
    ],
    ids=["arrays", "objects", "lines", "cells", "keys", "damage"],
)
def test_shape_of_json(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    assert refused(lambda: ptjax.read(tmp_path / "a.json"), message) < 2**26


def test_text_too_large_to_parse(tmp_path, monkeypatch):
    monkeypatch.setattr("ptjax.memory._installed", lambda: 2**24)
    (tmp_path / "a.json").write_text("[" + "{}," * 2**18 + "{}]")
    assert refused(lambda: ptjax.read(tmp_path / "a.json"), "a.json would take.*Split") < 2**22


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
