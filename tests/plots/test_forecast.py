import io
import subprocess
import sys
from datetime import datetime

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ptjax.errors import InputError
from ptjax.plots import plot_effects, plot_forecast


def tables(ids=("a",), library=pl.DataFrame, horizon=2):
    past = [(name, t, float(t)) for name in ids for t in [*range(20), 30, *range(40, 60)]]
    ahead = [(name, 60 + t, 5.0, 4.0, 6.0) for name in ids for t in range(horizon)]
    names = ["unique_id", "ds", "y"], ["unique_id", "ds", "M", "M-lo-80", "M-hi-80"]
    return [
        library(dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True)))
        for rows, columns in zip((past, ahead), names, strict=True)
    ]


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


@pytest.mark.parametrize("library", [pl.DataFrame, pd.DataFrame, pa.table])
def test_history_forecast_and_band_are_drawn(library):
    figure = plot_forecast(*tables(library=library))
    history, alone, forecast = figure.axes[0].lines
    assert np.isnan(history.get_ydata()).sum() == 2  # no line across an outage
    assert alone.get_xdata().tolist() == [30]
    assert forecast.get_xydata().tolist() == [[60, 5], [61, 5]]
    assert set(figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]) == {4, 6}
    assert [text.get_text() for text in figure.legends[0].texts] == ["history", "M", "80% band"]


def test_effects_are_drawn_under_the_forecast_and_coming_rows_are_no_history():
    df, forecasts = tables()
    df = pl.concat([df, pl.DataFrame({"unique_id": "a", "ds": range(60, 200), "y": None})])
    with pytest.raises(InputError, match="effects=True"):
        plot_effects(df, forecasts)
    effects = {"M-effect-_$x_$": [1.0, -2.0], "M-effect-lo-95": [0.0, 3.0]}
    forecasts = pl.DataFrame(effects).hstack(forecasts)
    for figure in (plot_forecast(df, forecasts), plot_effects(df, forecasts)):
        history, _, forecast = figure.axes[0].lines
        assert history.get_xydata()[-1].tolist() == [59, 59]
        assert forecast.get_ydata().tolist() == [5, 5]
    assert [[*line.get_ydata()] for line in figure.axes[1].lines] == [*effects.values(), [0, 0]]
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["history", "M", "80% band", "_$x_$", "lo-95"]
    figure.savefig(io.BytesIO(), dpi=20)  # which mathtext would fail on


def test_a_single_step_is_visible():
    ax = plot_forecast(*tables(horizon=1)).axes[0]
    assert ax.lines[-1].get_marker() == "o"
    assert ax.collections[0].get_segments()[0].tolist() == [[60, 4], [60, 6]]


def test_choice_of_series_and_history():
    df, forecasts = tables("abcdefgh")
    assert titles(plot_forecast(df, forecasts)) == list("abcdef")
    figure = plot_forecast(df, forecasts, ["h", "b"], history=3)
    assert titles(figure) == ["h", "b"]
    assert figure.get_suptitle() == "2 of 8 series"
    assert figure.axes[0].lines[0].get_xdata().tolist() == [57, 58, 59]


def test_times_are_those_of_the_local_clock():
    zoned = (pl.col("ds") * 1000).cast(pl.Datetime("ms", "Asia/Tokyo"))
    figure = plot_forecast(*(table.with_columns(zoned) for table in tables()))
    assert figure.axes[0].lines[0].get_xdata()[0] == datetime(1970, 1, 1, 9)


def test_ids_are_plain_text_and_no_setting_changes():
    before = dict(dict.items(matplotlib.rcParams))
    figure = plot_forecast(*tables([r"$\nonsense{$", "\x1b[31m"]))
    figure.savefig(io.BytesIO(), format="png")
    assert titles(figure) == [r"$\nonsense{$", r"\x1b[31m"]
    assert dict(dict.items(matplotlib.rcParams)) == before
    assert figure.canvas.manager is None


def test_bad_choices():
    df, forecasts = tables(range(30))
    with pytest.raises(InputError, match="ids holds 'z'"):
        plot_forecast(df, forecasts, "z")
    with pytest.raises(InputError, match="at most 24"):
        plot_forecast(df, forecasts, range(30))
    with pytest.raises(InputError, match="no column of values"):
        plot_forecast(df, forecasts.select("unique_id", "ds"))


def test_matplotlib_is_imported_on_use():
    code = "import sys, ptjax.plots; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_row_that_is_held_back_is_not_drawn():
    df = pl.DataFrame({"unique_id": "a", "ds": [0, 1, 2, 10_000], "y": 1.0})
    ahead = pl.DataFrame({"unique_id": "a", "ds": [3, 4], "Naive": 1.0})
    assert plot_forecast(df, ahead).axes[0].lines[0].get_xdata().tolist() == [0, 1, 2]
