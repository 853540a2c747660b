"""Fitting and simulation of vector autoregressions, for charts that monitor the residuals of a time series.

A "point" is a centred row vector of p variables. An autoregression of a given order is::

    x[t] = (x[t-1], ..., x[t-order]) @ weights + innovation[t],

so the coefficient matrix `weights` has order·p rows and p columns. With no rows, the points are independent. The row
(x[t-1], ..., x[t-order]) is called the "lags" of x[t], and a "window" is a point followed by its lags.

A series may have gaps. The boolean array `follows` says for each point whether it comes directly after the previous
point. No lag reaches across a gap.

`Estimator` uses this module to fit a sample, and `ProcessModel` uses it to simulate new samples.

References
----------
Kilian, L. (1998). Small-sample confidence intervals for impulse response functions. The Review of Economics and
Statistics, 80, 218-230.

Paterson, M. S. and Stockmeyer, L. J. (1973). On the number of nonscalar multiplications necessary to evaluate
polynomials. SIAM Journal on Computing, 2(1), 60-66.

Pope, A. L. (1990). Biases of estimators in multivariate non-Gaussian autoregressions. Journal of Time Series Analysis,
11, 249-258.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from ...support.arrays import Flags, Floats
from .autocorrelation import autocorrelation

FOLDS = 5  # Cross-validation holds out this many blocks of consecutive points in turn.
MAX_CHOSEN_ORDER = 10  # The automatic choice of the order goes no higher than this.
# A fit needs this many points for each column of its windows, plus some spare points. An order is considered for the
# automatic choice only if it has more points for each column.
_POINTS_PER_COLUMN = 2
_POINTS_PER_CHOSEN_COLUMN = 3
_SPARE_POINTS = 10
# This fraction of each column's sum of squares is added as a ridge penalty. An instrument that holds its reading for
# several observations would otherwise make the lags collinear.
_RIDGE = 1e-11
_TINY = 1e-154  # This is added too, so that a predictor may be always zero.
_NEGLIGIBLE = 1e-8  # A power of the companion matrix is neglected once all its entries are below this.
# A sum is complete once its further terms are below this fraction of it. With a persistence below 1, the stationary
# covariance gets there within `_MAX_DOUBLINGS` doublings of the number of terms.
_ROUNDING = 1e-16
_MAX_DOUBLINGS = 64


def points_needed(p: int, order: int) -> int:
    """Return the minimum number of points for a fit of this order. With fewer points, the model would overfit."""
    return order + _POINTS_PER_COLUMN * p * (order + 1) + _SPARE_POINTS


def order_of(weights: Floats) -> int:
    """Return the order of the autoregression with these `weights`."""
    return int(weights.shape[0] // weights.shape[1])


def padded(weights: Floats, order: int) -> Floats:
    """Extend `weights` to a higher `order`, with zero coefficients for the additional lags."""
    p = weights.shape[1]
    extended = np.zeros((order * p, p))
    extended[: len(weights)] = weights
    return extended


def has_lags(follows: Flags, order: int) -> Flags:
    """Return for each point whether it is preceded by `order` points without a gap."""
    indices = np.arange(len(follows))
    segment_starts = np.maximum.accumulate(np.where(follows, 0, indices))
    return np.asarray(indices - segment_starts >= order)


def windows(points: Floats, follows: Flags, order: int) -> Floats:
    """Return the window of each point that has all its lags: the point, followed by the `order` points before it."""
    indices = np.flatnonzero(has_lags(follows, order))
    return points.take(indices[:, None] - np.arange(order + 1), axis=0).reshape(-1, (order + 1) * points.shape[1])


def residuals(points: Floats, follows: Flags, weights: Floats) -> Floats:
    """Return the one-step prediction error of each point that has all its lags."""
    if not len(weights):
        return points
    p = points.shape[1]
    rows = windows(points, follows, order_of(weights))
    return rows[:, :p] - rows[:, p:] @ weights


def _cholesky(products: Floats) -> Floats:
    """Return the Cholesky factor in the lower triangle of an array, given that of `products`, which may be lost."""
    root, failed = lapack.dpotrf(products, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The cross products of the lags are not positive definite.")
    return np.asarray(root)


def least_squares(points: Floats, follows: Flags, order: int) -> Floats:
    """Fit an autoregression of this order by least squares, and return its weights."""
    p = points.shape[1]
    if not order:
        return np.zeros((0, p))
    rows = windows(points, follows, order)
    products = rows.T @ rows
    np.fill_diagonal(products, (1 + _RIDGE) * products.diagonal() + _TINY)
    weights, _ = lapack.dpotrs(_cholesky(products[p:, p:].copy()), products[p:, :p], lower=True)
    return np.ascontiguousarray(weights)


def _terms_by_point(products: Floats, rows: Floats, p: int) -> tuple[Floats, Floats]:
    """Split the squared Mahalanobis lengths of the `rows`, and the log determinant, into a term for each p columns.

    `products` takes the place of the covariance, and may be overwritten. The sum of the first k terms is the value that
    the first k·p columns alone would give. The shapes of the results are (terms, rows) and (terms,).
    """
    root = _cholesky(products)
    whitened = blas.dtrsm(1.0, root, rows, side=1, lower=True, trans_a=True).T.reshape(-1, p, len(rows))
    return np.einsum("kpr,kpr->kr", whitened, whitened), 2 * np.log(root.diagonal()).reshape(-1, p).sum(axis=1)


def _held_out_losses(rows: Floats, p: int) -> Floats:
    """Cross-validate every order from 0 to that of the windows `rows`, whose variables have about the variance 1.

    Entry (k, i) of the result is -2 times the normal log likelihood of window i, up to a constant, under the
    autoregression of order k that was fitted without that window's fold. The first few windows are never held out, so
    that all folds have the same size.

    No weights are needed. The likelihood of a point given k lags is the likelihood of the point and those lags
    together, divided by that of the lags alone. Two Cholesky factors give both likelihoods for all orders at once.
    """
    size = len(rows) // FOLDS
    orders = np.arange(rows.shape[1] // p)
    spare = rows[: len(rows) - FOLDS * size]
    folds = rows[len(spare) :].reshape(FOLDS, size, -1)
    # Only the lower triangles of the cross products are computed.
    fold_products = [blas.dsyrk(1.0, fold.T, lower=True) for fold in folds]
    all_products = (spare.T @ spare).T
    for products in fold_products:
        all_products += products
    # The residuals' covariance has this divisor: the training windows, less the predictors, less one for the mean.
    degrees = (len(rows) - size - orders * p - 1)[:, None]
    losses = []
    for fold, products in zip(folds, fold_products, strict=True):
        # These are the cross products of all the windows outside the fold. The ridge penalty on the point itself keeps
        # the likelihood finite if the lags predict a variable exactly.
        others = np.subtract(all_products, products, out=products)
        np.fill_diagonal(others, others.diagonal() + _RIDGE * (len(rows) - size))
        held_out = np.asfortranarray(fold)
        lag_squares, lag_logarithms = _terms_by_point(others[p:, p:].copy(order="F"), held_out[:, p:], p)
        squares, logarithms = _terms_by_point(others, held_out, p)
        squares[1:] -= lag_squares
        logarithms[1:] -= lag_logarithms
        losses.append(degrees * squares.cumsum(axis=0) + logarithms.cumsum()[:, None] - p * np.log(degrees))
    return np.hstack(losses)


def chosen_order(points: Floats, follows: Flags) -> int:
    """Choose the order by cross-validation: the lowest order whose loss is within one standard error of the best.

    If only a few of many variables are autocorrelated, a full matrix of weights may predict worse than no model at all.
    Those few variables still cause false alarms, so order 1 replaces order 0 if a test finds autocorrelation.
    """
    p = points.shape[1]
    # Find the highest order for which there are enough points. The next order, limit + 1, has p·(limit + 2) columns.
    limit = 1
    while limit < MAX_CHOSEN_ORDER and (
        has_lags(follows, limit + 1).sum() >= _POINTS_PER_CHOSEN_COLUMN * p * (limit + 2) + _SPARE_POINTS
    ):
        limit += 1
    losses = _held_out_losses(windows(points / points.std(axis=0), follows, limit), p)
    excess = losses - losses[losses.mean(axis=1).argmin()]
    # Row k of `excess` belongs to order k, and `argmax` finds the first row that satisfies the condition.
    order = int(np.argmax(excess.mean(axis=1) <= excess.std(axis=1) / math.sqrt(excess.shape[1])))
    return order or int(autocorrelation(points, follows) is not None)


def _companion(weights: Floats) -> Floats:
    """Return the companion matrix C, for which ``lags @ C`` is the expected row of lags one step later."""
    matrix = np.eye(len(weights), k=weights.shape[1])
    matrix[:, : weights.shape[1]] = weights
    return matrix


def persistence(weights: Floats) -> float:
    """Return the spectral radius of the companion matrix. The process is stationary if this is below 1.

    It is the factor by which the most persistent disturbance shrinks in one step.
    """
    return float(np.abs(np.linalg.eigvals(_companion(weights))).max()) if len(weights) else 0.0


def stationary(weights: Floats, count: int) -> Floats:
    """Damp the weights, if necessary, so that their persistence is at most 1 - 1/`count`.

    A disturbance then decays within about `count` points.
    """
    limit = 1 - 1 / count
    # If the absolute weights of each prediction sum to at most limit^order, no eigenvalue can exceed the limit.
    if np.abs(weights).sum(axis=0).max() <= limit ** order_of(weights):
        return weights
    modulus = persistence(weights)
    if modulus <= limit:
        return weights
    # Multiplying the coefficients of lag k by c^k multiplies every eigenvalue of the companion matrix by c.
    return weights * np.repeat((limit / modulus) ** np.arange(1, order_of(weights) + 1), weights.shape[1])[:, None]


def shifted_means(weights: Floats, shifts: Floats) -> Floats:
    """Return the means of the first order + 1 residuals after a sustained shift in the mean of the points.

    All later residuals have the same mean as the last of these. `shifts` is one vector, or has a row for each of
    several shifts. The first axis of the result is time.
    """
    p = weights.shape[1]
    # Residual k, counted from 0, is predicted from k lags that have already shifted. The prediction therefore absorbs
    # the shift times the sum of the first k weight matrices. With the single weight 0.6, a shift of 1 gives the means 1
    # and 0.4.
    absorbed = np.cumsum([np.zeros((p, p)), *weights.reshape(-1, p, p)], axis=0)
    return np.asarray(shifts @ (np.eye(p) - absorbed))


def _in_lags(sigma: Floats, width: int) -> Floats:
    """Pad the innovations' covariance with zeros, to give the covariance of the noise that enters the row of lags."""
    padded_sigma = np.zeros((width, width))
    padded_sigma[: len(sigma), : len(sigma)] = sigma
    return padded_sigma


