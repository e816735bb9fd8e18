"""Measure ptjax beside a plain scan, a Numba loop, River and a memory copy, NumPy in and out.

Run it on an idle machine, and compare figures only within one run.
"""

import argparse
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from record import environment, save
from rivals import numba_loop, plain_scan, snarimax
from timing import Timing, peak_memory, race, walks

import ptjax
from ptjax.engine.parallel import cores
from ptjax.engine.plan import bytes_per_series
from ptjax.models.base import Model
from ptjax.models.covariates import with_covariates

Fleet = Float[np.ndarray, "series time"]
HOURLY = ptjax.WeightedTree((24, 168))  # what a Forecaster takes for hourly data


def tree(y: Fleet, depth: int, rounds: int, history: Fleet | None = None) -> dict[str, Any]:
    """Race the published tree over `y`, from states that have learnt `history`."""
    model = ptjax.PatternTree(depth)
    runs: dict[str, Callable[..., Any]] = {
        "ptjax": lambda y, state: ptjax.run(model, y, state)[::2],
        "plain scan": lambda y, state: plain_scan(y, depth, state),
        "Numba": lambda y, state: numba_loop(y, depth, state, cores()),
    }
    states = {
        name: None if history is None else run(history, None)[1] for name, run in runs.items()
    }
    points = {}

    def way(name: str) -> None:
        points[name] = runs[name](y, states[name])[0]

    timings = race({**{name: partial(way, name) for name in runs}, "copy": y.copy}, rounds)
    for name, point in points.items():  # a race means something only if all do the same work
        np.testing.assert_allclose(point, points["ptjax"], rtol=1e-4, atol=1e-3, err_msg=name)
    return figures(timings, y.size)


def figures(timings: dict[str, Timing], samples: int) -> dict[str, Any]:
    return {
        name: {
            "ns a sample": timing.seconds / samples * 1e9,
            "times ptjax's": timing.seconds / timings["ptjax"].seconds,
            "compiling, s": timing.compiling,
        }
        for name, timing in timings.items()
    }


def one_sample(rounds: int) -> dict[str, Any]:
    y = walks(10_000, 1_001)
    return tree(y[:, -1:].copy(), 5, 20 * rounds, history=y[:, :-1])


def hourly_fleet(series: int, time: int) -> Fleet:
    """Return float64 series with a daily cycle, as tables and files bring them."""
    return walks(series, time) + 10 * np.sin(np.arange(time) * np.pi / 12)


def hourly(rounds: int) -> dict[str, Any]:
    """Race the default model against River, which is timed on one core and credited with all."""
    y = hourly_fleet(1_024, 2_048)
    ways = {"ptjax": partial(ptjax.run, HOURLY, y), "River": partial(snarimax, y[:16])}
    timings = race(ways, rounds, patience=15)
    timings["River"] = Timing(timings["River"].seconds * len(y) / 16 / cores(), 0)
    return figures(timings, y.size)


def hourly_forecast(rounds: int) -> dict[str, Any]:
    """Time a forecast of a day with a band, for each series and step, by the length of history."""
    y = hourly_fleet(10_000, 1_500)
    states = {"ptjax": ptjax.fit(HOURLY, y), "of 200 samples": ptjax.fit(HOURLY, y[:, :200])}
    ways = {name: partial(ptjax.forecast, HOURLY, s, 24, (0.1, 0.9)) for name, s in states.items()}
    return figures(race(ways, rounds, patience=10), 24 * len(y))


def hourly_one_sample(rounds: int) -> dict[str, Any]:
    y = hourly_fleet(10_000, 101)
    state = ptjax.run(HOURLY, y[:, :-1]).state
    ways = {
        "ptjax": partial(ptjax.run, HOURLY, y[:, -1:], state),
        "copy of the state": partial(jax.tree.map, np.copy, state),
    }
    return figures(race(ways, 5 * rounds), len(y))


def detect(model: Model, rounds: int) -> dict[str, Any]:
    y = hourly_fleet(1_024, 2_048)
    ways = {"ptjax": partial(ptjax.run, model, y), "detect": partial(ptjax.detect, model, y)}
    return figures(race(ways, rounds, patience=10), y.size)


