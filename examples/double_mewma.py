"""The double MEWMA of Alkahtani and Schaffer (2012), which smooths the smoothed vector again."""

import numpy as np


class DoubleMewma:
    """The state holds both vectors. The statistic is the T² of the second, with its limiting covariance."""

    name = "double mewma"

    def __init__(self, p, smoothing):
        self.p = p
        self.smoothing = smoothing

    def start(self, runs):
        return np.zeros((runs, 2, self.p))

    def update(self, state, x):
        once = state[:, 0]
        twice = state[:, 1]
        once += self.smoothing * (x - once)
        twice += self.smoothing * (once - twice)
        variance = self.smoothing * (1 + (1 - self.smoothing) ** 2) / (2 - self.smoothing) ** 3
        return state, (twice**2).sum(axis=1) / variance
