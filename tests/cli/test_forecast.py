import inspect
from datetime import datetime

import polars as pl
import pytest

import ptjax as package
from ptjax.cli.models import DEFAULT_MODEL, MODELS
from ptjax.cli.options import Source

NAIVE = ("--model", "naive", "--horizon", 1)


def test_csv_in_a_pipe(ptjax, meters):
    assert ptjax("forecast", meters, *NAIVE, "--season", 3) == (
        0,
        "unique_id,ds,Naive\n007,2025-01-01 12:00:00,0.0\n7,2025-01-01 12:00:00,0.0\n",
        "",
    )


@pytest.mark.parametrize("name", MODELS)
def test_every_model_and_both_ways_to_give_levels(ptjax, meters, name):
    chosen = () if name == DEFAULT_MODEL else ("--model", name)  # as the help says
    run = ptjax("forecast", meters, *chosen, "--level", "80,95", "--level", 50)
    header = run.out.splitlines()[0].replace(MODELS[name].public_name, "M")
    assert header == "unique_id,ds,M,M-lo-95,M-lo-80,M-lo-50,M-hi-50,M-hi-80,M-hi-95"


def test_reading_options(ptjax, tmp_path):
    rows = ["site,when,kw,volts", "a,01/02/2025,1,9", "a,02/02/2025,2,9", "a,03/02/2025,-200,9"]
    (tmp_path / "in.csv").write_text("\n".join(rows))
    columns = ("--id-col", "site", "--time-col", "when", "--target-col", "kw", "--missing", -200)
    for order, expected in (("--day-first", "2025-02-04"), ("--month-first", "2025-04-02")):
        run = ptjax("forecast", "in.csv", *NAIVE, *columns, order)
        assert run.out.splitlines()[1:] == [f"a,{expected} 00:00:00,2.0"]


def test_every_keyword_of_read_is_an_option():
    keywords = list(inspect.signature(package.read).parameters)[1:]
    # Only the commands that use covariates take --covariate.
    assert set(keywords) - set(inspect.signature(Source).parameters) == {"covariates"}


def test_options_for_the_spelling_of_a_file(ptjax, tmp_path):
    text = "time;Kühler\n2025_01_06 10h00;1,250\n2025_01_06 11h00;2,500\n"
    (tmp_path / "in.csv").write_bytes(text.encode("cp850"))
    spelling = ("--encoding", "cp850", "--decimal", ",", "--header")
    times = (
        "--time-col",
        "time",
        "--time-format",
        "%Y_%m_%d %Hh%M",
        "--time-zone",
        "Europe/Berlin",
    )
    run = ptjax("forecast", "in.csv", *NAIVE, *spelling, *times)
    assert run.out.splitlines()[1:] == ["Kühler,2025-01-06 12:00:00+01:00,2.5"], run.err


def test_warnings_go_to_standard_error(ptjax, meters):
    meters.write_text(meters.read_text() + "\n7,2025-01-01 10:20,1\n7,2025-01-01 04:10,1")
    run = ptjax("forecast", meters, *NAIVE, "--freq", "3h")
    assert run.err.startswith("Warning: Put series '7' on a grid with a step of 3h")
    assert run.err.count("\n") == 1
    assert run.out.endswith("7,2025-01-01 12:00:00,1.0\n")


def test_files(ptjax, meters, tmp_path):
    piped = ptjax("forecast", meters, *NAIVE).out
    for name in ("out.csv", "out.parquet"):
        assert ptjax("forecast", meters, *NAIVE, "--output", name) == (0, "", "")
    assert (tmp_path / "out.csv").read_text() == piped
    assert pl.read_parquet("out.parquet").row(0) == ("007", datetime(2025, 1, 1, 12), 2.0)
    assert ptjax("forecast", meters, *NAIVE, "--plot", "a.svg", "--plot-id", "7").out == piped
    assert "1 of 2 series" in (tmp_path / "a.svg").read_text()


@pytest.fixture
def odd_ids(monkeypatch):
    ids = ["=1+1", "+x", "-x", "@x", " =x", "\tx", "-1.5", "[red]x", "\x1b[2Jx", "../x", ":cat:"]
    table = pl.DataFrame({"unique_id": ids, "ds": 0, "y": 6_779_547_060.56})
    monkeypatch.setattr(Source, "files", lambda *_: table)
    return ids


def test_formulas_are_defused_in_csv_only(ptjax, odd_ids):
    piped = pl.read_csv(ptjax("forecast", "in.csv", *NAIVE).out.encode())
    assert set(piped["unique_id"]) == {*(f"'{name}" for name in odd_ids[:6]), *odd_ids[6:]}
    ptjax("forecast", "in.csv", *NAIVE, "--output", "out.parquet")
    assert set(pl.read_parquet("out.parquet")["unique_id"]) == set(odd_ids)


def test_a_terminal_gets_a_short_table(terminal, meters):
    run = terminal("forecast", meters, *NAIVE[:2], "--horizon", 100, "--level", "80,95")
    assert "2 series at a step of 1h" in run.out
    assert "20 of 200 rows" in run.out
    assert len(run.out.splitlines()) < 30


def test_ids_cannot_act_on_a_terminal(terminal, odd_ids):
    out = terminal("forecast", "in.csv", *NAIVE).out
    assert all(text in out for text in ("[red]x", r"\x1b[2Jx", ":cat:", "6779547060.56"))
    assert "\x1b[2J" not in out


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["absent\x1b.csv"], r"absent\x1b.csv"),
        (["--horizon", 0], "--horizon is 0. Pass a whole number"),
        (["--horizon", 10**12], "--horizon is"),
        (["--level", 100], "--level holds 100"),
        (["--level", "wide"], "--level is 'wide'"),
        (["--model", "arima"], "Pass one of"),
        (["--model", "naive", "--depth", 3], "--depth does not apply to naive"),
        (["--model", "pattern-tree", "--season", 3], "--season does not apply to pattern-tree"),
        (["--depth", 99], "--depth is 99"),
        (["--model", "linear", "--depth", 0], "--depth is 0"),
        (["--model", "pattern-tree", "--direction", "up"], "--direction is 'up'"),
        (["--model", "linear", "--direction", "iid"], "--direction does not apply to linear"),
        (["--time-zone", "Moon"], "--time-zone is 'Moon'"),
        (["--freq", 5], "--freq is 5"),
        (["--freq", "often"], "--freq is 'often'"),
        (["--target-col", "kw"], "kw"),
        (["--output", "out.txt"], ".csv or .parquet"),
        (["--output", "absent/out.csv"], "no folder"),
        (["--output", "meters.csv"], "also an input"),
        (["--plot", "out.bmp"], ".png"),
        (["--plot-id", "7"], "Pass --plot"),
        ([*NAIVE, "--plot", "out.png", "--plot-id", "8"], "Choose from '007', '7'"),
        ([*NAIVE, "--plot", "out.png", "--plot-id", "8"], "--plot-id holds '8'"),
    ],
)
def test_bad_input_exits_2_with_one_line(ptjax, meters, args, message):
    run = ptjax("forecast", meters, *args)
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert run.err.startswith("Error: ")
    assert message in run.err