def covariates(rounds: int) -> dict[str, Any]:
    """Time learning with one covariate, with ten and with holidays, beside that with none."""
    y = hourly_fleet(1_024, 2_048)
    x = np.random.default_rng(0).normal(size=(*y.shape, 10)).cumsum(axis=1)
    y += x[..., 0]
    hours = np.arange(y.shape[1])
    days = np.stack([hours // 24 % 30 == 20, hours / 24 % 7, np.full(len(hours), 1 / 24)], axis=1)
    ways = {
        "ptjax": partial(ptjax.fit, HOURLY, y),
        "one covariate": partial(ptjax.fit, HOURLY, y, covariates=x[..., :1].copy()),
        "ten covariates": partial(ptjax.fit, HOURLY, y, covariates=x),
        "holidays": partial(ptjax.fit, with_covariates(HOURLY, 0, True), y, covariates=days),
    }
    return figures(race(ways, rounds, patience=40), y.size)


def tenfold(rounds: int) -> dict[str, Any]:
    """Fit the default model to ten times the series, and measure the memory beyond the state."""
    y, fit = np.tile(hourly_fleet(10_000, 500), (10, 1)), partial(ptjax.fit, HOURLY)
    state = len(y) * bytes_per_series(fit(y[:1_000]))
    small = [peak_memory(fit, y[:10_000])[0] for _ in range(3)]
    seconds, extra = peak_memory(fit, y)
    small += [peak_memory(fit, y[:10_000])[0] for _ in range(3)]
    beyond = (extra - state) / 2**20
    return {"ptjax": {"times as long": seconds / np.median(small), "MiB beyond state": beyond}}


def sweep(rounds: int) -> dict[str, Any]:
    """Race a sweep of depths 1 to 5 and rates 1 to 20 against the same runs made one by one."""
    y, models, rates = walks(512, 10_000), [ptjax.PatternTree(d) for d in range(1, 6)], range(1, 21)
    errors = {}

    def separately(model: ptjax.PatternTree, y: Fleet) -> tuple[np.ndarray, np.ndarray]:
        error = (y - ptjax.run(model, y).point)[:, 1:]
        return np.square(error).mean(axis=1), np.abs(error).mean(axis=1)

    ways = {
        "ptjax": lambda: errors.update(swept=ptjax.sweep(models, y, rates)),
        "separate runs": lambda: errors.update(
            apart=[[separately(model, y[:, ::rate]) for rate in rates] for model in models]
        ),
    }
    timings = race(ways, rounds)
    swept = np.stack([errors["swept"].mse, errors["swept"].mae], axis=2)
    np.testing.assert_allclose(swept, errors["apart"], rtol=1e-4)
    return figures(timings, len(models) * errors["swept"].samples.sum())


def large_sweep(rounds: int) -> dict[str, Any]:
    """Measure the memory that the same sweep takes over 10,000 x 10,000, compiler included."""
    y = np.tile(walks(100, 10_000), (100, 1))
    seconds, extra = peak_memory(ptjax.sweep, [ptjax.PatternTree(d) for d in range(1, 6)], y)
    return {"ptjax": {"s": seconds, "MiB beyond input": extra / 2**20}}


CASES: dict[str, Callable[[int], dict[str, Any]]] = {
    "hourly": hourly,
    "hourly-forecast": hourly_forecast,
    "hourly-one-sample": hourly_one_sample,
    "tenfold": tenfold,
    "covariates": covariates,
    "detect": partial(detect, HOURLY),
    "depth-5": lambda rounds: tree(walks(4_096, 4_096), 5, rounds),
    "depth-10": lambda rounds: tree(walks(4_096, 4_096), 10, rounds),
    "short": lambda rounds: tree(walks(100_000, 200), 5, rounds),
    "single": lambda rounds: tree(walks(1, 1_000_000), 5, rounds),
    # Ties of both kinds: three steps in four are zero; then up and down are equally likely.
    "flat-steps": lambda rounds: tree(np.round(walks(4_096, 4_096) / 4.5), 5, rounds),
    "coin-flips": lambda rounds: tree(walks(4_096, 4_096, memory=0), 5, rounds),
    "one-sample": one_sample,
    "detect-published": partial(detect, ptjax.PatternTree()),
    "sweep": sweep,
    "large-sweep": large_sweep,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}; by default all")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--output", type=Path, default=Path("results/speed.json"))
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {', '.join(unknown)}: choose from {', '.join(CASES)}")

    os.environ["PTJAX_CACHE_DIR"] = "off"  # compiling is among the things measured
    print(environment("numba", "river"))
    results = {}
    for case in options.cases or CASES:
        results[case] = CASES[case](options.rounds)
        print(f"\n{case}")
        for way, row in results[case].items():
            cells = "".join(f"{value:12,.2f} {unit:16}" for unit, value in row.items())
            print(f"  {way:18}{cells}".rstrip(), flush=True)
    save(options.output, vars(options), results, "numba", "river")


if __name__ == "__main__":
    main()
