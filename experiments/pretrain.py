"""Train the default model's network on simulated series, and write the weights that ptjax ships.

    python experiments/pretrain.py --output ptjax/models/weighted_tree/multistep/weights.npz

It downloads nothing and sees no real data. Simulated series go through the model as a user's would,
and the network learns to forecast them by the pinball loss.
"""

import argparse
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float
from simulator import simulate

import ptjax
from ptjax.engine.parallel import cores
from ptjax.models.weighted_tree.multistep import forecast, network
from ptjax.models.weighted_tree.multistep.inputs import FURTHEST, Inputs
from ptjax.models.weighted_tree.multistep.rollout import Rollout

SERIES, ORIGINS, HORIZONS = 64, 8, 8  # in a fleet, for each series, and from each origin
ENCODER, HIDDEN = 192, 128
BATCH = 384  # origins

# The tails hold little of the probability, but need all the teaching that they can get.
_KNOT_WEIGHTS = np.float32([1, 1.5, *[1] * 9, 1.5, 1]) / 9
_ROBUST = 50  # usual losses, beyond which a loss counts by its logarithm


class Clock(NamedTuple):
    """A kind of fleet."""

    share: float
    season: Any
    day: tuple[float, ...]  # samples in a day: one of these, or with 0 any number
    length: int
    horizons: tuple[int, ...]  # the longest of a forecast: one of these


CLOCKS = (
    Clock(
        11, None, (86_400, 8_640, 8_640, 1_440, 288, 24, 1, 1), 1_400, (12, 24, 24, 48, 128, 512)
    ),
    Clock(5, "auto", (0, 0, 0, 8_640), 6_000, (24, 60, 200, FURTHEST)),
    Clock(1, "auto", (0, 0, 8_640, 1), 600, (12, 24, 60)),
    Clock(2, 4, (4 / 365.25,), 120, (4, 8, 16)),
    Clock(7, 12, (12 / 365.25,), 300, (6, 12, 12, 24)),
    Clock(7, 52, (1 / 7,), 700, (8, 13, 13, 52)),
    Clock(2, 7, (1,), 1_000, (7, 14, 30, 60)),
    Clock(13, (7, 365), (1,), 3_000, (7, 14, 30, 30, 60, 365)),
    Clock(3, 24, (24,), 1_500, (24, 48, 168)),
    Clock(27, (24, 168), (24,), 2_600, (12, 24, 24, 48, 48, 168, 720)),
    Clock(4, (48, 336), (48,), 4_000, (24, 48, 96, 336, 720)),
    Clock(4, (96, 672), (96,), 7_000, (24, 48, 96, 192, 720)),
    Clock(4, (144, 1_008), (144,), 9_000, (24, 48, 144, 288, 720)),
    Clock(4, (288, 2_016), (288,), 15_000, (24, 48, 288, 576, FURTHEST)),
    Clock(4, 288, (288,), 4_000, (24, 48, 288, 720)),
    Clock(3, 1_440, (1_440,), 12_000, (24, 60, 240, FURTHEST)),
)


class Examples(NamedTuple):
    """Origins come first, and horizons last."""

    described: Float[Array, "origin feature"]
    features: Float[Array, "origin feature horizon"]
    experts: Float[Array, "origin expert horizon"]
    penalties: Float[Array, "origin expert horizon"]
    marks: Float[Array, "origin 4 horizon"]
    actual: Float[Array, "origin horizon"]  # as the network's outputs are measured
    weight: Float[Array, "origin horizon"]


