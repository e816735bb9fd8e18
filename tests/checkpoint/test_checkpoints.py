import copy
import errno
import hashlib
import io
import json
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

from ptjax import Forecaster, InputError, Naive
from ptjax.checkpoint import columns as layouts
from ptjax.checkpoint import format as container
from ptjax.checkpoint import migrations
from ptjax.checkpoint import store as files
from tests import weather

MODEL = Naive(2)
TIMES = pd.date_range("2025-03-12 08:00", periods=444, freq="h", tz="Europe/Berlin")
OLD = pl.from_pandas(pd.DataFrame({"unique_id": "old", "ds": TIMES, "y": np.sqrt(range(444))}))
ROWS = pl.concat([OLD, OLD[-6:].with_columns(unique_id=pl.lit("young"))]).sort("ds")
FIRST, LATER = ROWS[:-6], ROWS[-6:]


@pytest.fixture
def path(tmp_path):
    Forecaster(MODEL).fit(FIRST).save(tmp_path / "fleet.ptjax")
    return tmp_path / "fleet.ptjax"


def unpacked(path):
    return next(container.read(io.BytesIO(path.read_bytes())))[0]


def packed(contents):
    container.Writer(file := io.BytesIO()).write(contents)
    return file.getvalue()


def test_a_save_between_updates_changes_nothing(path):
    Forecaster.load(path).update(LATER).save(path)
    fleet, whole = Forecaster.load(str(path)), Forecaster(MODEL).fit(ROWS)
    assert_frame_equal(fleet.predict(5, 80), whole.predict(5, 80), check_exact=True)
    assert_frame_equal(fleet.describe(), whole.describe())
    assert repr(fleet) == repr(whole)


def test_the_format_is_as_documented(path):
    data = path.read_bytes()
    opening, header, _ = data.split(b"\n", 2)
    assert opening == b"ptjax checkpoint 3"
    assert data[-32:] == hashlib.sha256(data[:-32]).digest()
    arrays, end = {}, len(opening) + len(header) + 2
    for entry in json.loads(header)["arrays"]:
        start, dtype = end + -end % 64, np.dtype(entry["type"]).newbyteorder("<")
        arrays[entry["name"]] = np.frombuffer(data, dtype, np.prod(entry["shape"]), start)
        end = start + arrays[entry["name"]].nbytes
    assert arrays["settled/slots"].tolist() == [184, 0]
    assert arrays["open/counts"].tolist() == [257, 3]
    np.testing.assert_array_equal(arrays["cohorts/0/state/model/last"], [183**0.5])
    first, step = json.loads(header)["times"].values()
    assert first + step * int(arrays["open/times"][0]) == OLD["ds"].to_physical()[184]


@pytest.mark.parametrize(
    ("library", "ids", "times"),
    [
        (pd.DataFrame, pd.Categorical(["b", "a"], ["c", "b", "a"]), TIMES[:2].as_unit("s")),
        (pd.DataFrame, pd.Categorical([5, 3], [5, 3], True), TIMES[:2].tz_convert("+05:30")),
        (pd.DataFrame, pd.Series([7, "007"], dtype=object), [date(2025, 1, 1)] * 2),
        (pd.DataFrame, ['\n"é', "=1"], np.int16([1, 2])),
        (pl.DataFrame, pl.Series(["b", "a"], dtype=pl.Enum(["b", "a"])), [date(2025, 1, 1)] * 2),
        (pl.DataFrame, pl.Series(["b", "a"], dtype=pl.Categorical), OLD["ds"][:2]),
        (pl.DataFrame, np.uint64([2**64 - 1, 0]), [-5, 2**61]),
        (pa.table, [0.5, 2.0], pa.array(TIMES[:2], pa.timestamp("s", "-08:00"))),
        (pa.table, ["b", "a"], [date(2025, 1, 1)] * 2),
    ],
)
def test_results_keep_their_library_and_types(tmp_path, library, ids, times):
    df = library({"id": ids, "t": times, "kw": np.float32([1, 2])})
    freq = 3 if isinstance(times[0], int | np.integer) else timedelta(days=2)
    fleet = Forecaster(MODEL, freq).fit(df, "id", "t", "kw")
    fleet.save(tmp_path / "a")
    result, expected = Forecaster.load(tmp_path / "a").predict(2), fleet.predict(2)
    assert result.equals(expected)
    assert str(getattr(result, "schema", None) or result.dtypes) == str(
        getattr(expected, "schema", None) or expected.dtypes
    )


def test_polars_stands_in_for_a_library_that_is_not_installed(tmp_path, monkeypatch):
    df = pd.DataFrame({"unique_id": pd.Categorical([3, 3]), "ds": TIMES[:2].as_unit("s"), "y": 1.0})
    Forecaster(MODEL).fit(df).save(tmp_path / "a")
    monkeypatch.setattr(layouts, "find_spec", lambda name: None)
    assert Forecaster.load(tmp_path / "a").predict(1).rows() == [(3, TIMES[2], 1)]


