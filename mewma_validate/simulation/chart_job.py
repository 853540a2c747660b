"""What a simulation of a `Chart` is asked. Each engine has a subclass of `ChartJob` that carries it out."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field
from typing import Any

from ..model.change import Change
from ..model.chart import Chart, State
from .execution.job import fingerprint
from .execution.tally import Tally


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
class ChartJob(ABC):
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
    @abstractmethod
    def seconds(self) -> float:
        """Rough time of one replication."""

    @property
    @abstractmethod
    def chunk(self) -> int:
        """Replications in a chunk."""

    @abstractmethod
    def run(self, first: int, count: int) -> list[Tally]:
        """Simulate the `count` replications from number `first`."""
