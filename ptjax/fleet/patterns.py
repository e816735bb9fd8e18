"""What pattern trees learn from the series of a table, beside what chance would give."""

from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from ptjax.engine.api import pool
from ptjax.errors import InputError
from ptjax.fleet import cohorts
from ptjax.fleet.operation import Outcome, Partition, Summary
from ptjax.models.pattern_tree import PatternTree
from ptjax.panel.ids import polars_ids
from ptjax.progress import running_total
from ptjax.theory import probability

# A word in the first row makes programs that guess a CSV's types keep 001 apart from 1.
ROOT = "any"


def count_patterns(depth: int, ids: Any, part: Partition) -> Outcome:
    """The operation behind `ptjax.pattern_table`."""
    panel, whole = part.aligned()
    model, wanted = PatternTree(depth), panel.schema.order(panel.ids, ids)
    stretch = whole.take(wanted)
    new = cohorts.start([model], np.zeros_like(wanted), panel.schema.dtype)
    advance = running_total(part.progress, len(stretch.samples.flat))
    (trees,), places = cohorts.learn(*new, stretch, [], progress=advance)
    state, summary = trees.take(places.row), Summary.of(whole.clocks)
    if ids is None:
        state, title = pool(model, state), f"The pooled tree of {summary}"
    nodes = _nodes(state.counts, state.mean_steps)
    if not nodes["count"].sum():
        raise InputError(
            f"No pattern was learnt, as no series has {depth} steps between adjacent samples. "
            "Pass a smaller --depth, or a longer --freq if there are many gaps."
        )
    if ids is not None:
        nodes.insert_column(0, polars_ids(panel.ids[wanted].repeat(len(nodes) // len(wanted))))
        title = f"{len(wanted):,} of {summary}"
    return Outcome(None, panel.schema.convert(nodes), title)


def _nodes(
    counts: Int[np.ndarray, "tree nodes"], mean_steps: Float[np.ndarray, "tree nodes"]
) -> pl.DataFrame:
    trees, nodes = counts.shape
    # In a heap, the bits of i + 1 after its leading one are the path from the root to node i.
    patterns = [f"{node + 1:b}"[1:] for node in range(nodes)]
    chances = [float(probability(pattern)) if pattern else 1.0 for pattern in patterns]
    steps = counts[:, :1]
    frequencies = counts / np.where(steps > 0, steps, np.nan)
    mean_steps = np.where(counts > 0, mean_steps, np.nan)
    columns = {
        "pattern": [pattern or ROOT for pattern in patterns] * trees,
        "depth": [len(pattern) for pattern in patterns] * trees,
        "count": counts.ravel(),
        "frequency": frequencies.ravel(),
        "iid_probability": chances * trees,
        "mean_step": mean_steps.ravel(),
    }
    return pl.DataFrame(columns, nan_to_null=True)