def test_covariates_are_stored_only_if_there_are_any_and_are_checked(path):
    assert b"covariates" not in path.read_bytes()
    weather.fitted().update(weather.rows(120, 122)).save(path)
    header, arrays, _ = contents = unpacked(path)
    assert (header["covariates"], "holidays" in header) == (["temp"], False)
    np.testing.assert_array_equal(arrays["open/covariates"], [weather.TEMP[:, :122].ravel()])
    for wrong in (
        contents._replace(header=header | {"covariates": ["temp", "wind"]}),
        contents._replace(header=header | {"covariates": [1]}),
        contents._replace(arrays=arrays | {"open/covariates": arrays["open/covariates"] * np.inf}),
    ):
        path.write_bytes(packed(wrong))
        with pytest.raises(InputError, match="is damaged"):
            Forecaster.load(path)


def test_a_step_may_still_be_unknown(tmp_path):
    Forecaster(MODEL).update(OLD[:1]).save(tmp_path / "a")
    with pytest.raises(InputError, match="step is unknown"):
        Forecaster.load(tmp_path / "a").predict(1)
    assert Forecaster.load(tmp_path / "a").update(OLD[1:2]).predict(1)[0, "ds"] == TIMES[2]


def test_what_cannot_be_saved(tmp_path):
    dated = Forecaster(MODEL).fit(FIRST.with_columns(unique_id=date(2025, 1, 1)).unique("ds"))
    with pytest.raises(InputError, match="Only text and numbers can be saved as ids"):
        dated.save(tmp_path / "a")
    with pytest.raises(InputError, match="seen no data"):
        Forecaster().save(tmp_path / "a")
    with pytest.raises(InputError, match="is no folder"):
        Forecaster(MODEL).fit(FIRST).save(tmp_path / "absent" / "a")
    with pytest.raises(FileNotFoundError, match="no checkpoint"):
        Forecaster.load(tmp_path / "a")
    assert not list(tmp_path.iterdir())


def with_model(path, **changes):
    contents = unpacked(path)
    contents.header["cohorts"][0].update(changes)
    return packed(contents)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda path: b"unique_id,ds,y\n", "is not a ptjax checkpoint"),
        (lambda path: path.read_bytes()[:-1], "is damaged: it does not match its checksum"),
        (lambda path: packed(unpacked(path)._replace(version=4)), "newer ptjax.*version 4"),
        (lambda path: with_model(path, name="Oracle"), "newer ptjax.*model 'Oracle'"),
        (lambda path: with_model(path, settings={"mood": 1}), "newer ptjax.*setting 'mood'"),
        (lambda path: with_model(path, settings={"season": 3}), "damaged.*model/cycle"),
    ],
)
def test_an_unusable_file_is_refused_and_left_alone(path, spoil, reason):
    path.write_bytes(spoilt := spoil(path))
    with pytest.raises(InputError, match=reason):
        Forecaster.load(path)
    with pytest.raises(InputError, match=reason):
        Forecaster(MODEL).fit(FIRST).save(path)
    assert path.read_bytes() == spoilt


def test_sizes_are_checked_before_memory_is_taken(path):
    data = path.read_bytes()[:-32].replace(b'"shape": [2]', b'"shape": [99999999999999]', 1)
    path.write_bytes(data + hashlib.sha256(data).digest())
    with pytest.raises(InputError, match="does not describe its arrays"):
        Forecaster.load(path)
    path.write_bytes(data.replace(b"99999999999999", b"99999999999"))
    os.truncate(path, 2**42)
    with pytest.raises(InputError, match="A part of the checkpoint would take"):
        Forecaster.load(path)


def test_an_older_version_goes_through_each_migration(path, monkeypatch):
    def rename(contents):
        contents.header["table"]["ids"][0] += "er"
        return contents

    monkeypatch.setattr(migrations, "VERSION", 5)
    monkeypatch.setattr(migrations, "MIGRATIONS", {3: rename, 4: rename})
    assert Forecaster.load(path).describe()[0, "unique_id"] == "olderer"


def test_every_older_version_has_a_migration():
    assert sorted(migrations.MIGRATIONS) == list(range(1, container.VERSION))


def test_any_change_to_the_bytes_is_noticed(path):
    rng, data = np.random.default_rng(0), path.read_bytes()
    for _ in range(300):
        start = rng.integers(len(data))
        spoilt = (
            data[:start] + rng.bytes(rng.integers(3)) + data[start + rng.choice([1, 2, 9999]) :]
        )
        if spoilt != data:
            path.write_bytes(spoilt)
            with pytest.raises(InputError, match=r"damaged|not a ptjax|newer|empty"):
                Forecaster.load(path)


