"""What a checkpoint holds, and how that becomes a fleet again."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ptjax.checkpoint.columns import decode_layout, encode_layout, library_for
from ptjax.checkpoint.format import VERSION, Contents, damaged
from ptjax.checkpoint.migrations import from_version_1
from ptjax.checkpoint.models import (
    decode_model,
    decode_state,
    encode_model,
    encode_state,
    take,
)
from ptjax.errors import InputError
from ptjax.fleet.cohorts import Cohort
from ptjax.fleet.joining import in_unit
from ptjax.fleet.state import Fleet
from ptjax.models.base import Model
from ptjax.panel.calendar import Freq, Scale, Timeline, parse_step, zone_of
from ptjax.panel.clocks import Clocks
from ptjax.panel.frames import zone_name
from ptjax.panel.ids import part_of
from ptjax.panel.panel import Table
from ptjax.panel.ragged import Ragged

# MIGRATIONS[n] turns the contents of version n into those of n + 1. Whoever changes this file, or
# the arrays that a model stores or their meaning, raises VERSION and adds a function here.
MIGRATIONS: dict[int, Callable[[Contents], Contents]] = {1: from_version_1}

_CLOCKS = ("scale", "stride", "origin", "lead")
_PROGRESS = ("latest", "slots", "samples")


class Saved(NamedTuple):
    model: Model | None
    freq: Freq | None
    reading: dict[str, Any]  # how the command line read its files
    fleet: Fleet | None  # None for a part that no series falls in


def encode(
    model: Model | None, freq: Freq | None, reading: dict[str, Any], fleet: Fleet | None
) -> Contents:
    header: dict[str, Any] = {
        "model": None if model is None else encode_model(model),
        "freq": freq if freq is None or isinstance(freq, str) else str(parse_step(freq)),
        "reading": reading,
        "table": None,
    }
    if fleet is None:
        return Contents(header, {})
    timeline = fleet.clocks.timeline
    header |= {
        "clocks": {"unit": timeline.unit, "zone": timeline.zone, "step_known": fleet.step_known},
        "cohorts": [encode_model(cohort.model) for cohort in fleet.cohorts],
        "table": encode_layout(fleet.layout),
    }
    whole = {
        **{f"clocks/{name}": getattr(fleet.clocks, name) for name in _CLOCKS},
        **{f"series/{name}": getattr(fleet, name) for name in _PROGRESS},
        "held/counts": fleet.held.times.counts,
        "held/times": fleet.held.times.flat,
        **{f"cohorts/{n}/series": cohort.series for n, cohort in enumerate(fleet.cohorts)},
    }
    arrays = {name: np.asarray(array, np.int64) for name, array in whole.items()}
    arrays["held/values"] = fleet.held.values
    for n, cohort in enumerate(fleet.cohorts):
        arrays |= encode_state(cohort.state, f"cohorts/{n}/state", cohort.model)
    return Contents(header, arrays)


def decode_all(parts: Iterable[tuple[Contents, int]]) -> Iterator[tuple[Saved, int]]:
    """Decode each part, and check that together they are one fleet."""
    kinds = set()
    for number, (contents, count) in enumerate(parts):
        saved = decode(contents)
        if (fleet := saved.fleet) is not None:
            kinds.add((fleet.clocks.timeline, fleet.held.values.dtype, fleet.step_known))
            if len(kinds) > 1 or (part_of(fleet.layout.ids, count) != number).any():
                raise damaged("its parts do not belong together")
        yield saved, count
    if not kinds:
        raise damaged("it holds no series")


def decode(contents: Contents) -> Saved:
    """A checksum shows only that a file is as it was written, so nothing here is taken on trust."""
    try:
        for version in range(contents.version, VERSION):
            contents = MIGRATIONS[version](contents)
        model, freq, reading = (contents.header[key] for key in ("model", "freq", "reading"))
        if freq is not None:
            parse_step(freq)
        empty = contents.header["table"] is None and not contents.arrays
        fleet = None if empty else _decode_fleet(contents.header, contents.arrays)
        return Saved(None if model is None else decode_model(model), freq, {**reading}, fleet)
    except InputError as error:
        raise damaged(str(error).partition(". ")[0]) from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
        pl.exceptions.PolarsError,
    ) as error:
        raise damaged("its header does not describe a fleet") from error


def _decode_fleet(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Fleet:
    timeline = Timeline(header["clocks"]["unit"], header["clocks"]["zone"])
    # Polars cannot count in seconds.
    unit = "ms" if timeline.unit == "s" and library_for(header["table"]).is_polars() else None
    layout = decode_layout(header["table"], unit or timeline.unit)

    def whole(name: str, length: int = len(layout.ids)) -> np.ndarray:
        return take(arrays, name, np.int64, (length,))

    rows = len(arrays["held/times"])
    dtype = np.dtype(np.float32 if arrays["held/values"].dtype == np.float32 else np.float64)
    times = Ragged(whole("held/times", rows), whole("held/counts"))
    cohorts = []
    for n, model in enumerate(map(decode_model, header["cohorts"])):
        series = whole(f"cohorts/{n}/series", len(arrays[f"cohorts/{n}/series"]))
        state = decode_state(arrays, f"cohorts/{n}/state", model, len(series), dtype)
        cohorts.append(Cohort(model, series, state))
    latest, slots, samples = (whole(f"series/{name}") for name in _PROGRESS)
    fleet = Fleet(
        held=Table(layout, timeline, times, take(arrays, "held/values", dtype, (rows,))),
        clocks=Clocks(timeline, *(whole(f"clocks/{name}") for name in _CLOCKS)),
        step_known=bool(header["clocks"]["step_known"]),
        latest=latest,
        slots=slots,
        samples=samples,
        cohorts=cohorts,
    )
    check_fleet(fleet)
    return in_unit(fleet, unit) if unit else fleet


_DAYS = 3_700_000  # from 1970, past the year 9999 even at 31 days a month
_SECONDS_A_DAY = 86_400


def check_fleet(fleet: Fleet) -> None:
    _check_timeline(fleet)
    _check_series(fleet)
    _check_held_rows(fleet)


def _require(holds: object, what: str) -> None:
    if not np.all(holds):  # type: ignore[call-overload]
        raise damaged(f"its {what} are impossible")


def _check_timeline(fleet: Fleet) -> None:
    timeline, zone = fleet.clocks.timeline, fleet.clocks.timeline.zone
    dated = timeline.unit in ("s", "ms", "us", "ns")
    _require(dated or (timeline.unit in (None, "D") and zone == 0), "units of time")
    _require(isinstance(zone, str) or (type(zone) is int and abs(zone) < _SECONDS_A_DAY), "zones")
    timeline.show(0)  # raises for a zone that has no rules
    zone_of(zone_name(fleet.layout.time))


def _check_series(fleet: Fleet) -> None:
    clocks, timeline = fleet.clocks, fleet.clocks.timeline
    scales = [scale for scale in Scale if (scale == Scale.INDEX) == (timeline.unit is None)]
    _require(np.isin(clocks.scale, scales), "scales")
    _require((clocks.lead >= 0) & (clocks.lead < clocks.stride) & (clocks.stride < 2**62), "steps")
    _require([step.size > 0 for step in clocks.steps()[0]], "steps")
    _require((fleet.samples >= 0) & (fleet.samples <= fleet.slots), "counts of slots")
    limit = min(_DAYS * timeline.day, 2**63) if timeline.unit else 2**63
    ends = clocks.origin + fleet.slots.astype(float) * clocks.stride
    for ticks in (clocks.origin, ends, fleet.latest, fleet.held.times.flat):
        _require(np.abs(ticks.astype(float)) < limit, "times")
    members = np.concatenate([cohort.series for cohort in fleet.cohorts])
    _require(np.array_equal(np.sort(members), np.arange(len(fleet.slots))), "cohorts")


def _check_held_rows(fleet: Fleet) -> None:
    times = fleet.held.times
    _require(times.counts.min() > 0 and times.counts.sum(dtype=float) == len(times.flat), "rows")
    _require(not times.falls().any() and (times.last <= fleet.latest).all(), "times")
    clocks = fleet.clocks.at(fleet.slots)
    slots = clocks.slots(clocks.positions(times))
    _require(times.reduce(np.minimum, slots) == 0, "times")
    _require((fleet.grid.samples.counts == 1) | (fleet.slots == 0), "times")
