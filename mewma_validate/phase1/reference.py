"""From the measurements of a reference to the estimates, with any outliers dropped on the way."""

from dataclasses import dataclass, field, replace

from .. import checks
from ..arrays import Integers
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
    """The `data` that were kept, their `fit`, what a screen finds in them, and the index of each dropped point."""

    data: Measurements
    fit: Fit
    findings: Findings
    dropped: tuple[int, ...]


def _outliers_to_drop(findings: Findings, data: Measurements, estimator: Estimator) -> Integers:
    """Return the places of the outliers, and record them in the account. Refuse to drop most of a reference."""
    assert findings.outliers
    places = findings.outliers.places[findings.outliers.flagged]
    if 2 * len(places) > len(data.sizes):
        advice = "; if subgroups always differ, give --estimator subgroup-means" if estimator.name == "pooled" else ""
        raise InputError(
            f"{data.source}: {len(places):,} of {len(data.sizes):,} points are outliers, too many to drop{advice}"
        )
    if len(places):
        data.account.note(f"dropped as outliers: {data.named(places, most=len(places))}")
    else:
        data.account.note("no outliers to drop")
    return places


def fit_reference(
    data: Measurements, estimator: Estimator, *, drop_outliers: bool, alpha: float | None
) -> FittedReference:
    """Take the steps from measurements to a chart's parameters, and record them in the account."""
    source = data.source
    dropped = []
    before_dropping = None
    if drop_outliers:
        before_dropping = screened(data, estimator, checked_alpha(alpha))
        places = _outliers_to_drop(before_dropping, data, estimator)
        dropped = data.numbers[places].tolist()
        data = data.without(places)
        if dropped:
            source += " without its outliers"
    else:
        checks.unused("drop_outliers", {"alpha": alpha})
    fit = checked_fit(data.sample, estimator, data, source)
    findings = examine(data.sample, replace(estimator, order=fit.order), LEVEL)
    if before_dropping:
        findings = replace(findings, outliers=None)
        if before_dropping.subgroups_differ:  # subgroups that all differ look more alike without the farthest ones
            findings = replace(findings, subgroups=before_dropping.subgroups)
    if estimator.order:
        how = ", chosen by held-out prediction" if isinstance(estimator.order, str) else ""
        data.account.note(f"autoregression of order {fit.order}{how}")
    if not fit.order:
        data.account.note(f"{estimator.name} covariance")
    return FittedReference(data, fit, findings, tuple(dropped))
