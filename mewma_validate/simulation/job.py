"""A simulation job, and the random stream of each of its chunks."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

import numpy as np

from ..files import digest
from ..model.chart import Chart, State
from .tally import Tally

ENGINES = ("compiled", "numpy")
_CHUNK_SECONDS = 0.5


class Job(Protocol):
    """Work that the runner can split into chunks, send to workers and checkpoint."""

    @property
    def key(self) -> str:
        """What identifies the job's results."""

    @property
    def chunk(self) -> int:
        """Replications in a chunk. It must not depend on their total or on the workers."""

    @property
    def seconds(self) -> float:
        """Rough time of one replication, for sizing tasks and the progress bar."""

    def run(self, first: int, count: int) -> list[Tally]:
        """Simulate the `count` replications from number `first`, which begins a chunk."""


def fingerprint(content: Any) -> str:
    """Return a digest that ignores the last digits of floats, which differ when a threshold is solved."""

    def rounded(item: Any) -> Any:
        if isinstance(item, float):
            return f"{item:.9e}"
        if isinstance(item, dict):
            return {key: rounded(value) for key, value in item.items()}
        return [rounded(value) for value in item] if isinstance(item, list | tuple) else item

    return digest(rounded(content))


def stream(seed: int, identity: Any, *index: int) -> np.random.SeedSequence:
    """Return the entropy that belongs to a seed, what is simulated, and a chunk."""
    return np.random.SeedSequence(seed, spawn_key=(int(fingerprint(identity)[:32], 16), *index))


def chunk_size(seconds: float, smallest: int, largest: int) -> int:
    """Return a power of two of replications that takes at most about half a second."""
    return int(min(max(2 ** math.floor(math.log2(_CHUNK_SECONDS / seconds)), smallest), largest))


@dataclass(frozen=True)
class ChartJob:
    """Run lengths of one chart that can share their noise. Tallies come measure by measure, then by variant.

    A variant is a shift and an offset of the start along it. `purpose` keeps pilots apart from the main run.
    """

    chart: Chart
    measures: tuple[str, ...]
    variants: tuple[tuple[float, float], ...]
    warm_up: int
    start: State | None
    engine: str
    seed: int
    histogram: bool = False
    purpose: str = "main"
    steps: float = field(default=1.0, compare=False)  # of one replication, roughly

    @property
    def key(self) -> str:
        return fingerprint(asdict(self) | {"steps": None})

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
        from . import numpy_engine

        return numpy_engine.simulate(self, first, count)
