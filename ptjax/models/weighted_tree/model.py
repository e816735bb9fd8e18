"""A regression, corrected by a weighted tree of patterns, with a network for the steps after."""

import copy
from dataclasses import dataclass, fields
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.errors import InputError, real_number, whole_number
from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, column, inner, reciprocal, select, stage
from ptjax.models.base import DirectModel, Late, Levels, NamedArrays, Sample, Span
from ptjax.models.weighted_tree import clock, storage
from ptjax.models.weighted_tree.history import window_length
from ptjax.models.weighted_tree.levels import FARTHEST
from ptjax.models.weighted_tree.multistep import network
from ptjax.models.weighted_tree.multistep.cycles import find_cycle
from ptjax.models.weighted_tree.multistep.forecast import Outlook, window
from ptjax.models.weighted_tree.one_step import Weights, near_range
from ptjax.models.weighted_tree.regression import prior_deviations
from ptjax.models.weighted_tree.settings import AUTO, Bounds, Season, checked_bounds, checked_season
from ptjax.models.weighted_tree.state import Prediction
from ptjax.models.weighted_tree.state import WeightedTreeState as State
from ptjax.models.weighted_tree.tree import DOWN, FLAT, UP, Nodes

MAX_DEPTH = 8
Each = Float[Array, " series"]

_FLAT = 1.2  # recent errors: a step no larger says nothing of direction
_SETTLED = 3  # moves, before which a series may yet start again, and so teaches nothing
_EXPERIENCED = 1_000  # samples, beyond which a series has no more say in a pool
_POOLED_SHARE, _POOLED_SAMPLES = 0.2, 50  # of the fleet's regrets, and of its bands' experience
_GLITCH = 10  # times the size of an outlier
_SEARCHED_AT_ONCE = 64  # series


