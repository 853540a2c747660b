"""The best smoothing constant for a change, and the charts around it."""

from .result import Design
from .search import optimal_smoothing

__all__ = ["Design", "optimal_smoothing"]
