"""The job that simulates a chart on any model of data, and what its tallies say."""

import math
from dataclasses import asdict, dataclass, field

import numpy as np

from ...arrays import one_blas_thread
from ...model.change import Change
from ...model.chart import Chart
from ...model.chart_rule import ChartRule, on_sphere
from ...model.data.process_model import ProcessModel
from ...simulation.execution.job import chunk_size, fingerprint, stream
from ...simulation.execution.tally import Tally
from ...simulation.vectorised.engine import Engine

_MOST_RUNS = 2**14  # in a chunk
_MOST_VALUES = 2**22  # in a chunk's runs, if each had a p by p matrix
_UNRELIABLE_SD = 0.15  # the relative error of the SD beyond which a few long runs carry the average


@dataclass(frozen=True, kw_only=True)
class StressJob:
    """Zero-state run lengths for several rising thresholds, all read off the same paths.

    A replication is a Phase I sample with its runs. Each threshold gives two tallies: first the total length of each
    sample's runs, and then the single runs. A run that is still going after `cap` steps is entered with that length,
    and is counted as `discarded` in the first tally. `steps` is the rough length of a run.
    """

    chart: Chart
    model: ProcessModel
    shift: float
    thresholds: tuple[float, ...]
    cap: int
    seed: int
    purpose: str
    steps: float = field(compare=False)

    @property
    def _identity(self) -> list[object]:
        return [asdict(self.chart), self.model.identity, self.shift, self.purpose]

    @property
    def key(self) -> str:
        return fingerprint([self._identity, self.thresholds, self.cap, self.seed])

    @property
    def seconds(self) -> float:
        return self.steps * self.model.runs * self.model.step_seconds + self.model.sample_seconds

    @property
    def chunk(self) -> int:
        runs = min(_MOST_RUNS, _MOST_VALUES // self.chart.p**2)
        return chunk_size(self.seconds / 4, 1, max(runs // self.model.runs, 1))

    def run(self, first: int, count: int) -> list[Tally]:
        chart = self.chart
        random = np.random.Generator(np.random.PCG64(stream(self.seed, self._identity, first // self.chunk)))
        rule = ChartRule(chart, random)
        with one_blas_thread():
            engine = Engine(rule, self.model.source(random, count))
            starts = on_sphere(random, count * self.model.runs, chart.p, chart.radius_of(chart.head_start))
            by_threshold, _ = engine.follow(rule.states_at(starts), self.thresholds, Change(self.shift), self.cap)
        tallies = []
        for lengths in by_threshold:
            capped = np.minimum(lengths, self.cap)
            totals = Tally.of(capped.reshape(count, -1).sum(axis=1))
            totals.discarded = int((lengths > self.cap).sum())
            tallies += [totals, Tally.of(capped)]
        return tallies


@dataclass(frozen=True)
class RunsAtThreshold:
    """What a job found at one threshold: the `totals` of each Phase I sample's runs, and the `singles`."""

    job: StressJob
    threshold: float
    totals: Tally
    singles: Tally

    @property
    def unfinished(self) -> int:
        """The number of runs that were stopped at the cap."""
        return self.totals.discarded

    @property
    def mean(self) -> tuple[float, float]:
        """The ARL, averaged over Phase I samples, and its standard error."""
        total, error = self.totals.mean()
        runs = self.job.model.runs
        return total / runs, error / runs

    @property
    def spread(self) -> tuple[float, float]:
        """The SD of the ARL between Phase I samples, without the noise of their runs, and its standard error."""
        runs = self.job.model.runs
        if runs == 1:
            return math.nan, math.nan
        sd, sd_error = (part / runs for part in self.totals.sd())
        # A one-way analysis of variance, with the Phase I sample as its factor.
        within = (self.singles.sums[2] - self.totals.sums[2] / runs) / (self.singles.count - self.totals.count)
        between = max(sd**2 - within / runs, 0.0)
        between_error = 2 * sd * sd_error
        return math.sqrt(between), between_error / max(2 * math.sqrt(between), math.sqrt(between_error), 1e-300)

    @property
    def doubt(self) -> str:
        """Why the average is not to be trusted. It is empty if there is no reason."""
        model = self.job.model
        if self.unfinished:
            return (
                f"{self.unfinished:,} runs had no alarm after {self.job.cap:,} steps, "
                "so the average is only a lower bound"
            )
        # The ARL grows like exp(h·v/2) in the least sample variance v, whose tail is exp(-degrees·p·v/2).
        if model.degrees and model.degrees * model.p <= 2 * self.threshold:
            return "with so small a Phase I sample the ARL has infinite variance, so the standard error is too small"
        sd, sd_error = self.totals.sd()
        if sd and sd_error > _UNRELIABLE_SD * sd:
            return "a few very long runs carry the average, so its standard error is unreliable"
        return ""


def results_of(job: StressJob, tallies: list[Tally]) -> dict[float, RunsAtThreshold]:
    """Return what a job found, by threshold."""
    return {
        threshold: RunsAtThreshold(job, threshold, totals, singles)
        for threshold, totals, singles in zip(job.thresholds, tallies[::2], tallies[1::2], strict=True)
    }
