"""A set of MEWMA paths that the quasi engine moves together, with methods that call the compiled kernels.

The module `simulate` creates a `Population`, takes it through the in-control warm-up with `warmed_up`, and follows it
to its alarms with `finish`. At each step (observation), the kernels sort the paths by state and give the i-th path the
i-th Sobol' point as its noise. The points are randomised afresh at each step, which makes each path an exact MEWMA
path. The randomisation is a digital shift: an exclusive or of each coordinate with a random word (integer), which this
module supplies. The word "shift" by itself means the change in the process mean.

While the mean is unchanged, the process is rotationally symmetric, so a path is described by its radius alone. That is
the length of the chart's state (the smoothed vector divided by λ), in standard deviations of one observation. Such
steps are called radial. Under a change in the mean, the steps are planar: a path is then described by its component x
along the shift and the length s of its remaining components.

The kernels are called for one round of steps at a time. They return the number of alarms at each step, from which a
`Tally` (an integer summary of run lengths) is built.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....model.change import Change
from ....model.chart import Chart, State
from ....support.arrays import Integers
from .. import limits
from ..compiled.chi_polynomial import chi_from_normal
from ..compiled.polynomials import NORMAL_QUANTILE
from ..compiled.variates import Singles, Words
from ..execution.tally import Tally
from . import kernels, points
from .variates import chi_squares_address

# A step uses up to three coordinates of a point, and each coordinate needs its own random word. The table
# `points.LOW` has one row for each coordinate.
_COORDINATES = len(points.LOW)
# The number of steps in one call of a kernel.
_ROUND = 512
_NO_RESTARTS = np.empty(0, np.int64)


def _sampler(degrees: int) -> kernels.Sampler:
    """Return the tables and polynomials for drawing noise whose χ² variate has these degrees of freedom."""
    polynomials = NORMAL_QUANTILE, chi_from_normal(degrees)
    return kernels.Sampler(points.LOW, points.HIGH, *polynomials, chi_squares_address(degrees), kernels.noise_rows())


def _rounds(steps: int) -> Iterator[range]:
    """Divide the steps 0, ..., `steps` − 1 into consecutive rounds."""
    return (range(first, min(first + _ROUND, steps)) for first in range(0, steps, _ROUND))


@dataclass(frozen=True)
class Population:
    """A set of paths of one chart, which have all taken the same number of steps.

    Attributes
    ----------
    chart : Chart
        The chart that is simulated.
    radii : ndarray
        The radius of each path, in the order of the last step. A path that ended at that step has a negative radius,
        and keeps its place until the next sort, because the other paths' places select their next χ² variates.
    entropy : numpy.random.SeedSequence
        The seed of the digital shifts.
    age : int
        The number of steps that the paths have taken.
    start : State or None
        The state of all the paths, if a particular initial state was requested. Otherwise the directions of the paths
        are uniformly distributed.
    """

    chart: Chart
    radii: Singles
    entropy: np.random.SeedSequence
    age: int = 0
    start: State | None = None

    @classmethod
    def fresh(
        cls, chart: Chart, count: int, entropy: np.random.SeedSequence, start: State | None = None
    ) -> "Population":
        """Return `count` paths in the state `start`, or by default at the chart's usual start."""
        # A `State` and the head start are both given as values of the statistic T², which `radius_of` converts.
        radius = chart.radius_of(start.t2 if start else chart.head_start)
        return cls(chart, np.full(count, radius, np.float32), entropy, start=start)

    @functools.cached_property
    def running(self) -> Singles:
        """The radii of the paths that have not ended, in increasing order."""
        return np.sort(self.radii[self.radii >= 0])

    def _words(self, steps: range) -> Words:
        """Return a row of random words for each of these steps, which are counted from the current age.

        The seed defines one long table of words, with a row for each step since the paths started. At the age 100,
        `range(0, 2)` selects rows 100 and 101. Every change that is simulated from this population therefore uses the
        same words.
        """
        generator = np.random.PCG64(self.entropy)
        generator.advance(_COORDINATES * (self.age + steps.start))
        return np.asarray(generator.random_raw((len(steps), _COORDINATES)))

    def _limits(self, steps: range) -> Singles:
        """Return the squared alarm radius at each of these steps, which are counted from the current age."""
        # `chart.radius` is the alarm radius in the long run. At step n, the limit is a share of its square. The share
        # is 1 − (1 − λ)^(2n) if the statistic T² uses the exact covariance, and 1 otherwise.
        shares = self.chart.variance_shares(self.age + 1.0 + np.arange(steps.start, steps.stop))
        return (self.chart.radius**2 * shares).astype(np.float32)

    def _radial_rounds(self, steps: int, arrivals: Integers) -> Iterator[tuple[Integers, Singles]]:
        """Take radial steps. After each round, yield the number of alarms at each step and the remaining radii.

        If `arrivals` is empty, a path that alarms is dropped. Otherwise such a path restarts, and ``arrivals[k]`` new
        paths also start after step k.
        """
        count = len(self.radii)
        space = kernels.sorting_space(count + int(arrivals.sum()))
        radii = np.zeros(len(space.keys), np.float32)
        radii[:count] = self.radii
        # A radial step draws one normal variate along the state, and one χ² variate for the other p − 1 directions.
        sampler = _sampler(self.chart.p - 1)
        smoothing = np.float32(self.chart.smoothing)
        after_alarm = np.float32(self.chart.radius_of(self.chart.head_start)) if len(arrivals) else kernels.ENDED
        for round_steps in _rounds(steps):
            alarms = np.zeros(len(round_steps), np.int64)
            count = kernels.radial_steps(
                radii, space, count, sampler, self._words(round_steps), smoothing,
                self._limits(round_steps), arrivals[round_steps.start : round_steps.stop], after_alarm, alarms,
            )  # fmt: skip
            yield alarms, radii[:count]

    def warmed_up(self, steps: int, arrivals: Integers = _NO_RESTARTS) -> tuple["Population", Integers]:
        """Run `steps` in-control steps, and return the remaining paths and the number of alarms at each step.

        By default, a path that alarms is dropped. If `arrivals` is given, such a path restarts instead, and
        ``arrivals[k]`` new paths also start after step k.
        """
        radii = self.radii
        by_round: list[Integers] = [np.empty(0, np.int64)]
        for alarms, remaining in self._radial_rounds(steps, arrivals):
            by_round.append(alarms)
            radii = remaining
        return replace(self, radii=radii, age=self.age + steps), np.concatenate(by_round)

    def _planar_rounds(self, change: Change) -> Iterator[Integers]:
        """Take planar steps under a change in the mean. After each round, yield the number of alarms at each step."""
        count = len(self.running)
        p = self.chart.p
        # Each 64-bit element of `pairs` holds the x and s of one path in single precision.
        space = kernels.sorting_space(count)
        pairs = space.pairs
        # Convert the radii to positions (x, s). A requested start fixes the position of every path. Otherwise, paths
        # that have taken steps or have a head start get uniformly random directions. In the remaining case, the paths
        # are at the origin, and `pairs` already holds zeros.
        if self.start:
            pairs.view(np.float32).reshape(-1, 2)[:] = self.start.position(self.chart)
        elif self.age or self.chart.head_start:
            kernels.give_directions(self.running, _sampler(p - 1), self._words(range(1))[0], pairs)
        # A planar step draws two normal variates, and one χ² variate for the other p − 2 directions.
        sampler = _sampler(p - 2)
        smoothing = np.float32(self.chart.smoothing)
        for round_steps in _rounds(limits.MAX_RUN_LENGTH):
            # The kernel sorts the paths for the step after the round, and so needs that step's limit and mean too.
            with_next = range(round_steps.start, round_steps.stop + 1)
            since_change = 1.0 + np.arange(with_next.start, with_next.stop)
            means = (change.shift + change.drift * since_change).astype(np.float32)
            # Only the first round must begin with a sort. Row 0 of the random words is reserved for the directions, so
            # `[1:]` below gives step k, counted from 0, the row k + 1.
            sorts_first = round_steps.start == 0
            alarms = np.zeros(len(round_steps), np.int64)
            count = kernels.planar_steps(
                space, count, sampler, self._words(with_next)[1:],
                p, smoothing, self._limits(with_next), means, sorts_first, alarms,
            )  # fmt: skip
            yield alarms

    def _scaled(self, scale: float) -> "Population":
        """Return the same paths in units of the standard deviation after the change, so that the noise is standard."""
        if scale == 1:
            return self
        start = self.start and replace(self.start, t2=self.start.t2 / scale**2)
        return replace(self, chart=self.chart.scaled(scale), radii=self.radii / np.float32(scale), start=start)

    def finish(self, change: Change) -> Tally:
        """Follow a copy of every path to its alarm under the change, and return the tally of the run lengths.

        Run lengths are counted from the change. The steps are planar if the mean moves, and radial otherwise. Rounds
        are taken until every path has alarmed. The population itself is unchanged, so it can serve another change.
        """
        # The change multiplies every standard deviation by `change.scale`. `change.standardised` is the same change in
        # units of the new standard deviation.
        scaled = self._scaled(change.scale)
        if change.moves_mean:
            rounds = scaled._planar_rounds(change.standardised)
        else:
            rounds = (alarms for alarms, _ in scaled._radial_rounds(limits.MAX_RUN_LENGTH, _NO_RESTARTS))
        tally = Tally()
        for elapsed in itertools.count(0, _ROUND):
            if tally.count == len(self.running):
                break
            # A run that outlasts MAX_RUN_LENGTH shows that the ARL is too large to simulate, so this check raises.
            if elapsed >= limits.MAX_RUN_LENGTH:
                limits.check_arl(self.chart, limits.MAX_RUN_LENGTH)
            tally.add(tally_of_alarms(next(rounds), elapsed))
        return tally


def tally_of_alarms(alarms: Integers, elapsed: int = 0) -> Tally:
    """Return the tally of a set of runs, of which ``alarms[k]`` have the length `elapsed` + k + 1.

    For example, the alarms [2, 0, 1] after 512 elapsed steps stand for the run lengths 513, 513 and 515.
    """
    steps = np.flatnonzero(alarms)
    return Tally.of(elapsed + 1 + steps, alarms[steps])
