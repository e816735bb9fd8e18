"""What a checkpoint stores of a detector. The names are the file format, whatever the fields'."""

from typing import Any

from ptjax.models.base import NamedArrays
from ptjax.models.detector.alarms import Event
from ptjax.models.detector.detector import Detector
from ptjax.models.detector.envelopes import Envelopes
from ptjax.models.detector.landmarks import Landmarks
from ptjax.models.detector.patterns import Patterns
from ptjax.models.detector.tails import Tails
from ptjax.models.storage import named


def detector_to_arrays(detector: Detector, event: Event) -> NamedArrays:
    arrays = {
        "detector/last": detector.last,
        "detector/origin": detector.origin,
        "detector/samples": detector.samples,
        "detector/missed": detector.missed,
        "detector/slack": detector.slack,
        "detector/stride": detector.stride,
        "detector/baseline": detector.baseline,
        "detector/signals": detector.signals,
        "detector/envelopes/centre": detector.envelopes.centre,
        "detector/envelopes/high": detector.envelopes.high,
        "detector/envelopes/low": detector.envelopes.low,
        "detector/envelopes/top": detector.envelopes.top,
        "detector/envelopes/bottom": detector.envelopes.bottom,
        "detector/envelopes/jitter": detector.envelopes.jitter,
        "detector/envelopes/drift": detector.envelopes.drift,
        "detector/landmarks/values": detector.landmarks.values,
        "detector/landmarks/low": detector.landmarks.low,
        "detector/landmarks/high": detector.landmarks.high,
        "detector/tails/usual": detector.tails.usual,
        "detector/tails/rare": detector.tails.rare,
        "detector/tails/errors": detector.tails.errors,
        "detector/patterns/counts": detector.patterns.counts,
        "detector/patterns/total": detector.patterns.total,
        "detector/patterns/leaf": detector.patterns.leaf,
        "event/left": event.left,
        "event/peak": event.peak,
    }
    return named(**arrays)


def detector_from_arrays(arrays: dict[str, Any]) -> tuple[Detector, Event]:
    detector = Detector(
        last=arrays["detector/last"],
        origin=arrays["detector/origin"],
        samples=arrays["detector/samples"],
        missed=arrays["detector/missed"],
        slack=arrays["detector/slack"],
        stride=arrays["detector/stride"],
        baseline=arrays["detector/baseline"],
        signals=arrays["detector/signals"],
        envelopes=Envelopes(
            centre=arrays["detector/envelopes/centre"],
            high=arrays["detector/envelopes/high"],
            low=arrays["detector/envelopes/low"],
            top=arrays["detector/envelopes/top"],
            bottom=arrays["detector/envelopes/bottom"],
            jitter=arrays["detector/envelopes/jitter"],
            drift=arrays["detector/envelopes/drift"],
        ),
        landmarks=Landmarks(
            values=arrays["detector/landmarks/values"],
            low=arrays["detector/landmarks/low"],
            high=arrays["detector/landmarks/high"],
        ),
        tails=Tails(
            usual=arrays["detector/tails/usual"],
            rare=arrays["detector/tails/rare"],
            errors=arrays["detector/tails/errors"],
        ),
        patterns=Patterns(
            counts=arrays["detector/patterns/counts"],
            total=arrays["detector/patterns/total"],
            leaf=arrays["detector/patterns/leaf"],
        ),
    )
    return detector, Event(left=arrays["event/left"], peak=arrays["event/peak"])
