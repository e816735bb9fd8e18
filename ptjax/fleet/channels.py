"""Channels: what a model is told with each sample. They are the covariates, and then holidays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ptjax.errors import InputError
from ptjax.models.base import Model
from ptjax.models.covariates import with_covariates
from ptjax.panel.clocks import Clocks
from ptjax.panel.covariates import check_covariates
from ptjax.panel.holidays import HOLIDAY_CHANNELS, Holidays, check_holidays
from ptjax.panel.ids import Series
from ptjax.panel.ragged import Ragged
from ptjax.panel.schema import Schema

_COPIES = 5  # of a channel, on its way from a table to the engine


class Channels(NamedTuple):
    covariates: tuple[str, ...] = ()
    holidays: str | None = None

    @classmethod
    def of(cls, covariates: Any, holidays: Any) -> "Channels":
        """Check a user's arguments."""
        code = None if holidays is None else check_holidays(holidays)
        self = cls(check_covariates(covariates), code)
        if code and "holidays" in self.covariates:
            reason = "holds 'holidays', which names the effect of holidays. Rename that column."
            raise InputError(reason, argument="covariates")
        return self

    @property
    def width(self) -> int:
        return len(self.covariates) + HOLIDAY_CHANNELS * bool(self.holidays)

    @property
    def slot_bytes(self) -> int:
        """The memory that they take for each slot that is learnt or forecast."""
        return 8 * _COPIES * self.width

    @property
    def effects(self) -> tuple[str, ...]:
        """The names of the parts that they have in a forecast."""
        return self.covariates + ("holidays",) * bool(self.holidays)

    def added_to(self, model: Model) -> Model:
        return with_covariates(model, len(self.covariates), bool(self.holidays))

    def check_times(self, schema: Schema) -> None:
        if self.holidays and schema.timeline.unit is None:
            raise InputError(
                f"is {self.holidays!r}, but the times are whole numbers, which have no calendar. "
                "Leave it out, or pass dates or datetimes.",
                argument="holidays",
            )

    def values(
        self,
        covariates: Sequence[Ragged],
        clocks: Clocks,
        series: Series,
        slots: int,
        dtype: np.dtype,
    ) -> Float[np.ndarray, "chosen slot channel"] | None:
        """Return them for the first slots of some series, or None if there are none."""
        if not self.width:
            return None
        values = np.full((len(series), slots, self.width), np.nan, dtype)
        for n, covariate in enumerate(covariates):
            own = covariate.dense(series)
            values[:, : own.shape[1], n] = own
        if self.holidays:
            every = np.broadcast_to(np.arange(slots), values.shape[:2])
            days = Holidays(self.holidays).describe(clocks.select(series), every)
            values[..., len(self.covariates) :] = days
        return values


NO_CHANNELS = Channels()
