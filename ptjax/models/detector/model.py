"""Any model, with a detector that learns beside it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ptjax.models.arithmetic import clip, once
from ptjax.models.base import Levels, Model, NamedArrays, Sample, Span
from ptjax.models.detector.alarms import Event, Verdict
from ptjax.models.detector.detector import Detector
from ptjax.models.detector.stored import detector_from_arrays, detector_to_arrays
from ptjax.models.storage import prefixed, under


class WatchedState(NamedTuple):
    model: Any  # the state that the model would have alone
    detector: Detector
    event: Event

    @property
    def last(self) -> Float[Array, " series"]:
        return self.model.last


class Work(NamedTuple):
    model: Any
    detector: Detector
    event: Event
    expected: Float[Array, " series"]  # kept, so that a model's tables are written before read


@dataclass(frozen=True, repr=False)
class Watched(Model):
    """Forecast as `model` does. As a pytree it has the same leaves."""

    model: Model

    def __repr__(self) -> str:
        return repr(self.model)

    @property
    def continuous(self) -> dict[str, Span]:  # type: ignore[override]
        return self.model.continuous

    def init(self, series: int, dtype: np.dtype) -> WatchedState:
        return self.adopt(self.model.init(series, dtype))

    def adopt(self, state: Any) -> WatchedState:
        """Put a detector that has seen nothing beside a state of the model alone."""
        series, dtype = len(state.last), state.last.dtype
        return WatchedState(state, Detector.empty(series, dtype), Event.empty(series, dtype))

    def watch(self, work: Work, sample: Sample, threshold: Any) -> tuple[Work, Verdict]:
        """Take in one sample of each series, and judge it."""
        detector, verdict = work.detector.observe(*lax.stop_gradient((sample, work.expected)))
        event, verdict = work.event.follow(once(verdict), threshold, sample.exists)
        model = self.model.update(work.model, sample)
        return Work(model, detector, event, self._expected(model)), verdict

    def update(self, work: Work, sample: Sample) -> Work:
        return self.watch(work, sample, 1.0)[0]

    def predict(self, work: Work) -> Float[Array, " series"]:
        return work.expected

    def quantiles(
        self, work: Work, point: Float[Array, " series"], levels: Levels, ahead: Array
    ) -> Float[Array, "series quantile"]:
        return self.model.quantiles(work.model, point, levels, ahead)

    def feed_back(self, work: Work, point: Float[Array, " series"]) -> Work:
        model = self.model.feed_back(work.model, point)
        return work._replace(model=model, expected=self._expected(model))

    def pool(self, state: WatchedState) -> WatchedState:
        """Pool the model alone: what a detector knows is in the units of its own series."""
        return self.adopt(self.model.pool(state.model))

    def unpack(self, state: WatchedState, branching: bool) -> Work:
        model = self.model.unpack(state.model, branching)
        return Work(model, _transposed(state.detector), state.event, self._expected(model))

    def pack(self, work: Work) -> WatchedState:
        return WatchedState(self.model.pack(work.model), _transposed(work.detector), work.event)

    def to_arrays(self, state: WatchedState) -> NamedArrays:
        model = prefixed("model/", self.model.to_arrays(state.model))
        return model | detector_to_arrays(state.detector, state.event)

    def from_arrays(self, arrays: NamedArrays) -> WatchedState:
        model = self.model.from_arrays(under("model/", arrays))
        return WatchedState(model, *detector_from_arrays(arrays))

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
