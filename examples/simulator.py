"""A plain simulator of the zero-state ARL, as `mewma-validate verify examples/simulator.py:arl` takes it."""

import numpy as np

random = np.random.default_rng(1)  # seeded once, so that every call draws new numbers


def arl(p, smoothing, threshold, shift, runs=10_000):
    """Return the mean run length and its standard error."""
    smoothed = np.zeros((runs, p))
    lengths = []
    step = 0
    while len(smoothed):
        step += 1
        x = random.standard_normal(smoothed.shape)
        x[:, 0] += shift
        smoothed = (1 - smoothing) * smoothed + smoothing * x
        alarms = (smoothed**2).sum(axis=1) * (2 - smoothing) / smoothing > threshold
        lengths += [step] * alarms.sum()
        smoothed = smoothed[~alarms]
    return np.mean(lengths), np.std(lengths, ddof=1) / np.sqrt(runs)
