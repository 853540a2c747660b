"""The assertion that the properties share, and the number of examples that each property gets."""

import pytest
from hypothesis import HealthCheck, Phase, currently_in_test_context, settings, target

import mewma_validate as mv

# The running test's ratios of true error to reported error, each with a description of its case.
observed_ratios = []


def examples(fixed, search):
    """Return the settings of a property: its number of examples in a test run, and in `make properties`.

    The first example is always the simplest one.
    """
    is_search = not settings().derandomize
    # Steering depends on the last bits of the results, so it would give each processor different fixed examples.
    phases = [phase for phase in Phase if is_search or phase != Phase.target]
    return settings(max_examples=search if is_search else fixed, phases=phases, suppress_health_check=list(HealthCheck))


def in_each(regions):
    """Run a property once for each region of a dictionary, so that no region is left to chance."""
    return pytest.mark.parametrize("region", regions.values(), ids=regions)


def describe(chart, quantity):
    """Return the chart and the quantity as Python expressions, without the quantity's default arguments."""
    defaults = mv.Quantity().identity
    arguments = {name: getattr(quantity, name) for name in quantity.identity}
    given = (f"{name}={value!r}" for name, value in arguments.items() if quantity.identity[name] != defaults.get(name))
    return f"mv.{chart!r}, mv.Quantity({', '.join(given)})"


def steer(ratio, description):
    """Ask Hypothesis for examples with a larger ratio, and keep the ratio for the summary of a search."""
    if currently_in_test_context():
        target(ratio)
    observed_ratios.append((ratio, description))


def assert_errors_hold(chart, quantities, references, *estimates_by_setting):
    """Assert that each estimate lies within its reported error of the truth.

    The truth is known only to within the error of the reference, so the assertion uses the smallest true error that
    the reference allows. The search is steered towards the largest ratio of that true error to the reported one.
    """
    ratios = []
    for estimates in estimates_by_setting:
        for quantity, estimate, reference in zip(quantities, estimates, references, strict=True):
            true_error = abs(estimate.value - reference.value) - reference.error
            description = describe(chart, quantity)
            assert true_error <= estimate.error, f"{description}: {estimate} is too far from {reference}"
            # A quantile's error is a whole number of steps, so its ratio says nothing about how near a failure is.
            if quantity.statistic != "quantile" and estimate.error:
                ratios.append((true_error / estimate.error, description))
    if ratios:
        steer(*max(ratios))
