"""Fit a model's continuous settings to a fleet, by gradient descent."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import numpy as np
import optax
from jaxtyping import Float, Int, Real

from ptjax.engine import checks
from ptjax.engine.api import Fleet, Lengths
from ptjax.engine.drive import drive
from ptjax.engine.score import JVP, Dual, Score, Stack, start_scoring
from ptjax.errors import InputError, real_number, warn, whole_number
from ptjax.models.base import Model
from ptjax.progress import Progress, progress_bar

Tuned = TypeVar("Tuned", bound=Model)

_SERIES, _SAMPLES = 128, 4_096  # the most that one step looks at
_RATE = 0.35  # of Adam at first, on the logarithms of the settings
_STEEPEST = 0.25  # no series pulls harder: a slope beyond this comes from a few samples
_FEWEST = 8  # samples in the longest series


def tune(
    model: Tuned,
    y: Fleet,
    lengths: Lengths | None = None,
    *,
    steps: int = 20,
    holdout: float = 0.25,
    seed: int = 0,
    progress: Progress | None = None,
) -> Tuned:
    """Return `model` with the continuous settings that forecast this fleet best, one step ahead.

    The loss is the mean over series of log MAE and log RMSE, so every series has the same say. The
    end of each series is kept aside. Unless both errors are smaller there, by more than their
    standard error over the series, `model` comes back as it is.

    Args:
        model: The settings to start from.
        y: Samples as (series, time), or one series.
        lengths: Samples in each row.
        steps: Steps of gradient descent, each on a random part of the fleet.
        holdout: The share of each series to keep aside.
        seed: Picks the parts.
        progress: Called with the steps done and their total. By default, a bar on a terminal.
    """
    checks.check_model(model)
    y = checks.as_fleet(y)
    lengths = checks.as_lengths(lengths, *y.shape)
    steps = whole_number("steps", steps, 1, 10_000)
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**63))
    earlier = (lengths * (1 - real_number("holdout", holdout, 0.01, 0.9))).astype(np.int64)
    if lengths.max(initial=0) < _FEWEST:
        raise InputError(f"No series of y has {_FEWEST} samples. Pass a longer history to tune on.")
    if not model.continuous:
        warn(
            f"{model} has no continuous setting to tune. Compare its depths with ptjax.sweep.",
            "nothing to tune",
        )
        return model

    meter = _Meter(model, checks.precision(y.dtype), min(len(y), _SERIES))
    shown = contextlib.nullcontext(progress) if progress else progress_bar("Tuning")
    with shown as report, jax.enable_x64(False):
        optimiser = optax.adam(optax.cosine_decay_schedule(_RATE, steps))
        logs = meter.start
        memory = optimiser.init(logs)
        for step in range(steps):
            change, memory = optimiser.update(meter.gradient(logs, *_part(y, earlier, rng)), memory)
            logs = np.clip(logs + np.asarray(change), *meter.bounds)
            if report:
                report(step + 1, steps + 1)
        tuned = meter.model_at(logs)
        before, after = (meter.errors(each, y, lengths, earlier) for each in (model, tuned))
        if report:
            report(steps + 1, steps + 1)
    return tuned if _better(after, before) else model


@dataclass(frozen=True)
class _Meter:
    """Errors and their gradient, from one compiled program."""

    model: Any
    dtype: np.dtype
    series: int  # to choose that program's shape for

    @property
    def bounds(self) -> Float[np.ndarray, "2 setting"]:
        spans = self.model.continuous.values()
        return np.sort([np.log(np.abs(np.subtract(span[1:], span.origin))) for span in spans]).T

    @property
    def start(self) -> Float[np.ndarray, " setting"]:
        distances = np.abs(np.subtract(jax.tree.leaves(self.model), self._origins))
        return np.log(np.clip(distances, *np.exp(self.bounds)))

    def model_at(self, logs: Float[np.ndarray, " setting"]) -> Any:
        values = (self._origins + self._offsets(logs)).tolist()
        return replace(self.model, **dict(zip(self.model.continuous, values, strict=True)))

    def gradient(
        self,
        logs: Float[np.ndarray, " setting"],
        y: Real[np.ndarray, "series time"],
        lengths: Int[np.ndarray, " series"],
    ) -> Float[np.ndarray, " setting"]:
        model, slopes = self.model_at(logs), []
        for direction in np.diag(self._offsets(logs)):
            sums = self._sums(model, direction, y, lengths, 0)
            with np.errstate(divide="ignore", invalid="ignore"):
                mae, mse = np.divide(sums.tangent[1:], sums.value[1:])[::-1]
            slopes.append(np.nan_to_num((mae + mse / 2) / 2).clip(-_STEEPEST, _STEEPEST).mean())
        return np.array(slopes)

    def errors(
        self,
        model: Model,
        y: Real[np.ndarray, "series time"],
        lengths: Int[np.ndarray, " series"],
        warmup: Int[np.ndarray, " series"],
    ) -> Float[np.ndarray, "2 series"]:
        """Return the sums of the errors' squares and sizes."""
        sums = self._sums(model, np.zeros(len(model.continuous)), y, lengths, warmup).value
        return np.array([sums.squares[:, 0], sums.sizes[:, 0]])

    def _sums(self, model: Model, direction: np.ndarray, y: Any, lengths: Any, warmup: Any) -> Dual:
        score, start = start_scoring([model], 0, self.dtype)
        tally = checks.repeated(Dual.constant(start), len(y))
        waiting = np.broadcast_to(warmup, len(y)).astype(np.int32)
        along = jax.tree.unflatten(jax.tree.structure(model), direction.astype(self.dtype)[:, None])
        return drive(
            JVP(score, Score(Stack(along))),
            tally._replace(value=tally.value._replace(waiting=waiting)),
            y,
            lengths,
            self.dtype,
            plan_for=(self.series, _SAMPLES),
            keep=lambda dual: Dual(dual.value.sums, dual.tangent.sums),
        )[0]

    @property
    def _origins(self) -> Float[np.ndarray, " setting"]:
        return np.array([span.origin for span in self.model.continuous.values()])

    def _offsets(self, logs: Float[np.ndarray, " setting"]) -> Float[np.ndarray, " setting"]:
        """Return each setting less its origin, which is also its derivative by `logs`."""
        sides = [span.least - span.origin for span in self.model.continuous.values()]
        return np.sign(sides) * np.exp(logs)


