"""The threshold of a rule for a target ARL0, from one set of paths.

A run outlasts step n at threshold h if its running maximum is at most h by then. So one path has a run length at
every threshold: a pilot brackets the answer, and the main run is read at a ladder of thresholds across the bracket.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import UnsupportedError
from ..files import PathLike
from ..model.estimate import Estimate
from ..model.rules import RuleChart
from .execution.job import stream
from .execution.tally import Tally
from .method import MonteCarlo, guarded, nominal_size, run_jobs, running
from .vectorised.engine import rows_of
from .vectorised.rule_job import PATIENCE, RuleJob, rule_engine

FEWEST_REPLICATIONS = 100
_PILOT_RUNS = (32, 128, 1024)  # the largest that is at most a quarter of the main run
_BRACKET_ERRORS = 4.5  # standard errors on each side, for geometric run lengths
_RUNGS = 17  # so close that interpolation errs by about 1e-5 of the ARL
_LOOKS_PER_ARL, _LOOKS_PER_REVIEW = 256, 32  # how often the pilot notes the maxima, and drops runs
_LONGEST_RUN = 60  # in ARLs
_ATTEMPTS = 4
_HAIR = 1e-9  # by which values of a discrete statistic may differ through rounding
_TIED_SHARE = 0.1  # of the runs' maxima within the bracket, from which the statistic counts as discrete
_JUMP = 2  # times the usual rise between two rungs
_MISS_ERRORS = 3.3


def _bracket(job: RuleJob, runs: int, low_arl: float, high_arl: float) -> tuple[Floats, bool]:
    """Return the thresholds with these ARLs in a pilot, and whether the statistic is discrete there.

    ARL(h) - 1 is the count of all running maxima up to h, over the runs: each threshold is an order statistic.
    More steps can only lower it, so a run whose maximum has passed the upper one is dropped.
    """
    stride = max(int(low_arl / _LOOKS_PER_ARL), 1)
    low_rank, high_rank = (math.ceil((arl - 1) * runs / stride) - 1 for arl in (low_arl, high_arl))
    high = np.inf
    with rule_engine(job.rule, job.engine, stream(job.seed, [job.rule.name, "bracket", runs])) as engine:
        state, maxima, noted = job.rule.start(runs), np.full(runs, -np.inf), []
        records: list[Floats] = []
        for look in range(1, math.ceil(_LONGEST_RUN * high_arl / stride) + _LOOKS_PER_REVIEW + 1):
            earlier = maxima
            for _ in range(stride):
                state, statistics = engine.step(state)
                maxima = np.maximum(maxima, statistics)
            noted.append(maxima)
            records.append(maxima[maxima > earlier])
            if look % min(_LOOKS_PER_REVIEW, math.ceil(low_arl / 8)) == 0 and sum(map(len, noted)) > high_rank:
                noted = [np.partition(np.concatenate(noted), high_rank)[: high_rank + 1]]
                high = noted[0][-1]
                kept = np.flatnonzero(maxima <= high + _HAIR * abs(high))
                state, maxima = rows_of(state, kept), maxima[kept]
                if not len(kept):
                    break
    ends = np.array([np.partition(np.concatenate(noted), low_rank)[low_rank], high])
    if len(maxima) or not np.isfinite(ends).all():
        raise UnsupportedError(
            f"no threshold gives the rule {job.rule.name!r} this ARL0: it alarms too soon below {ends[1]:g}, "
            "and from there on some or all of its runs never alarm"
        )
    values = np.concatenate(records)
    values = np.sort(values[(ends[0] <= values) & (values <= ends[1])])
    ties = np.count_nonzero(np.diff(values) <= _HAIR * np.abs(values[1:]))
    return ends, bool(ends[0] == ends[1] or ties > _TIED_SHARE * len(values))


def _read_off(ladder: Floats, tallies: list[Tally], arl0: float, *, discrete: bool) -> Estimate | None:
    """Return the threshold at which the ARL reaches `arl0`, or None if the ladder missed it."""
    means, errors = np.array([tally.mean() for tally in tallies]).T
    if not means[0] < arl0 <= means[-1]:
        return None
    above, logs, count = int(np.searchsorted(means, arl0)), np.log(means), tallies[0].count
    rises = np.diff(logs)
    error = errors[above] / means[above] * (ladder[-1] - ladder[0]) / (logs[-1] - logs[0])
    found = Estimate(np.interp(math.log(arl0), logs, ladder), error, "standard-error", replications=count)
    if not discrete and rises[above - 1] < _JUMP * np.median(rises) + _MISS_ERRORS * errors[above] / means[above]:
        return found
    note = f"its ARL0 jumps from {means[above - 1]:.4g} to {means[above]:.4g}, as its statistic is discrete"
    is_near = means[above] - arl0 < _MISS_ERRORS * errors[above]
    return replace(found, value=ladder[above], converged=is_near, note="" if is_near else note)


def simulate_threshold(
    template: RuleChart, arl0: float, method: MonteCarlo, folder: PathLike | None, progress: bool
) -> Estimate:
    """Return the threshold with its standard error. For a discrete statistic it is the least that reaches `arl0`."""
    size, job = nominal_size(method), RuleJob(guarded(method, template), (), method.engine, method.seed)
    pilot = max(runs for runs in _PILOT_RUNS if runs <= max(size / 4, _PILOT_RUNS[0]))
    # The bracket is for N - 1, whose spread grows as the target nears 1.
    variance = arl0 / (arl0 - 1)
    pilot *= min(math.ceil(variance - 0.5), max(_PILOT_RUNS))
    with running(method, [job.rule.identity, arl0], folder, progress) as runner:
        for attempt in range(_ATTEMPTS):
            # A miss means heavy tails. The pilot's size is a step function of `size`, so that a run can be extended.
            runs = pilot * 4**attempt
            reach = math.exp(min(_BRACKET_ERRORS * 2**attempt * math.sqrt(1.25 * variance / pilot), 2))
            high_arl = 1 + (arl0 - 1) * reach
            ends, discrete = _bracket(job, runs, 1 + (arl0 - 1) / reach, high_arl)
            hair = _HAIR * (np.abs(ends).max() or 1)
            ladder = np.linspace(ends[0] - hair, ends[1] + hair, 2 if ends[1] - ends[0] <= hair else _RUNGS)
            patience = max(PATIENCE, int(_LONGEST_RUN * high_arl))
            job = replace(
                job, thresholds=tuple(ladder.tolist()), purpose="threshold", steps=high_arl, patience=patience
            )
            [tallies] = run_jobs(method, {job: replace(template, threshold=ladder[-1])}, runner, "Calibrating")
            if found := _read_off(ladder, tallies, arl0, discrete=discrete):
                return replace(found, seed=method.seed)
    raise UnsupportedError(f"no threshold was found for the rule {template.name!r}: its run lengths vary too wildly")
