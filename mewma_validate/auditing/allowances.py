"""How far a correct claim may lie from the true value, because of its printed digits and its sampling error."""

from ..model.chart import Chart
from ..model.quantity import Quantity
from ..model.verdicts import student_quantile
from ..validation.solver_aids import tail_scales
from .claims import Claim
from .digits import half_unit
from .solver import Range

# Below this standard deviation, most runs have the same length.
_SMALL_SD = 0.5
_FEWEST_PLAUSIBLE_RUNS = 100


def printed_allowance(claim: Claim, critical: float, standard_error: float | None) -> float:
    """Return half a unit of the claim's last digit, plus `critical` times the standard error."""
    return half_unit(claim.digits) + student_quantile(critical, claim.degrees_of_freedom) * (standard_error or 0.0)


def _missed_runs(chart: Chart, claim: Claim, true_value: float) -> float:
    """Return the term b/n of `Contrast` for a simulated claim whose sample may have missed some rare runs.

    The number of runs n is not given, so it is inferred from the standard error.
    """
    quantity = claim.quantity or Quantity()
    error = claim.largest_standard_error
    if not error or quantity.statistic not in ("mean", "survival"):
        return 0.0
    is_mean = quantity.statistic == "mean"
    tail = tail_scales(chart, [quantity.change]).get(quantity.change, 0.0) if is_mean else 0.0
    terms = [0.0]
    if is_mean and 1 <= claim.value < true_value:
        # The long runs were missed. Those that were seen vary as the chart's runs do, but no more than geometric ones.
        runs = (claim.value * min(tail / true_value, 1.0) / error) ** 2
        terms.append(tail / max(runs, 2))
    if 0 < tail < _SMALL_SD or not is_mean:
        # The few runs that differ from the rest were missed. The sample then has a binomial variance.
        fraction = claim.value % 1
        terms.append(1 / max(fraction * (1 - fraction) / error**2, _FEWEST_PLAUSIBLE_RUNS))
    return max(terms)


def allowance(chart: Chart, claim: Claim, true: Range, critical: float, tolerated: float) -> float:
    """Return the largest difference from the true value that rounding and sampling explain.

    The allowance for missed runs needs another solution, so it is added only for a claim that would otherwise lie
    outside the range of true values by more than the amount that is `tolerated`.
    """
    usual = printed_allowance(claim, critical, claim.largest_standard_error)
    if true.low - usual - tolerated <= claim.value <= true.high + usual + tolerated:
        return usual
    return usual + critical**2 * _missed_runs(chart, claim, true.estimate.value)
