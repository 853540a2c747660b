"""Decide which points of a Phase I sample to leave out of the estimates, so that outliers cannot mask one another.

The module `outliers` calls `set_aside`, and then charts every point against the mean and covariance of the points that
were kept. For n points with p variables, the search repeats these steps until they find nothing more:

1. Set aside the single points whose classical Mahalanobis distance exceeds its limit.
2. If there are none, rank the points by their distance from the minimum covariance determinant (MCD) estimates
   (Rousseeuw and Van Driessen 1999), and propose the most distant ones as groups of various sizes.
3. Set aside the most significant group if it passes a test. A scattered group is tested by Wilks's (1963) ratio Λ,
   which is the determinant of the scatter matrix without the group over that with it. A cluster in one direction is
   tested by its two-sample T².

Under normality, Λ is a product of independent beta variables. Each test has a Bonferroni correction for all groups of
all sizes, so it is valid however the group was proposed. The significance level therefore holds for any n and p, and
the robust distances need no calibration.

References
----------
Rousseeuw, P. J. and Van Driessen, K. (1999). A fast algorithm for the minimum covariance determinant estimator.
Technometrics, 41(3), 212-223.

Wilks, S. S. (1963). Multivariate statistical outliers. Sankhyā, Series A, 25, 407-426.
"""

import math

import numpy as np
from scipy import special

from ....model.data.autocorrelation import whitened
from ....support.arrays import Floats, Integers
from .mcd import mcd_distances

# This fraction of the significance level is spent on single points. Groups need only a small fraction, because any
# group that matters is highly significant.
SINGLE_POINT_FRACTION = 0.95
# Values are clipped at this many robust standard deviations, so that rounding errors in their squares cannot swamp the
# other values.
CLIPPING_BOUND = 1e6
# The search makes at most this many passes.
_MAX_PASSES = 30
# This many group sizes are tried, in a geometric series.
_GROUP_SIZES = 120
# This many further groups are tried, which end at the widest gaps in the sorted distances.
_GAPS = 5
# The MCD is fitted to a subsample of at most this size, which bounds the time of the search.
_ROBUST_ROWS = 500
# With more variables, the MCD's random starting subsets are never free of outliers, so the MCD is not used.
_ROBUST_VARIABLES = 100
# The direction of a cluster is the mean of this fraction of the points, and is refined in this many rounds.
_DIRECTION_FRACTION = 0.1
_DIRECTION_ROUNDS = 5
# A singular value below this fraction of the largest one counts as zero.
_SINGULAR = 1e-10
# Chernoff's bound is minimised over these exponents, given as fractions of the t at which E[Λ^-t] becomes infinite.
_TILTS = 1 - np.geomspace(1e-3, 0.98, 40)


def is_singular(deviations: Floats) -> bool:
    """Return whether the columns are linearly dependent, whatever their units."""
    if len(deviations) < deviations.shape[1] or not (sizes := np.abs(deviations).max(axis=0)).all():
        return True
    values = np.linalg.svd(deviations / sizes, compute_uv=False)
    return bool(values[-1] < _SINGULAR * values[0])


def _jittered(points: Floats, random: np.random.Generator) -> Floats:
    """Add uniform noise with the width of each column's resolution, which is the smallest gap between its values.

    Without the noise, rows that tie in a rounded column would look like a very tight core, and all others like
    outliers.
    """
    gaps = np.diff(np.sort(points, axis=0), axis=0)
    resolution = np.where(gaps > _SINGULAR, gaps, CLIPPING_BOUND).min(axis=0)
    return np.asarray(points + resolution * random.uniform(-0.5, 0.5, points.shape))


def _robust_distances(points: Floats, random: np.random.Generator) -> Floats:
    """Return the squared distance of each point from the MCD estimates.

    If the MCD cannot be used, return the squared Euclidean lengths. Each column is centred at its median, so those
    lengths are the distances from the medians.
    """
    from_medians = np.asarray(np.einsum("ij,ij->i", points, points))
    if points.shape[1] > _ROBUST_VARIABLES:
        return from_medians
    sample = points if len(points) <= _ROBUST_ROWS else points[random.choice(len(points), _ROBUST_ROWS, replace=False)]
    distances = mcd_distances(sample, points)
    return from_medians if distances is None else distances


