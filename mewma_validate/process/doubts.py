"""Why a reference makes the nominal ARL0 doubtful, in words, with the option that helps."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..errors import AccuracyWarning
from ..model import autoregression
from ..model.chart import Chart
from ..model.dependence import LEVEL
from ..model.fitting import Fit, Recipe, Sample
from .findings import Findings
from .measurements import Measurements

_FEWEST_MEMORIES = 10  # times that a reference must outlast its slowest disturbance
_FEWEST_POINTS = 10  # among fewer, ties from rounding make a point look far out
_MOST_MISHAPS, _FEW_MISHAPS = 0.15, 3  # a share of the points, and a count
_UNLUCKY = 1.28  # the upper 10% point of the normal law
_NOTABLE_RISE, _GRAVE_RISE = 1.5, 3.0  # in the rate of false alarms


@dataclass(frozen=True)
class Doubt:
    """A `fault` of the reference in a few words, its `remedy`, and the whole `text`. A `grave` one is a warning."""

    fault: str
    remedy: str
    text: str
    grave: bool = True

    def __str__(self) -> str:
        return f"the reference {self.fault} ({self.remedy})"


def warn_of(doubts: Iterable[Doubt], source: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn of the grave ones."""
    for doubt in doubts:
        if doubt.grave:
            warnings.warn(f"{source}: {doubt.text}", category, stacklevel=3)


def outlier_doubt(findings: Findings, data: Measurements) -> list[Doubt]:
    """Name the outliers, but not those that another finding explains."""
    if not (outliers := findings.outliers):
        return []
    flagged = outliers.gross if findings.autocorrelation or len(outliers.places) < _FEWEST_POINTS else outliers.flagged
    if findings.lots and findings.lots.differ() and outliers.within:
        flagged = outliers.within.excess > 1
    if not flagged.any():
        return []
    where, fault = data.named(outliers.places[flagged]), "has outliers" if flagged.sum() > 1 else "has an outlier"
    text = f"it {fault}, in {where}. Outliers blunt the chart, and the ARLs do not hold if the process has such tails."
    return [Doubt(fault, "--drop-outliers", f"{text} The screen command shows them; --drop-outliers leaves them out.")]


def crowd_doubt(outliers: int, points: int) -> list[Doubt]:
    """Doubt that so many points are mishaps. If they belong to the process, it will signal on their like."""
    if outliers <= min(max(_MOST_MISHAPS * points, _FEW_MISHAPS), points / 2):
        return []
    text = f"{outliers:,} of its {points:,} points stand out. Unless they have a cause that is gone, the process is not"
    text += " one normal law, and a chart without them gives more false alarms than its ARL0 says."
    return [Doubt(f"has {outliers / points:.0%} outliers", "find their cause", text)]


def series_doubts(findings: Findings, data: Measurements, order: int) -> list[Doubt]:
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
            Doubt(fault, remedy, text + " Try another --autoregression." * (not found.alternate), not found.alternate)
        )
    elif found:
        subject, remedy = (
            "it" if found.variable is None else repr(data.variables[found.variable]),
            "--autoregression auto",
        )
        text = f"{subject} is autocorrelated ({found.evidence}). The ARLs assume independent points and do not hold"
        doubts.append(Doubt("is autocorrelated", remedy, f"{text}; try {remedy}."))
    if findings.step and findings.has_step():
        where, size = data.named(np.array([findings.step.place])), findings.step.size
        text = f"its mean steps by a distance of {size:.2g} at {where}, so it was not in control"
        doubts.append(Doubt("has a step", "see screen", f"{text}. The screen command shows it; keep one side."))
    if findings.lots and findings.lots.differ():
        ratio, remedy = findings.lots.ratio, "--estimator subgroup-means"
        text = f"its subgroups' means vary {ratio:.2g} times as much as their rows predict, so the ARLs do not hold"
        fault = "varies between subgroups" if ratio > 1 else "varies too little between subgroups"
        doubts.append(Doubt(fault, remedy, f"{text}. If that is usual for this process, give {remedy}."))
    return doubts


def wandering_doubt(fit: Fit, points: int) -> list[Doubt]:
    """Doubt an autoregression that the reference is too short to tell from a random walk."""
    if not fit.order or (1 - (persistence := autoregression.persistence(fit.weights))) * points >= _FEWEST_MEMORIES:
        return []
    text = f"a disturbance keeps {persistence:.1%} of its size from one point to the next, and {points:,} points"
    text += " cannot tell that from a mean that wanders. The ARLs may not hold, and slow changes are hardly seen."
    return [Doubt("may wander", "a longer reference", text)]


def target_doubt(fit: Fit, sample: Sample, degrees: int) -> list[Doubt]:
    """Doubt a target that the reference itself misses, by Hotelling's test."""
    points, p = fit.standardised(sample), sample.p
    square = float((points.mean(axis=0) ** 2).sum())
    if special.fdtrc(p, degrees - p + 1, len(points) * square * (degrees - p + 1) / (degrees * p)) >= LEVEL:
        return []
    text = f"its own mean misses the target by a distance of {math.sqrt(square):.2g}, so the chart will signal"
    return [Doubt("is off target", "check --mean", f"{text} unless the process has been moved to --mean since.")]


def size_doubt(sample: Sample, recipe: Recipe) -> list[Doubt]:
    """Doubt one covariance for the means of subgroups of different sizes."""
    if recipe.estimator != "subgroup-means" or sample.sizes.max() == sample.sizes.min():
        return []
    text = f"its subgroups have {sample.sizes.min()} to {sample.sizes.max()} rows, but the covariance of their means"
    text += " holds for one size only if subgroups differ: the larger ones then signal too often."
    return [Doubt("has unequal subgroups", "keep them equal", text)]


def _rise(chart: Chart, recipe: Recipe, points: float, degrees: float, order: int) -> float:
    """Return roughly how much more often T² passes the threshold, for an unlucky one of ten references."""
    if degrees <= chart.p + 1:
        return math.inf
    inflation = 1 + recipe.estimates_mean * (2 - chart.smoothing) / chart.smoothing / points
    inflation *= degrees / (degrees - chart.p - 1) * (1 + _UNLUCKY * math.sqrt(2 / (degrees * chart.p)))
    tails = special.chdtrc(chart.p, chart.threshold / np.array([inflation * (1 + order * chart.p / points), 1]))
    return float(tails[0] / max(tails[1], np.finfo(float).tiny))


def length_doubt(chart: Chart, recipe: Recipe, rows: int, size: int, degrees: int, order: int) -> list[Doubt]:
    """Doubt estimates from so few rows. The rule is a rough one, so it gives no ARL."""
    if (rise := _rise(chart, recipe, rows / size, degrees, order)) <= _NOTABLE_RISE:
        return []
    text = f"{rows:,} rows are few for this chart, so false alarms may come much sooner than its ARL0 says."
    text += " --guarantee 0.9 sets a threshold that allows for that; stress --reference shows what to expect without."
    return [Doubt(f"has only {rows:,} rows", "--guarantee 0.9", text, rise > _GRAVE_RISE)]
