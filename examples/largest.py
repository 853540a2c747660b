"""A chart of one's own: mewma-validate arl --chart examples/largest.py:Largest --arl0 200 --shift 1."""

import numpy as np


class Largest:
    """Smooth each variable, and watch the one that strays furthest."""

    name, p = "largest component", 3

    def start(self, runs):
        return np.zeros((runs, self.p))

    def update(self, state, x):
        state = 0.8 * state + 0.2 * x
        return state, np.abs(state).max(axis=1)
