"""The interface between the Monte Carlo method and its simulation engines.

An engine is one way to simulate the run lengths of a MEWMA chart. Each engine is a subclass of `Engine`, and is listed
in the module `engines`. The subclass does not simulate anything itself. It names the class that does, whose instances
are jobs (sets of runs that are simulated together). It also tells the planning code which quantities (requested
numbers, such as an ARL) the engine covers, what a step (one simulated observation) costs, and how many replications a
precision needs.

"Ideal data" are independent normal observations whose parameters the chart knows. A "rule" is a chart that is given by
its own update function. A "pilot" is a small preliminary simulation that is used only for planning.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...model.chart import Chart
from ...model.quantity import Quantity
from ...model.rules import AnyChart
from .chart_job import ChartJob
from .sizing import PILOT_RUNS
from .variates import NumpyVariates
from .zones import ZonedChartJob


@dataclass(frozen=True)
class Engine(ABC):
    """A way to simulate a MEWMA chart on ideal data. The defaults suit an engine whose runs are independent.

    Rules and non-ideal data are always simulated on full vectors of p variables, by the package `vectorised`. In that
    case the engine only supplies the random variates.

    Attributes
    ----------
    job : type
        The subclass of `ChartJob` that simulates the runs. Its `engine_name` is the value that users give as `engine`.
    zoned_job : type or None
        The subclass of `ZonedChartJob` for variable sampling, or None if the engine does not cover that.
    shares_noise : bool
        Whether one job can serve several changes and measures (zero-state or steady-state) with the same random
        numbers. Each of those run lengths must get the same runs as in a job of its own. Unless the engine is a
        `SequentialEngine`, the runs must also not depend on how the job is cut into chunks.
    least_warm_up_fraction : float
        The fraction of the default warm-up after which a steady state counts as reached. The warm-up is the in-control
        period before the change. The default warm-up shrinks the influence of the initial state to 1e-6, so half of
        that warm-up leaves 1e-3.
    covers_vectors : bool
        Whether the engine can supply the variates for rules and non-ideal data.
    seconds_per_value : float
        The approximate time for one step of one number in a rule's state, with this engine's variates.
    earlier_samplers : tuple of str
        Former values of `sampler` whose checkpoints can still be resumed. In those checkpoints, the zero-state and the
        steady-state measures have separate jobs.
    """

    job: ClassVar[type[ChartJob]]
    zoned_job: ClassVar[type[ZonedChartJob] | None] = None
    shares_noise: ClassVar[bool] = False
    least_warm_up_fraction: ClassVar[float] = 0.5
    covers_vectors: ClassVar[bool] = True
    seconds_per_value: ClassVar[float] = 2e-8
    earlier_samplers: ClassVar[tuple[str, ...]] = ()

    @property
    def name(self) -> str:
        """The value of the argument `engine` that selects this engine."""
        return self.job.engine_name

    @property
    @abstractmethod
    def sampler(self) -> str:
        """The name and version of the sampling scheme, which a checkpoint records to avoid mixing incompatible runs.

        The name must change if new runs could depend on the stored runs of an earlier release, because both use the
        same random numbers. Other changes need no new name, since the results from before and after can be pooled.
        """

    @abstractmethod
    def step_cost(self, p: int, *, on_vectors: bool) -> float:
        """Return how much one step of one run counts towards the work limit `max_steps`.

        The unit is one step of the compiled engine. `p` is the number of variables, and `on_vectors` is true if the
        chart is simulated as a rule, on full vectors.
        """

    def check_replications(self, replications: int) -> None:  # noqa: B027
        """Raise an `UnsupportedError` if the engine cannot use this number of replications."""

    def check(self, chart: AnyChart, quantity: Quantity) -> None:  # noqa: B027
        """Raise an `UnsupportedError` if the engine does not cover this quantity of this chart."""

    def variates(self, entropy: np.random.SeedSequence) -> NumpyVariates:
        """Return the source of random variates for one chunk of runs on full vectors, seeded with `entropy`."""
        return NumpyVariates(entropy)

    def rounding_error(self, chart: Chart, arl: float) -> float:
        """Return the relative error that floating-point arithmetic may leave in an ARL, or 0 if it is negligible."""
        return 0.0

    def rough_size(self, precision: float) -> int:
        """Guess the replications that a relative standard error of `precision` needs, before any pilot has run."""
        # The SD of a geometric run length is below its mean, so 1 / precision² such runs are enough.
        return math.ceil(max(precision**-2, PILOT_RUNS))


@dataclass(frozen=True)
class SequentialEngine(Engine):
    """An engine that simulates independent batches of dependent runs, and needs no pilot to reach a precision.

    A cell (requested run length) is extended in rounds of batches, until its own standard error is small enough.

    Attributes
    ----------
    fewest_replications : int
        The replications of the fewest batches that give a reliable standard error.
    """

    fewest_replications: ClassVar[int]

    def rough_size(self, precision: float) -> int:
        return self.fewest_replications

    @abstractmethod
    def ample_replications_for(self, replications: int, reduction: float, gain: float) -> float:
        """Return a high estimate of the replications that will divide the variance by `reduction`.

        With its present `replications`, the result's variance is `gain` times smaller than with independent runs.
        """

    @abstractmethod
    def least_replications_for(self, replications: int, reduction: float) -> float:
        """Return a low estimate of the replications that will divide the variance by `reduction`."""

    @abstractmethod
    def next_round(self, done: int, needed: int, batches: int) -> int:
        """Return the size to which a cell with `done` of about `needed` replications should be extended next.

        The size must be the end of a batch, and must add at least this many `batches`.
        """
