"""Measure what useless covariates cost on simulated fleets, and what holidays gain on real ones.

Each figure is a mean absolute error, over that without the covariates or the holidays.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import holidays
import numpy as np
import polars as pl
from jaxtyping import Float
from published import Task, forecasts
from record import save
from scipy.signal import lfilter

import ptjax

HOURLY = ptjax.WeightedTree((24, 168))
Fleet = Float[np.ndarray, "series time"]
Covariates = Float[np.ndarray, "series time k"]

_HORIZON, _WINDOWS = 24, 7
_AMERICAN = "gift_us_births_D_short", "fev_proenfo_gfc17"


def wandering(rng: np.random.Generator, memory: float, *shape: int) -> np.ndarray:
    """Return noise of variance 1 whose neighbours in time have the correlation `memory`."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=shape), axis=1)


def day_ahead_error(y: Fleet, x: Covariates | None) -> float:
    """Forecast each of the last days, and return the geometric mean of the series' errors."""
    state, learnt, errors = None, 0, []
    for cut in range(y.shape[1] - _WINDOWS * _HORIZON, y.shape[1], _HORIZON):
        past, coming = (None, None) if x is None else (x[:, learnt:cut], x[:, cut:][:, :_HORIZON])
        state, learnt = ptjax.fit(HOURLY, y[:, learnt:cut], state, covariates=past), cut
        point = ptjax.forecast(HOURLY, state, _HORIZON, covariates=coming).point
        errors.append(np.abs(point - y[:, cut : cut + _HORIZON]))
    return float(np.exp(np.log(np.nanmean(errors, axis=(0, 2))).mean()))


def useless(days: int, series: int = 96) -> dict[str, float]:
    """Add useless covariates to simulated sensors, and a second thermometer to heated houses."""
    rng, table = np.random.default_rng(0), ptjax.datasets.sensor_fleet(series, 24 * days)
    y = table.pivot("ds", index="unique_id", values="y", sort_columns=True)[:, 1:].to_numpy()
    noises = {
        "ten of white noise": wandering(rng, 0, *y.shape, 10),
        "ten of smooth noise": wandering(rng, 0.98, *y.shape, 10),
        "one of smooth noise": wandering(rng, 0.98, *y.shape, 1),
        "a constant": np.ones((*y.shape, 1)),
    }
    plain = day_ahead_error(y, None)
    ratios = {name: day_ahead_error(y, x) / plain for name, x in noises.items()}

    hours = np.arange(y.shape[1])
    temp = 12 + 4 * np.sin((hours - 9) * np.pi / 12) + 5 * wandering(rng, 0.99, *y.shape)
    use = 50 + 8 * np.sin(hours * np.pi / 12) + 2 * np.maximum(15 - temp, 0)
    use += rng.normal(size=y.shape) + wandering(rng, 0.9, *y.shape)
    once, twice = (day_ahead_error(use, np.dstack([temp] * copies)) for copies in (1, 2))
    return ratios | {"two copies of a useful one, over one": twice / once}


def with_holidays(task: Task) -> dict[str, float]:
    """Score a task with the holidays of the United States: all its samples, and those on one."""
    times = task.rows(0 * task.lengths, task.lengths).partition_by("unique_id")
    calendar, errors = holidays.country_holidays("US"), []
    for code in (None, "US"):
        tables = []
        for series, window, block in forecasts(task, holidays=code):
            actual = times[series].slice(task.cutoffs[series, window], task.horizon)
            error = np.abs(actual["y"].to_numpy() - block[:, 0]) / np.nanmean(task.y[series])
            holiday = [day in calendar for day in actual["ds"].dt.date()]
            tables.append(pl.DataFrame({"error": error, "holiday": holiday}, nan_to_null=True))
        table = pl.concat(tables)
        errors.append([rows["error"].mean() for rows in (table, table.filter("holiday"))])
    return dict(zip(("all days", "holidays"), np.divide(errors[1], errors[0]), strict=True))


def main(args: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="of published.py, for holidays")
    parser.add_argument("--output", type=Path, default=Path("results/covariates.json"))
    options = parser.parse_args(args)
    results = {f"after {days - _WINDOWS} days": useless(days) for days in (21, 70)}
    for name in _AMERICAN if options.data else ():
        task = Task.load(options.data / f"{name}.npz")
        results[name] = with_holidays(task)
        if task.known_names:
            results[f"{name}, no covariates"] = with_holidays(task._replace(known_names=()))
    for case, ratios in results.items():
        print(case, *(f"  {name:40}{ratio:.3f}" for name, ratio in ratios.items()), sep="\n")
    save(options.output, vars(options), results, "holidays")


if __name__ == "__main__":
    main()
