"""Upgrade the series of version 2, whose states only moved forward.

Such a state becomes the settled one, and the rows that it held become the open rows.
"""

from dataclasses import replace

import numpy as np

from ptjax.checkpoint.format import Contents, damaged
from ptjax.fleet import cohorts
from ptjax.fleet.state import SETTLED, Fleet, clocks_of, places_of
from ptjax.models.base import NamedArrays
from ptjax.models.storage import prefixed, under
from ptjax.panel.calendar import Timeline
from ptjax.panel.ragged import Ragged
from ptjax.panel.stretch import Stretch

_UNJUDGED, _BACKLOG = 1, 16


def from_version_2(contents: Contents) -> Contents:
    if contents.header["table"] is None:
        return Contents(contents.header, contents.arrays, 3)
    header, old = contents.header, contents.arrays
    slots, zero = old["series/slots"], np.zeros_like(old["series/slots"])
    times, values = Ragged(old["held/times"], old["held/counts"]), old["held/values"]
    if times.counts.min() < 1 or times.counts.sum(dtype=float) != len(values):
        raise damaged("its rows are impossible")
    grown, open_from = slots > 0, old["series/open_from"]
    rows, span = np.maximum(old["series/readings"], 1), times.first - old["series/first"]
    unknown = np.full((len(slots), 1 + len(header.get("covariates") or ())), np.nan)
    settled = {
        "first": old["series/first"],
        "last_value": np.minimum(old["series/last_value"], times.first),
        "rows": rows,
        "filled": old["series/samples"],
        **{name: old[f"series/{name}"] for name in ("readings", "slots", "samples")},
        **dict.fromkeys(("gap", "empty", "even", "uneven", "reach"), zero),
        "squares": (span * float(Timeline(header["clocks"]["unit"]).tick)) ** 2 / rows,
        # Version 1 may have learnt the row that a series was open from.
        "open_from": open_from + (times.count(times.flat == times.spread(open_from)) == 0),
    }
    series = {name: old[f"series/{name}"] for name in ("last_value", "silent")} | {
        "last_sent": old["series/last_value"],
        "young": (~grown).astype(np.int64),
        "begun": (old["series/samples"] + times.count(np.isfinite(values)) > 0).astype(np.int64),
        "ahead": old["held/ahead"],
        "cohort": zero - 1,
        **dict.fromkeys(("unjudged", "dropped"), zero),
    }
    kept = ("clocks/", "rates/", "pooled/")
    arrays = {name: array for name, array in old.items() if name.startswith(kept)}
    for n in range(len(header["cohorts"])):
        members = old[f"cohorts/{n}/series"]
        series["cohort"][members] = n
        own = under(f"cohorts/{n}/", old)
        if not (learnt := grown[members]).all():  # the states of young series were never used
            own = {name: array[learnt] for name, array in own.items()}
        arrays |= prefixed(f"cohorts/{n}/", own)
    held_back = ~times.heads(times.counts - old["held/ahead"]) & header.get("detector", True)
    arrays |= prefixed("series/", series) | prefixed("open/", under("held/", old))
    arrays |= prefixed("settled/", {name: array * grown for name, array in settled.items()})
    arrays |= {"settled/low": unknown, "settled/high": unknown}
    arrays["open/flags"] = held_back * np.uint8(_UNJUDGED)
    del arrays["open/ahead"]
    return Contents(header | {"times": {"first": 0, "step": 1}}, arrays, 3)


def learn_backlog(old: NamedArrays, fleet: Fleet) -> Fleet:
    """Teach the states the few samples that version 2 kept waiting without their rows."""
    if "backlog/counts" not in old:
        return fleet
    counts, slots = old["backlog/counts"], fleet.records["past"]["slots"][:, SETTLED]
    columns = [old["backlog/values"], *old.get("backlog/covariates", ())]
    if (
        counts.shape != slots.shape
        or not ((counts >= 0) & (counts < np.clip(slots, 1, _BACKLOG))).all()
        or [own.shape for own in columns] != [(counts.sum(),)] * (1 + len(fleet.schema.covariates))
    ):
        raise damaged("its backlogs are impossible")
    samples, *covariates = (Ragged(own.astype(fleet.schema.dtype), counts) for own in columns)
    clocks = clocks_of(fleet.records, fleet.schema.timeline).at(slots - counts)
    stretch, places = Stretch(samples, clocks, (*covariates,)), places_of(fleet.records, SETTLED)
    return replace(fleet, cohorts=cohorts.learn(fleet.cohorts, places, stretch, [])[0])
