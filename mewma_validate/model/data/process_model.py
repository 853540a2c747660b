"""`ProcessModel`, which simulates an in-control process and the charts that would be estimated from it.

Stress tests and guaranteed thresholds ask how a chart performs when its parameters are estimated from an in-control
"Phase I sample". A `ProcessModel` stands for the true process. It draws Phase I samples (`sample`), estimates a chart's
parameters from each (`refit`), and supplies the observations that those charts then monitor (`source`).

A "point" is what a chart plots: one observation, or the mean of a subgroup multiplied by the square root of its size.
The points are independent "innovations", or an autoregression that is driven by the innovations. The "lags" of a point
are the preceding points, joined into one row.

A `Fit` holds a chart's parameters: the mean, the covariance `sigma`, and the `weights` of an autoregression.
"""

import functools
import hashlib
import math
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ...errors import InputError
from ...support.arrays import Flags, Floats, Integers
from ...support.memory import refuse_if_too_large
from ..rules import on_sphere
from . import autoregression
from .distributions import Distribution, Normal, Variates, symmetric_root
from .estimator import Estimator, Fit
from .sample import Sample
from .source import DiagonalCharts, DirectionPerRun, FittedCharts, History, LastPoints, MeanPath, Source

# This many runs share each Phase I sample, so that the variation between samples can be separated from the variation
# between runs.
RUNS_PER_SAMPLE = 20
_MATRICES = 6  # The model and the simulation of one chart hold at least this many p by p matrices.
_SINGULAR = 1e-13  # A covariance is singular if the ratio of its extreme eigenvalues is below this.
# `monitor` would reject a sample with a singular covariance, so such a sample is drawn again, up to this many times.
SINGULAR_DRAWS = 20
_NEGLIGIBLE_WEIGHT = 1e-4  # A series counts as stationary once the weight of its first point has fallen to this.


def bartlett_roots(random: Variates, p: int, degrees: int, count: int) -> Floats:
    """Draw the Cholesky factors of `count` standard Wishart matrices with `degrees` degrees of freedom.

    By Bartlett's decomposition, such a factor has standard normal entries below its diagonal, and χ variables on the
    diagonal. The cost does not depend on `degrees`.
    """
    roots = np.tril(random.standard_normal((count, p * p)).reshape(count, p, p), -1)
    for index in range(p):
        roots[:, index, index] = np.sqrt(random.chisquare(degrees - index, (count, 1))[:, 0])
    return roots


def is_regular(sigmas: Floats) -> Flags:
    """Return whether a covariance matrix, or each matrix in a stack, is finite and non-singular."""
    is_finite = np.isfinite(sigmas).all(axis=(-2, -1), keepdims=True)
    variances = np.linalg.eigvalsh(np.where(is_finite, sigmas, 0.0))
    return np.asarray(variances[..., 0] > _SINGULAR * variances[..., -1])


