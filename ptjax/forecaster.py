"""Forecasts for a long table of many series."""

import copy
import os
import threading
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Self

from narwhals.dependencies import is_dask_dataframe

from ptjax import memory
from ptjax.checkpoint import schema, store
from ptjax.engine.checks import check_model
from ptjax.engine.detect import as_sensitivity
from ptjax.engine.parallel import check_client
from ptjax.errors import Examples, InputError, warn, whole_number
from ptjax.fleet import transfer
from ptjax.fleet.alarms import judge_marks_again
from ptjax.fleet.channels import Channels
from ptjax.fleet.cross_validation import cross_validate
from ptjax.fleet.describe import describe
from ptjax.fleet.detect import detect
from ptjax.fleet.drop import drop
from ptjax.fleet.forecast import Request, forecast_rows, predict, update_and_predict
from ptjax.fleet.operation import Settings, Summary, summarise
from ptjax.fleet.silence import parse_silence
from ptjax.fleet.update import catch_up, update
from ptjax.models.base import Model
from ptjax.panel.aggregate import check_aggregate
from ptjax.panel.calendar import Freq, parse_step
from ptjax.panel.frames import as_frame
from ptjax.panel.ids import as_number, listed_ids
from ptjax.partitions import runner
from ptjax.partitions.files import Files
from ptjax.partitions.local import LocalBackend, opened
from ptjax.partitions.results import LazyTable
from ptjax.partitions.runner import Done, PartitionedFleet, Workload
from ptjax.partitions.spill import in_memory
from ptjax.progress import Progress
from ptjax.readers.report import FailedExportError, NoRowsError

_NO_FILE = b""  # as a checksum, matches no checkpoint
_MOST = 2**31 - 1


