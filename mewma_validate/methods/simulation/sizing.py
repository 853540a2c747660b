"""The number of replications that a simulation needs for a requested precision.

The precision is a relative standard error of the mean run length. With the coefficient of variation c = SD / mean, it
takes (c / precision)² independent runs. A pilot, which is a small simulation with separate random numbers, estimates c.
The number of replications is thus fixed before the main simulation starts, because stopping on the simulation's own
results would bias those results.

A job describes a set of runs that are simulated together. Its result is a list of tallies, each of which summarises the
run lengths of one scenario.
"""

import math
from collections.abc import Sequence

from ...errors import UnsupportedError
from .counts import SAMPLES, Count
from .execution.job import Job
from .execution.runner import Plan, Runner
from .execution.tally import Tally

# The default number of runs in a pilot.
PILOT_RUNS = 10_000
_FEWEST_REPLICATIONS = 1000.0
# The pilot's mean may be too high, and its SD too low, by this many standard errors.
_SAFETY_ERRORS = 4
# The number of replications is multiplied by this further margin.
_SAFETY_FACTOR = 1.1
# `refuse_if_slow` allows this many hours of work for one core.
_MAX_HOURS = 4


def _replications_for(precision: float, tallies: Sequence[Tally]) -> int:
    """Return the replications that reach `precision` in each of a pilot's tallies, allowing for the pilot's error."""
    size = _FEWEST_REPLICATIONS
    for tally in tallies:
        mean, mean_error = tally.mean()
        sd, sd_error = tally.sd()
        # This is an upper confidence bound on the coefficient of variation. A mean run length is at least 1.
        variation = (sd + _SAFETY_ERRORS * sd_error) / max(mean - _SAFETY_ERRORS * mean_error, 1)
        # A tally allows for rare run lengths that its n runs may have missed, so it reports a standard error of 2/n
        # even if all the lengths are equal. That error must also meet the precision, which needs n ≥ 2 / precision.
        size = max(size, _SAFETY_FACTOR * (variation / precision) ** 2, 2 / precision)
    return math.ceil(size)


def _replications_for_count(precision: float, tally: Tally, count: Count) -> int:
    """Return the replications that reach `precision` in a mean time or number of observations, from a pilot's tally."""
    mean, error = count.mean(tally)
    event = count.event(tally)
    # A tally has no fourth moment of the count. The relative error of the count's SD is taken to be that of the number
    # of samples or, if larger, the error that results when a few rare events supply the whole variance.
    sd, sd_error = tally.sd()
    uncertainty = max(min(sd_error / sd, 0.5) if sd else 0.0, event / (2 * error * tally.count))
    lowest_mean = max(mean - _SAFETY_ERRORS * error, count.least)
    variation = error * math.sqrt(tally.count) * (1 + _SAFETY_ERRORS * uncertainty) / lowest_mean
    # The second term covers the allowance for rare events, as in `_replications_for`.
    return math.ceil(_SAFETY_FACTOR * (variation / precision) ** 2 + 2 * event / (lowest_mean * precision))


def replications_for_cell(precision: float, tallies: Sequence[Tally], count: Count) -> int:
    """Return the replications that reach `precision` in the mean `count`, given the tallies of one cell's pilot."""
    if count == SAMPLES:
        return _replications_for(precision, tallies)
    # The last tally is for the chart's own threshold.
    return max(_replications_for_count(precision, tallies[-1], count), int(_FEWEST_REPLICATIONS))


def sized_by_pilots(
    pilots: Sequence[Job[list[Tally]]], precision: float, runner: Runner, *, pilot_size: int = PILOT_RUNS
) -> list[int]:
    """Run each pilot job, and return the replications with which its main job will reach the `precision`.

    Each pilot must use other random numbers than its main job. The caller must arrange that.
    """
    results = runner.run([(pilot, pilot_size) for pilot in pilots], "Sizing")
    return [_replications_for(precision, tallies) for tallies in results]


def refuse_if_slow(what: str, plans: Sequence[Plan]) -> None:
    """Raise an `UnsupportedError` if the `plans`, which are pairs of a job and its replications, would take too long.

    `what` names the simulation in the message, as in "this stress test".
    """
    # `job.seconds` is the approximate time of one replication.
    hours = sum(job.seconds * replications for job, replications in plans) / 3600
    if hours > _MAX_HOURS:
        raise UnsupportedError(
            f"Simulating {what} would take about {hours:.0f} hours on one core, and the limit is {_MAX_HOURS} hours. "
            "Ask for fewer replications or a lower ARL0."
        )
