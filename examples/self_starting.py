"""The self-starting MEWMA of Hawkins and Maboudou-Tchao (2007), which needs neither the mean nor the covariance."""

import numpy as np
from scipy import special


class SelfStarting:
    """Each variable is regressed on those before it, over all earlier observations, and its residual is smoothed.

    The state holds the cross products of (1, x), and the smoothed vector below them. Charting begins at x number p + 2.
    """

    name = "self-starting mewma"

    def __init__(self, p, smoothing):
        self.p = p
        self.smoothing = smoothing

    def start(self, runs):
        return np.zeros((runs, self.p + 2, self.p + 1))

    def update(self, state, x):
        products = state[:, :-1]
        smoothed = state[:, -1, 1:]
        row = np.insert(x, 0, 1, axis=1)
        ready = products[:, 0, 0] > self.p
        parts = np.linalg.solve(np.linalg.cholesky(products[ready]), row[ready, :, None])[:, :, 0]
        degrees = products[ready, 0, :1] - np.arange(1, self.p + 1)
        t = parts[:, 1:] * np.sqrt(degrees / (1 + np.cumsum(parts**2, axis=1)[:, :-1]))
        normal = np.copysign(special.ndtri(special.stdtr(degrees, -abs(t))), t)  # from the tail, to keep its digits
        smoothed[ready] += self.smoothing * (normal - smoothed[ready])
        products += row[:, :, None] * row[:, None, :]
        return state, (smoothed**2).sum(axis=1) * (2 - self.smoothing) / self.smoothing
