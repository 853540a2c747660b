"""Tests of `rank`, which calibrates several charts to one ARL0 and says which detects a change soonest.

The rule `Ewma` is MEWMA written as a user's rule, so the integral equation gives its true ARLs, and copies of it must
tie. The choice of a winner is tested on made-up estimates with known z scores. The "best mewma" is the MEWMA chart with
the optimal λ, which a ranking adds as a benchmark.
"""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

import mewma_validate as mv
from mewma_validate.ranking.results import RankedArl
from mewma_validate.ranking.standings import Standings
from tests.rules import Ewma, Largest, Streak

QUICK = {"change_points": [], "smoothing_range": (0.05, 1)}


def simulation(replications, seed=1):
    return mv.MonteCarlo(replications, seed=seed, jobs=1)


def says(text, *terms):
    """Return whether one clause of the text holds all the terms, in any order and any case."""
    clauses = re.split(r"[.;] ", " ".join(text.lower().split()))
    return any(all(term.lower() in clause for term in terms) for clause in clauses)


@pytest.fixture(scope="module")
def cusums():
    rules = [mv.Mcusum(2, 0.5), mv.Mc1(2, 0.5), mv.Hotelling(2)]
    return mv.rank(rules, 200, [1, 5], method=simulation(40_000), change_points=[1, 20], smoothing_range=(0.05, 1))


@pytest.mark.slow
def test_the_zero_state_flatters_mc1(cusums):
    """Near ARL0 = 200, the reference ARLs of MCUSUM and MC1 are 9.87 and 9.28 in the zero state.

    In the steady state they are 9.40 and 9.78, so the order is reversed.
    """
    winners = cusums.table.query("winner").set_index(["shift", "measure"]).chart.to_dict()
    assert winners == {(1, "zero-state"): "mc1", (1, "conditional"): "mcusum"} | dict.fromkeys(
        [(5, "zero-state"), (5, "conditional")], "hotelling"
    )
    [row] = cusums.table.query("shift == 1 and overtaken_by.notna()").itertuples()
    assert row.chart == "mc1"
    assert row.measure == "zero-state"
    assert "mcusum (k = 0.5)" in row.overtaken_by
    assert row.understated == pytest.approx(1 - 9.284 / 9.779, abs=0.015)
    assert says(cusums.conclusion, "mcusum (k = 0.5)", "wins", "shift 1")
    assert says(cusums.conclusion, "hotelling", "wins", "shift 5")
    assert says(cusums.conclusion, "zero state", "shift 1")


@pytest.mark.slow
def test_the_best_mewma_is_no_slower_than_others(cusums):
    best = cusums.table.query("chart == 'best mewma' and shift == 1 and change_point.isna()")
    others = mv.arl_table([mv.calibrate(2, percent / 100, 200) for percent in range(10, 20)], 1, best.measure, "markov")
    least = others.groupby("measure", sort=False).value.min().to_numpy()
    assert (best.value.to_numpy() <= least).all()
    assert best.value.to_numpy() == pytest.approx(least, rel=1e-3)


@pytest.mark.slow
def test_report(cusums, tmp_path):
    page = pickle.loads(pickle.dumps(cusums)).save(tmp_path).read_text()
    assert page.count("<img") == 2
    assert {file.name for file in tmp_path.glob("*.png")} == {"profiles.png", "delays.png"}
    curve = cusums.table.query("chart == 'mc1' and shift == 1 and change_point.notna()")
    assert curve.change_point.tolist() == [1, 20]
    assert curve.value.tolist() == pytest.approx([9.284, 9.779], rel=0.02)


@pytest.mark.slow
def test_total_errors_cover_the_truth_and_equal_charts_tie():
    """In control, and so under a small shift, the calibration's error is as large as the simulation's."""
    copies, chart = [Ewma(name=f"copy {index}") for index in range(60)], mv.calibrate(2, 0.2, 20)
    report = mv.rank([*copies, chart], 20, [0.05, 0.1], "zero-state", simulation(2000), **QUICK)
    table = report.table.query("method == 'monte-carlo'")
    truth = table["shift"].map({shift: mv.arl(chart, shift).value for shift in (0, 0.05, 0.1)})
    assert abs(np.std((table.value - truth) / table.total_error) - 1) < 0.25  # 3.6 standard errors
    assert np.std((table.value - truth) / table.error) > 1.25
    assert not report.table.winner.any()
    assert set(table["rank"].dropna()) == {1}
    assert says(report.conclusion, "no ", "winner", "0.05", "0.1")


def result(label, value, *, calibration=0.0, quantity=None, converged=True, calibrated=True):
    """Return a made-up ARL with a standard error of 0.01, for the chart with this label."""
    estimate = mv.Estimate(value, 0.01, "standard-error", converged, replications=10**6, calibration_error=calibration)
    return RankedArl(label, mv.RuleChart(Largest(), 3, converged=calibrated), quantity or mv.Quantity(1), "", estimate)


