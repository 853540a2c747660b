"""Planning of simulations on full vectors: any rule, on any model of the data.

A rule is a chart that is given by its own update function. A MEWMA chart is also simulated as a rule if its data are
not ideal (independent and normal, with known parameters), or if the change alters the shape of the covariance.
`MonteCarlo` creates a `RulePlan` for the quantities (requested numbers, such as an ARL or a quantile) of each rule. The
plan creates the jobs, which are sets of runs that are simulated together, and afterwards turns their tallies (integer
summaries of run lengths) into estimates.

No formula predicts the run lengths of a rule, so small pilot simulations choose three things:

- the warm-up, which is the number of in-control steps (observations) before the change;
- the expected steps of a replication, from which the work is estimated;
- the step limit, after which a run is assumed never to alarm.

The pilots use the fixed seed 0, so the plan does not depend on the user's seed.
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...errors import UnsupportedError
from ...model.built_in import MAX_RULE_DIMENSION
from ...model.change import IN_CONTROL
from ...model.data.description import Data
from ...model.estimate import Estimate
from ...model.quantity import Quantity
from ...model.rules import RuleChart
from ...support.usage import record_use
from ..checked_rule import CheckedRule
from . import limits
from .cells import Cell
from .counts import Count
from .engines import engine_named
from .execution.runner import Runner
from .execution.tally import Tally
from .limit_error import with_limit_errors
from .settings import SimulationSettings, check_steps, nominal_size, numeric_precision
from .settling import check_rule_steady_states, memory_for, settled_warm_up
from .statistics import estimate_from
from .tails import flag_heavy_tail
from .vectorised.memory import LEAST_SURVIVAL
from .vectorised.rule_job import DEFAULT_STEP_LIMIT, RuleJob
from .vectorised.rule_on_data import RuleOnData
from .vectorised.zoned_rule import RuleOnSamples, ZonedRuleJob
from .zones import Zones

# The largest ARL for which a rule is meant to be simulated.
MAX_RULE_ARL = 1e5
# A calibrated threshold has a standard error. The same paths are also evaluated at a threshold that is lower by this
# many standard errors, which gives the slope of the ARL and hence the effect of the threshold's error.
SLOPE_ERRORS = 4
_PILOT_RUNS = 64
# `_many_survive` tries warm-ups up to this length. The full pilot in `memory_for` takes at least as many steps.
_SHORT_WARM_UP = 1000
# A warm-up is refused if a run passes it without an alarm with a probability below LEAST_SURVIVAL (1/500). At that
# probability, the chance that at least this many of the pilot's runs pass is only 2e-7.
_MANY_SURVIVORS = 5
# The pilot's ARL is correct to within this factor.
_PILOT_ERROR_FACTOR = 2
# The step limit is this multiple of the pilot's longest run, which itself lasts at least two ARLs.
_LIMIT_IN_LONGEST_RUNS = 20
# With estimated parameters the longest run may never end, so the step limit is a multiple of the median instead.
_LIMIT_IN_MEDIANS = 100


@functools.lru_cache(maxsize=1024)
def _pilot(job: RuleJob) -> tuple[float, int]:
    """Run a small pilot of the job, and return the approximate steps of one replication and the step limit.

    The pilot's runs are stopped after `DEFAULT_STEP_LIMIT` (100,000) steps. If all the runs alarm before then, the ARL
    is estimated by their mean length. Otherwise the estimate is the total of all steps divided by the number of alarms,
    as is usual for censored geometric run lengths. For example, 2.4 million steps with 60 alarms give 40,000.

    Unfinished runs raise an `UnsupportedError` in two cases: if the runs appear never to alarm, or if the estimated ARL
    is too large to simulate.
    """
    # The job has one threshold, and hence one row of run lengths. A run without an alarm exceeds the step limit.
    [lengths], warmed = job.lengths(first=0, count=_PILOT_RUNS)
    data = job.rule_on_data.data
    finished = lengths[lengths <= DEFAULT_STEP_LIMIT]
    arl = float(lengths.sum()) / max(len(finished), 1)
    # If every alarm came in the first quarter of the allowed steps, the unfinished runs are stuck and not merely long.
    # That argument fails with estimated parameters, because each run then has a different chart.
    alarms_have_ceased = finished.max(initial=0) < DEFAULT_STEP_LIMIT / 4 and not data.is_estimated
    alarms_are_too_rare = arl > _PILOT_ERROR_FACTOR * MAX_RULE_ARL
    if len(finished) < _PILOT_RUNS and (alarms_have_ceased or alarms_are_too_rare):
        raise job.no_alarm_error(_PILOT_RUNS - len(finished), _PILOT_RUNS)
    longest = _LIMIT_IN_MEDIANS * np.median(lengths) if data.is_estimated else _LIMIT_IN_LONGEST_RUNS * lengths.max()
    # A warm-up that is discarded because of a false alarm must be attempted again. Each attempt also draws
    # `steps_before` observations first, for the burn-in of the data and for any reference (Phase I) sample.
    attempts = 1 + warmed.discarded / _PILOT_RUNS
    # Under a sampling scheme, each observation of a sample counts as a step.
    draws = job.rule_on_data.draws_per_step
    return arl * draws + (job.warm_up * draws + data.steps_before) * attempts, max(DEFAULT_STEP_LIMIT, int(longest))


@functools.lru_cache(maxsize=256)
def _many_survive(rule_on_data: RuleOnData, threshold: float, steps: int) -> bool:
    """Return whether a few runs suffice to show that a short warm-up is often passed without an alarm.

    True means that the warm-up is feasible, which spares a slow rule the much longer pilot of `memory_for`. False
    decides nothing: the warm-up is too long for this quick test, or too few runs survived. The caller must then use the
    longer pilot to estimate the probability of passing the warm-up.
    """
    if steps > _SHORT_WARM_UP:
        return False
    entropy = rule_on_data.entropy(seed=0, identity=[threshold, steps, "survival"])
    with rule_on_data.running(entropy) as stepper:
        # `follow` advances the runs for `steps` steps, and returns the states of those without an alarm.
        _, survivors = stepper.follow(stepper.start(_PILOT_RUNS), [threshold], IN_CONTROL, steps)
    return len(survivors) >= _MANY_SURVIVORS


def _warm_up(job: RuleJob, quantity: Quantity, given: int | None) -> int:
    """Return the number of in-control steps before the change. `given` is the user's `warm_up`, if any.

    The quantity itself may fix the number: it is 0 for the zero-state measure, and 49 for a change at observation 50.
    `given` is then ignored. A steady state uses `given` or, if that is None, the suggestion of a pilot.

    Raise an `UnsupportedError` if the warm-up is too long, or if the conditional measure, which discards every run with
    a false alarm, would discard almost all runs.
    """
    # `age` is the number of observations before the change. It is None for a steady state.
    if quantity.age is not None:
        steps = quantity.age
    elif given is not None:
        steps = given
    else:
        # A pilot measures how long the rule remembers its initial state, and suggests a warm-up.
        steps = memory_for(job).warm_up
    limits.check_warm_up(steps)
    if quantity.age is None:
        # Note that the user's setting has influenced a result.
        record_use("warm_up", given)
    discards_runs = job.measure == "conditional" and steps != 0
    if not discards_runs or _many_survive(job.rule_on_data, job.thresholds[-1], steps):
        return steps
    if memory_for(job).survival(steps) < LEAST_SURVIVAL:
        raise UnsupportedError(
            f"The conditional measure cannot be simulated for the rule {job.rule.name!r}, because almost no run "
            f"passes a warm-up of {steps:,} steps without an alarm. Ask for an early change_point, or for the "
            "cyclical measure."
        )
    return steps


def _observed(plain: RuleOnData, chart: RuleChart, quantity: Quantity) -> RuleOnData:
    """Return the rule and data with the samples of the quantity's scheme, or `plain` if the scheme changes nothing."""
    if quantity.scheme.is_variable or quantity.scheme.sizes != (1, 1):
        return RuleOnSamples.around(plain, Zones.of(quantity.scheme, chart), chart.threshold)
    return plain