def stationary_covariance(weights: Floats, sigma: Floats) -> Floats:
    """Return the stationary covariance of the row of lags, for innovations with the covariance `sigma`.

    The covariance is the sum of (C^k)ᵀ N C^k over all k, where C is the companion matrix and N is the covariance of the
    noise. Each pass doubles the number of terms, until the new terms change no variance.
    """
    covariance = _in_lags(sigma, len(weights))
    power = _companion(weights)
    for _ in range(_MAX_DOUBLINGS):
        later_terms = power.T @ covariance @ power
        covariance += later_terms
        if (later_terms.diagonal() <= _ROUNDING * covariance.diagonal()).all():
            break
        power = power @ power
    return covariance


def series(weights: Floats, before: Floats, innovations: Floats) -> Floats:
    """Simulate the points that follow the row of lags `before`, given their `innovations`.

    A state is a row of lags, and follows state[t] = state[t-1] @ C + innovation[t], where C is the companion matrix.
    Instead of looping over time, the function starts each state at its own innovation, and sums the terms in a binary
    tree. On the way up, every second state receives the state before it times C, then every fourth state receives the
    state two steps earlier times C², and so on, until the series ends or the power of C is negligible. The states at
    the top of the tree are then complete. On the way down, each complete state completes the one halfway to the next.

    For example, take one variable with the single weight a, the starting point x0 and the innovations e1, e2, e3. The
    way up gives x1 = e1 + a·x0, and e3 + a·e2, to which a²·x1 is added to give x3. The way down gives x2 = e2 + a·x1.
    """
    p = weights.shape[1]
    states = np.zeros((1 + len(innovations), len(weights)))
    states[0] = before
    states[1:, :p] = innovations
    powers = {}
    power = _companion(weights)
    reach = 1
    while reach < len(states) and np.abs(power).max() > _NEGLIGIBLE:
        states[2 * reach - 1 :: 2 * reach] += states[reach - 1 : -reach : 2 * reach] @ power
        powers[reach] = power
        power = power @ power
        reach = 2 * reach
    for reach, power in reversed(powers.items()):
        states[3 * reach - 1 :: 2 * reach] += states[2 * reach - 1 : -reach : 2 * reach] @ power
    return states[1:, :p]


