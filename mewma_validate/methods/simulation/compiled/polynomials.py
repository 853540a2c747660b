"""Stored polynomial approximations, with which the compiled and quasi engines draw variates without branches.

The coefficients are stored, and not fitted at run time, because the last bits of a fit by LAPACK depend on the
processor. A change to any coefficient changes the digits that a seed gives. Each polynomial is in single precision and
lists its highest power first. ``tests/methods/simulation/test_polynomials.py`` compares each with the function that it
approximates.
"""

import numpy as np

# The number of random bits in a uniform variate, which determines how far the tails of the other variates reach.
UNIFORM_BITS = 40

# This polynomial in f approximates -2 ln(1 + f) / f. It interpolates at the Chebyshev points of [√½ - 1, √2 - 1].
LOGARITHM = tuple(
    np.array(
        [-0.17066626, 0.28538516, -0.29954803, 0.33155987, -0.39911866, 0.50002706, -0.66668385, 0.99999994, -2.0],
        np.float32,
    )
)

# These polynomials in t² approximate sin(πt/2) / t and cos(πt/2). They interpolate at the Chebyshev points of [0, 1].
SINE = tuple(np.array([0.0001516717, -0.0046741436, 0.07968992, -0.6459638, 1.5707964], np.float32))
COSINE = tuple(np.array([-2.3824152e-05, 0.00091772294, -0.020862687, 0.25366932, -1.2337005, 1.0], np.float32))

# This polynomial inverts the normal distribution function. Let q = P(|Z| > z), and define the depth as
# sqrt(-2 ln(q(2 - q))). Then z / (1 - q) is a smooth function of the depth, from the centre to the far tail. The
# polynomial in depth/4 - 1/2 is a least-squares fit to that function, with residuals weighted by exp(-z²/8).
NORMAL_QUANTILE = np.array(
    [
        -0.77581763, 2.6273224, 7.4351597, -52.032764, 95.91262, -41.54067, -84.87431, 99.32857,
        20.380116, -71.854774, 2.7156515, 34.765793, -1.0391166, -14.858107, -1.6212082, 6.283973,
        1.6898794, -2.6049507, -1.5817667, 2.6476915, 2.825805, 1.9476764,
    ],
    np.float32,
)  # fmt: skip
NORMAL_TERMS = len(NORMAL_QUANTILE)