@pytest.mark.parametrize(
    ("results", "wins"),
    [
        ([result("a", 10), result("b", 10.1)], True),
        ([result("a", 10), result("b", 10.03)], False),
        ([result("a", 10, calibration=0.05), result("b", 10.1)], False),
        ([result("a", 10), result("b", 10.1, converged=False)], False),
        ([result("a", 10), result("b", 11), result("c", 10.01)], False),
        # z is 3.18, which is significant on one side, but not on two.
        ([result("a", 10), result("b", 10.0452)], False),
        # z is 3.5: enough for one comparison, but not for one of many.
        ([result("a", 10), result("b", 10.05)], True),
        ([result("a", 10), result("b", 10.05), *(result(name, 9, quantity=mv.Quantity(2)) for name in "abcde")], False),
        # A chart cannot win by having more false alarms, and cannot lose by having fewer.
        ([result("a", 10), result("b", 11, calibrated=False)], False),
        ([result("a", 10, calibrated=False), result("b", 11)], True),
        ([result("a", 10), result("b", 11), result("a", 190, quantity=mv.Quantity())], False),
    ],
)
def test_who_wins(results, wins):
    assert Standings(results, 200, 0.001).columns(results[0])["winner"] == wins


def test_a_p_value_is_two_sided():
    results = [result("a", 1e4), result("best mewma", 1e4 + 0.02 * np.sqrt(2))]  # z = 2
    # The ARLs and the runs are so large that the allowance for skewness vanishes.
    results = [replace(ranked, estimate=replace(ranked.estimate, replications=10**15)) for ranked in results]
    assert Standings(results, 200, 0.001).columns(results[0])["p_value"] == pytest.approx(0.0455, abs=1e-5)


def test_the_worst_case_in_control_is_not_taken_for_the_arl0():
    charts = [mv.calibrate(2, 0.1, 200, head_start=4), mv.calibrate(2, 0.1, 200)]
    reports = [mv.rank(charts, 200, shifts, ["zero-state", "worst-case"], **QUICK) for shifts in ([1], [0, 1])]
    alone, with_zero = (report.table.query("winner")[["measure", "label"]].to_numpy().tolist() for report in reports)
    assert alone == with_zero
    assert ["worst-case", "mewma (λ = 0.1)"] in alone
    assert not says(reports[1].summary(), "ARL0", "above")


def test_the_exact_covariance_wins_only_in_the_zero_state():
    plain = mv.calibrate(2, 0.1, 200)
    report = mv.rank([plain, replace(plain, covariance="exact")], 200, 1, **QUICK)
    assert report.table.query("winner").covariance.tolist() == ["exact", "asymptotic"]
    assert says(report.conclusion, "zero state", "shift 1")


def test_one_chart_is_compared_with_the_best_mewma():
    report = mv.rank(mv.Hotelling(2), 100, measures="zero-state", scales=[1, 2], shifts=[0, 1], **QUICK)
    standings = report.table.query("chart == 'hotelling'").set_index(["shift", "scale"]).against_best_mewma
    assert standings[1, 1] == "slower"
    assert standings[0, 2] == "unclear"
    assert says(report.conclusion, "hotelling", "slower")
    assert says(report.conclusion, "no steady state")
    assert not report.table.winner.any()


def test_a_chart_that_cannot_be_calibrated_is_not_declared_beaten():
    with pytest.warns(mv.AccuracyWarning, match="'streak'"):
        report = mv.rank([Streak(), mv.Mewma(1, 0.2)], 45, 1, method=simulation(5000), **QUICK)
    assert not report.table.winner.any()
    assert says(report.summary(), "streak", "ARL0", "above")


@pytest.mark.slow
def test_chart_names_are_escaped_and_made_unique(tmp_path):
    def named(name):
        return type("Named", (Largest,), {"name": name, "p": 2})()  # This rule has no constants in its label.

    rules = [named(name) for name in ("<b>$\\x$", "<b>$\\x$", "_x", "best mewma")]
    report = mv.rank(rules, 10, drifts=0.5, method=simulation(200), smoothing_range=(0.2, 1))
    assert report.table.label.unique().tolist() == ["<b>$\\x$", "<b>$\\x$ (2)", "_x", "best mewma (2)", "best mewma"]
    assert "<b>" not in report.save(tmp_path).read_text()


@pytest.mark.slow
def test_command(cli, tmp_path):
    line = "rank --chart mc1,mewma -p 2 --lambda 0.2 --allowance 0.5,1 --arl0 20 --shift 1 --measure cyclical"
    line += " --change-point 3 --lambda-range 0.1,1 --replications 4e4 --format json --out"
    rows = cli(line, tmp_path / "out").rows
    assert [row["label"] for row in rows if row["change_point"]] == [
        "mc1 (k = 0.5)", "mc1 (k = 1)", "mewma (λ = 0.2)", "best mewma",
    ]  # fmt: skip
    assert cli(line, tmp_path / "out").rows == rows


@pytest.mark.parametrize(
    ("charts", "arguments", "causes"),
    [
        ([], {}, ["at least one"]),
        ([Largest(), Ewma()], {}, [r"largest\D*3", r"my mewma.* p = 2"]),
        ([Largest], {}, ["class", "Largest"]),
        ([Largest()], {"shifts": 0}, ["shift", "drift", "scale", "sigma_after"]),
        ([Largest()], {"measures": "worst-case"}, ["worst-case", "Chart"]),
        ([Largest()], {"direction": [1, 1]}, ["direction", "p = 3"]),
        ([Largest()], {"method": "markov"}, ["MonteCarlo"]),
    ],
)
def test_bad_arguments_are_refused_before_any_calibration(charts, arguments, causes):
    with pytest.raises(mv.InputError) as caught:
        mv.rank(charts, 10**5, **arguments)
    for cause in causes:
        caught.match(cause)
