"""Linear prediction: autoregression by online least squares."""

import numbers
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ptjax.errors import InputError, whole_number
from ptjax.models.base import Levels, Model, NamedArrays, Sample, Span
from ptjax.models.parts import TALLY, Spread, full
from ptjax.models.storage import named

MAX_ORDER = 32

# What elimination leaves of a collinear column is rounding: below this many epsilons of the row.
_ROUNDING = 256
# With this many rows for each coefficient, a fit's own error falls to a third of the noise.
_ROWS_EACH = 4
# Forecasts stay within this many times the range of the data, which only an unstable fit leaves.
_RANGES = 2
# An unstable fit's response to an error is held here, so that its square stays finite.
_LARGEST_RESPONSE = 1e9


class Regression(NamedTuple):
    """Least squares of the last column of some rows X on the others, kept as X'X = U'DU.

    The axes are those of the loop. In a state, series come first.
    """

    pivots: Float[Array, "column series"]  # D: first the rows' weight, last the squared residuals
    upper: Float[Array, "column column series"]  # U, less its unit diagonal; row 0 holds the means
    rows: Float[Array, " series"]

    def add(
        self, row: Float[Array, "column series"], forgetting: float, where: Bool[Array, " series"]
    ) -> "Regression":
        """Take in a row by Gentleman's Givens rotations, which need no square roots."""
        row = jnp.where(where[None], row, 0)  # a NaN, even if unused, would spoil gradients
        columns = jnp.arange(len(row), dtype=jnp.int32)
        rounding = _ROUNDING * jnp.finfo(row.dtype).eps * jnp.abs(row[1:]).max(axis=0)

        def rotate(carry: tuple[Array, Array], old: tuple[Array, Array, Array]) -> Any:
            (row, weight), (column, pivot, upper) = carry, old
            lead = lax.dynamic_index_in_dim(row, column, 0, False, allow_negative_indices=False)
            lead = jnp.where((jnp.abs(lead) < rounding) & (column > 0), 0, lead)
            grown = pivot + weight * lead * lead
            share = weight / jnp.where(grown > 0, grown, 1)
            row = jnp.where(columns[:, None] > column, row - lead[None] * upper, 0)
            weight = jnp.where(grown > 0, share * pivot, weight)
            return (row, weight), (grown, upper + (share * lead)[None] * row)

        faded = self.pivots * jnp.asarray(forgetting, row.dtype)
        start = row, jnp.ones_like(self.rows)
        rotated: tuple[Array, Array] = lax.scan(rotate, start, (columns, faded, self.upper))[1]
        pivots, upper = rotated
        # A row that overflows is dropped, or one wild value would end all learning.
        where &= jnp.isfinite(pivots.sum(axis=0))
        return Regression(
            jnp.where(where[None], pivots, self.pivots),
            jnp.where(where[None, None], upper, self.upper),
            self.rows + where.astype(self.rows.dtype),
        )

    @property
    def ready(self) -> Bool[Array, " series"]:
        return self.rows >= _ROWS_EACH * (len(self.pivots) - 1)

    def solve(self) -> Float[Array, "column-1 series"]:
        """Return the coefficients: 0 for a collinear column, and for all until `ready`."""
        solution = self.upper[:-1, -1]
        for column in range(len(solution) - 1, 0, -1):
            solution -= solution[column][None] * self.upper[:-1, column]
        return jnp.where(self.ready[None], solution, 0)


class LinearState(NamedTuple):
    last: Float[Array, " series"]
    lags: Float[Array, "series order"]  # steps, newest first, then the level less `last`
    streak: Int[Array, " series"]  # samples observed in a row, up to `order`
    missed: Float[Array, " series"]  # samples since `last`, for which forecasts stand in
    response: Float[Array, "series order"]  # of `lags` to a unit error at the first of those
    gain: Float[Array, " series"]  # the next forecast's variance, over that of one error
    origin: Float[Array, " series"]  # of the levels in `regression`
    regression: Regression
    low: Float[Array, " series"]
    high: Float[Array, " series"]
    steps: Spread


class LinearCarry(NamedTuple):
    state: LinearState  # with series last
    coefficients: Float[Array, "order+1 series"]
    step: Float[Array, " series"]  # the forecast of the next one


