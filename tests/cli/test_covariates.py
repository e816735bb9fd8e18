import io
import re
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

from ptjax import Files, Forecaster, plots
from tests.weather import NOW, assert_forecast, coming, rows

FORECAST = ("forecast", "--horizon", 6)


def table(run):
    assert (run.code, run.err) == (0, "")
    return pl.read_csv(io.StringIO(run.out), try_parse_dates=True)


@pytest.fixture(autouse=True)
def files(tmp_path):
    rows(0, NOW).write_csv(tmp_path / "past.csv")
    coming().drop("y").write_csv(tmp_path / "next.csv")
    pl.concat([rows(0, NOW), coming()]).write_csv(tmp_path / "all.csv")


def test_a_state_keeps_its_covariates(ptjax, monkeypatch):
    rows(0, 100).write_csv("first.csv")
    rows(100, NOW).write_csv("later.csv")
    assert ptjax("detect", "first.csv", "--covariate", "temp", "--state", "s").code == 0
    drawn, draw = [], plots.plot_effects
    monkeypatch.setattr(
        plots, "plot_effects", lambda *a, **k: drawn.append(draw(*a, **k)) or drawn[0]
    )
    job = (*FORECAST, "later.csv", "--state", "s")
    ahead = table(ptjax(*job, "--future", "next.csv", "--effects", "--plot", "p.png"))
    assert_forecast(ahead)
    effect = ahead["WeightedTree-effect-temp"][:6].to_list()
    assert drawn[0].axes[3].lines[0].get_ydata().tolist() == effect
    assert Path("p.png").exists()
    for flag, value, saved in [("covariate", "rh", "--covariate temp"), ("holidays", "US", "no h")]:
        text = f"--{flag} {value} conflicts with s, which was made with {saved}"
        assert text in ptjax(*job, f"--{flag}", value).err


def test_last_rows_without_a_target_are_coming_values_and_no_gap(ptjax):
    assert_forecast(table(ptjax(*FORECAST, "all.csv", "--covariate", "temp")))
    series = pl.read_csv(io.StringIO(ptjax("inspect", "all.csv", "--covariate", "temp").out))
    assert series.select("unique_id", "samples", "missing").rows() == [(i, NOW, 0) for i in "abc"]


def test_coming_values_may_have_options_of_their_own(ptjax):
    coming().rename({"unique_id": "site"}).write_csv("next.csv")
    fleet = Forecaster(covariates="temp").fit(Files("past.csv", id_col="unique_id"))
    assert_forecast(fleet.predict(6, X_df=Files("next.csv", id_col="site")))


def test_a_backtest_says_what_covariates_gain(terminal):
    run = terminal("backtest", "past.csv", "--covariate", "temp", "--horizon", 6, "--windows", 2)
    text = " ".join(re.sub(r"\x1b\[.*?m", "", run.out).split())
    gains = sorted(1 - float(a) / float(b) for a, b in re.findall(r" [abc] (\d\S+) (\S+)", text))
    said = re.search(
        r"is (\S+)% lower than without on the median series. They help on 3 of 3", text
    )
    assert float(said[1]) == pytest.approx(100 * gains[1], abs=0.1)
    assert "With covariates, the MAE" in text


@pytest.mark.parametrize(
    ("flags", "given"), [([], "holidays"), (["--covariate", "temp"], "covariates and holidays")]
)
def test_a_backtest_names_what_it_compares(terminal, monkeypatch, flags, given):
    models = ["weighted-tree", "weighted-tree-no-covariates"]
    scores = {"unique_id": ["a", "a", None, None], "model": models * 2, "mae": [3.0, 4.0] * 2}
    scores = pl.DataFrame(scores).with_columns(samples=6)
    result = SimpleNamespace(collect=lambda: scores, title="")
    monkeypatch.setattr("ptjax.backtest", lambda *_, **__: result)  # to compile no further model
    run = terminal("backtest", "past.csv", "--holidays", "US", *flags)
    text = " ".join(re.sub(r"\x1b\[.*?m", "", run.out).split())
    assert f"With {given}, the MAE of weighted-tree is 25.0% lower than without." in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--covariate rh", 'past.csv: no single column is called "rh"'),
        ("--covariate y", "--covariate has 'y'"),
        ("--holidays XX", "--holidays is 'XX'"),
        ("--effects", "--effects asks for"),
        ("--future next.csv", "--future holds coming values"),
        ("--future next.csv --output next.csv", "--output is next.csv, which is also an input"),
        ("--future next.csv --state next.csv", "--state is next.csv, which is also an input"),
    ],
)
def test_errors_name_flags(ptjax, flags, message):
    run = ptjax(*FORECAST, "past.csv", *flags.split())
    assert run.code == 2
    assert run.err.startswith(f"Error: {message}")
