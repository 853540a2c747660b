"""The job that simulates a `Chart`, by either engine."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..model.change import Change
from ..model.chart import Chart, State
from ..model.chart_rule import ChartRule
from ..model.data import Normal
from . import limits
from .job import chunk_size, fingerprint, stream
from .tally import Tally
from .vector_engine import Engine

FEWEST_REDRAWN = 256  # surplus paths keep the late rounds of a conditional warm-up efficient


def chart_engine(chart: Chart, entropy: np.random.SeedSequence, start: State | None = None) -> Engine:
    """Return the NumPy engine for a chart. Its sampler's version fixes that it draws for no finished run."""
    random = np.random.Generator(np.random.PCG64(entropy))
    return Engine(ChartRule(chart, random, start), Normal(lambda runs: random.standard_normal((runs, chart.p))), 1.0)


@dataclass(frozen=True, order=True)
class Variant:
    """A change and, for the compiled engine's search, an offset of the start along it."""

    change: Change
    offset: float = 0.0

    @property
    def identity(self) -> list[float]:
        """What checkpoints and streams know it by. A step has the form of the first release."""
        change = self.change
        return [change.shift, self.offset, *(() if change.is_step else (change.drift, change.scale))]


@dataclass(frozen=True)
class ChartJob:
    """Run lengths of one chart that can share their noise. Tallies come measure by measure, then by variant.

    `purpose` keeps pilots apart from the main run.
    """

    chart: Chart
    measures: tuple[str, ...]
    variants: tuple[Variant, ...]
    warm_up: int
    start: State | None
    engine: str
    seed: int
    histogram: bool = False
    purpose: str = "main"
    steps: float = field(default=1.0, compare=False)  # of one replication, roughly

    @property
    def key(self) -> str:
        return fingerprint(asdict(self) | {"steps": None, "variants": [variant.identity for variant in self.variants]})

    @property
    def identity(self) -> list[Any]:
        """What the random stream depends on, besides the seed: not the other cells that share it."""
        start = None if self.start is None else asdict(self.start)
        return [asdict(self.chart), self.measures[0] == "zero-state", self.warm_up, start, self.purpose]

    @property
    def seconds(self) -> float:
        return self.steps * (3e-9 if self.engine == "compiled" else 2e-8 * (self.chart.p + 1))

    @property
    def chunk(self) -> int:
        if self.engine == "compiled":
            return chunk_size(self.seconds, 256, 2**15)
        return chunk_size(self.seconds, 16, min(2**14, max(2**21 // self.chart.p, 16)))

    def run(self, first: int, count: int) -> list[Tally]:
        if self.engine == "compiled":
            from . import compiled_engine

            return compiled_engine.simulate(self, first, count)
        (measure,), (variant,) = self.measures, self.variants
        entropy = stream(self.seed, [self.identity, measure, *variant.identity], first // self.chunk)
        engine, threshold = chart_engine(self.chart, entropy, self.start), self.chart.threshold
        state, discarded = engine.warmed_up(count, threshold, measure, self.warm_up, min(count, FEWEST_REDRAWN))
        [lengths], unfinished = engine.follow(state, [threshold], variant.change, limits.GIVE_UP_AFTER)
        if len(unfinished):
            limits.check_arl(self.chart, limits.GIVE_UP_AFTER)
        return [replace(Tally.of(lengths, histogram=self.histogram), discarded=discarded)]
