"""Draw at random from the processes that could plausibly have produced a reference sample.

A reference sample (the user's in-control data) cannot prove that the process is normal or independent. This module
describes the remaining uncertainty by a distribution over processes. Callers simulate the user's chart on many such
processes and report a quantile, such as a lower bound for the in-control ARL or a threshold that is high enough for
most of the processes.

A plausible process is a vector autoregression of order 1 or more,

    x[t] = (x[t-1], ..., x[t-order]) @ weights + innovation[t],

where a point x[t] is a row vector: one observation, or a subgroup's mean times the square root of its size. The
coordinates are those in which the user's chart has mean 0 and the identity covariance. A process is drawn as follows.

1. The weights are the bias-corrected least-squares weights, plus a normal error with the sampling covariance of that
   estimate. This allows for autocorrelation that is too weak to detect.
2. The innovations are resampled from the n residuals, with random probabilities (the Bayesian bootstrap, Rubin 1981).
   The mean, the covariance and the tails of the innovations then vary together, as they do between samples.
3. One more random probability is given to innovations beyond the most distant residual, because a new observation
   exceeds all of n earlier ones with probability 1/(n + 1). Their lengths follow a Pareto distribution.

docs/robust.md reports how well this works.

A `Sample` holds observations, which may form subgroups. Its `sizes` are the numbers of observations in the points, and
`usual_size` is their median. Its boolean array `follows` says whether each point comes directly after the previous one,
with no gap. `sample.points(centre)` returns the points measured from `centre`, and `sample.only(mask)` selects points.
A `Fit` holds a chart's parameters: a mean, a covariance, and the weights of an autoregression, whose `order` may be 0.

References
----------
Rubin, D. B. (1981). The Bayesian bootstrap. The Annals of Statistics, 9(1), 130-134.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import UnsupportedError
from ...model.data import autoregression
from ...model.data.autocorrelation import autocorrelation
from ...model.data.distributions import Resampled, symmetric_root
from ...model.data.estimator import Estimator, Fit
from ...model.data.process_model import ProcessModel
from ...model.data.sample import Sample
from ...support.arrays import Floats, Integers
from .diagnostics import diagnose_persistence
from .reference import FittedReference
from .screening.outlier_search import is_singular


class Dependence(NamedTuple):
    """An autoregression that was fitted to the points of a sample.

    `weights` has shape (order·p, p), and `innovations` holds the residuals as rows. `caveats` holds a clause for each
    sign that the autoregression does not describe the sample.
    """

    weights: Floats
    innovations: Floats
    caveats: list[str]


def can_fit_dependence(sample: Sample) -> bool:
    """Return whether the sample has enough consecutive points for an autoregression of order 1."""
    # `has_lags` marks the points that have the given number of predecessors without a gap. The 1 adds the first point.
    return bool(autoregression.has_lags(sample.follows, 1).sum() + 1 >= autoregression.points_needed(sample.p, 1))


def fit_dependence(sample: Sample, min_order: int) -> Dependence:
    """Fit a stationary autoregression whose order is chosen by cross-validation, but is at least `min_order`."""
    points = sample.points(sample.mean)
    order = max(autoregression.chosen_order(points, sample.follows), min_order)
    if not order:
        return Dependence(np.zeros((0, sample.p)), points, [])
    weights = autoregression.least_squares(points, sample.follows, order)
    residuals = autoregression.residuals(points, sample.follows, weights)
    caveats = []
    remaining = autocorrelation(residuals, sample.only(autoregression.has_lags(sample.follows, order)).follows)
    if remaining:
        caveats.append(
            f"an autoregression of order {order} leaves autocorrelation in the residuals ({remaining.evidence})"
        )
    # Report weights that are too close to a random walk. Only the weights of this `Fit` are used.
    caveats += map(str, diagnose_persistence(Fit(sample.mean, np.eye(sample.p), weights), len(points)))
    # `stationary` damps the weights if necessary, so that a disturbance decays within about the length of the sample.
    return Dependence(autoregression.stationary(weights, len(points)), residuals, caveats)


# Beyond the most distant residual, the probability of exceeding a distance r falls like r⁻⁴. Any lighter tail has a
# finite kurtosis.
TAIL_INDEX = 4
# Innovations in that tail take their directions from this many of the most distant residuals.
_TAIL_DIRECTIONS = 5
# Only the last points of a longer sample are used. That overstates the uncertainty, so it is conservative.
MAX_POINTS = 20_000
# Leverages are capped, because the leave-one-out correction would otherwise enlarge a gross outlier without bound.
_MAX_LEVERAGE = 0.9
# A drawn process holds its innovations as a table of equally likely rows, in which each residual is repeated in
# proportion to its probability. The table has several rows per residual. Up to a maximum size, it also has several rows
# per unit of ARL0, so that it can represent events that are much rarer than a false alarm.
_TABLE_ROWS_PER_RESIDUAL = 8
_TABLE_ROWS_PER_ARL = 16
_MAX_TABLE_ROWS = 2**18
_TOO_LITTLE_VARIATION = "the points of the reference vary too little to be resampled"


def resampled_part(reference: FittedReference) -> Sample:
    """Return the points from which the plausible processes are built.

    These are the points behind the chart's estimates, and any dropped outliers that may be ordinary values from the
    tails. Only the last `MAX_POINTS` are kept.
    """
    sample = reference.sample_with_tails
    return sample.only(np.arange(len(sample.sizes))[::-1] < MAX_POINTS)


def _shrink_singular_values(matrix: Floats, noise: float) -> Floats:
    """Shrink a matrix so that its sum of squares falls by `noise`, or to zero if the sum is less than `noise`.

    The sum of squares of a matrix equals the sum of its squared singular values. The same `reduction` is subtracted
    from each of those squares, and negative results are set to zero. Strong components of the matrix are therefore
    almost unchanged, and weak ones are removed. For example, with the squares (9, 4, 1) and a `noise` of 5, the
    reduction is 2, and the squares become (7, 2, 0).
    """
    left_vectors, singular_values, right_vectors = np.linalg.svd(matrix, full_matrices=False)
    squares = singular_values**2
    # For each k, compute the reduction that brings the sum of the k largest squares down to the required total. The
    # example gives 0, 2 and 5/3. A wrong k leaves out a positive result or includes a negative one, and so gives too
    # small a reduction. The largest candidate is therefore the correct one.
    reduction = np.max((np.cumsum(squares) - (squares.sum() - noise)) / np.arange(1, len(squares) + 1))
    return np.asarray(left_vectors * np.sqrt(np.maximum(squares - reduction, 0)) @ right_vectors)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlausibleProcesses:
    """The distribution of plausible processes for one reference sample. Build it with `of`, and sample it with `draw`.

    Attributes
    ----------
    fitted : ProcessModel
        The best-fitting process, which resamples the residuals with equal probabilities. It also holds the chart's
        estimator and, as `known`, the chart's own parameters.
    mean : ndarray or None
        The mean of the sample's points, or None if the process is assumed to be centred on a given target.
    held_out : ndarray
        The residuals, as rows. Each is scaled up to the distance that it would have if the covariance had been
        estimated without it, because a sample lies closer to its own estimates than new data do.
    distances : ndarray
        The Mahalanobis length of each row of `held_out`.
    lag_root : ndarray
        The symmetric square root of XᵀX, where X is the regression's matrix of lagged points. It determines how
        precisely the weights are estimated.
    table_rows : int
        The number of rows in a drawn process's table of innovations.
    caveats : tuple of str
        A clause for each sign that the autoregression does not describe the sample.
    """

    fitted: ProcessModel
    mean: Floats | None
    held_out: Floats
    distances: Floats
    lag_root: Floats
    table_rows: int
    caveats: tuple[str, ...]

    @classmethod
    def of(
        cls,
        reference: FittedReference,
        estimator: Estimator,
        subgroup_size: int,
        arl0: float,
        *,
        on_target: bool = False,
    ) -> "PlausibleProcesses":
        """Fit the distribution of plausible processes to a reference sample.

        The chart that will run on the processes has this `estimator`, `subgroup_size` and nominal `arl0`. With
        `on_target`, every process is centred on the chart's mean.

        Raise `UnsupportedError` if the sample is too short, varies too little, or has another subgroup size. The
        error's text is a clause that callers embed in their own messages.
        """
        # `fit` holds the chart's parameters. Transform the points to the chart's coordinates.
        fit = reference.fit
        sample = resampled_part(reference)
        sample = replace(sample, values=(sample.values - fit.mean) @ fit.whitener.T)
        if sample.usual_size != subgroup_size:
            raise UnsupportedError(
                f"subgroups of size {subgroup_size} cannot be resampled from a reference whose subgroup size is "
                f"{sample.usual_size}"
            )
        if not can_fit_dependence(sample):
            needed = autoregression.points_needed(sample.p, 1) * sample.usual_size
            raise UnsupportedError(f"at least {needed:,} rows without a gap are needed to estimate the autocorrelation")
        if is_singular(sample.points(sample.mean)):
            raise UnsupportedError(_TOO_LITTLE_VARIATION)

        # Fit an autoregression, even if the chart does not use one.
        weights, residuals, caveats = fit_dependence(sample, min_order=max(fit.order, 1))
        order = autoregression.order_of(weights)
        residuals = residuals - residuals.mean(axis=0)
        if is_singular(residuals):
            raise UnsupportedError(_TOO_LITTLE_VARIATION)
        count = len(residuals)
        # A residual with leverage h has the squared Mahalanobis length n·h, or about n·h/(1 - h) if it is held out.
        leverages = np.minimum((np.linalg.qr(residuals).Q ** 2).sum(axis=1), _MAX_LEVERAGE)
        # Residuals are smaller than the true innovations, so correct them for the degrees of freedom of the fit.
        residuals = residuals * math.sqrt(count / (count - len(weights) - 1))
        sigma = residuals.T @ residuals / count

        # Subgroups are resampled whole, so each residual keeps the deviations of its subgroup's rows from their mean.
        # `within` holds those deviations.
        members = replace(sample, values=sample.within).only(autoregression.has_lags(sample.follows, order))
        fitted = ProcessModel(
            distribution=Resampled(sample.p, residuals, sigma, members if sample.grouped else None),
            weights=autoregression.debiased(weights, sigma, count),
            estimator=estimator,
            rows=len(reference.kept_data.values),
            sizes=sample.sizes,
            subgroup_size=sample.usual_size,
            known=fit.whitened,
        )
        # A window is a point followed by its lags, so dropping the first p columns leaves the matrix X.
        lags = autoregression.windows(sample.points(sample.mean), sample.follows, order)[:, sample.p :]
        table_rows = max(_TABLE_ROWS_PER_RESIDUAL * count, min(round(_TABLE_ROWS_PER_ARL * arl0), _MAX_TABLE_ROWS))
        return cls(
            fitted=fitted,
            mean=None if on_target else sample.mean * math.sqrt(sample.usual_size),
            held_out=residuals / np.sqrt(1 - leverages)[:, None],
            distances=np.sqrt(count * leverages / (1 - leverages)),
            lag_root=symmetric_root(lags.T @ lags),
            table_rows=table_rows,
            caveats=tuple(caveats),
        )

    @property
    def count(self) -> int:
        """The number of residuals."""
        return len(self.held_out)

    @property
    def draw_seconds(self) -> float:
        """The approximate time of one call of `draw`, which is used to plan a simulation."""
        # The constants are rough timings in seconds. `width` is the number of values in a point and its lags.
        width = self.fitted.width
        return 5e-4 + self.table_rows * self.fitted.p * (1e-8 + 1e-10 * self.fitted.p) + 3e-8 * width**3

    @cached_property
    def _roots(self) -> tuple[Floats, Floats, Floats]:
        """The square root of the innovations' covariance, its inverse, and the pseudo-inverse of `lag_root`."""
        innovation_root = symmetric_root(self.fitted.distribution.covariance)
        inverse_lag_root = np.linalg.pinv(self.lag_root, rtol=len(self.lag_root) * np.finfo(float).eps)
        return innovation_root, np.linalg.inv(innovation_root), inverse_lag_root

    @cached_property
    def _farthest(self) -> Integers:
        """The indices of the residuals that give the tail its directions, in increasing order."""
        return np.sort(np.argpartition(-self.distances, _TAIL_DIRECTIONS)[:_TAIL_DIRECTIONS])

    def _draw_weights(self, random: np.random.Generator) -> Floats:
        """Draw the weights of the autoregression, damped if necessary so that the process is stationary.

        The drawn weights are the fitted weights plus a random error. They thus differ from the true weights by two
        errors: the estimation error and the added error. The next step depends on the user's chart.

        - A chart of residuals subtracts the fitted autoregression, and with it the estimation error. Only the added
          error acts on that chart, as intended, so the weights are not shrunk.
        - A chart without an autoregression would experience both errors as real dependence, even if the true process
          were independent. The weights are therefore shrunk, so that their sum of squares falls by the amount that the
          two errors add. The *common part* of the weights is exempt. That part is the autocorrelation that all
          variables share, which is a multiple of the identity matrix at each lag.
        """
        fitted = self.fitted
        # With innovation covariance Σ, the error of the least-squares weights has independent standard normal entries
        # after multiplication by (XᵀX)^½ on the left and Σ^-½ on the right. Add the error on that scale.
        innovation_root, inverse_root, inverse_lag_root = self._roots
        error = random.standard_normal(fitted.weights.shape)
        standardised = self.lag_root @ fitted.weights @ inverse_root + error
        if not fitted.known.order:
            # The user's chart has no autoregression, so the weights are shrunk.
            p = fitted.p
            # For each lag, take the weights that are the identity matrix at that lag and zero elsewhere, standardise
            # them, and flatten them to a vector. `common_part` projects a matrix onto the span of those vectors.
            identity_at_each_lag = self.lag_root.reshape(len(standardised), fitted.order, p).swapaxes(0, 1)
            common_basis = np.linalg.qr((identity_at_each_lag @ inverse_root).reshape(fitted.order, -1).T).Q

            def common_part(matrix: Floats) -> Floats:
                return np.asarray((common_basis @ (common_basis.T @ matrix.ravel())).reshape(matrix.shape))

            # The estimation error is unknown, but has the same expected sum of squares as the added `error`. The two
            # errors together are therefore taken to contribute twice as much as `error` alone.
            noise = 2 * float(np.sum((error - common_part(error)) ** 2))
            common = common_part(standardised)
            standardised = common + _shrink_singular_values(standardised - common, noise)
        # Undo the standardisation.
        weights = inverse_lag_root @ standardised @ innovation_root
        return autoregression.stationary(weights, self.count)

    def _draw_innovations(self, random: np.random.Generator) -> tuple[Floats, Integers]:
        """Draw a table of equally likely innovations. Return it with the index of the residual behind each row."""
        # Exponential variates divided by their sum are uniform on the simplex, which gives the probabilities of the
        # Bayesian bootstrap. The last probability belongs to the unobserved tail.
        cumulative = np.cumsum(random.standard_exponential(self.count + 1))
        # Convert the probabilities to numbers of rows. The uniform offset makes the rounding unbiased. With 10 rows,
        # the cumulative probabilities (0.26, 0.9, 1) and the offset 0.3 give the ends (2, 9, 10), and so 2, 7 and 1
        # rows.
        ends = np.floor(cumulative / cumulative[-1] * self.table_rows + random.random()).astype(int)
        repeats = ends.copy()
        repeats[1:] -= ends[:-1]
        observed_origins = np.repeat(np.arange(self.count), repeats[:-1])
        tail_origins = self._farthest[random.integers(_TAIL_DIRECTIONS, size=repeats[-1])]
        origins = np.concatenate([observed_origins, tail_origins])
        table = self.held_out.take(origins, axis=0)
        # Stretch the rows of the tail to Pareto-distributed lengths beyond the most distant residual.
        tail_lengths = self.distances.max() * (1 + random.pareto(TAIL_INDEX, len(tail_origins)))
        table[len(observed_origins) :] *= (tail_lengths / self.distances[tail_origins])[:, None]
        return table, origins

    def draw(self, random: np.random.Generator) -> ProcessModel:
        """Draw one plausible process.

        A `ProcessModel` always has mean 0. The difference between the chart's mean and the drawn process's mean
        therefore appears in the result's `known` parameters, which are those of the chart.
        """
        fitted = self.fitted
        p = fitted.p
        weights = self._draw_weights(random)
        table, origins = self._draw_innovations(random)
        # The mean of the reweighted innovations acts as an intercept of the autoregression.
        intercept = np.ones(len(table)) @ table / len(table)
        # Broadcasting a short row would be several times slower.
        table -= np.repeat(intercept[None], len(table), axis=0)
        chart_parameters = fitted.known
        if self.mean is not None:
            # An intercept c moves the stationary mean by c @ (I - sum of the lags' weight matrices)⁻¹.
            long_run_matrix = np.eye(p) - weights.reshape(-1, p, p).sum(axis=0)
            true_mean = self.mean + np.linalg.solve(long_run_matrix.T, intercept)
            # The chart's mean refers to a single observation, whereas a point is scaled by the root of its size.
            chart_parameters = replace(chart_parameters, mean=-true_mean / math.sqrt(fitted.subgroup_size))
        assert isinstance(fitted.distribution, Resampled)
        distribution = replace(fitted.distribution, pool=table, sigma=table.T @ table / len(table), origins=origins)
        return replace(fitted, distribution=distribution, weights=weights, known=chart_parameters)
