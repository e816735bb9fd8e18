"""The arrays that a checkpoint holds of each series, apart from its model's state."""

from typing import Any

import numpy as np

from ptjax.checkpoint.format import damaged
from ptjax.engine.detect import WORDS
from ptjax.fleet.lists import Lists
from ptjax.fleet.merge import KEPT
from ptjax.fleet.state import CLOCK, SETTLED, Fleet, Records, new_records
from ptjax.models.base import NamedArrays
from ptjax.panel.calendar import Scale, Timeline
from ptjax.panel.grid import most_slots
from ptjax.panel.past import COUNTS, TICKS
from ptjax.panel.ragged import Packed, Ragged
from ptjax.panel.schema import Schema

_SWITCHES = ("young", "begun", "silent", "unjudged")
# The stored name of each field of a series' record.
_FIELDS = {
    **{name: f"clocks/{name}" for name in CLOCK},
    **{name: f"series/{name}" for name in ("last_value", "last_sent")},
    **{name: f"series/{name}" for name in (*_SWITCHES, "ahead", "dropped", "cohort")},
    **{name: f"rates/{name}" for name in ("gap", "streak")},
}
_SETTLED = (*TICKS, "open_from", *COUNTS, "squares", "low", "high")
_DAYS = 3_700_000  # from 1970, past the year 9999 even at 31 days a month
_SECONDS_A_DAY = 86_400


def encode_series(fleet: Fleet, cohorts: np.ndarray) -> tuple[dict[str, Any], NamedArrays]:
    """Return entries for the header, and the arrays. `cohorts` is the stored one of each series."""
    records = fleet.records[: fleet.size]
    arrays = {stored: records[name] for name, stored in _FIELDS.items()} | {
        "series/cohort": cohorts
    }
    arrays |= {f"settled/{name}": records["past"][name][:, SETTLED] for name in _SETTLED}
    counts, (times, flags, values, *covariates) = fleet.rows.read(fleet.every)
    first, step, steps = Packed.of(times)
    arrays |= {
        "open/counts": counts,
        "open/times": steps,
        "open/flags": flags,
        "open/values": values,
    }
    if covariates:
        arrays["open/covariates"] = np.stack(covariates)
    counts, (digests,) = fleet.digests.read(fleet.every)
    if counts.any():
        arrays |= {"digests/counts": counts, "digests/bytes": digests}
    counts, (times, *fields) = fleet.alarms.read(fleet.every)
    if counts.any():
        arrays |= {
            "alarms/counts": counts,
            "alarms/times": times,
            "alarms/fields": np.stack(fields),
        }
    return {"times": {"first": first, "step": step}}, arrays


def decode_series(
    header: dict[str, Any], arrays: NamedArrays, schema: Schema, count: int
) -> tuple[Records, list[Lists]]:
    """Return the records, without the rows of states, and the lists of a `Fleet`."""
    records, empty = new_records(count, len(schema.covariates)), Fleet.empty(schema)
    for name, stored in _FIELDS.items():
        records[name] = take(arrays, stored, np.int64, (count,))
    for name in _SETTLED:
        field = records["past"][name][:, SETTLED]
        field[:] = take(arrays, f"settled/{name}", field.dtype, field.shape)

    def counted(kind: str) -> tuple[np.ndarray, int]:
        counts = take(arrays, f"{kind}/counts", np.int64, (count,))
        require((counts >= 0) & (counts < 2**40), "rows")
        return counts, int(counts.sum())

    (counts, size), steps = counted("open"), arrays["open/times"]
    first, step = header["times"]["first"], header["times"]["step"]
    require(steps.dtype.kind in "iu" and type(first) is type(step) is int, "times")
    columns = [
        Packed(first, step, take(arrays, "open/times", steps.dtype, (size,))).take(),
        take(arrays, "open/flags", np.uint8, (size,)),
        take(arrays, "open/values", schema.dtype, (size,)),
    ]
    if width := len(schema.covariates):
        columns.extend(covariates := take(arrays, "open/covariates", schema.dtype, (width, size)))
        require(~np.isinf(covariates), "covariates")
    require(columns[1] <= KEPT, "flags")
    rows, digests, alarms = Lists.of(counts, columns), empty.digests, empty.alarms
    if "digests/counts" in arrays:
        counts, size = counted("digests")
        require(counts <= records["past"]["slots"][:, SETTLED], "digests")
        digests = Lists.of(counts, [take(arrays, "digests/bytes", np.uint8, (size,))])
    if "alarms/counts" in arrays:
        counts, size = counted("alarms")
        fields = take(arrays, "alarms/fields", np.float64, (4, size))
        require(np.isin(fields[1], range(1, len(WORDS))), "alarms")
        alarms = Lists.of(counts, [take(arrays, "alarms/times", np.int64, (size,)), *fields])
    return records, [rows, digests, alarms]


