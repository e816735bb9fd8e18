import io
import json
import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ptjax import Forecaster, InputError, Naive, detect
from ptjax.checkpoint import format as container
from ptjax.checkpoint import migrations
from ptjax.models.detector import WithDetector
from tests import hourly
from tests.fixtures import streams
from tests.fixtures.record import FOLDER, forecasts

LOSSLESS = ["LinearPredictor", "Naive", "PatternSequence", "PatternTree"]
MODEL, DETECTOR = "cohorts/0/state/model/", "cohorts/0/state/detector/"


def unpacked(path):
    return next(container.read(io.BytesIO(path.read_bytes())))[0]


def without_trend(arrays):
    """Leave out what only one version of the detector has. An upgrade can only estimate it."""
    return {
        name: array[:, :10] if "detector/signals" in name or "/envelopes/" in name else array
        for name, array in arrays.items()
        if not any(
            part in name for part in ("detector/line/", "detector/drift/", "envelopes/drift")
        )
    }


def write(path, contents):
    with path.open("wb") as file:
        container.Writer(file).write(contents)
    return path


@pytest.mark.parametrize("name", LOSSLESS)
def test_version_1_becomes_what_version_2_recorded(name):
    upgraded = migrations.from_version_1(unpacked(FOLDER / f"{name}-v1.ptjax"))
    recorded = unpacked(FOLDER / f"{name}-v2.ptjax")
    assert (upgraded.version, upgraded.header) == (2, recorded.header)
    assert upgraded.arrays.keys() == recorded.arrays.keys()
    arrays = without_trend(upgraded.arrays)
    for key, array in without_trend(recorded.arrays).items():
        if key.startswith("rates/"):  # version 1 kept none, so the count of like gaps starts again
            array = np.zeros_like(array)
        # The two were learnt apart, so they may differ by a compiler's rounding.
        np.testing.assert_allclose(arrays[key], array, 1e-9, 1e-9, strict=True)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*-v1.ptjax")), ids=lambda path: path.stem)
def test_series_clocks_and_detectors_are_untouched(path):
    old, new = unpacked(path), migrations.from_version_1(unpacked(path))
    assert json.dumps(new.header).replace("polars/Europe", "Europe") == json.dumps(old.header)
    arrays = without_trend(new.arrays)
    for name, array in without_trend(old.arrays).items():
        if name.startswith(DETECTOR) and f"{DETECTOR}unit" in new.arrays:
            # It is now in float32, and what has a size is a multiple of a unit.
            now, unit = arrays[name].T, new.arrays[f"{DETECTOR}unit"]
            kept, scaled = (np.isclose(x, array.T, 1e-7, 1e-30, True) for x in (now, now * unit))
            assert (kept | scaled).all(), name
        elif name == "series/latest":
            np.testing.assert_array_equal(arrays["series/last_value"], array, strict=True)
        elif not name.startswith(MODEL):
            np.testing.assert_array_equal(arrays[name], array, strict=True)


@pytest.mark.parametrize("slope", [0, 0.1, -5])
def test_an_upgraded_detector_takes_up_a_drift_and_still_finds_a_shift(slope):
    model, time = WithDetector(Naive()), np.arange(4_000)
    y = slope * time + np.random.default_rng(0).normal(size=(2, 4_000))
    y[:, 3_900:] += 15
    arrays = without_trend(model.to_arrays(detect(model, y[:, :3_000]).state))
    arrays["detector/envelopes/drift"] = np.full((2, 10), float(slope))  # each signal's mean step
    migrations._add_trend(arrays, "detector/")
    state = model.from_arrays(arrays)
    np.testing.assert_allclose(state.detector.line.level, slope * 2_999 - y[:, 2_999], atol=0.6)
    found = detect(model, y[:, 3_000:], state)
    assert np.argwhere(found.alarm).tolist() == [[0, 900], [1, 900]]


