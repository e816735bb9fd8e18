"""Tables of how each series is understood: by a fleet, or before any model has seen it."""

import numpy as np
import polars as pl
from jaxtyping import Shaped

from ptjax.fleet import cohorts
from ptjax.fleet.cohorts import Places
from ptjax.fleet.operation import Outcome, Partition, Summary, default_model
from ptjax.fleet.state import Fleet
from ptjax.models.weighted_tree import AUTO, WeightedTree
from ptjax.panel.frequency import unknown_step
from ptjax.panel.grid import slot_times
from ptjax.panel.stretch import Stretch


def describe(part: Partition) -> Outcome:
    """The operation behind `Forecaster.describe`."""
    if not (fleet := part.fleet).size:
        return Outcome()
    if not fleet.step_known:
        raise unknown_step()
    group = fleet.group(fleet.find())
    placed, ids, (steps, which) = part.placed(group), group.rows.ids, group.clocks.steps()
    lengths = group.past["slots"] + placed.stretch.counts
    table = fleet.schema.table(
        ids,
        1,
        ("freq", np.array([str(step) for step in steps])[which]),
        ("season", _seasons(fleet, group.places, placed.stretch)),
        ("first", slot_times(fleet.schema, ids, group.clocks, np.zeros_like(lengths)[:, None])),
        ("last", slot_times(fleet.schema, ids, group.clocks, lengths[:, None] - 1)),
        ("samples", placed.observed),
        ("missing", lengths - placed.observed),
    )
    return Outcome(table=table)


def inspect(part: Partition) -> Outcome:
    """The operation behind `ptjax.inspect`."""
    if not len(part.panel.ids):
        return Outcome()
    panel, stretch = part.aligned()
    samples, clocks = stretch.samples, stretch.clocks
    schema, order, (steps, which) = panel.schema, panel.schema.order(panel.ids), clocks.steps()
    ids, ends = panel.ids[order], samples.counts[order, None] - 1
    # The slots since the last sample, or since the series began. Every gap counts up from 1.
    slot, missing = np.arange(len(samples.flat)), ~np.isfinite(samples.flat)
    before = np.where(missing, samples.spread(samples.starts - 1), slot)
    waited = slot - np.maximum.accumulate(before)
    values = np.where(missing, np.nan, samples.flat)
    table = schema.table(
        ids,
        1,
        ("step", np.array([str(step) for step in steps])[which[order]]),
        ("season", np.array([_name_seasons(default_model(step)) for step in steps])[which[order]]),
        ("first", slot_times(schema, ids, clocks.select(order), np.zeros_like(ends))),
        ("last", slot_times(schema, ids, clocks.select(order), ends)),
        ("samples", samples.count(~missing)[order]),
        ("missing", samples.count(missing)[order]),
        ("gaps", samples.count(waited == 1)[order]),
        ("longest_gap", samples.reduce(np.maximum, waited)[order]),
        ("min", samples.reduce(np.fmin, values)[order]),
        ("max", samples.reduce(np.fmax, values)[order]),
    )
    table = table.fill_nan(None) if isinstance(table, pl.DataFrame) else table
    return Outcome(table=table, report=Summary.of(clocks))


def _seasons(fleet: Fleet, places: Places, unlearnt: Stretch) -> Shaped[np.ndarray, " series"]:
    """Return each series' seasons as text such as "24,168": its model's, or the cycle it finds."""
    texts = np.array([_name_seasons(c.model) for c in fleet.cohorts], object)[places.cohort]
    if len(searching := np.flatnonzero(texts == AUTO)):
        own = places.take(searching), unlearnt.take(searching)
        for number, series, state in cohorts.advance(fleet.cohorts, *own):
            model, detector, channels, *_ = fleet.cohorts[number]
            assert isinstance(model, WeightedTree)
            state = state.model if detector else state
            found = model.find_cycles(state.model if channels.width else state)
            texts[searching[series]] = np.where(found > 1, found.astype(str), "none")
    return texts.astype(str)


def _name_seasons(model: object) -> str:
    if isinstance(season := getattr(model, "season", None), str):
        return season
    seasons = np.ravel(season or [])
    return ",".join(map(str, seasons[seasons > 1])) or "none"
