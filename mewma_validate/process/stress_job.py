"""Simulating a chart whose assumptions do not hold, as a job for the simulation runner."""

from dataclasses import asdict, dataclass, field

import numpy as np

from ..model.change import Change
from ..model.chart import Chart
from ..model.chart_rule import ChartRule, on_sphere
from ..model.data import Sampled, Scenario
from ..simulation.job import chunk_size, fingerprint, stream
from ..simulation.tally import Tally
from ..simulation.vector_engine import Engine


@dataclass(frozen=True)
class StressJob:
    """Zero-state run lengths for several rising thresholds, all read off the same paths.

    Each threshold gives two tallies: of single runs, and of their totals for each Phase I sample. Runs
    still going at `cap` are entered with that length and counted as `discarded`, for the caller to report.
    """

    chart: Chart
    scenario: Scenario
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
        scenario = self.scenario
        sample = 0 if scenario.distribution == "normal" else scenario.phase1_size or 0
        return (self.steps * scenario.runs + sample) * scenario.step_seconds + 5e-5 * bool(scenario.phase1_size)

    @property
    def chunk(self) -> int:
        paths = min(2**14, 2**22 // self.chart.p**2)
        return chunk_size(self.seconds / 4, 1, max(paths // self.scenario.runs, 1))

    def run(self, first: int, count: int) -> list[Tally]:
        random = np.random.Generator(np.random.PCG64(stream(self.seed, self._identity, first // self.chunk)))
        chart, source = self.chart, Sampled(self.scenario, random, count)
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
