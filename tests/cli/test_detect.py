from pathlib import Path

import polars as pl
import pytest

from tests.fleet.test_detect import ROWS

DETECT = ("detect", "--model", "naive")
HEADER = "unique_id,ds,y,expected,score,alarm,reason\n"


@pytest.fixture(autouse=True)
def files(ptjax):
    ROWS.write_csv("all.csv")
    ROWS.filter(pl.col("ds") < 1_900).write_csv("calm.csv")
    ROWS.filter(pl.col("ds") >= 1_900).write_csv("later.csv")


def test_events_are_listed_and_drawn(ptjax):
    run = ptjax(*DETECT, "all.csv", "--plot", "alarms.svg")
    assert (run.code, run.err) == (0, "")
    events = pl.read_csv(run.out.encode())
    assert events.select("unique_id", "reason").rows() == [("a", "stuck"), ("b", "outlier")]
    assert events.row(1)[1:4] == (2_000, ROWS["y"][400], ROWS["y"][399])
    assert "2 of 2 alarms" in Path("alarms.svg").read_text()
    assert len(pl.read_csv(ptjax(*DETECT, "all.csv", "--all").out.encode())) == len(ROWS)


def test_forecast_and_detect_share_a_state_and_an_alarm_is_given_once(ptjax):
    assert ptjax("forecast", "calm.csv", "--model", "naive", "--state", "state").code == 0
    job = ("detect", "later.csv", "--state", "state", "--fail-on-alarm", "--plot", "alarms.png")
    assert ptjax(*job)[:2] == (3, ptjax(*DETECT, "all.csv").out)
    assert ptjax(*job)[:2] == (0, HEADER)
    Path("later.csv").write_text("unique_id,ds,y\n")
    assert ptjax(*job)[:2] == (0, HEADER)


@pytest.mark.parametrize("name", ["all.csv", "calm.csv"])
def test_streaming_gives_the_same_events(ptjax, monkeypatch, name):
    whole = ptjax(*DETECT, name)
    monkeypatch.setenv("PTJAX_MEMORY", "150KB")
    assert ptjax(*DETECT, name, "--plot", "alarms.png") == whole


def test_a_terminal_counts_the_alarms(terminal):
    assert "No alarms." in terminal(*DETECT, "calm.csv").out
    out = terminal(*DETECT, "all.csv").out
    assert "2 alarms." in out
    assert "outlier" in out


def test_silence_in_warm_up_is_explained(ptjax, meters):
    run = ptjax(*DETECT, meters, "--fail-on-alarm")
    assert run[:2] == (0, HEADER)
    assert "'007', '7': no alarm is possible yet" in run.err


def test_a_bad_sensitivity_names_its_flag(ptjax):
    run = ptjax(*DETECT, "all.csv", "--sensitivity", 50)
    assert run.code == 2
    assert "--sensitivity is 50" in run.err


@pytest.mark.parametrize("time", ["2025-01-01T{:02}:00:00+01:00", "17356{:02}000"])
def test_a_quiet_run_on_zoned_times_gives_a_header_and_saves(ptjax, time):
    Path("zoned.csv").write_text("time,y\n" + "".join(f"{time.format(n)},1\n" for n in range(9)))
    assert ptjax(*DETECT, "zoned.csv", "--state", "s")[:2] == (0, HEADER)
    assert Path("s").exists()
