"""Each short cut for numbering and ordering rows, against a plain sort."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ptjax.panel import ids as numbering
from ptjax.panel import panel as ordering
from ptjax.panel.panel import read_panel

ORDERS = {
    "by id": lambda df: df,
    "newest first": lambda df: df.reverse(),
    "by time": lambda df: df.sort("ds", maintain_order=True),
    "shuffled": lambda df: df.sample(fraction=1, shuffle=True, seed=0),
}
ROW = pl.int_range(pl.len())
FLAWS = {
    "none": lambda df: df,
    "gaps": lambda df: df.filter(ROW % 50 != 49),
    "a late series": lambda df: df.filter((ROW >= 40) | (ROW == 39)),
    "off the grid": lambda df: df.with_columns(pl.col("ds") + (ROW == 77)),
    "a repeat": lambda df: pl.concat([df, df[77]]),
    "far apart": lambda df: df.with_columns(pl.col("ds") + 10**15 * (ROW // 40)),
    "no id": lambda df: df.with_columns(unique_id=pl.when(ROW % 170 > 0).then("unique_id")),
}
FORMS = [
    lambda df: df,
    lambda df: df.cast({"unique_id": pl.Categorical}),
    lambda df: df.to_pandas().astype({"unique_id": object}),
    lambda df: df.to_pandas().astype({"unique_id": pd.StringDtype()}),
]


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("order", ORDERS)
def test_rows_come_out_as_a_sort_gives_them(order, flaw, monkeypatch):
    monkeypatch.setattr(numbering, "_SAMPLE_ROWS", 16)
    monkeypatch.setattr(numbering, "_FIRST_ROWS", 12)
    monkeypatch.setattr(ordering, "_PIECE", 50)
    rows = np.arange(360)
    df = pl.DataFrame({"unique_id": (rows // 40).astype(str), "ds": rows % 40 * 6 - 9, "y": rows})
    df = ORDERS[order](FLAWS[flaw](df))
    for form in FORMS:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Skipped 3 of 360")
            _, ids, times, values, _ = read_panel(form(df), "unique_id", "ds", "y")
        found = zip(ids[times.owners()], times.flat, values, strict=True)
        assert sorted(found, key=lambda row: row[0]) == sorted(df.drop_nulls().rows())
        assert len(ids) == 9
