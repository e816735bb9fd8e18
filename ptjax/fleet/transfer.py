"""What a whole fleet can pass on: tuned settings, and a start for new series.

Both go by a sample of the series. It is chosen by their ids, so partitions have no say in it.
"""

from collections import Counter
from dataclasses import replace
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from ptjax.engine.api import pool
from ptjax.engine.tune import tune
from ptjax.fleet import cohorts
from ptjax.fleet.channels import Channels
from ptjax.fleet.cohorts import NO_ROW
from ptjax.fleet.operation import Outcome, Partition
from ptjax.fleet.state import SETTLED
from ptjax.models.base import Model
from ptjax.models.weighted_tree import AUTO, WeightedTree
from ptjax.panel.ids import Ids, Series, partition_of_ids
from ptjax.panel.ragged import Ragged

Sampled = list[tuple[str, Model, Any]]  # the id of each series, its model, and its samples or state

_SERIES = 2_048  # in a sample, roughly and at most
_SAMPLES = 16_384  # the latest of a series, to tune on


def sample_rows(part: Partition) -> Outcome:
    """Report the samples of some series."""
    if not len(series := _sample(part.panel.ids, part.series)):
        return Outcome(report=[])
    panel, stretch = part._replace(panel=part.panel.take(series)).aligned()
    samples, clocks = stretch.samples, stretch.clocks
    models, which = part.choose_models(clocks)
    chosen, rows = list(models.values()), np.split(samples.flat, samples.starts[1:])
    found = zip(panel.ids, which, rows, strict=True)
    return Outcome(report=[(str(name), chosen[n], y[-_SAMPLES:].copy()) for name, n, y in found])


def tuned_model(model: Model | None, sampled: Sampled, **options: Any) -> Model:
    """Return `model` with the settings that suit the commonest kind of series."""
    sampled = sorted(sampled, key=lambda one: one[0])
    [(commonest, _)] = Counter(own for _, own, _ in sampled).most_common(1)
    rows = [y for _, own, y in sampled if own == commonest]
    samples = Ragged(np.concatenate(rows), np.array([len(y) for y in rows]))
    best: Any = tune(commonest, samples.dense(np.arange(len(rows))), samples.counts, **options)
    start: Any = model or WeightedTree(season=AUTO)
    tuned: Model = replace(start, **{name: getattr(best, name) for name in best.continuous})
    return tuned


def sample_states(part: Partition) -> Outcome:
    """Report the states of some series that are no longer young."""
    fleet, sampled = part.fleet, []
    series = _sample(fleet.ids[: fleet.size], part.series)
    if len(series := series[fleet.records["young"][series] == 0]):
        group = fleet.group(series)
        unlearnt = part.placed(group).stretch
        for number, chosen, state in cohorts.advance(fleet.cohorts, group.places, unlearnt):
            model, detector, *_ = fleet.cohorts[number]
            own = state.model if detector else state
            for row, name in enumerate(group.rows.ids[chosen]):
                sampled.append((str(name), model, jax.tree.map(itemgetter([row]), own)))
    return Outcome(report=sampled)


def pooled_states(sampled: Sampled, channels: Channels) -> dict[Model, Any]:
    states: dict[Model, list[Any]] = {}
    for _, model, state in sorted(sampled, key=lambda one: one[0]):
        states.setdefault(model, []).append(state)
    return {
        model: pool(
            channels.added_to(model), jax.tree.map(lambda *leaves: np.concatenate(leaves), *own)
        )
        for model, own in states.items()
    }


def start_from_pool(part: Partition) -> Outcome:
    """Give each cohort the start that the settings now hold for it.

    A series that is no longer young, but has settled nothing, keeps the start that it has had.
    """
    fleet, changed = part.fleet, list(part.fleet.cohorts)
    records = fleet.records_of(fleet.every)
    rows = records["past"]["row"][:, SETTLED]
    for number, cohort in enumerate(changed):
        own = (records["cohort"] == number) & (records["young"] == 0) & (rows == NO_ROW)
        if own.any():
            before = cohort.take(np.arange(cohort.size)), cohort.take(rows[own])
            rows[own] = cohort.size + np.arange(own.sum())
            state = jax.tree.map(lambda *leaves: np.concatenate(leaves), *before)
            cohort = cohort._replace(state=state, size=len(state.last))
        start = part.settings.cohort(cohort.model, fleet.schema.dtype).start
        changed[number] = cohort._replace(start=start)
    return Outcome(replace(fleet, records=records, cohorts=(*changed,)))


def _sample(ids: Ids, fleet_size: int) -> Series:
    return np.flatnonzero(partition_of_ids(ids, -(-fleet_size // _SERIES)) == 0)