def _log_tail(log_ratios: Floats, shapes: Floats, second_shapes: Floats) -> Floats:
    """Bound the logarithm of the probability that a product of independent beta variables is at most a given value.

    Row i of the arguments describes one product Λ, whose factors are Beta(shapes[i, j], second_shapes[i]), and whose
    observed logarithm is `log_ratios[i]`. Chernoff's bound is P(Λ ≤ x) ≤ x^t·E[Λ^-t], for any t > 0. A factor
    Beta(a, b) contributes B(a - t, b)/B(a, b) to E[Λ^-t], which is finite for t < a.
    """
    powers = shapes.min(axis=1, keepdims=True) * _TILTS
    first = shapes[:, :, None]
    second = second_shapes[:, None, None]
    moments = special.betaln(first - powers[:, None], second) - special.betaln(first, second)
    return np.asarray((moments.sum(axis=1) + powers * log_ratios[:, None]).min(axis=1))


def _log_choices(count: int, sizes: Integers) -> Floats:
    """Return the logarithm of the Bonferroni factor for a group of each size among `count` points.

    The groups of size k share the fraction 1/(k·(k - 1)) of the significance level. For k = 2, 3, 4, ..., the fractions
    are 1/2, 1/6, 1/12, ..., which sum to 1. Each fraction is divided equally among all groups of that size, and is then
    halved, because a group may be tested both as scattered and as a cluster. For example, 10 points have 45 pairs, so
    the p-value of a pair is multiplied by 2·45·2 = 180.
    """
    # This is the logarithm of the binomial coefficient.
    groups = -special.betaln(sizes + 1, count - sizes + 1) - math.log(count + 1)
    return np.asarray(groups + np.log(2.0 * sizes * (sizes - 1)))


def _best_scattered_group(points: Floats, distances: Floats, max_size: int) -> tuple[float, Integers]:
    """Find the most significant group of distant points by Wilks's ratio, and return its log p-value and its indices.

    The candidates are the k points with the largest `distances`, for various k from 2 to `max_size`.
    """
    count, p = points.shape
    order = np.argsort(-distances)
    # Besides a geometric series of sizes, try the sizes after which the log distance drops most. The first difference
    # is the drop from the second point to the third, which ends a group of 2. Hence 2 is added to the indices.
    gaps = np.argsort(np.diff(np.log(distances[order[1 : max_size + 1]] + _SINGULAR)))[:_GAPS] + 2
    sizes = np.union1d(np.geomspace(2, max_size, _GROUP_SIZES).round().astype(int), gaps)
    # Cut the ranked points at the candidate sizes. For the sizes 2 and 5, the parts are the ranks 1-2, the ranks 3-5,
    # and the rest. Adding the parts' cross products from the last part backwards gives the sample without 5 points,
    # then without 2, and finally the whole sample, at index 0. Subtracting the outliers instead would lose accuracy.
    # The column of ones accounts for the mean: the determinant of `products` is that of the scatter matrix about the
    # mean, times the number of points, which is `products[0, 0]`.
    parts = np.split(np.column_stack([np.ones(count), points[order]]), sizes)
    products = np.zeros((p + 1, p + 1))
    log_determinants = np.empty(len(parts))
    for index in reversed(range(len(parts))):
        products += parts[index].T @ parts[index]
        log_determinants[index] = np.linalg.slogdet(products)[1] - np.log(products[0, 0])
    # For a group of k points, Λ is the product of Beta((n - k - j)/2, k/2) variables, for j = 1, ..., p.
    shapes = (count - sizes[:, None] - 1 - np.arange(p)) / 2
    log_p_values = _log_tail(log_determinants[1:] - log_determinants[0], shapes, sizes / 2) + _log_choices(count, sizes)
    return float(log_p_values.min()), order[: sizes[log_p_values.argmin()]]


