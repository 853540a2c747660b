"""A Phase I sample that is fit to build a chart from: long enough, screened, and with its doubts."""

from dataclasses import dataclass, field, replace

from .. import checks
from ..errors import InputError
from ..model.data.autocorrelation import LEVEL
from ..model.data.estimator import Estimator
from ..model.data.fit import Fit
from ..model.data.sample import Sample
from ..reading.measurements.measurements import Measurements
from .diagnostics import Diagnostic
from .sample_checks import checked_fit
from .screening.findings import Findings, examine
from .screening.steps import checked_alpha, screened


@dataclass(frozen=True, eq=False)
class Reference:
    """What a process was estimated from. A monitor state keeps all but the `sample`."""

    source: str
    estimator: Estimator
    rows: int
    degrees: int  # of the covariance
    doubts: tuple[Diagnostic, ...]
    dropped: tuple[int, ...]
    sample: Sample | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class FittedReference:
    """The `data` that are kept, their `fit` and `findings`, and the index of each point that was dropped."""

    data: Measurements
    fit: Fit
    findings: Findings
    dropped: tuple[int, ...]


def fit_reference(
    data: Measurements, estimator: Estimator, *, drop_outliers: bool, alpha: float | None
) -> FittedReference:
    """Take the steps from measurements to a chart's parameters, and record them in the account."""
    source, dropped, subgroups = data.source, [], None
    if drop_outliers:
        first = screened(data, estimator, checked_alpha(alpha))
        assert first.outliers
        places, subgroups = first.outliers.places[first.outliers.flagged], first.subgroups
        if 2 * len(places) > len(data.sizes):
            advice = "; if subgroups always differ, give --estimator subgroup-means" * (estimator.name == "pooled")
            raise InputError(
                f"{source}: {len(places):,} of {len(data.sizes):,} points are outliers, too many to drop{advice}"
            )
        listed = f"dropped as outliers: {data.named(places, most=len(places))}"
        data.account.note(listed if len(places) else "no outliers to drop")
        dropped, source = data.numbers[places].tolist(), source + " without its outliers" * bool(len(places))
        data = data.without(places)
    else:
        checks.unused("drop_outliers", {"alpha": alpha})
    fit = checked_fit(data.sample, estimator, data, source)
    findings = examine(data.sample, replace(estimator, order=fit.order), LEVEL)
    if drop_outliers:  # subgroups that all differ look more alike without the farthest
        findings = replace(
            findings, outliers=None, subgroups=subgroups if subgroups and subgroups.differ() else findings.subgroups
        )
    chosen = ", chosen by held-out prediction" * isinstance(estimator.order, str)
    model = f"autoregression of order {fit.order}{chosen}" if estimator.order else ""
    for fact in filter(None, (model, "" if fit.order else f"{estimator.name} covariance")):
        data.account.note(fact)
    return FittedReference(data, fit, findings, tuple(dropped))
