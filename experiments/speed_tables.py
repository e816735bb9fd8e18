"""Measure `Forecaster.fit` and `predict(24)` on a long table, beside statsforecast's AutoETS.

Run it on an idle machine, in an environment that has statsforecast.
"""

import argparse
import multiprocessing
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from record import environment, save
from timing import peak_memory, race, walks

import ptjax
from ptjax.engine.parallel import cores
from ptjax.fleet.change import SETTLED_AT_ONCE
from ptjax.fleet.operation import default_model
from ptjax.fleet.update import BACKLOG
from ptjax.panel.calendar import parse_step

HORIZON, SEASON = 24, 24

Figures = dict[str, dict[str, float]]


def long_table(series: int, rows: int) -> pl.DataFrame:
    """Hourly float64 walks with a daily cycle, under text ids, sorted by id and time."""
    hours = np.arange(rows)
    y = walks(series, rows) + 10 * np.sin(2 * np.pi * hours / SEASON)
    names = pl.Series([f"sensor-{number:06}" for number in range(series)])
    times = np.datetime64("2025-01-01", "us") + hours.astype("m8[h]")
    ids = names.gather(np.repeat(np.arange(series, dtype=np.uint32), rows))
    return pl.DataFrame({"unique_id": ids, "ds": np.tile(times, series), "y": y.ravel()})


def forecast(df: Any) -> Any:
    return ptjax.Forecaster().fit(df).predict(HORIZON)


def tables(options: argparse.Namespace) -> Figures:
    """Race each form of table against the same model on a bare array. The rest is handling."""
    df, model = long_table(options.series, options.rows), default_model(parse_step("h"))
    y = df["y"].to_numpy().reshape(options.series, options.rows)
    orders = {
        "by id": df,
        "by time": df.sort("ds", maintain_order=True),
        "shuffled": df.sample(fraction=1, shuffle=True, seed=0),
    }
    forms = {f"Polars, {order}": table for order, table in orders.items()}
    forms |= {f"pandas, {order}": table.to_pandas() for order, table in orders.items()}
    points = {}

    def from_array() -> None:
        points["array"] = ptjax.forecast(model, ptjax.fit(model, y), HORIZON).point.ravel()

    def from_table(name: str) -> None:
        points[name] = forecast(forms[name])[type(model).__name__]

    ways = {"array": from_array, **{name: partial(from_table, name) for name in forms}}
    timings = race(ways, options.rounds)
    for name, point in points.items():  # a race means something only if all do the same work
        np.testing.assert_allclose(point, points["array"], rtol=1e-4, atol=1e-3, err_msg=name)
    return {
        name: {
            "s": seconds,
            "ns a row": seconds / len(df) * 1e9,
            "% handling": 100 * (1 - timings["array"].seconds / seconds),
        }
        for name, (seconds, _) in timings.items()
    }


def auto_ets(options: argparse.Namespace) -> Figures:
    """Time AutoETS on a sample of the series, and scale that to the whole table.

    It runs on one core and is credited with perfect use of all, since a sample would magnify the
    cost of starting its workers.
    """
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    df = long_table(options.series, options.rows).to_pandas()
    sample = df[: options.sample * options.rows]
    peer = StatsForecast([AutoETS(season_length=SEASON)], freq="h", n_jobs=1)
    ways = {"ptjax": partial(forecast, df), "AutoETS": partial(peer.forecast, HORIZON, sample)}
    timings = race(ways, options.rounds)
    ours, theirs = timings["ptjax"].seconds, timings["AutoETS"].seconds
    whole = {"ptjax": ours, "AutoETS": theirs * len(df) / len(sample) / cores()}
    return {
        name: {"s": seconds, "ns a row": seconds / len(df) * 1e9, "times ptjax's": seconds / ours}
        for name, seconds in whole.items()
    }