def _terms_needed(matrix: Floats, most: int) -> int:
    """Return an exponent at which the power of `matrix` is negligible, or `most` if that is lower."""
    exponent = 1
    while exponent < most and np.abs(matrix).max() >= _NEGLIGIBLE:
        matrix = matrix @ matrix
        exponent = 2 * exponent
    return min(exponent, most)


def _matrix_polynomial(coefficients: Floats, matrix: Floats) -> Floats:
    """Return the sum of ``coefficients[k]`` times the k-th power of `matrix`.

    The method of Paterson and Stockmeyer (1973) needs about 2√n matrix products for n coefficients. It stores the first
    s = √n powers, combines them for each group of s coefficients, and applies Horner's rule in the s-th power.
    """
    size = math.isqrt(len(coefficients))
    powers = np.empty((size, *matrix.shape))
    power = np.eye(len(matrix))
    for exponent in range(size):
        powers[exponent] = power
        power = power @ matrix
    groups = np.pad(coefficients, (0, -len(coefficients) % size)).reshape(-1, size)
    total = np.zeros_like(matrix)
    for group in groups[::-1]:
        total = total @ power + (group @ powers.reshape(size, -1)).reshape(matrix.shape)
    return total


def debiased(weights: Floats, sigma: Floats, count: int) -> Floats:
    """Remove the first-order bias from weights that were fitted to `count` points, by the formula of Pope (1990).

    `sigma` is the covariance of the innovations. Least squares makes a process look less persistent than it is. For one
    variable with the single weight a, the bias is -(1 + 3a)/`count`, so a fit of 0.5 to 100 points becomes 0.525.

    As in Kilian (1998), the correction is scaled down to keep the process stationary. The corrected persistence may not
    exceed the larger of 1 - 1/`count` and the fitted persistence. If even 5% of the correction is too much, the weights
    are returned unchanged.
    """
    if not len(weights):
        return weights
    companion = _companion(weights)
    # For the companion matrix C with eigenvalues e, Pope's formula needs `total` = (I - C)⁻¹ + C(I - C²)⁻¹ + Σ e(I -
    # eC)⁻¹. The three terms are summed as power series in C, up to `count` terms. The coefficient of C^k is 1 in the
    # first term, k mod 2 in the second, and Σ e^(k+1) in the third.
    eigenvalues = np.linalg.eigvals(companion)
    terms = _terms_needed(companion, count)
    traces = np.cumprod(np.broadcast_to(eigenvalues, (terms, len(eigenvalues))), axis=0).sum(axis=1).real
    total = _matrix_polynomial(1 + np.arange(terms) % 2 + traces, companion)
    noise = _in_lags(sigma, len(weights))
    # The bias is -Γ⁻¹ totalᵀ noise / count, where Γ is the covariance of the lags. The weights are the first p columns
    # of C, so only those columns are kept.
    bias = -(np.linalg.pinv(stationary_covariance(weights, sigma)) @ total.T @ noise)[:, : len(sigma)] / count
    limit = max(float(np.abs(eigenvalues).max()), 1 - 1 / count)
    # Try the full correction first, and then reduce it in steps of 5%.
    trials = (weights - share * bias for share in np.linspace(1, 0, 20, endpoint=False))
    return next((trial for trial in trials if persistence(trial) <= limit), weights)
