"""What a checkpoint holds, and how that becomes a fleet again. docs/checkpoints.md lists it."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np
import polars as pl

import ptjax
from ptjax.checkpoint.columns import decode_columns, encode_columns
from ptjax.checkpoint.format import VERSION, Contents, damaged, too_new
from ptjax.checkpoint.migrations import MIGRATIONS
from ptjax.engine.checks import fresh
from ptjax.errors import InputError
from ptjax.fleet.channels import Channels
from ptjax.fleet.cohorts import NO_ROW, advance
from ptjax.fleet.operation import Settings
from ptjax.fleet.silence import parse_silence
from ptjax.fleet.state import BACKLOG, CLOCK, TIMES, Fleet, Group, new_records, set_backlog
from ptjax.models.base import Model, NamedArrays
from ptjax.models.storage import prefixed
from ptjax.panel.aggregate import check_aggregate
from ptjax.panel.calendar import Scale, Timeline, parse_step
from ptjax.panel.ids import partition_of_ids
from ptjax.panel.panel import Panel
from ptjax.panel.ragged import Ragged
from ptjax.panel.schema import Schema

# The stored name of each field of a series' record.
_FIELDS = {
    **{name: f"clocks/{name}" for name in CLOCK},
    **{name: f"series/{name}" for name in (*TIMES, "slots", "samples", "readings", "silent")},
    **{name: f"rates/{name}" for name in ("gap", "streak")},
    "ahead": "held/ahead",
    "held_count": "held/counts",
}
_DAYS = 3_700_000  # from 1970, past the year 9999 even at 31 days a month
_SECONDS_A_DAY = 86_400


def encode(settings: Settings, fleet: Fleet | None) -> Contents:
    """Return what is stored of one partition."""
    model, freq, channels = settings.model, settings.freq, settings.channels
    header: dict[str, Any] = {
        "model": None if model is None else _encode_model(model),
        "freq": freq if freq is None or isinstance(freq, str) else str(parse_step(freq)),
        "reading": settings.reading,
        "table": None,
        **({} if settings.detector else {"detector": False}),
        **({} if settings.aggregate == "mean" else {"aggregate": settings.aggregate}),
        **({"silence": settings.silence} if settings.silence else {}),
        **{name: value for name, value in channels._asdict().items() if value},
        **({"pooled": [*map(_encode_model, settings.pooled)]} if settings.pooled else {}),
    }
    arrays: NamedArrays = {}
    for n, (model, state) in enumerate(settings.pooled.items()):
        arrays |= prefixed(f"pooled/{n}/", channels.added_to(model).to_arrays(state))
    if fleet is None:
        return Contents(header, arrays)
    group, timeline, batches = fleet.group(), fleet.schema.timeline, dict[int, list[Any]]()
    backlog = group.backlog
    no_samples = backlog.only(np.zeros(fleet.size, bool))
    for number, *batch in advance(fleet.cohorts, group.places, no_samples, whole=True):
        batches.setdefault(number, []).append(batch)
    header |= {
        "clocks": {"unit": timeline.unit, "zone": timeline.zone, "step_known": fleet.step_known},
        "cohorts": [_encode_model(fleet.cohorts[number].model) for number in batches],
        "table": encode_columns(fleet.schema, group.held.ids),
    }
    arrays |= {stored: group.records[name] for name, stored in _FIELDS.items()}
    arrays["held/times"], states = group.held.times.flat, NamedArrays()
    for n, (number, own) in enumerate(batches.items()):
        series, state = jax.tree.map(lambda a, *b: np.concatenate([a, *b]) if b else a, *own)
        arrays[f"cohorts/{n}/series"] = series.astype(np.int64)
        prefix = f"cohorts/{n}/state/" + ("" if settings.detector else "model/")
        states |= prefixed(prefix, fleet.cohorts[number].learner.to_arrays(state))
        for name in channels.added_to(fleet.cohorts[number].model).filling_arrays:
            stored = f"cohorts/{n}/state/model/{name}"
            [used] = np.nonzero(~np.isnan(np.fmax.reduce(states[stored], axis=0)))
            states[stored] = states[stored][:, : used.max(initial=0) + 1]
    if backlog.counts.any():
        arrays |= {"backlog/counts": backlog.counts, "backlog/values": backlog.samples.flat}
        if channels.covariates:
            arrays["backlog/covariates"] = np.stack([own.flat for own in backlog.covariates])
    if channels.covariates:
        arrays["held/covariates"] = np.stack(group.held.covariates)
    return Contents(header, arrays | {"held/values": group.held.values} | states)


def decode_all(parts: Iterable[tuple[Contents, int]]) -> Iterator[tuple[Settings, Fleet | None]]:
    """Decode each partition, and check that together they are one fleet."""
    kinds = set()
    for number, (contents, count) in enumerate(parts):
        settings, fleet = _decode(contents)
        if fleet is not None:
            shape = fleet.schema.timeline, fleet.schema.dtype, fleet.step_known
            kinds.add((*shape, settings.detector, settings.aggregate, settings.channels))
            if len(kinds) > 1 or (partition_of_ids(fleet.ids, count) != number).any():
                raise damaged("its parts do not belong together")
        yield settings, fleet
    if not kinds:
        raise damaged("it holds no series")


def _decode(contents: Contents) -> tuple[Settings, Fleet | None]:
    """A checksum shows only that a file is as it was written, so nothing here is taken on trust."""
    try:
        for version in range(contents.version, VERSION):
            contents = MIGRATIONS[version](contents)
        header, arrays, pooled = contents.header, contents.arrays, {}
        channels = Channels.of(header.get("covariates"), header.get("holidays"))
        for n, model in enumerate(map(_decode_model, header.get("pooled", ()))):
            dtype = arrays[f"pooled/{n}/last"].dtype
            state = _decode_state(arrays, f"pooled/{n}/", channels.added_to(model), 1, dtype)
            pooled[model] = jax.tree.map(np.copy, state)  # or it would keep the whole file alive
        chosen = None if header["model"] is None else _decode_model(header["model"])
        detector = header.get("detector", True) is not False
        aggregate = check_aggregate(header.get("aggregate", "mean"))
        silence = parse_silence(header.get("silence", "off"))
        reading = {**header["reading"]}
        settings = Settings(
            chosen, header["freq"], detector, reading, pooled, aggregate, silence, channels
        )
        if settings.freq is not None:
            parse_step(settings.freq)
        empty = header["table"] is None and "held/times" not in arrays
        return settings, None if empty else _decode_fleet(header, arrays, settings)
    except InputError as error:
        reason = f"its {error.argument} is impossible" if error.argument else error.reason
        raise damaged(reason.rstrip(".")) from error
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


def _decode_fleet(header: dict[str, Any], arrays: NamedArrays, settings: Settings) -> Fleet:
    timeline = Timeline(header["clocks"]["unit"], header["clocks"]["zone"])
    dtype = np.dtype(np.float32 if arrays["held/values"].dtype == np.float32 else np.float64)
    schema, ids = decode_columns(header["table"], timeline, dtype)
    schema = dataclasses.replace(schema, covariates=settings.channels.covariates)
    settings.channels.check_times(schema)
    records, rows = new_records(len(ids), len(schema.covariates)), len(arrays["held/times"])
    for name, stored in _FIELDS.items():
        records[name] = _take(arrays, stored, np.int64, (len(ids),))
    times = Ragged(_take(arrays, "held/times", np.int64, (rows,)), records["held_count"].copy())
    values, *covariates = _take_columns(arrays, "held", schema, rows)
    if "backlog/counts" in arrays:
        waiting = _take(arrays, "backlog/counts", np.int64, (len(ids),))
        _require((waiting >= 0) & (waiting < np.clip(records["slots"], 1, BACKLOG)), "backlogs")
        set_backlog(records, waiting, _take_columns(arrays, "backlog", schema, waiting.sum()))

    cohorts, members = [], []
    for n, model in enumerate(map(_decode_model, header["cohorts"])):
        name = f"cohorts/{n}/series"
        members.append(series := _take(arrays, name, np.int64, (len(arrays[name]),)))
        records["cohort"][series], records["row"][series] = n, np.arange(len(series))
        cohort, informed = settings.cohort(model, dtype), settings.channels.added_to(model)
        for name in informed.filling_arrays:
            stored, like = (
                f"cohorts/{n}/state/model/{name}",
                informed.to_arrays(fresh(informed, dtype))[name],
            )
            used = _take(arrays, stored, like.dtype, (len(series), arrays[stored].shape[1]))
            arrays[stored] = np.pad(
                used, [(0, 0), (0, like.shape[1] - used.shape[1])], constant_values=np.nan
            )
        prefix = f"cohorts/{n}/state/" + ("" if settings.detector else "model/")
        cohorts.append(
            cohort.appended(_decode_state(arrays, prefix, cohort.learner, len(series), dtype))
        )
    records["row"][records["slots"] == 0] = NO_ROW
    _require(np.array_equal(np.sort(np.concatenate(members)), np.arange(len(ids))), "cohorts")
    _require(len({cohort.model for cohort in cohorts}) == len(cohorts), "cohorts")
    held = Panel(dataclasses.replace(schema, timeline=timeline), ids, times, values, (*covariates,))
    group = Group(held, records, settings.aggregate)
    _check_timeline(timeline)
    _check_series(group)
    _check_held_rows(group)
    return Fleet.of(group.conform(schema), tuple(cohorts), bool(header["clocks"]["step_known"]))


def _encode_model(model: Any) -> dict[str, Any]:
    name = type(model).__name__
    if _exported(name) is not type(model):
        raise InputError(f"{name} is not one of ptjax's models, so it cannot be saved. Use one.")
    return {"name": name, "settings": dataclasses.asdict(model)}


def _decode_model(entry: dict[str, Any]) -> Model:
    name, settings = entry["name"], entry["settings"]
    if (kind := _exported(name)) is None:
        raise too_new(f"it holds the model {name!r:.40}")
    if unknown := sorted(settings.keys() - {field.name for field in dataclasses.fields(kind)}):
        raise too_new(f"its {name} has the setting {unknown[0]!r:.40}")
    model: Model = kind(**{key: _with_tuples(value) for key, value in settings.items()})
    return model


def _decode_state(
    arrays: NamedArrays, prefix: str, model: Model, series: int, dtype: np.dtype
) -> Any:
    """Restore a state from arrays with the names, types and shapes that a fresh one would store."""
    checked = {
        name: _take(arrays, prefix + name, like.dtype, (series, *like.shape[1:]))
        for name, like in model.to_arrays(fresh(model, dtype)).items()
    }
    return model.from_arrays(checked)


def _take(arrays: NamedArrays, name: str, dtype: Any, shape: tuple[int, ...]) -> np.ndarray:
    """The array called `name`, which must have this type and shape."""
    array = arrays.get(name)
    if array is None or array.dtype != dtype or array.shape != shape:
        raise damaged(f"it has no array {name} of {np.dtype(dtype)} with the shape {shape}")
    return array


def _take_columns(arrays: NamedArrays, kind: str, schema: Schema, rows: int) -> list[np.ndarray]:
    """The values of the held rows or of the backlog, and then each of their covariates."""
    columns = [_take(arrays, f"{kind}/values", schema.dtype, (rows,))]
    if count := len(schema.covariates):
        covariates = _take(arrays, f"{kind}/covariates", schema.dtype, (count, rows))
        _require(~np.isinf(covariates), "covariates")
        columns.extend(covariates)
    return columns


def _exported(name: str) -> Any:
    kind = getattr(ptjax, name) if name in ptjax.__all__ else None  # type: ignore[attr-defined]
    return kind if isinstance(kind, type) and issubclass(kind, Model) else None


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _require(holds: object, what: str) -> None:
    if not np.all(holds):  # type: ignore[call-overload]
        raise damaged(f"its {what} are impossible")


def _check_timeline(timeline: Timeline) -> None:
    zone, dated = timeline.zone, timeline.unit in ("s", "ms", "us", "ns")
    _require(dated or (timeline.unit in (None, "D") and zone == 0), "units of time")
    _require(isinstance(zone, str) or (type(zone) is int and abs(zone) < _SECONDS_A_DAY), "zones")
    timeline.show(0)  # raises for a zone that has no rules


def _check_series(group: Group) -> None:
    clocks, timeline = group.clocks, group.clocks.timeline
    records, slots, samples = group.records, group.records["slots"], group.records["samples"]
    scales = [scale for scale in Scale if (scale == Scale.INDEX) == (timeline.unit is None)]
    _require(np.isin(clocks.scale, scales), "scales")
    _require((clocks.lead >= 0) & (clocks.lead < clocks.stride) & (clocks.stride < 2**62), "steps")
    _require([step.size > 0 for step in clocks.steps()[0]], "steps")
    _require((samples >= 0) & (samples <= slots), "counts of slots")
    _require([records[name] >= 0 for name in ("readings", "gap", "streak", "silent")], "counts")
    limit = min(_DAYS * timeline.day, 2**63) if timeline.unit else 2**63
    ends = clocks.origin + slots.astype(float) * clocks.stride
    for ticks in (clocks.origin, ends, *(records[name] for name in TIMES), group.held.times.flat):
        _require(np.abs(ticks.astype(float)) < limit, "times")


def _check_held_rows(group: Group) -> None:
    times, slots, ahead = group.held.times, group.records["slots"], group.records["ahead"]
    _require(times.counts.min() > 0 and times.counts.sum(dtype=float) == len(times.flat), "rows")
    _require((ahead >= 0) & (ahead < times.counts), "rows")
    _require(not times.falls().any() and (times.first <= group.records["open_from"]).all(), "times")
    clocks = group.clocks.at(slots)
    # Newer rules for a zone may have moved a row across midnight since the file was saved.
    moved = isinstance(clocks.timeline.zone, str) & (clocks.scale != Scale.ELAPSED)
    _require(times.reduce(np.minimum, clocks.slots(clocks.positions(times))) <= moved, "times")
    _require(group.grid.samples.counts > 0, "times")  # the grid refuses absurd gaps
