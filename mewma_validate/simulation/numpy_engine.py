"""The NumPy engine: the chart's definition on full p-vectors, with nothing clever.

It checks the reduction to two coordinates on which the compiled engine and both numerical methods rely.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from ..model.chart import Chart, State
from . import limits
from .job import ChartJob, stream
from .tally import Tally


@dataclass
class VectorChart:
    """Many copies of a chart, one to a row, watching normal data with in-control `mean`.

    `root` is a square root of the covariance matrix; None stands for the identity.
    """

    chart: Chart
    random: np.random.Generator
    mean: Floats | None = None
    root: Floats | None = None

    def __post_init__(self) -> None:
        self._whitener = None if self.root is None else np.linalg.inv(self.root)

    def _in_units(self, standard: Floats) -> Floats:
        values = standard if self.root is None else standard @ self.root.T
        return values if self.mean is None else values + self.mean

    def starts(self, count: int, start: State | None = None) -> Floats:
        """Return smoothed vectors Z₀. A given `start` is relative to the first axis."""
        chart = self.chart
        vectors = np.zeros((count, chart.p))
        if start:
            vectors[:, :2] = start.position(chart)[: chart.p]
        elif chart.head_start:
            vectors = self.random.standard_normal((count, chart.p))
            vectors *= chart.radius_of(chart.head_start) / np.linalg.norm(vectors, axis=1, keepdims=True)
        return self._in_units(chart.smoothing * vectors)

    def observe(self, smoothed: Floats, shift: Floats | None = None) -> None:
        """Smooth one new observation into each row."""
        observed = self._in_units(self.random.standard_normal(smoothed.shape))
        if shift is not None:
            observed += shift
        observed *= self.chart.smoothing
        smoothed *= self.chart.memory
        smoothed += observed

    def t2(self, smoothed: Floats, step: int) -> Floats:
        """Return each row's T² at the `step`-th observation."""
        chart = self.chart
        deviations = smoothed if self.mean is None else smoothed - self.mean
        if self._whitener is not None:
            deviations = deviations @ self._whitener.T
        variance = chart.smoothing / (2 - chart.smoothing)
        if chart.covariance == "exact":
            variance *= 1 - chart.memory ** (2 * step)
        return np.asarray(np.einsum("ij,ij->i", deviations, deviations) / variance)

    def cyclical_states(self, count: int, steps: int) -> Floats:
        """Return the states after `steps` in control, restarting at each alarm."""
        smoothed = self.starts(count)
        for step in range(1, steps + 1):
            self.observe(smoothed)
            alarmed = np.flatnonzero(self.t2(smoothed, step) > self.chart.threshold)
            smoothed[alarmed] = self.starts(len(alarmed))
        return smoothed

    def conditional_states(self, count: int, steps: int) -> tuple[Floats, int]:
        """Return the states of paths with no alarm in `steps`, and how many others were discarded."""
        kept: list[Floats] = []
        missing, discarded = count, 0
        while missing:
            # Surplus paths keep late rounds efficient. Those after the last one needed are never looked at.
            numbers = np.arange(max(missing, min(count, 256)))
            tried, smoothed = len(numbers), self.starts(len(numbers))
            for step in range(1, steps + 1):
                self.observe(smoothed)
                quiet = np.flatnonzero(self.t2(smoothed, step) <= self.chart.threshold)
                smoothed, numbers = smoothed.take(quiet, axis=0), numbers[quiet]
            kept.append(smoothed[:missing])
            discarded += (tried if len(numbers) < missing else int(numbers[missing - 1]) + 1) - len(kept[-1])
            missing -= len(kept[-1])
        return np.concatenate(kept), discarded

    def run_lengths(self, smoothed: Floats, shift: Floats | None, age: int = 0) -> Integers:
        """Run every row to its alarm; the first shifted observation counts as 1."""
        lengths = np.empty(len(smoothed), dtype=np.int64)
        step = 0
        while running := len(smoothed):
            step += 1
            if step > limits.GIVE_UP_AFTER:
                limits.check_arl(self.chart, step)
            self.observe(smoothed, shift)
            quiet = self.t2(smoothed, age + step) <= self.chart.threshold
            if not quiet.all():
                smoothed = smoothed.compress(quiet, axis=0)
                lengths[len(smoothed) : running] = step
        return lengths


def simulate(job: ChartJob, first: int, count: int) -> list[Tally]:
    """Simulate one chunk of a job with one measure and one variant."""
    chart, (measure,), ((shift, offset),) = job.chart, job.measures, job.variants
    entropy = stream(job.seed, [job.identity, measure, shift, offset], first // job.chunk)
    copies = VectorChart(chart, np.random.Generator(np.random.PCG64(entropy)))
    discarded = 0
    if measure == "conditional":
        smoothed, discarded = copies.conditional_states(count, job.warm_up)
    elif measure == "cyclical":
        smoothed = copies.cyclical_states(count, job.warm_up)
    else:
        smoothed = copies.starts(count, job.start)
        smoothed[:, 0] += chart.smoothing * offset
    vector = shift * np.eye(1, chart.p)[0] if shift else None
    tally = Tally.of(copies.run_lengths(smoothed, vector, job.warm_up), histogram=job.histogram)
    tally.discarded = discarded
    return [tally]
