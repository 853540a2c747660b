"""Where observations come from: the normal law that a chart assumes, or a scenario that breaks it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from .change import Change
from .chart_rule import on_sphere
from .fitting import Recipe

RUNS_PER_SAMPLE = 20  # runs that share one Phase I sample, so that its own ARL can be told from noise


class Source(Protocol):
    """Observations for many runs at once, in the units in which the chart takes them to be standard."""

    def observe(self, runs: int, change: Change, step: int) -> Floats:
        """Return a new array with each run's `step`-th observation under `change`."""

    def keep(self, rows: Integers) -> None:
        """Go on with these runs alone."""


@dataclass(frozen=True)
class Normal:
    """The data that a chart assumes. `draw` gives rows of standard normal variates.

    The mean moves along the unit vector `direction`, whose last zeros may be left out.
    """

    draw: Callable[[int], Floats]
    direction: tuple[float, ...] = (1.0,)

    def observe(self, runs: int, change: Change, step: int) -> Floats:
        values = self.draw(runs)
        if change.scale != 1:
            values *= change.scale
        if change.moves_mean:
            values[:, : len(self.direction)] += np.multiply(change.distance(step), self.direction)
        return values

    def keep(self, rows: Integers) -> None:
        """Do nothing: all runs are alike."""


@dataclass(frozen=True)
class Scheduled:
    """Normal data whose mean, from the change on, is each row of `means` in turn and then stays at the last."""

    draw: Callable[[int], Floats]
    means: Floats

    def observe(self, runs: int, change: Change, step: int) -> Floats:
        return np.asarray(self.draw(runs) + change.shift * self.means[min(max(step, 1), len(self.means)) - 1])

    def keep(self, rows: Integers) -> None:
        """Do nothing: all runs are alike."""


def bartlett_root(random: np.random.Generator, p: int, degrees: int) -> Floats:
    """Return the Cholesky factor of a Wishart matrix, at a cost that does not depend on its degrees of freedom."""
    root = np.tril(random.standard_normal((p, p)), -1)
    root[np.diag_indices(p)] = np.sqrt(random.chisquare(degrees - np.arange(p)))
    return root


@dataclass(frozen=True, eq=False)
class Scenario:
    """Independent data with mean 0 and identity covariance, and what the chart estimates from how many of them."""

    p: int
    distribution: str
    parameter: float | None  # degrees of freedom, or skewness
    phase1_size: int | None
    subgroup_size: int
    recipe: Recipe = Recipe()  # noqa: RUF009  (it is frozen)

    @property
    def identity(self) -> list[object]:
        """What its random numbers depend on, in the form that gives the first release's."""
        return [self.distribution, self.parameter, None, self.phase1_size, self.subgroup_size]

    @property
    def degrees(self) -> int | None:
        """Those of the estimated covariance, if it is estimated."""
        return self.phase1_size - 1 if self.phase1_size and self.recipe.estimates_covariance else None

    @property
    def runs(self) -> int:
        """The runs in one independent replication."""
        return RUNS_PER_SAMPLE if self.phase1_size else 1

    def observations(self, random: np.random.Generator, count: int) -> Floats:
        """Return single observations."""
        if self.distribution == "skewed" and self.parameter:
            shape = 4 / self.parameter**2
            return (random.standard_gamma(shape, (count, self.p)) - shape) / math.sqrt(shape)
        values = random.standard_normal((count, self.p))
        if self.distribution == "t" and self.parameter:
            values *= np.sqrt((self.parameter - 2) / random.chisquare(self.parameter, (count, 1)))
        return values

    def points(self, random: np.random.Generator, count: int) -> Floats:
        """Return standardised subgroup means."""
        size = 1 if self.distribution == "normal" else self.subgroup_size
        values = self.observations(random, count)
        for _ in range(size - 1):
            values += self.observations(random, count)
        return values / math.sqrt(size) if size > 1 else values

    def estimates(self, random: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Return the error of one Phase I mean, in units of a point, and the whitener of its covariance."""
        whitener: Floats = np.ones(self.p)
        if self.distribution == "normal":
            if self.degrees:  # normal data have no special direction, so only the eigenvalues matter
                root = bartlett_root(random, self.p, self.degrees)
                whitener = math.sqrt(self.degrees) / np.linalg.svd(root, compute_uv=False)
            mean = random.standard_normal(self.p) / math.sqrt(size)
        else:
            sample = self.observations(random, size)
            mean = sample.mean(axis=0)
            if self.degrees:
                variances, axes = np.linalg.eigh((sample - mean).T @ (sample - mean) / self.degrees)
                if variances[0] <= 1e-14 * variances[-1]:
                    raise InputError(f"phase1_size {size} is too small for these data: a sample was singular")
                whitener = axes / np.sqrt(variances)
        return mean * math.sqrt(self.subgroup_size) * self.recipe.estimates_mean, whitener

    @property
    def step_seconds(self) -> float:
        """Rough cost of one step of one run."""
        if self.distribution == "normal":
            return 3e-8 * (self.p + 1)
        return 4e-8 * (self.p + 1) * self.subgroup_size + 2e-9 * self.p**2 * bool(self.phase1_size)

    @property
    def sample_seconds(self) -> float:
        """Rough cost of one Phase I sample and its estimates."""
        rows = 0 if self.distribution == "normal" else self.phase1_size or 0
        return rows * self.step_seconds + 5e-5 * bool(self.phase1_size)

    def source(self, random: np.random.Generator, samples: int) -> "Sampled":
        """Return the data for so many replications."""
        return Sampled(self, random, samples)


class Sampled:
    """A scenario's data for so many `samples`: each run has its own direction, and its sample's estimates."""

    def __init__(self, scenario: Scenario, random: np.random.Generator, samples: int) -> None:
        self._scenario, self._random, runs = scenario, random, samples * scenario.runs
        self._directions = on_sphere(random, runs, scenario.p, 1.0)
        self._means = self._whiteners = np.zeros((runs, 0))
        if scenario.phase1_size:
            estimates = [scenario.estimates(random, scenario.phase1_size) for _ in range(samples)]
            parts = zip(*estimates, strict=True)
            self._means, self._whiteners = (np.repeat(part, scenario.runs, axis=0) for part in parts)

    def observe(self, runs: int, change: Change, step: int) -> Floats:
        points, whiteners = self._scenario.points(self._random, runs), self._whiteners
        if change.scale != 1:
            points *= change.scale
        if change.moves_mean:
            points += change.distance(step) * self._directions
        if not self._scenario.phase1_size:
            return points
        points -= self._means
        return points * whiteners if whiteners.ndim == 2 else np.asarray(np.einsum("ij,ijk->ik", points, whiteners))

    def keep(self, rows: Integers) -> None:
        self._directions, self._means = self._directions[rows], self._means[rows]
        self._whiteners = self._whiteners[rows]
