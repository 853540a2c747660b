"""The public class `MonteCarlo`, through which the rest of the library requests simulated run lengths.

A quantity is one requested number, such as the ARL under a given shift and measure (zero-state, steady-state or
worst-case). `MonteCarlo` divides the quantities of each chart among plans. A `ChartPlan` covers a MEWMA chart on ideal
data (independent normal observations with known parameters). A `RulePlan` covers everything else, by treating the chart
as a rule, which is a chart given by its own update function. Each plan creates cells (the run lengths to simulate),
and afterwards turns the cells' tallies (integer summaries of the simulated runs) into estimates.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar

from ...errors import UnsupportedError
from ...model.chart import Chart
from ...model.estimate import Estimate
from ...model.quantity import Quantity
from ...model.rules import AnyChart, RuleChart, as_rule_chart
from ...support.files import PathLike
from ..checked_rule import CheckedRule
from .engines import engine_named
from .planning import ChartPlan
from .precision import run_cells
from .rule_planning import RulePlan, checked_rule
from .settings import SimulationSettings, running
from .statistics import READERS
from .zoned_planning import ZonedChartPlan, needs_zones

AnyPlan = ChartPlan | ZonedChartPlan | RulePlan


@dataclass(frozen=True)
class MonteCarlo(SimulationSettings):
    """Estimate run lengths by simulating the chart.

    Pass an instance as the `method` of `arl`, `run_length`, `compare` and related functions. Each result is an
    `Estimate` whose error is a standard error. Simulation is the only method that covers every chart and every model of
    the data.

    Parameters
    ----------
    replications : int, optional
        The number of simulated runs for each requested quantity. The default is 10⁶, unless `precision` is given.
    precision : float or "paper", optional
        The relative standard error that each mean run length should reach, with as many replications as that run length
        needs. "paper" asks for the standard error of 10⁹ independent runs, as in Knoth (2018), which the quasi engine
        reaches with far fewer. Give either `replications` or `precision`, but not both.
    seed : int, default 2018
        The seed of the random numbers.
    jobs : int, default -1
        The number of local workers. The value -1 means one worker for each core.
    engine : {"compiled", "numpy", "quasi"}, default "compiled"
        How a MEWMA `Chart` is simulated. See Notes.
    warm_up : int, optional
        The number of in-control observations before the change, for the steady-state measures. By default, the warm-up
        lasts until the influence of the initial state has fallen to 1e-6. For a rule or for non-default data, a pilot
        simulation chooses the default.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then replace the local ones.
    max_steps : float, default 1e13
        The most work to spend on one quantity, in steps (simulated observations) of the compiled engine. A quantity
        that needs more raises an `UnsupportedError`. With p variables, a step of the quasi engine counts as 2, a step
        of the NumPy engine as 7(p + 1), and a step of a rule with the compiled engine as p + 1.

    See Also
    --------
    Integral : Solves the integral equation of a MEWMA chart.
    compare : Checks the methods against each other.

    Notes
    -----
    Every run is followed to its alarm, so the run lengths are not truncated. The exception is a chart with estimated
    parameters that hardly ever alarms: such a run is stopped, and the result is flagged. One seed gives the same result
    with any number of workers.

    There are three engines:

    - "compiled" simulates independent runs in compiled code. It reduces the chart's state to two coordinates, so its
      cost does not grow with p.
    - "numpy" simulates independent runs on full vectors, directly from the definition of the chart. It is slower, and
      serves to check the reduction to two coordinates.
    - "quasi" uses the Array-RQMC method of L'Ecuyer, Lécot and Tuffin (2008), which gives a far more precise ARL in the
      same time. It covers only the mean run length of a `Chart` on the default data, does not cover the worst-case
      measure or variable sampling, and needs at least 8,192 replications.

    A rule (a chart given by its own update function), non-default data and a `sigma_after` are always simulated on full
    vectors. The choice between "compiled" and "numpy" then only selects the generator of the random variates.

    Under a `Sampling` scheme, a sample of size n consists of n consecutive observations of the data. The intervals have
    no influence on the runs, and do not alter the autocorrelation `lag1`. A step is then one sample, and `warm_up`
    counts samples. On data that are not independent and normal, a step counts towards `max_steps` with the larger size.

    References
    ----------
    L'Ecuyer, P., Lécot, C. and Tuffin, B. (2008). A randomized quasi-Monte Carlo simulation method for Markov chains.
    Operations Research, 56(4), 958-975.

    Examples
    --------
    The integral equation gives this chart an ARL of 12.153 after a shift of 1. The simulation agrees within four
    standard errors:

    >>> from mewma_validate import Chart, arl
    >>> chart = Chart(4, 0.1, 12.73)
    >>> estimate = arl(chart, shift=1, method=MonteCarlo(replications=10**5, seed=1))
    >>> abs(estimate.value - 12.153) < 4 * estimate.error
    True

    Ask for a relative standard error of 1% in place of a number of replications:

    >>> estimate = arl(chart, shift=1, method=MonteCarlo(precision=0.01))
    >>> estimate.error < 0.01 * estimate.value
    True
    """

    name: ClassVar[str] = "monte-carlo"
    # These are the features, beyond a MEWMA chart and a step in the mean, that the method supports.
    covers: ClassVar[tuple[str, ...]] = ("drift", "scale", "sigma_after", "data", "sampling", "exact_sampling", "rule")

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of this method by name, as a report records them."""
        return {field.name: getattr(self, field.name) for field in fields(MonteCarlo)}

    def _plans(
        self, chart: AnyChart, quantities: Sequence[Quantity], checked_rule_for: Callable[[RuleChart], CheckedRule]
    ) -> list[AnyPlan]:
        """Check the quantities, and return a plan for each form in which the chart must be simulated.

        Only a MEWMA chart on ideal data can be reduced to two coordinates. For any other quantity, the chart is
        converted to a rule here, and `checked_rule_for` validates that rule.
        """
        groups: dict[AnyChart, list[Quantity]] = defaultdict(list)
        for quantity in quantities:
            # The quantity must be defined for the chart, have a statistic that simulation can estimate (a key of
            # `READERS`), and be covered by the engine.
            quantity.check(chart)
            quantity.check_statistic("simulation", READERS)
            if quantity.involves_sampling and engine_named(self.engine).zoned_job is None:
                raise UnsupportedError(
                    f"The {self.engine} engine does not cover {quantity.sampling_description}. "
                    "Use the compiled engine, which is the default."
                )
            engine_named(self.engine).check(chart, quantity)
            groups[chart if quantity.is_ideal else as_rule_chart(chart)].append(quantity)
        plans: list[AnyPlan] = []
        for form, members in groups.items():
            if isinstance(form, Chart):
                if ordinary := [quantity for quantity in members if not needs_zones(quantity)]:
                    plans.append(ChartPlan(self, form, ordinary))
                if zoned := [quantity for quantity in members if needs_zones(quantity)]:
                    plans.append(ZonedChartPlan(self, form, zoned))
            else:
                plans.append(RulePlan(self, form, members, checked_rule_for(form)))
        return plans

    def check(self, chart: AnyChart, quantity: Quantity) -> None:
        """Raise an `UnsupportedError`, before any long work, if the quantity cannot be simulated in reasonable time."""
        [plan] = self._plans(chart, [quantity], functools.partial(checked_rule, self))
        plan.check_by_pilots()

    def evaluate(self, chart: AnyChart, quantities: Sequence[Quantity]) -> list[Estimate]:
        """Simulate the chart, and return one estimate for each quantity, in the order of the quantities."""
        # Take the estimates of the only request, and ignore the wall time.
        return self.evaluate_all([(chart, quantities)])[0][0]

    def evaluate_all(
        self,
        requests: Sequence[tuple[AnyChart, Sequence[Quantity]]],
        *,
        folder: PathLike | None = None,
        progress: bool = False,
    ) -> tuple[list[list[Estimate]], float]:
        """Simulate several charts together, with one set of workers and one checkpoint.

        Parameters
        ----------
        requests : sequence of (chart, quantities)
            The charts, each with the quantities to estimate.
        folder : str or path, optional
            The folder of the checkpoint. An interrupted simulation resumes from the checkpoint in this folder.
        progress : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        estimates : list of list of Estimate
            For each request, one estimate for each quantity.
        seconds : float
            The wall time, including that of earlier attempts that the checkpoint records.
        """
        # The cache ensures that each rule is validated only once.
        checked_rule_for = functools.cache(functools.partial(checked_rule, self))
        plans_by_chart = [self._plans(chart, quantities, checked_rule_for) for chart, quantities in requests]

        # Describe the requests, so that a checkpoint that was made for other requests can be recognised and refused.
        # Each `identity` is a JSON-compatible description.
        descriptions = []
        for chart, quantities in requests:
            identity = (
                asdict(chart) if isinstance(chart, Chart) else [checked_rule_for(chart).identity, chart.threshold]
            )
            descriptions.append([identity, [quantity.identity for quantity in quantities]])

        results = []
        # The runner distributes the jobs to the workers, and keeps the checkpoint.
        with running(self, descriptions, folder, progress) as runner:
            # Simulate the cells of all plans together, so that the workers stay busy.
            cells = [cell for plans in plans_by_chart for plan in plans for cell in plan.make_cells(runner)]
            tallies = run_cells(cells, self, runner)

            # Each plan reads its estimates from the tallies of its cells.
            for plans, (_, quantities) in zip(plans_by_chart, requests, strict=True):
                estimates: dict[Quantity, Estimate] = {}
                for plan in plans:
                    estimates |= plan.estimates(tallies, runner)
                results.append([estimates[quantity] for quantity in quantities])
        return results, runner.checkpoint.seconds
