"""Measure ptjax.detect: false alarms on noise and drifts, the NAB corpus, and labelled servers."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from detection_scoring import average_precision, nab_score, rolling_z, spaced, stretches
from jaxtyping import Bool, Float
from record import save

import ptjax

SENSITIVITIES = (0.25, 0.5, 1, 2, 4)
FILES = {"nab": "nab.npz", "servers": "smd_servers.npz"}
DAY = 1_440  # samples of a server


def noise(series: int = 16, time: int = 20_000) -> dict[str, Any]:
    """Return alarms per 10,000 samples of series in which nothing happens, by sensitivity."""
    rng, shape = np.random.default_rng(1), (series, time)
    fleets = {
        "normal": rng.normal(size=shape),
        "cycle and noise": 10 * np.sin(np.arange(time) * np.pi / 12) + rng.normal(size=shape),
        "random walk": rng.normal(size=shape).cumsum(axis=1),
        "Student's t, 3": rng.standard_t(3, shape),
        "Poisson, 0.1": rng.poisson(0.1, shape).astype(float),
    }
    model = ptjax.WeightedTree(season=24)
    return {
        name: {s: 1e4 * ptjax.detect(model, y, sensitivity=s).alarm.mean() for s in SENSITIVITIES}
        for name, y in fleets.items()
    }


def drifts(series: int = 32, time: int = 10_000) -> dict[str, Any]:
    """Return alarms per 10,000 samples of series that drift, early on and in the whole run.

    Slopes are in deviations of the noise a sample. Half of the series rise, and half fall.
    """
    rng, shape, t = np.random.default_rng(2), (series, time), np.arange(time)
    sign = np.resize([1, -1], (series, 1))
    line = sign * np.geomspace(0.0005, 10, series)[:, None] * t
    constants = np.geomspace(100, 5_000, series)[:, None]
    heights = rng.permutation(np.geomspace(10, 500, series))[:, None]
    correlated = rng.normal(size=shape)
    for now in range(1, time):
        correlated[:, now] = 0.9 * correlated[:, now - 1] + 0.19**0.5 * correlated[:, now]
    fleets = {
        "no drift": rng.normal(size=shape),
        **{f"slope {s}": sign * s * t + rng.normal(size=shape) for s in (0.0005, 0.005, 0.1, 1)},
        "drift and a cycle": line + 10 * np.sin(t * np.pi / 12) + rng.normal(size=shape),
        "drift, rounded": np.round((line + rng.normal(size=shape)) / 3),
        "drift, correlated noise": line + correlated,
        "no drift, correlated noise": correlated,
        "counter": rng.poisson(np.geomspace(0.05, 50, series)[:, None], shape).cumsum(axis=1),
        "warming up": sign * heights * -np.expm1(-t / constants) + rng.normal(size=shape),
    }
    model = ptjax.WeightedTree(season=24)
    alarms = {name: ptjax.detect(model, y.astype(float)).alarm for name, y in fleets.items()}
    return {
        name: {f"first {n}": 1e4 * alarm[:, :n].mean() for n in (1_000, time)}
        for name, alarm in alarms.items()
    }


def events(series: int = 32, start: int = 3_000, within: int = 64) -> dict[str, Any]:
    """Return the share of planted events that are found in time, by the slope beneath them."""
    rng, t = np.random.default_rng(3), np.arange(start + within)
    sign, after = np.resize([1, -1], (series, 1)), t >= start
    direction = np.resize([1, 1, -1, -1], (series, 1))
    model = ptjax.WeightedTree(season=24)
    results: dict[str, Any] = {}
    for slope in (0, 0.005, 0.1, 1):
        errors = rng.normal(size=(series, len(t)))
        y = sign * slope * t + errors
        fleets = {
            "spike of 8": y + 8 * direction * (t == start),
            "shift of 3": y + 3 * direction * after,
            "shift of 6": y + 6 * direction * after,
            "stuck": np.where(after, y[:, start, None], y),
            "noise doubled": y + errors * after,
        }
        for name, changed in fleets.items():
            found = ptjax.detect(model, changed).alarm[:, start:].any(axis=1)
            results.setdefault(name, {})[slope] = float(found.mean())
    return results


def nab(path: Path) -> dict[str, Any]:
    """Return NAB's standard score at the default threshold, and at the best one at or above it."""
    with np.load(path) as file:
        y, windows, lengths, steps = (file[k] for k in ("y", "window", "lengths", "step_seconds"))
    labels = [row[:length] for row, length in zip(windows, lengths, strict=True)]
    scores = [
        ptjax.detect(ptjax.WeightedTree(season=86_400 // int(step)), row[:length]).score[0]
        for row, length, step in zip(y, lengths, steps, strict=True)
    ]
    thresholds = [1.0, *np.concatenate([score[score > 1] for score in scores])]
    results = [nab_score([score > at for score in scores], labels) for at in thresholds]
    return {"ptjax": {"default threshold": results[0], "best threshold": max(results)}}


def servers(path: Path) -> dict[str, Any]:
    """Set ptjax beside a z-score over the last day: at 4, and at the same number of alarms."""
    with np.load(path) as file:
        y, labels, lengths, season = (file[k] for k in ("y", "anomaly", "lengths", "season"))
    found = ptjax.detect(ptjax.WeightedTree(season=int(season)), y, lengths=lengths)
    z = np.nan_to_num([rolling_z(row, DAY) for row in y])
    alarms = {at: np.array([spaced(row > at) for row in z]) for at in np.arange(2, 50, 0.25)}
    matched = min(alarms, key=lambda at: abs(alarms[at].sum() - found.alarm.sum()))
    return {
        "ptjax": _tally(found.alarm, np.nan_to_num(found.score), labels),
        **{f"z-score above {at:g}": _tally(alarms[at], z, labels) for at in (4, matched)},
    }


def _tally(
    alarm: Bool[np.ndarray, "series time"],
    score: Float[np.ndarray, "series time"],
    labels: Bool[np.ndarray, "series time"],
) -> dict[str, float]:
    """Score by server, whose series share their labels. Its score is the mean of theirs."""
    distinct, server = np.unique(labels, axis=0, return_inverse=True)
    hits, precisions = [], []
    for index, label in enumerate(distinct):
        hits += [alarm[server == index][:, event].any() for event in stretches(label)]
        precisions.append(average_precision(score[server == index].mean(axis=0), label))
    return {
        "events": len(hits),
        "found": int(sum(hits)),
        "alarms": int(alarm.sum()),
        "share in events": float(labels[alarm].mean()),
        "share by chance": float(labels.mean()),
        "average precision": float(np.mean(precisions)),
    }


def main() -> None:
    generated = {"noise": noise, "drifts": drifts, "events": events}
    labelled = {"nab": nab, "servers": servers}
    parts = [*generated, *labelled]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(), help="holds the .npz files")
    parser.add_argument("--run", nargs="+", choices=parts, default=parts)
    parser.add_argument("--output", type=Path, default=Path("results/detection.json"))
    options = parser.parse_args()
    paths = {
        part: next(options.data.rglob(FILES[part]), None) for part in FILES.keys() & options.run
    }
    for part in (part for part, path in paths.items() if path is None):
        parser.error(f"{options.data} holds no {FILES[part]}: docs/detection.md gives the format")

    results = {}
    for part in options.run:
        rows = generated[part]() if part in generated else labelled[part](paths[part])
        results[part], columns = rows, list(next(iter(rows.values())))
        print("\n|", " | ".join(map(str, [part, *columns])), "|\n|" + " --- |" * (len(columns) + 1))
        for name, row in rows.items():
            print("|", " | ".join([name, *(f"{row[column]:.4g}" for column in columns)]), "|")
    save(options.output, vars(options), results)


if __name__ == "__main__":
    main()
