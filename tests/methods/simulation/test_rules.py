"""Tests of simulated run lengths for rules, which are built-in or user-defined chart statistics.

The expected values come from the integral equation (for a rule that is equivalent to MEWMA), closed forms, R's spc
package and separately written programs. A faulty rule must raise an error that names the rule and the fault.
"""

import numpy as np
import pytest
from scipy import stats

import mewma_validate as mv
from mewma_validate.model.built_in import smoothed_path
from tests.rules import Ewma, Largest, SelfStarting, Streak

MEASURES = ["zero-state", "conditional", "cyclical"]
RUNS = 20_000
METHOD = mv.MonteCarlo(RUNS, jobs=1)


def assert_near(estimate, truth, reference_error=0.0):
    assert abs(estimate.value - truth) < 4 * np.hypot(estimate.error, reference_error)
    assert 0 < estimate.error < 1.2 * truth / RUNS**0.5


def assert_as_solved(table, solved):
    """Assert that a simulated table matches the solver's, in its values and in the standard errors of its means."""
    assert (np.abs(table.value - solved.value) <= 4 * table.error + (table.statistic == "quantile")).all()
    means, sds = table[table.statistic == "mean"], solved[solved.statistic == "sd"]
    assert means.error.to_numpy() == pytest.approx(sds.value.to_numpy() / RUNS**0.5, rel=0.06)
    assert table.converged.all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "engine"),
    [(Ewma(2, 0.2), "compiled"), (Ewma(2, 0.2), "numpy"), (mv.Mewma(2, 0.2), "compiled")]
    + [(mv.Mewma(2, smoothing), "compiled") for smoothing in ([0.2, 0.2], 0.2 * np.eye(2))],
)
def test_mewma_as_a_rule_matches_the_solver(rule, engine):
    """The ARL0 is 21, so that the two steady states differ by several standard errors."""
    question = {"shifts": [0, 1], "measures": MEASURES, "survival": 5}
    table = mv.run_length(mv.RuleChart(rule, 4), method=mv.MonteCarlo(RUNS, jobs=1, engine=engine), **question)
    assert_as_solved(table, mv.run_length(mv.Chart(2, 0.2, 4), **question))


@pytest.mark.parametrize("p", [1, 5])
def test_change_points_drift_and_scale(p):
    question = {"shifts": 0.3, "measures": MEASURES[1:], "drifts": 0.05, "scales": 1.2, "change_points": [1, 2, 8]}
    table = mv.run_length(mv.RuleChart(Ewma(p), p + 2), method=METHOD, direction=np.arange(p) - 2.5, **question)
    assert_as_solved(table, mv.run_length(mv.Chart(p, 0.2, p + 2), **question))


@pytest.mark.slow
def test_a_long_memory_gets_a_long_warm_up():
    chart = mv.calibrate(2, 0.01, 200)
    estimate = mv.arl(mv.RuleChart(Ewma(2, 0.01), chart.threshold), 1, "conditional", METHOD)
    assert_near(estimate, mv.arl(chart, 1, "conditional").value)
    assert estimate.warm_up > 200


def test_a_warm_up_that_is_too_short_is_flagged():
    with pytest.warns(mv.AccuracyWarning, match="'my mewma'.*not.*steady state.* 8 steps"):
        estimate = mv.arl(mv.RuleChart(Ewma(2, 0.01), 3), 1, "conditional", mv.MonteCarlo(RUNS, jobs=1, warm_up=8))
    assert not estimate.converged


@pytest.mark.slow
def test_a_memory_that_shows_only_in_the_delay_is_flagged():
    with pytest.warns(mv.AccuracyWarning, match=r"not reached.*steady state.*delay"):
        estimate = mv.arl(mv.RuleChart(SelfStarting(), 2.8), 1, "conditional", METHOD)
    assert not estimate.converged


@pytest.mark.parametrize("measure", MEASURES)
def test_hotelling_against_its_closed_form(measure):
    truth, chart = 1 / stats.ncx2.sf(10 / 1.1**2, 3, 1 / 1.1**2), mv.RuleChart(mv.Hotelling(3), 10)
    assert_near(mv.arl(chart, 1, measure, METHOD, scale=1.1), truth)
    assert mv.arl(chart, 1, measure, "integral", scale=1.1).value == pytest.approx(truth, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "threshold", "shift", "measure", "truth", "reference_error"),
    [
        # A dense Nyström solve or 300,000 direct runs, both written apart from this project.
        (mv.Mcusum(2, 0.5), 5.5, 0, "zero-state", 201.4989, 0),
        (mv.Mcusum(2, 0.5), 5.5, 1, "zero-state", 9.869236, 0),
        (mv.Mcusum(2, 0.5), 5.5, 1, "conditional", 9.399234, 0.012),
        (mv.Mc1(2, 0.5), 4.75, 0, "zero-state", 195.8085, 0.35),
        (mv.Mc1(2, 0.5), 4.75, 1, "zero-state", 9.284407, 0.0093),
        (mv.Mc1(2, 0.5), 4.75, 1, "conditional", 9.778869, 0.013),
        # R spc 0.6.7, xcusum.arl with sided="Crosier".
        (mv.Mcusum(1, 0.5), 4, 0, "zero-state", 222.8663, 0),
        (mv.Mcusum(1, 0.5), 4, 1, "zero-state", 8.451986, 0),
    ],
)
def test_cusums_against_reference_values(rule, threshold, shift, measure, truth, reference_error):
    assert_near(mv.arl(mv.RuleChart(rule, threshold), shift, measure, METHOD), truth, reference_error)


