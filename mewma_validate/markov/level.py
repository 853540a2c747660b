"""Run-length quantities of the chain with one number of states."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..chart import Chart
from ..errors import UnsupportedError
from ..quantity import Quantity
from . import laws
from .cells import Cells
from .chain import MAX_SECONDS, RESIDUAL, ROUNDING, Chain

_CALM_STEPS = 5  # a tail counts as geometric after so many in a row, since one may be a turning point
_LEAST_REMAINING = 1.01  # from here on, a tail's hazard loses at most two of the ARL's digits
_DIED_OUT = 1e-60  # a share of runs, far below anything that an absolute error can tell from none
_TOO_LONG = "this distribution or exact covariance would take the Markov chain too long"


class Reading(NamedTuple):
    """A value and its absolute error, or an array of each."""

    value: Any
    error: Any


class _Solved:
    """A chain under one shift, with its ARL from every cell."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.arls, self.error = chain.solve(np.ones_like(chain.cells.transient))
        self.longest = float(self.arls.max())

    @cached_property
    def second_moments(self) -> tuple[Floats, float]:
        return self.chain.solve(2 * self.arls - 1)

    @cached_property
    def _before_axis(self) -> Floats:
        cells = self.chain.cells
        return np.asarray((cells.transient * self.arls) @ cells.across[0])

    def on_axis(self, along: Floats) -> Reading:
        """Return the ARLs from states on the line of the shift."""
        value = 1 + self.chain.cells.along_from(along, self.chain.shift) @ self._before_axis
        return Reading(value, self.error * value)


class RunLength:
    """The run length from one law. `age` counts the steps before it; None is for ever."""

    def __init__(self, solved: _Solved, law: laws.Law, age: int | None) -> None:
        self._solved, self._law, self._age = solved, law, age
        self._hazards = [0.0]
        self._tail: float | None = None
        self._walk = self._until_geometric()

    def _steps(self) -> Iterator[tuple[Floats, float | None]]:
        """Yield the masses that survive steps 1, 2, ....

        Once the limit is taken as settled, each comes with the mass that this may have spared; before, with None.
        """
        chain = self._solved.chain
        cells, chart = chain.cells, chain.cells.chart
        arrivals, alive, lived, spared = self._law.spread(chain), 1.0, 1.0, None
        for step in count(1):
            if step * cells.step_seconds > MAX_SECONDS:
                raise UnsupportedError(_TOO_LONG)
            radius = chart.radius if self._age is None else chart.radius_at(self._age + step)
            # Moving the limit by a share of R moves T² by twice that share of the threshold,
            # and the logarithm of an alarm's chance by half as much.
            at_stake = alive * (1 - radius / chart.radius) * max(chart.threshold, 1.0)
            if spared is None and at_stake < RESIDUAL * min(lived / self._solved.longest + alive, 1.0):
                spared = at_stake
            masses = arrivals * (cells.share_within(radius) if spared is None else cells.transient)
            yield masses, spared
            arrivals, alive = chain.spread(masses), float(masses.sum())
            lived += alive

    @cached_property
    def _settled(self) -> tuple[int, Floats, float, float, float]:
        """The step at which the limit settles, its masses, the sums for N and N² before, and the mass misplaced."""
        mean = square = 1.0
        for step, (masses, spared) in enumerate(self._steps(), 1):
            if spared is not None:
                return step, masses, mean, square, self._law.error + spared + ROUNDING * step
            alive = float(masses.sum())
            mean, square = mean + alive, square + (2 * step + 1) * alive
        raise AssertionError("the steps have no end")

    def mean(self) -> Reading:
        """Return the ARL."""
        _, masses, mean, _, misplaced = self._settled
        value = mean + float(np.vdot(masses, self._solved.arls))
        # The solver's error is relative in every cell; a misplaced mass may have the longest run.
        return Reading(value, self._solved.error * value + misplaced * self._solved.longest)

    def variance(self) -> Reading:
        """Return the variance."""
        step, masses, _, square, misplaced = self._settled
        seconds, solver_error = self._solved.second_moments
        square += 2 * step * float(np.vdot(masses, self._solved.arls)) + float(np.vdot(masses, seconds))
        mean, longest = self.mean(), 2 * step * self._solved.longest + float(seconds.max())
        error = (self._solved.error + solver_error) * square + misplaced * longest
        return Reading(max(square - mean.value**2, 0.0), error + 2 * mean.value * mean.error)

    def _until_geometric(self) -> Iterator[bool]:
        """Add -log P(N > n) for one more n each time, until the tail is geometric or has died out."""
        last, calm, smoothing = math.inf, 0, self._solved.chain.cells.chart.smoothing
        for masses, spared in self._steps():
            if (alive := float(masses.sum())) < _DIED_OUT:
                self._tail = math.inf
                return
            self._hazards.append(max(-math.log(alive), 0.0))
            remaining = float(np.vdot(masses, self._solved.arls)) / alive
            still = abs(remaining - last) < (RESIDUAL * smoothing + ROUNDING) * remaining
            calm, last = calm + 1 if still and spared is not None else 0, remaining
            # Where nearly every step alarms, the mean does not tell how few survive.
            if calm > _CALM_STEPS and remaining > _LEAST_REMAINING:
                self._tail = -math.log1p(-1 / remaining)
                return
            yield True

    def hazard(self, steps: int) -> Reading:
        """Return the cumulative hazard -log P(N > `steps`), which is infinite once the runs have died out."""
        while len(self._hazards) <= steps and self._tail is None:
            if not next(self._walk, False) and self._tail is None:
                raise UnsupportedError(_TOO_LONG)
        known = min(steps, len(self._hazards) - 1)
        value = self._hazards[known] + ((steps - known) * (self._tail or 0.0) if steps > known else 0.0)
        own = self._solved.error + RESIDUAL
        return Reading(value, own * value + self._law.error + ROUNDING * (known + 1))


