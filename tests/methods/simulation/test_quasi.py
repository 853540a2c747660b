"""Tests of the quasi-Monte Carlo engine: its values, its standard errors and its refusals.

The engine simulates independent batches of dependent paths, and estimates its error from the variation between the
batches. The expected values come from the integral equation and from the closed form for λ = 1.
"""

import re

import numpy as np
import pytest
from scipy import stats

import mewma_validate as mv
from mewma_validate.methods.simulation.execution.tally import Tally, merged
from mewma_validate.methods.simulation.quasi.sizing import FEWEST_PATHS, GROWTH_ENDS, LARGEST_BATCH, batch_size
from mewma_validate.model.quantity import cross
from mewma_validate.model.verdicts import Contrast, judge
from mewma_validate.support.choices import MEASURES
from simulations import faults, power, quasi_calibration, rates

CHART = mv.Chart(4, 0.1, 12.73)
OPTIONS = "-p 4 --lambda 0.1 --threshold 12.73 --method monte-carlo --engine quasi"
# This is the significance level of each seeded comparison.
LEVEL = 1e-4


def quasi(replications=None, **settings):
    return mv.MonteCarlo(replications, engine="quasi", **settings)


def assert_agrees(estimate, truth):
    allowed = stats.t.isf(LEVEL / 2, estimate.degrees_of_freedom) * estimate.error
    assert abs(estimate.value - truth) < allowed, (estimate, truth)
    # A larger error would make the comparison too weak.
    assert estimate.error < 3e-3 * truth


@pytest.mark.slow
@pytest.mark.parametrize(
    "chart",
    [
        mv.Chart(1, 0.2, 5),
        mv.Chart(2, 0.1, 6),
        mv.Chart(3, 0.3, 9),
        mv.Chart(4, 0.05, 8),
        mv.Chart(5, 0.4, 13, head_start=6),
        mv.Chart(30, 0.2, 45),
        mv.Chart(3, 0.2, 9, covariance="exact"),
    ],
    ids=str,
)
def test_agrees_with_the_solver_on_all_that_it_covers(chart):
    changes = [{}, {"shift": 0.7}, {"shift": 3}, {"drift": 0.05}, {"scale": 1.3}]
    changes += [{"shift": 1, "drift": 0.1, "scale": 0.8}]
    quantities = [mv.Quantity(measure=measure, **change) for change in changes for measure in MEASURES[:3]]
    quantities += [mv.Quantity(1, "conditional", change_point=point) for point in (1, 2, 7)]
    if not chart.head_start and chart.covariance == "asymptotic":
        quantities += [mv.Quantity(shift, start=mv.State(3, np.pi)) for shift in (0, 1)]
    else:
        quantities = [quantity for quantity in quantities if chart.head_start or quantity.measure != "cyclical"]
    truths = mv.Integral().evaluate(chart, quantities)
    for estimate, truth in zip(quasi(10**5, seed=1).evaluate(chart, quantities), truths, strict=True):
        assert_agrees(estimate, truth.value)


@pytest.mark.parametrize(("p", "shift", "scale"), [(1, 0, 1), (2, 1, 1), (3, 2, 0.7), (7, 0, 1.5)])
def test_without_smoothing_the_engine_gives_the_closed_form(p, shift, scale):
    chart = mv.Chart(p, 1, stats.chi2.isf(0.02, p))
    alarm = stats.ncx2.sf(chart.threshold / scale**2, p, (shift / scale) ** 2)
    for estimate in quasi(10**5).evaluate(
        chart, [mv.Quantity(shift, measure, scale=scale) for measure in MEASURES[:3]]
    ):
        assert_agrees(estimate, 1 / alarm)


@pytest.mark.slow
def test_runs_far_longer_than_a_round_of_steps_are_followed_to_their_end():
    estimate = mv.arl(mv.Chart(2, 1, 2 * np.log(5000)), method=quasi(FEWEST_PATHS))
    # A batch of 256 paths rarely has an alarm, and so gains nothing. The standard error is that of geometric runs.
    assert abs(estimate.value - 5000) < 4 * stats.geom.std(1 / 5000) / FEWEST_PATHS**0.5


def test_discarded_paths_follow_the_closed_form():
    estimate = mv.arl(mv.Chart(2, 1, stats.chi2.isf(0.05, 2)), 0, "conditional", quasi(20_000, warm_up=10))
    negative_binomial = stats.nbinom(20_000, 0.95**10)
    assert abs(estimate.discarded - negative_binomial.mean()) < 4 * negative_binomial.std()


@pytest.mark.slow
@pytest.mark.parametrize(("shift", "least_gain"), [(0, 8), (1, 30)])
def test_its_variance_is_far_below_that_of_independent_runs(shift, least_gain):
    [sd] = mv.Integral().evaluate(CHART, [mv.Quantity(shift, statistic="sd")])
    assert sd.value**2 / 2**19 > least_gain * mv.arl(CHART, shift, method=quasi(2**19)).error ** 2


def test_batches_grow_to_a_limit_and_stay_many():
    first = 0
    sizes = []
    while first < 2 * GROWTH_ENDS:
        sizes.append(batch_size(first))
        first += sizes[-1]
        assert first < FEWEST_PATHS or first**2 / np.square(sizes, dtype=float).sum() >= 32
    assert max(sizes) == batch_size(10**15) == LARGEST_BATCH


def test_the_error_of_equal_batches_is_that_of_their_means():
    batches = np.random.default_rng(1).geometric(0.1, (12, 50))
    total = Tally()
    for lengths in batches:
        [total] = merged([total], [Tally.of(lengths).as_one_batch()])
    assert total.mean() == pytest.approx((batches.mean(), stats.sem(batches.mean(axis=1))))
    assert total.degrees_of_freedom == 11