def test_an_upgraded_hourly_fleet_forecasts_the_next_day_as_well_as_it_did():
    """Version 1 learnt all but the last day of `sensor_fleet()`, and gave these forecasts."""
    recorded = pl.read_csv(FOLDER / "hourly/next-day-v1.csv", try_parse_dates=True)
    result = Forecaster.load(FOLDER / "hourly/next-day-v1.ptjax").predict(24)
    assert_frame_equal(result[:, :2], recorded[:, :2])
    now, then = (
        np.nanmean((table["WeightedTree"] - recorded["y"]).abs().to_numpy().reshape(-1, 24), axis=1)
        for table in (result, recorded)
    )
    assert np.exp(np.log(now / then).mean()) < 1.05
    assert now.sum() < 1.05 * then.sum()


@pytest.mark.parametrize("old", sorted(FOLDER.glob("*-v[12].ptjax")), ids=lambda path: path.stem)
def test_an_upgraded_file_is_saved_in_this_version_and_learns_on(old, tmp_path):
    path = shutil.copy(old, tmp_path / "fleet")
    Forecaster.load(path).save(path)
    assert unpacked(path).version == container.VERSION
    assert_frame_equal(forecasts(path), forecasts(old), check_exact=True)


@pytest.mark.parametrize("name", streams.JOBS)
def test_a_job_of_version_2_goes_on_as_if_it_had_begun_in_this_version(name):
    """Each has a backlog, and takes the whole history again and then late rows without a word."""
    path, (model, options, step) = streams.FOLDER / f"{name}-v2.ptjax", streams.JOBS[name]
    assert "backlog/counts" in unpacked(path).arrays
    fleet, rows = Forecaster.load(path), streams.rows(step, streams.SAVED + 60)
    late = pl.col("ds") == rows["ds"].unique().sort()[-30]
    assert fleet.detect(streams.rows(step, streams.SAVED)).is_empty()
    fleet.update(rows.filter(~late)).update(rows.filter(late))
    whole = Forecaster(model, **options).fit(rows)
    coming = {"X_df": streams.rows(step, streams.SAVED + 70)} if fleet.covariates else {}
    assert_frame_equal(fleet.describe(), whole.describe())
    hourly.assert_same(fleet.predict(3, 80, **coming), whole.predict(3, 80, **coming))


def test_an_impossible_backlog_is_refused(tmp_path):
    contents = unpacked(streams.FOLDER / "sums-v2.ptjax")
    contents.arrays["backlog/counts"] = contents.arrays["backlog/counts"] + 1
    with pytest.raises(InputError, match="is damaged: its backlogs"):
        Forecaster.load(write(tmp_path / "fleet", contents))


def test_each_cohort_is_upgraded_by_its_own_model():
    naive, tree = (unpacked(FOLDER / f"{name}-v1.ptjax") for name in ("Naive", "PatternTree"))
    naive.header["cohorts"] += tree.header["cohorts"]
    naive.arrays.update(
        {k.replace("s/0/", "s/1/"): v for k, v in tree.arrays.items() if "/0/" in k}
    )
    names = migrations.from_version_1(naive).arrays.keys()
    assert {f"{MODEL}error_count", "cohorts/1/state/model/leaf_counts"} <= names
    assert not {f"{MODEL}due", "cohorts/1/state/model/leaves"} & names


def test_a_part_without_series_is_upgraded():
    header = {"model": None, "freq": None, "reading": {}, "table": None}
    assert migrations.from_version_1(container.Contents(header, {}, 1)) == (header, {}, 2)


@pytest.mark.parametrize(
    ("name", "spoil", "reason"),
    [
        ("recent/held", None, "no array cohorts/0/state/model/recent/held"),
        ("leaves", np.real, "leaves is not of complex128"),
        ("leaves", lambda leaves: leaves[:, 1:], r"leaf_counts of float64 .* shape \(1, 32\)"),
        ("recent/last", np.float32, "model/last of float64"),
        ("recent/history", lambda history: history + 32, "history has a value outside 0 to 31"),
    ],
)
def test_a_damaged_old_file_is_refused(tmp_path, name, spoil, reason):
    contents = unpacked(FOLDER / "PatternTree-v1.ptjax")
    array = contents.arrays.pop(MODEL + name)
    if spoil:
        contents.arrays[MODEL + name] = spoil(array)
    with pytest.raises(InputError, match=f"is damaged.*{reason}"):
        Forecaster.load(write(tmp_path / "fleet", contents))
