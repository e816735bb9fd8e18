import numpy as np
import polars as pl
import pytest

from ptjax import Naive, pattern_table, sweep_table
from ptjax.fleet import cohorts
from ptjax.fleet import sweep as sweeps


@pytest.fixture
def lopsided(monkeypatch):
    """Series i rises by i a step. One is long, and the others are short."""
    monkeypatch.setattr(cohorts, "_FREE_CELLS", 0)
    lengths = [2_000 if i == 20 else 8 for i in range(50)]
    ids, times = np.repeat(range(50), lengths), np.concatenate([range(n) for n in lengths])
    return pl.DataFrame({"unique_id": ids, "ds": times, "y": ids * times})


def test_one_long_series_does_not_pad_the_others(lopsided, monkeypatch):
    cells, reports, sweep = [], [], sweeps.sweep

    def measured(models, y, *args, **keywords):
        cells.append(y.size)
        return sweep(models, y, *args, **keywords)

    monkeypatch.setattr(sweeps, "sweep", measured)
    # The last value is the reference, and comes only once.
    table = sweep_table(lopsided, Naive(), [1, 3], progress=lambda *r: reports.append(r))
    assert sum(cells) <= 2 * len(lopsided)
    assert table["mae"].to_list() == [i * rate for rate in (1, 3) for i in range(50)]
    assert table["relative_mse"][:2].to_list() == [None, 1]
    assert reports[-1][0] == reports[-1][1]


def test_trees_keep_their_names_when_batches_reorder_them(lopsided):
    roots = pattern_table(lopsided, 1, [30, 20, 3, 5, 40]).filter(depth=0)
    assert roots["unique_id"].to_list() == roots["mean_step"].to_list() == [30, 20, 3, 5, 40]
    assert roots["count"].to_list() == [7, 1_999, 7, 7, 7]
