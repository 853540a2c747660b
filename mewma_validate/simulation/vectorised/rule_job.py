"""The job that simulates a rule."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, field

import numpy as np

from ...arrays import Floats, Integers, one_blas_thread
from ...errors import UnsupportedError
from ...model.change import IN_CONTROL, Change
from ...model.data.source import OneDirection, Source
from ..execution.job import fingerprint, stream
from ..execution.tally import Tally
from .engine import Engine
from .guard import Guarded

PATIENCE = 100_000  # steps that any run is given; with few runs left they take a second or two
_CHUNK_VALUES = 2**18  # in one array of a chunk; more would leave the last-level cache
_FEWEST_RUNS = 2**8  # in a chunk; each step has a fixed cost that they share
_MOST_RUNS = 2**16
_HEAP_BYTES = 2**24
_SECONDS_PER_VALUE = {"compiled": 4e-9, "numpy": 2e-8}  # of a state, in one step


def _variates(engine: str, entropy: np.random.SeedSequence) -> Callable[[int], Floats]:
    if engine == "numpy":
        return np.random.Generator(np.random.PCG64(entropy)).standard_normal
    from ..compiled.normals import Normals

    return Normals(entropy)


@contextlib.contextmanager
def rule_engine(
    rule: Guarded, engine: str, entropy: np.random.SeedSequence, direction: tuple[float, ...] = (1.0,)
) -> Iterator[Engine]:
    """Give the engine for a rule. Its overflows are harmless or end as NaN, which is caught, so NumPy keeps quiet."""
    rule.unpack()
    variates = _variates(engine, entropy)
    p = rule.p
    # Once glibc has freed one large block, it keeps a rule's temporaries instead of mapping fresh pages for each.
    np.empty(_HEAP_BYTES, np.uint8)

    def draw(runs: int) -> Floats:
        values = variates(p * runs).reshape(p, runs).T
        return values if rule.order == "F" else np.ascontiguousarray(values)

    largest = max(map(abs, direction))
    length = math.hypot(*(part / largest for part in direction))
    with one_blas_thread(), np.errstate(all="ignore"):
        yield Engine(rule, Source(draw, OneDirection(tuple(part / largest / length for part in direction))))


@dataclass(frozen=True)
class RuleJob:
    """Run lengths for rising `thresholds`, read off the same paths: a tally for each. The warm-up uses the last.

    `steps` is the rough length of a replication, and `patience` that of a run which is taken never to end.
    """

    rule: Guarded
    thresholds: tuple[float, ...]
    engine: str
    seed: int
    change: Change = IN_CONTROL
    direction: tuple[float, ...] = (1.0,)
    measure: str = "zero-state"
    warm_up: int = 0
    histogram: bool = False
    purpose: str = "main"
    steps: float = field(default=1.0, compare=False)
    patience: int = field(default=PATIENCE, compare=False)

    @property
    def _identity(self) -> list[object]:
        """What the random stream depends on. It must be the same on every machine, as a rule's digest may not be."""
        change = [astuple(self.change), self.direction]
        return [self.rule.name, self.thresholds[-1], change, self.measure, self.warm_up, self.purpose]

    @property
    def key(self) -> str:
        # The pilot's steps tell apart two rules that differ only late in a run.
        return fingerprint([self._identity, self.rule.identity, self.thresholds, self.seed, self.histogram, self.steps])

    @property
    def seconds(self) -> float:
        return self.steps * _SECONDS_PER_VALUE[self.engine] * (self.rule.width + 1)

    @property
    def chunk(self) -> int:
        return int(np.clip(2 ** round(math.log2(_CHUNK_VALUES / self.rule.width)), _FEWEST_RUNS, _MOST_RUNS))

    def lengths(self, first: int, count: int) -> tuple[Integers, int]:
        """Return a row of run lengths for each threshold, and the number of runs that the warm-up discarded.

        A run that did not finish has the length `patience` + 1.
        """
        with rule_engine(self.rule, self.engine, stream(self.seed, self._identity, first), self.direction) as engine:
            fewest = min(16 * count, self.chunk // 4)
            state, discarded = engine.warmed_up(count, self.thresholds[-1], self.measure, self.warm_up, fewest)
            return engine.follow(state, self.thresholds, self.change, self.patience)[0], discarded

    def endless(self, unfinished: int, count: int) -> UnsupportedError:
        """Return the error for runs that outlast the patience."""
        return UnsupportedError(
            f"the rule {self.rule.name!r} never alarms, or too rarely to simulate: at threshold "
            f"{self.thresholds[-1]:g} and {self.change}, {unfinished:,} of {count:,} runs had no alarm "
            f"in {self.patience:,} steps"
        )

    def run(self, first: int, count: int) -> list[Tally]:
        lengths, discarded = self.lengths(first, count)
        if unfinished := int((lengths[-1] > self.patience).sum()):
            raise self.endless(unfinished, count)
        tallies = [Tally.of(row, histogram=self.histogram) for row in lengths]
        tallies[-1].discarded = discarded
        return tallies
