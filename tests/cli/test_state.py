import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from ptjax import Forecaster, Naive, resume
from ptjax.cli.models import MODELS
from tests import hourly

STATE = Path("fleet.ptjax")
MODEL = ("--model", "naive", "--season", 3)
DAYS = pd.date_range("2025-02-20", periods=43)  # to 3 April
LINES = [f"{day:%d/%m/%Y};{n % 5};{n}" for n, day in enumerate(DAYS)]


def export(name, lines):
    Path(name).write_text("\n".join(["date;a;b", *lines, ""]))
    return name


@pytest.fixture
def job(ptjax):
    """Run the job, whose state has learnt all but the last two days."""

    def run(*args):
        return ptjax("forecast", *args, "--state", STATE, "--horizon", 3, "--level", 80)

    assert run(export("past.csv", LINES[:-2]), *MODEL, "--missing", 41).code == 0
    return run


def at_once(ptjax, lines):
    options = (*MODEL, "--missing", 41, "--horizon", 3, "--level", 80)
    return ptjax("forecast", export("all.csv", lines), *options).out


def test_daily_files_of_one_ambiguous_row_need_no_options(ptjax, job):
    assert job(export("day.csv", LINES[-2:-1])) == (0, at_once(ptjax, LINES[:-1]), "")
    assert job(export("day.csv", LINES[-1:])) == (0, at_once(ptjax, LINES), "")


def test_a_growing_file_and_a_repeated_run(ptjax, job):
    first = job(export("past.csv", LINES), *MODEL, "--freq", "1d", "--day-first")
    saved, again = STATE.read_bytes(), job("past.csv")
    assert first.out == again.out == at_once(ptjax, LINES)
    assert first.err == again.err == ""
    assert STATE.read_bytes() == saved


@pytest.mark.parametrize("text", ["date;a;b\n", ""])
def test_an_empty_export_is_nothing_new(ptjax, job, text):
    Path("day.csv").write_text(text)
    run = job("day.csv")
    assert run[:2] == (0, at_once(ptjax, LINES[:-2]))
    assert run.err == "" if text else run.err.startswith("Warning: Nothing new to learn. day.csv")
    assert ptjax("forecast", "day.csv", "--state", "other").code == 2
    assert not Path("other").exists()


def test_a_failed_run_can_be_repeated(ptjax, job):
    before, day = STATE.read_bytes(), export("day.csv", LINES[-2:])
    Path("taken.csv").mkdir()
    Path("broken.csv").write_text("The session has expired")
    assert job(day, "--output", "taken.csv").code == job("broken.csv").code == 2
    assert STATE.read_bytes() == before
    assert job(day) == (0, at_once(ptjax, LINES), "")


@pytest.mark.parametrize(
    ("given", "saved"),
    [
        ("--model linear", "Naive(season=3)"),
        ("--season 4", "Naive(season=3)"),
        ("--depth 2", "Naive(season=3)"),
        ("--freq h", "a step of 1d"),
        ("--month-first", "--day-first"),
    ],
)
def test_options_may_not_conflict_with_the_state(job, given, saved):
    before = STATE.read_bytes()
    run = job("past.csv", *given.split())
    assert run.code == 2
    assert f"{given} conflicts with {STATE}, which was made with {saved}." in run.err
    assert STATE.read_bytes() == before


def test_bounds_hold_and_are_saved_with_the_state(ptjax):
    rows = [f"2025-01-01 {hour:02}:00,{20 + 4.5 * hour}" for hour in range(17)]
    Path("battery.csv").write_text("\n".join(["ds,y", *rows]))
    command = "forecast", "battery.csv", "--level", 80, "--state", STATE
    first = ptjax(*command, "--min", 0, "--max", 100)
    values = [float(cell) for line in first.out.split()[1:] for cell in line.split(",")[2:]]
    assert min(values) > 80
    assert max(values) == 100
    assert ptjax(*command).out == ptjax(*command, "--max", 100).out == first.out
    assert "--max 90.0 conflicts with" in ptjax(*command, "--max", 90).err
    backwards = ptjax("forecast", "battery.csv", "--min", 5, "--max", 1)
    assert backwards.code == 2
    assert "(--min, --max) is (5.0, 1.0)" in backwards.err


def test_other_files_are_left_alone(ptjax, meters):
    Path("notes").write_text("keep")
    assert "notes is not a ptjax checkpoint" in ptjax("forecast", meters, "--state", "notes").err
    assert Path("notes").read_text() == "keep"
    for state in (meters, "out.csv"):
        run = ptjax("forecast", meters, "--state", state, "--output", "out.csv")
        assert "also an input or a result" in run.err


def test_a_series_absent_from_the_input_is_still_forecast_and_drawn(job):
    Path("day.csv").write_text("date;c\n02/04/2025;1\n")
    run = job("day.csv", "--plot", "day.svg")
    assert "Every series in the input, such as 'c', is new" in run.err
    assert [line[0] for line in run.out.splitlines()[1:]] == [*"aaabbbccc"]
    assert Path("day.svg").read_text().count('id="axes_') == 3


def test_a_state_from_python(ptjax):
    df = pd.DataFrame({"meter": pd.Categorical(["=a"] * 2), "t": DAYS[:2], "kw": 1.0})
    Forecaster(Naive()).fit(df, "meter", "t", "kw").save(STATE)
    for row, forecast in [("", "22 00:00:00,1.0"), ("=a,2025-02-22,5", "23 00:00:00,5.0")]:
        Path("day.csv").write_text(f"unique_id,ds,y\n{row}")
        run = ptjax("forecast", "day.csv", "--state", STATE, "--horizon", 1)
        assert run.out == f"unique_id,ds,Naive\n'=a,2025-02-{forecast}\n"


def test_a_second_job_waits_and_loses_nothing(job):
    def day(name):
        Path(f"{name}.csv").write_text(f"date;a;{name}\n02/04/2025;1;1\n")
        return f"{name}.csv"

    def second():
        with resume(STATE, on_wait=waiting.set) as late:
            late.update(day("d"))

    waiting = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        with resume(STATE) as early:
            other = pool.submit(second)
            assert waiting.wait(60)
            early.update(day("c"))
        other.result()
    assert Forecaster.load(STATE).describe()["unique_id"].to_list() == [*"abcd"]


def test_the_default_model_goes_on_from_hour_to_hour(ptjax):
    for rows in (hourly.EARLY, *hourly.LATE.partition_by("ds")):
        rows.write_csv("latest.csv")
        run = ptjax(*hourly.FORECAST, "latest.csv", "--state", STATE)
    hourly.assert_same(run.out, hourly.expected())


def test_a_state_whose_model_has_no_option_goes_on(ptjax, job, monkeypatch):
    monkeypatch.delitem(MODELS, "naive")
    assert job(export("day.csv", LINES[-2:])).out.startswith("unique_id,ds,Naive,")
    assert "--depth 2 conflicts with" in job("day.csv", "--depth", 2).err


def test_a_state_without_a_detector_stays_so(ptjax, meters):
    command = ("forecast", meters, "--model", "naive", "--state", STATE)
    assert ptjax(*command, "--no-detector").out == ptjax(*command).out == ptjax(*command[:4]).out
    assert b"detector/" not in STATE.read_bytes()
    assert (
        f"--detector conflicts with {STATE}, which was made with no"
        in ptjax(*command, "--detector").err
    )
    run = ptjax("detect", meters, "--state", STATE)
    assert (run.code, "has no detector" in run.err) == (2, True)
