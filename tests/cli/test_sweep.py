import numpy as np
import polars as pl
import pytest

import ptjax as package
from ptjax import LinearPredictor, Naive, PatternSequence, PatternTree, WeightedTree
from ptjax.cli.models import ModelChoice, ModelGrid

SMALL = ("--depths", 2, "--rates", "1-2")


def test_errors_are_those_of_each_series_on_its_own_clock(ptjax, tmp_path):
    rng = np.random.default_rng(0)
    series = {"b": rng.normal(size=60).round(2), "a": rng.normal(size=41).round(2)}
    series["b"][[7, 20, 21]] = np.nan
    rows = [
        f"{name},{t * stride},{value}"
        for (name, y), stride in zip(series.items(), (1, 10), strict=True)
        for t, value in enumerate(y)
        if not np.isnan(value)
    ]
    (tmp_path / "in.csv").write_text("\n".join(["unique_id,ds,y", *rng.permutation(rows)]))
    run = ptjax("sweep", "in.csv", "--depths", 2, "--rates", "3,1", "--warmup", 4)
    assert (run.code, run.err) == (0, "")

    expected = []
    for model, depth in (("last-value", None), ("pattern-tree", 2)):
        for rate in (1, 3):
            for name in "ab":
                y = series[name][::rate]
                last = pl.Series(y, nan_to_null=True).forward_fill().shift().to_numpy()
                error = (y - (package.run(PatternTree(2), y).point[0] if depth else last))[4:]
                mse, base = np.nanmean(error**2), np.nanmean((y - last)[4:] ** 2)
                numbers = map(pytest.approx, (mse, np.nanmean(abs(error)), mse / base))
                expected.append((model, depth, rate, name, np.isfinite(error).sum(), *numbers))
    assert pl.read_csv(run.out.encode()).rows() == expected


def test_depth_stands_for_order_and_window():
    names = ["linear, naive", "pattern-sequence,pattern-tree", "linear"]
    grid = ModelGrid(names, "2-3", ["24"], "iid")
    assert list(grid.build().values()) == [
        *(LinearPredictor(2), LinearPredictor(3), Naive(24)),
        *(PatternSequence(2), PatternSequence(3), PatternTree(2, "iid"), PatternTree(3, "iid")),
    ]
    assert ModelChoice("linear", depth=7).build() == LinearPredictor(order=7)
    assert ModelChoice("pattern-tree", direction="iid").build() == PatternTree(direction="iid")
    assert ModelChoice(season=["24,168"]).build() == WeightedTree(season=(24, 168))
    assert ModelChoice(nonnegative=False).build() == WeightedTree("auto", nonnegative=False)


def test_a_terminal_gets_a_summary(terminal, meters):
    lines = terminal("sweep", meters, "--depths", 2, "--rates", "1-11").out.splitlines()
    assert "2 series at a step of 1h" in lines[0]
    assert lines[1].count("rate") == 6
    # At rate 3 the series are constant, so there is no error to compare with.
    assert lines[3].split()[:4] == ["last-value", "1.000", "-", "1.000"]
    assert lines[4].startswith("pattern-tree 2")


def test_files(ptjax, meters, tmp_path):
    run = ptjax("sweep", meters, *SMALL, "--output", "out.parquet", "--plot", "out.svg")
    assert run == (0, "", "")
    assert pl.read_parquet("out.parquet")["unique_id"].to_list() == ["007", "7"] * 4
    assert "depth 2" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("args", "message"),
    [
        *((["--rates", text], f"--rates is {text!r}") for text in ("0", "5-1", "1-", "", "1.5")),
        (["--rates", "1-1000000000"], "at most 1,000 numbers"),
        (["--depths", "19-21"], "One of --depths is 21"),
        (["--warmup", -1], "--warmup is -1"),
        (["--model", "linear,arima"], "--model is 'arima'"),
        (["--model", "naive", "--depths", 2], "--depths does not apply to naive"),
        (["--season", 3], "pass --model weighted-tree or naive"),
        (["--freq", "often"], "--freq is 'often'"),
        ([*SMALL, "--warmup", 12], "No sample could be scored"),
        (["--output", "meters.csv"], "also an input"),
    ],
)
def test_bad_input_exits_2_with_one_line(ptjax, meters, args, message):
    run = ptjax("sweep", meters, *args)
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err
