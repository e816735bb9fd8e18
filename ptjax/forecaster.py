"""Forecasts for a long table of many series."""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from narwhals.dependencies import is_dask_dataframe

from ptjax.checkpoint import schema
from ptjax.checkpoint import store as files
from ptjax.engine.checks import MAX_HORIZON, check_model
from ptjax.engine.detect import as_sensitivity
from ptjax.engine.remote import check_client
from ptjax.errors import InputError, whole_number
from ptjax.fleet import operations
from ptjax.fleet.forecast import band_columns
from ptjax.fleet.operations import Operation, Work
from ptjax.fleet.state import Fleet
from ptjax.models.base import Model
from ptjax.panel.calendar import Freq, Step, parse_step
from ptjax.panel.panel import NAMES, Names, as_frame, read_table
from ptjax.partitions.cutting import Part, cut_all, unite
from ptjax.partitions.sizes import count_parts, series_bytes
from ptjax.partitions.tasks import Order
from ptjax.progress import Progress

if TYPE_CHECKING:
    from ptjax.partitions.cluster import Spread

_NO_FILE = b""  # as a checksum, matches no checkpoint


class Forecaster:
    """Forecast every series of a long table, each on its own clock.

    pandas, Polars or Arrow goes in, and the same kind comes out. A Dask DataFrame spreads the
    fleet over Dask's workers, and results are Dask DataFrames until the next `fit`.

    Args:
        model: The model for every series. By default, one chosen for each series' step.
        freq: The step of every series, as pandas or Polars spells it, as a timedelta, or as a
            whole number if the times are whole numbers. By default each series' own is inferred.

    >>> import polars as pl
    >>> from ptjax import Naive
    >>> df = pl.DataFrame({"unique_id": "pump", "ds": [10, 20, 40], "y": [1.5, 2.0, 2.5]})
    >>> fleet = Forecaster(Naive()).fit(df[:2])
    >>> fleet.update(df[2:]).predict(2).rows()
    [('pump', 50, 2.5), ('pump', 60, 2.5)]
    """

    def __init__(self, model: Model | None = None, freq: Freq | None = None) -> None:
        if model is not None:
            check_model(model)
        self.model = model
        self.freq = freq
        self._fleet: Fleet | Spread | None = None
        self._reading: dict[str, Any] = {}  # the command line's options, kept in checkpoints
        self._checksums: dict[Path, bytes] = {}  # of files as they were last loaded or saved
        # What to expect of any other file. One that began with `update` took there to be none.
        self._other_checksum: bytes | None = _NO_FILE
        self._step()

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
            df: One row for each sample, in any order.
            id_col: The column that tells the series apart.
            time_col: The column of datetimes, dates or whole numbers.
            target_col: The column to forecast. Null, NaN and infinity are missing.
            progress: Called now and then with the number of slots done and their total.
        """
        names = id_col, time_col, target_col
        self._fleet, _ = self._apply(operations.update, None, df, names, progress)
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

        Rows at or before the last time of their series are skipped, with a warning that counts
        them. The arguments are those of `fit`, and the columns by default those of the last table.
        """
        if _may_have_rows(df):
            names = self._names(id_col, time_col, target_col)
            self._fleet, _ = self._apply(operations.update, self._fleet, df, names, progress)
        return self

    def detect(
        self,
        df: Any,
        id_col: str | None = None,
        time_col: str | None = None,
        target_col: str | None = None,
        *,
        sensitivity: float = 1.0,
        progress: Progress | None = None,
    ) -> Any:
        """Learn from further rows as `update` does, and judge each from all that came before it.

        Args:
            sensitivity: From 0.01 to 10. An alarm is a score above 1 / sensitivity.

        Returns:
            A table of the id, the time, the target, the `expected` value, the `score`, the `alarm`
            and its `reason`, with a row for each slot that a new row fell in.
        """
        operation = partial(operations.detect, as_sensitivity(sensitivity), False)
        names = self._names(id_col, time_col, target_col)
        if self._fleet is not None and not _may_have_rows(df):
            return self._ask(operations.no_verdicts)
        self._fleet, table = self._apply(operation, self._fleet, df, names, progress)
        return table

    def predict(
        self,
        h: int,
        level: float | Iterable[float] | None = None,
        quantiles: float | Iterable[float] | None = None,
        ids: Any = None,
    ) -> Any:
        """Forecast the `h` steps after each series' last row.

        Args:
            h: The horizon, in each series' own steps.
            level: Bands in percent. 80 adds the columns `<model>-lo-80` and `<model>-hi-80`.
            quantiles: Quantiles between 0 and 1. 0.1 adds the column `<model>-q-10`.
            ids: The series to forecast, in the order wanted. By default all, sorted by id.

        Returns:
            A table of the id, the time, and the forecast under the name of the model's class.
        """
        h = whole_number("The horizon h", h, 1, MAX_HORIZON)
        return self._ask(partial(operations.predict, h, band_columns(level, quantiles)), ids)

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

        This takes one pass over `df`, and neither uses nor changes what has been learnt. Other
        arguments are those of `fit` and `predict`.

        Args:
            h: The steps in a window.
            n_windows: Windows for each series. The last ends where the series ends.
            step_size: Steps from one window to the next.

        Returns:
            A table of the id, the time, the `cutoff` (the last time learnt), the target and the
            forecasts, with a row for each step of a window that holds a sample.
        """
        bands = band_columns(level, quantiles)
        operation = partial(operations.cross_validate, h, n_windows, step_size, bands)
        return self._apply(operation, None, df, (id_col, time_col, target_col), progress)[1]

    def describe(self) -> Any:
        """A table of how each series is understood.

        It gives the step as `freq`, the `season` in steps (named or found), the `first` and `last`
        slot, and how many slots hold `samples` or are `missing`.
        """
        return self._ask(operations.describe)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, whole or not at all.

        A file in the way is replaced only if it is a sound checkpoint, and no other job has saved
        it since this Forecaster loaded or saved it.
        """
        path, fleet = Path(path), self._fitted()
        encode = partial(schema.encode, self.model, self.freq, self._reading)
        if isinstance(fleet, Fleet):
            # In parts, so that a smaller machine can still go through it.
            count = count_parts(len(fleet.slots) * series_bytes(c.model for c in fleet.cohorts))
            contents: Iterator[Any] = map(encode, cut_all([fleet], 1, count))
        else:
            count, contents = len(fleet.parts), fleet.fetch(encode)
        expected = self._checksums.get(files.real(path), self._other_checksum)
        self._checksums[files.real(path)] = files.save(path, contents, count, expected)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, client: Any = None) -> Self:
        """Read a checkpoint. It holds only arrays and JSON, so loading runs none of its bytes.

        Args:
            path: A file that was saved on one machine or on any cluster.
            client: A Dask client, to whose workers the fleet goes a part at a time.
        """
        self = cls()

        def parts() -> Iterator[Part]:
            for saved, _, checksum in files.load(Path(path), whole=client is None):
                self.model, self.freq, self._reading, fleet = saved
                self._checksums, self._other_checksum = {files.real(Path(path)): checksum}, None
                yield fleet

        if client is not None:
            check_client(client)
        self._fleet = unite(parts()) if client is None else _spread(parts(), client)
        return self

    def __repr__(self) -> str:
        return f"Forecaster(model={self.model!r}, freq={self.freq!r})"

    def __str__(self) -> str:
        if (fleet := self._fleet) is None or (isinstance(fleet, Fleet) and not fleet.step_known):
            return repr(self)
        return str(operations.summary(fleet) if isinstance(fleet, Fleet) else fleet.title)

    def _apply(
        self,
        operation: Operation,
        fleet: "Fleet | Spread | None",
        df: Any,
        names: Names,
        progress: Progress | None,
    ) -> tuple["Fleet | Spread | None", Any]:
        """The fleet after an operation on `df`, and the table that it makes, wherever they are."""
        if isinstance(fleet, Fleet | None):
            if not is_dask_dataframe(df):
                work = Work(fleet, read_table(df, *names), self.model, self._step(), progress)
                return operation(work)[:2]
            fleet = _spread([fleet])
        return fleet.apply(Order(operation, self.model, self._step(), names), df)

    def _ask(self, question: Callable[[Fleet, Any], Any], ids: Any = None) -> Any:
        fleet = self._fitted()
        return question(fleet, ids) if isinstance(fleet, Fleet) else fleet.ask(question, ids)

    def _names(self, *given: str | None) -> Names:
        """The columns given, or else those of the last table."""
        last = self._fleet.held if isinstance(self._fleet, Fleet) else None
        last = getattr(self._fleet, "specimen", last)
        usual = zip(given, last.layout.names if last else NAMES, strict=True)
        id_col, time_col, target_col = (old if new is None else new for new, old in usual)
        return id_col, time_col, target_col

    def _step(self) -> Step | None:
        return None if self.freq is None else parse_step(self.freq)

    def _fitted(self) -> "Fleet | Spread":
        if self._fleet is None:
            raise InputError("This Forecaster has seen no data. Call fit first.")
        return self._fleet


def _may_have_rows(df: Any) -> bool:
    return is_dask_dataframe(df) or len(as_frame(df)) > 0


def _spread(parts: Iterable[Part], client: Any = None) -> "Spread":
    try:
        from ptjax.partitions.cluster import Spread
    except ImportError as error:
        raise InputError(f"{error}. For Dask, install the extra ptjax[cluster].") from None
    return Spread.of(parts, client)
