"""What a checkpoint holds, and how that becomes a fleet again. docs/checkpoints.md lists it."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np
import polars as pl

import ptjax
from ptjax.checkpoint.columns import decode_columns, encode_columns
from ptjax.checkpoint.format import Contents, damaged, too_new
from ptjax.checkpoint.migrations import upgrade
from ptjax.checkpoint.series import (
    check_clocks,
    check_series,
    check_timeline,
    decode_series,
    encode_series,
    require,
    take,
)
from ptjax.engine.checks import fresh
from ptjax.errors import InputError, real_number, whole_number
from ptjax.fleet.channels import Channels
from ptjax.fleet.cohorts import NO_ROW, Cohort
from ptjax.fleet.operation import Settings
from ptjax.fleet.silence import parse_silence
from ptjax.fleet.state import SETTLED, Fleet
from ptjax.models.base import Model, NamedArrays
from ptjax.models.storage import prefixed
from ptjax.panel.aggregate import check_aggregate
from ptjax.panel.calendar import Timeline, parse_step
from ptjax.panel.ids import partition_of_ids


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
        **({"keep_marks": True} if settings.keep_marks else {}),
        **({"own_files": sorted(settings.own_files)} if settings.own_files else {}),
        **({"threshold": settings.threshold} if settings.threshold != 1 else {}),
        **({"heard": settings.heard} if settings.heard else {}),
        **{name: value for name, value in channels._asdict().items() if value},
        **({"pooled": [*map(_encode_model, settings.pooled)]} if settings.pooled else {}),
    }
    arrays: NamedArrays = {}
    for n, (model, state) in enumerate(settings.pooled.items()):
        arrays |= prefixed(f"pooled/{n}/", channels.added_to(model).to_arrays(state))
    if fleet is None:
        return Contents(header, arrays)
    records, timeline = fleet.records[: fleet.size], fleet.schema.timeline
    numbers, stored = np.unique(records["cohort"], return_inverse=True)
    entries, own = encode_series(fleet, stored.astype(np.int64))
    header |= entries | {
        "clocks": {"unit": timeline.unit, "zone": timeline.zone, "step_known": fleet.step_known},
        "cohorts": [_encode_model(fleet.cohorts[number].model) for number in numbers],
        "table": encode_columns(fleet.schema, fleet.ids[: fleet.size]),
    }
    arrays, rows = arrays | own, records["past"]["row"][:, SETTLED]
    for n, cohort in enumerate(fleet.cohorts[number] for number in numbers):
        series = np.flatnonzero((stored == n) & (rows != NO_ROW))
        arrays[f"cohorts/{n}/series"] = series = series[np.argsort(rows[series])].astype(np.int64)
        if not len(series):
            continue
        prefix = f"cohorts/{n}/state/" + ("" if settings.detector else "model/")
        arrays |= prefixed(prefix, cohort.learner.to_arrays(cohort.take(rows[series])))
        for name in channels.added_to(cohort.model).filling_arrays:
            name = f"cohorts/{n}/state/model/{name}"
            [used] = np.nonzero(~np.isnan(np.fmax.reduce(arrays[name], axis=0)))
            arrays[name] = arrays[name][:, : used.max(initial=0) + 1]
    return Contents(header, arrays)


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
        contents, finish = upgrade(contents)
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
        heard = whole_number("heard", header["heard"], 0, 2**63) if "heard" in header else None
        threshold = real_number("threshold", header.get("threshold", 1), 0.1, 100)
        settings = Settings(
            *(chosen, header["freq"], detector, reading, pooled, aggregate, silence, channels),
            keep_marks=header.get("keep_marks") is True,
            own_files=frozenset(map(str, header.get("own_files", ()))),
            threshold=threshold,
            heard=heard,
        )
        if settings.freq is not None:
            parse_step(settings.freq)
        empty = header["table"] is None and "open/times" not in arrays
        return settings, None if empty else finish(_decode_fleet(header, arrays, settings))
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
    dtype = np.dtype(np.float32 if arrays["open/values"].dtype == np.float32 else np.float64)
    schema, ids = decode_columns(header["table"], timeline, dtype)
    schema = dataclasses.replace(schema, covariates=settings.channels.covariates)
    settings.channels.check_times(schema)
    check_timeline(timeline)
    records, lists = decode_series(header, arrays, schema, len(ids))
    check_clocks(records, timeline)

    models, cohorts = [*map(_decode_model, header["cohorts"])], list[Cohort]()
    rows, numbers = records["past"]["row"][:, SETTLED], records["cohort"]
    require(len({*models}) == len(models) and np.isin(numbers, range(len(models))), "cohorts")
    for n, model in enumerate(models):
        name, cohort = f"cohorts/{n}/series", settings.cohort(model, dtype)
        series = take(arrays, name, np.int64, (len(arrays[name]),))
        require((series >= 0) & (numbers[series] == n), "cohorts")
        rows[series] = np.arange(len(series))
        cohorts += [_with_state(cohort, arrays, n, len(series), dtype), cohort]
    require((rows != NO_ROW) | (records["past"]["slots"][:, SETTLED] == 0), "cohorts")
    numbers *= 2
    stored, known = dataclasses.replace(schema, timeline=timeline), header["clocks"]["step_known"]
    check_series(fleet := Fleet.of(stored, ids, records, lists, (*cohorts,), bool(known)))
    return fleet.conform(schema)


def _with_state(
    cohort: Cohort, arrays: NamedArrays, n: int, series: int, dtype: np.dtype
) -> Cohort:
    if not series:
        return cohort
    informed = cohort.channels.added_to(cohort.model)
    for name in informed.filling_arrays:
        stored = f"cohorts/{n}/state/model/{name}"
        like = informed.to_arrays(fresh(informed, dtype))[name]
        used = take(arrays, stored, like.dtype, (series, arrays[stored].shape[1]))
        padding = (0, 0), (0, like.shape[1] - used.shape[1])
        arrays[stored] = np.pad(used, padding, constant_values=np.nan)
    prefix = f"cohorts/{n}/state/" + ("" if cohort.detector else "model/")
    return cohort.appended(_decode_state(arrays, prefix, cohort.learner, series, dtype))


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
        name: take(arrays, prefix + name, like.dtype, (series, *like.shape[1:]))
        for name, like in model.to_arrays(fresh(model, dtype)).items()
    }
    return model.from_arrays(checked)


def _exported(name: str) -> Any:
    kind = getattr(ptjax, name) if name in ptjax.__all__ else None  # type: ignore[attr-defined]
    return kind if isinstance(kind, type) and issubclass(kind, Model) else None


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
