"""The charts that come with the package, as rules."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .chart import Chart, State


def _squared_lengths(vectors: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", vectors, vectors))


@dataclass(frozen=True)
class Mewma:
    """The MEWMA recursion, and T² with the limiting covariance."""

    p: int
    smoothing: float

    def start(self, runs: int) -> Floats:
        return np.zeros((runs, self.p))

    def update(self, state: Floats, x: Floats) -> tuple[Floats, Floats]:
        smoothed = x - state
        smoothed *= self.smoothing
        smoothed += state
        return smoothed, _squared_lengths(smoothed) * ((2 - self.smoothing) / self.smoothing)


def smoothed_path(smoothing: float, before: Floats, points: Floats) -> Floats:
    """Return the states of `Mewma` along one path, by a filter: one long path cannot be vectorised over runs."""
    from scipy import signal

    memory = 1 - smoothing
    return np.asarray(signal.lfilter([smoothing], [1, -memory], points, axis=0, zi=[memory * before])[0])


def on_sphere(random: np.random.Generator, count: int, p: int, radius: float) -> Floats:
    """Return vectors of one length with uniform directions."""
    vectors = random.standard_normal((count, p))
    return np.asarray(radius * vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


class ChartRule:
    """A `Chart` as a rule: `Mewma`, with its head start, and under exact covariance its age as a last column."""

    def __init__(self, chart: Chart, random: np.random.Generator, start: State | None = None) -> None:
        self._chart, self._random, self._start = chart, random, start
        self._mewma, self._ages = Mewma(chart.p, chart.smoothing), chart.covariance == "exact"

    def states_at(self, positions: Floats) -> Floats:
        """Return the states of new runs at these values of Y."""
        return np.pad(self._chart.smoothing * positions, ((0, 0), (0, int(self._ages))))

    def start(self, runs: int) -> Floats:
        chart, positions = self._chart, self._mewma.start(runs)
        if self._start:
            positions[:, :2] = self._start.position(chart)[: chart.p]
        elif chart.head_start:
            positions = on_sphere(self._random, runs, chart.p, chart.radius_of(chart.head_start))
        return self.states_at(positions)

    def update(self, state: Floats, x: Floats) -> tuple[Floats, Floats]:
        if not self._ages:
            return self._mewma.update(state, x)
        (smoothed, t2), ages = self._mewma.update(state[:, :-1], x), state[:, -1] + 1
        return np.column_stack([smoothed, ages]), t2 / self._chart.variance_shares(ages)
