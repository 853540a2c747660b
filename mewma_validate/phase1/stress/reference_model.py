"""The process behind a reference, as far as it can be told: what `stress` draws its samples from."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...arrays import Floats
from ...model import autoregression
from ...model.chart import Chart
from ...model.dependence import autocorrelation, whitened
from ...model.fitting import Fit, Recipe, Sample
from ...model.plant import Plant, Pool
from ..diagnostics import size_doubt, wandering_doubt
from ..reference import Estimated
from ..screening.diagnostics import series_doubts
from ..screening.findings import Findings, compare_lots
from ..screening.outlier_search import is_singular

_LEVEL = 0.01  # for modelling a difference between subgroups, and for rejecting normality
_POINTS_PER_VARIABLE = 10  # in a pool; fewer lie near a sphere once they are whitened
_FEWEST_EFFECTIVE = 30  # points that carry the false alarms
_SUBGROUPS_PER_VARIABLE = 2  # for the covariance between them


@dataclass(frozen=True)
class Model:
    """A `plant`, its `description`, and the `doubts` about what it leaves out."""

    plant: Plant
    description: str
    doubts: list[str]


def _can_resample(count: int, chart: Chart, arl0: float) -> bool:
    """Say whether so many points have the tails that false alarms come from.

    On the way to an alarm, the last point is tilted by |θ|² = h·λ·(2 - λ). Its weight then has this mean square.
    """
    tilt = chart.threshold * chart.smoothing * (2 - chart.smoothing)
    with np.errstate(over="ignore"):
        rarity = np.fmin(special.hyp0f1(chart.p / 2, tilt**2 / 4), arl0)
    return bool(count >= max(_POINTS_PER_VARIABLE * chart.p, _FEWEST_EFFECTIVE * rarity))


def _looks_normal(points: Floats) -> bool:
    """Test the kurtosis of Mardia (1970), and the skewness of Móri, Rohatgi and Székely (1993)."""
    (count, p), white = points.shape, whitened(points)
    squares = (white**2).sum(axis=1)
    skewness = count * float(np.sum((squares @ white / count) ** 2)) / (2 * (p + 2))
    excess = np.mean(squares**2) - p * (p + 2) * (count - 1) / (count + 1)
    return bool(
        min(special.chdtrc(p, skewness), 2 * special.ndtr(-abs(excess) / math.sqrt(8 * p * (p + 2) / count)))
        > _LEVEL / 2
    )


def _dependence(sample: Sample, least: int, findings: Findings) -> tuple[Floats, Floats, list[str]]:
    """Return the weights of the points' autoregression, its residuals, and what it leaves unexplained."""
    points, follows, p = sample.points(sample.mean), sample.follows, sample.p
    if autoregression.has_lags(follows, 1).sum() + 1 < autoregression.points_needed(p, 1):
        needed = autoregression.points_needed(p, 1) * sample.usual_size
        cause = f"the reference is autocorrelated, and to model that needs at least {needed:,} rows"
        return np.zeros((0, p)), points, [cause] * bool(findings.autocorrelation)
    if not (order := max(autoregression.chosen_order(points, follows), least, bool(findings.autocorrelation))):
        return np.zeros((0, p)), points, []
    weights = autoregression.least_squares(points, follows, order)
    errors, kept = autoregression.residuals(points, follows, weights), autoregression.has_lags(follows, order)
    left = autocorrelation(errors, sample.only(kept).follows)
    doubts = [f"an autoregression of order {order} leaves autocorrelation ({left.evidence})"] if left else []
    doubts += map(str, wandering_doubt(Fit(sample.mean, np.eye(p), weights), len(points)))
    return autoregression.stationary(weights, len(points)), errors, doubts


def _recoloured(rows: Floats, sigma: Floats) -> Floats:
    """Return centred rows, changed as little as may be so that a draw from them has the covariance `sigma`."""
    centred = rows - rows.mean(axis=0)
    (own, own_axes), (wanted, axes) = np.linalg.eigh(centred.T @ centred / len(rows)), np.linalg.eigh(sigma)
    return np.asarray(centred @ (own_axes / np.sqrt(own) @ own_axes.T) @ (axes * np.sqrt(wanted) @ axes.T))


def _unmodelled(found: Estimated) -> list[str]:
    """Return the faults of a reference that no stationary process explains."""
    doubts = (
        list(map(str, series_doubts(Findings(step=found.findings.step), found.data, 0))) * found.findings.has_step()
    )
    if (outliers := found.findings.outliers) and (wild := outliers.gross).any():
        if found.findings.lots and found.findings.lots.differ() and outliers.within:
            wild = wild & (outliers.within.excess > 1)
        if wild.any():
            doubts.append(
                f"the reference has gross outliers, in {found.data.named(outliers.places[wild])} (--drop-outliers)"
            )
    return doubts


def model_of(found: Estimated, recipe: Recipe, rows: int | None, size: int | None, chart: Chart, arl0: float) -> Model:
    """Return the process, in the coordinates in which the reference's own chart has the identity covariance."""
    data, fit, identity = found.data.sample, found.fit, np.eye(chart.p)
    sample = replace(data, values=(data.values - fit.mean) @ fit.whitener.T)
    size = sample.usual_size if size is None else size
    weights, innovations, doubts = _dependence(sample, fit.order, found.findings)
    order, lots, degrees = autoregression.order_of(weights), compare_lots(sample), len(innovations) - len(weights) - 1
    differ = sample.grouped and bool(order or (lots and lots.differ(_LEVEL)))
    sigma = innovations.T @ innovations / degrees if order or differ else identity
    within = sample.within.T @ sample.within / (len(sample.values) - len(sample.sizes)) if differ else sigma
    doubts = _unmodelled(found) + doubts
    if differ:
        doubts += map(str, size_doubt(sample, Recipe("subgroup-means")))
        doubts += [f"subgroups differ, so those of {size} cannot be told from the reference's"] * (
            size != sample.usual_size
        )
        doubts += ["the reference has too few subgroups to show how they differ"] * (
            degrees < _SUBGROUPS_PER_VARIABLE * chart.p
        )
    pool, points = None, f"{len(innovations):,} {'residuals' if order else 'subgroups' if sample.grouped else 'rows'}"
    enough = _can_resample(len(innovations), chart, arl0) and size == sample.usual_size
    if enough or not _looks_normal(innovations if order or differ else sample.values):
        doubts += [f"the data are not normal, and {points} do not show the tails that this chart's alarms need"] * (
            not enough
        )
        if size == sample.usual_size and not is_singular(innovations - innovations[0]):
            members = replace(sample, values=sample.within).only(autoregression.has_lags(sample.follows, order))
            pool = Pool(_recoloured(innovations, sigma), members if sample.grouped else None)
    parts = [f"{points} resampled" if pool else f"a normal law, since {points} are too few to resample for this chart"]
    parts += [f"an autoregression of order {order}" if order else "no autocorrelation"]
    parts += ["subgroups that differ" if differ else "subgroups that are alike"] * sample.grouped
    weights = autoregression.debiased(weights, sigma, len(innovations))
    plant = Plant(recipe, rows or len(sample.values), size, sample.sizes, weights, sigma, within, fit.whitened, pool)
    return Model(plant, "; ".join(parts), doubts)
