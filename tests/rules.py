"""Rules as users would write them."""

import numpy as np


class Ewma:
    """MEWMA, for which the solver knows the truth."""

    def __init__(self, p=2, smoothing=0.2, name="my mewma"):
        self.p, self.smoothing, self.name = p, smoothing, name

    def start(self, runs):
        return np.zeros((runs, self.p))

    def update(self, state, x):
        state = (1 - self.smoothing) * state + self.smoothing * x
        return state, (state**2).sum(axis=1) * (2 - self.smoothing) / self.smoothing


class Largest:
    """The largest component of each observation, whose run length is geometric."""

    name, p = "largest", 3

    def start(self, runs):
        return np.zeros((runs, 1))

    def update(self, state, x):
        return state, np.abs(x).max(axis=1)


class Streak:
    """The number of positive observations in a row: a discrete statistic. A streak of k takes 2^(k + 1) - 2 steps."""

    name, p = "streak", 1

    def start(self, runs):
        return np.zeros(runs, int)

    def update(self, state, x):
        state = (state + 1) * (x[:, 0] > 0)
        return state, state


class SelfStarting:
    """Each observation against the mean of those before it. Its law is the same at any age, but its delay is not."""

    name, p = "self-starting", 1

    def start(self, runs):
        return np.zeros((runs, 2))

    def update(self, state, x):
        total, count = state.T
        residual = (x[:, 0] - total / np.maximum(count, 1)) * np.sqrt(count / (count + 1))
        return np.column_stack([total + x[:, 0], count + 1]), np.abs(residual)
