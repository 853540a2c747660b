"""The minima that a search over λ finds."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from ...model.chart import Chart
from ...model.estimate import Estimate
from ...model.quantity import Quantity

if TYPE_CHECKING:
    pass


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
