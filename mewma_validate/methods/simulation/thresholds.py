"""Calibration by simulation: the threshold at which a rule meets an in-control target.

A rule is a chart that is given by its own update function. The target is either an in-control ARL (ARL0), or a
probability P(N ≤ n) that the run length N is at most n. A target median is the case of probability 1/2.

`simulate_threshold` works in three steps:

1. A small pilot simulation finds a bracket, which is a range of thresholds that should contain the answer.
2. The main simulation estimates the ARL on a ladder, which is a grid of thresholds ("rungs") across the bracket. All
   rungs use the same simulated paths.
3. The threshold is interpolated between the rungs. If the target lies outside the ladder, the search is repeated with a
   larger pilot and a wider bracket.

A target probability is expressed as the equivalent ARL −n / ln P(N > n), which is the mean of an exponential run length
with the same P(N > n). Both kinds of target can then use the same ladder.

A job describes a set of runs to simulate, and returns a tally (a summary of run lengths) for each of its thresholds.
The job's field `steps` is the expected number of steps (observations) in a run, and serves to estimate the work.
"""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError, UnsupportedError
from ...model.data.description import Data
from ...model.estimate import Estimate
from ...model.quantity import Quantity
from ...model.rules import RuleChart
from ...model.target import Target
from ...support.files import PathLike
from .engines import engine_named
from .execution.tally import Tally
from .ladder import STEP_LIMIT_IN_ARLS, Bracket, Ladder, bracket_of_arls, bracket_of_probabilities
from .method import MonteCarlo
from .rule_planning import MAX_RULE_ARL, checked_rule, rule_on_each_data
from .settings import nominal_size, numeric_precision, run_jobs, running
from .tails import flag_heavy_tail
from .vectorised.rule_job import DEFAULT_STEP_LIMIT, RuleJob

# A threshold is simulated with at least this many replications.
FEWEST_REPLICATIONS = 100
# The standard error of a probability is reliable only if this many runs are expected with an alarm, and as many
# without.
_FEWEST_EVENTS = 50
# The possible sizes of the pilot. The largest that is at most a quarter of the main simulation is used.
_PILOT_RUNS = (32, 128, 1024)
# The pilot for a probability keeps one number for each run. To bound its memory, the main simulation counts as at most
# this many runs when the pilot is sized. Only a very small probability gets a larger pilot.
_MOST_PILOT_RUNS = 2**24
# The bracket extends this many standard errors to each side of the target, if the run lengths are geometric.
_BRACKET_ERRORS = 4.5
# The ends of the bracket differ from the target by a factor of at most e to this power, in ARL − 1 or equivalent ARL.
_MAX_LOG_FACTOR = 2
# The search gives up after this many brackets have missed the target.
_ATTEMPTS = 4
# A target probability may involve run lengths up to this multiple of MAX_RULE_ARL, because its runs stop after n steps.
_PROBABILITY_TARGET_FACTOR = 10
# A rise of the log ARL between two rungs counts as a jump if it exceeds this multiple of the median rise.
_JUMP_FACTOR = 2
# An ARL meets the target if it is within this many standard errors.
_DISCREPANCY_ERRORS = 3.3


def _pilot_size(main_size: float) -> int:
    """Return the number of runs in the pilot of a main simulation with `main_size` runs.

    The result is a step function. Extending a finished simulation therefore usually keeps its bracket, and so can reuse
    its checkpoint.
    """
    return max(runs for runs in _PILOT_RUNS if runs <= max(main_size / 4, _PILOT_RUNS[0]))


