"""A solved threshold meets its target, according to a method that did not solve it."""

from dataclasses import replace

from hypothesis import assume, given
from hypothesis import strategies as st

import mewma_validate as mv
from tests.properties.checks import assert_errors_hold, examples, in_each
from tests.properties.references import reference_values
from tests.properties.strategies import CHART_EDGES, ENVELOPE, LARGEST_CHARTS, Region, cases, fractions, log_uniform

REGIONS = {"anywhere": ENVELOPE} | CHART_EDGES | {"R near 110": LARGEST_CHARTS}
# Survival probabilities and exact covariance take up to 25/λ steps, so a small λ is costly.
STEPWISE = Region(smoothing=(0.01, 1), radius=(0, 32))


def assert_threshold_brackets_target(chart, threshold, quantity, target):
    """Assert that the true threshold lies within the reported error. The `quantity` rises with the threshold."""
    assert threshold.converged
    [below] = reference_values(replace(chart, threshold=threshold.value - threshold.error), [quantity])
    [above] = reference_values(replace(chart, threshold=threshold.value + threshold.error), [quantity])
    assert below.value - below.error <= target <= above.value + above.error


def assert_arl0_is_met(chart, arl0):
    """Assert that the chart's in-control ARL equals `arl0` to the solver's default tolerance."""
    in_control = [mv.Quantity()]
    assert_errors_hold(chart, in_control, reference_values(chart, in_control), [mv.Estimate(arl0, 1e-8 * arl0)])


@in_each(REGIONS)
@examples(fixed=2, search=30)
@given(data=st.data())
def test_a_threshold_gives_its_arl0(region, data):
    case = data.draw(cases(region))
    threshold = mv.threshold(case.chart.p, case.chart.smoothing, case.arl0)
    chart = replace(case.chart, threshold=threshold.value, head_start=0)
    assert_threshold_brackets_target(chart, threshold, mv.Quantity(), case.arl0)
    assert abs(mv.arl(chart).value - case.arl0) <= 1e-8 * case.arl0


@examples(fixed=6, search=90)
@given(cases(ENVELOPE), fractions())
def test_a_threshold_gives_its_arl0_with_a_head_start(case, fraction):
    # The threshold cannot be below the head start, so skip a case in which that threshold already exceeds the ARL0.
    head_start = fraction * case.chart.threshold
    assume(not head_start or mv.arl(replace(case.chart, threshold=head_start, head_start=head_start)).value < case.arl0)
    assert_arl0_is_met(mv.calibrate(case.chart.p, case.chart.smoothing, case.arl0, head_start=head_start), case.arl0)


@examples(fixed=5, search=90)
@given(cases(STEPWISE))
def test_a_threshold_gives_its_arl0_with_exact_covariance(case):
    chart = mv.calibrate(case.chart.p, case.chart.smoothing, case.arl0, covariance="exact")
    assert_arl0_is_met(chart, case.arl0)
    assert abs(mv.arl(chart).value - case.arl0) <= 1e-8 * case.arl0


@examples(fixed=8, search=90)
@given(cases(STEPWISE))
def test_a_threshold_gives_its_median(case):
    median = round(case.arl0 / 2)
    threshold = mv.threshold(case.chart.p, case.chart.smoothing, median=median)
    chart = replace(case.chart, threshold=threshold.value, head_start=0)
    assert_threshold_brackets_target(chart, threshold, mv.Quantity(statistic="survival", level=median), 0.5)
    assert mv.run_length(chart, quantiles=[0.5]).value.iloc[-1] == median


@examples(fixed=5, search=90)
@given(cases(STEPWISE), log_uniform(0.001, 0.5, 0.05))
def test_a_threshold_gives_its_false_alarm_probability(case, false_alarm):
    horizon = max(round(false_alarm * case.arl0), 1)
    threshold = mv.threshold(case.chart.p, case.chart.smoothing, false_alarm=false_alarm, horizon=horizon)
    chart = replace(case.chart, threshold=threshold.value, head_start=0)
    survival = mv.Quantity(statistic="survival", level=horizon)
    assert_threshold_brackets_target(chart, threshold, survival, 1 - false_alarm)
