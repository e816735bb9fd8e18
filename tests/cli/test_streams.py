"""Jobs with one --state, and what their exports, pipes and clocks do to them."""

import os
import subprocess
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import ptjax as library
from tests.fleet.test_streams import HOUR, MINUTE, START, N, daily, noise, table

HEADER = "unique_id,ds,y,expected,score,alarm,reason\n"
Y = noise(2, 420)
Y[1, 405] = 500
ROWS = table(Y)


def export(rows, name="export.csv"):
    rows.drop("n").write_csv(name)
    return name


@pytest.fixture
def job(ptjax):
    """Run a command on a state that has learnt 400 hours."""

    def run(command, *args):
        return ptjax(command, *args, "--state", "s")

    assert run("forecast", export(ROWS.filter(N < 400)), "--model", "naive").code == 0
    return run


@pytest.mark.parametrize("source", ["data", "data/*", "data/**/*.*"])
def test_a_jobs_own_files_are_never_input(ptjax, source):
    Path("data").mkdir()
    export(ROWS, "data/meters.csv")
    state, seen = ("--state", "data/fleet.ptjax", "--model", "naive"), set()
    for _ in range(3):
        results = "--output", "data/forecasts.csv", "--plot", "data/forecasts.svg"
        assert ptjax("forecast", source, *state, *results) == (0, "", "")
        assert ptjax("detect", source, *state, "--output", "data/alarms.parquet") == (0, "", "")
        seen.add(Path("data/forecasts.csv").read_text())
    assert seen == {ptjax("forecast", "data/meters.csv", "--model", "naive").out}


@pytest.mark.parametrize("command", ["forecast", "detect", "inspect", "backtest", "patterns"])
def test_nor_are_the_results_of_a_command_without_a_state(ptjax, command):
    Path("data").mkdir()
    export(ROWS, "data/meters.csv")
    model, seen = ("--model", "naive") * (command not in ("inspect", "patterns")), set()
    for _ in range(2):
        assert ptjax(command, "data", *model, "--output", "data/result.csv").code == 0
        seen.add(Path("data/result.csv").read_text())
    assert len(seen) == 1


def test_nor_are_those_of_the_same_job_in_python(ptjax):
    Path("data").mkdir()
    export(ROWS, "data/meters.csv")
    for _ in range(3):
        with library.resume("data/state", library.Naive()) as fleet:
            fleet.forecast(24, "data", lazy=True).write("data/forecasts.csv")
        assert fleet.describe()["last"].to_list() == [START + 419 * HOUR] * 2


def test_an_alarm_outlasts_a_forecast(job):
    job("forecast", export(ROWS))
    assert pl.read_csv(job("detect", "export.csv").out.encode())["y"].to_list() == [500]
    assert job("detect", "export.csv") == (0, HEADER, "")


@pytest.mark.parametrize("source", ["data", "data/2.csv"])
@pytest.mark.parametrize(
    ("text", "warns"),
    [("unique_id,ds,y\n", False), ("", True), ("status,reason\nfailed,bad gateway\n", True)],
)
def test_an_export_without_rows_warns_only_if_it_has_failed(job, source, text, warns):
    Path("data").mkdir()
    export(ROWS.filter(N < 400), "data/1.csv")
    Path("data/2.csv").write_text(text)
    code, out, err = job("detect", source)
    assert (code, out) == (0, HEADER)
    assert "2.csv" in err if warns else err == ""


