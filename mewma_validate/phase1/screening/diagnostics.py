"""A screen's findings in words, each with the option that helps."""

import numpy as np

from ...reading.measurements.measurements import Measurements
from ..diagnostics import Diagnostic
from .findings import Findings

_FEWEST_POINTS = 10  # among fewer, ties from rounding make a point look far out
_MOST_MISHAPS, _FEW_MISHAPS = 0.15, 3  # a share of the points, and a count


def outlier_doubt(findings: Findings, data: Measurements) -> list[Diagnostic]:
    """Name the outliers, but not those that another finding explains."""
    if not (outliers := findings.outliers):
        return []
    flagged = outliers.gross if findings.autocorrelation or len(outliers.places) < _FEWEST_POINTS else outliers.flagged
    if findings.subgroups_differ and outliers.within:
        flagged = outliers.within.excess > 1
    if not flagged.any():
        return []
    where, fault = data.named(outliers.places[flagged]), "has outliers" if flagged.sum() > 1 else "has an outlier"
    text = f"it {fault}, in {where}. Outliers blunt the chart, and the ARLs do not hold if the process has such tails."
    return [
        Diagnostic(fault, "--drop-outliers", f"{text} The screen command shows them; --drop-outliers leaves them out.")
    ]


def crowd_doubt(outliers: int, points: int) -> list[Diagnostic]:
    """Diagnostic that so many points are mishaps. If they belong to the process, it will signal on their like."""
    if outliers <= min(max(_MOST_MISHAPS * points, _FEW_MISHAPS), points / 2):
        return []
    text = f"{outliers:,} of its {points:,} points stand out. Unless they have a cause that is gone, the process is not"
    text += " one normal law, and a chart without them gives more false alarms than its ARL0 says."
    return [Diagnostic(f"has {outliers / points:.0%} outliers", "find their cause", text)]


def series_doubts(findings: Findings, data: Measurements, order: int) -> list[Diagnostic]:
    """Return those that come from the order of the points, and from their subgroups."""
    doubts = []
    if (found := findings.autocorrelation) and order:
        effect = "alternate, which makes false alarms rarer" if found.alternate else "are still autocorrelated"
        text = f"the residuals of order {order} {effect} ({found.evidence}), so the ARLs do not hold exactly."
        fault, remedy = (
            "leaves autocorrelation in the residuals",
            "on the safe side" if found.alternate else "try another order",
        )
        doubts.append(
            Diagnostic(
                fault, remedy, text + " Try another --autoregression." * (not found.alternate), not found.alternate
            )
        )
    elif found:
        subject, remedy = (
            "it" if found.variable is None else repr(data.variables[found.variable]),
            "--autoregression auto",
        )
        text = f"{subject} is autocorrelated ({found.evidence}). The ARLs assume independent points and do not hold"
        doubts.append(Diagnostic("is autocorrelated", remedy, f"{text}; try {remedy}."))
    if findings.step and findings.has_step():
        where, size = data.named(np.array([findings.step.place])), findings.step.size
        text = f"its mean steps by a distance of {size:.2g} at {where}, so it was not in control"
        doubts.append(Diagnostic("has a step", "see screen", f"{text}. The screen command shows it; keep one side."))
    if findings.subgroups and findings.subgroups.differ():
        ratio, remedy = findings.subgroups.ratio, "--estimator subgroup-means"
        text = f"its subgroups' means vary {ratio:.2g} times as much as their rows predict, so the ARLs do not hold"
        fault = "varies between subgroups" if ratio > 1 else "varies too little between subgroups"
        doubts.append(Diagnostic(fault, remedy, f"{text}. If that is usual for this process, give {remedy}."))
    return doubts
