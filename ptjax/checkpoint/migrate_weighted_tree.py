"""Carry a WeightedTree from version 1, whose model kept no history, into version 2.

The tree, the seasonal profiles, the scales and the one-step weights and bands carry over as they
are. The regression loses some features, and the history is rebuilt from what the seasons held.
"""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ptjax.models.base import NamedArrays

# These shape version 2. A later version that changes them must leave a copy of them here.
from ptjax.models.weighted_tree.history import BLOCK, window_length
from ptjax.models.weighted_tree.regression import count_lags

_LAGS = 16  # of version 1
_VALUE, _STEP, _PROFILE, _VISITS = range(4)  # the fields of its seasonal ring buffers
_FARTHEST = 1e24
_STAND_INS = 4  # cycles

Cycle = Float[np.ndarray, "series phase"]


def weighted_tree_from_version_1(settings: dict[str, Any], old: NamedArrays) -> NamedArrays:
    periods = tuple(np.ravel(settings["season"] or []).tolist())
    last, unit, gap = old["last"], old["scales/size"], old["lanes/age"][:, 0]
    series, started = len(last), ~np.isnan(last)

    def in_units(values: np.ndarray) -> np.ndarray:
        return (values.T / np.where(unit > 0, unit, np.inf)).T.clip(-_FARTHEST, _FARTHEST)

    def full(value: Any, *shape: int) -> np.ndarray:
        return np.full((series, *shape), value)

    with np.errstate(all="ignore"):
        cycles = _last_cycles(old, periods)
        past = in_units(_past(old, cycles, periods))
        window = window_length(periods, search=False)
        past = past[:, -(window - 1) :]
        seen = np.maximum(
            old["scales/errors"].clip(max=2**29) + 1 + gap, np.isfinite(past).sum(axis=1)
        )
        profiles = np.concatenate([full(0.0, 0, 4), *cycles], axis=1)
        level = np.nan_to_num(last)
        small = (
            old[f"tree/nodes/small/{n}"].swapaxes(1, 2)
            for n in range(min(settings["depth"], 2) + 1)
        )
        shortest = cycles[0][..., _VALUE] if periods else level[:, None]
        precise = {
            "last": last,
            "before": level - old["features/lags"][:, 0, 0],
            "steady": level,
            **{name: np.where(started, old[name], 0) for name in ("low", "high")},
            "medians": level[:, None] + old["medians"],
            "unit": unit,
            "phase_values": np.nan_to_num(shortest),
            "history_anchors": np.repeat(level[:, None], window // BLOCK + 1, axis=1),
        }
        whole = {
            "elapsed": np.where(started, seen.clip(max=2**30), 0),
            "gap": gap,
            "pattern": old["tree/path"][:, -1],
            "season_phases": full(0, len(periods)),
            "history_position": full(past.shape[1]),
        }
        single = {
            "step_size": in_units(unit),
            "moves": old["scales/moves"],
            "fast_error": in_units(old["scales/fast"]),
            "slow_error": in_units(old["scales/slow"]),
            "errors": old["scales/errors"],
            "lags": in_units(old["features/lags"][:, : count_lags(len(periods)), 0]),
            **{
                name: in_units(old[f"features/{name}"][..., 0])
                for name in ("above_average", "above_profile", "above_cycle")
            },
            "surprise": in_units(old["surprise"]),
            "withheld": full(0),
            "drift": in_units(old["lanes/rolled"][:, 0]),
            **_regression(old, len(periods)),
            "nodes": np.concatenate([*small, old["tree/nodes/table"]], axis=1),
            "term_squares": old["tree/squares"],
            "tree_samples": old["tree/samples"],
            "season_steps": in_units(profiles[..., _STEP]),
            "season_profiles": in_units(profiles[..., _PROFILE]),
            "regrets": np.hstack([old["records/regrets"][:, :6, 0], full(0, 1)]),
            "regret_squares": old["records/squares"][:, [*range(6), 1], 0],
            "band_shares": old["records/size"][:, :1] * np.array([0.5, 0.25, 0.1]),
            "band_tails": old["records/tails"][..., 0].reshape(series, -1),
            "band_samples": old["records/rollouts"][:, 0].clip(max=100),
            "phase_repeats": full(0, shortest.shape[1]),
            "phase_errors": np.repeat(
                in_units(old["scales/slow"])[:, None], shortest.shape[1], axis=1
            ),
            "repeat_hits": full(0.8),
            "repeat_broken": full(0),
            "history": np.hstack([past, full(np.nan, window + BLOCK - past.shape[1])]),
        }
        groups = (precise, last.dtype), (whole, np.int32), (single, np.float32)
        return {
            name: array.astype(dtype) for group, dtype in groups for name, array in group.items()
        }


def _last_cycles(
    old: NamedArrays, periods: tuple[int, ...]
) -> list[Float[np.ndarray, "series phase field"]]:
    """Return the newest cycle of each season, starting at the phase of the coming sample."""
    # A ring held enough whole cycles for the longest rollout, whose length followed from these.
    reach, shortest = 1, min(periods, default=1)
    for number, rung in enumerate((7, 37, 191, 997)):
        if number >= 2 and 5 * reach >= shortest:
            break
        reach = next(n for n in range(rung, 2 * rung) if np.gcd(n, shortest) == 1)
    cycles, start = [], 0
    for period, position in zip(periods, old["rings/position"].T, strict=True):
        length = period * (reach // period + 1)
        cells: Int[np.ndarray, "series phase"] = (
            start + (position[:, None] + np.arange(-period, 0)) % length
        )
        cycles.append(np.take_along_axis(old["rings/table"], cells[..., None], axis=1))
        start += length
    return cycles


def _past(
    old: NamedArrays, cycles: list[np.ndarray], periods: tuple[int, ...]
) -> Float[np.ndarray, "series time"]:
    """Return a history that ends just before the coming sample, measured from the last.

    It is the last cycle of the longest season, after stand-ins for earlier ones. Without a season,
    there are only the regression's lags.
    """
    if not periods:
        lags = old["features/lags"][..., 0]
        past = old["lanes/rolled"][:, :1] - (np.cumsum(lags, axis=1) - lags)
        return np.where(np.arange(_LAGS) <= old["scales/errors"][:, None], past, np.nan)[:, ::-1]
    values, steps, profile, visits = np.moveaxis(cycles[-1], -1, 0)
    values = values - old["last"][:, None]
    earlier = _earlier_cycles(values, steps, profile, visits, periods)
    low, high = ((old[name] - old["last"])[:, None] for name in ("low", "high"))
    return np.hstack([earlier.clip(low, high), values])


def _earlier_cycles(
    values: Cycle, steps: Cycle, profile: Cycle, visits: Cycle, periods: tuple[int, ...]
) -> Float[np.ndarray, "series time"]:
    """Stand in for the cycles before the last, whose mean the profile of steps still holds.

    Where that mean foretold the last cycle better than the shortest season does, it is repeated,
    so that forecasts go on trusting it. Elsewhere it comes once, and leads up to the last cycle.
    """
    series, long = values.shape
    short = periods[0] if len(periods) > 1 and long % periods[0] == 0 else 1

    def centred(each: Cycle) -> Cycle:
        return each - each.mean(axis=1, keepdims=True)

    newest = np.maximum(1 / np.maximum(visits, 2), 0.2 if len(periods) > 1 else 0.1)
    shape = np.cumsum(centred((profile - newest * steps) / (1 - newest)), axis=1)
    rise, time = profile.sum(axis=1, keepdims=True), np.arange(long) / long
    short_shape = np.tile(shape.reshape(series, -1, short).mean(axis=1), long // short)
    errors, short_errors = (centred(values - rise * time - each) for each in (shape, short_shape))
    trusted = np.abs(errors).mean(axis=1) < np.abs(short_errors).mean(axis=1)

    # Repeats that were exact would make the bands too narrow. These errors cancel in pairs.
    ages = np.arange(_STAND_INS, 0, -1)
    noise = [(-1) ** age / 2 * np.roll(errors, short * (2 + (age - 1) // 2 * 3), 1) for age in ages]
    repeated = np.stack([values - errors - age * rise for age in ages]) + noise
    once = np.full_like(repeated, np.nan)
    once[-1] = shape - shape[:, -1:] + values[:, :1] - steps[:, :1]
    earlier = np.where(trusted[:, None], repeated, once)
    earlier[ages[:, None] >= np.median(visits, axis=1).round()] = np.nan
    return np.hstack(list(earlier))


def _regression(old: NamedArrays, seasons: int) -> NamedArrays:
    """Condition on the dropped coefficients being zero, as if they had never been there."""
    lag, count = np.arange(1.0, _LAGS + 1), _LAGS + 2 + 6 * seasons
    seasonal = np.repeat([0.002, 0.01, 0.3, 0.05, 0.05, 0.02], seasons)
    deviations = np.sqrt(np.concatenate([2 / lag**4 + 0.02 / lag, [0.02, 0.002], seasonal]))
    following = _LAGS + 2 + 4 * seasons  # the features of the sample after the coming one
    kept = np.r_[: count_lags(seasons), _LAGS:following, following : count : max(seasons, 1)]
    dropped = np.setdiff1d(np.arange(count), kept)

    rows, columns = _triangle(count)
    covariance = np.empty((len(old["last"]), count, count))
    covariance[:, rows, columns] = covariance[:, columns, rows] = old["root/covariance"]
    coefficients = old["root/coefficients"] / deviations
    cross = covariance[:, dropped[:, None], kept]
    inner = covariance[:, dropped[:, None], dropped]
    # Widening the variances a little keeps a nearly singular block, as exact data leaves, harmless.
    inner = inner + np.eye(len(dropped)) * (1e-4 * inner + 1e-12)
    gain = np.linalg.solve(inner, cross).swapaxes(1, 2)
    covariance = covariance[:, kept[:, None], kept] - gain @ cross
    coefficients = coefficients[:, kept] - (gain @ coefficients[:, dropped, None])[..., 0]
    return {
        "coefficients": coefficients * deviations[kept],
        "covariance": covariance[:, *_triangle(len(kept))],
    }


def _triangle(size: int) -> Int[np.ndarray, "2 pair"]:
    return np.hstack([np.diag_indices(size), np.triu_indices(size, 1)])
