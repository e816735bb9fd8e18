"""What a checkpoint holds of a weighted tree. docs/checkpoints.md describes each array."""

from typing import Any

import numpy as np

from ptjax.models.base import NamedArrays
from ptjax.models.storage import indices, named
from ptjax.models.weighted_tree.history import BLOCK, History
from ptjax.models.weighted_tree.levels import LONGEST, Level
from ptjax.models.weighted_tree.one_step import Bands, Phases, Weights
from ptjax.models.weighted_tree.regression import Recent, Regression
from ptjax.models.weighted_tree.scales import Scales
from ptjax.models.weighted_tree.seasons import Seasons
from ptjax.models.weighted_tree.state import WeightedTreeState as State
from ptjax.models.weighted_tree.tree import Tree

# The stored name of each field, for the parts that are stored as they are.
_PARTS: dict[str, tuple[Any, str]] = {
    "level": (Level, "last before steady low high medians unit elapsed gap"),
    "scales": (Scales, "step_size moves fast_error slow_error errors"),
    "recent": (Recent, "lags above_average above_profile above_cycle"),
    "regression": (Regression, "coefficients covariance"),
    "weights": (Weights, "regrets regret_squares"),
    "bands": (Bands, "band_shares band_tails band_samples"),
}


def to_arrays(state: State) -> NamedArrays:
    plain = (
        zip(names.split(), getattr(state, part), strict=True) for part, (_, names) in _PARTS.items()
    )
    tree, seasons, phases, history = state.tree, state.seasons, state.phases, state.history
    return named(
        **{name: array for pairs in plain for name, array in pairs},
        surprise=state.surprise,
        withheld=state.withheld,
        drift=state.drift,
        nodes=tree.nodes,
        pattern=tree.path[:, -1],
        term_squares=tree.squares,
        tree_samples=tree.samples,
        season_steps=seasons.table[..., 0],
        season_profiles=seasons.table[..., 1],
        season_phases=seasons.phase,
        phase_values=phases.values,
        phase_repeats=phases.table[..., 0],
        phase_errors=phases.table[..., 1],
        repeat_hits=phases.hits,
        repeat_broken=phases.broken,
        history=history.offsets,
        history_anchors=history.anchors,
        history_position=history.position,
    )


def from_arrays(stored: NamedArrays, depth: int, periods: tuple[int, ...]) -> State:
    """Return the state, with None for its prediction."""
    arrays: dict[str, Any] = stored
    cells = arrays["history"].shape[1]
    position = indices(stored, "history_position", cells)
    path = indices(stored, "pattern", 3**depth)[:, None] % 3 ** np.arange(depth + 1, dtype=np.int32)
    anchor = arrays["history_anchors"][np.arange(len(position)), (position - 1) % cells // BLOCK]
    for name in ("elapsed", "gap"):
        indices(stored, name, LONGEST + 1)
    for period, phase in zip(periods, arrays["season_phases"].T, strict=True):
        indices({"season_phases": phase}, "season_phases", period)

    def table(*names: str) -> Any:
        return np.stack([arrays[name] for name in names], axis=-1)

    return State(
        **{part: kind(*map(arrays.get, names.split())) for part, (kind, names) in _PARTS.items()},
        **{name: arrays[name] for name in ("surprise", "withheld", "drift")},
        tree=Tree(arrays["nodes"], path, arrays["term_squares"], arrays["tree_samples"]),
        seasons=Seasons(table("season_steps", "season_profiles"), arrays["season_phases"]),
        phases=Phases(
            arrays["phase_values"],
            table("phase_repeats", "phase_errors"),
            arrays["repeat_hits"],
            arrays["repeat_broken"],
        ),
        history=History(arrays["history"], arrays["history_anchors"], anchor, position),
        prediction=None,  # type: ignore[arg-type]
    )