@pytest.mark.slow
def test_the_variance_from_unequal_batches_is_unbiased():
    random = np.random.default_rng(2)
    sizes = [20, 20, 40, 80, 5]
    variances = []
    for _ in range(2000):
        total = Tally()
        for size in sizes:
            total.add(Tally.of(random.geometric(0.1, size)).as_one_batch())
        variances.append(total.mean()[1] ** 2)
    assert abs(np.mean(variances) - stats.geom.var(0.1) / sum(sizes)) < 4 * stats.sem(variances)


def test_a_verdict_uses_student_s_t():
    estimate = mv.Estimate(10**9 + 3, 1, "standard-error", replications=10**15, degrees_of_freedom=5)
    contrast = Contrast(estimate, mv.Estimate(10**9, 0), tail=1)
    assert judge([contrast])[0].p_value == pytest.approx(2 * stats.t.sf(3, 5), rel=1e-4)
    assert contrast.half_width(stats.norm.isf(0.025)) == pytest.approx(stats.t.isf(0.025, 5), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("compute", "is_calibrated"), [(faults.honest, True), (faults.batches_in_pairs, False)])
def test_intervals_cover_only_if_the_batches_are_independent(compute, is_calibrated):
    runs = quasi_calibration.simulate(compute, CHART, cross(2, "zero-state"), FEWEST_PATHS, range(300))
    assert rates.coverage(runs)[2] == is_calibrated
    assert rates.within_alpha(runs.alone, 0.05) == is_calibrated


@pytest.mark.slow
@pytest.mark.parametrize(
    ("compute", "is_caught"),
    [(faults.honest, False), (faults.threshold_off, True), (faults.truncated_quasi_runs, True)],
)
def test_small_faults_are_caught_with_few_paths(compute, is_caught):
    assert power.caught(compute, 300_000, seed=1, engine="quasi") == is_caught


@pytest.mark.slow
def test_a_precision_beyond_its_arithmetic_is_refused_with_one_that_works():
    with pytest.raises(mv.UnsupportedError, match=r"quasi.*precision 1e-07") as refusal:
        mv.arl(CHART, 6, method=quasi(precision=1e-7))
    # The advised precision is the largest of the small numbers in the message.
    advised = max(map(float, re.findall(r"\d[\d.]*e-\d+", str(refusal.value))))
    assert mv.arl(CHART, 6, method=quasi(precision=advised)).converged


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"arl {OPTIONS} --shift 1 --measure worst-case", "worst-case"),
        (f"run-length {OPTIONS} --shift 1", "mean"),
        (f"arl {OPTIONS} --shift 1 --replications 8191", "8192"),
        ("arl --chart mc1 -p 2 --allowance 0.5 --threshold 3 --method monte-carlo --engine quasi", "'mc1'"),
    ],
)
def test_a_refusal_names_its_cause_and_the_advised_compiled_engine_works(cli, line, cause):
    outcome = cli(line)
    assert outcome.status == 2, outcome.err
    assert cause in outcome.err
    assert "compiled" in outcome.err
    assert cli(line.replace("quasi", "compiled"), "--replications", 2000).status == 0


def test_an_arl_beyond_the_sampler_s_resolution_is_refused():
    chart = mv.Chart(2, 1, 2 * np.log(1e9))
    with pytest.raises(mv.UnsupportedError, match=r"too high.*integral"):
        mv.arl(chart, method=quasi(FEWEST_PATHS))
    assert mv.arl(chart).value == pytest.approx(1e9, rel=1e-4)


def test_the_degrees_of_freedom_are_a_column(cli):
    [row] = cli(f"arl {OPTIONS} --shift 1 --replications {FEWEST_PATHS} --format json").rows
    assert row["replications"] == FEWEST_PATHS
    assert row["degrees_of_freedom"] == 31


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "shift"), [("quasi", 5.75), ("compiled", 6.5)])
def test_intervals_cover_when_nearly_all_runs_have_one_length(engine, shift):
    """The quasi engine has about one longer run in each batch, and the compiled engine about three in all."""
    trials = 400
    truth = 1 / stats.ncx2.sf(10.6, 2, shift**2)
    methods = (mv.MonteCarlo(8192, engine=engine, seed=seed, jobs=1) for seed in range(trials))
    estimates = [mv.arl(mv.Chart(2, 1, 10.6), shift, method=method) for method in methods]
    quantile = stats.t.isf(0.025, estimates[0].degrees_of_freedom or np.inf)
    uncovered = sum(abs(estimate.value - truth) > quantile * estimate.error for estimate in estimates)
    assert uncovered <= stats.binom.isf(0.001, trials, 0.05)


@pytest.mark.slow
def test_intervals_cover_when_about_one_run_in_a_batch_is_shorter():
    """Without the allowance for rare events, these 95% intervals cover about 87% of the time."""
    trials = 400
    chart = mv.Chart(2, 0.02, 5.3838)
    truth = mv.arl(chart, 9).value
    methods = (mv.MonteCarlo(8192, engine="quasi", seed=seed, jobs=1) for seed in range(trials))
    estimates = [mv.arl(chart, 9, method=method) for method in methods]
    quantile = stats.t.isf(0.025, estimates[0].degrees_of_freedom)
    uncovered = sum(abs(estimate.value - truth) > quantile * estimate.error for estimate in estimates)
    assert uncovered <= stats.binom.isf(0.001, trials, 0.05)