@pytest.mark.parametrize("smoothing", [[0.1, 0.4], [[0.3, 0.15], [-0.05, 0.2]]])
def test_the_statistic_of_a_general_mewma_is_its_definition(smoothing):
    matrix = np.array(smoothing) if np.ndim(smoothing) == 2 else np.diag(smoothing)
    weights = [np.linalg.matrix_power(np.eye(2) - matrix, age) @ matrix for age in range(400)]
    rule, data = mv.Mewma(2, smoothing), np.random.default_rng(1).standard_normal((5, 1, 2))
    state = rule.start(1)
    for x in data:
        state, t2 = rule.update(state, x)
    smoothed = sum(weight @ x[0] for weight, x in zip(weights, data[::-1], strict=False))
    assert t2[0] == pytest.approx(smoothed @ np.linalg.solve(sum(term @ term.T for term in weights), smoothed))


def test_monitoring_filters_by_the_same_recursion():
    data, rule, state = np.random.default_rng(1).standard_normal((6, 2)), Ewma(2, 0.3), np.ones((1, 2))
    for x in data:
        state = rule.update(state, x)[0]
    assert smoothed_path(0.3, np.ones(2), data)[-1] == pytest.approx(state[0])


@pytest.mark.parametrize("direction", [None, [1, 1, 0], [-1e300, 2e300, 2e300]])
def test_direction(direction):
    unit = np.array(direction or [1, 0, 0]) / np.abs(direction or 1).max()
    mean = 2 * unit / np.linalg.norm(unit)
    truth = 1 / (1 - np.prod(stats.norm.cdf(3 - mean) - stats.norm.cdf(-3 - mean)))
    assert_near(mv.arl(mv.RuleChart(Largest(), 3), 2, method=METHOD, direction=direction), truth)


def test_a_statistic_must_exceed_the_threshold():
    assert_near(mv.arl(mv.RuleChart(Streak(), 3), method=METHOD), 2**5 - 2)


def test_simulation_is_the_default_and_other_methods_refuse():
    chart = mv.RuleChart(Largest(), 1)
    assert mv.arl(chart, 3).error_kind == "standard-error"
    for method in ("integral", "markov"):
        with pytest.raises(mv.UnsupportedError, match=f"'{method}'.*'largest'"):
            mv.arl(chart, method=method)
    with pytest.raises(mv.UnsupportedError, match=r"worst-case.*Chart"):
        mv.arl(chart, 1, "worst-case")
    assert mv.compare(chart, methods=["integral", METHOD]).table.verdict.tolist() == ["refused", "inconclusive"]


@pytest.mark.parametrize(
    ("make", "fragments"),
    [
        (lambda: mv.RuleChart(Largest, 1), ["class Largest"]),
        (lambda: mv.RuleChart(object(), 1), ["'object'", "start or update or p"]),
        (lambda: mv.RuleChart(Largest(), float("nan")), ["threshold must"]),
        (lambda: mv.arl(Largest()), ["RuleChart", "calibrate_rule"]),
        (lambda: mv.Mcusum(2, 0), ["allowance must"]),
        (lambda: mv.Mewma(2, [0.1, 0.2, 0.3]), ["smoothing", "2 numbers", "matrix"]),
        (lambda: mv.Mewma(2, [[0.1, 0.1], [0.1, 0.1]]), ["smoothing matrix"]),
        (lambda: mv.steady_state(mv.RuleChart(Largest(), 3)), ["MEWMA", "'largest'"]),
    ],
)
def test_bad_charts(make, fragments):
    with pytest.raises(mv.InputError) as refusal:
        make()
    for fragment in fragments:
        assert fragment in str(refusal.value)


def faulty(update):
    """Return a rule named 'faulty' that has this `update` method."""
    return type("Faulty", (Ewma,), {"update": update})(name="faulty")


def rarely(fault):
    """Return a rule with a fault that only a value beyond four standard deviations shows."""

    def update(self, state, x):
        state, statistics = Ewma.update(self, state, x)
        return fault(state, statistics) if x.max() > 4 else (state, statistics)

    return faulty(update)


