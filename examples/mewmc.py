"""The MEWMC chart of Hawkins and Maboudou-Tchao (2008), which watches the covariance."""

import numpy as np


class Mewmc:
    """The state is a smoothed covariance matrix S. The statistic is tr S - ln det S - p, which is 0 only at S = I."""

    name = "mewmc"

    def __init__(self, p, smoothing):
        self.p = p
        self.smoothing = smoothing

    def start(self, runs):
        return np.tile(np.eye(self.p), (runs, 1, 1))

    def update(self, state, x):
        state = state + self.smoothing * (x[:, :, None] * x[:, None, :] - state)
        return state, np.trace(state, axis1=1, axis2=2) - np.linalg.slogdet(state).logabsdet - self.p