def take(arrays: NamedArrays, name: str, dtype: Any, shape: tuple[int, ...]) -> np.ndarray:
    """The array called `name`, which must have this type and shape."""
    array = arrays.get(name)
    if array is None or array.dtype != dtype or array.shape != shape:
        raise damaged(f"it has no array {name} of {np.dtype(dtype)} with the shape {shape}")
    return array


def require(holds: object, what: str) -> None:
    if not np.all(holds):  # type: ignore[call-overload]
        raise damaged(f"its {what} are impossible")


def check_timeline(timeline: Timeline) -> None:
    zone, dated = timeline.zone, timeline.unit in ("s", "ms", "us", "ns")
    require(dated or (timeline.unit in (None, "D") and zone == 0), "units of time")
    require(isinstance(zone, str) or (type(zone) is int and abs(zone) < _SECONDS_A_DAY), "zones")
    timeline.show(0)  # raises for a zone that has no rules


def check_clocks(records: Records, timeline: Timeline) -> None:
    scales = [scale for scale in Scale if (scale == Scale.INDEX) == (timeline.unit is None)]
    require(np.isin(records["scale"], scales), "scales")
    lead, stride = records["lead"], records["stride"]
    require((lead >= 0) & (lead < stride) & (stride < 2**62), "steps")


def check_series(fleet: Fleet) -> None:
    group, timeline = fleet.group(), fleet.schema.timeline
    records, past, times = group.records, group.past, group.rows.times
    require([step.size > 0 for step in group.clocks.steps()[0]], "steps")
    require([past[name] >= 0 for name in (*COUNTS, "squares")], "counts")
    require([past[name] <= past["slots"] for name in ("samples", "filled")], "counts of slots")
    require([records[name] >= 0 for name in (*_SWITCHES, "gap", "streak", "dropped")], "counts")
    require((past["slots"] == 0) | (records["young"] == 0), "counts of slots")
    require((records["ahead"] >= 0) & (records["ahead"] < times.counts), "rows")

    limit = min(_DAYS * timeline.day, 2**63) if timeline.unit else 2**63
    ends = records["origin"] + past["slots"].astype(float) * records["stride"]
    own = (past[name] for name in ("first", "last_value", "open_from"))
    extremes = times.first, times.last, fleet.alarms.columns[0]
    for ticks in (
        records["origin"],
        records["last_value"],
        records["last_sent"],
        ends,
        *own,
        *extremes,
    ):
        require(np.abs(ticks.astype(float)) < limit, "times")
    require(not times.falls().any(), "times")
    # The first row and the last that counts show whether the rows fit their grid.
    last = times.flat[times.starts + times.counts - records["ahead"] - 1]
    clocks = group.clocks.at(past["slots"])
    edges = Ragged(np.stack([times.first, last], axis=1).ravel(), np.full(fleet.size, 2))
    first, last = clocks.slots(clocks.positions(edges)).reshape(-1, 2).T
    # Newer rules for a zone may have moved a row across midnight since the file was saved.
    require(first <= isinstance(timeline.zone, str) & (clocks.scale != Scale.ELAPSED), "times")
    require(last < most_slots(times.counts, past["samples"]), "times")
