"""From a Phase I sample to a chart's parameters: the same steps for a user's reference and for a simulated one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import checks
from ..arrays import Flags, Floats, Integers
from ..choices import AUTO, ESTIMATED, ESTIMATORS
from ..errors import InputError
from . import autoregression

_MAX_ORDER = 1000


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows in time order. A point is a row or a subgroup: it has one of the `sizes`, and `follows` the last or not."""

    values: Floats
    sizes: Integers
    follows: Flags

    @classmethod
    def unbroken(cls, values: Floats, sizes: Integers) -> "Sample":
        """Return a sample without gaps."""
        return cls(values, sizes, np.arange(len(sizes)) > 0)

    @property
    def p(self) -> int:
        return int(self.values.shape[1])

    @property
    def grouped(self) -> bool:
        return len(self.sizes) < len(self.values)

    @cached_property
    def firsts(self) -> Integers:
        """The first row of each point."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(self.values.mean(axis=0))

    @property
    def means(self) -> Floats:
        """That of each point."""
        return np.add.reduceat(self.values, self.firsts) / self.sizes[:, None] if self.grouped else self.values

    @property
    def usual_size(self) -> int:
        return int(np.median(self.sizes))

    def points(self, centre: Floats) -> Floats:
        """Return each point's mean deviation from `centre`, times the root of its size."""
        deviations = self.values - centre
        return np.add.reduceat(deviations, self.firsts) / np.sqrt(self.sizes)[:, None] if self.grouped else deviations

    @cached_property
    def within(self) -> Floats:
        """Each row's deviation from the mean of its subgroup. No other subgroup enters, even in rounding."""
        steps = self.values - np.repeat(self.values[self.firsts], self.sizes, axis=0)
        return steps - np.repeat(np.add.reduceat(steps, self.firsts) / self.sizes[:, None], self.sizes, axis=0)

    def only(self, kept: Flags) -> "Sample":
        """Return some of the points, with gaps for the others."""
        follows = self.follows & np.roll(kept, 1)
        return Sample(self.values[np.repeat(kept, self.sizes)], self.sizes[kept], follows[kept])


def whitener_of(sigma: Floats) -> Floats:
    """Return the matrix W for which x @ W.T has the identity covariance."""
    scales = np.sqrt(np.diag(sigma))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(sigma / np.outer(scales, scales))) / scales)


@dataclass(frozen=True, eq=False)
class Fit:
    """A chart's parameters. With `weights` of an autoregression, `sigma` is the covariance of its residuals."""

    mean: Floats
    sigma: Floats
    weights: Floats

    @property
    def order(self) -> int:
        return autoregression.order_of(self.weights)

    @cached_property
    def whitener(self) -> Floats:
        return whitener_of(self.sigma)

    @property
    def whitened(self) -> "Fit":
        """The same, for deviations from the mean that have been whitened."""
        p = len(self.mean)
        blocks = np.linalg.solve(self.whitener.T, self.weights.reshape(-1, p, p) @ self.whitener.T)
        return Fit(np.zeros(p), np.eye(p), blocks.reshape(-1, p))

    def standardised(self, sample: Sample) -> Floats:
        """Return what the chart smooths, for each point that has its lags."""
        return autoregression.residuals(sample.points(self.mean), sample.follows, self.weights) @ self.whitener.T


@dataclass(frozen=True)
class Recipe:
    """How a chart is built from a sample. `order` is a number or "auto"; what is not `estimated` is known."""

    estimator: str = "sample"
    order: int | str = 0
    estimated: str = "both"

    @classmethod
    def of(cls, estimator: str | None, order: int | str | None, estimated: str, *, grouped: bool) -> "Recipe":
        """Check a user's choices, and fill in the usual estimator."""
        if isinstance(order, str) and order != AUTO:
            raise InputError(f"autoregression must be {AUTO} or a whole number, not {order!r}")
        order = order if order == AUTO else checks.whole("autoregression", 0 if order is None else order, 0, _MAX_ORDER)
        usual = "sample" if not grouped else "subgroup-means" if order else "pooled"
        estimator = checks.choice("estimator", estimator or usual, ESTIMATORS)
        if estimator in ("pooled", "subgroup-means") and not grouped:
            raise InputError(f"the {estimator} estimator needs a subgroup column, or a subgroup size")
        if order and estimator != usual:
            raise InputError(f"an autoregression has the covariance of its residuals, not the {estimator} estimator")
        return cls(estimator, order, checks.choice("estimated", estimated, ESTIMATED))

    @property
    def least_order(self) -> int:
        """The order that a sample must be long enough for."""
        return 1 if self.order == AUTO else int(self.order)

    @property
    def estimates_mean(self) -> bool:
        return self.estimated in ("both", "mean")

    @property
    def estimates_covariance(self) -> bool:
        return self.estimated in ("both", "covariance")

    def degrees(self, rows: int, points: int) -> int:
        """Return the divisor of the covariance, before an autoregression takes its share."""
        return (
            rows - points
            if self.estimator == "pooled"
            else (points if self.estimator == "subgroup-means" else rows) - 1
        )

    def degrees_of(self, sample: Sample, order: int) -> int:
        """Return the divisor of a sample's covariance, after an autoregression of this order."""
        if order:
            return int(autoregression.has_lags(sample.follows, order).sum()) - order * sample.p - 1
        return self.degrees(len(sample.values), len(sample.sizes))

    def rows_for(self, degrees: float, size: int) -> int:
        """Return the rows, in subgroups of this size, that give so many degrees of freedom."""
        if self.estimator == "pooled":
            return int(np.ceil(degrees / max(size - 1, 1))) * max(size, 2)
        return int(np.ceil(degrees + 1)) * (size if self.estimator == "subgroup-means" else 1)

    def least_rows(self, p: int, size: int) -> int:
        """Return the shortest sample that has estimates."""
        return size * autoregression.points_needed(p, self.least_order) if self.order else self.rows_for(p, size)

    def deviations(self, sample: Sample) -> Floats:
        """Return the rows whose cross products make the covariance, without an autoregression."""
        if self.estimator == "pooled":
            return sample.within
        if self.estimator == "subgroup-means":
            return sample.points(sample.mean)
        return sample.values - sample.mean if self.estimator == "sample" else np.diff(sample.values, axis=0) / 2**0.5

    def fit(self, sample: Sample) -> Fit:
        """Estimate everything, whether it is needed or not."""
        deviations = self.deviations(sample)
        weights: Floats = np.zeros((0, sample.p))
        order = autoregression.chosen_order(deviations, sample.follows) if self.order == AUTO else int(self.order)
        if order:
            weights = autoregression.least_squares(deviations, sample.follows, order)
            deviations = autoregression.residuals(deviations, sample.follows, weights)
        return Fit(sample.mean, deviations.T @ deviations / self.degrees_of(sample, order), weights)

    def completed(self, found: Fit, known: Fit) -> Fit:
        """Return the estimates, with the known values in place of those that are not estimated."""
        spread = found if self.estimates_covariance else known
        return Fit((found if self.estimates_mean else known).mean, spread.sigma, spread.weights)