@dataclass(frozen=True)
class LinearPredictor(Model):
    """Forecast by least squares on the last `order` samples and an intercept.

    The fit is to every run of `order + 1` observed samples so far. Until there are four for each
    coefficient, the forecast is the last value. Forecasts stand in for missing samples.

    Args:
        order: Earlier samples that a forecast is made from.
        forgetting: What each new row multiplies the weight of earlier ones by. 1 forgets nothing.

    >>> import ptjax
    >>> model = ptjax.LinearPredictor(order=2)
    >>> ptjax.forecast(model, ptjax.fit(model, [1, 2, 6] * 5), 4).point.round(6)
    array([[1., 2., 6., 1.]])
    """

    order: int = 5
    forgetting: float = 1.0

    continuous: ClassVar = {"forgetting": Span(1, 0.9, 0.999999)}

    def __post_init__(self) -> None:
        given = self.forgetting
        if isinstance(given, bool) or not isinstance(given, numbers.Real) or not 0 < given <= 1:
            raise InputError(
                f"is {given!r}. Pass a number above 0 and at most 1, such as 0.999.",
                argument="forgetting",
            )
        self._settle(order=whole_number("order", self.order, 1, MAX_ORDER), forgetting=float(given))

    def update(self, work: LinearCarry, sample: Sample) -> LinearCarry:
        old, seen = work.state, ~jnp.isnan(sample.value)
        value = sample.value.astype(old.lags.dtype)
        step = value - old.last.astype(value.dtype)
        stepped, learn = jnp.isfinite(step) & (old.streak > 0), seen & sample.learn
        row = jnp.concatenate([_regressors(old), step[None]])
        regression = old.regression.add(row, self.forgetting, learn & (old.streak == self.order))

        # The forecasts that filled a gap keep their steps, and move to meet the sample after it.
        lags = _advance(old.lags, jnp.where(stepped, step, work.step))
        echo = (work.coefficients[1:] * old.response).sum(axis=0)
        response = _advance(old.response, echo).clip(-_LARGEST_RESPONSE, _LARGEST_RESPONSE)
        level = jnp.arange(self.order)[:, None] == self.order - 1
        new = LinearState(
            last=jnp.where(seen, sample.value, old.last),
            lags=jnp.where(level & seen[None], 0, lags),
            streak=jnp.where(seen, jnp.minimum(old.streak + 1, self.order), 0),
            missed=jnp.where(seen, 0, old.missed + 1),
            response=jnp.where(
                seen[None], _impulse(self.order)[:, None].astype(value.dtype), response
            ),
            gain=jnp.where(seen, 1, old.gain + response[-1] ** 2),
            origin=jnp.where(learn & (regression.rows == 0), value, old.origin),
            regression=regression,
            low=jnp.where(learn, jnp.minimum(old.low, value), old.low),
            high=jnp.where(learn, jnp.maximum(old.high, value), old.high),
            steps=old.steps.add(step, learn & stepped & jnp.isfinite(step * step)),
        )
        moves = sample.exists & ~jnp.isnan(new.last)
        clock = ("lags", "streak", "missed", "response", "gain")  # what a missing sample changes
        kept: dict[str, Any] = {
            name: _select(moves, getattr(new, name), getattr(old, name)) for name in clock
        }
        return _solved(new._replace(**kept))

    def predict(self, work: LinearCarry) -> Float[Array, " series"]:
        last = work.state.last
        return (last.astype(work.step.dtype) + (work.state.lags[-1] + work.step)).astype(last.dtype)

    def quantiles(
        self, work: LinearCarry, point: Float[Array, " series"], levels: Levels, ahead: Array
    ) -> Float[Array, "series quantile"]:
        state, (weight, *_, squares) = work.state, work.state.regression.pivots
        freedom = jnp.maximum(weight - (self.order + 1), weight / 2)  # forgetting may leave few
        fitted = jnp.where(squares > 0, squares / jnp.where(freedom > 0, freedom, 1), 0)
        variance = jnp.where(state.regression.ready, fitted, _mean_square(state.steps))
        most = _range(state) ** 2 * (state.missed + 1)
        spread = Spread(jnp.ones_like(most), jnp.minimum(variance * state.gain, most))
        return spread.quantiles(point, levels, jnp.ones(()))

    def feed_back(self, work: LinearCarry, point: Float[Array, " series"]) -> LinearCarry:
        return super().feed_back(work, jnp.full_like(point, jnp.nan))

    def init(self, series: int, dtype: np.dtype) -> LinearState:
        columns = self.order + 2
        return LinearState(
            last=full(series, dtype, np.nan),
            lags=full((series, self.order), TALLY),
            streak=full(series, np.int32),
            missed=full(series, TALLY),
            response=full((series, self.order), TALLY),
            gain=full(series, TALLY, 1),
            origin=full(series, TALLY),
            regression=Regression(
                full((series, columns), TALLY),
                full((series, columns, columns), TALLY),
                full(series, TALLY),
            ),
            low=full(series, TALLY, np.inf),
            high=full(series, TALLY, -np.inf),
            steps=Spread.empty(series),
        )

    def pool(self, state: LinearState) -> LinearState:
        """Fit one regression to the rows of all the series."""
        pivots, upper, rows = jax.tree.map(np.asarray, state.regression)
        with np.errstate(over="ignore", invalid="ignore"):
            # This also leaves out series so large that their squared distance to others overflows.
            sound = np.isfinite(rows * np.maximum(state.low**2, state.high**2))
            sound &= np.isfinite(pivots.sum(axis=1) + upper.sum(axis=(1, 2)))
        pooled = self.init(1, state.last.dtype)._replace(steps=state.steps.pool())
        pooled.low[:] = state.low[sound].min(initial=np.inf)
        pooled.high[:] = state.high[sound].max(initial=-np.inf)
        sound &= rows > 0
        if not sound.any():
            return pooled
        # The rows of U, weighted by D, have the same X'X as the rows that they were made from.
        origins, stack = state.origin[sound], upper[sound] + np.eye(self.order + 2)
        stack[:, 0, -2] += origins - origins[0]
        merged = _factor(stack.reshape(-1, self.order + 2), pivots[sound].ravel())
        regression = Regression(merged[0][None], merged[1][None], rows[sound].sum(keepdims=True))
        return pooled._replace(origin=origins[:1], regression=regression)

    def unpack(self, state: LinearState, branching: bool) -> LinearCarry:
        return _solved(jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), state))

    def pack(self, work: LinearCarry) -> LinearState:
        return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), work.state)

    def to_arrays(self, state: LinearState) -> NamedArrays:
        return named(
            last=state.last,
            lags=state.lags,
            streak=state.streak,
            missed=state.missed,
            response=state.response,
            gain=state.gain,
            origin=state.origin,
            pivots=state.regression.pivots,
            upper=state.regression.upper,
            rows=state.regression.rows,
            low=state.low,
            high=state.high,
            step_count=state.steps.terms,
            step_squares=state.steps.squares,
        )

    def from_arrays(self, arrays: dict[str, Any]) -> LinearState:
        return LinearState(
            last=arrays["last"],
            lags=arrays["lags"],
            streak=arrays["streak"],
            missed=arrays["missed"],
            response=arrays["response"],
            gain=arrays["gain"],
            origin=arrays["origin"],
            regression=Regression(arrays["pivots"], arrays["upper"], arrays["rows"]),
            low=arrays["low"],
            high=arrays["high"],
            steps=Spread(arrays["step_count"], arrays["step_squares"]),
        )