class Level:
    """The chain with one number of states. It keeps its in-control laws, and its solution for the last shift."""

    def __init__(self, chart: Chart, states: int, *, radial: bool, soft: bool) -> None:
        self.cells = Cells(chart, states, radial=radial, soft=soft)
        self._laws: dict[object, laws.Law] = {}
        self._solved: _Solved | None = None
        self._run_lengths: dict[object, RunLength] = {}

    def _under(self, shift: float) -> _Solved:
        if self._solved is None or self._solved.chain.shift != shift:
            self._solved, self._run_lengths = _Solved(Chain(self.cells, shift)), {}
        return self._solved

    def on_axis(self, shift: float, along: Floats) -> Reading:
        """Return the ARLs from states on the line of the shift."""
        return self._under(shift).on_axis(along)

    def run_length(self, quantity: Quantity) -> RunLength:
        """Return the run length that `quantity` is a statistic of."""
        solved, key = self._under(quantity.shift), (quantity.measure, quantity.change_point, quantity.start)
        if key not in self._laws:
            self._laws[key] = self._law(quantity)
        if key not in self._run_lengths:
            change_point = 1 if quantity.measure == "zero-state" else quantity.change_point
            age = None if change_point is None else change_point - 1
            self._run_lengths[key] = RunLength(solved, self._laws[key], age)
        return self._run_lengths[key]

    def _law(self, quantity: Quantity) -> laws.Law:
        if quantity.start is not None:
            return laws.at_state(self.cells, quantity.start)
        if quantity.measure == "zero-state":
            return self._initial
        in_control, restart = Chain(self.cells, 0.0), quantity.measure == "cyclical"
        if quantity.change_point is not None:
            return laws.at_change_point(in_control, self._initial, quantity.change_point, restart=restart)
        return (laws.cyclical if restart else laws.conditional)(in_control, self._initial)

    @cached_property
    def _initial(self) -> laws.Law:
        return laws.initial(self.cells)
