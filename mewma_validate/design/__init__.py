"""Choosing a chart's threshold."""

from .guarantees import Guarantee
from .thresholds import calibrate, calibrate_rule, threshold

__all__ = ["Guarantee", "calibrate", "calibrate_rule", "threshold"]
