"""A judge for promises about data: true processes, and a chart's run lengths on them by the plain definition.

It shares no code with the library.
"""

from dataclasses import dataclass

import numpy as np

BURN_IN = 100
STAGES = ((32, 4), (200, 6), (2000, 10))  # runs and their cap in target ARLs, until the ARL is clearly on one side
_WANDERING = 0.9  # the lag-1 correlation of a mean that wanders
_VARIANCE_MEMORY = 0.85  # of a GARCH(1, 1) variance


def _student(df):
    def draw(random, shape):
        return random.standard_normal(shape) * np.sqrt((df - 2) / random.chisquare(df, (shape[0], 1)))

    return draw


def _mixture(random, shape):
    """2% of the rows have three times the standard deviation."""
    scales = np.where(random.random((shape[0], 1)) < 0.02, 3, 1)
    return random.standard_normal(shape) * scales / np.sqrt(0.98 + 0.02 * 9)


# Each has mean 0 and the identity covariance.
LAWS = {
    "normal": lambda random, shape: random.standard_normal(shape),
    "t3": _student(3),
    "t5": _student(5),
    "t8": _student(8),
    "skewness 1": lambda random, shape: (random.standard_gamma(4, shape) - 4) / 2,
    "2% mixture": _mixture,
}


@dataclass(frozen=True, eq=False)
class Truth:
    """A process with mean 0, whose points are means of `size` rows.

    Point t is point t - 1 times the `weights`, plus an innovation of the `law`. Two further parts are beyond any such
    model: a slowly `wandering` mean with this variance, and a variance with this `clustering` (GARCH's α).
    """

    p: int
    law: str = "normal"
    weights: np.ndarray | None = None
    size: int = 1
    scale: float = 1.0
    wandering: float = 0.0
    clustering: float = 0.0

    @classmethod
    def with_lag1(cls, p, law, lag1=0.0, **others):
        """Return the process with variance 1 in which each variable has this lag-1 correlation."""
        return cls(p, law, lag1 * np.eye(p) if lag1 else None, scale=np.sqrt(1 - lag1**2), **others)

    @property
    def burn_in(self):
        return BURN_IN if self.weights is not None or self.wandering or self.clustering else 0

    def start(self, runs):
        """Return each run's hidden state: its autoregression, its wandering mean, and its variance less 1."""
        return np.zeros((runs, 3, self.p))

    def advance(self, random, hidden):
        """Move the `hidden` states on, and return each run's new point."""
        point = LAWS[self.law](random, (len(hidden), self.p))
        if self.clustering:
            point *= np.sqrt(1 + hidden[:, 2])
            hidden[:, 2] = _VARIANCE_MEMORY * hidden[:, 2] + self.clustering * (point**2 - 1)
        point *= self.scale / np.sqrt(self.size)
        if self.weights is not None:
            point += hidden[:, 0] @ self.weights
            hidden[:, 0] = point
        if self.wandering:
            steps = np.sqrt(self.wandering * (1 - _WANDERING**2)) * random.standard_normal(point.shape)
            hidden[:, 1] = _WANDERING * hidden[:, 1] + steps
            point += hidden[:, 1]
        return point

    def samples(self, random, rows, count=1):
        """Return `count` references of so many rows."""
        hidden = self.start(count)
        points = [self.advance(random, hidden) for _ in range(self.burn_in + rows)]
        return np.stack(points[self.burn_in :], axis=1)


@dataclass(frozen=True, eq=False)
class PlainChart:
    """A MEWMA chart of the residuals of an autoregression, for means of `size` rows."""

    smoothing: float
    threshold: float
    mean: np.ndarray
    sigma: np.ndarray
    coefficients: np.ndarray | tuple = ()
    size: int = 1

    @classmethod
    def of(cls, smoothing, threshold, process):
        """Return the chart with the parameters of a `Process`."""
        parameters = (process.mean, process.sigma, process.coefficients)
        return cls(smoothing, float(threshold), *parameters, size=process.subgroup_size)

    def run_lengths(self, random, truth, runs, cap, shift=0.0):
        """Return zero-state run lengths, stopped at the `cap`. A `shift` is a vector, or one for each variable."""
        whitener = np.linalg.inv(np.linalg.cholesky(self.sigma)).T * np.sqrt(self.size)
        limit = self.threshold * self.smoothing / (2 - self.smoothing)
        hidden = truth.start(runs)
        smoothed = np.zeros((runs, truth.p))
        past = [smoothed] * len(self.coefficients)
        lengths = []
        for step in range(1 - max(truth.burn_in, len(past)), cap + 1):
            deviation = truth.advance(random, hidden) - self.mean + (shift if step > 0 else 0)
            residual = deviation - sum(lag @ matrix.T for lag, matrix in zip(past, self.coefficients, strict=True))
            past = [deviation, *past][: len(past)]
            if step < 1:
                continue
            smoothed = (1 - self.smoothing) * smoothed + self.smoothing * residual @ whitener
            quiet = np.einsum("ij,ij->i", smoothed, smoothed) <= limit
            if not quiet.all():
                lengths += [step] * int((~quiet).sum())
                smoothed = smoothed[quiet]
                hidden = hidden[quiet]
                past = [lag[quiet] for lag in past]
            if not len(smoothed):
                break
        return np.array(lengths + [cap] * len(smoothed))

    def reaches(self, random, truth, target):
        """Say whether the chart's in-control ARL is at least the `target`."""
        for runs, cap in STAGES:
            lengths = self.run_lengths(random, truth, runs, int(cap * target))
            if abs(lengths.mean() - target) > 4 * max(lengths.std(), target) / np.sqrt(runs):
                break
        return lengths.mean() >= target
