"""Checks that a simulation's warm-up was long enough for the chart to reach its steady state.

A steady-state delay (the run length after a change) is simulated by running the chart in control for a finite warm-up
before the change. Too short a warm-up biases the delay. An estimate counts as converged only on evidence that does not
depend on the number of replications, since a small simulation would otherwise pass merely by being imprecise.

For a MEWMA chart, the rate of convergence is known, so the length of the warm-up is evidence enough. For a rule (a
chart given by its own update function), the warm-up has "settled" if it passes two checks:

1. In a pilot simulation (`vectorised.memory`), the distribution of the rule's statistic had stopped changing by the end
   of the warm-up.
2. Pairs of runs (`vectorised.pairs`), of which one has had the warm-up and the other is much older, show that the bias
   of the delay is below `DEFAULT_MARGIN` (1%).

A smaller bias that is nevertheless detected is added to the error of the estimate.

A job describes a set of simulated runs, with their warm-up and their measure (the conditional or the cyclical steady
state). A tally summarises the job's delays, and its method `mean` returns their mean and its standard error.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...model.estimate import Estimate
from ...model.quantity import Quantity
from ...support.choices import DEFAULT_MARGIN
from . import limits
from .chart_job import ChartJob
from .counts import Count
from .execution.job import side_purpose
from .execution.runner import Runner
from .execution.tally import Tally
from .vectorised.memory import COMFORTABLE_SURVIVAL, LEAST_SURVIVAL, Memory, memory_of
from .vectorised.pairs import delay_difference_of
from .vectorised.rule_job import RuleJob

# The warm-up that the pilot suggests is doubled at most this many times.
_MOST_DOUBLINGS = 3
# A bias, or a difference between two delays, is significant if it exceeds this many standard errors.
_SIGNIFICANT_Z = 3

# A job, together with what is counted in its runs: samples, time or observations.
Delay = tuple[RuleJob, Count]


@dataclass(frozen=True)
class SteadyStateCheck:
    """The outcome of checking the warm-up of one simulated steady state.

    Attributes
    ----------
    note : str
        The reason why the steady state does not count as converged, or "" if it does.
    bias : float
        The detected bias, as a fraction of the mean delay.
    """

    note: str = ""
    bias: float = 0.0

    def applied_to(self, estimate: Estimate, quantity: Quantity, precision: float | None) -> Estimate:
        """Return the estimate, either flagged as not converged or with the bias added to its error.

        If the check has a `note`, the estimate is only flagged. Otherwise the bias and the error combine like
        independent errors: a delay of 10 ± 0.04 with a bias of 0.3% becomes 10 ± √(0.04² + 0.03²) = 10 ± 0.05.
        `precision` is the relative standard error that the user requested, or None. A mean that has a bias is also
        flagged if its combined error misses that precision.
        """
        if self.note:
            return replace(estimate, converged=False, note=self.note)
        bias = self.bias * max(estimate.value, quantity.least_mean)
        # Only a quantile has a `reach`, which is the half-width of its interval of five standard errors.
        reach = None if estimate.reach is None else estimate.reach + bias
        estimate = replace(estimate, error=math.hypot(estimate.error, bias), reach=reach)
        if bias and precision and quantity.is_mean and estimate.error > precision * estimate.value:
            note = "with the bias of the warm-up included, the error exceeds the requested precision; raise warm_up"
            return replace(estimate, converged=False, note=note)
        return estimate


def memory_for(job: RuleJob) -> Memory:
    """Return the pilot's findings on how long the job's rule remembers its initial state.

    In the result, `settled_by` is the step from which the distribution of the statistic no longer changed (or
    infinity), and ``survival(n)`` is the fraction of runs without a false alarm in n steps. The pilot uses the job's
    data, but with known parameters in place of estimated ones, and the job's highest threshold.
    """
    return memory_of(job.rule_on_data.for_warm_up_pilots, job.thresholds[-1], job.measure)


def _has_settled(job: RuleJob) -> bool:
    """Return whether the job's warm-up passes both checks of the module docstring."""
    return job.warm_up >= memory_for(job).settled_by and delay_difference_of(job).has_settled


def settled_warm_up(job: RuleJob) -> int:
    """Return the shortest warm-up that settles, among 1, 2, 4 and 8 times the job's own.

    The job's own warm-up is returned if none of them settles, or if the doubling stops early because too few runs would
    pass the longer warm-up without a false alarm.
    """
    for doublings in range(_MOST_DOUBLINGS + 1):
        longer = replace(job, warm_up=job.warm_up * 2**doublings)
        # COMFORTABLE_SURVIVAL (1 in 20) is the least fraction of runs that must pass a lengthened warm-up.
        if doublings and memory_for(job).survival(longer.warm_up) < COMFORTABLE_SURVIVAL:
            break
        if _has_settled(longer):
            return longer.warm_up
    return job.warm_up