def rule_jobs(
    chart: RuleChart,
    rule_by_data: Mapping[Data, RuleOnData],
    quantities: Sequence[Quantity],
    seed: int,
    warm_up: int | None,
) -> dict[Quantity, RuleJob]:
    """Map each quantity to a simulation job. The mean, SD and quantiles of the same run length share a job.

    A job returns one tally for each of its thresholds, and the last tally is for the chart's own threshold.
    """
    # A statistic that is not a function of moments, such as a quantile, needs a histogram. `quantity.mean` is the same
    # quantity with the mean as its statistic, so it is a common key for all the statistics of one run length.
    with_histogram = {quantity.mean for quantity in quantities if not quantity.statistic_kind.moment}
    lower_threshold = (chart.threshold - SLOPE_ERRORS * chart.threshold_error,) if chart.threshold_error else ()
    jobs = {}
    for quantity in quantities:
        # If the quantity has no direction, or the mean does not move, the direction (1.0,) stands for the first axis.
        # The job has the seed 0 for the pilots, and receives the user's seed only after them.
        direction = quantity.direction if quantity.change.moves_mean else None
        rule_on_data = _observed(rule_by_data[quantity.data], chart, quantity)
        kind: Callable[..., RuleJob] = ZonedRuleJob if isinstance(rule_on_data, RuleOnSamples) else RuleJob
        job = kind(
            rule_on_data,
            thresholds=(chart.threshold,),
            seed=0,
            change=quantity.change,
            direction=direction or (1.0,),
            measure=quantity.measure,
        )
        # In the conditional steady state, every reference sample counts equally, however often its chart alarms. A run
        # with a false alarm is therefore redrawn with the same estimated parameters.
        if rule_on_data.data.is_estimated and quantity.measure == "conditional" and quantity.age is None:
            job = replace(job, warms_up_each_chart=True)
        job = replace(job, warm_up=_warm_up(job, quantity, warm_up))
        # The label `purpose` selects a random stream, so the pilot is independent of the main simulation.
        steps, step_limit = _pilot(replace(job, purpose="length"))
        if quantity.age is None and warm_up is None:
            # Lengthen the default warm-up until the steady state is reached. This must follow the first pilot, which
            # refuses a rule whose runs would not end.
            job = replace(job, warm_up=settled_warm_up(replace(job, step_limit=step_limit)))
            steps, step_limit = _pilot(replace(job, purpose="length"))
        job = replace(
            job, thresholds=(*lower_threshold, chart.threshold), seed=seed, steps=steps, step_limit=step_limit
        )
        jobs[quantity] = replace(job, histogram=quantity.mean in with_histogram)
    return jobs


