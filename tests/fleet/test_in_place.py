"""An update changes only what it touches, and only if it finishes."""

import copy
import itertools
import pickle
import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ptjax import Forecaster, InputError, InputWarning, Naive
from ptjax.checkpoint import schema
from ptjax.fleet import cohorts
from ptjax.fleet.state import HEAD
from ptjax.fleet.update import BACKLOG
from ptjax.partitions import runner
from tests import hourly
from tests.thorough import THOROUGH, thorough


def rows(series, times, first=0):
    ids, times = np.meshgrid(np.arange(first, first + series), list(times), indexing="ij")
    y = np.sin(ids * 1.3 + times**2)
    return pl.DataFrame({"unique_id": ids.ravel(), "ds": times.ravel(), "y": y.ravel()})


def contents(fleet):
    """All that a checkpoint would hold."""
    encode = lambda part: schema.encode(fleet._settings(), part)  # noqa: E731
    [(header, arrays, _)] = runner.each_partition(encode, fleet._learnt[0])
    return header, {name: array.tobytes() for name, array in arrays.items()}


def traced(call, interrupt_at=None):
    """Return the lines that ptjax runs, up to the one at which KeyboardInterrupt is raised."""
    lines = []

    def trace(frame, event, _):
        name = frame.f_globals.get("__name__", "")
        if not name.startswith(("ptjax.f", "ptjax.partitions")) or frame.f_code.co_name[0] == "<":
            return None
        if event == "line":
            lines.append((name, frame.f_lineno))
            if len(lines) == interrupt_at:
                raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        pass
    finally:
        sys.settrace(None)
    return lines


OLD = pl.concat([rows(4, range(-400, 40)), rows(1, range(30), first=4)])
# One series settles, one is corrected, one only adds to its backlog, one is idle, one grows up and
# one is new.
CORRECTED = rows(1, [20, 40], 1).with_columns(y=9.0)
NEW = pl.concat([rows(1, range(40, 200)), CORRECTED, rows(1, [40], 2), rows(2, range(30, 65), 4)])


@pytest.mark.parametrize("method", [pytest.param("update", marks=thorough), "detect"])
def test_an_interrupt_at_any_line_leaves_the_old_state(method):
    start = Forecaster(Naive(3)).fit(OLD)
    whole = copy.copy(start)
    getattr(whole, method)(NEW)
    old, new, found = contents(start), contents(whole), []
    fleet, other = copy.copy(start), copy.copy(start)
    lines = list(enumerate(traced(lambda: getattr(other, method)(NEW)), 1))
    last_passes = {line: number for number, line in lines}.values()
    for number in range(1, len(lines) + 1) if THOROUGH else sorted(last_passes):
        traced(lambda fleet=fleet: getattr(fleet, method)(NEW), number)
        found.append("old" if (now := contents(fleet)) == old else "new" if now == new else "mixed")
        fleet = fleet if found[-1] == "old" else copy.copy(start)
    # Only the lines that return come after the one assignment by which an update takes effect.
    assert found == ["old"] * found.count("old") + ["new"] * found.count("new")
    assert found.count("old") > 400
    assert 1 <= found.count("new") <= 12


def test_the_default_model_survives_an_interrupt_between_two_writes(monkeypatch):
    fleet, write, calls = Forecaster().fit(hourly.EARLY), cohorts.write, itertools.count()
    late = hourly.LATE.filter(pl.col("unique_id") != hourly.LATE[0, "unique_id"])
    before = contents(fleet)

    def failing(*arguments):
        write(*arguments)
        if next(calls) == 40:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cohorts, "write", failing)
        fleet.update(late)
    assert contents(fleet) == before
    hourly.assert_same(fleet.update(hourly.LATE).predict(6, 80), hourly.expected())


def test_a_warning_that_is_an_error_changes_nothing():
    fleet = Forecaster(Naive(3)).fit(OLD)
    before = contents(fleet)
    with warnings.catch_warnings(action="error"), pytest.raises(InputWarning):
        fleet.update(pl.concat([NEW, rows(1, [9_000])]))
    assert contents(fleet) == before


def test_an_update_takes_no_more_memory_in_a_larger_fleet():
    def peak(series):
        fleet = Forecaster(Naive(3)).fit(rows(series, range(40)))
        for time in (40, 41):  # these also make room for held rows, and compile
            fleet.update(rows(1, range(time * 20, time * 20 + 20))).predict(1, ids=0)
        tracemalloc.start()
        fleet.update(rows(1, range(840, 860))).predict(1, ids=0)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(50_000) < peak(1_000) + 50_000  # not even a byte for each series


def test_the_state_stays_where_it_is_and_only_touched_rows_change():
    fleet = Forecaster(Naive(3)).fit(rows(50, range(40)))

    def leaves():
        return jax.tree.leaves(fleet._learnt[0].parts[0]().cohorts[HEAD].state)

    arrays, before = leaves(), [leaf.copy() for leaf in leaves()]
    fleet.update(rows(1, range(40, 60), first=7))
    assert all(now is then for now, then in zip(leaves(), arrays, strict=True))
    changed = {row for a, b in zip(arrays, before, strict=True) for row in np.nonzero(a != b)[0]}
    assert changed == {7}


def test_each_update_of_a_whole_fleet_does_an_equal_share_of_the_learning(monkeypatch):
    fleet, learnt, drive = Forecaster(Naive(3)).fit(rows(160, range(40))), [], cohorts.drive
    with monkeypatch.context() as patch:
        patch.setattr(cohorts, "drive", lambda *a, **k: learnt.append(a[2].shape) or drive(*a, **k))
        for time in range(40, 80):
            fleet.update(rows(160, [time]))
    assert learnt[BACKLOG:] == [(160 // BACKLOG, BACKLOG)] * (40 - BACKLOG)
    whole = Forecaster(Naive(3)).fit(rows(160, range(80)))
    assert_frame_equal(fleet.predict(3, 80), whole.predict(3, 80), check_exact=True)


def test_a_backlog_goes_through_a_checkpoint_and_into_the_detector(tmp_path):
    df = rows(20, range(150))
    fleet = Forecaster(Naive()).fit(df.filter(pl.col("ds") < 130))
    for time in range(130, 140):
        fleet.update(df.filter(ds=time))
    fleet.save(tmp_path / "a")
    early, late = df.filter(pl.col("ds") < 140), df.filter(pl.col("ds") >= 140)
    expected = Forecaster(Naive()).fit(early).detect(late, sensitivity=10)
    assert_frame_equal(Forecaster.load(tmp_path / "a").detect(late, sensitivity=10), expected)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_goes_its_own_way(clone):
    fleet = Forecaster(Naive(3)).fit(OLD)
    other, before = clone(fleet), contents(fleet)
    fleet.update(NEW)
    assert contents(other) == before
    assert contents(other.update(NEW)) == contents(fleet)


def test_threads_see_whole_updates():
    fleet = Forecaster(Naive()).fit(rows(40, range(40)))
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(lambda: [fleet.update(rows(40, [time])) for time in range(40, 80)])
        while not writing.done():
            forecasts = fleet.predict(1)
            np.testing.assert_array_equal(
                forecasts["Naive"], rows(40, [forecasts[0, "ds"] - 1])["y"]
            )
        writing.result()


def test_progress_that_uses_its_forecaster_is_refused():
    fleet = Forecaster(Naive()).fit(OLD)
    with pytest.raises(InputError, match="progress may not use the Forecaster"):
        fleet.update(NEW, progress=lambda *_: fleet.predict(1))
    assert fleet.describe()["samples"].max() == 440
