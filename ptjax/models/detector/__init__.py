"""Anomaly scores for any model. docs/detection.md describes the method."""

from ptjax.models.detector.alarms import Reason
from ptjax.models.detector.model import StateWithDetector, WithDetector

__all__ = ["Reason", "StateWithDetector", "WithDetector"]