def _part(
    y: Real[np.ndarray, "series time"],
    lengths: Int[np.ndarray, " series"],
    rng: np.random.Generator,
) -> tuple[Real[np.ndarray, "chosen sample"], Int[np.ndarray, " chosen"]]:
    """Draw stretches of the first `lengths` samples of some series, and give their lengths."""
    stretches = np.repeat(np.arange(len(y)), np.clip(lengths // _SAMPLES, 1, _SERIES))
    rows = rng.choice(stretches, min(len(stretches), _SERIES), replace=False)
    sizes = np.minimum(lengths[rows], _SAMPLES)
    starts = rng.integers(lengths[rows] - sizes + 1)
    times = np.minimum(starts[:, None] + np.arange(sizes.max()), y.shape[1] - 1)
    return y[rows[:, None], times], sizes


def _better(after: Float[np.ndarray, "2 series"], before: Float[np.ndarray, "2 series"]) -> bool:
    """Compare geometric means, over the series that had an error to lessen.

    A gain within its standard error over those series is as likely to be a loss on further data.
    """
    judged = ((before > 0) & np.isfinite(before)).all(axis=0)
    if not judged.any():
        return False
    with np.errstate(divide="ignore", invalid="ignore"):
        changes = np.log(after[:, judged] / before[:, judged]).clip(min=-50)
        doubt = changes.std(axis=1) / np.sqrt(max(int(judged.sum()) - 1, 1))
    return bool((changes.mean(axis=1) + doubt <= 0).all())
