"""What the search for λ returns."""

import math
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..files import PathLike
from ..model.chart import Chart
from ..model.estimate import Estimate
from ..model.quantity import Quantity
from ..report.display import Displayed
from ..report.documents.design import design_document
from .atlas import save_page

if TYPE_CHECKING:
    from ..report.document import Document


@dataclass(frozen=True)
class Minimum:
    """A local minimum of the ARL over λ. `smoothing_error` is how far the true one may lie from it."""

    chart: Chart
    estimate: Estimate
    smoothing_error: float
    at_bound: bool


@dataclass(frozen=True, repr=False)
class Design(Displayed, Minimum):
    """The best chart that `optimal_smoothing` found.

    Attributes
    ----------
    chart : Chart
        The optimal smoothing constant with its threshold.
    estimate : Estimate
        Its ARL under the change.
    smoothing_error : float
        Within this distance of the optimum, ARLs cannot be told apart.
    at_bound : bool
        Whether the optimum lies at an end of the range searched, so that a better one may lie beyond.
    other_minima : tuple
        The other local minima, best first, each with the four attributes above.
    profile : DataFrame
        The scan: `lambda`, `threshold`, `value`, `error` and `converged`.
    arl0 : float
        The in-control ARL of every chart in the search.
    quantity : Quantity
        The ARL that was minimised.

    Examples
    --------
    >>> from mewma_validate import optimal_smoothing
    >>> optimal_smoothing(2, 200, shift=1, smoothing_range=(0.3, 1)).at_bound
    True
    """

    other_minima: tuple[Minimum, ...]
    profile: pd.DataFrame
    _: KW_ONLY
    arl0: float = math.nan
    quantity: Quantity = field(default_factory=Quantity)

    @property
    def _document(self) -> "Document":
        return design_document(self)

    def save(self, folder: PathLike, *, progress: bool = False) -> Path:
        """Write design.html, an offline page on which λ can be moved, and return its path.

        Its numbers are solved now, which takes seconds, or minutes for large p and small λ.
        """
        return save_page([self], folder, progress=progress)
