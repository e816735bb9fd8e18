"""Score models beside the naive forecasts, on the recent past of each series."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from ptjax.errors import InputError
from ptjax.fleet.channels import NO_CHANNELS, Channels
from ptjax.fleet.cross_validation import Windows, cut_windows, forecast_windows
from ptjax.fleet.operation import Outcome, Partition, Settings, Summary
from ptjax.models.base import Model
from ptjax.models.covariates import takes_covariates
from ptjax.models.naive import MAX_SEASON, Naive
from ptjax.panel.ids import polars_ids
from ptjax.panel.ragged import PerSeries, Ragged
from ptjax.panel.stretch import Stretch
from ptjax.progress import running_total

LAST_VALUE, SEASONAL_NAIVE = "last-value", "seasonal-naive"
_USUAL_HORIZON, _MOST_WINDOWS = 24, 20

Contestants = dict[str, tuple[Model | None, Channels]]  # by the names of their rows

Scores = Float[np.ndarray, " series"]  # NaN where there is nothing to go on
Steps = Float[np.ndarray, "series window horizon"]


class WindowPlan(NamedTuple):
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
    samples: Ragged,
    horizon: int | None = None,
    windows: int | None = None,
    step_size: int | None = None,
) -> WindowPlan:
    """Fill in what is not given, so that windows span the last third of a typical series."""
    lengths = samples.counts[samples.count(np.isfinite(samples.flat)) > 1]
    span = int(np.median(lengths)) // 3 if len(lengths) else 0
    horizon = horizon or min(max(span // 3, 1), _USUAL_HORIZON)
    if windows is not None:
        return WindowPlan(horizon, windows, step_size or horizon)
    windows = min(max((span - horizon) // (step_size or horizon) + 1, 1), _MOST_WINDOWS)
    if step_size is None and windows == _MOST_WINDOWS:
        # No series that has room for all the windows loses one when they are spread out.
        room = lengths // (3 * windows)
        step_size = int(room[room >= horizon].min())
    return WindowPlan(horizon, windows, step_size or horizon)


def list_contestants(models: Mapping[str, Model | None], channels: Channels) -> Contestants:
    """List a model that takes the channels both with and without them. None is the default."""
    entries: list[tuple[str, tuple[Model | None, Channels]]] = []
    for name, model in models.items():
        if channels.width and (model is None or takes_covariates(model)):
            entries.append((name, (model, channels)))
            name = f"{name}-no-covariates"
        entries.append((name, (model, NO_CHANNELS)))
    names = [LAST_VALUE, SEASONAL_NAIVE, *(name for name, _ in entries)]
    if taken := [name for name in names if names.count(name) > 1]:
        reason = f"holds the name {taken[0]!r}, which is taken. Pass another."
        raise InputError(reason, argument="models")
    if len(entries) == len(models):
        channels.added_to(next(filter(None, models.values()), Naive()))  # says that it takes none
    return dict(entries)


def score_models(
    models: Contestants,
    given: tuple[int | None, int | None, int | None],
    bands: dict[str, float],
    season: int | None,
    part: Partition,
) -> Outcome:
    """The operation behind `ptjax.backtest`. `given` is what the user fixed of the plan."""
    panel, stretch = aligned = part.aligned()
    samples, clocks = stretch.samples, stretch.clocks
    plan = plan_windows(samples, *given)
    windows = cut_windows(aligned, *plan)
    if not windows.cuts.size:  # the warning of series that are too short will be an error
        return Outcome()
    if np.isnan(windows.actual).all():
        raise InputError(f"No sample falls in {plan}. Pass more --windows or a longer --horizon.")
    steps, which = clocks.steps()
    seasons = _seasons(stretch, season)
    contestants = {
        name: ([Settings(model).model_for(step, {}) for step in steps], which, channels)
        for name, (model, channels) in {**models, LAST_VALUE: (Naive(), NO_CHANNELS)}.items()
    }
    if (seasons > 1).any():
        distinct, own = np.unique(seasons, return_inverse=True)
        contestants[SEASONAL_NAIVE] = [*map(Naive, distinct)], own, NO_CHANNELS
    advance = running_total(part.progress, windows.work * len(contestants))
    scale, scores = _naive_scale(samples, windows, seasons), {}
    for name, chosen in contestants.items():
        forecasts = forecast_windows(stretch, *chosen, windows, [*bands.values()], advance)
        scores[name] = _score(windows.actual, forecasts, bands, scale)

    order, tables = panel.schema.order(panel.ids), []
    ids = polars_ids(panel.ids[order])
    for name, columns in scores.items():
        columns["relative_mae"] = relative(columns["mae"], scores[LAST_VALUE]["mae"])
        ordered = {measure: column[order] for measure, column in columns.items()}
        tables.append(pl.DataFrame({"model": name, "unique_id": ids, **ordered}, nan_to_null=True))
    each = pl.concat(tables)
    # Medians give every series the same say, whatever its scale.
    shares = pl.selectors.starts_with("coverage")
    errors = pl.selectors.float() - shares - pl.selectors.by_name("unique_id")
    whole = each.group_by("model", maintain_order=True).agg(
        pl.col("samples").sum(), errors.median(), shares.mean()
    )
    table = pl.concat([whole, each], how="diagonal").select(each.columns)
    return Outcome(None, panel.schema.convert(table), Summary.of(clocks, remark=f": {plan}"))


def _seasons(stretch: Stretch, season: int | None) -> Int[np.ndarray, " series"]:
    steps, which = stretch.clocks.steps()
    shortest = (min((n for n in step.cycles() if n <= MAX_SEASON), default=1) for step in steps)
    seasons = np.array([season or usual for usual in shortest])[which]
    # A series that never comes round has only its last value to repeat.
    return np.where(seasons < stretch.counts, seasons, 1)


@np.errstate(over="ignore", invalid="ignore")
def _score(
    actual: Steps,
    forecasts: Float[np.ndarray, "column series window horizon"],
    bands: dict[str, float],
    scale: Scores,
) -> dict[str, PerSeries]:
    """Score a point forecast, and after it the bounds of the `bands`."""
    seen = ~np.isnan(actual)
    samples = seen.sum(axis=(1, 2))

    def mean(losses: Steps) -> Scores:
        return losses.sum(axis=(1, 2), where=seen, dtype=np.float64) / samples

    point, *bounds = forecasts
    above = {name: actual - bound for name, bound in zip(bands, bounds, strict=True)}
    pinball = [mean(np.maximum(q * above[end], (q - 1) * above[end])) for end, q in bands.items()]
    covered = {
        f"coverage{name}": mean((above[f"-lo{name}"] >= 0) & (above[f"-hi{name}"] <= 0))
        for name in (end.removeprefix("-hi") for end in bands if end.startswith("-hi"))
    }
    mae = mean(np.abs(actual - point))
    return {
        "samples": samples,
        "mae": mae,
        "rmse": np.sqrt(mean(np.square(actual - point, dtype=np.float64))),
        "mase": mae / np.where(scale > 0, scale, np.nan),
        "pinball": np.mean(pinball, axis=0),
        **covered,
    }


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def relative(errors: Scores, baseline: Scores) -> Scores:
    """The ratio of two errors, which is 1 if both are zero."""
    return np.where(errors == baseline, 1, errors / baseline)


def _naive_scale(samples: Ragged, windows: Windows, seasons: Int[np.ndarray, " series"]) -> Scores:
    """MASE's divisor: the mean change over a season, before each series' first scored window.

    Where no two samples are a season apart, it is the mean change over a step.
    """
    first = (~np.isnan(windows.actual)).any(axis=2).argmax(axis=1)
    learnt = windows.cuts[np.arange(len(first)), first]
    scale = _mean_change(samples, learnt, seasons)
    wanting = np.where(np.isnan(scale), learnt, 0)
    return np.where(wanting, _mean_change(samples, wanting, np.ones_like(seasons)), scale)


@np.errstate(over="ignore", invalid="ignore")
def _mean_change(
    samples: Ragged, stop: Int[np.ndarray, " series"], lag: Int[np.ndarray, " series"]
) -> Scores:
    lag = np.minimum(lag, stop)
    later, earlier = samples.between(lag, stop), samples.between(np.zeros_like(lag), stop - lag)
    changes = np.abs(later.flat - earlier.flat, dtype=np.float64)
    known = np.isfinite(changes)
    return later.reduce(np.add, np.where(known, changes, 0)) / later.count(known)