def _not_converged_note(job: RuleJob) -> str:
    """Return the note for a job whose warm-up has not settled, with the evidence and the remedy."""
    memory = memory_for(job)
    state = "has not reached"
    cause = "the distribution of its statistic was still changing"
    if job.warm_up >= memory.settled_by:
        # The first check passed, so the pairs either found a bias or were too noisy to rule one out. `least_bias` is a
        # lower confidence bound on the size of the bias, and `difference` is the older runs' delay minus the younger's.
        comparison = delay_difference_of(job)
        state = state if comparison.least_bias else "is not shown to have reached"
        direction = "longer" if comparison.difference > 0 else "shorter"
        size = f"{abs(comparison.difference):.3g} ± {comparison.error:.2g}"
        cause = f"after a warm-up of {comparison.age} steps, the delay is {direction} by {size}"
    # Advise a longer warm-up only if the pilot settled at all, and if at least the fraction LEAST_SURVIVAL (1 in 500)
    # of the runs would pass a warm-up four times as long.
    longer_warm_up_may_help = memory.settled_by < math.inf and memory.survival(4 * job.warm_up) >= LEAST_SURVIVAL
    remedy = "raise warm_up, or ask for a change_point" if longer_warm_up_may_help else "ask for a change_point instead"
    return f"the rule {job.rule.name!r} {state} its steady state in {job.warm_up:,} steps ({cause}); {remedy}"


def _biases_by_halving(tallies: Mapping[Delay, Tally], runner: Runner) -> dict[Delay, float]:
    """Estimate the bias of each mean delay, by simulating its job again with half the warm-up.

    If both warm-ups reach the steady state, the two mean delays differ only by noise. A difference of more than three
    standard errors is taken as the size of the bias, in the unit of the count. The other delays are absent from the
    result.
    """
    plans = {}
    for (job, _), tally in tallies.items():
        # A new `purpose` gives independent random numbers. `steps` is only an estimate of the work.
        purpose = side_purpose(job.purpose, "settling")
        shorter = replace(job, warm_up=job.warm_up // 2, purpose=purpose, histogram=False, steps=job.steps / 2)
        plans[job] = (shorter, tally.count)
    halved = dict(zip(plans, runner.run(list(plans.values()), "Checking the warm-up"), strict=True))
    biases = {}
    for (job, count), tally in tallies.items():
        value, error = count.mean(tally)
        # The last tally of a job is for its highest threshold, which is the chart's own.
        early_value, early_error = count.mean(halved[job][-1])
        if abs(value - early_value) > _SIGNIFICANT_Z * math.hypot(error, early_error):
            biases[job, count] = abs(value - early_value)
    return biases


def _needs_halving(job: RuleJob, count: Count, tally: Tally) -> bool:
    """Return whether a delay whose warm-up has settled must be checked again, with half that warm-up."""
    # The pairs compare only the numbers of samples. If the count depends on the zones, the pilot's full margin of
    # safety must vouch for those.
    if job.rule_on_data.has_inexact_pairs or (count.needs_zones and job.warm_up < memory_for(job).warm_up):
        return True
    # The pairs show only that the bias is at most `largest_bias`, and a long simulation can be far more precise than
    # that. For example, a possible bias of 0.05 matters if the job's standard error is 0.01.
    return delay_difference_of(job).largest_bias > _SIGNIFICANT_Z * tally.mean()[1]


def check_rule_steady_states(tallies: Mapping[Delay, Tally], runner: Runner) -> dict[Delay, SteadyStateCheck]:
    """Check the warm-up of each steady-state delay of a rule. `tallies` maps each delay to its simulated runs."""
    settled = {(job, count): tally for (job, count), tally in tallies.items() if _has_settled(job)}
    to_repeat = {delay: tally for delay, tally in settled.items() if _needs_halving(*delay, tally)}
    biases = _biases_by_halving(to_repeat, runner)

    results = {delay: SteadyStateCheck(_not_converged_note(delay[0])) for delay in tallies if delay not in settled}
    for (job, count), tally in settled.items():
        # With estimated parameters, each run has its own chart. `tally.unsettled` counts the runs whose chart alarmed
        # so often that the warm-up had to be shortened. Their fraction is added to the relative bias, and a large
        # fraction flags the estimate.
        cut_short_fraction = tally.unsettled / tally.count
        # Take the larger of the biases from the pairs (`shown_bias`, in samples) and from halving, relative to the mean
        # delay. Each of the two is 0 unless it was significant.
        from_pairs = delay_difference_of(job).shown_bias * max(count.increments)
        bias = max(from_pairs, biases.get((job, count), 0.0)) / count.mean(tally)[0]
        results[job, count] = SteadyStateCheck(bias=bias + cut_short_fraction)
        if cut_short_fraction > DEFAULT_MARGIN:
            results[job, count] = SteadyStateCheck(
                f"{cut_short_fraction:.1%} of the Phase I samples give a chart that alarms too often to complete "
                "the warm-up; ask for a change_point, or for the cyclical measure"
            )
    return results


def check_mewma_steady_state(
    job: ChartJob, measure: str, least_fraction: float, least_default: int = 0
) -> SteadyStateCheck:
    """Check that the job of a MEWMA chart has had at least `least_fraction` of the default warm-up for the measure.

    The default is taken to be at least `least_default` steps.
    """
    default_steps = max(limits.default_warm_up(job.chart, measure), least_default)
    if job.warm_up >= least_fraction * default_steps:
        return SteadyStateCheck()
    return SteadyStateCheck(
        f"a warm-up of {job.warm_up:,} steps is too short to reach the steady state; "
        f"set warm_up to at least {default_steps:,}"
    )
