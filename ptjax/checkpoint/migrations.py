"""Upgrade the contents of older checkpoints.

A migration works on named arrays and uses no model's class, so that it stays right as the models
change. What it returns is checked as any file is.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np
from jaxtyping import Float

from ptjax.checkpoint.format import VERSION, Contents, damaged
from ptjax.checkpoint.migrate_series import from_version_2, learn_backlog
from ptjax.checkpoint.migrate_weighted_tree import weighted_tree_from_version_1
from ptjax.fleet.state import Fleet
from ptjax.models.base import NamedArrays
from ptjax.models.storage import prefixed, under
from ptjax.timezones import zone_of

Settings = dict[str, Any]  # as in the header: lists for tuples, and none that were added later


def upgrade(contents: Contents) -> tuple[Contents, Callable[[Fleet], Fleet]]:
    """Return the contents in this version, and what their fleet has yet to learn from the old."""
    finish = partial(learn_backlog, contents.arrays if contents.version == 2 else {})
    for version in range(contents.version, VERSION):
        contents = MIGRATIONS[version](contents)
    return contents, finish


def from_version_1(contents: Contents) -> Contents:
    """Version 1 named a model's arrays by their paths in its state.

    The detector beside a WeightedTree had the precision of the input, and no detector followed a
    trend.
    """
    arrays = dict(contents.arrays)
    for n, cohort in enumerate(contents.header.get("cohorts", ())):
        if migrate := MODELS_FROM_VERSION_1.get(cohort["name"]):
            prefix = f"cohorts/{n}/state/model/"
            old = _Required(prefix, under(prefix, arrays))
            for name in old:
                del arrays[prefix + name]
            arrays |= prefixed(prefix, migrate(cohort["settings"], old))
        if cohort["name"] == "WeightedTree":
            prefix = f"cohorts/{n}/state/detector/"
            arrays |= prefixed(prefix, _in_float32(_Required(prefix, under(prefix, arrays))))
        _add_trend(arrays, f"cohorts/{n}/state/detector/")
    if contents.header["table"] is None:
        return Contents(contents.header, arrays, 2)
    arrays |= _series_from_version_1(_Required("", arrays))
    del arrays["series/latest"]
    return Contents(_with_zone_rules(contents.header), arrays, 2)


def _with_zone_rules(header: dict[str, Any]) -> dict[str, Any]:
    """Version 1 did not say whose rules a zone has. Those of the last table's library are meant."""
    header = copy.deepcopy(header)
    if header["table"]["library"] == "polars":
        for entry in (header["clocks"], header["table"]["time"]):
            if isinstance(entry["zone"], str) and isinstance(zone_of(entry["zone"]), str):
                entry["zone"] = f"polars/{entry['zone']}"
    return header


def _series_from_version_1(old: NamedArrays) -> NamedArrays:
    """Version 1 knew the time of each series' last row, but not of its first or its last value."""
    latest, slots = old["series/latest"], old["series/slots"]
    counts, nothing = old["held/counts"], np.zeros_like(latest)
    # Slots are near enough to times for a mean gap, and the held rows begin where they end.
    first_held = old["held/times"][np.cumsum(counts) - counts]
    return {
        "series/first": first_held - slots * old["clocks/stride"],
        "series/open_from": latest,
        "series/last_value": latest,
        "series/readings": old["series/samples"],
        **dict.fromkeys(("series/silent", "rates/gap", "rates/streak", "held/ahead"), nothing),
    }


class _Required(dict[str, np.ndarray]):
    """A model's arrays. Asking for one that is absent reports the file as damaged."""

    def __init__(self, prefix: str, arrays: NamedArrays) -> None:
        super().__init__(arrays)
        self._prefix = prefix

    def __missing__(self, name: str) -> NoReturn:
        raise damaged(f"it has no array {self._prefix}{name}")


def _in_float32(old: NamedArrays) -> NamedArrays:
    """Give a detector a unit, and turn all that has a size into float32 multiples of it."""
    size = np.fmax(old["tails/usual"], old["stride"])
    unit = np.where(size > 0, np.ldexp(0.5, np.frexp(size)[1]), 0).astype(size.dtype)
    divisor, sized_signals = np.where(unit > 0, unit, 1), np.arange(10) < 8
    new = {"unit": unit}
    for name, array in old.items():
        if name in ("last", "origin", "patterns/leaf"):
            continue
        if name.startswith(("signals", "envelopes/")):
            array = array / np.where(sized_signals, divisor[:, None], 1)
        elif not name.startswith(("samples", "missed", "tails/errors", "patterns/")):
            array = (array.T / divisor).T
        new[name] = array.clip(-(2.0**104), 2.0**104).astype(np.float32)
    return new


