"""Simulating a chart whose assumptions do not hold, as a job for the simulation runner."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from ...arrays import one_blas_thread
from ...errors import UnsupportedError
from ...model.change import Change
from ...model.chart import Chart
from ...model.chart_rule import ChartRule, on_sphere
from ...model.data import Scenario
from ...model.plant import Plant
from ...simulation.execution.job import Job, chunk_size, fingerprint, stream
from ...simulation.execution.tally import Tally
from ...simulation.vectorised.engine import Engine

_MAX_SECONDS = 4 * 3600.0


@dataclass(frozen=True)
class StressJob:
    """Zero-state run lengths for several rising thresholds, all read off the same paths.

    Each threshold gives two tallies: of single runs, and of their totals for each Phase I sample. Runs
    still going at `cap` are entered with that length and counted as `discarded`, for the caller to report.
    """

    chart: Chart
    scenario: Scenario | Plant
    shift: float
    thresholds: tuple[float, ...]
    cap: int
    seed: int
    purpose: str
    steps: float = field(compare=False)

    @property
    def _identity(self) -> list[object]:
        return [asdict(self.chart), self.scenario.identity, self.shift, self.purpose]

    @property
    def key(self) -> str:
        return fingerprint([self._identity, self.thresholds, self.cap, self.seed])

    @property
    def seconds(self) -> float:
        return self.steps * self.scenario.runs * self.scenario.step_seconds + self.scenario.sample_seconds

    @property
    def chunk(self) -> int:
        paths = min(2**14, 2**22 // self.chart.p**2)
        return chunk_size(self.seconds / 4, 1, max(paths // self.scenario.runs, 1))

    def run(self, first: int, count: int) -> list[Tally]:
        with one_blas_thread():
            return self._run(first, count)

    def _run(self, first: int, count: int) -> list[Tally]:
        random = np.random.Generator(np.random.PCG64(stream(self.seed, self._identity, first // self.chunk)))
        chart, source = self.chart, self.scenario.source(random, count)
        rule = ChartRule(chart, random)
        state = rule.states_at(
            on_sphere(random, count * self.scenario.runs, chart.p, chart.radius_of(chart.head_start))
        )
        tallies = []
        for lengths in Engine(rule, source).follow(state, self.thresholds, Change(self.shift), self.cap)[0]:
            capped = np.minimum(lengths, self.cap)
            totals = Tally.of(capped.reshape(count, -1).sum(axis=1))
            totals.discarded = int((lengths > self.cap).sum())
            tallies += [totals, Tally.of(capped)]
        return tallies


@dataclass(frozen=True)
class StressResult:
    """The runs at one threshold: their `totals` for each Phase I sample, and the `singles`."""

    threshold: float
    totals: Tally
    singles: Tally

    @property
    def runs(self) -> int:
        return self.singles.count // self.totals.count

    @property
    def mean(self) -> tuple[float, float]:
        value, error = self.totals.mean()
        return value / self.runs, error / self.runs

    @property
    def spread(self) -> tuple[float, float]:
        """The SD of the ARL between Phase I samples, with the noise of their runs taken out."""
        if self.runs == 1:
            return math.nan, math.nan
        sd, sd_error = (part / self.runs for part in self.totals.sd())
        within = (self.singles.sums[2] - self.totals.sums[2] / self.runs) / (self.singles.count - self.totals.count)
        between, between_error = max(sd**2 - within / self.runs, 0.0), 2 * sd * sd_error
        return math.sqrt(between), between_error / max(2 * math.sqrt(between), math.sqrt(between_error), 1e-300)

    def doubt(self, scenario: Scenario | Plant, cap: int) -> str:
        """Say why the average is not to be trusted, or nothing."""
        if unfinished := self.totals.discarded:
            return f"{unfinished:,} runs had no alarm after {cap:,} steps, so the average is only a lower bound"
        # The ARL grows like exp(h·v/2) in the least sample variance v, whose tail is exp(-degrees·p·v/2).
        if scenario.degrees and scenario.degrees * scenario.p <= 2 * self.threshold:
            return "with so small a Phase I sample the ARL has infinite variance, so the standard error is too small"
        sd, sd_error = self.totals.sd()
        if sd and sd_error > 0.15 * sd:
            return "a few very long runs carry the average, so its standard error is unreliable"
        return ""


def results_of(job: StressJob, tallies: list[Tally]) -> list[StressResult]:
    """Return what a job found at each of its thresholds."""
    return [StressResult(*parts) for parts in zip(job.thresholds, tallies[::2], tallies[1::2], strict=True)]


def refuse_if_slow(what: str, plans: Sequence[tuple[Job, int]]) -> None:
    """Refuse jobs, each with its replications, that would take hours."""
    if (seconds := sum(job.seconds * count for job, count in plans)) > _MAX_SECONDS:
        raise UnsupportedError(
            f"{what} would take about {seconds / 3600:.0f} hours of one core, over the limit of "
            f"{_MAX_SECONDS / 3600:.0f}; ask for fewer replications, or a lower ARL0"
        )
