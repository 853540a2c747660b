"""The exponentially weighted moving average (EWMA) of a reference sample or of a batch of new points."""

import numpy as np
from scipy.linalg import lapack

from ...support.arrays import Floats
from ..built_in import smoothed_path

# `smoothed_path` is three times as fast, but first imports `scipy.signal`. That pays only for more values than this.
_MANY_VALUES = 4_000_000


def smoothed_series(smoothing: float, before: Floats, points: Floats) -> Floats:
    """Return the MEWMA vector after each row of `points`, starting from the vector `before`.

    The recursion z[t] - (1 - λ)·z[t-1] = λ·x[t] is a bidiagonal system, which is solved by forward substitution.
    """
    if points.size > _MANY_VALUES:
        return smoothed_path(smoothing, before, points)
    path = np.empty((1 + len(points), len(before)), order="F")
    path[0] = before
    np.multiply(points, smoothing, out=path[1:])
    # In LAPACK's band storage, the second row is the subdiagonal. The first row is not read, as the diagonal is all 1.
    bands = np.full((2, len(path)), smoothing - 1.0, order="F")
    path, _ = lapack.dtbtrs(bands, path, uplo="L", diag="U", overwrite_b=True)
    return np.ascontiguousarray(path[1:])
