"""Tests of how often intervals cover and verdicts disagree, over many independent simulations."""

import joblib
import numpy as np
import pandas as pd
from scipy import stats

ALPHAS = (0.05, 0.01, 0.001)
LEVEL = 0.001  # of each test on these rates
_TASKS = 8


def coverage(runs):
    """Return the share of 95% intervals that cover, its standard error, and whether it fits 95%."""
    covered = int((runs.z.abs() <= stats.norm.isf(0.025)).sum())
    share = covered / len(runs)
    return (share, np.sqrt(share * (1 - share) / len(runs)), stats.binomtest(covered, len(runs), 0.95).pvalue > LEVEL)


def within_alpha(p_values, alpha):
    """Say whether the false alarms are few enough for a rate of at most `alpha`."""
    return stats.binomtest(int((p_values <= alpha).sum()), len(p_values), alpha, alternative="greater").pvalue > LEVEL


def repeated(simulation, *arguments, replications, times):
    """Return the rows of `simulation(*arguments, replications, seeds)` for so many seeds, using every core."""
    seeds = np.array_split(replications * times + np.arange(times), _TASKS)
    tasks = (joblib.delayed(simulation)(*arguments, replications, part.tolist()) for part in seeds)
    return pd.concat(joblib.Parallel(n_jobs=-1)(tasks))
