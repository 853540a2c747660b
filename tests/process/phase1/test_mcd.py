"""Tests of the robust distances, against a plain version of the algorithm of Rousseeuw and Van Driessen (1999)."""

import numpy as np
import pytest
from scipy import stats

from mewma_validate.process.phase1.screening.mcd import mcd_distances
from tests.processes import normal


def distances_from(subset, points):
    centred = points - subset.mean(axis=0)
    return np.sum(centred @ np.linalg.inv(np.atleast_2d(np.cov(subset.T, bias=True))) * centred, axis=1)


def truncation(p, fraction):
    """Return the variance of a standard normal coordinate, within the ball that has this probability."""
    return stats.chi2(p).expect(ub=stats.chi2.ppf(fraction, p), conditional=True) / p


def concentrated(subsets, points, steps):
    """Concentrate the subsets one at a time, and sort them by their determinants."""
    for _ in range(steps):
        subsets = [points[distances_from(subset, points).argsort()[: len(subset)]] for subset in subsets]
    return sorted(subsets, key=lambda subset: np.linalg.det(np.atleast_2d(np.cov(subset.T))))


@pytest.mark.parametrize(("count", "p", "size"), [(12, 1, 7), (12, 2, 8), (12, 3, 8), (200, 5, 103)])
def test_distances_against_a_plain_search_from_the_same_subsets(count, p, size):
    points = normal(count, p)
    points[: count // 4] += 6
    random = np.random.RandomState(0)
    starts = [points[random.permutation(count)[:size]] for _ in range(30)]
    best = concentrated(concentrated(starts, points, 2)[:10], points, 30)[0]
    near = distances_from(best, points) * truncation(p, size / count) < stats.chi2.ppf(0.975, p)
    assert mcd_distances(points, points) == pytest.approx(distances_from(points[near], points) * truncation(p, 0.975))


@pytest.mark.parametrize("shift", [10, 1e6])
def test_a_large_cluster_does_not_mask_itself(shift):
    points = normal(400, 4)
    points[:120, 0] += shift
    distances = mcd_distances(points, points)
    assert distances[:120].min() > distances[120:].max()


def test_mostly_equal_points_have_no_distances():
    points = normal(40, 2)
    points[:30] = 0
    assert mcd_distances(points, points) is None
