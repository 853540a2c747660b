"""The threshold of a rule for a target ARL0.

A pilot brackets the answer, and the main run is then read on a ladder of thresholds across the bracket.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import UnsupportedError
from ..files import PathLike
from ..model.estimate import Estimate
from ..model.rules import RuleChart
from .execution.job import stream
from .ladder import Ladder
from .method import MonteCarlo, guarded, nominal_size, run_jobs, running
from .vectorised.engine import rows_of
from .vectorised.rule_job import PATIENCE, RuleJob, rule_engine

FEWEST_REPLICATIONS = 100
_PILOT_RUNS = (32, 128, 1024)  # the pilot takes the largest that is at most a quarter of the main run
_BRACKET_ERRORS = 4.5  # standard errors on each side, for geometric run lengths
_RUNGS = 17  # so close that interpolation errs by about 1e-5 of the ARL
_LOOKS_PER_ARL = 256  # how often the pilot notes the running maxima
_LOOKS_PER_REVIEW = 32  # how often it drops the runs that have passed the bracket
_LONGEST_RUN = 60  # in ARLs
_ATTEMPTS = 4
_ROUNDING = 1e-9  # relative: how far two equal values of a discrete statistic may differ
_TIED_SHARE = 0.1  # of the runs' maxima within the bracket, from which the statistic counts as discrete
_JUMP = 2  # times the usual rise between two rungs
_MISS_ERRORS = 3.3


class _Bracket(NamedTuple):
    """Two thresholds that hold the answer between them, and whether the statistic is discrete there."""

    low: float
    high: float
    is_discrete: bool

    @property
    def rungs(self) -> tuple[float, ...]:
        """The thresholds at which the main run is read."""
        margin = _ROUNDING * (max(abs(self.low), abs(self.high)) or 1)
        count = 2 if self.high - self.low <= margin else _RUNGS
        return tuple(np.linspace(self.low - margin, self.high + margin, count).tolist())


def _has_many_ties(values: Floats) -> bool:
    values = np.sort(values)
    ties = np.count_nonzero(np.diff(values) <= _ROUNDING * np.abs(values[1:]))
    return bool(ties > _TIED_SHARE * len(values))


def _bracket(job: RuleJob, runs: int, low_arl: float, high_arl: float) -> _Bracket:
    """Return the thresholds at which a pilot has these two ARLs.

    ARL(h) - 1 is the count of all running maxima up to h, divided by the runs. So each threshold is an order statistic
    of those maxima. More steps can only lower it, and a run whose maximum has passed the upper one is dropped.
    """
    stride = max(int(low_arl / _LOOKS_PER_ARL), 1)
    low_rank = math.ceil((low_arl - 1) * runs / stride) - 1
    high_rank = math.ceil((high_arl - 1) * runs / stride) - 1
    looks_per_review = min(_LOOKS_PER_REVIEW, math.ceil(low_arl / 8))
    high = math.inf
    maxima = np.full(runs, -np.inf)
    noted: list[Floats] = []  # the running maxima at every look
    records: list[Floats] = []  # those that were new at their look
    with rule_engine(job.rule, job.engine, stream(job.seed, [job.rule.name, "bracket", runs])) as engine:
        state = job.rule.start(runs)
        for look in range(1, math.ceil(_LONGEST_RUN * high_arl / stride) + _LOOKS_PER_REVIEW + 1):
            earlier = maxima
            for _ in range(stride):
                state, statistics = engine.step(state)
                maxima = np.maximum(maxima, statistics)
            noted.append(maxima)
            records.append(maxima[maxima > earlier])
            if look % looks_per_review == 0 and sum(map(len, noted)) > high_rank:
                noted = [np.partition(np.concatenate(noted), high_rank)[: high_rank + 1]]
                high = float(noted[0][-1])
                kept = np.flatnonzero(maxima <= high + _ROUNDING * abs(high))
                state = rows_of(state, kept)
                maxima = maxima[kept]
                if not len(kept):
                    break
    low = float(np.partition(np.concatenate(noted), low_rank)[low_rank])
    if len(maxima) or not np.isfinite([low, high]).all():
        raise UnsupportedError(
            f"no threshold gives the rule {job.rule.name!r} this ARL0: it alarms too soon below {high:g}, "
            "and from there on some or all of its runs never alarm"
        )
    values = np.concatenate(records)
    return _Bracket(low, high, low == high or _has_many_ties(values[(low <= values) & (values <= high)]))


def _read_off(ladder: Ladder, arl0: float, *, is_discrete: bool) -> Estimate:
    """Return the threshold at which the ARL reaches `arl0`. If the ARL jumps over it, return the first rung beyond."""
    found = Estimate(ladder.threshold_for(arl0), ladder.error_for(arl0), "standard-error")
    above = ladder.rung_above(arl0)
    arl_above = ladder.arls[above]
    allowance = _MISS_ERRORS * ladder.errors[above]
    rises = np.diff(np.log(ladder.arls))
    if not is_discrete and rises[above - 1] < _JUMP * np.median(rises) + allowance / arl_above:
        return found
    found = replace(found, value=ladder.thresholds[above])
    if arl_above - arl0 < allowance:
        return found
    note = f"its ARL0 jumps from {ladder.arls[above - 1]:.4g} to {arl_above:.4g}, as its statistic is discrete"
    return replace(found, converged=False, note=note)


def simulate_threshold(
    template: RuleChart, arl0: float, method: MonteCarlo, folder: PathLike | None, progress: bool
) -> Estimate:
    """Return the threshold with its standard error. For a discrete statistic it is the least that reaches `arl0`."""
    job = RuleJob(guarded(method, template), (), method.engine, method.seed, purpose="threshold")
    # The pilot's size is a step function of the main run's, so that a finished run can be extended.
    pilot_runs = max(runs for runs in _PILOT_RUNS if runs <= max(nominal_size(method) / 4, _PILOT_RUNS[0]))
    # The bracket is for N - 1, whose relative variance grows as the target nears 1.
    variance = arl0 / (arl0 - 1)
    pilot_runs *= min(math.ceil(variance - 0.5), max(_PILOT_RUNS))
    with running(method, [job.rule.identity, arl0], folder, progress) as runner:
        for attempt in range(_ATTEMPTS):
            # A bracket that missed means heavy tails, so the next one is wider and comes from more runs.
            factor = math.exp(min(_BRACKET_ERRORS * 2**attempt * math.sqrt(1.25 * variance / pilot_runs), 2))
            high_arl = 1 + (arl0 - 1) * factor
            bracket = _bracket(job, pilot_runs * 4**attempt, 1 + (arl0 - 1) / factor, high_arl)
            patience = max(PATIENCE, int(_LONGEST_RUN * high_arl))
            job = replace(job, thresholds=bracket.rungs, steps=high_arl, patience=patience)
            [tallies] = run_jobs(method, {job: replace(template, threshold=job.thresholds[-1])}, runner, "Calibrating")
            ladder = Ladder.of(job.thresholds, [tally.mean() for tally in tallies])
            if ladder.brackets(arl0):
                found = _read_off(ladder, arl0, is_discrete=bracket.is_discrete)
                return replace(found, replications=tallies[0].count, seed=method.seed)
    raise UnsupportedError(f"no threshold was found for the rule {template.name!r}: its run lengths vary too wildly")
