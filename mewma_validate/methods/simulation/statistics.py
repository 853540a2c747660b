"""Estimates of the mean, SD, quantiles and survival probabilities from simulated run lengths.

A simulation summarises its run lengths in a `Tally`, which holds their power sums and, if needed, their histogram. The
modules that run simulations call `estimate_from` to turn a tally into the `Estimate` of one quantity, which is a
requested statistic of the run length under a given change and measure (such as the zero state). Simulation supports
exactly the statistics that are listed in `READERS`.
"""

import math
from collections.abc import Callable
from typing import Any

from ...model.estimate import Estimate
from ...model.quantity import Quantity
from ...support.choices import PAPER_PRECISION
from .counts import Count
from .execution.tally import Tally
from .settings import SimulationSettings, precision_for

# For each statistic, a function of a tally and a level (the probability of a quantile, or the n of P(N > n) for the run
# length N). The function returns the value and its standard error. For a quantile it also returns the `reach`, which is
# the half-width of a distribution-free interval with the confidence level of ± 5 standard errors. Quantiles and
# survival probabilities need a tally with a histogram.
READERS: dict[str, Callable[[Tally, Any], tuple[float, ...]]] = {
    "mean": lambda tally, _: tally.mean(),
    "sd": lambda tally, _: tally.sd(),
    "quantile": Tally.quantile,
    "survival": Tally.survival,
}
_BELOW_ROUNDING = (
    "the standard error of 10⁹ independent runs is too small for the quasi engine's single-precision arithmetic, "
    "but the stated error holds"
)


def degrees_after_stopping(degrees: int) -> int:
    """Return the degrees of freedom to report for batches that were stopped when their own error was small enough.

    Stopping slightly favours errors that are too small by chance. With the full degrees of freedom, false disagreements
    would be up to an eighth more frequent than α. results/precision shows that the reduced number keeps α.
    """
    return 3 * degrees // 5


def estimate_from(
    tally: Tally, quantity: Quantity, settings: SimulationSettings, warm_up: int, rounding_error: float = 0.0
) -> Estimate:
    """Return the estimate of a quantity from the tally of its run lengths.

    The estimate counts as converged if its error is finite and the mean run length has reached the requested precision,
    if any.

    Parameters
    ----------
    tally : Tally
        The simulated run lengths.
    quantity : Quantity
        The requested statistic, with its level, measure and unit.
    settings : SimulationSettings
        The settings that supply the seed and the precision, which is the requested relative standard error of the mean.
    warm_up : int
        The number of in-control observations that were simulated before the change.
    rounding_error : float
        The simulation's relative floating-point error, which is added in quadrature to the standard error of the mean.
    """
    mean, mean_error = Count.of(quantity).mean(tally)
    mean_error = math.hypot(mean_error, mean * rounding_error)
    value, error, *reach = READERS[quantity.statistic](tally, quantity.level)
    if quantity.is_mean:
        value, error = mean, mean_error
    precision = precision_for(settings, tally)
    is_precise_enough = precision is None or mean_error <= precision * mean
    # The quasi engine misses the paper's precision only where the run lengths hardly vary.
    note = _BELOW_ROUNDING if settings.precision == PAPER_PRECISION and not is_precise_enough else ""
    converged = math.isfinite(error) and is_precise_enough
    degrees = tally.degrees_of_freedom
    if degrees and settings.precision is not None:
        degrees = degrees_after_stopping(degrees)
    return Estimate(
        value,
        error,
        error_kind="standard-error",
        converged=converged,
        replications=tally.count,
        seed=settings.seed,
        # A zero-state quantity has no warm-up, even if it was simulated together with a steady-state quantity.
        warm_up=0 if quantity.measure == "zero-state" else warm_up,
        discarded=tally.discarded,
        reach=reach[0] if reach else None,
        note=note,
        degrees_of_freedom=degrees,
    )