def _regressors(state: LinearState) -> Float[Array, "order+1 series"]:
    """Return 1, the last `order - 1` steps and the level.

    These span the same as 1 and the last `order` levels, and are far less collinear.
    """
    level = state.last.astype(state.origin.dtype) - state.origin + state.lags[-1]
    level = jnp.where(jnp.isnan(level), 0, level)
    return jnp.concatenate([jnp.ones_like(level)[None], state.lags[:-1], level[None]])


def _solved(state: LinearState) -> LinearCarry:
    """Forecast the next step, within bounds that only a steady trend may carry further."""
    coefficients = state.regression.solve()
    step = (coefficients * _regressors(state)).sum(axis=0)
    drift = jnp.abs(state.regression.upper[0, -1])
    trend = jnp.where(2 * drift * drift > _mean_square(state.steps), drift, 0)
    reach, moved = _RANGES * _range(state) + trend * state.missed, state.lags[-1]
    step = jnp.clip(step, -reach - moved, reach - moved)
    return LinearCarry(state, coefficients, jnp.where(jnp.isfinite(moved + step), step, 0))


def _advance(
    lags: Float[Array, "order series"], step: Float[Array, " series"]
) -> Float[Array, "order series"]:
    steps = jnp.concatenate([step[None], lags[:-1]])[:-1]
    return jnp.concatenate([steps, lags[-1:] + step[None]])


def _impulse(order: int) -> Bool[np.ndarray, " order"]:
    """Return what a unit error adds to the lags: 1 to the newest step, and 1 to the level."""
    return np.isin(np.arange(order), (0, order - 1))


def _select(where: Bool[Array, " series"], new: Array, old: Array) -> Array:
    return jnp.where(jnp.broadcast_to(where, new.shape), new, old)


def _range(state: LinearState) -> Float[Array, " series"]:
    return jnp.maximum(state.high - state.low, 0)


def _mean_square(steps: Spread) -> Float[Array, " series"]:
    return steps.squares / jnp.maximum(steps.terms, 1)


def _factor(
    rows: Float[np.ndarray, "row column"], weights: Float[np.ndarray, " row"]
) -> tuple[Float[Array, " column"], Float[Array, "column column"]]:
    """Return D and U for all of `rows` at once, by modified Gram-Schmidt."""
    columns = rows.shape[1]
    pivots, upper = np.zeros(columns), np.zeros((columns, columns))
    sizes = np.abs(rows)
    for column in range(columns):
        lead, rest = rows[:, column], np.s_[column + 1 :]
        lead = np.where(np.abs(lead) > _ROUNDING * np.finfo(TALLY).eps * sizes[:, column], lead, 0)
        pivots[column] = (weights * lead) @ lead
        if pivots[column] > 0:
            upper[column, rest] = (weights * lead / pivots[column]) @ rows[:, rest]
            explained = np.outer(lead, upper[column, rest])
            rows[:, rest] -= explained
            sizes[:, rest] += np.abs(explained)
    return pivots, upper  # type: ignore[return-value]
