"""Fleets cut into parts, and parts joined into one fleet."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import narwhals as nw
import numpy as np
from jaxtyping import Bool

from ptjax.fleet.cohorts import join_cohorts
from ptjax.fleet.state import Fleet
from ptjax.panel.clocks import Clocks
from ptjax.panel.frames import ids_like
from ptjax.panel.ids import part_of
from ptjax.panel.panel import Table
from ptjax.panel.ragged import Ragged

Part = Fleet | None  # None if no series falls in it


def cut(fleet: Part, number: int, count: int) -> Part:
    """The series of `fleet` that belong to part `number` of `count`."""
    return fleet and _select(fleet, part_of(fleet.layout.ids, count) == number)


def cut_all(parts: Iterable[Part], count: int, into: int) -> Iterator[Part]:
    """Turn `count` parts into a multiple of that, one at a time."""
    each = into // count
    for number, fleet in enumerate(parts):
        homes = None if fleet is None else part_of(fleet.layout.ids, into)
        for piece in range(number * each, (number + 1) * each):
            yield fleet and _select(fleet, np.equal(homes, piece))  # type: ignore[arg-type]


def unite(parts: Iterable[Part]) -> Fleet:
    fleets = [fleet for fleet in parts if fleet is not None]
    if len(fleets) == 1:
        return fleets[0]
    first, cohorts, before = fleets[0], defaultdict(list), 0
    for fleet in fleets:
        for cohort in fleet.cohorts:
            cohorts[cohort.model].append(cohort._replace(series=cohort.series + before))
        before += len(fleet.slots)
    ids = list(chain.from_iterable(fleet.layout.ids.to_list() for fleet in fleets))
    layout = replace(first.layout, ids=ids_like(ids, first.layout.ids))
    timeline, held = first.clocks.timeline, [fleet.held for fleet in fleets]
    times = Ragged(*_joined([table.times for table in held], "flat", "counts"))
    clocks = _joined([fleet.clocks for fleet in fleets], "scale", "stride", "origin", "lead")
    latest, slots, samples = _joined(fleets, "latest", "slots", "samples")
    return Fleet(
        held=Table(layout, timeline, times, *_joined(held, "values")),
        clocks=Clocks(timeline, *clocks),
        step_known=first.step_known,
        latest=latest,
        slots=slots,
        samples=samples,
        cohorts=list(map(join_cohorts, cohorts.values())),
    )


def _joined(items: Sequence[object], *fields: str) -> list[np.ndarray]:
    return [np.concatenate([getattr(item, field) for item in items]) for field in fields]


def _select(fleet: Fleet, chosen: Bool[np.ndarray, " series"]) -> Part:
    if chosen.all() or not chosen.any():
        return fleet if chosen.all() else None
    layout, timeline, times, values = fleet.held
    layout = replace(layout, ids=nw.maybe_reset_index(layout.ids[np.flatnonzero(chosen)]))
    numbers = chosen.cumsum() - 1
    kept = [cohort.rows(np.flatnonzero(chosen[cohort.series])) for cohort in fleet.cohorts]
    return Fleet(
        held=Table(layout, timeline, times.select(chosen), times.like(values).select(chosen).flat),
        clocks=fleet.clocks.select(chosen),
        step_known=fleet.step_known,
        latest=fleet.latest[chosen],
        slots=fleet.slots[chosen],
        samples=fleet.samples[chosen],
        cohorts=[c._replace(series=numbers[c.series]) for c in kept if len(c.series)],
    )