class _ArlSearch:
    """The parts of the search that are specific to a target ARL0.

    Attributes
    ----------
    subject : str
        The name of the targeted quantity in messages.
    arl : float
        The ARL that is sought on the ladder.
    method : MonteCarlo
        The settings of the main simulation.
    """

    subject = "ARL0"

    def __init__(self, arl0: float, method: MonteCarlo) -> None:
        self.arl = arl0
        self.method = method

    def planned(self, job: RuleJob, attempt: int) -> tuple[RuleJob, Bracket]:
        """Run the pilot, and return the main job and the bracket for its thresholds.

        The bracket reaches from the threshold with a somewhat lower ARL than the target to the threshold with a
        somewhat higher one, as the pilot estimates them. The margin allows for the sampling errors of both simulations.
        For example, a target of 200 and a pilot of 1,024 runs give `factor` = 1.17, and thus the ARLs 171 and 234.

        `attempt` counts the earlier brackets that missed. Each miss doubles the logarithm of `factor`, up to
        `_MAX_LOG_FACTOR`, and quadruples the pilot.
        """
        # The bracket is built for the mean of N − 1, so that its lower end stays above an ARL of 1. For geometric N,
        # this is the variance of N − 1 divided by its squared mean, which grows as the target approaches 1.
        relative_variance = self.arl / (self.arl - 1)
        # `nominal_size` is the main simulation's number of replications, or a guess of it if a precision was requested.
        usual_runs = _pilot_size(nominal_size(self.method))
        # The pilot grows by the rounded relative variance, up to a cap. That multiplier is 1 for any ARL0 of 3 or more.
        runs = usual_runs * min(math.ceil(relative_variance - 0.5), max(_PILOT_RUNS))
        # The square root is the relative standard error of the difference between the two simulations. A main
        # simulation with four times the pilot's runs adds a quarter to the pilot's variance, which explains the 1.25.
        factor = math.exp(
            min(_BRACKET_ERRORS * 2**attempt * math.sqrt(1.25 * relative_variance / runs), _MAX_LOG_FACTOR)
        )
        high_arl = 1 + (self.arl - 1) * factor
        bracket = bracket_of_arls(job, runs * 4**attempt, low_arl=1 + (self.arl - 1) / factor, high_arl=high_arl)
        # A run that reaches this many steps is assumed never to alarm.
        step_limit = max(DEFAULT_STEP_LIMIT, int(STEP_LIMIT_IN_ARLS * high_arl))
        return replace(job, steps=high_arl, step_limit=step_limit), bracket

    def arl_of(self, tally: Tally) -> tuple[float, float]:
        """Return the ARL of one rung and its standard error, from the summary of that rung's run lengths."""
        return tally.mean()

    def formatted(self, arl: float) -> str:
        """Format an ARL of the ladder for a message."""
        return f"{arl:.4g}"


class _ProbabilitySearch:
    """The parts of the search that are specific to a target probability of an alarm within n steps.

    The attributes and methods are those of `_ArlSearch`. The search works with the cumulative hazard H = −ln P(N > n),
    whose equivalent ARL is n / H.
    """

    def __init__(self, target: Target, method: MonteCarlo) -> None:
        # The target is P(N ≤ steps) = chance.
        self._steps = target.steps
        self._hazard = -math.log1p(-target.chance)
        # By the delta method, an estimate of H from m runs has a relative variance of this value divided by m.
        self._relative_variance = target.chance / (1 - target.chance) / self._hazard**2
        self.subject = f"probability of an alarm within {self._steps} observations"
        self.arl = self._steps / self._hazard
        fewest = math.ceil(_FEWEST_EVENTS / min(target.chance, 1 - target.chance))
        # The variance is known, so the replications for a precision can be computed without a pilot.
        if precision := numeric_precision(method):
            replications = max(math.ceil(self._relative_variance / precision**2), fewest)
            method = replace(method, replications=replications, precision=None)
        if nominal_size(method) < fewest:
            raise InputError(
                f"Simulating the threshold for {target} needs at least {fewest:,} replications, "
                f"not {nominal_size(method):,}."
            )
        self.method = method

    def planned(self, job: RuleJob, attempt: int) -> tuple[RuleJob, Bracket]:
        """Run the pilot, and return the main job, whose runs stop after n steps, and the bracket for its thresholds."""
        job = replace(job, horizon=self._steps, steps=min(self._steps, self.arl))
        # `size` is an effective number of runs: the pilot's estimate of H has a relative variance of 1 / size.
        size = _pilot_size(min(nominal_size(self.method), _MOST_PILOT_RUNS) / self._relative_variance)
        factor = math.exp(min(_BRACKET_ERRORS * 2**attempt / math.sqrt(size), _MAX_LOG_FACTOR))
        # These are the probabilities of an alarm at the two ends of the bracket, with the higher one first.
        probabilities = [-math.expm1(-self._hazard * multiplier) for multiplier in (factor, 1 / factor)]
        return job, bracket_of_probabilities(
            job, math.ceil(size * self._relative_variance) * 4**attempt, *probabilities
        )

    def arl_of(self, tally: Tally) -> tuple[float, float]:
        """Return the equivalent ARL of one rung and its standard error, from the fraction of runs without an alarm."""
        # Keeping half a run away from both extremes keeps the ARL finite and positive if all runs alarm, or none does.
        survival = min(max(tally.unfinished, 0.5), tally.count - 0.5) / tally.count
        hazard = -math.log(survival)
        arl = self._steps / hazard
        return arl, arl * math.sqrt((1 - survival) / (survival * tally.count)) / hazard

    def formatted(self, arl: float) -> str:
        """Convert an equivalent ARL back to a probability, and format it for a message."""
        return f"{-math.expm1(-self._steps / arl):.3g}"


