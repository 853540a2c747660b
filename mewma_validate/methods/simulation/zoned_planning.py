"""Planning of simulations for a MEWMA chart on independent normal data under a sampling scheme.

A quantity whose zones affect neither the chart nor the count follows from an ordinary run length, and is left to
`ChartPlan`. It then has the same runs as that run length. Every other quantity belongs to a `ZonedChartPlan`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import cast

from ...model.change import MAX_SHIFT
from ...model.chart import Chart
from ...model.estimate import Estimate
from ...model.quantity import Quantity
from . import limits
from .cells import Cell
from .chart_job import Variant
from .counts import Count
from .engines import engine_named
from .execution.runner import Runner
from .execution.tally import Tally
from .limit_error import with_limit_errors
from .planning import Planner, with_fixed_sampling
from .settings import SimulationSettings, check_steps, nominal_size, numeric_precision
from .settling import check_mewma_steady_state
from .statistics import estimate_from
from .zones import ZonedChartJob, Zones

# Even a chart without memory needs one point before the change, because that point selects the next sample.
_LEAST_WARM_UP = 1


def needs_zones(quantity: Quantity) -> bool:
    """Return whether a quantity on independent normal data cannot be read from a simulation of fixed sampling."""
    smaller, larger = sorted(quantity.scheme.sizes)
    return smaller != larger or Count.of(quantity).needs_zones or quantity.shift * math.sqrt(larger) > MAX_SHIFT


def zoned_job(settings: SimulationSettings, chart: Chart, quantity: Quantity) -> ZonedChartJob:
    """Return the job of a quantity, or raise an `UnsupportedError` if its runs are too long to simulate."""
    planner = Planner(engine_named(settings.engine), settings.seed, settings.warm_up)
    # The work is estimated as if every sample had the smaller size.
    ordinary = with_fixed_sampling(quantity)
    warm_up = planner.warm_up_for(chart, ordinary)
    if quantity.age is None and settings.warm_up is None:
        warm_up = max(warm_up, _LEAST_WARM_UP)
    assert planner.engine.zoned_job
    return planner.engine.zoned_job(
        chart,
        (quantity.measure,),
        (Variant(quantity.change),),
        warm_up=warm_up,
        start=quantity.start,
        seed=settings.seed,
        steps=planner.steps(chart, ordinary),
        zones=Zones.of(quantity.scheme, chart, quantity.start),
    )


class ZonedChartPlan:
    """The plan for simulating quantities that need zones. It has the interface of `ChartPlan`.

    With given replications, quantities that differ only in their unit or their intervals share a job.
    """

    def __init__(self, settings: SimulationSettings, chart: Chart, quantities: Sequence[Quantity]) -> None:
        self.chart = chart
        self._settings = settings
        self._cells = {
            quantity: Cell.unshared(settings, chart, zoned_job(settings, chart, quantity), Count.of(quantity))
            for quantity in quantities
        }
        for cell in self._cells.values():
            check_steps(settings, chart, cell.job.steps * nominal_size(settings))

    def check_by_pilots(self) -> None:
        """Do nothing, because the constructor has checked the work."""

    def make_cells(self, runner: Runner) -> list[Cell]:
        """Return the cells to simulate."""
        return list(self._cells.values())

    def estimates(self, tallies: Mapping[Cell, list[Tally]], runner: Runner) -> dict[Quantity, Estimate]:
        """Return the estimate of each quantity from the tallies of the cells."""
        estimates = {}
        least_fraction = engine_named(self._settings.engine).least_warm_up_fraction
        jobs = {quantity: cast(ZonedChartJob, cell.job) for quantity, cell in self._cells.items()}
        for quantity, job in jobs.items():
            [tally] = tallies[self._cells[quantity]]
            limits.check_arl(self.chart, tally.mean()[0])
            estimate = estimate_from(tally, quantity, self._settings, job.warm_up)
            if quantity.age is None:
                settling = check_mewma_steady_state(job, quantity.measure, least_fraction, _LEAST_WARM_UP)
                estimate = settling.applied_to(estimate, quantity, numeric_precision(self._settings))
            estimates[quantity] = estimate
        return with_limit_errors(estimates, self.chart, jobs, runner)
