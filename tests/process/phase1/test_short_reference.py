"""Tests that a guarantee is refused, before any simulation, if its reference is too short to be trusted.

Each test follows the advice of the error. The expected lengths come from the documented rules: ten residuals for each
variable, -log(1 - share)·ARL0 residuals if single points cause the alarms, and ten time constants.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mewma_validate as mv
from mewma_validate.process.phase1.guarantee import for_reference
from mewma_validate.process.phase1.guarantee.length import robust_needs
from tests.processes import autoregressive, normal

pytestmark = pytest.mark.filterwarnings("ignore::mewma_validate.AccuracyWarning", "ignore::mewma_validate.InputWarning")


class SimulationStartedError(Exception):
    """The reference passed every check of its length."""


@pytest.fixture
def no_simulation(monkeypatch):
    """Stop a guarantee at its first simulation, which is the check on held-out rows."""

    def stop(*_):
        raise SimulationStartedError

    monkeypatch.setattr(for_reference, "_held_out_caveats", stop)


@pytest.fixture
def refusal(no_simulation):
    """Return a function that gives the error of a 90% guarantee, or "" if the simulation would start."""

    def message(values, smoothing=0.1, arl0=200, robust=True, **options):
        process = mv.estimate_process(
            values, **(options if "autoregression" in options else {"robust": True} | options)
        )
        try:
            process.guarantee(mv.calibrate(process.p, smoothing, arl0), 0.9, robust=robust)
        except SimulationStartedError:
            return ""
        except mv.UnsupportedError as error:
            return str(error)
        raise AssertionError("The guarantee was computed without a simulation.")

    return message


def advised_rows(message):
    return int(re.search(r"(?:at least|about) ([\d,]+) rows", message)[1].replace(",", ""))


def with_slow_variables(rows, p, slow, seed=0):
    """Return independent variables, named v0, v1 and so on, of which those in `slow` have a persistence of 0.95."""
    values = autoregressive(rows, np.diag([0.95 * (variable in slow) for variable in range(p)]), seed=seed)
    return pd.DataFrame(values * 10.0 ** (np.arange(p) % 4)).add_prefix("v")


def test_nine_variables_need_ninety_residuals_or_fewer_variables(refusal):
    values = normal(91, 9)
    message = refusal(values[:66])
    assert "at least 91 rows" in message
    assert "at most 6 of the variables" in message
    assert "--lambda" not in message
    assert refusal(values[:90])
    assert not refusal(values)
    assert refusal(values[:66, :7])
    assert not refusal(values[:66, :6])
    chart = mv.calibrate(9, 0.1, 200)
    # A monitor state keeps the number of rows, but not the data.
    stored = replace(mv.estimate_process(values[:66]).reference, fitted=None)
    assert robust_needs(stored, 1, chart, 0.9, 0) == "91 rows, or at most 6 of the variables"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "gaps", "expected"),
    [
        ({}, [], 71),
        ({"subgroup_size": 3}, [], 3 * 71),
        ({"robust": True, "autoregression": 2}, [], 72),
        ({"missing": "skip"}, [10, 20, 30], 74),
    ],
    ids=["rows", "subgroups", "two lags", "gaps"],
)
def test_the_advised_length_is_the_least_that_is_accepted(refusal, options, gaps, expected):
    # At λ = 1, the tails need -log(0.1)·30 residuals, which is 70 when rounded up. Each lag and gap costs a point.
    size = options.get("subgroup_size", 1)
    values = normal(expected + len(gaps), 2)
    values[gaps] = np.nan
    short = values[: 60 * size]
    assert advised_rows(refusal(short, 1, 30, **options)) == expected
    assert refusal(values[:-size], 1, 30, **options)
    assert not refusal(values, 1, 30, **options)
    process = mv.estimate_process(short, **({"robust": True} | options))
    needs = robust_needs(process.reference, size, mv.calibrate(2, 1, 30), 0.9, process.autoregression)
    assert needs.startswith(f"{expected} rows")


@pytest.mark.parametrize("rows", [12, 40, 55])
def test_a_chart_without_an_autoregression_is_told_the_whole_length_at_once(refusal, rows):
    assert advised_rows(refusal(normal(rows, 2), 1, 30, autoregression=0)) == 71


def test_no_length_is_advised_beyond_the_points_that_are_used(refusal):
    # An ARL0 of 10,000 would need 23,026 residuals, and 19,999 residuals are enough for an ARL0 of 8,685.
    values = normal(25_000, 1)
    message = refusal(values, 1, 10_000)
    assert "23,026 residuals" in message
    assert "rows" not in message
    assert "--arl0 8600." in message
    assert not refusal(values, 1, 8600)
    assert not refusal(values, float(re.search(r"--lambda ([\d.]*\d)", message)[1]), 10_000)
    assert "--arl0 8600 with 19,804 rows" in refusal(values[:100], 1, 10_000)


@pytest.mark.parametrize(
    "options",
    [{}, {"robust": False, "autoregression": 1}, {"autoregression": 0}],
    ids=["robust", "ordinary", "robust for a chart without lags"],
)
def test_slow_variables_need_more_rows_or_are_left_out(refusal, options):
    table = with_slow_variables(1000, 9, slow=[1, 4, 6])
    message = refusal(table[:66], **options)
    assert "random walk" in message
    excluded = re.search(r"--exclude (\S+)", message)[1].split(",")
    assert set(excluded) <= {"v1", "v4", "v6"}
    assert not refusal(table[:66], exclude=excluded, **options)
    assert not refusal(table[: advised_rows(message)], **options)


def test_the_advice_without_robust_is_that_of_the_refusal(refusal):
    table = with_slow_variables(66, 9, slow=[1, 4, 6])
    needs = robust_needs(mv.estimate_process(table).reference, 1, mv.calibrate(9, 0.1, 200), 0.9, 0)
    assert advised_rows(needs) == advised_rows(refusal(table))
    assert needs.endswith("--exclude v1,v4,v6")
    assert not robust_needs(mv.estimate_process(normal(91, 9)).reference, 1, mv.calibrate(9, 0.1, 200), 0.9, 0)


def test_no_exclusion_is_advised_that_leaves_the_tails_short(refusal):
    message = refusal(with_slow_variables(66, 4, slow=[1]), smoothing=1)
    assert "--exclude" not in message
    assert advised_rows(message) >= 462


@pytest.mark.slow
def test_only_fewer_than_ten_time_constants_are_refused_and_the_advised_length_usually_works(refusal):
    works = []
    for seed in range(40):
        values = autoregressive(1000, np.array([[0.9]]), seed=seed)
        centred = values[:80, 0] - values[:80].mean()
        slope = centred[1:] @ centred[:-1] / (centred[:-1] @ centred[:-1])
        message = refusal(values[:80], robust=False, autoregression=1)
        assert bool(message) == ((1 - slope) * 80 < 10)
        if message:
            works.append(not refusal(values[: advised_rows(message)], robust=False, autoregression=1))
    assert 10 < len(works) < 30
    assert stats.binom.cdf(sum(works), len(works), 0.9) > 0.001


def test_an_explosive_series_is_advised_a_finite_length(refusal):
    # The fitted persistence exceeds 1. The time constant is then taken to be the 60 rows, within rounding.
    values = normal(60, 1).cumsum(axis=0) + 1.1 ** np.arange(60)[:, None]
    assert 600 <= advised_rows(refusal(values, autoregression=0)) <= 610


@pytest.mark.usefixtures("no_simulation")
@pytest.mark.parametrize("command", ["monitor ref.csv --state s.json", "profile --shift-vector v0=1"])
def test_the_commands_refuse(cli, tmp_path, command):
    with_slow_variables(66, 9, slow=[]).to_csv("ref.csv", index=False)
    outcome = cli(f"{command} --reference ref.csv --lambda 0.1 --arl0 200 --guarantee 0.9 --robust")
    assert outcome.status == 2
    assert "ref.csv is too short for a robust guarantee" in outcome.err
    assert not (tmp_path / "s.json").exists()


def test_a_known_caveat_is_reported_before_the_threshold_is_simulated(monkeypatch):
    def stop(*_):
        raise SimulationStartedError

    monkeypatch.setattr("mewma_validate.process.phase1.guarantee.bootstrap._threshold", stop)
    process = mv.estimate_process(autoregressive(100, np.array([[0.6]])))
    with pytest.warns(mv.AccuracyWarning, match="Do not trust"), pytest.raises(SimulationStartedError):
        process.guarantee(mv.calibrate(1, 0.2, 30), 0.9, jobs=1)
