"""A guaranteed log threshold and its standard error, from those that simulated Phase I samples need."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Needs:
    """Each sample's log threshold is estimated twice. These are the `means` of the two, and `halves` of the gaps."""

    means: Floats
    halves: Floats

    @cached_property
    def noise(self) -> float:
        """The SD of the error in a mean."""
        return math.sqrt(np.mean(self.halves**2))

    @cached_property
    def spread(self) -> float:
        """The SD of the samples' true log thresholds."""
        return math.sqrt(max(float(self.means.var(ddof=1)) - self.noise**2, 0.0))

    @cached_property
    def _ranks(self) -> Floats:
        """The share of the samples that lie below each."""
        return (self.means.argsort(kind="stable").argsort() + 0.5) / len(self.means)

    def quantile(self, share: float) -> tuple[float, float]:
        """Return the log threshold and its standard error. Noise widens the distribution, so it is drawn in again."""
        (quantile, error), centre = _harrell_davis(np.sort(self.means), share), float(np.median(self.means))
        reach = (quantile - centre) / math.hypot(self.spread, self.noise)
        # The noise's own variance is estimated, to √(2/n) of itself, and so is its part in these very samples.
        unsure = 2 * self.noise**2 / math.sqrt(len(self.means))
        return centre + reach * self.spread, math.hypot(error, reach * unsure / max(2 * self.spread, math.sqrt(unsure)))

    def borderline(self, share: float) -> Integers:
        """Return the numbers of the samples around the quantile, as many as lie beyond it."""
        return np.flatnonzero(np.abs(self._ranks - share) < min(share, 1 - share) / 2)

    def parts_of_error(self, share: float) -> Floats:
        """Return each sample's part in the quantile's error, by its side (Bahadur). Their squares sum to its square."""
        sides = (self._ranks > share) - np.mean(self._ranks > share)
        return np.asarray(sides / np.linalg.norm(sides) * self.quantile(share)[1])


def _harrell_davis(values: Floats, share: float) -> tuple[float, float]:
    """Return the quantile of sorted values, and its standard error (Maritz and Jarrett 1978)."""
    rank = share * (len(values) + 1)
    weights = np.diff(special.betainc(rank, len(values) + 1 - rank, np.linspace(0, 1, len(values) + 1)))
    quantile = float(weights @ values)
    return quantile, math.sqrt(weights @ (values - quantile) ** 2)


def corrected(first: Needs, second: Needs, parents: Integers, share: float) -> tuple[float, float]:
    """Return the quantile of the `first` samples, plus what their borderline ones would themselves set too little.

    Each of the `second` samples comes from the process that was fitted to its parent, with the random numbers of
    its counterpart among the first. So errors are shared between counterparts, and among the samples of a parent.
    """
    parts = np.bincount(parents, 2 * first.parts_of_error(share) - second.parts_of_error(share))
    return 2 * first.quantile(share)[0] - second.quantile(share)[0], float(np.linalg.norm(parts))
