"""The chain with one number of states, under any shift and from any start."""

from functools import cached_property

from ..arrays import Floats
from ..model.chart import Chart
from ..model.quantity import Quantity
from . import laws
from .cells import Cells
from .chain import Chain
from .run_length import Reading, RunLength, Solved


class Level:
    """The chain with one number of states. It keeps its in-control laws, and its solution for the last shift."""

    def __init__(self, chart: Chart, states: int, *, radial: bool, soft: bool) -> None:
        self.cells = Cells(chart, states, radial=radial, soft=soft)
        self._laws: dict[object, laws.Law] = {}
        self._solved: Solved | None = None
        self._run_lengths: dict[object, RunLength] = {}

    def _under(self, shift: float) -> Solved:
        if self._solved is None or self._solved.chain.shift != shift:
            self._solved, self._run_lengths = Solved(Chain(self.cells, shift)), {}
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