def _threshold_from_ladder(ladder: Ladder, search: _ArlSearch | _ProbabilitySearch, *, is_discrete: bool) -> Estimate:
    """Return the threshold at which the ARL reaches the target, with its standard error.

    If the ARL rises smoothly, the threshold is interpolated between the rungs. If the rule's statistic is discrete,
    however, the ARL is a step function of the threshold, and interpolation is meaningless. The first rung at or above
    the target is then returned. For example, if the ARL jumps from 150 to 260, no threshold gives a target of 200, and
    the rung with the ARL 260 is returned. Such a result is marked as not converged, with a note, unless the rung's ARL
    is within `_DISCREPANCY_ERRORS` standard errors of the target.
    """
    estimate = Estimate(ladder.threshold_for(search.arl), ladder.error_for(search.arl), error_kind="standard-error")
    above = ladder.rung_above(search.arl)
    arl_above = ladder.arls[above]
    allowance = _DISCREPANCY_ERRORS * ladder.errors[above]

    # `is_discrete` is the pilot's finding, and the pilot may have missed a jump. The rise of the log ARL across the
    # target also counts as a jump if it exceeds `_JUMP_FACTOR` times the median rise by more than noise can explain.
    rises = np.diff(np.log(ladder.arls))
    if not is_discrete and rises[above - 1] < _JUMP_FACTOR * np.median(rises) + allowance / arl_above:
        # The ARL rises smoothly, so the interpolated threshold stands.
        return estimate
    estimate = replace(estimate, value=ladder.thresholds[above])
    if arl_above - search.arl < allowance:
        return estimate
    jump = f"from {search.formatted(ladder.arls[above - 1])} to {search.formatted(arl_above)}"
    note = f"the {search.subject} jumps {jump}, because the rule's statistic is discrete"
    return replace(estimate, converged=False, note=note)


def simulate_threshold(
    template: RuleChart, target: Target, data: Data, method: MonteCarlo, folder: PathLike | None, progress: bool
) -> Estimate:
    """Return the threshold at which a rule meets the target, with its standard error.

    For a discrete statistic, the result is the lowest rung that meets the target.

    Parameters
    ----------
    template : RuleChart
        A chart with the rule to calibrate. Its threshold is ignored.
    target : Target
        The ARL0, median or false-alarm probability to meet, from the zero state.
    data : Data
        The model of the in-control data.
    method : MonteCarlo
        The settings of the simulation.
    folder : path or None
        The folder of the checkpoint, if one is to be kept.
    progress : bool
        Whether to show a progress bar.
    """
    # A rule is simulated on full vectors of p variables, for which not every engine can supply the variates.
    if not engine_named(method.engine).covers_vectors:
        raise UnsupportedError(
            f"The {method.engine} engine cannot simulate a threshold. Use the compiled engine, which is the default."
        )
    longest = _PROBABILITY_TARGET_FACTOR * MAX_RULE_ARL
    # A target without an `arl0` is a probability: P(N ≤ target.steps) = target.chance.
    if target.arl0 is None and max(target.steps, target.rough_arl0) > longest:
        raise UnsupportedError(
            f"The runs are too long to simulate for {target}, which corresponds to an ARL0 of about "
            f"{target.rough_arl0:.1g}. Neither that ARL0 nor the number of observations may exceed {longest:,.0f}."
        )
    search = _ProbabilitySearch(target, method) if target.arl0 is None else _ArlSearch(target.arl0, method)
    # Validate the rule, and pair it with the model of the data.
    rule_on_data = rule_on_each_data(method, checked_rule(method, template), [data])[data]
    base = RuleJob(rule_on_data, thresholds=(), seed=method.seed, purpose="threshold")
    # A checkpoint is resumed only if it was made for the same rule, target and data.
    identity = [rule_on_data.rule.identity, target.arl0 or [target.steps, target.chance], *rule_on_data.data.identity]
    with running(method, identity, folder, progress) as runner:
        for attempt in range(_ATTEMPTS):
            # A bracket that missed the target suggests heavy tails, so each attempt is wider and uses more runs.
            job, bracket = search.planned(base, attempt)
            # `steps_before` counts the burn-in and the reference sample that are drawn before each run.
            job = replace(job, thresholds=bracket.rungs, steps=job.steps + rule_on_data.data.steps_before)
            # `run_jobs` uses the chart at the highest rung only to check the work against `max_steps`.
            highest = replace(template, threshold=job.thresholds[-1])
            [tallies] = run_jobs(search.method, {job: highest}, runner, "Calibrating")
            ladder = Ladder.of(job.thresholds, [search.arl_of(tally) for tally in tallies])
            if ladder.brackets(search.arl):
                estimate = _threshold_from_ladder(ladder, search, is_discrete=bracket.is_discrete)
                # A heavy tail makes an ARL unreliable, but does not affect a probability.
                if target.arl0 is not None:
                    chart = replace(template, threshold=estimate.value)
                    in_control_arl = Quantity()
                    tally = tallies[ladder.rung_above(search.arl)]
                    estimate = flag_heavy_tail(estimate, chart, in_control_arl, job, tally)
                return replace(estimate, replications=tallies[0].count, seed=method.seed)
    raise UnsupportedError(
        f"No threshold was found for the rule {template.name!r} in {_ATTEMPTS} attempts. Its run lengths vary so much "
        "that the pilot and the main simulation disagreed each time. Try more replications."
    )