def fleet_examples(seed: tuple[int, int], clock: Clock) -> Examples:
    """Simulate a fleet, learn it, and stop at several origins on the way."""
    rng = np.random.default_rng(seed)
    days = [
        rng.choice(clock.day) or round(6 * (clock.length / 30) ** rng.random())
        for _ in range(SERIES)
    ]
    length = clock.length + max(clock.horizons)
    seen, truth = np.stack([simulate(rng, length, day) for day in days], axis=1)
    # Half of the origins are early ones, since many users bring short histories.
    shares = rng.random((SERIES, ORIGINS))
    early = (shortest := max(6, clock.length // 100)) * (clock.length / shortest) ** shares
    early = np.where(rng.random(shares.shape) < 0.05, 3 + 30 * shares, early)
    cuts = np.where(rng.random(shares.shape) < 0.4, early, clock.length * (0.2 + 0.8 * shares))
    model, state, learnt, parts = ptjax.WeightedTree(clock.season), None, np.zeros(SERIES, int), []
    rows = np.arange(SERIES)[:, None]
    for cut in np.sort(cuts.astype(int)).T:
        times = np.minimum(learnt[:, None] + np.arange((cut - learnt).max()), length - 1)
        state, learnt = ptjax.fit(model, seen[rows, times], state, cut - learnt), cut
        longest = np.minimum(rng.choice(clock.horizons), np.maximum(2 * cut, 24))[:, None]
        shares = (np.arange(HORIZONS) + rng.random((SERIES, HORIZONS))) / HORIZONS
        ahead = (2 + (longest - 1) * shares**1.3).astype(np.int32)
        with np.errstate(all="ignore"):
            parts.append(_at_origin(model, state, ahead, truth[rows, cut[:, None] + ahead - 1]))
    return _weighted(parts)


def _at_origin(
    model: ptjax.WeightedTree, state: Any, ahead: np.ndarray, truth: np.ndarray
) -> Examples:
    """Return examples whose `weight` is, for now, their unit in the series' own terms."""
    state, search = model.unpack(state, False), model.season == "auto"
    summary, found = forecast.summarise(forecast.window(state), state, model.periods, search)
    rolled = Rollout.start(state).advance(state, model.periods, int(ahead.max()))[1]
    inputs = summary.inputs(
        ahead + state.level.gap[:, None],
        np.take_along_axis(rolled, ahead[None] - 1, axis=2),
        forecast.seasons(model.periods, found if search else 1),
    )
    step = (state.level.unit * state.scales.size)[:, None]
    actual = ((truth - state.last[:, None]) / step - inputs.centre) / inputs.unit
    rows = (array.swapaxes(0, 1) for array in inputs[:4])
    return Examples(summary.features, *rows, actual, step * inputs.unit)


def _weighted(parts: list[Examples]) -> Examples:
    """Weigh errors much as benchmarks do: by the size that is usual for their series."""
    whole = Examples(*map(np.stack, zip(*parts, strict=True)))
    valid = np.isfinite(whole.actual).all(axis=2)
    actual = np.where(valid[..., None], whole.actual, 0)
    # Its own error must have no say in an origin's weight, or the bands would be too narrow.
    errors = np.nan_to_num(np.abs(actual) * whole.weight).mean(axis=2, keepdims=True)
    usual = np.tensordot(1 - np.eye(ORIGINS), errors, 1) / (ORIGINS - 1)
    own = whole.weight.mean(axis=2, keepdims=True)
    weight = whole.weight / (0.5 * usual + 0.25 * own + 0.25 * whole.weight + 1e-300)
    whole = whole._replace(actual=actual.clip(-1e4, 1e4), weight=weight)
    return Examples(*(array[valid].astype(np.float16) for array in whole))


def make_examples(seed: int, fleets: int) -> Examples:
    shares = np.array([clock.share for clock in CLOCKS]).cumsum()
    clocks = [
        CLOCKS[n] for n in np.searchsorted(shares, (np.arange(fleets) + 0.5) / fleets * shares[-1])
    ]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, which have a core each
    whole, count = None, 0
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        for part in pool.map(fleet_examples, [(seed, n) for n in range(fleets)], clocks):
            whole = whole or [
                np.empty((fleets * SERIES * ORIGINS, *a.shape[1:]), a.dtype) for a in part
            ]
            for array, rows in zip(whole, part, strict=True):
                array[count : count + len(rows)] = rows
            count += len(part.actual)
    return Examples(*(array[:count] for array in whole))


def initial_weights(rng: np.random.Generator, like: Examples) -> network.Weights:
    shapes = {
        "describe": (ENCODER, like.described.shape[1]),
        "digest": (ENCODER, ENCODER),
        "context": (HIDDEN, ENCODER),
        "first": (HIDDEN, like.features.shape[1]),
        "second": (HIDDEN, HIDDEN),
        "third": (HIDDEN, HIDDEN),
        "output": (like.experts.shape[1] + network.CONTROLS, HIDDEN),
    }
    weights = {name: rng.normal(0, 0.7 * shape[1] ** -0.5, shape) for name, shape in shapes.items()}
    weights["output"] *= 0.05
    weights |= {f"{name}_bias": np.zeros(shape[0]) for name, shape in shapes.items()}
    return {name: jnp.asarray(array, np.float32) for name, array in weights.items()}


def loss(weights: network.Weights, batch: Examples) -> Float[Array, ""]:
    described, *rows, actual, weight = (array.astype(np.float32) for array in batch)
    inputs = Inputs(*(array.swapaxes(0, 1) for array in rows), actual, actual)
    misses = actual[None] - network.knots(weights, network.encode(weights, described), inputs)
    levels = np.float32(network.KNOTS)[:, None, None]
    pinball = 2 * jnp.tensordot(
        _KNOT_WEIGHTS, jnp.maximum(levels * misses, (levels - 1) * misses), 1
    )
    return (_ROBUST * jnp.log1p(pinball * weight / _ROBUST)).mean()


def train(
    examples: Examples, seed: int, steps: int, rate: float = 4e-3, decay: float = 0.03
) -> network.Weights:
    rng = np.random.default_rng(seed)
    warm = max(min(steps // 10, 100), 1)
    schedule = optax.join_schedules(
        [optax.linear_schedule(0, rate, warm), optax.linear_schedule(rate, 0, steps - warm)], [warm]
    )
    optimiser = optax.chain(
        optax.clip_by_global_norm(1),
        optax.contrib.muon(schedule, weight_decay=decay, consistent_rms=0.2),
    )

    @jax.jit
    def step(weights: network.Weights, memory: Any, batch: Examples) -> tuple[Any, Any, Array]:
        value, gradient = jax.value_and_grad(loss)(weights, batch)
        change, memory = optimiser.update(gradient, memory, weights)
        return optax.apply_updates(weights, change), memory, value

    weights, losses = initial_weights(rng, examples), []
    memory, order = optimiser.init(weights), np.empty(0, int)
    for number in range(1, steps + 1):
        if len(order) < BATCH:
            order = rng.permutation(len(examples.actual))
        chosen, order = order[:BATCH], order[BATCH:]
        weights, memory, value = step(weights, memory, Examples(*(a[chosen] for a in examples)))
        losses.append(value)
        if number % max(steps // 10, 1) == 0:
            print(f"step {number:,}: loss {np.mean(losses):.4f}", flush=True)
            losses.clear()
    return weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("results/weights.npz"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--fleets", type=int, default=2_300, help=f"of {SERIES} simulated series")
    parser.add_argument("--steps", type=int, default=14_000)
    options = parser.parse_args()
    options.output.parent.mkdir(parents=True, exist_ok=True)
    began = time.perf_counter()
    examples = make_examples(options.seed, options.fleets)
    print(f"{len(examples.actual):,} origins in {time.perf_counter() - began:.0f} s", flush=True)
    weights = train(examples, options.seed, options.steps)
    np.savez(options.output, **{name: np.asarray(a, np.float16) for name, a in weights.items()})
    print(f"Wrote {options.output} after {(time.perf_counter() - began) / 60:.0f} minutes.")


if __name__ == "__main__":
    main()
