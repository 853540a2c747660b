"""The job that finds, for each of many Phase I samples, the threshold that its chart needs."""

from dataclasses import asdict, dataclass

import numpy as np

from ..arrays import Floats, one_blas_thread
from ..model.chart import Chart
from ..model.plant import Plant
from .interrupts import sheltered
from .job import chunk_size, fingerprint, stream
from .tally import Tally

_UNIT = 1e-5  # of a logarithm: a tally holds whole numbers
_STEPS_PER_ARL = 1.5  # that the search makes in a run
_LARGEST_CHUNK = 64


def tally_of(logarithms: Floats) -> Tally:
    """Return a tally from which `logarithms_in` has them again, though not in their order."""
    return Tally.of(np.round(logarithms / _UNIT).astype(np.int64), histogram=True)


def logarithms_in(tally: Tally) -> Floats:
    """Return the values of `tally_of`, in rising order."""
    values, counts = np.array(sorted(tally.histogram.items())).T
    return np.asarray(np.repeat(values * _UNIT, counts))


@dataclass(frozen=True)
class GuaranteeJob:
    """A replication is a Phase I sample, whose log threshold is estimated twice, from so many `runs` each.

    The two tallies hold the mean of each pair, and half its difference: that varies as the mean's noise does.
    """

    chart: Chart
    arl0: float
    plant: Plant
    runs: int
    seed: int
    purpose: str

    @property
    def _identity(self) -> list[object]:
        return [asdict(self.chart), self.plant.identity, self.purpose]

    @property
    def key(self) -> str:
        return fingerprint([self._identity, self.runs, self.seed])

    @property
    def seconds(self) -> float:
        step = 3e-9 * (self.plant.width + 2) + 6e-11 * self.plant.width * self.plant.p
        return self.plant.sample_seconds + 3e-4 + 2 * self.runs * _STEPS_PER_ARL * self.arl0 * step

    @property
    def chunk(self) -> int:
        return chunk_size(self.seconds, 1, _LARGEST_CHUNK)

    def run(self, first: int, count: int) -> list[Tally]:
        from .needed_threshold import needed_thresholds

        random = np.random.Generator(np.random.PCG64(stream(self.seed, self._identity, first // self.chunk)))

        def pairs() -> Floats:
            fits = (self.plant.refit(random) for _ in range(count))
            return np.log(
                [needed_thresholds(self.chart, self.arl0, self.plant, fit, self.runs, 2, random) for fit in fits]
            )

        with one_blas_thread():
            ones, others = sheltered(pairs)().T
        return [tally_of((ones + others) / 2), tally_of((ones - others) / 2)]
