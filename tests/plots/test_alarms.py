import polars as pl
import pytest

from ptjax import InputError
from ptjax.plots import plot_alarms

ROWS = pl.DataFrame({"unique_id": [*"aabbcc"], "ds": [0, 1] * 3, "y": [1.0, 2, 3, 4, 5, 6]})
FOUND = ROWS.with_columns(
    score=pl.Series([0.0, 2, 0, 0, 9, 0]), reason=pl.Series(["", "stuck", "", "", "outlier", ""])
).with_columns(alarm=pl.col("score") > 1)


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


@pytest.mark.parametrize("convert", [pl.DataFrame.clone, pl.DataFrame.to_pandas])
def test_the_worst_series_come_first_with_a_mark_at_each_alarm(convert):
    figure = plot_alarms(convert(ROWS), convert(FOUND))
    assert titles(figure) == ["c", "a"]
    assert [ax.lines[-1].get_xydata().tolist() for ax in figure.axes] == [[[0, 5]], [[1, 2]]]
    assert [text.get_text() for text in figure.legends[0].texts] == ["outlier", "stuck"]


def test_without_alarms_the_first_series_are_drawn():
    figure = plot_alarms(ROWS, FOUND.clear())
    assert (titles(figure), figure.get_suptitle()) == (["a", "b", "c"], "No alarms")
    assert plot_alarms(ROWS, FOUND, "b").get_suptitle() == "0 of 2 alarms"


def test_another_table_is_refused():
    with pytest.raises(InputError, match="Pass what detect returned"):
        plot_alarms(ROWS, ROWS)


@pytest.mark.parametrize("rows", [ROWS, ROWS[:2], ROWS.clear()], ids=["all", "others", "none"])
def test_a_silent_series_gets_a_line_even_without_rows(rows):
    found = FOUND[4:5].with_columns(ds=3, y=float("nan"), reason=pl.lit("silent"))
    figure = plot_alarms(rows, found)
    assert titles(figure) == ["c"] and list(figure.axes[0].lines[-1].get_xdata()) == [3, 3]
    assert [text.get_text() for text in figure.legends[0].texts] == ["silent"]
