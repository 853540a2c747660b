"""The "quasi" engine of `MonteCarlo`, and its job.

The engine estimates the ARL of a MEWMA chart by randomised quasi-Monte Carlo. Its paths (replications) are simulated in
batches. Before each step, the paths of a batch are sorted by state and given evenly spread noise from a Sobol'
sequence. This makes their mean far more precise, but also makes the paths dependent, so the standard error comes from
the variation between batches. Only the mean has such a standard error, so the engine refuses other statistics.

A job describes a set of runs that are simulated together, and returns tallies (integer summaries of run lengths).
This module is imported for planning, so it imports the compiled code, and with it Numba, only when a job runs.
"""

from typing import ClassVar

from ....errors import UnsupportedError
from ....model.chart import Chart
from ....model.quantity import Quantity
from ....model.rules import AnyChart, RuleChart
from ..chart_job import ChartJob
from ..engine import SequentialEngine
from ..execution.tally import Tally
from . import sizing
from .sizing import FEWEST_PATHS, SMALLEST_BATCH, batch_size, rounding_error


class QuasiJob(ChartJob):
    """A simulation of mean run lengths under several measures and changes, which share their warm-up.

    A measure is the way in which the state at the change is chosen, such as the zero state or a steady state after a
    warm-up of in-control observations. Each chunk (unit of work) of the job is one batch. The batches grow as the
    simulation proceeds, so `chunk_at` gives their sizes.
    """

    engine_name = "quasi"
    # The compiled code releases Python's global interpreter lock.
    runs_in_threads: ClassVar[bool] = True

    @property
    def seconds(self) -> float:
        """The approximate time of one replication, which has about `steps` observations of 8 ns each."""
        return self.steps * 8e-9

    @property
    def chunk(self) -> int:
        """The number of replications in the smallest chunk."""
        return SMALLEST_BATCH

    def chunk_at(self, first: int) -> int:
        """Return the replications in the chunk that begins with number `first`."""
        return batch_size(first)

    def run(self, first: int, count: int) -> list[Tally]:
        """Simulate `count` replications from number `first`, and return a tally for each measure and change."""
        from .simulate import simulate

        return simulate(self, first, count)


class QuasiEngine(SequentialEngine):
    """The engine that simulates independent batches of sorted quasi-random paths, for mean run lengths only."""

    job = QuasiJob
    fewest_replications = FEWEST_PATHS
    # One job can serve several measures and changes with the same random numbers.
    shares_noise = True
    # A steady state counts as reached after this fraction of the default warm-up. Other engines accept a half, but this
    # engine is precise enough to show the bias that then remains.
    least_warm_up_fraction = 1.0
    # The engine cannot supply random numbers to the general simulation, which follows all p variables of a chart.
    covers_vectors = False
    # A checkpoint records this name and version of the sampling scheme.
    sampler = "sorted-sobol/1"

    def step_cost(self, p: int, *, on_vectors: bool) -> float:
        """Return the cost of one observation, where that of the default ("compiled") engine is 1.

        The user's work limit `max_steps` is measured in this unit.
        """
        return 2

    def check_replications(self, replications: int) -> None:
        if replications < FEWEST_PATHS:
            raise UnsupportedError(
                f"The quasi engine needs at least {FEWEST_PATHS} replications, not {replications}, because its "
                "standard error needs enough independent batches. Ask for more, or use the compiled engine."
            )

    def check(self, chart: AnyChart, quantity: Quantity) -> None:
        """Raise an `UnsupportedError` if the engine does not cover the quantity (the requested number)."""
        # A rule is a chart with its own update function, whose states have no known order to sort them by.
        if isinstance(chart, RuleChart):
            problem = f"simulates only a MEWMA Chart, not the rule {chart.name!r}"
        # Ideal data are independent and normal with known parameters, and the shape of their covariance never changes.
        elif not quantity.is_ideal:
            problem = "covers neither non-default data nor a sigma_after"
        elif quantity.measure == "worst-case":
            problem = "does not cover the worst-case measure"
        elif not quantity.is_mean:
            problem = f"gives only the mean run length, not {quantity.statistic_kind.description}"
        else:
            return
        raise UnsupportedError(f"The quasi engine {problem}. Use the compiled engine, which is the default.")

    def rounding_error(self, chart: Chart, arl: float) -> float:
        """Return the relative error that floating-point arithmetic may leave in an ARL."""
        return rounding_error(chart, arl)

    def ample_replications_for(self, replications: int, reduction: float, gain: float) -> float:
        return sizing.ample_paths_for(replications, reduction, gain)

    def least_replications_for(self, replications: int, reduction: float) -> float:
        return sizing.least_paths_for(replications, reduction)

    def next_round(self, done: int, needed: int, batches: int) -> int:
        return sizing.next_round(done, needed, batches)
