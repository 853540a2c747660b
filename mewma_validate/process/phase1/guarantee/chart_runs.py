"""Simulate one fitted MEWMA chart, for the threshold that it needs, its in-control ARL (ARL0) or its detection delays.

A guarantee repeats these simulations for thousands of charts, each with a few runs. Its jobs therefore use the compiled
loops of `fitted_runs` instead of the library's general simulation. This module converts a chart and a process to the
form that those loops need.

One set of runs gives the ARL at every threshold h. A run has not yet alarmed at h as long as the running maximum of its
statistic T² is at most h. With n runs,

    n·(ARL(h) - 1) = the number of steps, over all runs, at which the running maximum is at most h.

For example, let two runs have the running maxima 1, 3, 3, 7 and 2, 5, 9. Four of these are at most h = 4, so the ARL is
1 + 4/2 = 3. Indeed, the runs alarm at steps 4 and 2. The needed threshold is the h at which that number of steps
reaches n·(ARL0 - 1).

Throughout, `model` generates the data, and must have standard normal or resampled innovations. `fit` holds the
estimates with which the chart standardises those data.
"""

import math
from collections.abc import Sequence

import numpy as np

from ....methods.simulation.compiled.fitted_runs import (
    fitted_chart,
    follow_runs,
    generator_states,
    new_runs,
    restart_noise,
    search_threshold,
)
from ....model.chart import Chart
from ....model.data import autoregression
from ....model.data.distributions import Resampled
from ....model.data.estimator import Fit
from ....model.data.process_model import ProcessModel
from ....model.rules import on_sphere
from ....support.arrays import Floats, Integers


class ChartOnProcess:
    """A fitted chart and its process, in the principal axes of the chart's estimated covariance.

    The rotation leaves T² and the distribution of standard normal innovations unchanged. It reduces the standardisation
    of a residual from a matrix product to a division by the standard deviations.
    """

    def __init__(self, chart: Chart, model: ProcessModel, fit: Fit) -> None:
        self._chart = chart
        self._model = model
        self._is_exact = chart.covariance == "exact"
        p = model.p
        # `_order` is the number of lags to keep: enough for both the fitted and the true autoregression.
        self._order = max(fit.order, model.order)
        true_weights, fitted_weights = (
            autoregression.padded(weights, self._order).reshape(-1, p, p) for weights in (model.weights, fit.weights)
        )
        mean = math.sqrt(model.subgroup_size) * fit.mean
        pool = model.distribution.pool if isinstance(model.distribution, Resampled) else None
        variances = fit.sigma.diagonal()
        # A diagonal covariance, as in a robust guarantee, needs no rotation.
        self._axes: Floats = np.eye(p)
        if np.count_nonzero(fit.sigma) > p:
            variances, axes = np.linalg.eigh(fit.sigma)
            self._axes = axes
            true_weights = axes.T @ true_weights @ axes
            fitted_weights = axes.T @ fitted_weights @ axes
            mean = mean @ axes
            pool = None if pool is None else pool @ axes
        self._fitted_weights = fitted_weights
        # The chart subtracts its mean from the point and from all the lags. The true mean is 0.
        self._offset = mean @ fitted_weights.sum(axis=0) - mean
        misfit = true_weights - self._fitted_weights
        self._compiled = fitted_chart(chart.smoothing, np.sqrt(variances), misfit, true_weights, pool)

    def _start(self, runs: int, random: np.random.Generator) -> tuple[Floats | float, Floats]:
        """Draw the smoothed vectors and the lags of new runs."""
        chart = self._chart
        lags = self._model.lags(random, runs, self._order).reshape(-1, chart.p) @ self._axes
        # Each EWMA vector starts in a random direction, at the length whose T² equals the head start.
        smoothed: Floats | float = 0.0
        if chart.head_start:
            smoothed = on_sphere(random, runs, chart.p, chart.smoothing * chart.radius_of(chart.head_start))
        return smoothed, lags.reshape(runs, self._order, chart.p)

    def searches(
        self, runs: int, repeats: int, target_steps: float, max_threshold: float, random: np.random.Generator
    ) -> Floats:
        """Call `search_threshold` `repeats` times on new runs, and return the thresholds and the steps as two rows."""
        state = new_runs(*self._start(repeats * runs, random), self._offset[None, None], exact=self._is_exact)
        restart_noise(self._compiled, generator_states(random))
        limits = math.ceil(target_steps), float(max_threshold)
        tree = np.zeros(2 * runs, np.int64)
        return np.array([search_threshold(self._compiled, state, k * runs, *limits, tree) for k in range(repeats)]).T

    def run_lengths(
        self, runs: int, shifts: Sequence[float], thresholds: Sequence[float], horizon: int, random: np.random.Generator
    ) -> Integers:
        """Return zero-state run lengths after each of the `shifts`, with the shape (shifts, thresholds, runs).

        Each run has its own random direction of the shift, and serves all the increasing `thresholds`. A run without an
        alarm in `horizon` steps has the length `horizon` + 1. Every shift starts from the same random numbers, so its
        results do not depend on the other shifts.
        """
        p = self._chart.p
        start = self._start(runs, random)
        directions = on_sphere(random, runs, p, radius=1.0)
        means = autoregression.shifted_means(self._fitted_weights.reshape(-1, p), directions).swapaxes(0, 1)
        states = generator_states(random)
        lengths = np.empty((len(shifts), len(thresholds), runs), np.int64)
        for shift, rows in zip(shifts, lengths, strict=True):
            restart_noise(self._compiled, states)
            state = new_runs(*start, self._offset + shift * means, exact=self._is_exact)
            follow_runs(self._compiled, state, np.array(thresholds, float), horizon, rows)
        return lengths


def needed_thresholds(
    chart: Chart, arl0: float, model: ProcessModel, fit: Fit, *, runs: int, repeats: int, random: np.random.Generator
) -> Floats:
    """Return `repeats` independent estimates of the threshold that gives `arl0`, each from `runs` runs.

    The chart's own threshold is ignored.
    """
    # The threshold is roughly linear in the logarithm of the step count, so the bias of that logarithm matters. The
    # logarithm of a mean of n values is too low by about c²/(2n), where c is their coefficient of variation. For a
    # geometric run length minus 1, c² = ARL0/(ARL0 - 1). The bias would make the threshold too high, so the target is
    # lowered by the same amount on the logarithmic scale.
    target_steps = (arl0 - 1) * runs * math.exp(-arl0 / (arl0 - 1) / (2 * runs))
    thresholds, _ = ChartOnProcess(chart, model, fit).searches(runs, repeats, target_steps, math.inf, random)
    return np.asarray(thresholds)


def in_control_arls(
    chart: Chart, cap: float, model: ProcessModel, fit: Fit, *, runs: int, repeats: int, random: np.random.Generator
) -> Floats:
    """Return `repeats` independent estimates of the in-control ARL at the chart's own threshold, each at most `cap`.

    The search is given the chart's threshold as its maximum, and the step count of the ARL `cap` as its target. If the
    ARL is below `cap`, the target is never reached, and the search returns the actual count. Otherwise the search
    returns the target, which gives `cap`. The other arguments are as for `needed_thresholds`.
    """
    _, steps = ChartOnProcess(chart, model, fit).searches(runs, repeats, (cap - 1) * runs, chart.threshold, random)
    return np.asarray(np.minimum(1 + steps / runs, cap))
