"""Any model, with a detector that learns beside it."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ptjax.models.arithmetic import barrier, clip
from ptjax.models.base import Late, Levels, Model, NamedArrays, Sample, Span, by_paths
from ptjax.models.detector.alarms import AnomalyScore, Event
from ptjax.models.detector.detector import Detector
from ptjax.models.storage import prefixed, under


class StateWithDetector(NamedTuple):
    model: Any  # the state that the model would have alone
    detector: Detector
    event: Event

    @property
    def last(self) -> Float[Array, " series"]:
        return self.model.last


class DetectorCarry(NamedTuple):
    model: Any
    detector: Detector
    event: Event
    expected: Float[Array, " series"]  # kept, so that a model's tables are written before read


@dataclass(frozen=True, repr=False)
class WithDetector(Model):
    """Forecast as `model` does. As a pytree it has the same leaves."""

    model: Model

    slow_to_compile: ClassVar = True

    def __repr__(self) -> str:
        return repr(self.model)

    @property
    def continuous(self) -> dict[str, Span]:  # type: ignore[override]
        return self.model.continuous

    def init(self, series: int, dtype: np.dtype) -> StateWithDetector:
        return self.adopt(self.model.init(series, dtype))

    def adopt(self, state: Any) -> StateWithDetector:
        """Put a detector that has seen nothing beside a state of the model alone."""
        series, dtype = len(state.last), state.last.dtype
        detector = Detector.empty(series, dtype, self.model.float32_inside)
        return StateWithDetector(state, detector, Event.empty(series, dtype))

    def watch(
        self, work: DetectorCarry, sample: Sample, threshold: Any
    ) -> tuple[DetectorCarry, AnomalyScore]:
        """Take in one sample of each series, and judge it."""
        forecast = work.expected, self.model.effect(work.model)
        detector, anomaly = work.detector.observe(*lax.stop_gradient((sample, *forecast)))
        event, anomaly = work.event.follow(barrier(anomaly), threshold, sample.exists)
        model = self.model.update(work.model, sample)
        return DetectorCarry(model, detector, event, self._expected(model)), anomaly

    def foresee(self, work: DetectorCarry, sample: Sample) -> DetectorCarry:
        if sample.covariates is None:
            return work
        model = self.model.foresee(work.model, sample)
        return work._replace(model=model, expected=self._expected(model))

    def update(self, work: DetectorCarry, sample: Sample) -> DetectorCarry:
        return self.watch(work, sample, 1.0)[0]

    def predict(self, work: DetectorCarry) -> Float[Array, " series"]:
        return work.expected

    def quantiles(
        self, work: DetectorCarry, point: Float[Array, " series"], levels: Levels, ahead: Array
    ) -> Float[Array, "series quantile"]:
        return self.model.quantiles(work.model, point, levels, ahead)

    def feed_back(self, work: DetectorCarry, point: Float[Array, " series"]) -> DetectorCarry:
        model = self.model.feed_back(work.model, point)
        return work._replace(model=model, expected=self._expected(model))

    def pool(self, state: StateWithDetector) -> StateWithDetector:
        """Pool the model alone: what a detector knows is in the units of its own series."""
        return self.adopt(self.model.pool(state.model))

    def follows_clock(self, day: int) -> bool:
        return self.model.follows_clock(day)

    def shift_clock(
        self, state: StateWithDetector, samples: Int[np.ndarray, " series"]
    ) -> StateWithDetector:
        return state._replace(model=self.model.shift_clock(state.model, samples))

    @property
    def memory(self) -> int:
        return self.model.memory

    def backfill(self, state: StateWithDetector, late: Late) -> tuple[StateWithDetector, Any]:
        model, taken = self.model.backfill(state.model, late)
        return state._replace(model=model), taken

    def unpack(self, state: StateWithDetector, branching: bool) -> DetectorCarry:
        model = self.model.unpack(state.model, branching)
        return DetectorCarry(model, _transposed(state.detector), state.event, self._expected(model))

    def pack(self, work: DetectorCarry) -> StateWithDetector:
        return StateWithDetector(
            self.model.pack(work.model), _transposed(work.detector), work.event
        )

    def to_arrays(self, state: StateWithDetector) -> NamedArrays:
        model = prefixed("model/", self.model.to_arrays(state.model))
        return model | super().to_arrays(state._replace(model=None))

    def from_arrays(self, arrays: NamedArrays) -> StateWithDetector:
        like = self.init(1, np.dtype(np.float32))._replace(model=None)
        model = self.model.from_arrays(under("model/", arrays))
        return by_paths(like, arrays)._replace(model=model)

    def _expected(self, model: Any) -> Float[Array, " series"]:
        point = self.model.predict(model)
        return clip(point, jnp.finfo(point.dtype).max)

    def _flatten(self) -> tuple[list[Any], tuple[tuple[str, Any], ...]]:
        return [self.model], ()

    @classmethod
    def _unflatten(cls, fixed: tuple[tuple[str, Any], ...], leaves: Any) -> Self:
        return cls(*leaves)


def _transposed(detector: Detector) -> Detector:
    return jax.tree.map(jnp.transpose, detector)
