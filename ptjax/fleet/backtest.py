"""Models beside the naive forecasts, scored on the recent past of each series."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from ptjax.errors import InputError
from ptjax.fleet.cohorts import Advance
from ptjax.fleet.defaults import cycles
from ptjax.fleet.forecast import band_columns
from ptjax.fleet.placed import Placed
from ptjax.fleet.scores import naive_scale, relative, score
from ptjax.fleet.sweep import LAST_VALUE
from ptjax.fleet.windows import Windows, cut_windows, forecast_windows
from ptjax.models.base import Model
from ptjax.models.naive import MAX_SEASON, Naive
from ptjax.progress import Progress, running_total

SEASONAL_NAIVE = "seasonal-naive"
_USUAL_HORIZON, _MOST_WINDOWS = 24, 20

Seasons = Int[np.ndarray, " series"]


class Plan(NamedTuple):
    """The windows of a backtest."""

    horizon: int
    windows: int
    step_size: int

    def __str__(self) -> str:
        steps = f"of {self.horizon:,} step{'s' * (self.horizon > 1)}"
        if self.windows == 1:
            return f"1 window {steps}"
        return f"{self.windows:,} windows {steps}, {self.step_size:,} apart"


def plan_windows(
    fleet: Placed,
    horizon: int | None = None,
    windows: int | None = None,
    step_size: int | None = None,
) -> Plan:
    """Fill in what is not given, so that windows span the last third of a typical series."""
    lengths = fleet.samples.counts[fleet.observed > 1]
    span = int(np.median(lengths)) // 3 if len(lengths) else 0
    horizon = horizon or min(max(span // 3, 1), _USUAL_HORIZON)
    if windows is not None:
        return Plan(horizon, windows, step_size or horizon)
    windows = min(max((span - horizon) // (step_size or horizon) + 1, 1), _MOST_WINDOWS)
    if step_size is None and windows == _MOST_WINDOWS:
        # No series that has room for all the windows loses one when they are spread out.
        room = lengths // (3 * windows)
        step_size = int(room[room >= horizon].min())
    return Plan(horizon, windows, step_size or horizon)


def backtest(
    fleet: Placed,
    models: Mapping[str, Model | None],
    plan: Plan,
    levels: Sequence[float],
    season: int | None = None,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """One row of scores for each model and series. None stands for the default model.

    The last value always follows `models`, and so does the seasonal naive forecast if any series
    has a season: the one given, or else that of its step.
    """
    windows = cut_windows(fleet, *plan)
    if np.isnan(windows.actual).all():
        raise InputError(f"No sample falls in {plan}. Pass more --windows or a longer --horizon.")
    seasons = _seasons(fleet, season)
    entrants = {**models, LAST_VALUE: Naive()}
    seasonal = bool((seasons > 1).any())
    advance = running_total(progress, windows.work * (len(entrants) + seasonal))
    quantiles = list(band_columns(levels, None).values())

    scale = naive_scale(fleet.samples, windows, seasons)
    scores = {}
    for name, model in entrants.items():
        forecasts = forecast_windows(fleet, model, windows, quantiles, advance)
        scores[name] = score(windows.actual, forecasts, levels, scale)
    if seasonal:
        forecasts = _seasonal_naive(fleet, seasons, windows, quantiles, advance)
        scores[SEASONAL_NAIVE] = score(windows.actual, forecasts, levels, scale)

    order = fleet.layout.find()
    ids = fleet.layout.ids[order].to_polars()
    tables = []
    for name, columns in scores.items():
        columns["relative_mae"] = relative(columns["mae"], scores[LAST_VALUE]["mae"])
        ordered = {measure: column[order] for measure, column in columns.items()}
        tables.append(pl.DataFrame({"model": name, "unique_id": ids, **ordered}, nan_to_null=True))
    return pl.concat(tables)


def summarise(scores: pl.DataFrame) -> pl.DataFrame:
    """A row for each model, in which every series has the same say whatever its scale."""
    shares = pl.selectors.starts_with("coverage")
    errors = pl.selectors.float() - shares
    totals = scores.group_by("model", maintain_order=True).agg(
        pl.col("samples").sum(), errors.median(), shares.mean()
    )
    return totals.select(name for name in scores.columns if name != "unique_id")


def _seasons(fleet: Placed, season: int | None) -> Seasons:
    steps, which = fleet.clocks.steps()
    shortest = (min((n for n in cycles(step) if n <= MAX_SEASON), default=1) for step in steps)
    seasons = np.array([season or usual for usual in shortest])[which]
    # A series that never comes round has only its last value to repeat.
    return np.where(seasons < fleet.samples.counts, seasons, 1)


def _seasonal_naive(
    fleet: Placed, seasons: Seasons, windows: Windows, quantiles: list[float], advance: Advance
) -> Float[np.ndarray, "column series window horizon"]:
    forecasts = np.empty((1 + len(quantiles), *windows.actual.shape), windows.actual.dtype)
    for season in np.unique(seasons):
        chosen = seasons == season
        part = fleet._replace(
            clocks=fleet.clocks.select(chosen), samples=fleet.samples.select(chosen)
        )
        own = Windows(windows.cuts[chosen], windows.actual[chosen])
        forecasts[:, chosen] = forecast_windows(part, Naive(int(season)), own, quantiles, advance)
    return forecasts
