"""Tests of the compiled runs of a fitted chart, against a plain loop in double precision.

The pool of innovations has a single row, and each run has its own random offset at each step. A run's path is then
known in advance, in whatever order the compiled code advances the runs.
"""

import math

import numpy as np
import pytest
from scipy import stats

from mewma_validate.methods.simulation.compiled.fitted_runs import (
    fitted_chart,
    follow_runs,
    generator_states,
    new_runs,
    restart_noise,
    search_threshold,
)

RUNS, STEPS, SMOOTHING = 7, 150, 0.3
# These cover a part of a pack, a whole pack, every size of block, and several blocks.
SHAPES = [
    (1, 0),
    (3, 1),
    (8, 1),
    (3, 3),
    (9, 0),
    (9, 2),
    (20, 1),
    (32, 1),
    (33, 1),
    (47, 1),
    (52, 2),
    (57, 1),
    (120, 1),
]


def known_paths(p, order, exact):
    """Return a compiled chart, its new runs, and the running maxima of their T² by the definition."""
    random = np.random.default_rng(p + order)
    sds, innovation = random.uniform(0.5, 2, p), random.normal(0, 0.2, p)
    misfit, weights = random.normal(0, 0.4 / math.sqrt(p) / max(order, 1), (2, order, p, p))
    smoothed, lags = random.normal(0, 0.2, (RUNS, p)), random.normal(size=(RUNS, order, p))
    offsets = random.normal(size=(RUNS, STEPS, p))
    chart = fitted_chart(SMOOTHING, sds, misfit, weights, innovation[None])
    restart_noise(chart, generator_states(random))
    runs = new_runs(smoothed, lags, offsets, exact=exact)
    t2 = np.empty((RUNS, STEPS))
    for step in range(STEPS):
        residual = innovation + np.einsum("rki,kij->rj", lags, misfit) + offsets[:, step]
        point = innovation + np.einsum("rki,kij->rj", lags, weights)
        lags = np.concatenate([point[:, None], lags], axis=1)[:, :order]
        smoothed = (1 - SMOOTHING) * smoothed + SMOOTHING * residual / sds
        variance = SMOOTHING / (2 - SMOOTHING) * (1 - exact * (1 - SMOOTHING) ** (2 * step + 2))
        t2[:, step] = (smoothed**2).sum(axis=1) / variance
    return chart, runs, np.maximum.accumulate(t2, axis=1)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("p", "order"), SHAPES)
def test_the_threshold_is_an_order_statistic_of_the_running_maxima(p, order, exact):
    chart, runs, maxima = known_paths(p, order, exact)
    threshold, steps = search_threshold(chart, runs, 2, 100, math.inf, np.zeros(2 * (RUNS - 2), np.int64))
    assert threshold == pytest.approx(np.sort(maxima[2:], axis=None)[99], rel=1e-5)
    assert steps == 100
    # Each run makes at most one step beyond those that are counted, and the first two runs are not used.
    assert 100 <= runs.ages.sum() <= 100 + RUNS - 2


def test_the_search_counts_the_steps_at_its_highest_threshold():
    chart, runs, maxima = known_paths(3, 1, exact=False)
    highest = 0.99 * maxima[:, -1].min()
    result = search_threshold(chart, runs, 0, 10**6, highest, np.zeros(2 * RUNS, np.int64))
    assert result == (highest, (maxima <= highest).sum())


@pytest.mark.parametrize(("p", "order"), [(3, 1), (9, 2)])
def test_run_lengths_at_several_thresholds(p, order):
    chart, runs, maxima = known_paths(p, order, exact=False)
    # One step often exceeds both of the first two thresholds, and about half of the runs never exceed the last.
    thresholds = np.median(maxima[:, [10, 10, 99]], axis=0) * [0.999, 1.001, 1.001]
    lengths = np.empty((3, RUNS), np.int64)
    follow_runs(chart, runs, thresholds, 100, lengths)
    assert np.array_equal(lengths, 1 + (maxima[:, :100] <= thresholds[:, None, None]).sum(axis=2))
    assert lengths.max() == 101


@pytest.mark.parametrize("p", [1, 5, 52, 70])
def test_normal_innovations_give_a_geometric_run_length(p):
    no_weights = np.zeros((0, p, p))
    chart = fitted_chart(1, np.ones(p), no_weights, no_weights, pool=None)
    restart_noise(chart, generator_states(np.random.default_rng(0)))
    lengths = np.empty((1, 20_000), np.int64)
    runs = new_runs(0.0, np.zeros((20_000, 0, p)), np.zeros((1, 1, p)), exact=False)
    follow_runs(chart, runs, stats.chi2.isf([0.1], p), 10**4, lengths)
    assert abs(lengths.mean() - 10) < 4 * stats.sem(lengths[0])


def test_an_overflow_ends_the_search():
    weights = np.full((1, 1, 1), 1e30)
    chart = fitted_chart(0.5, np.ones(1), weights, weights, pool=None)
    restart_noise(chart, generator_states(np.random.default_rng(0)))
    runs = new_runs(0.0, np.ones((4, 1, 1)), np.zeros((1, 1, 1)), exact=False)
    assert search_threshold(chart, runs, 0, 100, math.inf, np.zeros(8, np.int64))[0] == math.inf
