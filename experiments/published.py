"""Compare the default Forecaster with the published results of fev-bench and GIFT-Eval.

Each cell has two errors as shares of seasonal naive's, so less is better. The first is MASE. The
second is of the nine deciles: the scaled quantile loss for fev-bench, and CRPS for GIFT-Eval. A
group's row is a geometric mean in which every source of data has the same weight.

The folder holds `published.json`, which gives each task's `group`, its `source`, and the two
errors of each of its `models`. Beside it is `<task>.npz`, with the arrays that `Task` describes.
"""

import argparse
import json
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from jaxtyping import Float, Int, Shaped
from record import save

import ptjax
from ptjax.models.base import Model

BASELINE = "Seasonal Naive"
SHOWN = ("ptjax", "Chronos-2", "TiRex", "Chronos-Bolt", "PatchTST", "AutoTheta")
LEVELS = [tenths / 10 for tenths in range(1, 10)]

_NOT_PUBLISHED = {"release"}  # an earlier ptjax's own figures, which a folder may also hold
_POLARS_UNITS = {"s": "s", "min": "m", "h": "h", "D": "d", "W": "w", "MS": "mo"}


class Errors(NamedTuple):
    point: float
    quantile: float


Row = dict[str, Errors]  # by forecaster


class Task(NamedTuple):
    y: Float[np.ndarray, "series time"]  # NaN for missing
    lengths: Int[np.ndarray, " series"]
    start: Shaped[np.ndarray, " series"]  # the first sample's time, in ISO 8601
    freq: str  # as pandas spells it
    horizon: int
    cutoffs: Int[np.ndarray, "series window"]  # samples before each window, 0 to leave it out
    mase_season: int
    column: Int[np.ndarray, " series"]  # which of the data set's target columns a series is
    benchmark: str  # "gift-eval" or "fev-bench"
    known: Float[np.ndarray, "series time covariate"] | None = None  # both may be left out
    known_names: Sequence[str] = ()

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as file:
            arrays = [file[name] for name in cls._fields if name in file]
        task = cls(*(array if array.ndim else array.item() for array in arrays))
        return task._replace(y=task.y.astype(np.float64), known_names=[*map(str, task.known_names)])

    def rows(
        self, begin: Int[np.ndarray, " series"], end: Int[np.ndarray, " series"]
    ) -> pl.DataFrame:
        """Return the samples of each series from `begin` up to `end`, as a long table."""
        spec = re.fullmatch(r"(\d*)(s|min|h|D|W|MS)(-[A-Z]{3})?", self.freq)
        if spec is None:
            raise ValueError(f"freq is {self.freq!r}. Use a multiple of {list(_POLARS_UNITS)}.")
        counts = np.maximum(np.minimum(end, self.lengths) - begin, 0)
        ids = np.repeat(np.arange(len(counts)), counts)
        places = np.concatenate(
            [first + np.arange(n) for first, n in zip(begin, counts, strict=True)]
        )
        offsets = (pl.Series(places) * int(spec[1] or 1)).cast(pl.String) + _POLARS_UNITS[spec[2]]
        times = pl.Series(self.start.astype("datetime64[us]")[ids]).dt.offset_by(offsets)
        known = {name: self.known[ids, places, n] for n, name in enumerate(self.known_names)}
        return pl.DataFrame({"unique_id": ids, "ds": times, "y": self.y[ids, places], **known})


def forecasts(
    task: Task, model: Model | None = None, holidays: str | None = None
) -> Iterator[tuple[int, int, Float[np.ndarray, "horizon 1+level"]]]:
    """Yield a series, a window, and its point forecasts and deciles, in one pass."""
    fleet = ptjax.Forecaster(model, covariates=task.known_names, holidays=holidays)
    learnt = np.zeros_like(task.lengths)
    for window, cutoffs in enumerate(task.cutoffs.T):
        ids = np.flatnonzero(cutoffs > 0).tolist()
        coming = task.rows(cutoffs, cutoffs + task.horizon).drop("y") if task.known_names else None
        with warnings.catch_warnings(action="ignore", category=ptjax.InputWarning):
            fleet.update(task.rows(learnt, cutoffs))
            table = fleet.predict(task.horizon, quantiles=LEVELS, ids=ids, X_df=coming)
        learnt = np.maximum(learnt, cutoffs)
        # Every window counts, so 0 stands in while a series has had only missing samples.
        values = table.drop("unique_id", "ds").fill_nan(0).fill_null(0).to_numpy()
        for series, block in zip(ids, np.split(values, len(ids)), strict=True):
            yield series, window, block


