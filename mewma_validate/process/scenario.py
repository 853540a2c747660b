"""Simulating a chart whose assumptions do not hold, as a job for the simulation runner."""

import hashlib
import math
from dataclasses import asdict, dataclass, field

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from ..model.chart import Chart
from ..simulation.job import chunk_size, fingerprint, stream
from ..simulation.tally import Tally

RUNS_PER_SAMPLE = 20  # runs that share one Phase I sample, so that its own ARL can be told from noise


@dataclass(frozen=True, eq=False)
class Scenario:
    """Data with mean 0 and identity covariance, and the size of the sample that the chart is built from."""

    p: int
    distribution: str
    parameter: float | None  # degrees of freedom, or skewness
    pool: Floats | None
    phase1_size: int | None
    subgroup_size: int

    @property
    def identity(self) -> list[object]:
        pool = None if self.pool is None else hashlib.sha256(self.pool.astype("f").tobytes()).hexdigest()
        return [self.distribution, self.parameter, pool, self.phase1_size, self.subgroup_size]

    @property
    def runs(self) -> int:
        """The runs in one independent replication."""
        return RUNS_PER_SAMPLE if self.phase1_size else 1

    def observations(self, random: np.random.Generator, count: int) -> Floats:
        """Return single observations."""
        if self.pool is not None:
            return self.pool.take(random.integers(len(self.pool), size=count), axis=0)
        if self.distribution == "skewed" and self.parameter:
            shape = 4 / self.parameter**2
            return (random.standard_gamma(shape, (count, self.p)) - shape) / math.sqrt(shape)
        values = random.standard_normal((count, self.p))
        if self.distribution == "t" and self.parameter:
            values *= np.sqrt((self.parameter - 2) / random.chisquare(self.parameter, (count, 1)))
        return values

    def points(self, random: np.random.Generator, count: int) -> Floats:
        """Return standardised subgroup means."""
        size = 1 if self.distribution == "normal" else self.subgroup_size
        values = self.observations(random, count)
        for _ in range(size - 1):
            values += self.observations(random, count)
        return values / math.sqrt(size) if size > 1 else values

    def estimates(self, random: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Return the error of one Phase I mean, in units of a point, and the whitener of its covariance."""
        if self.distribution == "normal":
            # Bartlett's decomposition costs the same for any size. Normal data have no special
            # direction, so only the eigenvalues matter.
            root = np.tril(random.standard_normal((self.p, self.p)), -1)
            root[np.diag_indices(self.p)] = np.sqrt(random.chisquare(size - 1 - np.arange(self.p)))
            mean = random.standard_normal(self.p) / math.sqrt(size)
            whitener = math.sqrt(size - 1) / np.linalg.svd(root, compute_uv=False)
        else:
            sample = self.observations(random, size)
            mean = sample.mean(axis=0)
            variances, axes = np.linalg.eigh((sample - mean).T @ (sample - mean) / (size - 1))
            if variances[0] <= 1e-14 * variances[-1]:
                raise InputError(f"phase1_size {size} is too small for these data: a sample was singular")
            whitener = axes / np.sqrt(variances)
        return mean * math.sqrt(self.subgroup_size), whitener

    @property
    def step_seconds(self) -> float:
        """Rough cost of one step of one run."""
        if self.distribution == "normal":
            return 3e-8 * (self.p + 1)
        return 4e-8 * (self.p + 1) * self.subgroup_size + 2e-9 * self.p**2 * bool(self.phase1_size)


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
        tallies = []
        for lengths in self._lengths(random, count).T:
            unfinished = lengths == 0
            lengths[unfinished] = self.cap
            totals = Tally.of(lengths.reshape(count, -1).sum(axis=1))
            totals.discarded = int(unfinished.sum())
            tallies += [totals, Tally.of(lengths)]
        return tallies

    def _on_sphere(self, random: np.random.Generator, count: int, radius: float) -> Floats:
        vectors = random.standard_normal((count, self.chart.p))
        return np.asarray(radius * vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

    def _lengths(self, random: np.random.Generator, count: int) -> Integers:
        """Return each path's run length for each threshold, or 0 if it has none by the cap."""
        chart, scenario = self.chart, self.scenario
        paths = count * scenario.runs
        offsets, whiteners = self._on_sphere(random, paths, self.shift), np.ones((paths, 0))
        if scenario.phase1_size:
            samples = [scenario.estimates(random, scenario.phase1_size) for _ in range(count)]
            means, whiteners = (np.repeat(part, scenario.runs, axis=0) for part in zip(*samples, strict=True))
            offsets -= means
        states = self._on_sphere(random, paths, chart.radius_of(chart.head_start))
        limits = np.array([*self.thresholds, math.inf])
        lengths = np.zeros((paths, len(self.thresholds)), dtype=np.int64)
        numbers, next_limit, running = np.arange(paths), np.full(paths, limits[0]), paths
        for step in range(1, self.cap + 1):
            points = scenario.points(random, len(numbers)) + offsets
            if scenario.phase1_size:
                points = points * whiteners if whiteners.ndim == 2 else np.einsum("ij,ijk->ik", points, whiteners)
            states *= chart.memory
            states += points
            t2 = np.einsum("ij,ij->i", states, states) * (chart.threshold / chart.radius_at(step) ** 2)
            if len(crossed := np.flatnonzero(t2 > next_limit)):
                earlier = lengths[numbers[crossed]]
                lengths[numbers[crossed]] = np.where((earlier == 0) & (t2[crossed, None] > limits[:-1]), step, earlier)
                next_limit[crossed] = limits[np.searchsorted(limits, t2[crossed])]
                running -= int(np.isinf(next_limit[crossed]).sum())
                if not running:
                    break
                if running < 0.9 * len(numbers):
                    kept = np.isfinite(next_limit)
                    numbers, next_limit = numbers[kept], next_limit[kept]
                    states, offsets, whiteners = states[kept], offsets[kept], whiteners[kept]
        return lengths
