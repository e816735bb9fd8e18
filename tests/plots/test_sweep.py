import io

import polars as pl

from ptjax.plots.sweep import plot_sweep


def errors(models, rates, scales=(1.0, 2.0, 900.0)):
    rows = [
        (name, depth, rate, str(scale), scale and scale * rate * share, scale and share)
        for name, depth, share in [("last-value", None, 1.0), *models]
        for rate in rates
        for scale in scales
    ]
    names = ["model", "depth", "rate", "unique_id", "mse", "relative_mse"]
    return pl.DataFrame(rows, names, orient="row").cast({"depth": int, "mse": float})


def test_each_kind_has_a_row_of_medians_beside_the_last_value():
    models = [("linear", 1, 0.5), ("linear", 2, 0.25), ("naive", None, 2.0)]
    figure = plot_sweep(errors(models, [1, 2]), "3 series")
    drawn = [[line.get_ydata().tolist() for line in ax.lines] for ax in figure.axes]
    assert drawn[0] == [[2, 4], [1, 2], [0.5, 1]]
    assert drawn[3] == [[1, 1], [2, 2]]
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["last value", "depth 1", "depth 2", "naive"]


def test_only_wide_ranges_are_logarithmic():
    left, right = plot_sweep(errors([("linear", 1, 0.5)], [1, 10, 100]), "").axes
    assert (left.get_xscale(), left.get_yscale(), right.get_yscale()) == ("log", "log", "linear")


def test_a_lone_reference_without_errors_can_be_drawn():
    figure = plot_sweep(errors([], [1], scales=[0.0]), "1 series")
    figure.savefig(io.BytesIO(), format="png")
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[1, 0]]
