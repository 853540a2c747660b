"""Designing a chart: its threshold, and its best smoothing constant."""

from .thresholds import calibrate, calibrate_rule, threshold

__all__ = ["calibrate", "calibrate_rule", "threshold"]
