"""The compiled engine. Each replication owns a generator, so its result depends on nothing but its number."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...arrays import Integers
from ...model.chart import Chart, State
from .. import limits
from ..chart_job import ChartJob
from ..execution.interrupts import sheltered
from ..execution.job import stream
from ..execution.tally import Tally
from . import lanes
from .polynomials import chi_from_normal
from .variates import TILE, Singles, Words


@dataclass
class Paths:
    """The generators and positions of `count` paths, padded to whole tiles."""

    chart: Chart
    count: int
    generators: Words
    positions: Singles

    @classmethod
    def seeded(cls, chart: Chart, states: Words) -> "Paths":
        """Return paths at the origin, one for each column of generator `states`."""
        count = states.shape[1]
        width = -(-count // TILE) * TILE
        generators = lanes.aligned_zeros(3 * width, np.uint64).reshape(3, width)
        generators[:, :count] = states
        return cls(chart, count, generators, lanes.aligned_zeros(2 * width, np.float32).reshape(2, width))

    def subset(self, chosen: Integers) -> "Paths":
        """Return a copy of some paths."""
        paths = Paths.seeded(self.chart, self.generators.take(chosen, axis=1))
        paths.positions[:, : paths.count] = self.positions.take(chosen, axis=1)
        return paths

    @property
    def _model(self) -> tuple[int, Singles, float, float, float]:
        """The chart as the kernels take it: p, the χ polynomial, λ, R, and log(1 - λ) if the limit varies."""
        chart = self.chart
        varies = chart.covariance == "exact" and chart.smoothing < 1
        log_memory = math.log1p(-chart.smoothing) if varies else -math.inf
        return chart.p, chi_from_normal(chart.p - 2), chart.smoothing, chart.radius, log_memory

    def begin(self, start: State | None, steps: int) -> NDArray[np.bool_]:
        """Start afresh and run `steps` in control with restarts; return which paths alarmed."""
        head_start = self.chart.radius_of(self.chart.head_start)
        self.positions[0], self.positions[1] = start.position(self.chart) if start else (head_start, 0.0)
        alarmed = lanes.warm_up(self.generators, self.positions, *self._model, head_start, steps)
        if head_start and not start:
            # In control no direction is special, so one turn at the end stands for one at every start.
            lanes.scatter(self.generators, self.positions, *self._model[:2])
        return alarmed[: self.count].astype(bool)

    def finish(self, job: ChartJob) -> list[Tally]:
        """Run every path to its alarms, which uses the paths up."""
        if not self.count:
            return [Tally() for _ in job.variants]
        # In units of the scale, which a job's variants share, the noise stays standard.
        scale = job.variants[0].change.scale
        self.chart = self.chart.scaled(scale)
        self.positions /= scale
        variants = np.array([(item.change.shift, item.offset, item.change.drift) for item in job.variants]) / scale
        histograms, sizes, unfinished = lanes.run_to_alarm(
            self.generators, self.positions, self.count, *self._model,
            job.warm_up, variants, limits.GIVE_UP_AFTER,
        )  # fmt: skip
        if unfinished:
            limits.check_arl(job.chart, limits.GIVE_UP_AFTER)
        return [
            Tally.of(pairs[:size, 0], pairs[:size, 1], histogram=job.histogram)
            for pairs, size in zip(histograms, sizes, strict=True)
        ]


def _paths(job: ChartJob, first: int, count: int) -> Paths:
    """Return the paths of `count` replications from number `first`, each with its own generator."""
    master = np.random.PCG64(stream(job.seed, job.identity))
    master.advance(3 * first)
    return Paths.seeded(job.chart, master.random_raw(3 * count).reshape(count, 3).T)


@sheltered
def survivors(job: ChartJob, count: int) -> int:
    """Return how many of `count` paths pass the job's warm-up without an alarm."""
    return int((~_paths(job, 0, count).begin(None, job.warm_up)).sum())


def _redrawn(paths: Paths, steps: int) -> tuple[Paths, int]:
    """Warm each path up again until it passes without an alarm; also return the attempts discarded."""
    passed = Paths.seeded(paths.chart, np.zeros((3, paths.count), np.uint64))
    filled = discarded = 0
    while paths.count:
        discarded += paths.count
        alarmed = paths.begin(None, steps)
        clean = np.flatnonzero(~alarmed)
        places = slice(filled, filled + len(clean))
        passed.generators[:, places] = paths.generators.take(clean, axis=1)
        passed.positions[:, places] = paths.positions.take(clean, axis=1)
        filled += len(clean)
        paths = paths.subset(np.flatnonzero(alarmed))
    return passed, discarded


@sheltered
def simulate(job: ChartJob, first: int, count: int) -> list[Tally]:
    """Simulate one chunk. A path with no alarm in its warm-up serves both steady-state measures."""
    paths = _paths(job, first, count)
    alarmed = paths.begin(job.start, job.warm_up)
    if "conditional" not in job.measures:
        return paths.finish(job)
    shared = paths.subset(np.flatnonzero(~alarmed)).finish(job)
    tallies = []
    for measure in job.measures:
        rest = paths.subset(np.flatnonzero(alarmed))
        discarded = 0
        if measure == "conditional":
            rest, discarded = _redrawn(rest, job.warm_up)
        for tally, common in zip(rest.finish(job), shared, strict=True):
            tally.add(common)
            tally.discarded = discarded
            tallies.append(tally)
    return tallies
