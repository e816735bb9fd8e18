"""Forecast the steps after each series' last row, or with covariates its last value."""

import numbers
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ptjax.engine.api import compile_forecast
from ptjax.engine.checks import MAX_HORIZON, as_levels
from ptjax.errors import InputError, whole_number
from ptjax.fleet import cohorts
from ptjax.fleet.channels import NO_CHANNELS, Channels
from ptjax.fleet.cohorts import Cohorts, Places
from ptjax.fleet.future import Outlook, look_ahead
from ptjax.fleet.operation import Outcome, Partition, Summary, summarise
from ptjax.fleet.update import update
from ptjax.memory import check_memory
from ptjax.panel.align import place_whole
from ptjax.panel.frequency import unknown_step
from ptjax.panel.grid import slot_times
from ptjax.panel.ids import Ids, partition_of_ids
from ptjax.panel.schema import Schema
from ptjax.progress import running_total


class Request(NamedTuple):
    """How far to forecast, and which columns to give."""

    horizon: int
    bands: dict[str, float]  # the suffix and the quantile of each column after the point forecast
    channels: Channels = NO_CHANNELS
    effects: tuple[str, ...] = ()  # the suffixes of the columns after those

    @classmethod
    def of(
        cls,
        h: Any,
        level: Any = None,
        quantiles: Any = None,
        channels: Channels = NO_CHANNELS,
        effects: bool = False,
    ) -> "Request":
        """Check a user's arguments, and put the columns in statsforecast's order.

        >>> Request.of(24, [80, 95], [0.5]).bands
        {'-lo-95': 0.025, '-lo-80': 0.1, '-hi-80': 0.9, '-hi-95': 0.975, '-q-50': 0.5}
        """
        h = whole_number("h", h, 1, MAX_HORIZON, "The horizon h")
        levels = _between("level", level, 100, "[80, 95]")
        shares = _between("quantiles", quantiles, 1, "[0.1, 0.9]")
        bands = {
            **{f"-lo-{percent:.10g}": (100 - percent) / 200 for percent in reversed(levels)},
            **{f"-hi-{percent:.10g}": (100 + percent) / 200 for percent in levels},
            **{f"-q-{100 * share:.10g}": share for share in shares},
        }
        if effects and not channels.width:
            raise InputError(
                "asks for the parts of covariates and holidays, but this fleet has none. "
                "Leave it out, or start afresh with --covariate (covariates=) or --holidays "
                "(holidays=).",
                argument="effects",
            )
        suffixes = tuple(f"-effect-{name}" for name in channels.effects if effects)
        return cls(h, bands, channels, suffixes)

    @property
    def quantiles(self) -> list[float]:
        return list(self.bands.values())

    @property
    def series_bytes(self) -> int:
        """For one series: the engine's result, its copy in a table, ids, times and channels."""
        columns = 1 + len(self.bands) + len(self.effects)
        return self.horizon * (8 * (2 * columns + 6) + self.channels.slot_bytes)

    def columns(self, model: object) -> list[str]:
        return [type(model).__name__ + suffix for suffix in ["", *self.bands, *self.effects]]


def predict(request: Request, ids: list[Any] | None, part: Partition) -> Outcome:
    """The operation behind `Forecaster.predict`."""
    if ids:
        owners = partition_of_ids(ids, part.partitions)
        if not (
            ids := [one for one, owner in zip(ids, owners, strict=True) if owner == part.number]
        ):
            return Outcome()
    return Outcome(table=_forecast_fleet(part, request, ids))


def update_and_predict(request: Request, part: Partition) -> Outcome:
    """The operation behind `Forecaster.forecast`."""
    fleet, _, _, tally = update(part)
    assert fleet is not None
    table = _forecast_fleet(part._replace(fleet=fleet), request, None)
    return Outcome(fleet, table, summarise(fleet), tally)


def forecast_rows(request: Request, part: Partition) -> Outcome:
    """Do the same where there is no fleet and none is wanted. Few states exist at a time."""
    if not len(part.panel.ids):
        return Outcome()
    schema, ids = part.panel.schema, part.panel.ids
    settings = part.settings
    placed, rows = place_whole(part.panel, part.step, settings.aggregate, settings.keep_marks)
    stretch = placed.stretch
    models, which = part.choose_models(stretch.clocks)
    new, places = cohorts.start([*models.values()], which, schema.dtype, request.channels)
    order, outlook = schema.order(ids), Outlook(stretch)
    if schema.covariates:
        outlook = look_ahead(rows, placed, part.future, part.newest, request.horizon)
    outlook = Outlook(outlook.before.take(order), (*(own.take(order) for own in outlook.coming),))
    with ThreadPoolExecutor(1) as pool:
        # On a first run most of the time goes on compiling, so the two programs compile at once.
        if len(new) == 1:
            levels = as_levels(np.unique(request.quantiles), schema.dtype)
            sizes = len(ids), stretch.counts.max(), request.horizon
            pool.submit(compile_forecast, new[0].model, *sizes, levels)
        advance = running_total(part.progress, len(outlook.before.samples.flat))
        state = new, places.take(order), outlook
        table = _table(request, schema, ids[order], *state, advance)
    return Outcome(None, table, Summary.of(stretch.clocks, models.values()))


def _forecast_fleet(part: Partition, request: Request, ids: list[Any] | None) -> Any:
    fleet = part.fleet
    if not fleet.step_known:
        raise unknown_step()
    if not len(series := fleet.find(ids)):
        return None
    group = fleet.group(series)
    rows = group.cleaned(part.settings.keep_marks)
    placed = group.placed(rows, part.settings.aggregate)
    outlook = Outlook(placed.stretch)
    if fleet.schema.covariates:
        outlook = look_ahead(rows, placed, part.future, part.newest, request.horizon)
    return _table(request, fleet.schema, rows.ids, fleet.cohorts, group.places, outlook)


def _table(
    request: Request,
    schema: Schema,
    ids: Ids,
    learnt: Cohorts,
    places: Places,
    outlook: Outlook,
    progress: cohorts.Progress | None = None,
) -> Any:
    horizon, (unlearnt, coming) = request.horizon, outlook
    check_memory(
        f"A horizon of {horizon:,} for {len(ids):,} series",
        len(ids) * request.series_bytes,
        "Pass a shorter horizon, or fewer ids at a time.",
    )
    times = slot_times(schema, ids, unlearnt.clocks, unlearnt.counts[:, None] + np.arange(horizon))
    values = cohorts.forecast(
        learnt, places, unlearnt, horizon, request.quantiles, progress, coming, len(request.effects)
    )
    forecasts = zip(request.columns(learnt[0].model), values.reshape(len(values), -1), strict=True)
    return schema.table(ids, horizon, (schema.time.name, times), *forecasts)


def _between(name: str, given: Any, top: int, example: str) -> list[float]:
    if given is None:
        return []
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for value in values:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (real and 0 < float(value) < top):
            shown = f"{float(value):g}" if real else repr(value)
            reason = f"holds {shown}. Pass numbers above 0 and below {top}, such as {example}."
            raise InputError(reason, argument=name)
    return sorted(set(map(float, values)))
