"""Why a reference makes the nominal ARL0 doubtful, in words, with the option that helps."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..errors import AccuracyWarning
from ..model.chart import Chart
from ..model.data import autoregression
from ..model.data.autocorrelation import LEVEL
from ..model.data.estimator import Estimator
from ..model.data.fit import Fit
from ..model.data.sample import Sample

_FEWEST_MEMORIES = 10  # times that a reference must outlast its slowest disturbance
_UNLUCKY = 1.28  # the upper 10% point of the normal law
_NOTABLE_RISE, _GRAVE_RISE = 1.5, 3.0  # in the rate of false alarms


@dataclass(frozen=True)
class Diagnostic:
    """A `fault` of the reference in a few words, its `remedy`, and the whole `text`. A `grave` one is a warning."""

    fault: str
    remedy: str
    text: str
    grave: bool = True

    def __str__(self) -> str:
        return f"the reference {self.fault} ({self.remedy})"


def warn_of(doubts: Iterable[Diagnostic], source: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn of the grave ones."""
    for doubt in doubts:
        if doubt.grave:
            warnings.warn(f"{source}: {doubt.text}", category, stacklevel=3)


def wandering_doubt(fit: Fit, points: int) -> list[Diagnostic]:
    """Diagnostic an autoregression that the reference is too short to tell from a random walk."""
    if not fit.order or (1 - (persistence := autoregression.persistence(fit.weights))) * points >= _FEWEST_MEMORIES:
        return []
    text = f"a disturbance keeps {persistence:.1%} of its size from one point to the next, and {points:,} points"
    text += " cannot tell that from a mean that wanders. The ARLs may not hold, and slow changes are hardly seen."
    return [Diagnostic("may wander", "a longer reference", text)]


def target_doubt(fit: Fit, sample: Sample, degrees: int) -> list[Diagnostic]:
    """Diagnostic a target that the reference itself misses, by Hotelling's test."""
    points, p = fit.standardised(sample), sample.p
    square = float((points.mean(axis=0) ** 2).sum())
    if special.fdtrc(p, degrees - p + 1, len(points) * square * (degrees - p + 1) / (degrees * p)) >= LEVEL:
        return []
    text = f"its own mean misses the target by a distance of {math.sqrt(square):.2g}, so the chart will signal"
    return [Diagnostic("is off target", "check --mean", f"{text} unless the process has been moved to --mean since.")]


def size_doubt(sample: Sample, estimator: Estimator) -> list[Diagnostic]:
    """Diagnostic one covariance for the means of subgroups of different sizes."""
    if estimator.name != "subgroup-means" or sample.sizes.max() == sample.sizes.min():
        return []
    text = f"its subgroups have {sample.sizes.min()} to {sample.sizes.max()} rows, but the covariance of their means"
    text += " holds for one size only if subgroups differ: the larger ones then signal too often."
    return [Diagnostic("has unequal subgroups", "keep them equal", text)]


def _rise(chart: Chart, estimator: Estimator, points: float, degrees: float, order: int) -> float:
    """Return roughly how much more often T² passes the threshold, for an unlucky one of ten references."""
    if degrees <= chart.p + 1:
        return math.inf
    inflation = 1 + estimator.estimates_mean * (2 - chart.smoothing) / chart.smoothing / points
    inflation *= degrees / (degrees - chart.p - 1) * (1 + _UNLUCKY * math.sqrt(2 / (degrees * chart.p)))
    tails = special.chdtrc(chart.p, chart.threshold / np.array([inflation * (1 + order * chart.p / points), 1]))
    return float(tails[0] / max(tails[1], np.finfo(float).tiny))


def length_doubt(
    chart: Chart, estimator: Estimator, rows: int, size: int, degrees: int, order: int
) -> list[Diagnostic]:
    """Diagnostic estimates from so few rows. The rule is a rough one, so it gives no ARL."""
    if (rise := _rise(chart, estimator, rows / size, degrees, order)) <= _NOTABLE_RISE:
        return []
    text = f"{rows:,} rows are few for this chart, so false alarms may come much sooner than its ARL0 says."
    text += " --guarantee 0.9 sets a threshold that allows for that; stress --reference shows what to expect without."
    return [Diagnostic(f"has only {rows:,} rows", "--guarantee 0.9", text, rise > _GRAVE_RISE)]