def test_a_dead_reader_fails_the_run_and_the_next_gives_the_alarm(job, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with monkeypatch.context() as patch, os.fdopen(writer, "w") as pipe:
        patch.setattr(sys, "stdout", pipe)
        run = job("detect", export(ROWS))
    assert run.code == 2 and "Broken pipe" in run.err
    assert "500.0" in job("detect", "export.csv").out


def test_a_terminal_shows_every_alarm_that_the_state_forgets(terminal):
    y = noise(30, 150)
    y[:, 140] = 500
    out = terminal("detect", export(table(y)), "--model", "naive", "--state", "s").out
    assert out.count("500.00") == 30


def test_a_run_that_brings_nothing_new_leaves_the_alarms_alone(job):
    command = "detect", export(ROWS[:-1]), "--output", "a.csv"
    job(*command)
    first = Path("a.csv").read_text()
    assert job(*command) == (0, "", "") and Path("a.csv").read_text() == first != HEADER
    for run_first in ("detect", "forecast"):  # a quiet sample is news, whoever has learnt it
        Path("a.csv").write_text(first)
        rows = ROWS.with_columns(pl.col("ds") + 420 * HOUR)[: 1 + (run_first == "forecast")]
        export(rows)
        job(*(command if run_first == "detect" else ("forecast", "export.csv")))
        job(*command)
        assert Path("a.csv").read_text() == HEADER
    Path("a.csv").unlink()
    assert job(*command).code == 0 and Path("a.csv").read_text() == HEADER


def test_a_fleet_that_stops_as_a_whole_raises_one_alarm(job, monkeypatch):
    began = time.time_ns()

    def after(hours, rows):
        monkeypatch.setattr("time.time_ns", lambda: began + hours * 3_600 * 10**9)
        run = job("detect", export(rows), "--silence", "3h", "--fail-on-alarm")
        return run.code, [line.rpartition(",")[2] for line in run.out.splitlines()[1:]], run.err

    assert after(2, ROWS.filter(N == 399)) == (0, [], "")
    code, reasons, told = after(4, ROWS.filter(N == 399))
    assert (code, reasons) == (3, ["silent"]) and "No series has sent a new value for 3h" in told
    assert after(5, ROWS.clear()) == after(9, ROWS.filter(N == 400)) == (0, [], "")
    assert after(11, ROWS.clear())[0] == 0 and after(13, ROWS.clear())[:2] == (3, ["silent"])


@pytest.mark.parametrize(
    ("minutes", "size", "overlap"), [(60, 1, 0), (15, 4, 0), (15, 1, 0), (15, 3, 0), (15, 2, 2)]
)
def test_both_passes_through_the_repeated_hour_count(ptjax, minutes, size, overlap):
    y = noise(1, 52).round(2)
    y[0, 45] = y[0, 41] if minutes == 15 else y[0, 45]  # the same value on both passes
    first = datetime(2025, 10, 26) - 40 * minutes * MINUTE  # in UTC, where the hour begins
    rows = table(y).with_columns(ds=first + N * minutes * MINUTE)
    local = pl.col("ds").dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin")
    rows = rows.with_columns(local.dt.replace_time_zone(None))
    options = "--model", "naive", "--season", 12, "--horizon", 12, "--time-zone", "Europe/Berlin"
    Path("data").mkdir()
    for start, stop in [(0, 40), *((n - overlap, n + size) for n in range(40, 52, size))]:
        export(rows[start:stop], f"data/{stop}.csv")
        for _ in range(2):
            run = ptjax("forecast", export(rows[start:stop]), *options, "--state", "s")
    assert run == ptjax("forecast", export(rows), *options)
    if minutes == 60:  # and as the files of one folder
        assert run == ptjax("forecast", "data", *options)
    assert sorted(pl.read_csv(run.out.encode())["Naive"]) == sorted(y[0, 40:])


def test_marks_in_files_get_one_warning_and_may_be_kept(ptjax, job):
    marked = ROWS.filter(N < 403).with_columns(y=pl.when(N == 402).then(-9999).otherwise("y"))
    command = "forecast", export(marked), "--horizon", 1
    for run in (ptjax(*command, "--model", "naive"), job(*command)):
        assert run.err.count("Warning") == 1 and "--keep-marks" in run.err
        assert pl.read_csv(run.out.encode())["Naive"].to_list() == Y[:, 401].tolist()
    assert job(*command).err == ""
    for run in (job(*command, "--keep-marks"), job(*command)):
        assert run.err == "" and run.out.count("-9999.0") == 2
    with pytest.warns(library.InputWarning, match="looks like a mark"):
        assert library.read("export.csv")["y"].min() == -9999


def test_a_mark_that_turns_out_to_be_real_raises_its_alarm(job):
    marked = ROWS.filter(N < 403).with_columns(y=pl.when(N == 402).then(-200).otherwise("y"))
    assert job("detect", export(marked)).out == HEADER
    assert job("detect", "export.csv", "--keep-marks").out.count("-200.0") == 2


@pytest.mark.parametrize("memory", ["8GB", "100KB"])
@pytest.mark.parametrize("grid", [(), ("--freq", "4h", "--aggregate", "sum")])
def test_a_folder_of_overlapping_exports_is_read_as_one_run_for_each(
    ptjax, monkeypatch, grid, memory
):
    Path("data").mkdir()
    export(
        ROWS.filter(N < 416).with_columns(y=pl.when(N == 415).then(7).otherwise("y")), "data/1.csv"
    )
    export(ROWS.filter(N > 410).with_columns(y=pl.when(N != 413).then("y")), "data/2.csv")
    options = "--model", "naive", "--season", 12, *grid
    expected = ptjax("forecast", export(ROWS), *options)
    monkeypatch.setenv("PTJAX_MEMORY", memory)
    assert ptjax("forecast", "data", *options) == expected


def test_sales_of_one_time_may_be_spread_over_files(ptjax):
    Path("data").mkdir()
    sales = pl.concat([ROWS, ROWS, ROWS]).sort("n").with_columns(y=1.0)
    export(sales[:-3], "data/1.csv"), export(sales[-3:], "data/2.csv")
    run = ptjax("forecast", "data", "--model", "naive", "--aggregate", "sum", "--horizon", 1)
    assert pl.read_csv(run.out.encode())["Naive"].to_list() == [3, 3]


def test_the_next_write_clears_the_draft_of_a_killed_one(job):
    script = (
        "import pathlib, sys, ptjax.atomic\n"
        "with ptjax.atomic.replacing(pathlib.Path('a.csv')):\n"
        "    print(flush=True), sys.stdin.read()"
    )
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", script], stdin=pipe, stdout=pipe) as writer:
        writer.stdout.readline()
        job("forecast", "export.csv", "--output", "a.csv")
        assert len([*Path().glob(".ptjax-*")]) == 1  # its writer is still alive
        writer.kill()
    job("forecast", "export.csv", "--output", "a.csv")
    assert not [*Path().glob(".ptjax-*")]


@pytest.mark.parametrize("grid", [(), ("--freq", "4h"), ("--freq", "D", "--aggregate", "sum")])
def test_a_healthy_week_prints_no_warning(ptjax, grid):
    """Rows jitter, some are late or lost, exports overlap or are empty, and runs are repeated."""
    rng, first = np.random.default_rng(0), 2_600
    shape = 3, first + 168
    rows = table(daily(shape[1], 3), late=(rng.random(shape) < 0.02) * 9, lost=rng.random(shape))
    jitter = pl.Series(rng.integers(0, 200, len(rows))) * timedelta(seconds=1)
    rows = rows.with_columns(pl.col("ds") + jitter).filter(pl.col("lost") > 0.005)
    for now in range(first, first + 168, 7):
        since = rng.choice([0, now - 7, now - 30]) if now > first else 0
        sent = rows.filter((N + pl.col("late")).is_between(since, now - 1)).drop("late", "lost")
        for command, own in (("forecast", sent), ("detect", sent[: len(sent) * (now % 2)])):
            run = ptjax(command, export(own), "--model", "naive", *grid, "--state", "s")
            assert (run.code, run.err) == (0, "")


@pytest.mark.parametrize("output", [None, "terminal", "out.csv", "out.parquet"])
@pytest.mark.parametrize("zone", [None, "Asia/Tehran"])
@pytest.mark.parametrize(
    "command",
    [
        ("forecast", "--model", "naive", "--state", "s"),
        ("detect", "--model", "naive", "--state", "s"),
        ("detect", "--model", "naive"),
        ("backtest", "--model", "naive", "--windows", 1),
        ("sweep", "--depths", 1, "--rates", 1),
        ("patterns",),
        ("inspect",),
        ("decompress",),
    ],
    ids=lambda command: command[0] + "-state" * ("--state" in command),
)
def test_each_command_on_each_input_to_each_output(ptjax, terminal, command, zone, output):
    rows = ROWS.filter(N > 250).with_columns(pl.col("ds").dt.replace_time_zone(zone))
    name, run = command[0], terminal if output == "terminal" else ptjax
    to = ("--output", output) if output and "." in output else ()
    for kind, own in (("quiet", rows.filter(N < 400)), ("empty", rows[:0]), ("busy", rows)):
        source = export(own)
        if name == "decompress":
            assert ptjax("compress", source, "--output", "a.ptz").code == 2 * (kind == "empty")
            source = "a.ptz" if len(own) else source
        result = run(name, source, *command[1:], *to)
        if kind == "empty" and "--state" not in command:
            assert result.code == 2 and "export.csv" in result.err
            continue
        assert result.code == 0 and "Warning" not in result.err
        if output == "terminal":
            assert ("1 alarm." if kind == "busy" else "No alarms.") in result.out or (
                name != "detect" and len(result.out.splitlines()) > 3
            )
            continue
        read = pl.read_parquet if output == "out.parquet" else pl.read_csv
        written = read(output or result.out.encode())
        sizes = {"forecast": 48, "detect": kind == "busy", "inspect": 2, "decompress": len(own)}
        assert len(written) == sizes.get(name, len(written) or None)
        if "ds" in written.columns and len(written):
            assert str(written["ds"][0]).endswith("+03:30") == bool(zone) or output == "out.parquet"
