"""Robust distances from the minimum covariance determinant (MCD) estimates of a mean and a covariance.

The MCD estimates are the mean and covariance of that half of the points whose covariance has the lowest determinant.
They are found approximately by the algorithm of Rousseeuw and Van Driessen (1999). A *concentration step* replaces a
subset by the points that are nearest to the subset's own estimates, which never raises the determinant. Many random
subsets get a few such steps, and the best of them are then concentrated until they no longer change.

All the subsets are processed together. Importing scikit-learn for its `MinCovDet` would take several times as long as
the whole search.

References
----------
Croux, C. and Haesbroeck, G. (1999). Influence function and efficiency of the minimum covariance determinant scatter
matrix estimator. Journal of Multivariate Analysis, 71(2), 161-190.

Rousseeuw, P. J. and Van Driessen, K. (1999). A fast algorithm for the minimum covariance determinant estimator.
Technometrics, 41(3), 212-223.
"""

import math

import numpy as np
from scipy import special

from ....support.arrays import Floats, Integers

# This many random subsets get `_FIRST_STEPS` concentration steps, and the `_FINALISTS` get up to `_LAST_STEPS` more.
_STARTS = 30
_FIRST_STEPS = 2
_FINALISTS = 10
_LAST_STEPS = 30
# The final estimates use all the points within this quantile of the distances under normality.
_KEPT_FRACTION = 0.975
# A subset whose variances are all below this consists of equal points.
_NO_VARIANCE = 1e-8


def _distances(subsets: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return the squared distances of the `points` from each subset's estimates, and each subset's log determinant.

    `subsets` has the shape (subsets, size, p). A direction in which a subset does not vary adds nothing to a distance.
    """
    _, size, p = subsets.shape
    means = subsets.mean(axis=1, keepdims=True)
    centred = subsets - means
    variances, axes = np.linalg.eigh(centred.mT @ centred / size)
    floors = p * np.finfo(float).eps * variances[:, -1:] + np.finfo(float).tiny
    scales = (variances > floors) / np.sqrt(np.maximum(variances, floors))
    standardised = (points - means) @ (axes * scales[:, None])
    return np.vecdot(standardised, standardised), np.log(np.maximum(variances, floors)).sum(axis=1)


def _concentrated(sample: Floats, members: Integers, steps: int) -> Integers:
    """Apply up to `steps` concentration steps to each subset, and return the subsets by increasing determinant.

    Each row of `members` holds the indices of one subset of the `sample`.
    """
    size = members.shape[1]
    members = np.sort(members)
    distances, log_determinants = _distances(sample[members], sample)
    changing = np.arange(len(members))
    for _ in range(steps):
        nearest = np.sort(np.argpartition(distances, size - 1)[:, :size])
        has_changed = (nearest != members[changing]).any(axis=1)
        changing = changing[has_changed]
        if not len(changing):
            break
        members[changing] = nearest[has_changed]
        distances, log_determinants[changing] = _distances(sample[members[changing]], sample)
    return members[np.argsort(log_determinants)]


def _consistency_factor(p: int, fraction: float) -> float:
    """Return the factor that corrects the covariance of the central `fraction` of normal points for its truncation."""
    return float(fraction / special.chdtr(p + 2, special.chdtri(p, 1 - fraction)))


def mcd_distances(sample: Floats, points: Floats) -> Floats | None:
    """Return the squared distance of each of the `points` from the reweighted MCD estimates of the `sample`.

    The variables must be on a scale of about 1. The result is None if most points of the sample are equal, because the
    minimum determinant is then zero.
    """
    count, p = sample.shape
    size = min(math.ceil((count + p + 1) / 2), count)
    # The legacy generator gives the same subsets in every release of NumPy.
    random = np.random.RandomState(0)
    starts = np.array([random.permutation(count)[:size] for _ in range(_STARTS)])
    finalists = _concentrated(sample, starts, _FIRST_STEPS)[:_FINALISTS]
    best = sample[_concentrated(sample, finalists, _LAST_STEPS)[0]]
    if best.var(axis=0).max() < _NO_VARIANCE:
        return None
    # Half of the points give imprecise estimates, so estimate again from all the points that are not far from them.
    [distances], _ = _distances(best[None], sample)
    is_near = distances / _consistency_factor(p, size / count) < special.chdtri(p, 1 - _KEPT_FRACTION)
    [distances], _ = _distances(sample[None, is_near], points)
    return np.asarray(distances / _consistency_factor(p, _KEPT_FRACTION))