def checked_rule(settings: SimulationSettings, chart: RuleChart) -> CheckedRule:
    """Validate the chart's rule, and check that the rule can be sent to workers if the settings use any.

    `settings.jobs` is the number of parallel workers. It has nothing to do with the simulation jobs.
    """
    if chart.p > MAX_RULE_DIMENSION:
        raise UnsupportedError(
            f"Non-default data and sigma_after can be simulated only up to p = {MAX_RULE_DIMENSION}, "
            f"but this chart has p = {chart.p}."
        )
    rule = CheckedRule(chart)
    if settings.jobs != 1 or settings.scheduler:
        # Reading this property raises an InputError if the rule cannot be pickled.
        _ = rule.packed
    return rule


def rule_on_each_data(
    settings: SimulationSettings, rule: CheckedRule, all_data: Iterable[Data]
) -> dict[Data, RuleOnData]:
    """Pair the rule with each distinct model of the data.

    Raise an error for data that are too costly to draw, or that cannot be sent to workers.
    """
    rule_by_data = {data: RuleOnData.of(rule, data, engine_named(settings.engine)) for data in dict.fromkeys(all_data)}
    for data, rule_on_data in rule_by_data.items():
        # Each run may first need a reference sample or a burn-in. Check their cost before any pilot, because the pilot
        # would have to draw them too.
        # An observation costs p + 1 units of `max_steps`, and the nominal size is the expected number of replications.
        steps = rule_on_data.data.steps_before * (rule.p + 1) * nominal_size(settings)
        if steps > settings.max_steps:
            raise UnsupportedError(
                f"Drawing {data} would take about {steps:.0e} steps before the runs begin, which exceeds the limit "
                f"max_steps = {settings.max_steps:.0e}. Ask for fewer replications, or raise max_steps."
            )
        if settings.jobs != 1 or settings.scheduler:
            rule_on_data.data.check_sendable()
    return rule_by_data


