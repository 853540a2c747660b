"""The job that finds, for each of many Phase I samples, the threshold that its chart needs."""

import functools
from dataclasses import asdict, dataclass

import numpy as np

from ...arrays import Floats, one_blas_thread
from ...model.chart import Chart
from ...model.data.process_model import ProcessModel
from ...simulation.execution.interrupts import sheltered
from ...simulation.execution.job import chunk_size, fingerprint, stream

# Log thresholds are rounded to this. They are found in single precision, whose last digits vary with the processor.
_RESOLUTION = 1e-5
_STEPS_PER_ARL = 1.5  # that the search makes in a run
_LARGEST_CHUNK = 64


@dataclass(frozen=True)
class GuaranteeJob:
    """A replication is a Phase I sample, whose log threshold is estimated twice, each time from `runs` runs.

    Its row holds the mean of the two estimates, and half their difference, which varies as the mean's noise does.

    In the second round of the double bootstrap, `outer_samples` numbers some samples of the first round. A process is
    fitted to each of them, and `inner_samples` replications are drawn from each such process.
    """

    chart: Chart
    arl0: float
    model: ProcessModel
    runs: int
    seed: int
    purpose: str
    outer_samples: tuple[int, ...] = ()
    inner_samples: int = 1

    @property
    def _identity(self) -> list[object]:
        return [asdict(self.chart), self.model.identity, self.purpose]

    @property
    def key(self) -> str:
        return fingerprint([self._identity, self.runs, self.seed, self.outer_samples, self.inner_samples])

    @property
    def seconds(self) -> float:
        step = 3e-9 * (self.model.width + 2) + 6e-11 * self.model.width * self.model.p
        return self.model.sample_seconds + 3e-4 + 2 * self.runs * _STEPS_PER_ARL * self.arl0 * step

    @property
    def chunk(self) -> int:
        return chunk_size(self.seconds, 1, _LARGEST_CHUNK)

    def run(self, first: int, count: int) -> Floats:
        from .threshold_search import needed_thresholds

        identity = self._identity
        model = self.model

        def generator(number: int) -> np.random.Generator:
            """Return a replication's own generator. With it, an outer sample can be drawn again."""
            return np.random.default_rng(stream(self.seed, identity, number))

        @functools.cache
        def process_fitted_to(outer_sample: int) -> ProcessModel:
            fit = model.refit(generator(outer_sample))
            return ProcessModel.fitted(
                fit, model.estimator, rows=model.rows, sizes=model.sizes, subgroup_size=model.subgroup_size
            )

        def two_estimates(number: int) -> Floats:
            truth = model
            if self.outer_samples:
                truth = process_fitted_to(self.outer_samples[number // self.inner_samples])
            random = generator(number)
            fit = truth.refit(random)
            return needed_thresholds(self.chart, self.arl0, truth, fit, runs=self.runs, repeats=2, random=random)

        with one_blas_thread():
            thresholds = sheltered(lambda: [two_estimates(number) for number in range(first, first + count)])()
        ones, others = np.log(thresholds).T
        rows = np.column_stack([(ones + others) / 2, (ones - others) / 2])
        return np.asarray(np.round(rows / _RESOLUTION) * _RESOLUTION)
