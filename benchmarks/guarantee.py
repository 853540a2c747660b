"""A guaranteed threshold against the nested NumPy loop that a statistician would write, and what `robust` adds."""

import warnings
from functools import partial

import numpy as np

import mewma_validate as mv

from .timing import medians, seconds, show

SMOOTHING, ARL0, SHARE = 0.1, 200, 0.9
SAMPLES, RUNS, STEPS = 1024, 128, 5 * ARL0
_TIMED_SAMPLES = 64  # of the plain loop, which takes the same time for each


def needed_threshold(random, p, rows):
    """Fit a chart to a fresh sample. One set of paths, vectorised over runs, gives its ARL at every threshold."""
    sample = random.standard_normal((rows, p))
    mean, whitener = sample.mean(axis=0), np.linalg.inv(np.linalg.cholesky(np.cov(sample.T))).T
    smoothed, t2 = np.zeros((RUNS, p)), np.empty((STEPS, RUNS))
    for step in range(STEPS):
        smoothed = (1 - SMOOTHING) * smoothed + SMOOTHING * (random.standard_normal((RUNS, p)) - mean) @ whitener
        t2[step] = np.einsum("ij,ij->i", smoothed, smoothed)
    passed = (ARL0 - 1) * RUNS
    return np.partition(np.maximum.accumulate(t2).ravel(), passed)[passed] * (2 - SMOOTHING) / SMOOTHING


def plain(p, rows):
    random = np.random.default_rng(1)
    return np.quantile([needed_threshold(random, p, rows) for _ in range(_TIMED_SAMPLES)], SHARE)


def ours(p, rows, **options):
    """Return the guarantee, with its pilot and its cost in delay."""
    return mv.threshold(p, SMOOTHING, ARL0, guarantee=SHARE, phase1_size=rows, **options)


def for_reference(values, *, robust):
    """Return the guarantee for a chart of residuals, from the rows on, with every default."""
    process = mv.estimate_process(values, robust=True) if robust else mv.estimate_process(values, autoregression=1)
    return process.guarantee(mv.calibrate(process.p, SMOOTHING, ARL0), SHARE, robust=robust, jobs=1)


def compare_robust():
    random = np.random.default_rng(1)
    normal = random.standard_normal((300, 3))
    for law, values in {"normal": normal, "t5": normal / np.sqrt(random.chisquare(5, (300, 1)))}.items():
        work = (partial(seconds, partial(for_reference, values, robust=robust)) for robust in (True, False))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mv.AccuracyWarning)  # of the tails, without robust
            robust, ordinary = medians(*work, rounds=3)
        detail = f"{robust:.1f} s against {ordinary:.1f} s on one core"
        show(f"Robust / ordinary with order 1, p = 3, 300 {law} rows", robust / ordinary, detail, at_most=2)


def run():
    compare_robust()
    for p, rows in ((5, 100), (52, 500)):
        work = (partial(plain, p, rows), partial(ours, p, rows, replications=SAMPLES, jobs=1), partial(ours, p, rows))
        slow, fast, default = medians(*(partial(seconds, item) for item in work), rounds=3 if p < 10 else 1)
        slow *= SAMPLES / _TIMED_SAMPLES
        detail = f"{slow:.0f} s against {fast:.1f} s for {SAMPLES:,} samples on one core; {default:.1f} s by default"
        show(f"Plain nested loop / guarantee, p = {p}, {rows} rows", slow / fast, detail, at_least=5)
