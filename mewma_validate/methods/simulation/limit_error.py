"""The error that a mean inherits from a computed warning limit.

The effect is the error of the limit times the slope of the mean. The slope comes from two smaller simulations, at a
lower and a higher limit. With variable sizes, the limit changes the chart's path, so the two simulations are partly
independent. Their limits are therefore many errors apart, which makes the noise of the slope unimportant.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from ...model.estimate import Estimate
from ...model.quantity import Quantity
from ...model.rules import AnyChart, plain_mewma
from .counts import Count
from .execution.job import side_purpose
from .execution.runner import Runner
from .vectorised.zoned_rule import ZonedRuleJob
from .zones import ZonedChartJob

ZonedJob = ZonedChartJob | ZonedRuleJob

# An error below this fraction of the width of the warning zone changes a mean by about as small a fraction.
_NEGLIGIBLE = 1e-6
# Each side has this fraction of the main simulation's replications, and at least `_FEWEST_RUNS`.
_RUNS_FRACTION = 1 / 8
_FEWEST_RUNS = 1000
# The two limits lie this fraction of the way to the threshold or to 0, whichever is nearer, so that the mean is nearly
# linear between them. They are always at least `_LEAST_ERRORS` errors from the warning limit.
_STEP_FRACTION = 0.2
_LEAST_ERRORS = 4


def _nearby_limits(chart: AnyChart, quantity: Quantity) -> tuple[float, float] | None:
    """Return the two limits at which to find the slope, or None if the warning limit's error has no effect."""
    scheme = quantity.scheme
    limit, error = scheme.limit, scheme.warning_error
    if not error or (scheme.sizes[0] == scheme.sizes[1] and not Count.of(quantity).needs_zones):
        return None
    if error <= _NEGLIGIBLE * max(chart.threshold - limit, abs(chart.threshold) / 10):
        return None
    step = max(_STEP_FRACTION * min(chart.threshold - limit, abs(limit)), _LEAST_ERRORS * error)
    return max(limit - step, 0.0 if plain_mewma(chart) else -math.inf), min(limit + step, chart.threshold)


def with_limit_errors(
    estimates: Mapping[Quantity, Estimate], chart: AnyChart, jobs: Mapping[Quantity, ZonedJob], runner: Runner
) -> dict[Quantity, Estimate]:
    """Return the estimates, with the effect of the warning limit's error included in their `calibration_error`.

    `jobs` has the main job of each quantity that was simulated with zones. The limit was found at the chart's threshold
    as given, and with other random numbers, so the effects of the two errors combine as independent errors.
    """
    sides: dict[Quantity, list[ZonedJob]] = {}
    sizes: dict[ZonedJob, int] = {}
    for quantity, job in jobs.items():
        if limits := _nearby_limits(chart, quantity):
            sloping = replace(job, purpose=side_purpose(job.purpose, "slope"))
            sides[quantity] = [sloping.with_zones(replace(job.zones, limit=limit)) for limit in limits]
            runs = max(int(_RUNS_FRACTION * (estimates[quantity].replications or 0)), _FEWEST_RUNS)
            sizes |= dict.fromkeys(sides[quantity], runs)
    results = dict(estimates)
    if not sides:
        return results
    tallies = dict(zip(sizes, runner.run(list(sizes.items()), "Varying the warning limit"), strict=True))
    for quantity, (low, high) in sides.items():
        # The last tally of a job is for the chart's own threshold.
        below, above = (Count.of(quantity).mean(tallies[job][-1])[0] for job in (low, high))
        effect = (above - below) / (high.zones.limit - low.zones.limit) * (quantity.scheme.warning_error or 0.0)
        estimate = estimates[quantity]
        results[quantity] = replace(estimate, calibration_error=math.hypot(estimate.calibration_error or 0.0, effect))
    return results