class Forecaster:
    """Forecast every series of a long table, each on its own clock.

    pandas, Polars or Arrow goes in, and the same kind comes out. Paths or `Files` can stand in for
    any table, and are streamed if they do not fit in memory. A Dask DataFrame spreads the fleet
    over Dask's workers, and results are Dask DataFrames until the next `fit`.

    Args:
        model: The model for every series. By default, one chosen for each series' step.
        freq: The step of every series, as pandas or Polars spells it, as a timedelta, or as a
            whole number if the times are whole numbers. By default each series' own is inferred.
        detector: Keep an anomaly detector learning beside the model. Without one, learning is
            faster and `detect` is an error.
        aggregate: What a slot makes of its rows: their "mean", "sum" or "last", or for rows that
            are written only when the value changes, "hold", which is the mean over time.
        covariates: The names of columns of numbers or booleans that are known ahead, such as the
            weather. Only `WeightedTree`, the default model, takes them.
        holidays: A country or a region whose public holidays matter, such as "US" or "DE-BY".
        keep_marks: Take numbers such as -9999 for real values. By default they count as missing
            where they are far from a series' other values.
        client: A Dask client whose workers do the work, while the state stays on this machine.

    >>> import polars as pl
    >>> from ptjax import Naive
    >>> df = pl.DataFrame({"unique_id": "pump", "ds": [10, 20, 40], "y": [1.5, 2.0, 2.5]})
    >>> fleet = Forecaster(Naive()).fit(df[:2])
    >>> fleet.update(df[2:]).predict(2).rows()
    [('pump', 50, 2.5), ('pump', 60, 2.5)]
    """

    def __init__(
        self,
        model: Model | None = None,
        freq: Freq | None = None,
        *,
        detector: bool = True,
        aggregate: str = "mean",
        covariates: str | Iterable[str] | None = None,
        holidays: str | None = None,
        keep_marks: bool = False,
        client: Any = None,
    ) -> None:
        channels = Channels.of(covariates, holidays)
        if model is not None:
            check_model(model)
            channels.added_to(model)  # refuses a model that takes none
        if freq is not None:
            parse_step(freq)
        self.model, self.freq = model, freq
        self._local = LocalBackend(client)
        # A call takes effect by replacing this pair, so one that fails has changed nothing.
        settings = Settings(
            detector=bool(detector),
            aggregate=check_aggregate(aggregate),
            channels=channels,
            keep_marks=bool(keep_marks),
        )
        self._learnt = PartitionedFleet(), settings
        self._dropped: set[Any] = set()  # ids that it is no surprise to meet as new
        self._checksums: dict[Path, bytes] = {}  # of files as they were last loaded or saved
        # What to expect of any other file. One that began with `update` took there to be none.
        self._other_checksum: bytes | None = _NO_FILE
        self._path: Path | None = None  # of the checkpoint that it came from
        self._lock, self._reporting = threading.RLock(), set[int]()

    @property
    def models(self) -> list[Model]:
        """The models in use, of which there is one for each kind of step. Empty before any data."""
        return sorted(summary.models, key=repr) if (summary := self._summary()) else []

    @property
    def detector(self) -> bool:
        """Whether a detector learns beside the model."""
        return self._learnt[1].detector

    @property
    def aggregate(self) -> str:
        """What a slot makes of its rows."""
        return self._learnt[1].aggregate

    @property
    def covariates(self) -> list[str]:
        """The names of the columns that are known ahead."""
        return list(self._channels.covariates)

    @property
    def holidays(self) -> str | None:
        """The country or region whose holidays are learnt."""
        return self._channels.holidays

    @property
    def keep_marks(self) -> bool:
        """Whether numbers such as -9999 are taken for real values."""
        return self._learnt[1].keep_marks

    @property
    def _channels(self) -> Channels:
        return self._learnt[1].channels

    def fit(
        self,
        df: Any,
        id_col: str = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
        *,
        progress: Progress | None = None,
    ) -> Self:
        """Learn from a table, forgetting any earlier one.

        Args:
            df: One row for each sample, in any order. Or paths, or `Files`.
            id_col: The column that tells the series apart.
            time_col: The column of datetimes, dates or whole numbers.
            target_col: The column to forecast. Null, NaN and infinity are missing.
            progress: Called now and then with the work done and its total.
        """
        self._run(
            Workload(update, keeps=True, states=1),
            df,
            (id_col, time_col, target_col),
            progress,
            afresh=True,
        )
        self._other_checksum = None
        return self

    def update(
        self,
        df: Any,
        id_col: str | None = None,
        time_col: str | None = None,
        target_col: str | None = None,
        *,
        progress: Progress | None = None,
    ) -> Self:
        """Learn from further rows, of known series or new ones, as one `fit` on everything would.

        Rows may be late, repeated or corrected, back to a series' last 256 slots with a value.
        Their alarms wait for the next `detect`.
        The arguments are those of `fit`, and the columns by default those of the last table.
        """
        if not _is_empty(df := runner.as_files(df)):
            self._run(Workload(update, keeps=True), df, (id_col, time_col, target_col), progress)
        return self

    def drop(self, ids: Any, *, missing_ok: bool = False) -> Self:
        """Forget some series. If rows of theirs come later, they start afresh.

        Args:
            ids: One id or several. Text is read as a number if the ids are whole numbers.
            missing_ok: Warn of an id that is not in the fleet, where otherwise it is an error.
        """
        with self._exclusive():
            (fleet, settings), ids = self._learnt, listed_ids(ids)
            if fleet.schema and fleet.schema.id.dtype.is_integer():
                ids = listed_ids(map(as_number, ids))
            found = set()
            if fleet.series and ids:
                done = self._ask(Workload(partial(drop, ids), keeps=True, states=1))
                found = set(done.report)
                fleet = replace(done.fleet, series=fleet.series - len(found))
            if unknown := [one for one in ids if one not in found]:
                reason = f"not in {self._path or 'the fleet'}: {Examples.of(unknown)}."
                if not missing_ok:
                    reason = f"holds series that are {reason} See describe()."
                    raise InputError(reason, argument="ids", series=Examples.of(unknown).first)
                message = f"Could not drop series that are {reason}"
                warn(message, "unknown ids", series=Examples.of(unknown).first)
            self._learnt = fleet if fleet.series else PartitionedFleet(), settings
            self._dropped = self._dropped | found
        return self

    def predict(
        self,
        h: int,
        level: float | Iterable[float] | None = None,
        quantiles: float | Iterable[float] | None = None,
        ids: Any = None,
        *,
        X_df: Any = None,
        effects: bool = False,
        lazy: bool = False,
    ) -> Any:
        """Forecast the `h` steps after each series' last row.

        With covariates, rows after a series' last value hold coming values, and the forecast starts
        at the first of them, or where `X_df` does.

        Args:
            h: The horizon, in each series' own steps.
            level: Bands in percent. 80 adds the columns `<model>-lo-80` and `<model>-hi-80`.
            quantiles: Quantiles between 0 and 1. 0.1 adds the column `<model>-q-10`.
            ids: The series to forecast, in the order wanted. By default all, sorted by id.
            X_df: The coming values of the covariates, with their times and ids. Without ids they
                serve every series. A table, paths or `Files`.
            effects: Add `<model>-effect-<covariate>` and `<model>-effect-holidays`, which are
                their parts in the point forecast.
            lazy: Return a `LazyTable`, which may be larger than memory.

        Returns:
            A table of the id, the time, and the forecast under the name of the model's class.
        """
        request = Request.of(h, level, quantiles, self._channels, effects)
        ids = None if ids is None else listed_ids(ids)
        workload = Workload(partial(predict, request, ids), states=0, dated=bool(self.covariates))
        if ids is None:
            workload = workload._replace(series_bytes=request.series_bytes, lazy=lazy)
            self._warm_up()
        tables = self._ask(workload, X_df).tables
        return self._watched(tables.lazy(str(self), ids)) if lazy else tables.collect(ids)

    def forecast(
        self,
        h: int,
        df: Any,
        level: float | Iterable[float] | None = None,
        quantiles: float | Iterable[float] | None = None,
        id_col: str | None = None,
        time_col: str | None = None,
        target_col: str | None = None,
        *,
        X_df: Any = None,
        effects: bool = False,
        learn: bool = True,
        lazy: bool = False,
        progress: Progress | None = None,
    ) -> Any:
        """Do `update` and then `predict` in one pass over the fleet. The arguments are theirs.

        Args:
            learn: False leaves the Forecaster as it was. A large fleet is then never held whole.
        """
        request = Request.of(h, level, quantiles, self._channels, effects)
        operation, dated = partial(update_and_predict, request), bool(self.covariates)
        workload = Workload(operation, learn, 2, request.series_bytes, lazy=lazy, dated=dated)
        if not (learn or self._learnt[0].series):
            workload = workload._replace(operation=partial(forecast_rows, request), states=0)
        done = self._run(workload, df, (id_col, time_col, target_col), progress, X_df=X_df)
        return self._watched(done.result(lazy))

    def detect(
        self,
        df: Any,
        id_col: str | None = None,
        time_col: str | None = None,
        target_col: str | None = None,
        *,
        sensitivity: float = 1.0,
        silence: Freq | None = None,
        alarms_only: bool = False,
        learn: bool = True,
        lazy: bool = False,
        progress: Progress | None = None,
    ) -> Any:
        """Learn from further rows as `update` does, and judge each from all that came before it.

        Each sample is judged once. The alarms of those that other calls have learnt since the first
        `fit` are returned too.

        Args:
            sensitivity: From 0.01 to 10. An alarm is a score above 1 / sensitivity.
            silence: Raise one alarm, with the reason "silent", when a series' last value is this
                far behind the fleet's newest, such as "3h", or when the whole fleet has sent none
                for that long. It holds for later calls, until "off".
            alarms_only: Leave out the rows without an alarm.
            learn: False leaves the Forecaster as it was.
            lazy: Return a `LazyTable`, which may be larger than memory.

        Returns:
            A table of the id, the time, the target, the `expected` value, the `score`, the `alarm`
            and its `reason`, with a row for each slot that a new row fell in and for each alarm.
        """
        if not self.detector:
            raise InputError(
                "This fleet has no detector, since it began with --no-detector (detector=False). "
                "Start afresh without that."
            )
        df = runner.as_files(df)
        operation = partial(detect, alarms_only, lazy, isinstance(df, Files))
        names, threshold = (id_col, time_col, target_col), 1 / as_sensitivity(sensitivity)
        with self._exclusive():
            limit = self._learnt[1].silence if silence is None else parse_silence(silence)
            workload = Workload(operation, keeps=learn, lazy=lazy, dated=limit is not None)
            done = self._run(workload, df, names, progress, silence=limit, threshold=threshold)
        found = done.result(lazy)
        return self._watched(replace(found, new=any(done.tally))) if lazy else found

    def cross_validation(
        self,
        h: int,
        df: Any,
        n_windows: int = 1,
        step_size: int = 1,
        level: float | Iterable[float] | None = None,
        quantiles: float | Iterable[float] | None = None,
        id_col: str = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
        *,
        progress: Progress | None = None,
    ) -> Any:
        """Forecast the last windows of each series of `df`, each from all that came before it.

        This takes one pass over `df`, and neither uses nor changes what has been learnt. The actual
        covariates serve as the coming ones. Other arguments are those of `fit` and `predict`.

        Args:
            h: The steps in a window.
            n_windows: Windows for each series. The last ends where the series ends.
            step_size: Steps from one window to the next.

        Returns:
            A table of the id, the time, the `cutoff` (the last time learnt), the target and the
            forecasts, with a row for each step of a window that holds a sample.
        """
        request = Request.of(h, level, quantiles)
        n_windows = whole_number("n_windows", n_windows, 1, _MOST)
        step_size = whole_number("step_size", step_size, 1, _MOST)
        workload = Workload(partial(cross_validate, request, n_windows, step_size))
        return self._run(
            workload, df, (id_col, time_col, target_col), progress, afresh=True
        ).tables.collect()

    def tune(
        self,
        df: Any,
        id_col: str = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
        *,
        steps: int = 20,
        holdout: float = 0.25,
        seed: int = 0,
        progress: Progress | None = None,
    ) -> Self:
        """Fit the model's continuous settings to a table, keep them in `model`, and then `fit`.

        The settings are chosen on up to about 2,000 series, of the commonest step, and on the
        target alone. The arguments are those of `fit` and of `ptjax.tune`.
        """
        names = id_col, time_col, target_col
        df = runner.as_files(df)
        tuned = Forecaster(self.model, self.freq, client=self._local.client, **self._options())
        sampled = tuned._run(
            Workload(transfer.sample_rows, states=0), df, names, afresh=True
        ).report
        model = transfer.tuned_model(
            self.model, sampled, steps=steps, holdout=holdout, seed=seed, progress=progress
        )
        tuned.model = model
        vars(self).update(model=model, _learnt=tuned.fit(df, *names)._learnt, _other_checksum=None)
        return self

    def pool(self) -> Self:
        """Let series that are new or young from now on start from what the fleet has learnt.

        The start is that of `ptjax.pool`, made from up to about 2,000 series. It is saved with the
        fleet, and stays as it is until the next `pool` or `fit`.
        """
        with self._exclusive():
            sampled = self._ask(Workload(transfer.sample_states, states=0)).report
            if not sampled:
                raise InputError(
                    "No series has more than 32 times yet. Learn from a longer history first."
                )
            pooled = transfer.pooled_states(sampled, self._channels)
            settings = replace(self._settings(), pooled=pooled)
            workload = Workload(transfer.start_from_pool, keeps=True, states=0)
            self._learnt = runner.run(workload, self._fitted(), settings).fleet, settings
        return self

    def describe(self) -> Any:
        """A table of how each series is understood.

        It gives the step as `freq`, the `season` in steps (named or found), the `first` and `last`
        slot, and how many slots hold `samples` or are `missing`.
        """
        return self._ask(Workload(describe, states=0)).tables.collect()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, whole or not at all.

        A file in the way is replaced only if it is a sound checkpoint, and no other job has saved
        it since this Forecaster loaded or saved it.
        """
        with self._exclusive():
            path, fleet, settings = Path(path), self._fitted(), self._settings()
            # In partitions, so that a smaller machine can still go through it.
            count = memory.count_partitions(fleet.nbytes(settings), len(fleet.parts))
            # Results with the date in their names must not pile up.
            own_files = frozenset(filter(os.path.exists, settings.own_files))
            settings = replace(settings, own_files=own_files)
            contents = runner.each_partition(partial(schema.encode, settings), fleet, count)
            expected = self._checksums.get(store.real(path), self._other_checksum)
            self._checksums[store.real(path)] = store.save(path, contents, count, expected)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, client: Any = None) -> Self:
        """Read a checkpoint. It holds only arrays and JSON, so loading runs none of its bytes.

        Args:
            path: A file that was saved on one machine or on any cluster.
            client: A Dask client, to whose workers the fleet goes a partition at a time.
        """
        self = cls()
        self._load(Path(path), client)
        return self

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options().items())
        return f"Forecaster(model={self.model!r}, freq={self.freq!r}{options})"

    def __str__(self) -> str:
        return str(summary) if (summary := self._summary()) and summary.steps else repr(self)

    def __copy__(self) -> Self:
        """A state is changed in place, so a copy needs its own."""
        return copy.deepcopy(self)

    def __deepcopy__(self, _: Any) -> Self:
        with self._exclusive():
            other, (fleet, settings) = type(self).__new__(type(self)), self._learnt
            if fleet.cluster is None and len(fleet.parts) == 1 and fleet.series:
                fleet = replace(fleet, parts=[in_memory(opened(fleet.parts[0]).copy())])
        other.__setstate__(
            vars(self) | {"_learnt": (fleet, settings), "_checksums": {**self._checksums}}
        )
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(copy.copy(self)).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock(), _reporting=set())

    def _options(self) -> dict[str, Any]:
        """Return the keywords that it was made with, where they differ from the defaults."""
        usual = {"detector": True, "aggregate": "mean", "covariates": [], "holidays": None}
        usual["keep_marks"] = False
        return {name: own for name in usual if (own := getattr(self, name)) != usual[name]}

    def _warm_up(self) -> None:
        """Replay the open rows of a loaded fleet once, where each forecast would do it again."""
        with self._exclusive():
            fleet, settings = self._learnt
            if fleet.cold and len(fleet.parts) == 1 and not (fleet.cluster or self._local.client):
                done = self._ask(Workload(catch_up, keeps=True, states=1))
                self._learnt = replace(done.fleet, cold=False), settings

    def _use_marks(self, keep: bool) -> None:
        """Change `keep_marks`, in a fleet that has just been loaded and so has no heads."""
        fleet, settings = self._learnt
        if fleet.series and keep and not settings.keep_marks:
            fleet = self._ask(Workload(judge_marks_again, keeps=True, states=0)).fleet
        self._learnt = fleet, replace(settings, keep_marks=keep)

    def _watched(self, result: Any) -> Any:
        """Have a lazy result say where it is written, so that the file is never read as input."""

        def written(path: Path) -> None:
            with self._exclusive():
                fleet, settings = self._learnt
                own_files = settings.own_files | {os.path.realpath(path)}
                self._learnt = fleet, replace(settings, own_files=own_files)

        return replace(result, _written=written) if isinstance(result, LazyTable) else result

    def _ask(self, workload: Workload, X_df: Any = None) -> Done:
        """Run a workload that takes no rows and keeps no fleet."""
        with self._exclusive():
            fleet, settings = self._fitted(), self._settings()
            future = runner.as_future(X_df, settings, fleet.names)
            return runner.run(workload, fleet, settings, local=self._local, future=future)

    def _run(
        self,
        workload: Workload,
        df: Any,
        names: Iterable[str | None],
        progress: Progress | None = None,
        afresh: bool = False,
        X_df: Any = None,
        **changes: Any,
    ) -> Done:
        """Run a workload on new rows, and go on with its fleet if it keeps that.

        With `afresh`, it starts from an empty fleet. Any `changes` are to the settings.
        """
        with self._exclusive():
            fleet, settings = self._learnt[0], replace(self._settings(), **changes)
            if afresh:
                reading = {} if workload.keeps else settings.reading  # a fit forgets those too
                settings = replace(settings, reading=reading, pooled={}, threshold=1.0)
                fleet = PartitionedFleet()
            rows, columns = runner.as_rows(df, names, settings.channels.covariates, fleet.names)
            if isinstance(rows, Files):
                rows, settings = self._read(rows, settings, may_be_empty=fleet.series > 0)
            elif fleet.series and _is_empty(rows):
                rows = None
            future = runner.as_future(X_df, settings, columns, fleet.names)
            done = runner.run(
                workload,
                fleet,
                settings,
                rows,
                columns,
                self._local,
                self._guarded(progress),
                future,
            )
            if isinstance(rows, Files) and fleet.series:
                self._warn_of_unknown_ids(done, fleet)
            if workload.keeps:
                # Only `silence` needs the time, and only for rows that have one.
                dated = settings.detector and done.fleet.schema and done.fleet.schema.timeline.unit
                if dated and (done.tally.values or not settings.heard):
                    settings = replace(settings, heard=time.time_ns())
                self._learnt = done.fleet, settings
            return done

    def _read(
        self, files: Files, settings: Settings, may_be_empty: bool
    ) -> tuple[Files | None, Settings]:
        """Read files with the saved options, and return those to save for later ones."""
        files._use(files._options.with_saved(settings.reading, self._path))
        settings = replace(settings, own_files=settings.own_files | files._excluded)
        checkpoints = (f"{path}{ending}" for path in self._checksums for ending in ("", ".lock"))
        files._leave_out(settings.own_files | {*checkpoints})
        try:
            files._read()
            return files, replace(settings, reading=files._options.given())
        except NoRowsError as error:
            if not may_be_empty:
                raise
            if isinstance(error, FailedExportError):
                warn(f"Nothing new to learn. {error}", "no rows", path=error.path)
            return None, settings

    def _warn_of_unknown_ids(self, done: Done, before: PartitionedFleet) -> None:
        """New series are welcome, but nothing else usually means that ids were read differently."""
        assert done.statistics and done.statistics.schema and before.schema
        new, old = done.statistics.schema.examples[0], before.schema.examples[0]
        if done.statistics.known or new in self._dropped:
            return
        warn(
            f"Every series in the input, such as {new!r}, is new to {self._path or 'the fleet'}, "
            f"which holds series such as {old!r}. If they should be the same, see ptjax inspect.",
            "unknown ids",
            series=(new,),
        )

    def _load(self, path: Path, client: Any = None) -> None:
        if client is not None:
            check_client(client)
        partitions = store.load(path)
        settings, fleet, size, checksum = next(partitions)
        fleets = chain([fleet], (part.fleet for part in partitions))
        if client is not None:
            cluster = runner.dask_backend(client)
            whole = replace(PartitionedFleet.of(fleets, cluster.send), cluster=cluster)
        elif 2 * size > memory.room():
            whole = PartitionedFleet.of(fleets, self._local.keeper(to_disk=True))
        else:
            whole = PartitionedFleet.of(fleets, in_memory).joined()
        self.model, self.freq, self._path = settings.model, settings.freq, path
        self._learnt = whole, settings
        self._checksums, self._other_checksum = {store.real(path): checksum}, None

    def _summary(self) -> Summary | None:
        with self._exclusive():
            return runner.add_up(runner.each_partition(summarise, self._learnt[0]))

    def _settings(self) -> Settings:
        return replace(self._learnt[1], model=self.model, freq=self.freq)

    def _fitted(self) -> PartitionedFleet:
        if not (fleet := self._learnt[0]).series:
            raise InputError("This Forecaster has seen no data. Call fit first.")
        return fleet

    def _exclusive(self) -> AbstractContextManager[Any]:
        """Keep other threads from reading a state that is half written."""
        if threading.get_ident() in self._reporting:
            raise InputError(
                "progress may not use the Forecaster that calls it. Use it afterwards."
            )
        return self._lock

    def _guarded(self, progress: Progress | None) -> Progress | None:
        """Make a `progress` that used this Forecaster fail, where it would wait for ever."""

        def report(done: int, total: int) -> None:
            self._reporting.add(threading.get_ident())
            try:
                progress(done, total)  # type: ignore[misc]
            finally:
                self._reporting.discard(threading.get_ident())

        return report if progress else None


def _is_empty(df: Any) -> bool:
    """Say whether a table is known to have no rows, without reading or computing anything."""
    return not (isinstance(df, Files) or is_dask_dataframe(df) or len(as_frame(df)))
