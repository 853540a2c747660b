"""Compiled runs of a MEWMA chart on standardised residuals, whose mean follows a given path after a change.

`residual_arl` uses these runs for the zero-state and the conditional measure. Importing this module loads Numba.
"""

import numpy as np

from ...methods.simulation.compiled.fitted_runs import (
    fitted_chart,
    follow_runs,
    generator_states,
    new_runs,
    restart_noise,
)
from ...model.chart import Chart
from ...model.rules import on_sphere
from ...support.arrays import Floats, Integers

# Each round of a warm-up tries at least this many runs, and the warm-up is given up after this many rounds.
_FEWEST_TRIED = 256
_MAX_ROUNDS = 100


def residual_run_lengths(
    chart: Chart, means: Floats, count: int, warm_up: int, horizon: int, random: np.random.Generator
) -> Integers | None:
    """Return the lengths of `count` runs that had no false alarm in `warm_up` steps before the change.

    After the change, the mean takes the value of each row of `means` in turn, and then stays at the last row. A run
    without an alarm in `horizon` steps has the length `horizon` + 1. The result is None if too few runs pass the
    warm-up.
    """
    p = chart.p
    no_weights = np.zeros((0, p, p))
    compiled = fitted_chart(chart.smoothing, np.ones(p), no_weights, no_weights, pool=None)
    restart_noise(compiled, generator_states(random))
    thresholds = np.array([chart.threshold], float)
    parts = []
    missing = count
    for _ in range(_MAX_ROUNDS):
        tried = max(missing, _FEWEST_TRIED)
        smoothed: Floats | float = 0.0
        if chart.head_start:
            smoothed = on_sphere(random, tried, p, chart.smoothing * chart.radius_of(chart.head_start))
        runs = new_runs(smoothed, np.zeros((tried, 0, p)), means[None], exact=chart.covariance == "exact")
        passed = np.arange(missing)
        if warm_up:
            # The warm-up advances the same vectors, but with the in-control mean and its own count of steps.
            warming = runs._replace(offsets=np.zeros_like(runs.offsets), ages=runs.ages.copy())
            lengths = np.empty((1, tried), np.int64)
            follow_runs(compiled, warming, thresholds, warm_up, lengths)
            passed = np.flatnonzero(lengths > warm_up)[:missing]
        runs = runs._replace(
            vectors=runs.vectors.take(passed, axis=0), ages=runs.ages[passed], transients=runs.transients[passed]
        )
        lengths = np.empty((1, len(passed)), np.int64)
        follow_runs(compiled, runs, thresholds, horizon, lengths)
        parts.append(lengths[0])
        missing -= len(passed)
        if not missing:
            return np.concatenate(parts)
    return None