def counting(self, state, x):
    self.count = getattr(self, "count", 0) + 1
    return state, x[:, 0] + self.count / 100


FAULTS = {
    "raises": (faulty(lambda *_: 1 / 0), ["ZeroDivisionError", "update", "test_rules.py", "line"]),
    "raises late": (rarely(lambda *_: [][0]), ["IndexError"]),
    "exits": (faulty(lambda *_: __import__("sys").exit(0)), ["SystemExit"]),
    "one value": (faulty(lambda _, state, x: state), ["state", "statistic", "update", "ndarray"]),
    "a scalar": (faulty(lambda _, state, x: (state, x.max())), ["statistic", "shape ()"]),
    "a column": (faulty(lambda _, state, x: (state, x[:, :1])), ["statistic", "shape (48, 1)"]),
    "a shrinking state": (faulty(lambda _, state, x: (state[1:], x[:, 0])), ["state", "shape"]),
    "complex": (faulty(lambda _, state, x: (state, x[:, 0] * 1j)), ["complex", "real"]),
    "NaN": (faulty(lambda _, state, x: (state, np.log(x[:, 0]))), ["NaN", "statistic"]),
    "NaN late": (rarely(lambda state, statistics: (state, statistics * np.nan)), ["NaN", "statistic"]),
    "NaN in the state": (rarely(lambda state, statistics: (state * np.nan, statistics)), ["NaN", "state"]),
    "never alarms": (faulty(lambda _, state, x: (state, np.zeros(len(x)))), ["never alarm"]),
    "mixes runs": (faulty(lambda _, state, x: (state, (x - x.mean(axis=0))[:, 0] ** 2)), ["axis=1"]),
    "counts for all runs": (faulty(counting), ["axis=1"]),
}


@pytest.mark.parametrize(("rule", "fragments"), FAULTS.values(), ids=FAULTS)
@pytest.mark.parametrize("ask", ["arl", "calibrate"])
def test_a_faulty_rule_is_named_and_gives_no_number(rule, fragments, ask):
    with pytest.raises(mv.InputError, match="'faulty'") as refusal:
        mv.arl(mv.RuleChart(rule, 9), method=METHOD) if ask == "arl" else mv.calibrate_rule(rule, 100, METHOD)
    for fragment in fragments:
        assert fragment in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statistic", "arl0", "explanation"),
    [
        # The statistic is infinite in one step out of 20, so no threshold gives an ARL0 above 20.
        (lambda z: np.where(z > stats.norm.isf(1 / 20), np.inf, z), 200, r"becomes infinite.*only about (19|20|21)\b"),
        # The statistic is finite in one step out of 200, so no threshold gives an ARL0 below 200.
        (lambda z: np.where(z > stats.norm.isf(1 / 200), z, -np.inf), 20, "minus infinity.*higher ARL0"),
        # A threshold below 1 gives an ARL0 of at most 6.3, and any other threshold never gives an alarm.
        (lambda z: np.minimum(z, 1), 200, "Thresholds below 1 .* may never alarm.*lower ARL0"),
    ],
    ids=["infinite", "minus infinity", "bounded"],
)
def test_an_unreachable_arl0_is_explained(statistic, arl0, explanation):
    rule = faulty(lambda _, state, x: (state, statistic(x[:, 0])))
    with pytest.raises(mv.UnsupportedError, match=explanation):
        mv.calibrate_rule(rule, arl0, METHOD)


@pytest.mark.parametrize(
    ("target", "easier"), [({"arl0": 50}, {"arl0": 10}), ({"median": 40}, {"median": 7})], ids=["arl0", "median"]
)
def test_the_advice_for_a_shewhart_limit_that_is_too_narrow_works(target, easier):
    def limited(chance):
        return faulty(lambda _, state, x: (state, np.where(x[:, 0] > stats.norm.isf(chance), np.inf, x[:, 0])))

    with pytest.raises(mv.UnsupportedError, match=r"on purpose.*widen that limit\. Otherwise.*overflow"):
        mv.calibrate_rule(limited(1 / 20), method=METHOD, **target)
    assert mv.calibrate_rule(limited(1 / 500), method=METHOD, **target).converged
    assert mv.calibrate_rule(limited(1 / 20), method=METHOD, **easier).converged


def test_a_statistic_that_stays_at_minus_infinity_is_not_blamed_on_a_limit():
    rule = faulty(lambda _, state, x: (state, np.where(x[:, 0] > stats.norm.isf(1 / 20), x[:, 0], -np.inf)))
    with pytest.raises(mv.UnsupportedError, match=r"minus infinity.*later false alarms"):
        mv.calibrate_rule(rule, method=METHOD, median=3)
    assert mv.calibrate_rule(rule, method=METHOD, median=40).converged
