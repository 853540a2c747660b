"""The homogeneously weighted moving average of Adegoke and others (2019). It never forgets, so has no steady state."""

import numpy as np


class Homogeneous:
    """The newest observation has the weight λ, and the mean of all earlier ones the rest.

    The state is their sum, and then their count.
    """

    name = "homogeneous mewma"

    def __init__(self, p, smoothing):
        self.p = p
        self.smoothing = smoothing

    def start(self, runs):
        return np.zeros((runs, self.p + 1))

    def update(self, state, x):
        total = state[:, :-1]
        count = state[:, -1]
        weight = (1 - self.smoothing) / np.maximum(count, 1)  # of each earlier observation
        average = self.smoothing * x + weight[:, None] * total
        variance = self.smoothing**2 + count * weight**2
        return np.column_stack([total + x, count + 1]), (average**2).sum(axis=1) / variance
