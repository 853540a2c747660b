"""The threshold of a MEWMA chart with known parameters. It needs the solver alone, so it loads quickly."""

import warnings

from .. import checks
from ..errors import AccuracyWarning
from ..integral.thresholds import solve_threshold
from ..model.chart import Chart
from ..model.estimate import Estimate
from ..model.quantity import Quantity
from ..model.target import Target

# A median's threshold lies just inside the range of those with that median, so that rounding cannot tip it to the next.
_INSIDE_MEDIAN = 1e-8


def template_of(p: int, smoothing: float, head_start: float, covariance: str) -> Chart:
    """Return a chart whose threshold means nothing yet."""
    head_start = checks.number("head_start", head_start, 0)
    return Chart(p, smoothing, head_start + 1, head_start=head_start, covariance=covariance)


def nominal_threshold(template: Chart, target: Target) -> Estimate:
    """Solve for the threshold with which a chart like the `template` meets the target on ideal data."""
    quantity = Quantity()
    wanted = target.rough_arl0
    if target.steps:
        quantity = Quantity(statistic="survival", level=target.steps)
        wanted = 1 - target.chance
    undershoot = _INSIDE_MEDIAN if target.median else 0.0
    estimate = solve_threshold(template, quantity, wanted, target.rough_arl0, undershoot)
    if not estimate.converged:
        message = f"the threshold {estimate.value:.10g} did not converge: its error is {estimate.error:.2g}"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return estimate