class RulePlan:
    """The plan for simulating some quantities of one rule.

    `MonteCarlo` calls `make_cells`, simulates the cells, and passes their tallies to `estimates`. The class
    `ChartPlan` has the same interface, for a MEWMA chart on ideal data.
    """

    def __init__(
        self, settings: SimulationSettings, chart: RuleChart, quantities: Sequence[Quantity], rule: CheckedRule
    ) -> None:
        self.chart = chart
        self._settings = settings
        self._quantities = quantities
        self._rule_by_data = rule_on_each_data(settings, rule, [quantity.data for quantity in quantities])
        for quantity in quantities:
            # Large samples would make the pilots slow too, so refuse them now if even the shortest runs are too costly.
            draws = _observed(self._rule_by_data[quantity.data], chart, quantity).draws_per_step
            if draws > 1:
                check_steps(settings, chart, draws * (1 + (quantity.age or 0)) * nominal_size(settings))

    @functools.cached_property
    def _cells(self) -> dict[Quantity, Cell]:
        """The cell of each quantity. The first access runs the pilots."""
        settings = self._settings
        jobs = rule_jobs(self.chart, self._rule_by_data, self._quantities, settings.seed, settings.warm_up)
        return {
            quantity: Cell.unshared(settings, self.chart, job, Count.of(quantity)) for quantity, job in jobs.items()
        }

    def check_by_pilots(self) -> None:
        """Raise an `UnsupportedError` if a pilot shows that the runs would not end, or would exceed `max_steps`."""
        for cell in self._cells.values():
            check_steps(self._settings, self.chart, cell.job.steps * nominal_size(self._settings))

    def make_cells(self, runner: Runner) -> list[Cell]:
        """Return the cells to simulate."""
        return list(self._cells.values())

    def estimates(self, tallies: Mapping[Cell, list[Tally]], runner: Runner) -> dict[Quantity, Estimate]:
        """Return the estimate of each quantity from the tallies of the cells.

        The `runner` is needed because checking the warm-up of a steady state may take further simulation.
        """
        jobs = {quantity: cast(RuleJob, cell.job) for quantity, cell in self._cells.items()}
        # A steady state has the age None. A job's last tally is for the chart's own threshold.
        steady = {
            (jobs[quantity], cell.count): tallies[cell][-1]
            for quantity, cell in self._cells.items()
            if quantity.age is None
        }
        steady_state_checks = check_rule_steady_states(steady, runner)
        estimates = {}
        for quantity, job in jobs.items():
            *at_lower_threshold, tally = tallies[self._cells[quantity]]
            count = Count.of(quantity)
            # `tally.mean()` returns a tuple whose first item is the simulated ARL.
            limits.check_arl(self.chart, tally.mean()[0])
            estimate = estimate_from(tally, quantity, self._settings, job.warm_up)
            if at_lower_threshold and quantity.is_mean:
                # Convert the standard error of the threshold into a standard error of the ARL.
                rise = estimate.value - count.mean(at_lower_threshold[0])[0]
                estimate = replace(estimate, calibration_error=abs(rise) / SLOPE_ERRORS)
            if quantity.age is None:
                # Flag the estimate if its warm-up was too short, or add a small detected bias to its error.
                precision = numeric_precision(self._settings)
                estimate = steady_state_checks[job, count].applied_to(estimate, quantity, precision)
            estimates[quantity] = flag_heavy_tail(estimate, self.chart, quantity, job, tally)
        zoned = {quantity: job for quantity, job in jobs.items() if isinstance(job, ZonedRuleJob)}
        return with_limit_errors(estimates, self.chart, zoned, runner)
