"""Stress tests against closed forms and against the solver."""

import numpy as np
import pytest
from scipy import special, stats

import mewma_validate as mv

CHART = mv.calibrate(2, 0.2, 30)
HOTELLING = mv.calibrate(2, 1, 30)


def stress(chart=CHART, shifts=0, **options):
    return mv.stress(chart, shifts, **{"replications": 40_000, "jobs": 1} | options)


def close(value, expected, error):
    return np.all(np.abs(value - expected) < 4 * error)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"phase1_size": 10**7},
        {"distribution": "t", "df": 10**5},
        {"distribution": "skewed", "skewness": 0.01},
        {"reference": np.random.default_rng(0).normal(5, [1, 9], (500_000, 2))},
        {"chart": mv.calibrate(2, 0.2, 30, covariance="exact")},
        {"chart": mv.calibrate(2, 0.2, 30, head_start=2)},
    ],
    ids=["normal", "phase1", "t", "skewed", "resampled", "exact", "head start"],
)
def test_tends_to_the_solver(options):
    table = stress(shifts=[0, 1], **options)
    assert close(table.value, table.nominal, table.error)
    assert close(table.corrected_threshold, table.threshold, table.corrected_threshold_error)


def test_gap_shrinks_as_the_assumption_comes_true():
    by_size = [stress(phase1_size=size).value.item() for size in (20, 60, 400)]
    by_df = [stress(HOTELLING, distribution="t", df=df).value.item() for df in (6, 20, 200)]
    assert by_size == sorted(by_size)
    assert by_df == sorted(by_df)


def test_t_data_against_the_f_distribution():
    row, law = stress(HOTELLING, distribution="t", df=5).iloc[0], stats.f(2, 5, scale=2 * 3 / 5)
    assert close(row.value, 1 / law.sf(HOTELLING.threshold), row.error)
    assert close(row.corrected_threshold, law.isf(1 / 30), row.corrected_threshold_error)


def test_skewed_subgroups_against_the_gamma_distribution():
    row, law = stress(mv.Chart(1, 1, 4), distribution="skewed", subgroup_size=9).iloc[0], stats.gamma(9)
    assert close(row.value, 1 / (law.sf(9 + 6) + law.cdf(9 - 6)), row.error)


@pytest.mark.parametrize("options", [{}, {"distribution": "t", "df": 10**6}], ids=["Bartlett", "drawn sample"])
def test_estimated_parameters_against_quadrature(options):
    size, limit = 60, 2.0
    levels = (np.arange(2000) + 0.5) / 2000
    means = special.ndtri(levels)[:, None] / np.sqrt(size)
    limits = limit * np.sqrt(stats.chi2.ppf(levels, size - 1) / (size - 1))
    arls = 1 / (special.ndtr(means - limits) + special.ndtr(-means - limits))
    row = stress(mv.Chart(1, 1, limit**2), phase1_size=size, replications=100_000, **options).iloc[0]
    assert close(row.value, arls.mean(), row.error)
    assert close(row.spread, arls.std(), row.spread_error)


def test_corrected_threshold_restores_the_target():
    first = stress(phase1_size=50).iloc[0]
    second = stress(mv.Chart(2, 0.2, first.corrected_threshold), phase1_size=50, seed=1).iloc[0]
    assert close(second.value, 30, np.sqrt(2) * second.error)


def test_heavy_tails_are_flagged():
    with pytest.warns(mv.AccuracyWarning, match="do not trust"):
        assert not stress(phase1_size=4, replications=4000).converged.item()


def test_data_that_can_never_alarm_do_not_hang():
    square = np.random.default_rng(0).permutation(np.repeat([[1, 1], [1, -1], [-1, 1], [-1, -1]], 25, axis=0))
    with pytest.warns(mv.AccuracyWarning):
        row = stress(HOTELLING, reference=square, replications=1000).iloc[0]
    assert (row.unfinished, row.converged, "lower bound" in row.note) == (1000, False, True)


def test_workers_do_not_change_the_result():
    one, two = (stress(phase1_size=30, replications=400_000, jobs=jobs) for jobs in (1, 2))
    assert one.equals(two)


def test_precision():
    row = stress(phase1_size=50, replications=None, precision=0.01).iloc[0]
    assert 0.004 < row.error / row.value <= 0.01
