"""Tests of how often intervals cover and verdicts disagree, over many independent simulations."""

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import mewma_validate as mv
from mewma_validate.model.verdicts import Contrast, judge
from mewma_validate.validation.solver_aids import tail_scales

ALPHAS = (0.05, 0.01, 0.001)
LEVEL = 0.001  # of each test on these rates
_TASKS = 8


def against_the_solver(compute, chart, cells, replications, seeds, engine="compiled"):
    """Return a row for each seed and cell: its plain z, and its p-value both alone and within its comparison."""
    truths = mv.Integral().evaluate(chart, cells)
    tails = tail_scales(chart, {cell.change for cell in cells})
    rows = []
    for seed in seeds:
        estimates = compute(mv.MonteCarlo(replications, seed=seed, jobs=1, engine=engine), chart, cells)
        contrasts = [
            Contrast(*pair, tail=tails[cell.change]) for cell, *pair in zip(cells, estimates, truths, strict=True)
        ]
        for cell, contrast, verdict in zip(cells, contrasts, judge(contrasts), strict=True):
            rows.append(
                {
                    "cell": f"{cell.measure}, shift {cell.shift:g}",
                    "replications": replications,
                    "seed": seed,
                    "difference": contrast.difference,
                    "error": contrast.standard_error,
                    "degrees_of_freedom": contrast.estimate.degrees_of_freedom,
                    "z": contrast.difference / contrast.standard_error,
                    "alone": judge([contrast])[0].p_value,
                    "holm": verdict.p_value,
                }
            )
    return pd.DataFrame(rows)


def coverage(runs):
    """Return the share of 95% intervals that cover, its standard error, and whether it fits 95%."""
    covered = int((runs.z.abs() <= stats.norm.isf(0.025)).sum())
    share = covered / len(runs)
    return (share, np.sqrt(share * (1 - share) / len(runs)), stats.binomtest(covered, len(runs), 0.95).pvalue > LEVEL)


def within_alpha(p_values, alpha):
    """Say whether the false alarms are few enough for a rate of at most `alpha`."""
    return stats.binomtest(int((p_values <= alpha).sum()), len(p_values), alpha, alternative="greater").pvalue > LEVEL


def false_alarms(runs):
    """Return the columns that count, for each α, the runs that would disagree if each were tested alone."""
    return {f"false_alarms_at_{alpha}": int((runs.alone <= alpha).sum()) for alpha in ALPHAS}


def keeps_every_alpha(runs):
    """Say whether those false alarms are few enough at each α."""
    return all(within_alpha(runs.alone, alpha) for alpha in ALPHAS)


def repeated(simulation, *arguments, replications, times):
    """Return the rows of `simulation(*arguments, replications, seeds)` for so many seeds, using every core."""
    seeds = np.array_split(replications * times + np.arange(times), _TASKS)
    tasks = (joblib.delayed(simulation)(*arguments, replications, part.tolist()) for part in seeds)
    return pd.concat(joblib.Parallel(n_jobs=-1)(tasks))
