"""The threshold of a MEWMA chart with known parameters. It needs the solver alone, so it loads quickly."""

import math
import warnings

from .. import checks
from ..errors import AccuracyWarning, InputError
from ..integral.thresholds import solve_threshold
from ..model.chart import Chart
from ..model.estimate import Estimate
from ..model.quantity import Quantity

MAX_TARGET = 1e12


def check_one_target(arl0: float | None, median: int | None) -> None:
    """Refuse both targets, or neither."""
    if (arl0 is None) == (median is None):
        raise InputError("give exactly one of arl0 and median")


def nominal_threshold(
    p: int, smoothing: float, arl0: float | None, median: int | None, head_start: float, covariance: str
) -> Estimate:
    """Solve for the threshold that gives this `median` run length in control, or the mean `arl0`."""
    check_one_target(arl0, median)
    head_start = checks.number("head_start", head_start, 0)
    template = Chart(p, smoothing, head_start + 1, head_start=head_start, covariance=covariance)
    if median is None:
        target = checks.number("arl0", arl0, 1, MAX_TARGET, ends="(]")
        estimate = solve_threshold(template, Quantity(), target, target)
    else:
        steps = checks.whole("median", median, 1, 10**7)
        # Just inside the range of thresholds with this median, so that rounding cannot tip it to the next.
        survival = Quantity(statistic="survival", level=steps)
        estimate = solve_threshold(template, survival, 0.5 - 1e-8, steps / math.log(2) + 0.6)
    if not estimate.converged:
        message = f"the threshold {estimate.value:.10g} did not converge: its error is {estimate.error:.2g}"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return estimate