ODD_JSON = [None, True, -1, 0, 2**70, 1.5, "", "D", "ns", "pandas", "Mars/Base", [], [1, 1], {}]
ODD_NUMBERS = [0, -1, 1, 3, 4, 10**6, 10**13, 2**61, 2**62, 2**63 - 1, -(2**63)]


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def mutated(contents, rng):
    header, arrays, _ = contents = copy.deepcopy(contents)
    if rng.random() < 0.5:
        spots = list(places(header))
        node, key = spots[rng.integers(len(spots))]
        node[key] = ODD_JSON[rng.integers(len(ODD_JSON))]
    else:
        name = rng.choice(list(arrays))
        arrays[name].flat[rng.integers(arrays[name].size)] = np.int64(
            rng.choice(ODD_NUMBERS)
        ).astype(arrays[name].dtype)
        if rng.random() < 0.1:
            arrays[name] = arrays[name][1:]
    return contents


def test_nonsense_under_a_true_checksum_works_or_is_refused(path):
    rng, contents, refused = np.random.default_rng(0), unpacked(path), 0
    for _ in range(300):
        path.write_bytes(packed(mutated(contents, rng)))
        try:
            with warnings.catch_warnings(action="ignore"):
                fleet = Forecaster.load(path)
                assert len(fleet.describe()) == len(fleet.predict(1)) == 2
                assert len(fleet.update(LATER).predict(1)) >= 2
        except InputError:
            refused += 1
    assert 100 < refused < 300


def test_a_full_disk_leaves_the_earlier_state(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before, fleet = path.read_bytes(), Forecaster.load(path).update(LATER)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space"):
        patch.setattr(os, "fsync", full)
        fleet.save(path)
    assert path.read_bytes() == before
    fleet.save(path)
    assert Forecaster.load(path).describe()[0, "samples"] == 444


# Loading and saving start no JAX back end, so this process may fork.
KILLER = """
import itertools, os, pathlib, signal, sys
import ptjax

old, new, target = map(pathlib.Path, sys.argv[1:])
fleet = ptjax.Forecaster.load(new)
watched = ("atomic.py", "format.py", "store.py")
for last_line in itertools.count(1, 3):
    target.write_bytes(old.read_bytes())
    if not (child := os.fork()):
        lines = 0

        def trace(frame, event, _):
            global lines
            reads = frame.f_code.co_name in ("read", "_places", "_arrays", "_aligned", "<dictcomp>")
            if frame.f_code.co_filename.endswith(watched) and not reads:
                # The loop over arrays is many lines that are all alike.
                lines += 0.05 if frame.f_code.co_filename.endswith("format.py") else 1
                if lines > last_line:
                    os.kill(os.getpid(), signal.SIGKILL)
                return trace

        sys.settrace(trace)
        fleet.save(target)
        os._exit(0)
    killed = os.waitpid(child, 0)[1]
    print({old.read_bytes(): "old", new.read_bytes(): "new"}.get(target.read_bytes()))
    if not killed:
        break
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_any_point_leaves_the_old_state_or_the_new(path, tmp_path):
    Forecaster.load(path).update(LATER).save(tmp_path / "new")
    command = [sys.executable, "-c", KILLER, path, tmp_path / "new", tmp_path / "target"]
    found = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert found == ["old"] * found.count("old") + ["new"] * found.count("new")
    assert found.count("old") > 30
    assert found.count("new") > 3
    assert not list(tmp_path.glob(".*.tmp"))


def test_the_slower_of_two_jobs_is_told_to_repeat_its_update(path, tmp_path):
    (link := tmp_path / "link").symlink_to(path)
    one, other = Forecaster.load(path), Forecaster.load(path)
    one.update(LATER[::2]).save(path)
    one.save(path)
    saved = path.read_bytes()
    with pytest.raises(InputError, match=r"saved by another job.*Load it and repeat"):
        other.update(LATER[1::2]).save(link)
    assert path.read_bytes() == saved


def test_only_a_fit_starts_over(path):
    with pytest.raises(InputError, match="saved by another job"):
        Forecaster(MODEL).update(OLD).save(path)
    Forecaster(MODEL).fit(OLD).save(path)
    assert len(Forecaster.load(path).describe()) == 1


def test_waiting_for_the_lock_ends(path, monkeypatch):
    monkeypatch.setattr(files, "PATIENCE", 0)
    fleet = Forecaster.load(path)
    with ThreadPoolExecutor(1) as other, files.locked(path):
        error = other.submit(fleet.save, path).exception()
    assert "Another job has held" in str(error)