def _add_trend(arrays: NamedArrays, prefix: str) -> None:
    """Give the detector under `prefix`, if there is one, its line, drift and eleventh signal."""
    old = _Required(prefix, under(prefix, arrays))
    if not old:
        return
    # Signals 1, 2 and 3 are the means of the value over 4, 16 and 64 samples.
    signals, jitter = old["signals"], old["envelopes/jitter"]
    slope, zero = old["envelopes/drift"][:, 3], np.zeros_like(signals[:, 0])
    level = signals[:, 2] + 15 * slope  # the mean over 16 lags by 15 samples
    slow_jitter, slow_offset = jitter[:, 3], signals[:, 3] - old["envelopes/centre"][:, 3]
    sign, size = slope / np.where(slow_jitter > 0, slow_jitter, 1), abs(slow_offset)
    new = {"line/level": level, "line/slope": slope, "drift/sign": sign, "drift/size": size}
    # The residual's range is unknown. It starts too wide to raise a false alarm, and then fades.
    span = old["envelopes/high"][:, 1] - old["envelopes/low"][:, 1]
    edges = {"centre": zero, "high": span, "top": span, "low": -span, "bottom": -span}
    starts = prefixed("envelopes/", edges | {"jitter": jitter[:, 1]}) | {"signals": zero}
    new |= {name: np.column_stack([old[name], start]) for name, start in starts.items()}
    del arrays[f"{prefix}envelopes/drift"]
    arrays |= prefixed(prefix, new)


def _naive(settings: Settings, old: NamedArrays) -> NamedArrays:
    return {
        **{name: old[name] for name in ("last", "cycle", "slot")},
        "error_count": old["errors/terms"],
        "error_squares": old["errors/squares"],
    }


def _linear_predictor(settings: Settings, old: NamedArrays) -> NamedArrays:
    same = ("last", "lags", "streak", "missed", "response", "gain", "origin", "low", "high")
    return {
        **{name: old[name] for name in same},
        **{name: old[f"regression/{name}"] for name in ("pivots", "upper", "rows")},
        "step_count": old["steps/terms"],
        "step_squares": old["steps/squares"],
    }


def _pattern_tree(settings: Settings, old: NamedArrays) -> NamedArrays:
    # The leaves had the axes (series, context, direction).
    counts, sums = (np.hstack([part[..., 0], part[..., 1]]) for part in _tallies(old, "leaves"))
    return {
        **{name: old[f"recent/{name}"] for name in ("last", "previous", "history")},
        "history_length": old["recent/held"],
        "leaf_counts": counts,
        "leaf_sums": sums,
        "step_count": old["steps/terms"],
        "step_squares": old["steps/squares"],
    }


def _pattern_sequence(settings: Settings, old: NamedArrays) -> NamedArrays:
    # The path ended at the node of the longest pattern, numbered after all the shorter patterns.
    longest = old["path"][:, -1]
    shorter = (old["nodes"].shape[1] - 1) // settings["clusters"]
    cluster_counts, cluster_sums = _tallies(old, "clusters")
    node_counts, node_sums = _tallies(old, "nodes")
    return {
        **{name: old[name] for name in ("last", "previous")},
        "history": longest - shorter,
        "history_length": old["held"],
        "cluster_counts": cluster_counts,
        "cluster_sums": cluster_sums,
        "node_counts": node_counts,
        "node_sums": node_sums,
        "error_count": old["errors/terms"],
        "error_squares": old["errors/squares"],
    }


def _tallies(old: NamedArrays, name: str) -> tuple[Float[np.ndarray, "series ..."], ...]:
    """Split an array of `count + 1j * sum of steps`."""
    if old[name].dtype != np.complex128:
        raise damaged(f"its array {name} is not of complex128")
    return old[name].real, old[name].imag


# MIGRATIONS[n] turns the contents of version n into those of n + 1. Whoever changes `schema.py`, or
# the arrays that a model stores or their meaning, raises `VERSION` and adds a function here.
MIGRATIONS: dict[int, Callable[[Contents], Contents]] = {1: from_version_1, 2: from_version_2}

# By a model's name: (a cohort's settings, its version 1 arrays) -> its version 2 arrays. Names are
# those after `cohorts/<n>/state/model/`. A model that is not here keeps its arrays as they are.
MODELS_FROM_VERSION_1: dict[str, Callable[[Settings, NamedArrays], NamedArrays]] = {
    "LinearPredictor": _linear_predictor,
    "Naive": _naive,
    "PatternSequence": _pattern_sequence,
    "PatternTree": _pattern_tree,
    "WeightedTree": weighted_tree_from_version_1,
}
