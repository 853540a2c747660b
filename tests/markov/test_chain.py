"""The extrapolated Markov chain, against closed forms and the integral equation, and its error estimate."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import mewma_validate as mv
from mewma_validate.choices import MEASURES
from mewma_validate.markov.bands import Banded
from mewma_validate.markov.extrapolation import Ladder, extrapolate
from mewma_validate.markov.run_length import Reading
from mewma_validate.markov.statistics import outcome
from mewma_validate.model.quantity import cross

CHART = mv.Chart(4, 0.1, 12.73)
DISTRIBUTION = {"sd": True, "quantiles": [0.05, 0.5, 0.99], "survival": [0, 1, 20, 10**4]}
SHIFTS = st.just(0.0) | mv.testing.shifts((0.01, 6))


@st.composite
def charts(draw, *, covariance="asymptotic"):
    plain = draw(mv.testing.charts(p=(1, 30), smoothing=(0.05, 1), arl0=(2.5, 10**4)))
    share = draw(st.sampled_from([0, 0, 0.4, 1])) * (covariance == "asymptotic")
    chart = replace(plain, head_start=share * plain.threshold, covariance=covariance)
    assume(chart.radius < 16)
    return chart


def covered(chart, quantities, method=None):
    """Return the chain's estimates, after checking that their errors reach the integral equation's."""
    found = (method or mv.MarkovChain()).evaluate(chart, quantities)
    for quantity, chain, solved in zip(quantities, found, mv.Integral(1e-10).evaluate(chart, quantities), strict=True):
        assert abs(chain.value - solved.value) <= chain.error + solved.error, quantity
    return found


@given(charts(), SHIFTS)
def test_means_have_six_digits(chart, shift):
    assert all(item.converged and item.error <= 1e-6 * item.value for item in covered(chart, cross(shift, MEASURES)))


@settings(max_examples=8)
@given(mv.testing.charts(p=(1, 4), smoothing=(0.2, 1), arl0=(20, 200)), mv.testing.changes(drift=[0, 0.05, 0.2]))
def test_any_change_is_within_its_error(chart, change):
    covered(chart, [mv.Quantity(**change)])


@settings(max_examples=12)
@given(charts() | charts(covariance="exact"), SHIFTS, st.integers(1, 40))
def test_every_statistic_and_change_point_is_within_its_error(chart, shift, change_point):
    measures = MEASURES[: 2 if chart.covariance == "exact" else 3]
    quantities = cross(shift, measures, **DISTRIBUTION) + cross(shift, measures[1:], change_points=change_point)
    assert all(item.converged for item in covered(chart, quantities))


@settings(max_examples=12)
@given(charts(), SHIFTS, st.floats(0, 1), st.floats(0, math.pi))
def test_any_start_is_within_its_error_and_no_worse_than_the_worst(chart, shift, share, angle):
    start = mv.State(share * chart.threshold, angle if chart.p > 1 else math.pi)
    given_start, worst = covered(chart, [mv.Quantity(shift, start=start), mv.Quantity(shift, "worst-case")])
    assert given_start.value - given_start.error <= worst.value + worst.error


@given(st.integers(1, 300), st.floats(0.5, 4), SHIFTS, st.integers(1, 10**5))
def test_without_memory_the_run_length_is_geometric(p, digits, shift, steps):
    chart = mv.Chart(p, 1, stats.chi2.isf(10**-digits, p))
    stay = stats.ncx2.cdf(chart.threshold, p, shift**2) if shift else 1 - 10**-digits
    quantities = cross(shift, "cyclical", sd=True, survival=steps)
    expected = [1 / (1 - stay), math.sqrt(stay) / (1 - stay), stay**steps]
    for estimate, value in zip(mv.MarkovChain().evaluate(chart, quantities), expected, strict=True):
        assert abs(estimate.value - value) <= estimate.error + 1e-11 * value


@settings(max_examples=10)
@given(charts(), SHIFTS, st.sampled_from([0.3, 1e-3, 1e-5]))
def test_a_looser_tolerance_is_met_with_no_more_states(chart, shift, rtol):
    [loose] = covered(chart, [mv.Quantity(shift)], mv.MarkovChain(rtol=rtol))
    assert loose.error <= rtol * loose.value
    assert loose.states <= mv.arl(chart, shift, method="markov").states


@settings(max_examples=15)
@given(charts(), SHIFTS, st.integers(5, 60))
def test_published_chains_error_is_its_true_error_and_little_more(chart, shift, states):
    quantities = cross(shift, MEASURES)
    found = covered(chart, quantities, mv.MarkovChain(states))
    for chain, solved in zip(found, mv.Integral().evaluate(chart, quantities), strict=True):
        assert chain.error <= 1.25 * abs(chain.value - solved.value) + 2e-6 * solved.value


def test_a_value_does_not_depend_on_what_else_is_asked():
    together = mv.MarkovChain().evaluate(CHART, cross([0, 3, 0.5], MEASURES))
    assert together[9] == mv.arl(CHART, 0.5, "conditional", "markov")


@pytest.mark.parametrize("states", [None, 25])
@pytest.mark.parametrize("shift", [0, 1])
def test_first_step_from_the_limit_is_non_central_chi_square(states, shift):
    chart = mv.Chart(2, 0.02, 3.74, head_start=3.74)
    [found] = mv.MarkovChain(states).evaluate(chart, [mv.Quantity(shift, statistic="survival", level=1)])
    centres = np.abs(0.98 * chart.radius * np.exp(2j * np.pi * np.arange(200) / 200) + shift)
    assert abs(found.value - stats.ncx2.cdf(chart.radius**2, 2, centres**2).mean()) <= found.error < 0.02


@pytest.mark.parametrize(
    ("chart", "shift"),
    [
        (mv.calibrate(300, 0.01, 2), 0.1),  # hardly a path survives to the steady state
        (mv.calibrate(100, 0.02, 30), 0.5),  # the masses leave the origin for good
        (mv.calibrate(450, 1, 1e4), 0.01),  # a blur changes the ARL many times over
        (mv.Chart(4, 0.1625, 12.02), 17.84),  # only the worst state ever survives a step
        (mv.Chart(2, 1, 1e-10), 1),
        (mv.Chart(248, 0.0033, 15.26), 0),  # a wrong law can stand still for many steps
        (mv.Chart(3, 0.42418268519658503, 11.114863821673131), 2.863415231568688),  # two terms vanish together
    ],
)
def test_corners(chart, shift):
    assert all(item.converged for item in covered(chart, cross(shift, MEASURES)))


@pytest.mark.parametrize("t2", [1e-313, 1e-99])
def test_a_start_next_to_the_origin(t2):
    covered(mv.Chart(1, 0.97, 2.7), [mv.Quantity(start=mv.State(t2))])


def test_three_terms_that_are_small_together():
    covered(mv.Chart(54, 0.01366928818, 1.99511663), [mv.Quantity(0.11919013, "cyclical", change_point=143)])


def test_survival_when_the_runs_die_out_before_the_limit_has_settled():
    chart = mv.Chart(39, 0.0264, 26.7, covariance="exact")
    assert all(item.converged for item in covered(chart, cross(10.07, "zero-state", survival=[1, 2, 3, 4])))


def test_what_rounding_spoils_is_flagged():
    with pytest.warns(mv.AccuracyWarning):
        found = mv.arl(mv.Chart(2, 1, 50), method="markov")
    assert not found.converged
    assert abs(found.value - math.exp(25)) <= found.error


def test_extrapolation_of_a_known_series():
    widths = 0.6 / 1.2 ** np.arange(7)
    values = 5 * np.sqrt(1 + 2 * widths**2)
    limit = extrapolate(widths, [Reading(value, 0.0) for value in values])
    assert abs(limit.value - 5) < limit.error < 100 * abs(limit.value - 5)
    noisy = extrapolate(widths, [Reading(value + 1e-4 * (-1) ** at, 1e-4) for at, value in enumerate(values)])
    assert 1e-3 < abs(noisy.value - 5) < noisy.error
    biased = extrapolate(widths, [Reading(5.01, 0.01)] * 7)  # which no difference between fits can show
    assert abs(biased.value - 5) < biased.error


def test_last_terms_that_vanish_do_not_hide_the_error():
    widths = 0.6 / 1.2 ** np.arange(5)
    # At these widths it looks like a parabola, which has another value at 0.
    series = np.polynomial.Polynomial.fromroots(widths**2) + np.polynomial.Polynomial([0, 1, 1])
    logs = series(widths**2) - series(0)
    limit = extrapolate(widths, [Reading(value, 0.0) for value in np.exp(logs)])
    assert 1e-5 < abs(limit.value - 1) < limit.error


@pytest.mark.parametrize("size", [1, 47, 150])
def test_banded_product(size):
    random = np.random.default_rng(0)
    matrix, vectors = np.triu(np.tril(random.random((size, size)), 70), 60 * (size > 60)), random.random((size, 3))
    assert Banded(matrix)(vectors) == pytest.approx((matrix @ vectors).T)


def test_each_chain_keeps_its_label_and_gets_advice_that_fits_it(cli):
    report = mv.compare(CHART, 1, methods=["integral", "markov", mv.MarkovChain(25)], margin=1e-9)
    assert report.table.method.tolist() == ["integral", "markov", "markov (states 25)"]
    assert "rtol" in report.table.note[1]
    assert "states" in report.table.note[2]
    [row] = cli("arl -p 4 --lambda 0.1 --threshold 12.73 --shift 1 --method markov --rtol 1e-8 --format json").rows
    assert row["error"] <= 1e-8 * row["value"]


@pytest.mark.parametrize("rtol", [1e-6, 1e-7, 1e-8])
@pytest.mark.parametrize(("p", "threshold", "shift"), [(7, 11.8, 0.01), (15, 41.7, 0.06), (60, 95, 0.12)])
def test_the_error_covers_the_aliasing_of_the_soft_limit(p, threshold, shift, rtol):
    # It is a bias of a few 1e-9, which no difference between extrapolations shows.
    found = mv.arl(mv.Chart(p, 1, threshold), shift, method=mv.MarkovChain(rtol=rtol))
    assert abs(found.value - 1 / stats.ncx2.sf(threshold, p, shift**2)) <= found.error <= rtol * found.value


def test_an_extrapolation_that_has_settled_still_allows_for_the_aliasing():
    windows = Ladder(mv.Chart(15, 1, 41.7), radial=False, rtol=1e-6).windows()
    found = outcome(next(itertools.islice(windows, 7, None)), mv.Quantity(0.06))
    assert 1e-9 * found.value < abs(found.value - 1 / stats.ncx2.sf(41.7, 15, 0.06**2)) <= found.error
