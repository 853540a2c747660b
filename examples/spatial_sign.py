"""The spatial-sign MEWMA of Zou and Tsung (2011), which smooths only the direction of each observation."""

import numpy as np


class SpatialSign:
    """Its in-control run length is the same for normal, t and all other spherical data."""

    name = "spatial sign"

    def __init__(self, p, smoothing):
        self.p = p
        self.smoothing = smoothing

    def start(self, runs):
        return np.zeros((runs, self.p))

    def update(self, state, x):
        signs = np.sqrt(self.p) * x / np.linalg.norm(x, axis=1, keepdims=True)
        state = state + self.smoothing * (signs - state)
        return state, (state**2).sum(axis=1) * (2 - self.smoothing) / self.smoothing