def _best_cluster(whitened_points: Floats, distances: Floats, max_size: int) -> tuple[float, Integers]:
    """Find the most significant group that is shifted in one direction, and return its log p-value and its indices.

    The test is the two-sample T² between the group and the other points. `distances` gives the initial ranking.
    """
    count, p = whitened_points.shape
    # Estimate the cluster's direction as the sum of the `leaders` highest-ranked points. Rank all points by their
    # projections onto that direction, which replace `distances`, and repeat.
    leaders = max(min(round(_DIRECTION_FRACTION * len(whitened_points)), max_size), 1)
    for _ in range(_DIRECTION_ROUNDS):
        distances = whitened_points @ whitened_points[np.argpartition(-distances, leaders)[:leaders]].sum(axis=0)
    order = np.argsort(-distances)
    sizes = np.arange(2, max_size + 1)
    # Each size k splits the n points into a group and the rest. `explained` is the fraction R² of the variance, along
    # the line between the two means, that the split explains. For whitened points, R² = |S|²/(k·(n - k)), where S is
    # the sum of the group's points. Under normality, Λ = 1 - R² is Beta((n - p - 1)/2, p/2).
    explained = (np.cumsum(whitened_points[order[:max_size]], axis=0)[1:] ** 2).sum(axis=1) / (sizes * (count - sizes))
    log_ratios = np.log(np.maximum(1 - explained, _SINGULAR**2))
    log_choices = _log_choices(count, sizes)
    # Choose the size by the leading term of the log p-value, and compute the bound for that size only.
    best = [int(np.argmin((count - p - 1) / 2 * log_ratios + log_choices))]
    log_p_values = _log_tail(log_ratios[best], np.array([[(count - p - 1) / 2]]), np.array([p / 2])) + log_choices[best]
    return float(log_p_values[0]), order[: sizes[best[0]]]


def _single_outliers(distances: Floats, p: int, level: float, max_size: int) -> Integers:
    """Return the indices of at most `max_size` points whose squared distance exceeds its limit, the farthest first."""
    count = len(distances)
    # The distances use the covariance with the divisor n, so distance/(n - 1) is Beta(p/2, (n - p - 1)/2).
    beta_quantile = special.betainccinv(p / 2, (count - p - 1) / 2, level)
    beyond = np.flatnonzero(distances / (count - 1) > beta_quantile)
    return beyond[np.argsort(-distances[beyond])][:max_size]


def set_aside(points: Floats, alpha: float) -> Floats:
    """Select the suspected outliers, which are to be left out of the estimates.

    Each column of `points` must have been centred at its median and divided by a robust scale. With normal data, the
    probability that any point is set aside is at most `alpha`.

    The result is 0 for each point that is kept. For each suspect, it is the significance level at which the caller
    should test that point against the estimates from the kept points. The level depends on how the suspect was found:

    - A single outlier gets the Bonferroni level, `SINGLE_POINT_FRACTION`·alpha/n.
    - A member of a scattered group of k points gets k times that level.
    - A member of a cluster gets `alpha` itself, because its direction is already evidence against the point.
    """
    count, p = points.shape
    random = np.random.default_rng(0)
    levels = np.zeros(count)
    # Fewer than half of the points may be set aside.
    max_suspects = (count - p - 1) // 2
    points = np.clip(points, -CLIPPING_BOUND, CLIPPING_BOUND)
    jittered = _jittered(points, random)
    robust_distances = _robust_distances(jittered, random) if max_suspects > 1 else np.zeros(count)
    for _ in range(_MAX_PASSES):
        kept = np.flatnonzero(levels == 0)
        max_size = max_suspects - (count - len(kept))
        if max_size < 1:
            break
        level = SINGLE_POINT_FRACTION * alpha / count
        # Whitening gives the points mean 0 and the identity covariance, so these are squared Mahalanobis distances.
        distances = (whitened(points[kept]) ** 2).sum(axis=1)
        suspects = _single_outliers(distances, p, level, max_size)
        if not len(suspects) and max_size > 1:
            # No single point stands out, so try three groups: a cluster, and a scattered group for each of the robust
            # and the classical ranking. Each entry of `groups` holds a log p-value, the members, and their level.
            log_p, members = _best_cluster(whitened(jittered[kept]), robust_distances[kept], max_size)
            groups = [(log_p, members, alpha)]
            for ranking in (robust_distances[kept], distances):
                log_p, members = _best_scattered_group(jittered[kept], ranking, max_size)
                groups.append((log_p, members, level * len(members)))
            log_p, members, level = min(groups, key=lambda group: group[0])
            if log_p < math.log((1 - SINGLE_POINT_FRACTION) * alpha):
                suspects = members
        # Stop if nothing was found, or if the remaining points would have a singular covariance.
        rest = points[np.delete(kept, suspects)]
        if not len(suspects) or is_singular(rest - rest[0]):
            break
        levels[kept[suspects]] = level
    return levels
