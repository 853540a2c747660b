"""Observations for many runs at once, as a chart sees them.

Each observation is made in four steps: draw an innovation, pass it through the autoregression, apply the change,
and standardise it with the chart's parameters. A step that a model does not need is left out.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...arrays import Floats, Integers
from ..change import Change


class MeanPath(Protocol):
    """Where a change takes the mean."""

    def add_to(self, values: Floats, change: Change, step: int) -> None:
        """Add the mean of the `step`-th changed observation to each run's row of `values`."""

    def keep(self, rows: Integers) -> None:
        """Go on with these runs alone."""


@dataclass(frozen=True)
class OneDirection:
    """The mean of every run moves along one unit vector, whose last zeros may be left out."""

    direction: tuple[float, ...] = (1.0,)

    def add_to(self, values: Floats, change: Change, step: int) -> None:
        values[:, : len(self.direction)] += np.multiply(change.distance(step), self.direction)

    def keep(self, rows: Integers) -> None:
        """Do nothing: all runs are alike."""


@dataclass
class OwnDirections:
    """The mean of each run moves along that run's own unit vector."""

    directions: Floats

    def add_to(self, values: Floats, change: Change, step: int) -> None:
        values += change.distance(step) * self.directions

    def keep(self, rows: Integers) -> None:
        self.directions = self.directions[rows]


@dataclass(frozen=True)
class Schedule:
    """After a shift of 1, the mean is each row of `means` in turn, and then stays at the last row."""

    means: Floats

    def add_to(self, values: Floats, change: Change, step: int) -> None:
        values += change.shift * self.means[min(max(step, 1), len(self.means)) - 1]

    def keep(self, rows: Integers) -> None:
        """Do nothing: all runs are alike."""


@dataclass
class History:
    """The `weights` of an autoregression, and a row of `lags` for each run: its last points, before any shift."""

    weights: Floats
    lags: Floats

    def advance(self, innovations: Floats) -> Floats:
        """Move each run on by one point. Return a row for each run: the new point, and then its lags."""
        windows = np.hstack([innovations + self.lags @ self.weights, self.lags])
        self.lags = windows[:, : self.lags.shape[1]].copy()
        return windows

    def keep(self, rows: Integers) -> None:
        self.lags = self.lags[rows]


class FittedCharts:
    """Charts with estimated parameters, each of which is shared by `runs_per_chart` consecutive runs.

    Chart k smooths `window @ matrices[k] + offsets[k]`, where a window is a point followed by its lags.
    """

    def __init__(self, matrices: Floats, offsets: Floats, runs_per_chart: int) -> None:
        self._matrices = matrices
        self._charts = np.repeat(np.arange(len(matrices)), runs_per_chart)  # the chart of each run
        self._offsets = offsets[self._charts]
        self._lay_out()

    def _lay_out(self) -> None:
        """Give each run its place in an array that has a block of rows for each chart."""
        counts = np.bincount(self._charts)
        slots = np.arange(len(self._charts)) - (np.cumsum(counts) - counts)[self._charts]
        self._places = self._charts * counts.max() + slots
        self._run_at = np.zeros(len(counts) * counts.max(), int)  # an empty place repeats run 0, and is not read
        self._run_at[self._places] = np.arange(len(self._charts))

    def standardised(self, windows: Floats) -> Floats:
        """Return what each run's chart smooths."""
        charts, width, p = self._matrices.shape
        # One product for each chart, with all its runs: far less to read than a matrix for each run.
        by_chart = windows.take(self._run_at, axis=0).reshape(charts, -1, width)
        values = (by_chart @ self._matrices).reshape(-1, p).take(self._places, axis=0)
        values += self._offsets
        return np.asarray(values)

    def keep(self, rows: Integers) -> None:
        still_running, self._charts = np.unique(self._charts[rows], return_inverse=True)
        if len(still_running) < len(self._matrices):
            self._matrices = self._matrices[still_running]
        self._offsets = self._offsets[rows]
        self._lay_out()


@dataclass
class DiagonalCharts:
    """Charts with estimated parameters and uncorrelated variables. Each run has a row of `means` and of `scales`."""

    means: Floats
    scales: Floats

    def standardised(self, points: Floats) -> Floats:
        """Return what each run's chart smooths. The `points` are overwritten."""
        points -= self.means
        points *= self.scales
        return points

    def keep(self, rows: Integers) -> None:
        self.means = self.means.take(rows, axis=0)
        self.scales = self.scales.take(rows, axis=0)


@dataclass(frozen=True)
class Source:
    """Observations for many runs, in the units in which their charts take them to be standard normal.

    Attributes
    ----------
    draw : callable
        Returns a new array with the given number of innovations.
    mean_path : MeanPath
        By default, a change moves the first variable.
    history : History, optional
        Without it, the observations are independent.
    charts : FittedCharts or DiagonalCharts, optional
        Without them, the chart knows the true parameters.
    """

    draw: Callable[[int], Floats]
    mean_path: MeanPath = field(default_factory=OneDirection)
    history: History | None = None
    charts: FittedCharts | DiagonalCharts | None = None

    def observe(self, runs: int, change: Change, step: int) -> Floats:
        """Return a new array with each run's `step`-th observation under `change`."""
        values = self.draw(runs)
        p = values.shape[1]
        if change.scale != 1:
            values *= change.scale
        if self.history:
            values = self.history.advance(values)
        if change.moves_mean:
            # The new point has changed, and so have those of its lags that came after the change.
            for lag in range(min(max(step, 1), values.shape[1] // p)):
                self.mean_path.add_to(values[:, lag * p : (lag + 1) * p], change, step - lag)
        return self.charts.standardised(values) if self.charts else values[:, :p]

    def keep(self, rows: Integers) -> None:
        """Go on with these runs alone."""
        for part in (self.mean_path, self.history, self.charts):
            if part is not None:
                part.keep(rows)
