"""Tests of guaranteed thresholds, which allow for the error of parameters that are estimated in Phase I.

With a guarantee of 0.9, the chart reaches its ARL0 for 90% of reference samples. Expected values come from quadrature
for one variable and λ = 1, from the integral equation, from one value of the R package spc, and from `plain_arl`, a
simple simulation in tests/processes.py.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mewma_validate as mv
from mewma_validate.model.data.distributions import Normal
from mewma_validate.model.data.estimator import Estimator, Fit
from mewma_validate.model.data.process_model import ProcessModel
from mewma_validate.process.phase1.guarantee.chart_runs import needed_thresholds
from tests.processes import COUPLED, autoregressive, normal, plain_arl

ARL0 = 30
CHART = mv.calibrate(2, 0.2, ARL0)
QUICK = {"replications": 200, "jobs": 1}


def shewhart_guarantee(share, points, degrees):
    """Solve P(needed threshold ≤ h) = share, for one variable and λ = 1."""
    errors = stats.norm.ppf((np.arange(400) + 0.5) / 400) ** 2 / points
    needed = stats.ncx2.isf(1 / ARL0, 1, errors + 1e-12)
    return optimize.brentq(lambda h: stats.chi2.sf(degrees * needed / h, degrees).mean() - share, 1, 100)


@pytest.mark.slow
@pytest.mark.without("cost of a guarantee")
@pytest.mark.parametrize(
    ("share", "options", "points", "degrees"),
    [
        (0.9, {}, 30, 29),
        (0.3, {}, 30, 29),
        (0.9, {"subgroup_size": 3}, 10, 20),
        (0.9, {"subgroup_size": 2, "estimator": "subgroup-means"}, 15, 14),
        (0.9, {"estimated": "covariance"}, np.inf, 29),
    ],
)
def test_one_variable_against_quadrature(share, options, points, degrees):
    guarantee = mv.threshold(1, 1, ARL0, guarantee=share, phase1_size=30, precision=0.015, jobs=1, **options)
    assert (
        abs(guarantee.value - shewhart_guarantee(share, points, degrees))
        < 4 * guarantee.error
        <= 0.06 * guarantee.value
    )


@pytest.mark.slow
def test_estimated_mean_against_the_solver():
    # The ARL falls as the error of the estimated mean grows, so the 90% quantile of the error's norm gives the
    # threshold.
    guarantee = mv.threshold(3, 0.2, ARL0, guarantee=0.9, phase1_size=40, estimated="mean", jobs=1)
    shift = np.sqrt(stats.chi2.ppf(0.9, 3) / 40)
    expected = optimize.brentq(lambda h: mv.arl(mv.Chart(3, 0.2, h), shift).value - ARL0, 5, 20, xtol=1e-4)
    assert abs(guarantee.value - expected) < 4 * guarantee.error <= 0.04 * guarantee.value
    solved = mv.stress(mv.Chart(3, 0.2, guarantee.value), 1, phase1_size=40, estimated="mean", method="integral")
    nominal = mv.stress(mv.calibrate(3, 0.2, ARL0), 1, phase1_size=40, estimated="mean", method="integral")
    cost = guarantee.delays.iloc[0]
    assert abs(cost.delay - solved.value.item()) < 4 * cost.delay_error < 0.1 * cost.delay
    assert abs(cost.nominal_delay - nominal.value.item()) < 4 * cost.nominal_delay_error


@pytest.mark.slow
def test_command_against_a_value_from_spc(cli):
    [row] = cli("threshold -p 1 --lambda 0.2 --arl0 200 --guarantee 0.9 --phase1-size 100 --jobs 1 --format json").rows
    assert abs(row["threshold"] - 9.1902) < 4 * row["error"] <= 0.04 * row["threshold"]
    assert row["error_kind"] == "standard-error"
    assert row["converged"]
    assert row["delay"] > row["nominal_delay"]


def needed(chart, truth, fit, runs=200):
    """Return the threshold that one chart needs, and its standard error."""
    model = ProcessModel.standard(
        Normal(chart.p), Estimator(), rows=100, sizes=np.array([1]), subgroup_size=1, weights=truth
    )
    log_thresholds = np.log(
        needed_thresholds(chart, ARL0, model, fit, runs=runs, repeats=200, random=np.random.default_rng(0))
    )
    return np.exp(log_thresholds.mean()), np.exp(log_thresholds.mean()) * stats.sem(log_thresholds)


@pytest.mark.parametrize("options", [{}, {"covariance": "exact"}, {"head_start": 3}])
@pytest.mark.parametrize("weights", [np.zeros((0, 2)), np.vstack([COUPLED.T, -0.2 * np.eye(2)])], ids=["plain", "lags"])
def test_exact_parameters_need_the_nominal_threshold(options, weights):
    chart = mv.calibrate(2, 0.2, ARL0, **options)
    value, error = needed(chart, weights, Fit(np.zeros(2), np.eye(2), weights))
    assert abs(value - chart.threshold) < 4 * error < 0.012 * value


@pytest.mark.parametrize("share", [0, 1], ids=["independent", "autoregressive"])
def test_wrong_parameters_against_a_plain_loop(share):
    truth, wrong, mean = share * COUPLED, share * (COUPLED - [[0.2, 0.1], [0, -0.1]]), np.array([0.3, -0.1])
    fit = Fit(mean, np.array([[0.7, 0.3], [0.3, 1.3]]), wrong.T[: 2 * share])
    chart = replace(CHART, threshold=needed(CHART, truth.T[: 2 * share], fit)[0])
    whitener = np.linalg.inv(np.linalg.cholesky(fit.sigma))
    value, error = plain_arl(chart, truth, wrong, whitener, mean - wrong @ mean, runs=10_000)
    assert abs(value - ARL0) < 4 * error * np.sqrt(1 + 10_000 / 40_000)


@pytest.mark.slow
@pytest.mark.without("cost of a guarantee")
def test_stated_error_is_the_scatter_between_seeds():
    guarantees = [
        mv.threshold(1, 1, 5, guarantee=0.8, phase1_size=20, shift=3, seed=seed, **QUICK) for seed in range(12)
    ]
    ratio = np.std([guarantee.value for guarantee in guarantees], ddof=1) / np.mean(
        [guarantee.error for guarantee in guarantees]
    )
    assert 0.001 < stats.chi2.cdf(11 * ratio**2, 11) < 0.999


@pytest.mark.slow
def test_workers_do_not_change_the_result(monkeypatch):
    monkeypatch.setattr("mewma_validate.methods.simulation.execution.runner._WORTH_WORKERS_SECONDS", 0)
    one, two = (
        mv.threshold(2, 0.2, ARL0, guarantee=0.9, phase1_size=50, replications=300, jobs=jobs) for jobs in (1, 2)
    )
    assert one == two
    assert one.costs == two.costs


@pytest.mark.slow
@pytest.mark.without("cost of a guarantee")
def test_a_reference_of_independent_rows_gives_the_threshold_for_its_size():
    process = mv.estimate_process(normal(40, 2) @ [[3, 1], [0, 0.1]] + 7)
    by_reference, by_size = (
        process.guarantee(CHART, 0.9, jobs=1),
        mv.threshold(2, 0.2, ARL0, guarantee=0.9, phase1_size=40, seed=1, jobs=1),
    )
    assert abs(by_reference.value - by_size.value) < 4 * np.hypot(by_reference.error, by_size.error)
    assert by_reference.converged
    assert by_reference.arl0 == ARL0
    assert by_reference.nominal_threshold == CHART.threshold


@pytest.mark.slow
@pytest.mark.without("cost of a guarantee")
def test_estimated_coefficients_raise_the_guarantee():
    chart, data = mv.calibrate(4, 0.2, ARL0), normal(80, 4)
    plain, lagged = (mv.estimate_process(data, autoregression=n).guarantee(chart, 0.9, **QUICK) for n in (0, 2))
    assert lagged.value - plain.value > 4 * np.hypot(plain.error, lagged.error)


@pytest.mark.slow
@pytest.mark.without("cost of a guarantee")
def test_persistence_raises_the_guarantee(monkeypatch):
    # Least squares underestimates the autocorrelation, so the residuals of new rows are still autocorrelated.
    chart, references = mv.calibrate(1, 0.2, ARL0), (normal(80, 1), autoregressive(80, np.array([[0.8]])))
    quick, slow = (
        mv.estimate_process(reference, autoregression=1).guarantee(chart, 0.9, jobs=1, replications=4000)
        for reference in references
    )
    assert slow.value - quick.value > 4 * np.hypot(quick.error, slow.error)
    # The worst samples underestimate the autocorrelation most, so the first round of the bootstrap alone gives too low
    # a threshold. Both calls use the same random numbers.
    monkeypatch.setattr(
        "mewma_validate.process.phase1.guarantee.bootstrap.bias_corrected_quantile",
        lambda first, *_: first.quantile(0.9),
    )
    process = mv.estimate_process(references[1], autoregression=1)
    assert slow.value - process.guarantee(chart, 0.9, jobs=1, replications=4000).value > slow.error


@pytest.mark.slow
def test_rows_that_were_held_out_expose_a_wrong_model():
    data = normal(150, 2)
    # A changing variance is not an outlier, a step or autocorrelation, so the checks for those do not detect it.
    data[:30, 0] *= 3
    data[60:90, 1] *= 3
    with pytest.warns(mv.AccuracyWarning) as caught:
        guarantee = mv.estimate_process(data).guarantee(mv.calibrate(2, 1, ARL0), 0.9, **QUICK)
    assert not guarantee.converged
    assert "T²" in guarantee.note
    assert guarantee.note in str(caught[-1].message)


@pytest.mark.slow
def test_a_guarantee_from_an_autocorrelated_reference_is_not_converged():
    with pytest.warns(mv.AccuracyWarning):
        guarantee = mv.estimate_process(autoregressive(100, COUPLED)).guarantee(CHART, 0.9, **QUICK)
    assert not guarantee.converged
    assert "--autoregression auto" in guarantee.note


def test_larger_subgroups_than_were_guaranteed_warn():
    with pytest.warns(mv.InputWarning, match=r"\b1\b") as caught:
        mv.monitor(normal(8, 2), CHART, mv.estimate_process(normal(60, 2)), subgroup_size=4, guarantee=0.9, **QUICK)
    assert "guarantee" in str(caught[0].message)
    assert "4 rows" in str(caught[0].message)


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1])
def test_profile_is_for_the_guaranteed_threshold_and_says_what_it_assumes(cli, order):
    pd.DataFrame(normal(60, 2), columns=["a", "b"]).to_csv("ref.csv", index=False)
    line = "--lambda 0.2 --arl0 30 --shift-vector a=2 --guarantee 0.9 --replications 200 --jobs 1 --format json"
    outcome = cli(f"profile --reference ref.csv --measure zero-state --autoregression {order} {line}")
    assert outcome.rows[0]["threshold"] > CHART.threshold
    assert "90%" in outcome.err
    assert ("autocorrelation" in outcome.err) == (not order)


@pytest.mark.slow
def test_state_keeps_the_guarantee(cli, monkeypatch):
    for name, seed in (("ref", 0), ("one", 1), ("two", 2), ("three", 3)):
        pd.DataFrame(normal(60, 2, seed), columns=["a", "b"]).to_csv(f"{name}.csv", index=False)
    line = "--reference ref.csv --lambda 0.2 --arl0 30 --state s.json --format json"
    first = cli(f"monitor one.csv {line} --guarantee 0.9 --replications 200 --jobs 1")
    assert first.rows[0]["threshold"] > CHART.threshold
    # Later batches must take the guarantee from the state, without simulating it again.
    monkeypatch.delattr(mv.Process, "guarantee")
    for later in (f"two.csv {line} --guarantee 0.9", "three.csv --state s.json --format json"):
        outcome = cli(f"monitor {later} --details")
        assert outcome.rows[0]["threshold"] == first.rows[0]["threshold"]
        assert "90%" in outcome.err
        assert "doubt" not in outcome.err
        assert "autocorrelation" in outcome.err
    for other in ("", "--guarantee 0.8"):
        outcome = cli(f"monitor one.csv {line} {other}")
        assert outcome.status == 2, outcome.err
        assert "guarantee" in outcome.err
        assert re.search(r"\b0\.9\b", outcome.err)


@pytest.mark.parametrize(
    ("line", "causes"),
    [
        ("threshold -p 5 --arl0 200 --guarantee 0.9 --phase1-size 8", [r"\b11 rows"]),
        ("threshold -p 5 --arl0 200 --guarantee 0.9", ["guarantee", "phase1.size"]),
        ("threshold -p 5 --arl0 200 --phase1-size 80", ["--phase1-size", "only", "--guarantee"]),
        ("threshold -p 5 --arl0 200 --guarantee 90 --phase1-size 80", [r"\b0\.9\b", r"\b90\b"]),
        ("threshold -p 5 --median 200 --guarantee 0.9 --phase1-size 80", ["guarantee", "arl0", "median"]),
        ("monitor ref.csv --reference ref.csv --arl0 200 --guarantee 0.9 --autoregression 1", [r"\b50 rows"]),
        ("monitor ref.csv --reference ref.csv --arl0 200 --guarantee 0.9 --subgroup-size 10", [r"\b5 subgroups"]),
        ("monitor ref.csv --reference ref.csv --threshold 9 --guarantee 0.9", ["--arl0", "--threshold"]),
        ("monitor ref.csv --mean 0,0 --sigma 1,0;0,1 --arl0 200 --guarantee 0.9", ["guarantee", "reference"]),
        ("monitor ref.csv --reference ref.csv --arl0 200 --precision 0.1", ["precision", "guarantee"]),
    ],
)
def test_refusals(cli, line, causes):
    pd.DataFrame(normal(30, 2), columns=["a", "b"]).to_csv("ref.csv", index=False)
    outcome = cli(f"{line} --lambda 0.1")
    assert outcome.status == 2, outcome.err
    for cause in causes:
        assert re.search(cause, outcome.err)
