"""Run-length quantities of the chains with one number of states."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np

from ..arrays import Floats
from ..chart import Chart, State
from ..errors import UnsupportedError
from ..quantity import Quantity
from . import laws
from .chain import Chain


@dataclass(frozen=True)
class Outcome:
    """A chain's own value (for a quantile, before rounding up), and the error of computing it."""

    value: float
    error: float
    worst_state: State | None = None


class _Solved:
    """A chain under one shift, with its ARL from every state."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.arls, self.error = chain.solve(np.ones_like(chain.transient))

    @cached_property
    def second_moments(self) -> Floats:
        values, error = self.chain.solve(2 * self.arls - 1)
        self.error += error
        return values

    def worst_case(self) -> Outcome:
        from scipy.interpolate import CubicSpline

        chain = self.chain
        places = np.linspace(0, -chain.chart.radius, 40 * chain.states)
        values = self.arls[0, :1] if chain.radial else CubicSpline(chain.x, self.arls[:, 0])(places)
        best = int(values.argmax())
        return Outcome(values[best], self.error * values[best], State.on_axis(chain.chart, places[best]))

    def _steps(self, masses: Floats, age: int | None) -> Iterator[tuple[Floats, bool]]:
        """Yield the surviving masses at steps 0, 1, ..., and whether the limit has stopped widening."""
        chain, chart = self.chain, self.chain.chart
        for step in count(1):
            if step * chain.step_seconds > laws.MAX_SECONDS:
                raise UnsupportedError("this distribution or exact covariance would take the Markov chain too long")
            radius = chart.radius if age is None else chart.radius_at(age + step)
            final = chart.radius - radius < 1e-7 * chart.radius or abs(masses.sum()) < 1e-14
            yield masses, final
            masses = chain.forward(masses, None if final else chain.share_within(radius))

    def moment(self, start: Floats, age: int | None, *, sd: bool) -> float:
        """Return the mean or the standard deviation."""
        mean = square = 0.0
        for step, (masses, final) in enumerate(self._steps(start, age)):
            if final:
                remaining = float(np.vdot(masses, self.arls))
                if not sd:
                    return mean + remaining
                square += 2 * step * remaining + float(np.vdot(masses, self.second_moments))
                mean += remaining
                break
            mean, square = mean + masses.sum(), square + (2 * step + 1) * masses.sum()
        return math.sqrt(max(square - mean**2, 0.0))

    def _survival(self, start: Floats, age: int | None) -> Iterator[tuple[float, float | None]]:
        """Yield P(N > n) for n = 0, 1, ...; the last comes with the hazard of the geometric tail."""
        last, calm = math.inf, 0
        for masses, final in self._steps(start, age):
            alive = float(masses.sum())
            remaining = float(np.vdot(masses, self.arls)) / alive if alive > 1e-15 else 1.0
            calm = calm + 1 if final and abs(remaining - last) < 1e-9 * self.chain.chart.smoothing * remaining else 0
            if calm > 5:
                yield alive, min(1 / remaining, 1 - 1e-15)
                return
            yield alive, None
            last = remaining

    def survival(self, start: Floats, age: int | None, steps: int) -> float:
        """Return P(N > steps)."""
        *_, (step, (alive, hazard)) = enumerate(islice(self._survival(start, age), steps + 1))
        return alive * math.exp((steps - step) * math.log1p(-(hazard or 0.0)))

    def quantile(self, start: Floats, age: int | None, level: float) -> float:
        """Return where the distribution function, interpolated, reaches `level`."""
        before = 1.0
        for step, (alive, hazard) in enumerate(self._survival(start, age)):
            if step and alive <= 1 - level:
                return step - (1 - level - alive) / max(before - alive, 1e-300)
            if hazard:
                return step + math.log((1 - level) / alive) / math.log1p(-hazard)
            before = alive
        raise AssertionError("the survival function ends with a hazard")


def outcomes(chart: Chart, quantities: Sequence[Quantity], states: int, *, soft: bool) -> list[Outcome]:
    """Evaluate quantities that are all in control, or all shifted."""
    radial = quantities[0].shift == 0
    in_control = Chain(chart, states, 0.0, radial=radial, soft=soft)
    starts: dict[object, tuple[Floats, float]] = {}
    results = {}
    for shift in {quantity.shift for quantity in quantities}:
        solved = _Solved(Chain(chart, states, shift, radial=radial, soft=soft))
        for quantity in (quantity for quantity in quantities if quantity.shift == shift):
            if quantity.measure == "worst-case":
                results[quantity] = solved.worst_case()
                continue
            key = quantity.measure, quantity.change_point, quantity.start
            if key not in starts:
                starts[key] = _start(in_control, quantity)
            start, start_error = starts[key]
            value = _value(solved, start, quantity)
            scale = 1.0 if quantity.statistic == "survival" else max(value, float(solved.arls.max()))
            results[quantity] = Outcome(value, (solved.error + start_error) * scale)
    return [results[quantity] for quantity in quantities]


def _start(in_control: Chain, quantity: Quantity) -> tuple[Floats, float]:
    if quantity.start is not None:
        x, s = np.array([quantity.start.position(in_control.chart)]).T
        return in_control.deposit(x, s, np.ones(1)), 0.0
    if quantity.measure == "zero-state":
        return laws.initial(in_control), 0.0
    restart = quantity.measure == "cyclical"
    if quantity.change_point is not None:
        return laws.at_change_point(in_control, quantity.change_point, restart=restart)
    return laws.cyclical(in_control) if restart else laws.conditional(in_control)


def _value(solved: _Solved, start: Floats, quantity: Quantity) -> float:
    change_point = 1 if quantity.measure == "zero-state" else quantity.change_point
    age = None if change_point is None else change_point - 1
    if quantity.level is None:
        return solved.moment(start, age, sd=quantity.statistic == "sd")
    if quantity.statistic == "quantile":
        return solved.quantile(start, age, quantity.level)
    return solved.survival(start, age, int(quantity.level))
