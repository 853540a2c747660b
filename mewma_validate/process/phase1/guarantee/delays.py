"""Simulate how much a guaranteed threshold delays the detection of a shift.

A delay is the zero-state ARL after the shift, averaged over Phase I samples and over the directions of the shift. One
replication draws a Phase I sample, estimates the chart from it, and simulates several runs for each shift. The runs of
a replication are dependent, so the standard errors come from the replications' totals.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....methods.simulation.execution.job import chunk_size, fingerprint, stream
from ....methods.simulation.execution.runner import Runner
from ....methods.simulation.execution.tally import Tally
from ....methods.simulation.tails import heavy_tail_warning, mewma_tail_index
from ....model.chart import Chart
from ....model.data.process_model import ProcessModel
from ....support.arrays import Integers
from .job import LARGEST_CHUNK, PairedJob, fitting_seconds, run_compiled, search_seconds

# The delays are averaged over this many samples, and their runs are stopped at a multiple of the in-control ARL.
_SAMPLES = 256
_HORIZON_IN_ARLS = 20


@dataclass(frozen=True, kw_only=True)
class DelayJob:
    """A simulation of the run lengths after each of the `shifts`, at each of the increasing `thresholds`.

    The job returns a tally for each shift and, within a shift, for each threshold. `arl0` is the target in-control ARL,
    and `model` is the process together with the way in which the chart's parameters are estimated.
    """

    chart: Chart
    arl0: float
    model: ProcessModel
    shifts: tuple[float, ...]
    thresholds: tuple[float, ...]
    seed: int

    @cached_property
    def _identity(self) -> list[object]:
        """The values that select the job's random streams, together with the seed."""
        return [asdict(self.chart), self.model.identity, "cost"]

    @property
    def key(self) -> str:
        """The digest under which the job's results are stored."""
        return fingerprint([self._identity, self.arl0, self.shifts, self.thresholds, self.seed])

    @property
    def seconds(self) -> float:
        """The approximate time of one replication, from a rough guess at the delays."""
        runs = self.model.runs
        simulating = sum(search_seconds(self.model, runs * self.arl0 / (1 + 4 * shift**2)) for shift in self.shifts)
        return fitting_seconds(self.model) + simulating

    @property
    def chunk(self) -> int:
        """The number of replications in one unit of work."""
        return chunk_size(self.seconds, smallest=1, largest=LARGEST_CHUNK)

    @property
    def horizon(self) -> int:
        """The number of steps after which a run without an alarm is stopped."""
        return math.ceil(_HORIZON_IN_ARLS * self.arl0)

    def _lengths(self, first: int, count: int) -> Integers:
        """Return the run lengths of some replications, with the shape (count, shifts, thresholds, runs)."""
        # The import is deferred because it loads Numba, which is slow.
        from .chart_runs import ChartOnProcess

        model = self.model
        lengths = []
        for number in range(first, first + count):
            random = np.random.default_rng(stream(self.seed, self._identity, number))
            simulation = ChartOnProcess(self.chart, model, model.refit(random) if model.phase1_size else model.known)
            lengths.append(simulation.run_lengths(model.runs, self.shifts, self.thresholds, self.horizon, random))
        return np.array(lengths)

    def run(self, first: int, count: int) -> list[Tally]:
        """Simulate `count` replications, beginning with number `first`, and tally their total run lengths."""
        lengths = run_compiled(lambda: self._lengths(first, count))
        return [
            replace(Tally.with_longest(case.sum(axis=1)), unfinished=int((case > self.horizon).sum()))
            for case in lengths.reshape(count, -1, self.model.runs).swapaxes(0, 1)
        ]


def delay_rows(job: PairedJob, threshold: float, shifts: Sequence[float], runner: Runner) -> tuple[dict[str, Any], ...]:
    """Return a row for each shift, with the detection delays at the guaranteed `threshold` and at the nominal one.

    `job` is the simulation that found the threshold. Both thresholds use the same runs.
    """
    nominal_threshold = job.chart.threshold
    thresholds = tuple(sorted((nominal_threshold, threshold)))
    model = job.model
    delay_job = DelayJob(
        chart=job.chart, arl0=job.arl0, model=model, shifts=tuple(shifts), thresholds=thresholds, seed=job.seed
    )
    [tallies] = runner.run([(delay_job, _SAMPLES)], "Simulating delays")
    # With estimated parameters, the run length may have a power-law tail, and hence infinite variance.
    tail_index = mewma_tail_index(replace(job.chart, threshold=threshold, head_start=0.0), model)
    rows = []
    for index, shift in enumerate(shifts):
        totals = dict(zip(thresholds, tallies[2 * index : 2 * index + 2], strict=True))
        delay, delay_error = (value / model.runs for value in totals[threshold].mean())
        nominal_delay, nominal_delay_error = (value / model.runs for value in totals[nominal_threshold].mean())
        is_doubtful = totals[threshold].unfinished or heavy_tail_warning(totals[threshold], tail_index)
        rows.append(
            {
                "shift": shift,
                "delay": delay,
                "delay_error": delay_error,
                "nominal_delay": nominal_delay,
                "nominal_delay_error": nominal_delay_error,
                "delay_converged": not is_doubtful,
            }
        )
    return tuple(rows)
