"""The simulation jobs behind a guaranteed threshold, and behind the lower bound for the in-control ARL (ARL0).

Both results are quantiles over many replications. One replication draws a chart or a process at random, and then
simulates either the threshold that the chart needs or the ARL0 that it has:

- `GuaranteeJob` draws a new Phase I sample from a fixed process, and estimates the chart's parameters from it.
- `PlausibleJob` keeps the user's chart, and draws a process that could have produced the user's Phase I data.

Each value is simulated twice, so that the quantile can be corrected for simulation noise. The modules `bootstrap` and
`lowest` create the jobs, and a `Runner` executes them in chunks of replications, possibly on several workers.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ....methods.simulation.execution.job import chunk_size, fingerprint, stream
from ....methods.simulation.vectorised.rule_on_data import reuse_freed_memory
from ....model.chart import Chart
from ....model.data.process_model import ProcessModel
from ....support.arrays import Floats, one_blas_thread
from ....support.execution.interrupts import shielded_from_interrupts

# Every worker imports this module, and most have no use for the file readers that `plausible` would load.
if TYPE_CHECKING:
    from ..plausible import PlausibleProcesses

# Logarithms are rounded to a multiple of this. They are computed in single precision, whose last digits vary between
# processors.
_RESOLUTION = 1e-5
LARGEST_CHUNK = 64

Result = TypeVar("Result")


def run_compiled(work: Callable[[], Result]) -> Result:
    """Return ``work()``, which fits many small matrices and calls compiled code, under the settings that suit both."""
    reuse_freed_memory()
    with one_blas_thread():
        # The wrapper runs the function outside the main thread, because compiled code mishandles Ctrl-C.
        return shielded_from_interrupts(work)()


def fitting_seconds(model: ProcessModel) -> float:
    """Return the approximate time to draw and fit one Phase I sample of `model`."""
    # `sample_seconds` is a generous estimate. It cannot be lowered, because it also selects the chunks of a stress
    # test, and with them the random numbers.
    return model.sample_seconds / (4 if model.draws_samples else 1)


def search_seconds(model: ProcessModel, steps: float) -> float:
    """Return the approximate time to set up one chart on the process `model`, and to simulate this many `steps`."""
    # The constants are rough timings in seconds. `width` is the number of values that one step reads: the p variables
    # of the new observation, and those of the earlier observations that an autoregression uses.
    return 2e-4 + steps * (1.2e-8 + 1e-9 * model.width + 5e-11 * (model.width - model.p) * model.p)


@dataclass(frozen=True, kw_only=True)
class PairedJob(ABC):
    """A job in which each replication makes two independent estimates of a threshold or of an ARL.

    Attributes
    ----------
    chart : Chart
        The MEWMA chart.
    arl0 : float
        The target in-control ARL.
    model : ProcessModel
        The fitted process, together with the way in which the chart's parameters are estimated.
    runs : int
        The number of runs behind each of the two estimates.
    seed : int
        The user's seed.
    purpose : str
        A label that selects the random stream, so that a pilot is independent of the main simulation.
    """

    chart: Chart
    arl0: float
    model: ProcessModel
    runs: int
    seed: int
    purpose: str

    @abstractmethod
    def _estimator(self) -> Callable[[int], Floats]:
        """Return a function that maps the number of a replication to its two estimates."""

    @property
    @abstractmethod
    def _drawing_seconds(self) -> float:
        """The approximate time needed to draw the chart and the process of one replication."""

    @property
    def rounds(self) -> int:
        """The number of bootstrap rounds: 1, or 2 if the quantile needs a correction for bias."""
        return 1

    @functools.cached_property
    def _identity(self) -> list[object]:
        """The values that select the job's random streams, together with the seed."""
        return [asdict(self.chart), self.model.identity, self.purpose]

    @property
    def key(self) -> str:
        """The digest under which the job's results are stored."""
        return fingerprint([self._identity, self.runs, self.seed])

    @property
    def seconds(self) -> float:
        """The approximate time of one replication, which is used to plan the work."""
        # Each of the two estimates has `runs` runs.
        return self._drawing_seconds + search_seconds(self.model, 2 * self.runs * self.arl0)

    @property
    def chunk(self) -> int:
        """The number of replications in one unit of work."""
        return chunk_size(self.seconds, smallest=1, largest=LARGEST_CHUNK)

    @functools.cached_property
    def _spawn_key(self) -> tuple[int, ...]:
        """The part of every replication's entropy that comes from `_identity`. It is slow to compute."""
        return tuple(stream(self.seed, self._identity).spawn_key)

    def _generator(self, number: int) -> np.random.Generator:
        """Return the random generator of one replication, with which that replication can be reproduced at any time."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(*self._spawn_key, number)))

    def run(self, first: int, count: int) -> Floats:
        """Simulate `count` replications, beginning with number `first`, and return a row for each.

        A row holds the mean of the logarithms of the two estimates, and half their difference. That half-difference has
        the same variance as the noise in the mean.
        """
        two_estimates = self._estimator()
        estimates = run_compiled(lambda: [two_estimates(number) for number in range(first, first + count)])
        first_logs, second_logs = np.log(estimates).T
        rows = np.column_stack([(first_logs + second_logs) / 2, (first_logs - second_logs) / 2])
        return np.asarray(np.round(rows / _RESOLUTION) * _RESOLUTION)


@dataclass(frozen=True, kw_only=True)
class GuaranteeJob(PairedJob):
    """A job that finds the threshold needed by a chart that is estimated from a new Phase I sample of `model`.

    A chart with an autoregression needs a double bootstrap, which has two rounds. In the first round, `pairs` is empty.
    In the second round, it has the entry (outer, number) for each replication. The replication draws from the process
    that is fitted to the Phase I sample `outer` of the first round, instead of from `model`. It uses the random numbers
    of the first round's replication `number`. Pairs with the same process should be adjacent, which saves fits.
    """

    pairs: tuple[tuple[int, int], ...] = ()

    @property
    def rounds(self) -> int:
        # `order` is the order of the chart's autoregression, or 0 if the chart has none.
        return 2 if self.model.estimator.order else 1

    @property
    def key(self) -> str:
        return fingerprint([super().key, self.pairs])

    @property
    def _drawing_seconds(self) -> float:
        return fitting_seconds(self.model)

    def _estimator(self) -> Callable[[int], Floats]:
        # The import is deferred because it loads Numba, which is slow.
        from .chart_runs import needed_thresholds

        model = self.model

        @functools.cache
        def process_fitted_to(outer_sample: int) -> ProcessModel:
            # The same generator reproduces the sample from the first round, and hence its estimates.
            fit = model.refit(self._generator(outer_sample))
            return ProcessModel.fitted(
                fit, model.estimator, rows=model.rows, sizes=model.sizes, subgroup_size=model.subgroup_size
            )

        def two_estimates(number: int) -> Floats:
            truth = model
            if self.pairs:
                outer_sample, number = self.pairs[number]
                truth = process_fitted_to(outer_sample)
            random = self._generator(number)
            # `refit` draws a Phase I sample from the process, and returns the chart's parameters as estimated from it.
            fit = truth.refit(random)
            return needed_thresholds(self.chart, self.arl0, truth, fit, runs=self.runs, repeats=2, random=random)

        return two_estimates


@dataclass(frozen=True, kw_only=True)
class PlausibleJob(PairedJob):
    """A job that finds the threshold needed by the user's own chart on a random draw from `processes`.

    With `finds_arl`, the job instead finds the chart's in-control ARL at its present threshold, capped at `arl0`.
    """

    processes: "PlausibleProcesses"
    finds_arl: bool = False

    @property
    def _drawing_seconds(self) -> float:
        return self.processes.draw_seconds

    def _estimator(self) -> Callable[[int], Floats]:
        # The import is deferred because it loads Numba, which is slow.
        from .chart_runs import in_control_arls, needed_thresholds

        search = in_control_arls if self.finds_arl else needed_thresholds

        def two_estimates(number: int) -> Floats:
            random = self._generator(number)
            truth = self.processes.draw(random)
            # `truth.known` holds the parameters of the user's chart, relative to the drawn process.
            return search(self.chart, self.arl0, truth, truth.known, runs=self.runs, repeats=2, random=random)

        return two_estimates
