"""Polynomial fits behind the branch-free variates. They are derived here, so none is a magic constant."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from ...arrays import Floats

UNIFORM_BITS = 40
LARGEST_NORMAL = math.sqrt(2 * (UNIFORM_BITS + 1) * math.log(2))
CHI_TERMS = 24
CHI_SCALE = 0.125  # brings every normal variate into (-1, 1) without rounding


def _interpolant(function: Callable[[Floats], Floats], terms: int, low: float, high: float) -> Floats:
    series = Chebyshev.interpolate(function, terms - 1, domain=[low, high])
    return np.asarray(series.convert(kind=Polynomial).coef[::-1], dtype=np.float32)


# Highest power first. With f = m - 1: -2 ln(m) / f. With t² for t in (-1, 1): sin(πt/2) / t and cos(πt/2).
LOGARITHM = tuple(_interpolant(lambda f: -2 * np.log1p(f) / f, 9, math.sqrt(0.5) - 1, math.sqrt(2) - 1))
SINE = tuple(_interpolant(lambda t2: np.sin(np.pi / 2 * np.sqrt(t2)) / np.sqrt(t2), 5, 0, 1))
COSINE = tuple(_interpolant(lambda t2: np.cos(np.pi / 2 * np.sqrt(t2)), 6, 0, 1))


def rounded_fit(arguments: Floats, values: Floats, weights: Floats, terms: int) -> NDArray[np.float32]:
    """Return a weighted least-squares polynomial in single precision, highest power first."""
    powers = np.vander(arguments, terms, increasing=True)
    coefficients = np.zeros(terms, dtype=np.float32)
    remainder = values
    # Round one coefficient at a time and refit the lower ones, which absorb its rounding error.
    for power in reversed(range(terms)):
        fit = np.linalg.lstsq(powers[:, : power + 1] * weights[:, None], remainder * weights, rcond=None)[0]
        coefficients[power] = fit[power]
        remainder = remainder - float(coefficients[power]) * powers[:, power]
    return coefficients[::-1].copy()


@functools.cache
def chi_from_normal(degrees: int) -> NDArray[np.float32]:
    """Return the polynomial in CHI_SCALE·z that maps a standard normal z to the equal χ quantile.

    It stands in for rejection sampling, whose branches do not vectorise. The fit is tightest where z
    is likeliest. Fewer than three degrees of freedom need no fit.
    """
    if degrees < 3:
        return np.zeros(CHI_TERMS, dtype=np.float32)
    from scipy import special

    z = LARGEST_NORMAL * np.cos(np.linspace(0, np.pi, 600))
    tail = special.ndtr(-np.abs(z))
    half_square = np.where(z < 0, special.gammaincinv(degrees / 2, tail), special.gammainccinv(degrees / 2, tail))
    return rounded_fit(CHI_SCALE * z, np.sqrt(2 * half_square), np.exp(-(z**2) / 8), CHI_TERMS)
