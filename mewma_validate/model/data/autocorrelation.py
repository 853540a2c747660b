"""Tests of whether a multivariate series is autocorrelated enough to affect a control chart.

The diagnostics of an in-control reference sample call `autocorrelation`, and so does the choice of an autoregression's
order. A finding must be both statistically significant and large enough to matter.

A "point" is one row of the series: an observation, or a scaled subgroup mean. The boolean array `follows` says for each
point whether it comes directly after the previous point, with no gap. "Whitened" points have mean 0 and the identity
covariance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...support.arrays import Flags, Floats
from .smoothing import smoothed_series

LEVEL = 0.001  # This is the significance level of each diagnostic test of a reference sample.
_FEWEST_POINTS = 10  # A shorter series is not tested.
# A correlation, or a relative change in the mean of T², must exceed this to be reported. An effect of this size
# reduces the in-control average run length by a third or more.
_NOTABLE = 0.1
_TEST_SMOOTHING = 0.1  # This is the smoothing constant λ of the MEWMA that tests for slow variation.


@dataclass(frozen=True)
class Autocorrelation:
    """A finding of autocorrelation.

    Attributes
    ----------
    evidence : str
        A description of the test result, for messages.
    variable : int or None
        The index of the autocorrelated variable, if the finding concerns a single variable.
    alternate : bool
        Whether the correlation is negative. Alternating points cancel when they are smoothed, so they cause fewer false
        alarms rather than more.
    """

    evidence: str
    variable: int | None = None
    alternate: bool = False


def whitened(points: Floats) -> Floats:
    """Centre the points, and transform them so that their covariance (with the divisor n) is the identity."""
    centred = points - points.mean(axis=0)
    scaled = centred / (np.abs(centred).max(axis=0) + np.finfo(float).tiny)
    # The left singular vectors are orthonormal columns that span the same space as the variables.
    return np.asarray(np.linalg.svd(scaled, full_matrices=False)[0] * math.sqrt(len(points)))


def _lag_one(points: Floats, follows: Flags) -> Floats:
    """Return the lag-1 cross-correlations. Entry (i, j) pairs variable i with variable j of the previous point."""
    centred = points - points.mean(axis=0)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=0), np.finfo(float).tiny)
    return np.asarray((unit[1:] * follows[1:, None]).T @ unit[:-1])


def _in_one_variable(points: Floats, follows: Flags, *, alternate: bool) -> Autocorrelation | None:
    """Test the variable with the highest lag-1 autocorrelation or, if `alternate` is true, with the lowest."""
    count, p = points.shape
    correlations = np.diag(_lag_one(points, follows))
    sign = -1 if alternate else 1
    variable = int((sign * correlations).argmax())
    # The critical value has a Bonferroni correction for p variables and two signs.
    limit = max(_NOTABLE, -special.ndtri(LEVEL / 2 / p) / math.sqrt(count))
    # The sample autocorrelation of independent points has a mean of about -1/count.
    if sign * (correlations[variable] + 1 / count) <= limit:
        return None
    return Autocorrelation(f"lag-1 correlation {correlations[variable]:.2f}", variable, alternate)


def _slow_variation(white: Floats) -> Autocorrelation | None:
    """Test whether a MEWMA of the whitened points has a larger mean T² than independent points would give.

    This detects weak autocorrelation that persists over many lags. Let m = 1 - λ, and let r[k] be the lag-k
    autocorrelation averaged over the variables. The test statistic, `inflation`, is the mean of T²/p, which is about

        1 + 2·(m·r[1] + m²·r[2] + ...).

    The factor 2 arises because the square of a weighted sum contains each product of two different points twice. With
    λ = 0.1, a correlation of only 0.02 at every lag gives 1 + 2·9·0.02 = 1.36, whereas independent points give 1.
    """
    count, p = white.shape
    memory = 1 - _TEST_SMOOTHING
    # `smoothed` holds the MEWMA vector after each point, starting from zero. For independent points its entries have
    # the variance λ/(2 - λ), so `inflation` is the mean of T²/p.
    smoothed = smoothed_series(_TEST_SMOOTHING, np.zeros(p), white)
    inflation = float(np.mean(smoothed**2)) * (2 - _TEST_SMOOTHING) / _TEST_SMOOTHING
    # For independent points, the r[k] are nearly uncorrelated, and each has the variance 1/(count·p). `inflation` thus
    # has the variance 4m² / ((1 - m²)·count·p). Its distribution is approximated by χ²/degrees, whose variance is
    # 2/degrees. Equating the two variances gives `degrees`.
    degrees = count * p * (1 - memory**2) / (2 * memory**2)
    if inflation <= max(1 + _NOTABLE, special.chdtri(degrees, LEVEL) / degrees):
        return None
    return Autocorrelation(f"a smoothed T² averages {inflation:.2g} times what independent points give")


def _between_combinations(white: Floats, follows: Flags) -> Autocorrelation | None:
    """Test all lag-1 cross-correlations of the whitened points together, by a portmanteau χ² test.

    The size of the effect is the largest singular value of their matrix, which is the largest correlation between a
    linear combination of one point and a linear combination of the previous point.
    """
    count, p = white.shape
    crossed = _lag_one(white, follows)
    largest = np.linalg.norm(crossed, 2)
    if count * np.sum(crossed**2) <= special.chdtri(p * p, LEVEL) or largest <= _NOTABLE:
        return None
    return Autocorrelation(f"lag-1 correlation {largest:.2f} between combinations of the variables")


def autocorrelation(points: Floats, follows: Flags) -> Autocorrelation | None:
    """Return the first evidence of autocorrelation that the tests find, or None if there is none.

    The tests for positive autocorrelation come first, because that kind causes false alarms. The order is: positive
    lag-1 correlation in one variable, slow variation, negative lag-1 correlation in one variable, and lag-1 correlation
    between combinations of variables. A series of at most 2p points gets only the two tests of one variable.
    """
    count, p = points.shape
    if count < _FEWEST_POINTS:
        return None
    positive = _in_one_variable(points, follows, alternate=False)
    negative = _in_one_variable(points, follows, alternate=True)
    # The multivariate tests need enough points to estimate the covariance.
    if positive or count <= 2 * p:
        return positive or negative
    white = whitened(points)
    return _slow_variation(white) or negative or _between_combinations(white, follows)