def growth(options: argparse.Namespace) -> Figures:
    """Grow a tenth of the table to the whole, in series and in length. Then grow it tenfold."""
    series, rows = options.series, options.rows
    steps = {
        "series, to whole": [(series // 10, rows), (series, rows)],
        "length, to whole": [(series, rows // 10), (series, rows)],
        "series, to tenfold": [(series, rows), (10 * series, rows)],
        "length, to tenfold": [(series, rows), (series, 10 * rows)],
    }
    if not options.tenfold:
        steps = {name: sizes for name, sizes in steps.items() if "tenfold" not in name}
    sizes = dict.fromkeys(size for pair in steps.values() for size in pair)
    costs = {size: _in_new_process(_cost, *size, options.rounds) for size in sizes}
    return {
        name: {
            "s": costs[large][0],
            "times the time": costs[large][0] / costs[small][0],
            "MiB beyond input": costs[large][1] / 2**20,
            "times the memory": costs[large][1] / costs[small][1],
        }
        for name, (small, large) in steps.items()
    }


def updates(options: argparse.Namespace) -> Figures:
    """Time calls on a fleet with 200 rows of history. Means count every turn at learning."""
    figures = {}
    for series in (options.series // 5, 20 * options.series):
        hours = long_table(series, 200 + 4 * BACKLOG).partition_by("ds")
        fleet, later = ptjax.Forecaster().fit(pl.concat(hours[:200])), iter(hours[200:])
        first = hours[0][0, "unique_id"]
        calls = {
            "update all": lambda fleet=fleet, later=later: fleet.update(next(later)),
            "update one": lambda fleet=fleet, later=later: fleet.update(next(later)[:1]),
            "predict one": partial(fleet.predict, HORIZON, ids=first),
        }
        row = {}
        for name, call in calls.items():
            seconds = timeit.repeat(call, number=BACKLOG, repeat=2)[1] / BACKLOG
            row[f"ms, {name}"] = 1e3 * seconds
        figures[f"{series:,} series"] = row
    return figures


def stream(options: argparse.Namespace) -> Figures:
    """Time a fleet with a long history over a whole cycle of settling."""
    series, rounds, figures = options.series // 5, SETTLED_AT_ONCE + BACKLOG, {}
    rows = long_table(series, options.rows + 2 * rounds)
    hours, draw = rows.partition_by("ds"), np.random.default_rng(0).random(len(rows))
    past, new = pl.concat(hours[: options.rows]), pl.concat(hours[options.rows :])
    for name, share in (("in order", 0), ("2% of rows 3 steps late", 0.02)):
        sent = new["ds"].rank("dense") + pl.Series(3 * (draw[: len(new)] < share))
        exports = new.with_columns(sent=sent).sort("sent").partition_by("sent")
        row = {}
        for call in ("update", "detect"):
            run = getattr(ptjax.Forecaster().fit(past), call)
            seconds = [timeit.timeit(partial(run, export), number=1) for export in exports]
            row[f"ms, {call}"] = 1e3 * float(np.mean(seconds[rounds : 2 * rounds]))
            row[f"ms, slowest {call}"] = 1e3 * max(seconds[rounds : 2 * rounds])
        figures[f"{series:,} series, {name}"] = row
    return figures


def _cost(series: int, rows: int, rounds: int) -> tuple[float, float]:
    """The median seconds, and the median of the most bytes beyond the input."""
    df = long_table(series, rows)
    forecast(df[: 1_000 * rows])  # compiles
    seconds, extra = np.median([peak_memory(forecast, df) for _ in range(rounds)], axis=0)
    return float(seconds), float(extra)


def _in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    # Spawned, since JAX's threads do not survive a fork.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


CASES = {
    "tables": tables,
    "auto-ets": auto_ets,
    "growth": growth,
    "updates": updates,
    "stream": stream,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}; by default all")
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--rows", type=int, default=1_000, help="of each series")
    parser.add_argument("--sample", type=int, default=20, help="series to time AutoETS on")
    parser.add_argument("--tenfold", action="store_true", help="also run ten times the table")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--output", type=Path, default=Path("results/speed_tables.json"))
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {', '.join(unknown)}: choose from {', '.join(CASES)}")

    packages = ["polars", "pandas"] + ["statsforecast"] * ("auto-ets" in (options.cases or CASES))
    print(environment(*packages))
    results = {}
    for case in options.cases or CASES:
        results[case] = CASES[case](options)
        print(f"\n{case}")
        for way, row in results[case].items():
            cells = "".join(f"{value:12,.2f} {unit:16}" for unit, value in row.items())
            print(f"  {way:20}{cells}".rstrip(), flush=True)
    save(options.output, vars(options), results, *packages)


if __name__ == "__main__":
    main()
