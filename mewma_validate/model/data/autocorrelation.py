"""Whether a series of points is autocorrelated enough to matter to a chart."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Flags, Floats
from ..built_in import smoothed_path

LEVEL = 0.001  # of each test on which a doubt about a reference rests
_FEWEST_POINTS = 10
_NOTABLE = 0.1  # a correlation, or a relative change in the mean T², that costs a third of the ARL0 or more
_PROBE = 0.1  # the smoothing of the chart that looks for slow wandering


@dataclass(frozen=True)
class Autocorrelation:
    """What shows it, in words. `variable` is the column, if one shows it alone.

    Points that only `alternate` cancel in the smoothing, and so give fewer false alarms.
    """

    evidence: str
    variable: int | None = None
    alternate: bool = False


def whitened(points: Floats) -> Floats:
    """Return centred points in coordinates in which their covariance, with the divisor n, is the identity."""
    centred = points - points.mean(axis=0)
    scaled = centred / (np.abs(centred).max(axis=0) + np.finfo(float).tiny)
    return np.asarray(np.linalg.svd(scaled, full_matrices=False)[0] * math.sqrt(len(points)))


def _lag_one(points: Floats, follows: Flags) -> Floats:
    """Return the correlation of each column with each column of the point before."""
    centred = points - points.mean(axis=0)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=0), np.finfo(float).tiny)
    return np.asarray((unit[1:] * follows[1:, None]).T @ unit[:-1])


def autocorrelation(points: Floats, follows: Flags) -> Autocorrelation | None:
    """Look at each variable, then at slow wandering, and then at any combination of variables."""
    count, p = points.shape
    if count < _FEWEST_POINTS:
        return None
    own = np.diag(_lag_one(points, follows))
    limit = max(_NOTABLE, -special.ndtri(LEVEL / 2 / p) / math.sqrt(count))
    high, low = (
        Autocorrelation(f"lag 1: {own[at]:.2f}", int(at), sign < 0) if sign * (own[at] + 1 / count) > limit else None
        for sign, at in ((1, own.argmax()), (-1, own.argmin()))
    )
    if high or count <= 2 * p:
        return high or low
    white, memory = whitened(points), 1 - _PROBE
    # The mean T² over p is near 1 + 2·Σ memory^k·r[k], and each mean autocorrelation r[k] has the variance 1/(n·p).
    inflation = float(np.mean(smoothed_path(_PROBE, np.zeros(p), white) ** 2)) * (2 - _PROBE) / _PROBE
    degrees = count * p * (1 - memory**2) / (2 * memory**2)
    if inflation > max(1 + _NOTABLE, special.chdtri(degrees, LEVEL) / degrees):
        return Autocorrelation(f"a smoothed T² averages {inflation:.2g} times what independent points give")
    if low:
        return low
    crossed = _lag_one(white, follows)
    if count * np.sum(crossed**2) > special.chdtri(p * p, LEVEL) and (largest := np.linalg.norm(crossed, 2)) > _NOTABLE:
        return Autocorrelation(f"lag 1: {largest:.2f} between combinations of the variables")
    return None
