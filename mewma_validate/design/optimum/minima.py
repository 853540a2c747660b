"""The minima that a search over λ finds."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import pandas as pd

from ...model.change import Change, overall_text
from ...model.chart import Chart
from ...model.estimate import Estimate
from ...model.quantity import Quantity
from ...model.rows import numbers_text


@dataclass(frozen=True)
class Minimum:
    """A local minimum of the ARL over λ. `smoothing_error` is how far the true one may lie from it."""

    chart: Chart
    estimate: Estimate
    smoothing_error: float
    at_bound: bool


@dataclass(frozen=True)
class Optimum(Minimum):
    """The best minimum, with the rest of what the search found. The public `Design` describes each field."""

    other_minima: tuple[Minimum, ...]
    profile: pd.DataFrame
    _: KW_ONLY
    arl0: float = math.nan
    quantity: Quantity = field(default_factory=Quantity)
    overall: tuple[float, ...] = ()

    @property
    def changes(self) -> list[Change]:
        """The changes whose mean ARL was minimised."""
        change = self.quantity.change
        return [replace(change, shift=shift) for shift in self.overall] or [change]

    @property
    def change_text(self) -> str:
        """The change to detect, in words."""
        change = self.quantity.change
        return overall_text(self.overall, change) if self.overall else str(change)

    @property
    def change_columns(self) -> dict[str, Any]:
        """That change as the columns of a table."""
        sizes = self.quantity.change.sizes
        return sizes | {"shift": math.nan, "overall": numbers_text(self.overall)} if self.overall else sizes