def losses(
    task: Task, series: int, window: int, block: Float[np.ndarray, "horizon 1+level"]
) -> pl.DataFrame:
    """Return a table of one forecast's errors, with a row for each sample that was observed."""
    cutoff, season = task.cutoffs[series, window], task.mase_season
    history, y = task.y[series, :cutoff], task.y[series, cutoff : cutoff + task.horizon]
    changes = pl.Series(history).diff(season).abs().drop_nans()
    excess = block[:, 1:] - y[:, None]
    table = pl.DataFrame(
        {
            "y": y,
            "point": np.abs(block[:, 0] - y),
            "quantile": 2 * np.mean(excess * ((excess > 0) - np.array(LEVELS)), axis=1),
        }
    )
    return table.filter(pl.col("y").is_finite()).with_columns(
        # A history that never changes gives no scale, and its scaled errors are left out.
        scale=pl.lit(changes.mean() or None, pl.Float64),
        window=window,
        column=int(task.column[series]),
    )


def measure(task: Task, model: Model | None = None) -> Errors:
    """Return the two errors as the task's benchmark defines them."""
    table = pl.concat(losses(task, *forecast) for forecast in forecasts(task, model))
    if task.benchmark == "gift-eval":
        mase = (table["point"] / table["scale"]).mean()
        return Errors(mase, table["quantile"].sum() / table["y"].abs().sum())
    # fev-bench averages within a target column, then over columns, then over complete windows.
    both = pl.col("point", "quantile")
    columns = table.drop_nulls().group_by("window", "column").agg((both / pl.col("scale")).mean())
    complete = columns.filter(pl.len().over("window") == len(set(task.column)))
    return Errors(*complete.group_by("window").agg(both.mean()).select(both.mean()).row(0))


def relative(ours: Errors, published: dict[str, Sequence[float]]) -> Row:
    """Divide ptjax's errors, and the published ones, by seasonal naive's."""
    point, quantile = published[BASELINE]
    return {
        name: Errors(errors[0] / point, errors[1] / quantile)
        for name, errors in {"ptjax": ours, **published}.items()
        if name not in _NOT_PUBLISHED
    }


def by_group(tasks: dict[str, Row], index: dict[str, Any]) -> dict[str, Row]:
    """Average each source's tasks first, so that a source with many cannot outweigh the others."""
    sources, groups = defaultdict(list), defaultdict(list)
    for name, row in tasks.items():
        sources[index[name]["group"], index[name]["source"]].append(row)
    for (group, _), rows in sources.items():
        groups[group].append(_average(rows))
    return {group: _average(rows) for group, rows in groups.items()}


def _average(rows: list[Row]) -> Row:
    """Take geometric means, for the forecasters that have a figure in every row."""
    return {
        name: Errors(*map(geometric_mean, zip(*(row[name] for row in rows), strict=True)))
        for name in rows[0]
        if all(name in row for row in rows)
    }


def _print_line(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def _print_header(first: str) -> None:
    print()
    _print_line([f"{first} (point / quantile)", *SHOWN])
    _print_line(["---"] * (1 + len(SHOWN)))


def _print_row(label: str, row: Row) -> None:
    cells = {name: f"{point:.3f} / {quantile:.3f}" for name, (point, quantile) in row.items()}
    _print_line([label, *(cells.get(name, "") for name in SHOWN)])


def _labelled(rows: dict[str, Row]) -> dict[str, Any]:
    return {
        key: {name: errors._asdict() for name, errors in row.items()} for key, row in rows.items()
    }


def main(args: Sequence[str] | None = None, model: Model | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("words", nargs="*", help="run only tasks with one of these in their name")
    parser.add_argument("--data", type=Path, required=True, metavar="FOLDER", help="of tasks")
    parser.add_argument("--no-covariates", action="store_true", help="withhold those of a task")
    parser.add_argument("--output", type=Path, default=Path("results/published.json"))
    options = parser.parse_args(args)
    if not (options.data / "published.json").is_file():
        parser.error(f"{options.data} holds no published.json: --help describes the folder")
    index = json.loads((options.data / "published.json").read_text())
    names = [name for name in index if any(word in name for word in options.words or [""])]
    if not names:
        parser.error(f"no task matches: choose from {', '.join(index)}")

    tasks = {}
    _print_header("task")
    for name in names:
        task = Task.load(options.data / f"{name}.npz")
        ours = measure(task._replace(known_names=()) if options.no_covariates else task, model)
        tasks[name] = relative(ours, index[name]["models"])
        _print_row(name, tasks[name])
    groups = by_group(tasks, index)
    _print_header("group")
    for group, row in groups.items():
        _print_row(group, row)
    print()
    results = {"tasks": _labelled(tasks), "groups": _labelled(groups)}
    save(options.output, vars(options), results, "polars")


if __name__ == "__main__":
    main()
