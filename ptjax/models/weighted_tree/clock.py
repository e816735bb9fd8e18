"""Move a state's seasons and history with the local clock, in NumPy and with series first."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ptjax.models.weighted_tree.history import BLOCK, History
from ptjax.models.weighted_tree.levels import LONGEST
from ptjax.models.weighted_tree.state import WeightedTreeState as State

Shifts = Int[np.ndarray, " series"]


def shifted(state: State, periods: tuple[int, ...], samples: Shifts) -> State:
    """Skip so many samples, or go back if they are negative. The prediction is left as it was."""
    level: Any = state.level
    # A series has no phase before its first sample, and cannot go back past it.
    samples = np.where(level.elapsed > 0, np.maximum(samples, 1 - level.elapsed), 0)
    samples = samples.astype(np.int32)
    phases = (state.seasons.phase + samples[:, None]) % np.array(periods, np.int32)
    return state._replace(
        level=level._replace(
            elapsed=np.minimum(level.elapsed + samples, LONGEST),
            gap=np.where(level.gap > 0, np.clip(level.gap + samples, 0, LONGEST), 0),
        ),
        drift=state.drift + _jump(state, periods[0], samples),
        seasons=state.seasons._replace(phase=phases),
        history=_moved(state, samples),
    )


def _jump(state: State, period: int, samples: Shifts) -> Float[np.ndarray, " series"]:
    """Return how far the level should jump with the clock, by the shortest season's profile.

    No time passes, so a counter stays where it is. Only steps that the cycle takes back count.
    """
    profile = np.asarray(state.seasons.table)[:, :period, 1]
    between = np.arange(np.abs(samples).max())
    phases = (state.seasons.phase[:, 0] + np.minimum(samples, 0))[:, None] + between
    steps = np.take_along_axis(profile, np.asarray(phases) % period, axis=1)
    passed = np.sign(samples) * steps.sum(axis=1, where=between < np.abs(samples)[:, None])
    travel = np.maximum(np.abs(profile).sum(axis=1), np.finfo(np.float32).tiny)
    jump = passed * (1 - np.abs(profile.sum(axis=1)) / travel)
    return np.where(state.level.elapsed >= period, jump, 0).astype(np.float32)


def _moved(state: State, samples: Shifts) -> History:
    """Leave skipped samples missing, and free the cells of those that are to come again."""
    old, cells = state.history, state.history.offsets.shape[1]
    offsets, anchors = np.array(old.offsets), np.array(old.anchors)
    position = (old.position + samples) % cells
    # Going back would also bring into view the oldest samples, which have lost their anchor.
    counts = np.where(samples < 0, BLOCK - samples, samples)
    rows, ahead = np.nonzero(np.arange(counts.max()) < counts[:, None])
    blank = (np.where(samples < 0, position, old.position)[rows] + ahead) % cells
    offsets[rows, blank] = np.nan
    begun = (samples[rows] > 0) & (blank % BLOCK == 0)
    anchors[rows[begun], blank[begun] // BLOCK] = state.level.steady[rows[begun]]
    anchor = anchors[np.arange(len(position)), (position - 1) % cells // BLOCK]
    return History(offsets, anchors, anchor, position)  # type: ignore[arg-type]