@dataclass(frozen=True, repr=False)
class WeightedTree(DirectModel):
    """The default model. It needs no tuning and no scaling.

    Args:
        season: Samples in a cycle, or in each of several, such as (24, 168) for hourly data.
            "auto" lets a Forecaster take them from the step. Where the step names none, and for
            arrays, each forecast looks for a cycle in the series' own history.
        depth: The longest pattern of down, flat and up steps. 0 uses no pattern.
        nonnegative: Keep forecasts and quantiles at or above zero while a series has never been
            below it.
        forgetting: What each sample multiplies the weight of earlier ones by, at the root.
        prior: How large the root's coefficients are expected to be. Less is more cautious.
        learning_rate: How fast a node learns its correction.
        weighting_rate: How fast trust moves between a node and those below it.
        bounds: The least and the greatest value that a forecast or quantile may take, such as
            (0, 100). Either may be None.

    >>> import ptjax
    >>> model = ptjax.WeightedTree(season=7)
    >>> state = ptjax.fit(model, [5, 6, 6, 7, 9, 2, 1] * 20)
    >>> ptjax.forecast(model, state, 7, quantiles=(0.1, 0.5, 0.9)).point.round(1)
    array([[5., 6., 6., 7., 9., 2., 1.]])
    """

    season: Season = None
    depth: int = 3
    nonnegative: bool = True
    forgetting: float = 0.999
    prior: float = 1.0
    learning_rate: float = 0.1
    weighting_rate: float = 0.5
    bounds: Bounds = None

    slow_to_compile: ClassVar = True
    float32_inside: ClassVar = True
    filling_arrays: ClassVar = ("history",)
    continuous: ClassVar = {
        "forgetting": Span(1, 0.9, 0.999999),
        "prior": Span(0, 0.01, 100),
        "learning_rate": Span(0, 0.001, 10),
        "weighting_rate": Span(0, 0.001, 10),
    }

    def __post_init__(self) -> None:
        if not isinstance(self.nonnegative, bool | np.bool_):
            raise InputError(
                f"is {self.nonnegative!r:.80}. Pass True or False.", argument="nonnegative"
            )
        self._settle(
            season=checked_season(self.season),
            depth=whole_number("depth", self.depth, 0, MAX_DEPTH),
            nonnegative=bool(self.nonnegative),
            forgetting=real_number("forgetting", self.forgetting, 0.5, 1),
            prior=real_number("prior", self.prior, 0.001, 1_000),
            learning_rate=real_number("learning_rate", self.learning_rate, 0, 100),
            weighting_rate=real_number("weighting_rate", self.weighting_rate, 0, 100),
            bounds=checked_bounds(self.bounds),
        )

    def __repr__(self) -> str:
        settings = ((field, getattr(self, field.name)) for field in fields(self))
        given = (f"{f.name}={value!r}" for f, value in settings if repr(value) != repr(f.default))
        return f"WeightedTree({', '.join(given)})"

    def update(self, old: State, sample: Sample) -> State:
        made, value, periods = old.prediction, sample.value, self.periods
        seen, started = ~xp.isnan(value), ~xp.isnan(old.last)
        first, level = old.level.starts_at(value, old.scales), old.level.with_unit(value)
        going, stepped = sample.exists & (seen | started), seen & started & (level.gap == 0)
        change, rebound = level.measure(value, level.last), level.measure(value, level.before)
        first, going, stepped, level, change, limit = barrier(
            (first, going, stepped, level, change, old.scales.limit)
        )

        # An outlier is kept from the regression's features, and so is the way back from it.
        step = change - old.drift  # after a gap, from where the forecasts had led
        returned = (old.withheld != 0) & (xp.abs(rebound) < xp.abs(change))
        error = xp.where(returned, rebound - old.recent.lags[0], step) - made.step
        error = xp.where(seen & started, error, 0)
        surprise = clip(error, limit) * xp.clip(2 - xp.abs(error) * reciprocal(limit), 0, 1)
        error, surprise = barrier((error, surprise))

        # Learn from the sample.
        learn = barrier(stepped & sample.learn & (old.scales.moves >= _SETTLED))
        error, surprise = stage((error, surprise))
        new = self._taught(old, change, error, limit, learn)
        miss = xp.minimum(xp.abs(change - made.point), limit)
        phases = old.phases.write(self.phase(old), made.expected, value, miss, learn, going)
        cycles = 1 + xp.floor(level.elapsed.astype(np.float32)[None] / column(periods, step))
        believed = xp.where(returned, made.step + error, step)
        phase = made.coming.observe(believed, stepped & ~first, sample.learn, limit, cycles)

        # Measure it, taking a gap for a random walk.
        per_sample = 1 / (level.gap + 1).astype(np.float32)
        walk, own_error = xp.sqrt(per_sample), step - made.experts[0] + old.drift
        scales = old.scales.add(change * walk, own_error * walk, seen & started)
        moved = stepped & (xp.abs(step) > _FLAT * old.scales.fast)
        symbol = xp.where(moved, xp.where(step > 0, UP, DOWN), FLAT).astype(np.int32)

        # Move on by the sample, less any outlier, or by the forecast if it is missing.
        taken, lag = made.step + surprise, made.step + surprise * per_sample
        recent = old.recent.advance(taken, lag, made.coming.believed(old.scales.step), periods)
        surprising = xp.where(stepped, clip(step - made.step, limit), 0)
        drift = xp.where(going, clip(old.drift + made.step, FARTHEST), old.drift)
        moving = {
            "scales": scales,
            "recent": select(going, recent, old.recent),
            "surprise": xp.where(going, surprising, old.surprise),
            "withheld": xp.where(seen, error - surprise, old.withheld),
            "drift": xp.where(seen, 0, drift),
        }
        level = barrier(level.observe(value, first, going, scales))
        new = new._replace(
            **select(first, jax.tree.map(xp.zeros_like, moving), moving),
            level=level,
            tree=new.tree.follow(symbol, going),
            seasons=old.seasons.write(periods, phase, going),
            phases=phases,
            history=old.history.write(value, level, first, going),
        )
        return self._predicting(barrier(new))

    def _taught(
        self, old: State, change: Each, error: Each, limit: Each, where: Bool[Array, " series"]
    ) -> State:
        """Teach each stage of the prediction from its own error. `error` is the regression's."""
        made = old.prediction
        prior, forgetting, *rates = (
            xp.asarray(setting, np.float32)
            for setting in (self.prior, self.forgetting, self.learning_rate, self.weighting_rate)
        )
        deviations = prior * column(prior_deviations(len(self.periods)), error)
        error, miss = xp.where(where, error, 0), change - made.point
        correction = clip(change - old.drift - made.step, 2 * limit) * reciprocal(made.units.tree)
        offsets = made.experts - made.point[None]
        return old._replace(
            regression=old.regression.learn(
                made.features, error, limit, made.units, where, deviations, forgetting
            ),
            tree=old.tree.learn(made.visit, correction, where, *rates),
            weights=old.weights.learn(offsets, miss, made.size, made.units.slow, where),
            bands=old.bands.learn(made.sizes, made.size, miss, where),
        )

    def _predicting(self, state: State) -> State:
        """Forecast the coming sample."""
        level, periods, units = state.level, self.periods, barrier(state.scales.units())
        coming = state.seasons.read(periods, level.elapsed)
        after = state.seasons.advanced(periods, True).read(periods, level.elapsed + 1)
        usual = state.scales.step
        features = barrier(state.recent.features(coming.believed(usual), after.believed(usual)))
        low, high = level.measure(level.low, level.last), level.measure(level.high, level.last)
        low, high, medians = barrier((low, high, level.measure(level.medians, level.last)))
        step = stage(clip(state.regression.predict(stage(features)), 2 * (high - low)))

        def term(values: Array, most: float) -> Array:
            return clip(values * reciprocal(units.tree), most)

        terms = [term(values, 10) for values in (step, state.recent.lags[0], state.surprise)]
        terms += [
            (units.tree > 0).astype(np.float32),
            term(medians[0], 2),
            term(0.3 * medians[2], 12),
        ]
        visit = state.tree.visit(xp.stack(terms))
        own = state.drift + step + xp.where(level.gap == 0, units.tree * visit.mixed[0], 0)

        # No forecast lies further outside the range of the data than that range is wide.
        own = xp.clip(own, 2 * low - high, 2 * high - low)
        # Spiky series fall back to their median, but do not rise to it.
        falls, rises = xp.minimum(medians[1:], 0), xp.maximum(medians[1:], 0)
        seasonal = (state.drift[None] + coming.profile[:1]) if periods else own[None]
        experts = barrier(
            xp.concatenate([own[None], xp.zeros_like(own)[None], falls, rises, seasonal])
        )
        expected = state.phases.read(self.phase(state), level.elapsed, units.slow)
        sizes = barrier(xp.stack([state.scales.fast, units.slow, expected.size]))
        size = inner(state.bands.shares, sizes)
        point = state.weights.mix(experts, size)
        made = Prediction(
            units, coming, features, step, visit, experts, point, expected, sizes, size
        )
        return state._replace(prediction=made)

    def predict(self, state: State) -> Float[Array, " series"]:
        made = state.prediction
        # Steps that are only forecast wander off, so a long gap ends back at the last value.
        trust = xp.clip(3 - state.level.gap.astype(np.float32) * (4 / self._window), 0, 1)
        repeated = state.phases.chance(made.expected) > 0.5
        point = xp.where(repeated, made.expected.value, state.level.at(made.point * trust))
        return self.bounded(state.level.low, point)

    def quantiles(
        self, state: State, point: Float[Array, " series"], levels: Levels, ahead: Array
    ) -> Float[Array, "series quantile"]:
        made = state.prediction
        level, chance = state.level, state.phases.chance(made.expected)
        walk = xp.sqrt((level.gap + 1).astype(point.dtype))
        offsets = (made.size.astype(point.dtype) * walk)[None] * state.bands.offsets(levels)
        tail = xp.minimum(levels.probability, 1 - levels.probability).astype(np.float32)
        offsets = xp.where((chance > 0.5)[None] & (tail[:, None] > 1 - chance[None]), 0, offsets)
        far = walk**2 / (1 + state.scales.errors.astype(point.dtype))
        values = point[None] + level.unit[None] * offsets
        far = xp.minimum(far, xp.sqrt(far) / 3)  # a gap widens a band as it would a random walk's
        values = near_range(values, point, level.low, level.high, levels.z, far)
        return self.bounded(state.level.low, values).T

    def parameters(self) -> network.Weights:
        return network.trained()

    def trimmed(self, state: State, coming: int = 0) -> State:
        if self.season == AUTO:  # the search for a cycle depends on the length of the window
            return state
        return state._replace(history=state.history.shortened(state.level.elapsed, coming))

    def outlook(self, state: State, parameters: network.Weights) -> Outlook:
        return Outlook.of(_without_glitch(state), self.periods, self.season == AUTO, parameters)

    def extend(
        self,
        state: State,
        outlook: Outlook,
        parameters: network.Weights,
        levels: Levels,
        count: int,
    ) -> tuple[Outlook, Float[Array, "horizon 1+quantile series"]]:
        z = xp.concatenate([np.zeros(1, levels.z.dtype), levels.z])
        sound = _without_glitch(state)
        outlook, offsets = outlook.advance(
            sound, self.periods, self.season == AUTO, parameters, z, count
        )
        values = self.bounded(state.level.low, sound.level.at(offsets.transpose(2, 0, 1)))

        # Once a gap has emptied most of the history, the one-step forecast is all that is known.
        point = self.predict(state)
        lasting = xp.concatenate([point[None], self.quantiles(state, point, levels, xp.int32(1)).T])
        emptied = state.level.gap > 3 * self._window // 4
        return outlook, xp.where(emptied[None, None], lasting[None], values)

    def init(self, series: int, dtype: np.dtype) -> State:
        return State.empty(series, self.depth, self.periods, self._window, dtype)

    def pool(self, state: State) -> State:
        """Pool the regression, the tree, the weights and the bands: all that has no unit."""
        fresh = self.init(1, state.last.dtype)
        shares = np.minimum(state.tree.samples, _EXPERIENCED, dtype=np.float64)
        if not shares.any():
            return fresh
        shares /= shares.sum()
        weights, bands = jax.tree.map(lambda a: (shares @ a)[None], (state.weights, state.bands))
        pooled = fresh._replace(
            regression=state.regression.pool(
                shares, self.prior * prior_deviations(len(self.periods))
            ),
            tree=state.tree.pool(shares, fresh.tree),
            # A new series should soon be able to overrule the fleet.
            weights=Weights(*(_POOLED_SHARE * each for each in weights)),
            bands=bands._replace(samples=np.minimum(bands.samples, _POOLED_SAMPLES)),
        )
        return self._with_prediction(
            jax.tree.map(lambda a, like: a.astype(like.dtype), pooled, fresh)
        )

    def follows_clock(self, day: int) -> bool:
        longer = [period for period in self.periods if period >= day or day % period]
        return bool(longer) and not any(period % day for period in longer)

    def shift_clock(self, state: State, samples: Int[np.ndarray, " series"]) -> State:
        new = self._with_prediction(clock.shifted(state, self.periods, samples))
        # NumPy rounds otherwise than the compiled step, and no series may depend on its neighbours.
        made = jax.tree.map(
            lambda a, b: np.where(samples != 0, a.T, b.T).T, new.prediction, state.prediction
        )
        return new._replace(prediction=made)

    @property
    def memory(self) -> int:
        return self._window

    def backfill(self, state: State, late: Late) -> tuple[State, Bool[np.ndarray, "series sample"]]:
        history, taken = state.history.filled(state.level, late)
        return state._replace(history=history), taken

    def find_cycles(self, state: State) -> Int[np.ndarray, " series"]:
        """Return the cycle that a forecast under "auto" finds in each series, or 1 for none."""
        cycles = np.ones(len(state.last), int)
        for first in range(0, len(cycles), _SEARCHED_AT_ONCE):
            rows = slice(first, first + _SEARCHED_AT_ONCE)
            part = jax.tree.map(lambda leaf, rows=rows: np.asarray(leaf[rows]), state)
            with np.errstate(all="ignore"):
                cycles[rows] = find_cycle(window(part.transposed()))[:, 0]
        return cycles

    def to_arrays(self, state: State) -> NamedArrays:
        return storage.to_arrays(state)

    def from_arrays(self, arrays: NamedArrays) -> State:
        return self._with_prediction(storage.from_arrays(arrays, self.depth, self.periods))

    def _with_prediction(self, state: State) -> State:
        """Work out a state's prediction from the rest of it, in NumPy."""
        with np.errstate(all="ignore"):
            made = self._predicting(self.unpack(state, False)).prediction
        return state._replace(prediction=jax.tree.map(lambda a: np.ascontiguousarray(a.T), made))

    def unpack(self, state: State, branching: bool) -> State:
        tree = state.tree._replace(nodes=Nodes.split(state.tree.nodes))
        return state._replace(tree=tree).transposed()

    def pack(self, state: State) -> State:
        state = state.transposed()
        return state._replace(tree=state.tree._replace(nodes=state.tree.nodes.join()))

    @property
    def periods(self) -> tuple[int, ...]:
        """The seasons that were named, shortest first."""
        if isinstance(self.season, int):
            return (self.season,)
        return self.season if isinstance(self.season, tuple) else ()

    @property
    def _window(self) -> int:
        return window_length(self.periods, self.season == AUTO)

    def phase(self, state: State) -> Int[Array, " series"]:
        """Return where the coming sample is in the shortest season."""
        return state.seasons.phase[0] if self.periods else xp.zeros_like(state.level.gap)

    def unbounded(self) -> "WeightedTree":
        """Return the same model without a floor or bounds."""
        model = copy.copy(self)  # `replace` would check settings that may be tracers
        model._settle(nonnegative=False, bounds=None)
        return model

    def bounded(
        self, low: Each, values: Float[Array, "*shape series"]
    ) -> Float[Array, "*shape series"]:
        """Keep forecasts within the bounds, for series whose least sample is `low`."""
        floored = xp.broadcast_to((low >= 0) & self.nonnegative, values.shape)
        values = xp.where(floored, xp.maximum(values, 0), values)
        return xp.clip(values, *self.bounds) if self.bounds else values


def _without_glitch(state: State) -> State:
    """Pass over a last sample so wild that the history would be lost beside it."""
    level = state.level
    wild = xp.abs(level.measure(level.steady, level.last)) / _GLITCH > state.scales.limit
    return state._replace(level=level._replace(last=xp.where(wild, level.steady, level.last)))
