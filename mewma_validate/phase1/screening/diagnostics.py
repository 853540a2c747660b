"""A screen's findings in words, each with the option that helps."""

import numpy as np

from ...model.data.autocorrelation import Autocorrelation
from ...reading.measurements.measurements import Measurements
from ..diagnostics import Diagnostic
from .findings import Findings, Step

_FEWEST_POINTS = 10  # among fewer, ties from rounding make a point look far out
_MOST_MISHAPS = 0.15  # the share of the points that can pass for single mishaps
_FEW_MISHAPS = 3  # a count that always can


def outlier_doubt(findings: Findings, data: Measurements) -> list[Diagnostic]:
    """Name the outliers, apart from those that autocorrelation or a difference between subgroups explains."""
    outliers = findings.outliers
    if not outliers:
        return []
    if findings.subgroups_differ and outliers.within:
        flagged = outliers.within.excess > 1
    elif findings.autocorrelation or len(outliers.places) < _FEWEST_POINTS:
        flagged = outliers.gross
    else:
        flagged = outliers.flagged
    if not flagged.any():
        return []
    fault = "has outliers" if flagged.sum() > 1 else "has an outlier"
    text = (
        f"it {fault}, in {data.named(outliers.places[flagged])}. Outliers blunt the chart, and the ARLs do not hold if "
        "the process has such tails. The screen command shows them; --drop-outliers leaves them out."
    )
    return [Diagnostic(fault, "--drop-outliers", text)]


def crowd_doubt(outliers: int, points: int) -> list[Diagnostic]:
    """Doubt that this many outliers are all mishaps. If they belong to the process, more like them will signal."""
    if outliers <= min(max(_MOST_MISHAPS * points, _FEW_MISHAPS), points / 2):
        return []
    text = (
        f"{outliers:,} of its {points:,} points stand out. Unless they have a cause that is gone, the process is not "
        "one normal law, and a chart without them gives more false alarms than its ARL0 says."
    )
    return [Diagnostic(f"has {outliers / points:.0%} outliers", "find their cause", text)]


def _residual_doubt(found: Autocorrelation, order: int) -> Diagnostic:
    fault = "leaves autocorrelation in the residuals"
    effect = "alternate, which makes false alarms rarer" if found.alternate else "are still autocorrelated"
    text = f"the residuals of order {order} {effect} ({found.evidence}), so the ARLs do not hold exactly."
    if found.alternate:
        return Diagnostic(fault, "on the safe side", text, grave=False)
    return Diagnostic(fault, "try another order", f"{text} Try another --autoregression.")


def _autocorrelation_doubt(found: Autocorrelation, data: Measurements) -> Diagnostic:
    subject = "it" if found.variable is None else repr(data.variables[found.variable])
    remedy = "--autoregression auto"
    text = f"{subject} is autocorrelated ({found.evidence}). The ARLs assume independent points and do not hold"
    return Diagnostic("is autocorrelated", remedy, f"{text}; try {remedy}.")


def _step_doubt(step: Step, data: Measurements) -> Diagnostic:
    where = data.named(np.array([step.place]))
    text = f"its mean steps by a distance of {step.size:.2g} at {where}, so it was not in control"
    return Diagnostic("has a step", "see screen", f"{text}. The screen command shows it; keep one side.")


def _subgroup_doubt(ratio: float) -> Diagnostic:
    fault = "varies between subgroups" if ratio > 1 else "varies too little between subgroups"
    remedy = "--estimator subgroup-means"
    text = f"its subgroups' means vary {ratio:.2g} times as much as their rows predict, so the ARLs do not hold"
    return Diagnostic(fault, remedy, f"{text}. If that is usual for this process, give {remedy}.")


def series_doubts(findings: Findings, data: Measurements, order: int) -> list[Diagnostic]:
    """Return the doubts about autocorrelation, a step, and subgroups that differ. `order` is the chart's own."""
    doubts = []
    if findings.autocorrelation and order:
        doubts.append(_residual_doubt(findings.autocorrelation, order))
    elif findings.autocorrelation:
        doubts.append(_autocorrelation_doubt(findings.autocorrelation, data))
    if findings.step and findings.has_step():
        doubts.append(_step_doubt(findings.step, data))
    if findings.subgroups and findings.subgroups.differ():
        doubts.append(_subgroup_doubt(findings.subgroups.ratio))
    return doubts
