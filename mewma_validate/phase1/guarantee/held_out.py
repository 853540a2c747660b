"""How a chart fares on the part of a Phase I sample that it was not fitted to, and how it should."""

from dataclasses import dataclass

import numpy as np

from ...arrays import one_blas_thread
from ...model.autoregression import FOLDS, has_lags
from ...model.built_in import smoothed_path
from ...model.fitting import Recipe, Sample
from ...model.plant import Plant
from ...simulation.execution.job import chunk_size, fingerprint, stream
from ...simulation.execution.tally import Tally
from .job import tally_of


def held_out_t2(sample: Sample, recipe: Recipe, smoothing: float) -> float:
    """Return the mean T² when each fold of the sample is charted with the estimates from the others."""
    folds, squares = np.arange(len(sample.sizes)) * FOLDS // len(sample.sizes), []
    for fold in np.unique(folds):
        fit = recipe.fit(sample.only(folds != fold))
        points = fit.standardised(sample)[folds[has_lags(sample.follows, fit.order)] == fold]
        squares.append((smoothed_path(smoothing, np.zeros(sample.p), points) ** 2).sum(axis=1))
    return float(np.concatenate(squares).mean()) * (2 - smoothing) / smoothing


@dataclass(frozen=True)
class HeldOutJob:
    """The logarithm of `held_out_t2` for each of a plant's Phase I samples."""

    plant: Plant
    smoothing: float
    seed: int

    @property
    def key(self) -> str:
        return fingerprint([self.plant.identity, self.smoothing, self.seed, "held out"])

    @property
    def seconds(self) -> float:
        return FOLDS * (self.plant.sample_seconds + 3e-8 * self.plant.rows * self.plant.width)

    @property
    def chunk(self) -> int:
        return chunk_size(self.seconds, 1, 16)

    def run(self, first: int, count: int) -> list[Tally]:
        random = np.random.Generator(np.random.PCG64(stream(self.seed, self.key, first // self.chunk)))
        with one_blas_thread():
            found = [held_out_t2(self.plant.sample(random), self.plant.recipe, self.smoothing) for _ in range(count)]
        return [tally_of(np.log(found), first)]
