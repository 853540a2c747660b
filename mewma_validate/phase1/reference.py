"""A Phase I sample that is fit to build a chart from: long enough, screened, and with its doubts."""

from dataclasses import dataclass, field, replace

from .. import checks
from ..errors import InputError
from ..model.dependence import LEVEL
from ..model.fitting import Fit, Recipe, Sample
from ..reading.measurements.measurements import Measurements
from .diagnostics import Doubt
from .sample_checks import checked_fit
from .screening.findings import Findings, examine
from .screening.steps import checked_alpha, screened


@dataclass(frozen=True, eq=False)
class Reference:
    """What a process was estimated from. A monitor state keeps all but the `sample`."""

    source: str
    recipe: Recipe
    rows: int
    degrees: int  # of the covariance
    doubts: tuple[Doubt, ...]
    dropped: tuple[int, ...]
    sample: Sample | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Estimated:
    """The `data` that are kept, their `fit` and `findings`, and the index of each point that was dropped."""

    data: Measurements
    fit: Fit
    findings: Findings
    dropped: tuple[int, ...]


def estimated_from(data: Measurements, recipe: Recipe, *, drop_outliers: bool, alpha: float | None) -> Estimated:
    """Take the steps from measurements to a chart's parameters, and record them in the account."""
    source, dropped, lots = data.source, [], None
    if drop_outliers:
        first = screened(data, recipe, checked_alpha(alpha))
        assert first.outliers
        places, lots = first.outliers.places[first.outliers.flagged], first.lots
        if 2 * len(places) > len(data.sizes):
            advice = "; if subgroups always differ, give --estimator subgroup-means" * (recipe.estimator == "pooled")
            raise InputError(
                f"{source}: {len(places):,} of {len(data.sizes):,} points are outliers, too many to drop{advice}"
            )
        listed = f"dropped as outliers: {data.named(places, most=len(places))}"
        data.account.note(listed if len(places) else "no outliers to drop")
        dropped, source = data.numbers[places].tolist(), source + " without its outliers" * bool(len(places))
        data = data.without(places)
    else:
        checks.unused("drop_outliers", {"alpha": alpha})
    fit = checked_fit(data.sample, recipe, data, source)
    findings = examine(data.sample, replace(recipe, order=fit.order), LEVEL)
    if drop_outliers:  # subgroups that all differ look more alike without the farthest
        findings = replace(findings, outliers=None, lots=lots if lots and lots.differ() else findings.lots)
    chosen = ", chosen by held-out prediction" * isinstance(recipe.order, str)
    model = f"autoregression of order {fit.order}{chosen}" if recipe.order else ""
    for fact in filter(None, (model, "" if fit.order else f"{recipe.estimator} covariance")):
        data.account.note(fact)
    return Estimated(data, fit, findings, tuple(dropped))
