"""Choosing a chart: its threshold, and its smoothing constant."""

from .smoothing import Design, optimal_smoothing
from .thresholds import calibrate, threshold

__all__ = ["Design", "calibrate", "optimal_smoothing", "threshold"]
