"""Questions about a table that need no Forecaster: each is one call, and returns one table.

`df` is a long table, or paths or `Files`. `freq`, `aggregate`, `keep_marks` and the columns are
as in `Forecaster`, and `lazy=True` returns a `LazyTable`.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from ptjax.engine.checks import MAX_HORIZON, check_model
from ptjax.errors import InputError, whole_number
from ptjax.fleet import describe
from ptjax.fleet.backtest import LAST_VALUE, list_contestants, score_models
from ptjax.fleet.channels import NO_CHANNELS, Channels
from ptjax.fleet.forecast import Request
from ptjax.fleet.operation import Settings
from ptjax.fleet.patterns import count_patterns
from ptjax.fleet.sweep import BYTES_A_ROW, sweep_errors
from ptjax.models.base import Model
from ptjax.models.naive import MAX_SEASON, Naive
from ptjax.models.pattern_tree import PatternTree
from ptjax.panel.aggregate import check_aggregate
from ptjax.panel.calendar import Freq, parse_step
from ptjax.panel.schema import Names
from ptjax.partitions import runner
from ptjax.partitions.local import LocalBackend
from ptjax.partitions.runner import PartitionedFleet, Workload
from ptjax.progress import Progress

_MOST = 10**9
_DEEPEST = 14  # a table of patterns doubles with each level, and each row counts its orderings


def backtest(
    df: Any,
    h: int | None = None,
    models: Model | Iterable[Model] | Mapping[str, Model] | None = None,
    *,
    n_windows: int | None = None,
    step_size: int | None = None,
    level: float | Iterable[float] = 80,
    season: int | None = None,
    covariates: str | Iterable[str] | None = None,
    holidays: str | None = None,
    freq: Freq | None = None,
    aggregate: str = "mean",
    keep_marks: bool = False,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    lazy: bool = False,
    progress: Progress | None = None,
) -> Any:
    """Score models on the recent past, beside repeating the last value and the last season.

    `df`, `freq`, `aggregate`, `keep_marks`, the columns, `lazy` and `progress` are as in
    `Forecaster`. By default the windows span the last third of a typical series. All rows are held
    in memory.

    Args:
        h: The steps in a window. By default 24, or fewer if the series are short.
        models: A model, several, or a mapping from names to models. By default, the default model.
        n_windows: Windows for each series. By default, up to 20.
        step_size: Steps from one window to the next.
        level: The bands to score, in percent.
        season: That of the seasonal naive forecast and of MASE. By default, from each series' step.
        covariates: As in `Forecaster`. Their actual values serve as the coming ones. Each model
            that takes them is also scored without, as `<name>-no-covariates`.
        holidays: Likewise.

    Returns:
        The `model`, the id, `samples`, `mae`, `rmse`, `mase`, `pinball`, the `coverage` of each
        band, and `relative_mae` over that of the last value. The first rows have no id, and sum up
        each model: its errors are medians over the series, and its coverage is their mean.

    >>> import ptjax
    >>> scores = ptjax.backtest(ptjax.datasets.sensor_fleet(series=2), 24, ptjax.Naive(168))
    >>> scores["model"][:3].to_list()
    ['Naive(season=168)', 'last-value', 'seasonal-naive']
    """

    def checked(name: str, value: int | None, most: int = _MOST) -> int | None:
        return None if value is None else whole_number(name, value, 1, most)

    plan = (
        checked("h", h, MAX_HORIZON),
        checked("n_windows", n_windows),
        checked("step_size", step_size),
    )
    channels = Channels.of(covariates, holidays)
    named = list_contestants(
        {"weighted-tree": None} if models is None else _named(models), channels
    )
    if not (bands := Request.of(1, level).bands):
        raise InputError("is empty. Pass a band to score, such as 80.", argument="level")
    operation = partial(score_models, named, plan, bands, checked("season", season, MAX_SEASON))
    return _run(
        Workload(operation, whole=True),
        df,
        (id_col, time_col, target_col),
        _settings(freq, aggregate, keep_marks, channels),
        lazy,
        progress,
    )


def sweep_table(
    df: Any,
    models: Model | Iterable[Model] | Mapping[Any, Model] | None = None,
    rates: int | Iterable[int] = range(1, 21),
    warmup: int = 0,
    *,
    freq: Freq | None = None,
    aggregate: str = "mean",
    keep_marks: bool = False,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    client: Any = None,
    lazy: bool = False,
    progress: Progress | None = None,
) -> Any:
    """Do `ptjax.sweep` on the series of a table, beside the last-value forecast.

    Args:
        models: A model, several, or a mapping to models from names or from (name, depth) pairs.
            By default, pattern trees of the depths 1 to 5.
        rates: Keep one sample in each of these many.
        warmup: Samples at the start of each downsampled series that are learnt but not scored.
        client: A Dask client, whose workers then share the series.

    Returns:
        The `model`, `depth`, `rate`, id, `samples`, `mse`, `mae` and `relative_mse` over that of
        the last value. An error is null where no sample was scored.
    """
    trees = {("pattern-tree", depth): PatternTree(depth) for depth in range(1, 6)}
    named = {(LAST_VALUE, None): Naive()} | {
        key if isinstance(key, tuple) else (key, None): model
        for key, model in _named(trees if models is None else models).items()
        if model != Naive()
    }
    rates = [
        whole_number("rates", n, 1, _MOST, "A rate")
        for n in (rates if isinstance(rates, Iterable) else [rates])
    ]
    if not rates:
        raise InputError("is empty. Pass at least one.", argument="rates")
    operation, runs = (
        partial(sweep_errors, named, rates, whole_number("warmup", warmup, 0, _MOST)),
        len(named) * len(rates),
    )
    workload = Workload(operation, states=0, series_bytes=runs * BYTES_A_ROW, runs=runs)
    return _run(
        workload,
        df,
        (id_col, time_col, target_col),
        _settings(freq, aggregate, keep_marks),
        lazy,
        progress,
        client,
    )


def pattern_table(
    df: Any,
    depth: int = 5,
    ids: Any = None,
    *,
    freq: Freq | None = None,
    aggregate: str = "mean",
    keep_marks: bool = False,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    lazy: bool = False,
    progress: Progress | None = None,
) -> Any:
    """Count the patterns of ups and downs in a table, beside what chance would give.

    Args:
        depth: The longest pattern.
        ids: The series whose own trees to give. By default, all are pooled into one.

    Returns:
        A row for each node: its `pattern`, `depth`, `count`, `frequency`, `iid_probability` and
        `mean_step`, after its id if `ids` are given.
    """
    workload = Workload(
        partial(count_patterns, whole_number("depth", depth, 1, _DEEPEST), ids), whole=True
    )
    return _run(
        workload,
        df,
        (id_col, time_col, target_col),
        _settings(freq, aggregate, keep_marks),
        lazy,
        progress,
    )


def inspect(
    df: Any,
    *,
    freq: Freq | None = None,
    aggregate: str = "mean",
    keep_marks: bool = False,
    covariates: str | Iterable[str] | None = None,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    lazy: bool = False,
) -> Any:
    """Show how each series would be understood, and learn nothing. See also `Files.explain`.

    With `covariates`, the rows after a series' last value hold coming values, and are no gap.

    Returns:
        The id, `step`, default `season`, `first` and `last` slot, the slots that hold `samples` or
        are `missing`, the `gaps` and the `longest_gap`, and the `min` and `max`.
    """
    return _run(
        Workload(describe.inspect, states=0),
        df,
        (id_col, time_col, target_col),
        _settings(freq, aggregate, keep_marks, Channels.of(covariates, None)),
        lazy,
    )


def _named(models: Any) -> dict[Any, Model]:
    if not isinstance(models, Mapping):
        several = isinstance(models, Iterable) and not isinstance(models, str)
        models = {repr(model): model for model in (models if several else [models])}
    for model in models.values():
        check_model(model)
    return dict(models)


def _settings(
    freq: Freq | None, aggregate: str, keep_marks: bool, channels: Channels = NO_CHANNELS
) -> Settings:
    if freq is not None:
        parse_step(freq)
    how = check_aggregate(aggregate)
    return Settings(freq=freq, aggregate=how, channels=channels, keep_marks=bool(keep_marks))


def _run(
    workload: Workload,
    df: Any,
    names: Names,
    settings: Settings,
    lazy: bool,
    progress: Progress | None = None,
    client: Any = None,
) -> Any:
    local = LocalBackend(client)
    rows, names = runner.as_rows(df, names, settings.channels.covariates)
    done = runner.run(
        workload._replace(lazy=lazy), PartitionedFleet(), settings, rows, names, local, progress
    )
    return done.result(lazy)
