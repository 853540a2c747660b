"""Choosing a chart: its threshold, and its smoothing constant."""

from .guarantees import Guarantee
from .smoothing import Design, optimal_smoothing
from .thresholds import calibrate, calibrate_rule, threshold

__all__ = ["Design", "Guarantee", "calibrate", "calibrate_rule", "optimal_smoothing", "threshold"]
