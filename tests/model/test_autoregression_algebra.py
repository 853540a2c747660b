"""Tests of the fast linear algebra of autoregressions and moving averages, each against a plain implementation."""

import numpy as np
import pytest
from scipy import linalg

from mewma_validate.model.data import autoregression, process_model, smoothing
from tests.processes import COUPLED, autoregressive, normal

TWO_LAGS = np.vstack([COUPLED.T, [[-0.4, 0.1], [0, 0.3]]])
PERSISTENT = np.array([[0.995, 3], [0, -0.9]])


def companion(weights):
    return np.hstack([weights, np.eye(len(weights))[:, : len(weights) - weights.shape[1]]])


def plain_losses(rows, p):
    """Refit every order without every fold, and evaluate the normal likelihood of the fold."""
    size = len(rows) // 5
    losses = np.empty((rows.shape[1] // p, 5, size))
    for order, fold in np.ndindex(losses.shape[:2]):
        held_out = len(rows) - (5 - fold) * size + np.arange(size)
        points, lags = rows[:, :p], rows[:, p : p + order * p]
        weights = np.linalg.lstsq(np.delete(lags, held_out, axis=0), np.delete(points, held_out, axis=0))[0]
        errors = points - lags @ weights
        training = np.delete(errors, held_out, axis=0)
        # The ridge penalty also acts on the residuals, through the weights and directly.
        penalty = 1e-11 * len(training) * (weights.T @ weights + np.eye(p))
        variances, axes = np.linalg.eigh((training.T @ training + penalty) / (len(training) - order * p - 1))
        losses[order, fold] = ((errors[held_out] @ axes) ** 2 / variances + np.log(variances)).sum(axis=1)
    return losses.reshape(len(losses), -1)


@pytest.mark.parametrize(("p", "limit"), [(1, 10), (2, 1), (6, 3)])
def test_cross_validation_is_that_of_separate_fits(p, limit):
    rows = autoregression.windows(autoregressive(203, 0.6 * np.eye(p)), np.arange(203) % 90 > 0, limit)
    assert autoregression._held_out_losses(rows, p) == pytest.approx(plain_losses(rows, p), abs=1e-7)


@pytest.mark.parametrize("factor", [0, 1], ids=["zero", "copy"])
def test_cross_validation_bounds_the_variance_of_a_redundant_variable(factor):
    points = autoregressive(100, COUPLED)
    rows = autoregression.windows(np.column_stack([points, factor * points[:, 0]]), np.arange(100) > 0, 2)
    # A rounding error of 1e-15 is a part in 10⁴ of a variance that consists of the ridge penalty.
    assert autoregression._held_out_losses(rows, 3) == pytest.approx(plain_losses(rows, 3), abs=1e-3)


@pytest.mark.parametrize("weights", [TWO_LAGS, PERSISTENT, 0.01 * COUPLED, 0 * COUPLED])
@pytest.mark.parametrize("length", [1, 2, 3, 6, 7, 8, 500])
def test_series_of_any_length(weights, length):
    lags, noise = normal(1, len(weights))[0], normal(length, 2, seed=1)
    points = autoregression.series(weights, lags, noise)
    for point, innovation in zip(points, noise, strict=True):
        lags = np.append(lags @ weights + innovation, lags[:-2])
        assert point == pytest.approx(lags[:2], abs=1e-6)


@pytest.mark.parametrize("weights", [TWO_LAGS, PERSISTENT, np.diag([1 - 1e-6, 0])])
@pytest.mark.parametrize("scale", [1, 1e-12])
def test_stationary_covariance_solves_the_lyapunov_equation(weights, scale):
    # The persistent variable may be on a far smaller scale than the other.
    sigma = np.array([[scale**2, 0.5 * scale], [0.5 * scale, 2]])
    expected = linalg.solve_discrete_lyapunov(companion(weights).T, np.pad(sigma, (0, len(weights) - 2)))
    assert autoregression.stationary_covariance(weights, sigma) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("weights", [TWO_LAGS, COUPLED, 0 * COUPLED])
def test_bias_correction_is_popes_formula(weights):
    matrix, identity = companion(weights), np.eye(len(weights))
    total = np.linalg.inv(identity - matrix) + matrix @ np.linalg.inv(identity - matrix @ matrix)
    total += sum(value * np.linalg.inv(identity - value * matrix) for value in np.linalg.eigvals(matrix)).real
    sigma = np.array([[1, 0.5], [0.5, 2]])
    noise = np.pad(sigma, (0, len(weights) - 2))
    correction = np.linalg.solve(linalg.solve_discrete_lyapunov(matrix.T, noise), total.T @ noise)[:, :2] / 400
    assert autoregression.debiased(weights, sigma, 400) == pytest.approx(weights + correction, abs=1e-9)


def test_small_weights_of_many_lags_are_damped():
    # Each weight is below the limit of 0.9, and so is their sum, but the persistence is 0.85^(1/3) = 0.95.
    damped = autoregression.stationary(np.array([[0], [0], [0.85]]), 10)
    assert autoregression.persistence(damped) == pytest.approx(0.9)


@pytest.mark.parametrize("many", [0, 10**6])
@pytest.mark.parametrize("constant", [0.1, 1])
def test_moving_average_by_either_algorithm(monkeypatch, many, constant):
    monkeypatch.setattr(smoothing, "_MANY_VALUES", many)
    smoothed, points = np.array([1.0, -2, 3]), normal(50)
    for point, result in zip(points, smoothing.smoothed_series(constant, smoothed, points), strict=True):
        smoothed = (1 - constant) * smoothed + constant * point
        assert result == pytest.approx(smoothed, abs=1e-12)


@pytest.mark.parametrize("smallest", [1, 1e-11, 1e-14, 0, -1, np.nan, np.inf])
def test_the_quick_test_of_a_covariance_accepts_only_regular_ones(smallest):
    axes = np.linalg.qr(normal(3, 3)).Q
    sigma = axes * [2, 1, smallest] @ axes.T if np.isfinite(smallest) else np.diag([2, 1, smallest])
    assert process_model._is_clearly_regular(sigma) == process_model.is_regular(sigma) == (smallest in (1, 1e-11))
