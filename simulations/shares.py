"""Shares of references, with their standard errors, and the work of finding them on every core."""

import warnings

import joblib
import numpy as np
import pandas as pd

import mewma_validate as mv


def share(name, hits):
    """Return the columns of a share and of its standard error."""
    if not len(hits):
        return {name: np.nan, f"{name}_error": np.nan}
    count = len(hits)
    found = float(np.mean(hits))
    # A share of none, or of all, is not exact. It gets the error that it would have with one case the other way.
    inner = np.clip(found, 1 / (count + 1), count / (count + 1))
    return {name: found, f"{name}_error": float(np.sqrt(inner * (1 - inner) / count))}


def share_text(row, name):
    """Write a share of a row with its error."""
    return "–" if np.isnan(row[name]) else f"{row[name]:.1%} ± {100 * row[f'{name}_error']:.1f}"


def _quietly(trial, arguments, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mv.AccuracyWarning)  # what is flagged is read from the results
        return trial(*arguments, seed)


def trials(trial, *arguments, count):
    """Return a table with the row `trial(*arguments, seed)` for each of `count` seeds."""
    tasks = (joblib.delayed(_quietly)(trial, arguments, seed) for seed in range(count))
    return pd.DataFrame(joblib.Parallel(n_jobs=-1)(tasks))
