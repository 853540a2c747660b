"""A set of simulated paths of a MEWMA chart, with methods that call the compiled kernels.

The module `simulate` creates `Paths`, warms them up with `begin`, and follows them to their alarms with `finish`. This
module converts between the chart's description and the plain arrays that the kernels take.

A path's position is (x, s), where x is the component of the chart's state (the smoothed vector divided by λ) along the
shift and s is the length of the remaining components. The unit is the standard deviation of one observation, and the
chart alarms when the position leaves the circle of radius R. λ is the smoothing constant. Each path has its own random
generator. The kernels work on tiles, which are blocks of `TILE` paths.

A job describes the runs to simulate, and a variant is one of the changes that the job simulates with the same random
numbers. A tally is an integer summary of run lengths. A warm-up is the in-control steps before the change. The array
types `Words`, `Halves` and `Singles` hold 64-bit unsigned integers, 32-bit integers and 32-bit floats.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....model.chart import Chart, State
from ....support.arrays import Integers
from .. import limits
from ..chart_job import ChartJob, Variant
from ..execution.tally import Tally
from . import lanes, warm_up
from .samplers import sampler_for
from .variates import TILE, Halves, Singles, Words, aligned_zeros

# A clock is a counter to which the kernel adds one path's run length. If that path's individual time is not wanted, the
# clock starts at this value, and so stays negative.
_UNTIMED = -(2**62)


class Alarms(NamedTuple):
    """The false alarms of each path in a warm-up.

    `first` and `last` are the steps of the path's first and last alarm. They are meaningless if `counts`, the number of
    the path's alarms, is 0.
    """

    first: Halves
    last: Halves
    counts: Halves


@dataclass
class Paths:
    """The random generators and positions of a set of paths.

    Attributes
    ----------
    chart : Chart
        The chart that is simulated.
    count : int
        The number of paths. The arrays have further columns, which pad them to whole tiles.
    generators : ndarray
        The three words of each path's SFC64 generator, with one column for each path.
    positions : ndarray
        The rows x and s, with one column for each path.
    """

    chart: Chart
    count: int
    generators: Words
    positions: Singles

    @classmethod
    def seeded(cls, chart: Chart, states: Words) -> "Paths":
        """Return paths at the origin, one for each column of generator `states`."""
        count = states.shape[1]
        # Round the count up to whole tiles.
        width = -(-count // TILE) * TILE
        generators = aligned_zeros(3 * width, np.uint64).reshape(3, width)
        generators[:, :count] = states
        return cls(chart, count, generators, aligned_zeros(2 * width, np.float32).reshape(2, width))

    def subset(self, chosen: Integers) -> "Paths":
        """Return a copy of the paths at the indices `chosen`."""
        paths = Paths.seeded(self.chart, self.generators.take(chosen, axis=1))
        paths.positions[:, : paths.count] = self.positions.take(chosen, axis=1)
        return paths

    def copy(self) -> "Paths":
        """Return a copy of all the paths. The generators are copied too, so the copy will draw the same noise."""
        return self.subset(np.arange(self.count))

    def replace(self, places: Integers, others: "Paths") -> None:
        """Overwrite the paths at the indices `places` with the `others`."""
        self.generators[:, places] = others.generators[:, : others.count]
        self.positions[:, places] = others.positions[:, : others.count]

    def _padded(self, values: NDArray[Any], dtype: type) -> NDArray[Any]:
        """Return the `values`, of which there is one for each path, padded with zeros to whole tiles."""
        padded: NDArray[Any] = np.zeros(self.positions.shape[1], dtype)
        padded[: self.count] = values
        return padded

    @property
    def model(self) -> tuple[int, float, float, float]:
        """The chart's parameters in the order that the kernels take them.

        They are p, λ, R, and `log_memory`. The squared limit at step n is R²(1 − exp(2n·log_memory)). `log_memory` is
        therefore ln(1 − λ) for the exact covariance, and minus infinity for a constant limit.
        """
        chart = self.chart
        varies = chart.covariance == "exact" and chart.smoothing < 1
        log_memory = math.log1p(-chart.smoothing) if varies else -math.inf
        return chart.p, chart.smoothing, chart.radius, log_memory

    def _run_with_restarts(self, steps: int, stops: Halves) -> Alarms:
        """Run `steps` in-control steps, and restart a path at the head start after each alarm.

        `stops` is empty or has an entry for each path. With entries, path i is left at the position that it had after
        ``stops[i]`` steps.
        """
        # The head start is a value of the statistic T², which `radius_of` converts to a distance from the origin.
        restart = self.chart.radius_of(self.chart.head_start)
        rows = warm_up.run_with_restarts(self.generators, self.positions, stops, *self.model, restart, steps)
        return Alarms(*rows[:, : self.count])

    def begin(self, start: State | None, steps: int) -> Alarms:
        """Put every path at its initial state, and run `steps` in-control steps with a restart after each alarm.

        If `start` is None, the initial state is the chart's usual start.
        """
        head_start = self.chart.radius_of(self.chart.head_start)
        # A `State` holds T² and an angle to the shift, which `position` converts to (x, s).
        self.positions[0], self.positions[1] = start.position(self.chart) if start else (head_start, 0.0)
        alarms = self._run_with_restarts(steps, stops=np.empty(0, np.int32))
        if head_start and not start:
            # A head start has a uniformly random direction, but every start above was on the x axis. In control the
            # process is rotationally symmetric, so one random rotation at the end has the same effect.
            warm_up.scatter(self.generators, self.positions, sampler_for(self.chart.p))
        return alarms

    def go_on(self, steps: Halves, longest: int) -> Halves:
        """Run each path in control for its own number of `steps`, and return the step of its first alarm, or 0.

        `longest` is an upper bound on the steps. Every path draws the noise of that many steps, so that its later noise
        does not depend on which other paths are simulated with it.
        """
        first = self._run_with_restarts(longest, stops=self._padded(steps, np.int32)).first
        return np.where(first <= steps, first, np.int32(0))

    def finish(self, job: ChartJob, variants: Sequence[Variant]) -> list[Tally]:
        """Follow every path to its alarm under each variant, and return one tally for each variant.

        The paths cannot be used afterwards.
        """
        return self._finish(job, variants, clocks=np.empty(0, np.int64))

    def finish_timed(self, job: ChartJob, earlier_steps: Halves) -> tuple[list[Tally], Integers]:
        """Finish the paths under the job's variants, and also return individual times for some of the paths.

        A path is timed if its entry in `earlier_steps` is positive. Its time is that entry plus its run length under
        the first variant. The times are returned after the tallies, in no particular order.
        """
        clocks = self._padded(np.where(earlier_steps > 0, earlier_steps.astype(np.int64), _UNTIMED), np.int64)
        tallies = self._finish(job, job.variants, clocks)
        return tallies, clocks[clocks > 0]

    def _finish(self, job: ChartJob, variants: Sequence[Variant], clocks: lanes.Counts) -> list[Tally]:
        """Finish the paths, and add their run lengths under the first variant to the `clocks`, if there are any."""
        if not self.count or not variants:
            return [Tally() for _ in variants]
        # All the variants of a job multiply the standard deviation by the same scale. Working in units of that scale
        # keeps the noise standard normal.
        scale = variants[0].change.scale
        self.chart = self.chart.scaled(scale)
        self.positions /= scale
        # The mean at the k-th changed observation is shift + k·drift, and the offset displaces the initial x.
        means = tuple(
            (variant.change.shift / scale, variant.offset / scale, variant.change.drift / scale) for variant in variants
        )
        histograms, unfinished = lanes.run_to_alarm(
            self.generators, self.positions, clocks, self.count, *self.model,
            job.warm_up, means, limits.MAX_RUN_LENGTH,
        )  # fmt: skip
        # A run that outlasts MAX_RUN_LENGTH shows that the ARL is too large to simulate, so this check raises.
        if unfinished:
            limits.check_arl(job.chart, limits.MAX_RUN_LENGTH)
        return [Tally.of(lengths, frequencies, histogram=job.histogram) for lengths, frequencies in histograms]
