"""The job that finds, for each of many Phase I samples, the threshold that its chart needs."""

import functools
from dataclasses import asdict, dataclass

import numpy as np

from ...arrays import Floats, one_blas_thread
from ...model.chart import Chart
from ...model.plant import Plant
from ...simulation.execution.interrupts import sheltered
from ...simulation.execution.job import chunk_size, fingerprint, stream
from ...simulation.execution.tally import Tally

_UNIT = 1e-5  # of a logarithm: a tally holds whole numbers
_REACH = 2**24  # in those units, beyond any single-precision number. Higher digits count the replications
_STEPS_PER_ARL = 1.5  # that the search makes in a run
_LARGEST_CHUNK = 64


def tally_of(logarithms: Floats, first: int) -> Tally:
    """Return a tally that keeps the value of each replication, from number `first` on."""
    units = np.round(np.clip(logarithms / _UNIT, -_REACH, _REACH - 1)).astype(np.int64)
    return Tally.of((2 * (first + np.arange(len(units))) + 1) * _REACH + units, histogram=True)


def logarithms_in(tally: Tally) -> Floats:
    """Return the values of `tally_of`, in the order of their replications."""
    return np.asarray((np.array(sorted(tally.histogram)) % (2 * _REACH) - _REACH) * _UNIT)


@dataclass(frozen=True)
class GuaranteeJob:
    """A replication is a Phase I sample, whose log threshold is estimated twice, from so many `runs` each.

    The two tallies hold the mean of each pair, and half its difference: that varies as the mean's noise does.
    With `parents`, the process that was fitted to each of those replications gives a `brood` of samples in turn.
    """

    chart: Chart
    arl0: float
    plant: Plant
    runs: int
    seed: int
    purpose: str
    parents: tuple[int, ...] = ()
    brood: int = 1

    @property
    def _identity(self) -> list[object]:
        return [asdict(self.chart), self.plant.identity, self.purpose]

    @property
    def key(self) -> str:
        return fingerprint([self._identity, self.runs, self.seed, self.parents, self.brood])

    @property
    def seconds(self) -> float:
        step = 3e-9 * (self.plant.width + 2) + 6e-11 * self.plant.width * self.plant.p
        return self.plant.sample_seconds + 3e-4 + 2 * self.runs * _STEPS_PER_ARL * self.arl0 * step

    @property
    def chunk(self) -> int:
        return chunk_size(self.seconds, 1, _LARGEST_CHUNK)

    def run(self, first: int, count: int) -> list[Tally]:
        from .threshold_search import needed_thresholds

        identity, plant = self._identity, self.plant

        def generator(number: int) -> np.random.Generator:
            """Each replication has its own, so that a parent can be drawn again."""
            return np.random.default_rng(stream(self.seed, identity, number))

        @functools.cache
        def fitted_to(parent: int) -> Plant:
            fit = plant.refit(generator(parent))
            return Plant.fitted(fit, plant.recipe, plant.rows, plant.sizes, plant.subgroup_size)

        def pair(number: int) -> Floats:
            truth, random = fitted_to(self.parents[number // self.brood]) if self.parents else plant, generator(number)
            return needed_thresholds(self.chart, self.arl0, truth, truth.refit(random), self.runs, 2, random)

        with one_blas_thread():
            ones, others = np.log(sheltered(lambda: [pair(number) for number in range(first, first + count)])()).T
        return [tally_of((ones + others) / 2, first), tally_of((ones - others) / 2, first)]
