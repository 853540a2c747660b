"""A process that is taken to be true, the Phase I samples that it gives, and the charts that are built from them."""

import hashlib
import math
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from . import autoregression
from .change import Change
from .chart_rule import on_sphere
from .data import RUNS_PER_SAMPLE, bartlett_root
from .fitting import Fit, Recipe, Sample

_SINGULAR_DRAWS = 20  # in a row. `monitor` would refuse such a sample, so another is drawn


@dataclass(frozen=True, eq=False)
class Pool:
    """Innovations to resample. For subgroups, `members` has each one's deviations from its mean."""

    innovations: Floats
    members: Sample | None = None


@dataclass(frozen=True, eq=False)
class Plant:
    """A process with mean 0, and a `recipe` for a Phase I sample of so many `rows`.

    Its points follow the autoregression `weights`. Their innovations are drawn from the `pool`, or else normal
    with the covariance `sigma`; `within` is then that within subgroups. `known` has the chart's parameters
    where the recipe estimates none.
    """

    recipe: Recipe
    rows: int
    subgroup_size: int
    sizes: Integers  # of the subgroups in Phase I, repeated as needed
    weights: Floats
    sigma: Floats
    within: Floats
    known: Fit
    pool: Pool | None = None

    @classmethod
    def ideal(
        cls, p: int, recipe: Recipe, rows: int, sizes: Integers, size: int, weights: Floats | None = None
    ) -> "Plant":
        """Return the process that the chart assumes."""
        weights = np.zeros((0, p)) if weights is None else weights
        return cls(recipe, rows, size, sizes, weights, np.eye(p), np.eye(p), Fit(np.zeros(p), np.eye(p), weights))

    @classmethod
    def fitted(cls, fit: Fit, recipe: Recipe, rows: int, sizes: Integers, size: int) -> "Plant":
        """Return the normal process that stands for the one behind a `fit` to so many `rows`, in whitened units."""
        fit, count = fit.whitened, round(rows / float(sizes.mean())) - fit.order
        weights = autoregression.debiased(autoregression.stationary(fit.weights, count), fit.sigma, count)
        return cls.ideal(len(fit.sigma), recipe, rows, sizes, size, weights)

    @property
    def p(self) -> int:
        return len(self.sigma)

    @property
    def phase1_size(self) -> int | None:
        return None if self.recipe.estimated == "none" else self.rows

    @property
    def points(self) -> int:
        """The points in a Phase I sample."""
        return max(round(self.rows / float(self.sizes.mean())), 1)

    @cached_property
    def identity(self) -> list[object]:
        """What its random numbers depend on. Its arrays enter rounded, as their last bits vary with the processor."""
        arrays = (self.sizes, self.weights, self.sigma, *([self.pool.innovations[:8]] if self.pool else []))
        content = b"".join(np.round(np.multiply(array, 10)).astype("<i8").tobytes() for array in arrays)
        return [self.p, astuple(self.recipe), self.rows, self.subgroup_size, hashlib.sha256(content).hexdigest()]

    @property
    def runs(self) -> int:
        """The runs in one independent replication."""
        return 1 if self.recipe.estimated == "none" else RUNS_PER_SAMPLE

    @property
    def degrees(self) -> int | None:
        """Those of the estimated covariance, if it is estimated."""
        return self.recipe.degrees(self.rows, self.points) if self.recipe.estimates_covariance else None

    @cached_property
    def _has_wishart_law(self) -> bool:
        is_plain = not (self.pool or len(self.weights) or self.recipe.order)
        return is_plain and self.recipe.estimator != "successive-difference" and np.array_equal(self.sigma, self.within)

    @property
    def width(self) -> int:
        """The numbers that a step of a run reads, roughly."""
        return self.p * (1 + max(autoregression.order_of(self.weights), self.known.order))

    @property
    def step_seconds(self) -> float:
        """Rough cost of one step of one run."""
        return 5e-8 * (self.width + 1) + 3e-10 * self.width * self.p

    @property
    def sample_seconds(self) -> float:
        """Rough cost of one Phase I sample and its fit."""
        if self.recipe.estimated == "none":
            return 0.0
        rows, choosing = 0 if self._has_wishart_law else self.rows, 8 if self.recipe.order == "auto" else 1
        return choosing * (3e-4 + (rows + self.width) * self.width * (3e-8 + 5e-10 * self.width))

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        return _root(self.sigma), _root(self.within)

    def padded(self, order: int) -> Floats:
        """Return the weights, with zeros up to this order."""
        return padded(self.weights, order)

    @cached_property
    def _stationary_roots(self) -> dict[int, Floats]:
        return {}

    def lags(self, random: np.random.Generator, count: int, order: int) -> Floats:
        """Return rows of so many lags from the stationary law: what a new series shows before its first point."""
        if not order:
            return np.zeros((count, 0))
        if order not in self._stationary_roots:
            self._stationary_roots[order] = _root(autoregression.stationary_covariance(self.padded(order), self.sigma))
        return random.standard_normal((count, order * self.p)) @ self._stationary_roots[order]

    def innovations(self, random: np.random.Generator, count: int) -> Floats:
        """Return those of so many points."""
        if self.pool:
            return self.pool.innovations.take(random.integers(len(self.pool.innovations), size=count), axis=0)
        return random.standard_normal((count, self.p)) @ self._roots[0]

    def _subgroups(self, random: np.random.Generator) -> tuple[Floats, Integers, Floats | None]:
        """Return a Phase I sample's innovations, their sizes, and the deviations within them."""
        if self.pool and (members := self.pool.members):
            drawn = random.integers(len(members.sizes), size=self.points)
            sizes = members.sizes[drawn]
            rows = np.repeat(members.firsts[drawn] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
            return self.pool.innovations[drawn], sizes, members.values[rows]
        innovations, sizes = self.innovations(random, self.points), np.resize(self.sizes, self.points)
        if sizes.max() == 1:
            return innovations, sizes, None
        noise = random.standard_normal((sizes.sum(), self.p)) @ self._roots[1]
        return innovations, sizes, Sample.unbroken(noise, sizes).within

    def sample(self, random: np.random.Generator) -> Sample:
        """Return a Phase I sample."""
        points, sizes, within = self._subgroups(random)
        if order := autoregression.order_of(self.weights):
            points = autoregression.series(self.weights, self.lags(random, 1, order)[0], points)
        rows = points if within is None else np.repeat(points / np.sqrt(sizes)[:, None], sizes, axis=0) + within
        return Sample.unbroken(rows, sizes)

    def _estimates(self, random: np.random.Generator) -> Fit:
        if not self._has_wishart_law:
            return self.recipe.fit(self.sample(random))
        degrees = self.degrees or self.p
        root = self._roots[0].T @ bartlett_root(random, self.p, degrees)
        return Fit(self.innovations(random, 1)[0] / math.sqrt(self.rows), root @ root.T / degrees, self.weights)

    def refit(self, random: np.random.Generator) -> Fit:
        """Return the parameters of the chart that is built from a new Phase I sample."""
        for _ in range(_SINGULAR_DRAWS):
            with np.errstate(invalid="ignore"):  # resampled subgroups may all be single rows
                fit = self.recipe.completed(self._estimates(random), self.known)
            if (variances := np.linalg.eigvalsh(np.nan_to_num(fit.sigma)))[0] > 1e-13 * variances[-1]:
                return fit
        raise InputError(f"phase1_size {self.rows} is too small for these data: their samples are singular")

    def filter_of(self, fit: Fit, order: int) -> tuple[Floats, Floats]:
        """Return the matrix and the offset that turn a point with so many lags into what the chart smooths."""
        matrix = np.vstack([np.eye(self.p), -padded(fit.weights, order)]) @ fit.whitener.T
        return matrix, -math.sqrt(self.subgroup_size) * np.tile(fit.mean, order + 1) @ matrix

    def source(self, random: np.random.Generator, samples: int) -> "Refitted":
        """Return the data for so many replications."""
        return Refitted(self, random, samples)


def _root(covariance: Floats) -> Floats:
    """Return the symmetric square root, which exists even where the covariance is singular."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(variances, 0)) @ axes.T)


def padded(weights: Floats, order: int) -> Floats:
    """Return the weights of an autoregression, with zeros up to this order."""
    return np.pad(weights, ((0, order * weights.shape[1] - len(weights)), (0, 0)))


class Refitted:
    """A plant's data as the charts of so many Phase I `samples` see them. Each run has its own direction."""

    def __init__(self, plant: Plant, random: np.random.Generator, samples: int) -> None:
        self._plant, self._random, runs = plant, random, samples * plant.runs
        fits = [plant.known] if plant.runs == 1 else [plant.refit(random) for _ in range(samples)]
        order = max(autoregression.order_of(plant.weights), *(fit.order for fit in fits))
        self._matrices, self._offsets = map(np.array, zip(*(plant.filter_of(fit, order) for fit in fits), strict=True))
        self._charts, self._slots = np.divmod(np.arange(runs), runs // len(fits))
        self._weights, self._lags = plant.padded(order), plant.lags(random, runs, order)
        self._directions = on_sphere(random, runs, plant.p, 1.0)

    def observe(self, runs: int, change: Change, step: int) -> Floats:
        p, width = self._plant.p, self._lags.shape[1]
        innovations = change.scale * self._plant.innovations(self._random, runs)
        rows = np.hstack([innovations + self._lags @ self._weights, self._lags]) if width else innovations
        self._lags = rows[:, :width].copy()
        for lag in range(min(step, width // p + 1) if change.moves_mean else 0):
            rows[:, lag * p : (lag + 1) * p] += change.distance(step - lag) * self._directions
        # One product for each chart, with all its runs: far less to read than a matrix for each run.
        by_chart = np.zeros((len(self._matrices), self._slots.max() + 1, p + width))
        by_chart[self._charts, self._slots] = rows
        return np.asarray((by_chart @ self._matrices)[self._charts, self._slots] + self._offsets[self._charts])

    def keep(self, rows: Integers) -> None:
        self._lags, self._directions = self._lags[rows], self._directions[rows]
        alive, firsts, self._charts = np.unique(self._charts[rows], return_index=True, return_inverse=True)
        self._matrices, self._offsets = self._matrices[alive], self._offsets[alive]
        self._slots = np.arange(len(rows)) - firsts[self._charts]
