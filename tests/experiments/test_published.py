import json

import numpy as np
import pytest

import ptjax


def write_task(path, benchmark):
    """Two series that rise steadily and then turn, with one window each of two samples."""
    np.savez(
        path,
        y=np.float32([[1, 2, 3, 5, 1], [10, 12, 14, 22, np.nan]]),
        lengths=[5, 5],
        start=["2025-01-01T00:00:00"] * 2,
        freq="MS",
        horizon=2,
        cutoffs=[[3], [3]],
        mase_season=1,
        column=[0, 1],
        benchmark=benchmark,
    )


class Flat(ptjax.Naive):
    """Every quantile is the last value, so that the quantile loss is the absolute error."""

    def quantiles(self, state, point, levels, ahead):
        return point[:, None] + 0 * levels.z[None]


def test_figures_are_those_worked_out_by_hand(load, tmp_path, capsys):
    models = {"Seasonal Naive": [2, 0.5], "TiRex": [1, 0.125], "release": [1, 1]}
    entry = {"group": "pumps", "source": "plant", "models": models}
    (tmp_path / "published.json").write_text(json.dumps(dict.fromkeys(["fev", "gift", "x"], entry)))
    write_task(tmp_path / "fev.npz", "fev-bench")
    write_task(tmp_path / "gift.npz", "gift-eval")
    output = tmp_path / "out.json"
    load("published").main(["--data", str(tmp_path), "--output", str(output), "f"], Flat())

    # The errors are 2 and 2 on a scale of 1, and 8 on a scale of 2. fev-bench takes the mean of 2
    # and 4. GIFT-Eval takes that of 2, 2 and 4, and for CRPS divides 12 by 5 + 1 + 22.
    fev, gift = np.divide([3, 3], [2, 0.5]), np.divide([8 / 3, 12 / 28], [2, 0.5])
    results = json.loads(output.read_text())["results"]
    rows = results["tasks"] | results["groups"]
    assert list(rows) == ["fev", "gift", "pumps"]
    for row, expected in zip(rows.values(), [fev, gift, np.sqrt(fev * gift)], strict=True):
        assert list(row) == ["ptjax", "Seasonal Naive", "TiRex"]
        assert list(row["ptjax"].values()) == pytest.approx(expected)
    assert "| fev | 1.500 / 6.000 |  | 0.500 / 0.250 |" in capsys.readouterr().out


def test_a_decile_pays_for_the_side_that_it_misses_on(load, tmp_path):
    published = load("published")
    write_task(tmp_path / "task.npz", "gift-eval")
    block = np.full((2, 10), 5.0)
    block[0, 9] = 14  # the 90% quantile, 9 too high. The second sample, 1, is 4 below all of them.
    table = published.losses(published.Task.load(tmp_path / "task.npz"), 0, 0, block)
    assert table["quantile"].to_list() == pytest.approx([2 * 0.1 * 9 / 9, 4])


def test_each_source_has_the_same_weight_in_its_group(load):
    published = load("published")
    tasks = {name: {"ptjax": (e, 1)} for name, e in {"a1": 1, "a2": 16, "b1": 1}.items()}
    tasks["a1"]["TiRex"] = (1, 1)
    index = {name: {"group": "all", "source": name[0]} for name in tasks}
    assert published.by_group(tasks, index) == {"all": {"ptjax": pytest.approx((2, 1))}}