def _is_clearly_regular(sigma: Floats) -> bool:
    """Return whether a bound shows that one covariance matrix passes `is_regular`, which is a slower test."""
    root, failed = lapack.dpotrf(sigma, lower=True)
    inverse_root, _ = lapack.dtrtri(root, lower=True)
    # The trace bounds the largest eigenvalue, and the trace of the inverse bounds the reciprocal of the smallest.
    return not failed and _SINGULAR * float(np.trace(sigma)) * float(np.vdot(inverse_root, inverse_root)) < 1


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessModel:
    """An in-control process with mean 0, together with the way in which a chart's parameters are estimated from it.

    Attributes
    ----------
    distribution : Distribution
        The distribution of the innovations.
    weights : ndarray
        The coefficients of the autoregression that the points follow, with p rows for each lag. There are no rows if
        the points are independent, or if `lag1` is used.
    estimator : Estimator
        How the chart's parameters are estimated, and which of them.
    rows : int
        The number of observations in a Phase I sample.
    sizes : ndarray
        The sizes of a Phase I sample's subgroups. The list is repeated as often as needed.
    subgroup_size : int
        The number of observations in each point that is monitored.
    known : Fit
        The values that the chart uses for the parameters that are not estimated.
    lag1 : float
        The lag-1 autocorrelation of every variable, as a simple alternative to `weights`. The innovations are then
        scaled down, so that the points themselves have the covariance of the distribution.
    """

    distribution: Distribution
    weights: Floats
    estimator: Estimator
    rows: int
    sizes: Integers
    subgroup_size: int
    known: Fit
    lag1: float = 0.0

    @classmethod
    def standard(
        cls,
        distribution: Distribution,
        estimator: Estimator,
        *,
        rows: int,
        sizes: Integers,
        subgroup_size: int,
        weights: Floats | None = None,
    ) -> "ProcessModel":
        """Return a model in which the parameters that a chart does not estimate have their true values."""
        p = distribution.p
        refuse_if_too_large(f"a process of {p:,} variables", _MATRICES * p**2)
        weights = np.zeros((0, p)) if weights is None else weights
        return cls(
            distribution=distribution,
            weights=weights,
            estimator=estimator,
            rows=rows,
            sizes=sizes,
            subgroup_size=subgroup_size,
            known=Fit(mean=np.zeros(p), sigma=np.eye(p), weights=weights),
        )

    @classmethod
    def fitted(
        cls, fit: Fit, estimator: Estimator, *, rows: int, sizes: Integers, subgroup_size: int
    ) -> "ProcessModel":
        """Return the normal process whose true parameters are a `fit` to a sample of `rows` observations.

        The process is expressed in coordinates with the identity covariance. The coefficients of an autoregression are
        made stationary, and corrected for the bias of least squares.
        """
        fit = fit.whitened
        # The fit had one point for each subgroup, and predicted all but the first `fit.order` of those points.
        predicted = round(rows / float(sizes.mean())) - fit.order
        weights = autoregression.debiased(autoregression.stationary(fit.weights, predicted), fit.sigma, predicted)
        normal = Normal(len(fit.sigma))
        return cls.standard(normal, estimator, rows=rows, sizes=sizes, subgroup_size=subgroup_size, weights=weights)

    @property
    def p(self) -> int:
        return self.distribution.p

    @property
    def order(self) -> int:
        """The order of the true autoregression, which may differ from the order that a chart fits."""
        return autoregression.order_of(self.weights)

    @property
    def phase1_size(self) -> int | None:
        """The number of observations in a Phase I sample, or None if the chart estimates nothing."""
        return None if self.estimator.estimated == "none" else self.rows

    @cached_property
    def points(self) -> int:
        """The number of points in a Phase I sample."""
        return max(round(self.rows / float(self.sizes.mean())), 1)

    @property
    def runs(self) -> int:
        """The number of runs in one independent replication. These runs share a Phase I sample."""
        return RUNS_PER_SAMPLE if self.phase1_size else 1

    @property
    def degrees(self) -> int | None:
        """The degrees of freedom of the estimated covariance, or None if the covariance is known."""
        return self.estimator.degrees(self.rows, self.points) if self.estimator.estimates_covariance else None

    @cached_property
    def identity(self) -> list[object]:
        """The values that select a simulation's random stream.

        The arrays are rounded to one decimal before they are hashed, because their last bits can differ between
        processors.
        """
        arrays = (self.sizes, self.weights, *self.distribution.arrays)
        content = b"".join(np.round(np.multiply(array, 10)).astype("<i8").tobytes() for array in arrays)
        digest = hashlib.sha256(content).hexdigest()
        parts = [self.p, astuple(self.estimator), self.rows, self.subgroup_size, digest, *self.distribution.identity]
        return [*parts, self.lag1] if self.lag1 else parts

    @cached_property
    def draws_samples(self) -> bool:
        """Whether a Phase I sample must be simulated row by row.

        Otherwise, the estimated mean is normal and the estimated covariance is Wishart, and both are drawn directly.
        """
        is_independent_normal = self.distribution.is_standard_normal and not self.order and not self.lag1
        fits_autoregression = bool(self.estimator.order)
        return not is_independent_normal or fits_autoregression or self.estimator.name == "successive-difference"

    @property
    def width(self) -> int:
        """The number of values in a point and its lags."""
        return self.p * (1 + max(self.order, self.known.order))

    @property
    def step_seconds(self) -> float:
        """The approximate time of one step of one run, in seconds. It is used to plan the work."""
        # A point that is the mean of a subgroup may need several random vectors instead of one.
        further_draws = self.distribution.draws_per_innovation(self.subgroup_size) - 1
        products = self.width * self.p if self.draws_samples and not self._needs_no_standardising else 0
        # The three terms are for handling the values, for the matrix product, and for the further draws of a subgroup.
        return 5e-8 * (self.width + 1) + 3e-10 * products + 4e-8 * self.p * further_draws

    @property
    def sample_seconds(self) -> float:
        """The approximate time to draw and fit one Phase I sample, in seconds."""
        if not self.phase1_size:
            return 0.0
        rows = self.rows if self.draws_samples else 0
        # Choosing the order of an autoregression is counted as eight fits.
        fits = 8 if self.estimator.order == "auto" else 1
        # The constants are seconds: a fixed cost for each fit, a cost for each value, and a cost for each product.
        return fits * (3e-4 + (rows + self.width) * self.width * (3e-8 + 5e-10 * self.width))

    @cached_property
    def _stationary_roots(self) -> dict[int, Floats]:
        """A cache, by order, of the square roots of the lags' stationary covariance."""
        return {}

    def lags(self, random: np.random.Generator, count: int, order: int) -> Floats:
        """Draw the initial lags of `count` new series, from the normal distribution with the stationary covariance."""
        if not order:
            return np.zeros((count, 0))
        if order not in self._stationary_roots:
            weights = autoregression.padded(self.weights, order)
            covariance = autoregression.stationary_covariance(weights, self.distribution.covariance)
            self._stationary_roots[order] = symmetric_root(covariance)
        return random.standard_normal((count, order * self.p)) @ self._stationary_roots[order]

    def innovations(self, random: Variates, count: int) -> Floats:
        """Draw the innovations of `count` points that are monitored."""
        return self.distribution.innovations(random, count, self.subgroup_size)

    @property
    def burn_in(self) -> int:
        """The number of steps that a series with `lag1` needs to become stationary. A normal series needs none."""
        if not self.lag1 or self.distribution.is_standard_normal:
            return 0
        return math.ceil(math.log(_NEGLIGIBLE_WEIGHT) / math.log(abs(self.lag1)))

    def stationary_points(self, random: Variates, count: int) -> Floats:
        """Draw `count` independent points from the stationary distribution of a series with `lag1`."""
        # `LastPoints` holds the latest point of each series. `renew` starts the series, and `advance` takes one step.
        points = LastPoints(functools.partial(self.innovations, random), self.lag1)
        points.renew(count)
        for _ in range(self.burn_in):
            points.advance(self.innovations(random, count))
        return points.rows

    def last_points(self, random: Variates) -> LastPoints | None:
        """Return the component of a `Source` that gives its points the autocorrelation `lag1`, or None if that is 0."""
        return LastPoints(functools.partial(self.stationary_points, random), self.lag1) if self.lag1 else None

    def series_after(self, starts: Floats, innovations: Floats) -> Floats:
        """Continue series with `lag1` from the points `starts`. Time is the last axis of `innovations`."""
        from scipy import signal

        gain = math.sqrt(1 - self.lag1**2)
        return np.asarray(signal.lfilter([gain], [1, -self.lag1], innovations, zi=self.lag1 * starts[..., None])[0])

    def sample(self, random: np.random.Generator) -> Sample:
        """Draw a Phase I sample."""
        repeats = math.ceil(self.points / len(self.sizes))
        points, sizes, deviations = self.distribution.subgroups(random, np.tile(self.sizes, repeats)[: self.points])
        if self.order:
            points = autoregression.series(self.weights, self.lags(random, 1, self.order)[0], points)
        if self.lag1:
            points = self.series_after(self.stationary_points(random, 1)[0], points.T).T
        # The deviations of the rows from their subgroup's mean are None if the points are themselves the rows. An
        # unbroken sample is one without gaps in time.
        if deviations is None:
            return Sample.unbroken(points, sizes)
        # Rebuild the individual observations from the subgroup means and the deviations within the subgroups.
        means = points / np.sqrt(sizes)[:, None]
        return Sample.unbroken(np.repeat(means, sizes, axis=0) + deviations, sizes)

    def _estimates(self, random: np.random.Generator) -> Fit:
        """Draw the estimates of all parameters from one Phase I sample."""
        if self.draws_samples:
            return self.estimator.fit(self.sample(random))
        # If the covariance is known, any valid degrees of freedom will do, because `refit` discards this estimate.
        degrees = self.degrees or self.p
        [root] = bartlett_roots(random, self.p, degrees, count=1)
        mean = random.standard_normal(self.p) / math.sqrt(self.rows)
        return Fit(mean, root @ root.T / degrees, self.weights)

    def refit(self, random: np.random.Generator) -> Fit:
        """Draw a new Phase I sample, and return the parameters of the chart that is estimated from it."""
        for _ in range(SINGULAR_DRAWS):
            with np.errstate(invalid="ignore"):  # A sample may leave no degrees of freedom for the covariance.
                fit = self.estimator.completed(self._estimates(random), self.known)
            if _is_clearly_regular(fit.sigma) or is_regular(fit.sigma):
                return fit
        raise InputError(
            f"phase1_size {self.rows} is too small for these data: the covariance of the simulated samples was "
            "repeatedly singular"
        )

    def filter_of(self, fit: Fit, order: int) -> tuple[Floats, Floats]:
        """Return the affine map from the data to the standardised residuals of the chart with the parameters `fit`.

        The chart subtracts the mean from a point and its lags, subtracts the autoregression's prediction from the
        point, and whitens the residual. If `window` is the point followed by its `order` lags, these steps together are
        ``window @ matrix + offset``. Lags beyond the order of `fit` get the weight 0. The mean of a point is `fit.mean`
        times the square root of the subgroup size.

        For example, take single observations of one variable with mean 1, a weight of 0.5 for the lag y, and a residual
        standard deviation of 2. The point x gives ((x - 1) - 0.5 (y - 1))/2, so the matrix is the column (0.5, -0.25)
        and the offset is -0.25.
        """
        # The whitener is the matrix that transforms the covariance `fit.sigma` to the identity.
        matrix = fit.whitener.T
        if order:
            matrix = np.vstack([np.eye(self.p), -autoregression.padded(fit.weights, order)]) @ matrix
        return matrix, -math.sqrt(self.subgroup_size) * np.tile(fit.mean, order + 1) @ matrix

    @cached_property
    def _needs_no_standardising(self) -> bool:
        """Whether the chart uses the points unchanged: it estimates nothing, and assumes mean 0 and covariance I."""
        known = self.known
        return not (self.phase1_size or known.order or known.mean.any()) and np.array_equal(known.sigma, np.eye(self.p))

    def _diagonal_charts(self, random: np.random.Generator, samples: int) -> DiagonalCharts:
        """Draw the charts of independent normal samples, each in the principal axes of its estimated covariance.

        The distribution of such data is invariant under rotation, so only the eigenvalues of the estimate matter.
        Standardising an observation then takes p multiplications instead of p². The estimate is R R'/d, for a Bartlett
        factor R and d degrees of freedom. A singular value s of R thus gives an axis with the variance s²/d, and the
        chart multiplies that coordinate by √d/s. A known mean stays 0, and a known covariance leaves the scales at 1.
        """
        means = np.zeros((samples, self.p))
        scales = np.ones((samples, self.p))
        if self.estimator.estimates_mean:
            means = random.standard_normal((samples, self.p)) * math.sqrt(self.subgroup_size / self.rows)
        if self.degrees:
            # The factors are drawn one at a time. Drawing them together would change the results for a given seed.
            roots = np.concatenate([bartlett_roots(random, self.p, self.degrees, count=1) for _ in range(samples)])
            scales = math.sqrt(self.degrees) / np.linalg.svd(roots, compute_uv=False)
        return DiagonalCharts(np.repeat(means, self.runs, axis=0), np.repeat(scales, self.runs, axis=0))

    def _charts(
        self, random: np.random.Generator, samples: int, *, any_axes: bool
    ) -> tuple[FittedCharts | DiagonalCharts | None, int]:
        """Return the charts of `samples` Phase I samples, and the number of lags that they or the process need.

        There are three cases:

        - If the points need no standardising, the charts are None.
        - If the estimates can be drawn directly, for independent normal data, the cheaper diagonal charts are used.
          This also requires `any_axes`, which says that the result does not depend on the coordinate axes.
        - Otherwise each chart is an affine map from `filter_of`. There is one chart for each Phase I sample or, if
          nothing is estimated, a single chart with the `known` parameters that all the runs share.
        """
        if self._needs_no_standardising:
            return None, self.order
        if self.phase1_size and not self.draws_samples and any_axes:
            return self._diagonal_charts(random, samples), 0
        fits = [self.refit(random) for _ in range(samples)] if self.phase1_size else [self.known]
        order = max(self.order, *(fit.order for fit in fits))
        matrices, offsets = zip(*(self.filter_of(fit, order) for fit in fits), strict=True)
        runs_per_chart = samples * self.runs // len(fits)
        return FittedCharts(np.array(matrices), np.array(offsets), runs_per_chart), order

    def source(self, random: np.random.Generator, replications: int, mean_path: MeanPath | None = None) -> Source:
        """Return a source of observations for `replications` independent replications, of `runs` runs each.

        `mean_path` says how a change moves the mean. By default, each run is shifted in its own random direction, which
        is valid only for a chart that treats all directions alike.
        """
        runs = replications * self.runs
        charts, order = self._charts(random, replications, any_axes=mean_path is None)
        # The history is the past that each run needs: its last point under `lag1`, or its lags under an autoregression.
        history: History | LastPoints | None = self.last_points(random)
        if order:
            history = History(autoregression.padded(self.weights, order), self.lags(random, runs, order))
        mean_path = mean_path or DirectionPerRun(on_sphere(random, runs, self.p, radius=1.0))
        return Source(functools.partial(self.innovations, random), mean_path, history, charts)
