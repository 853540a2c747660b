"""The Markov chain as a method, and its error estimate."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from scipy import special

from .. import checks
from ..arrays import one_blas_thread
from ..chart import Chart
from ..errors import UnsupportedError
from ..estimate import Estimate
from ..quantity import Quantity
from .measures import Outcome, outcomes

_MAX_STATES = {True: 2000, False: 600}  # by whether the chain has one coordinate
_STATES_PER_RADIUS = 2.2  # with fewer, cells are too wide for the error to fall like their area


@dataclass(frozen=True)
class MarkovChain:
    """The Markov chain of Runger and Prabhu (1996): one coordinate in control, two under a shift.

    The value is the published chain's. Its staircase boundary makes it converge irregularly, so the error
    comes from elsewhere: two chains with a soft boundary are extrapolated, and the error is the distance
    from that limit plus the size of the extrapolation.

    Parameters
    ----------
    states : int, optional
        Runger and Prabhu's m. By default 12R + 130λ (60 to 250) with two coordinates, and 40R (200 to 1000) with one.
    rtol : float
        The relative error up to which an estimate counts as converged.

    Examples
    --------
    >>> from mewma_validate import Chart, arl
    >>> round(arl(Chart(4, 0.1, 12.73), shift=1, method=MarkovChain(states=25)).value, 2)
    12.17
    """

    name: ClassVar[str] = "markov"

    states: int | None = None
    _: KW_ONLY
    rtol: float = 0.01

    def __post_init__(self) -> None:
        if self.states is not None:
            object.__setattr__(self, "states", checks.whole("states", self.states, 2, _MAX_STATES[True]))
        object.__setattr__(self, "rtol", checks.number("rtol", self.rtol, 0, 1, ends="()"))

    def check(self, chart: Chart, quantity: Quantity) -> None:
        """Refuse, before any long work, a quantity that is out of reach."""
        quantity.check(chart)
        single = quantity.shift == 0 or chart.p == 1
        if (self.states or 0) > _MAX_STATES[single]:
            raise UnsupportedError(f"states must be at most {_MAX_STATES[False]} under a shift, not {self.states}")
        if chart.radius > (600 if single else 125):
            raise UnsupportedError(f"the Markov chain cannot resolve R = {chart.radius:.4g}; raise lambda")
        drift = quantity.shift * math.sqrt((2 - chart.smoothing) / chart.smoothing)
        room = math.sqrt(chart.threshold) - drift
        # Each roughly gives the chance of an alarm once the chart has settled.
        if max(special.chdtrc(chart.p, max(chart.threshold - drift**2, 0)), special.ndtr(-room)) < 1e-13:
            raise UnsupportedError(f"threshold {chart.threshold:g} is too high for the Markov chain")

    def evaluate(self, chart: Chart, quantities: Sequence[Quantity]) -> list[Estimate]:
        """Return one estimate for each quantity."""
        for quantity in quantities:
            self.check(chart, quantity)
        estimates: dict[Quantity, Estimate] = {}
        with one_blas_thread():
            for in_control in (True, False):
                if group := [quantity for quantity in quantities if (quantity.shift == 0) == in_control]:
                    estimates |= self._evaluate(chart, group, single=in_control or chart.p == 1)
        return [estimates[quantity] for quantity in quantities]

    def _evaluate(self, chart: Chart, quantities: list[Quantity], *, single: bool) -> dict[Quantity, Estimate]:
        # With little memory, one step decides, and the staircase edge counts for more.
        wanted = 40 * chart.radius if single else 12 * chart.radius + 130 * chart.smoothing
        fewest, most = (200, 1000) if single else (60, 250)
        states = self.states or min(max(math.ceil(wanted), fewest), most)
        finer = max(states, math.ceil(_STATES_PER_RADIUS * chart.radius), 24)
        own = outcomes(chart, quantities, states, soft=False)
        soft = not single or chart.covariance == "exact"  # otherwise the limit is a cell's own edge
        fine = outcomes(chart, quantities, finer, soft=soft) if soft or finer > states else own
        coarse = outcomes(chart, quantities, finer // 2, soft=soft)
        gain = 1 / (((2 * finer + 1) / (2 * (finer // 2) + 1)) ** 2 - 1)  # Richardson's, for errors like g²
        width = 2 * chart.radius / (2 * finer + 1)
        estimates = {}
        for quantity, mine, good, rough in zip(quantities, own, fine, coarse, strict=True):
            step = gain * (good.value - rough.value)
            scale = 1.0 if quantity.statistic == "survival" else max(abs(mine.value), 1.0)
            error = 1.2 * abs(mine.value - good.value - step) + abs(step)
            # A long run depends exponentially on the cell width, so a large step falls short.
            error += 10 * step**2 / max(abs(rough.value), 1.0)
            error += mine.error + 2 * (good.error + rough.error)
            # This covers an extrapolation step that vanishes by chance.
            error += (0.02 * width**2 * min(1, 1 / chart.radius) + 1 / finer**2 / 10) * scale
            estimates[quantity] = self._estimate(chart, quantity, mine, error, scale, states)
        return estimates

    def _estimate(
        self, chart: Chart, quantity: Quantity, outcome: Outcome, error: float, scale: float, states: int
    ) -> Estimate:
        value, converged = outcome.value, error <= self.rtol * scale
        if not math.isfinite(value + error) or (quantity.statistic == "mean" and value < 1 - 1e-6):
            raise UnsupportedError(f"the Markov chain has no solution for threshold {chart.threshold:g}")
        if quantity.statistic == "quantile":
            low, value, high = (max(math.ceil(value + sign * error), 1) for sign in (-1, 0, 1))
            error = max(high - value, value - low)
        return Estimate(value, error, "bound", converged or not error, worst_state=outcome.worst_state, states=states)
