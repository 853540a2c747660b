"""The steady state of a rule, whose memory nobody has told us.

A pilot watches the law of the statistic settle, which sets the warm-up. The delay is then simulated after half and,
in case of doubt, after twice that warm-up too. Both are needed: while a long memory fills, the delay hardly moves.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..model.change import Change
from .guard import Guarded
from .job import stream
from .rule_job import RuleJob, rule_engine
from .runner import Runner
from .tally import Tally
from .vector_engine import Engine

LEAST_SURVIVAL = 1 / 500  # of a warm-up, as for MEWMA
_RUNS = 8192
_SHORTEST, _LONGEST = 2**10, 2**13  # the pilot's steps
_CALM_DOUBLINGS = 3
_SAME_LAW = 3 * math.sqrt(
    2 / _RUNS
)  # Kolmogorov's distance: chance gives it once in 3,000, if half the runs are copies
_NUDGE, _NUDGE_STEPS = Change(shift=1.0), 8
# A memory that the pilot can no longer see has faded to about a tenth, so four times as long leaves 1e-4 of it.
_SAFETY, _LEAST_WARM_UP = 4, 32
_CHEAP_SURVIVAL, _DEAR_SURVIVAL = 1 / 20, 1 / 200
_SUSPICIOUS_Z, _UNSETTLED_Z = 3.0, 3.3  # a settled delay fails both tests less than once in 5,000


@dataclass(frozen=True, eq=False)
class Memory:
    """The step from which the pilot saw no more change, if any; and -log P(no alarm) after 0, 1, 2, ... steps."""

    settled_by: float
    hazards: Floats

    def survival(self, steps: int) -> float:
        """Return roughly the share of runs that pass a warm-up."""
        last = len(self.hazards) - 1
        if steps <= last or self.hazards[last] == math.inf:
            return math.exp(-self.hazards[min(steps, last)])
        rate = (self.hazards[last] - self.hazards[last // 2]) / (last - last // 2)
        return math.exp(-self.hazards[last] - (steps - last) * rate)

    def _longest(self, survival: float) -> int:
        steps = int(np.searchsorted(self.hazards, -math.log(survival)))
        return steps - 1 if steps < len(self.hazards) else 2 * steps

    @property
    def warm_up(self) -> int:
        """Ample, where enough runs survive it. It does not depend on the replications, so a run can be extended."""
        settled_by = min(self.settled_by, _SHORTEST)
        ample = min(max(_SAFETY * settled_by, _LEAST_WARM_UP), self._longest(_CHEAP_SURVIVAL))
        needed = 2 * settled_by if self.settled_by < math.inf else 0
        return int(max(ample if needed else min(ample, _SHORTEST), min(needed, self._longest(_DEAR_SURVIVAL))))


def _snapshot(engine: Engine, state: Any, statistics: Floats) -> Floats:
    """Return the statistics, and their rise under a short shift: one standardised by its age shows it only there."""
    before = after = statistics.astype(float)
    state = state.copy(order="K")
    for step in range(1, _NUDGE_STEPS + 1):
        state, after = engine.step(state, _NUDGE, step)
    return np.nan_to_num([before, after - before])


def _settled_by(snapshots: Sequence[Floats]) -> float:
    """Return the first step, of 1, 2, 4, ..., from which every law is the last one; infinity if that is too late."""
    from scipy import stats

    first = len(snapshots) - 1
    while (
        first
        and max(
            stats.ks_2samp(*pair, method="asymp").statistic
            for pair in zip(snapshots[first - 1], snapshots[-1], strict=True)
        )
        < _SAME_LAW
    ):
        first -= 1
    return 2.0**first if len(snapshots) - first > _CALM_DOUBLINGS else math.inf


@functools.lru_cache(maxsize=32)
def memory_of(rule: Guarded, threshold: float, measure: str, engine_name: str) -> Memory:
    """Watch runs in control. One that alarms restarts or, for the conditional measure, becomes a copy of another."""
    entropy = stream(0, [rule.name, threshold, measure, "memory"])
    random, hazards, snapshots = np.random.default_rng(entropy.spawn(1)[0]), [0.0], []
    with rule_engine(rule, engine_name, entropy, (1.0,) * rule.p) as engine:
        state = rule.start(_RUNS)
        for step in range(1, _LONGEST + 1):
            state, statistics = engine.step(state)
            alarmed, hazard = np.flatnonzero(statistics > threshold), 0.0
            statistics = statistics.copy()  # which may be a view of the state
            if len(alarmed) == _RUNS and measure == "conditional":
                return Memory(math.inf, np.cumsum([*hazards, math.inf]))
            if len(alarmed) and measure == "conditional":
                state[alarmed] = state[random.choice(np.flatnonzero(statistics <= threshold), len(alarmed))]
                hazard = -math.log1p(-len(alarmed) / _RUNS)
            elif len(alarmed):
                state[alarmed] = rule.start(len(alarmed))
            hazards.append(hazard)
            if step.bit_count() == 1:
                snapshots.append(_snapshot(engine, state, statistics))
                if step >= _SHORTEST and (settled_by := _settled_by(snapshots)) < math.inf:
                    break
    return Memory(settled_by, np.cumsum(hazards))


def _memory(job: RuleJob) -> Memory:
    return memory_of(job.rule, job.thresholds[-1], job.measure, job.engine)


def _differing(
    found: dict[RuleJob, Tally], factor: float, critical: float, runner: Runner
) -> dict[RuleJob, tuple[int, float]]:
    """Return the jobs whose delay is another after `factor` times their warm-up, with that warm-up and delay."""
    others = [
        replace(job, warm_up=int(factor * job.warm_up), purpose="settling", histogram=False, steps=factor * job.steps)
        for job in found
    ]
    plans = [(other, tally.count) for other, tally in zip(others, found.values(), strict=True)]
    differing = {}
    for (job, own), other, tallies in zip(
        found.items(), others, runner.run(plans, "Checking the warm-up"), strict=True
    ):
        (value, error), (theirs, their_error) = own.mean(), tallies[-1].mean()
        if abs(value - theirs) > critical * math.hypot(error, their_error):
            differing[job] = other.warm_up, theirs
    return differing


def unsettled(found: dict[RuleJob, Tally], runner: Runner) -> dict[RuleJob, str]:
    """Say why, for those of the simulated steady states that have not settled."""
    causes = {job: "its statistic's law was still changing" for job in found if job.warm_up < _memory(job).settled_by}
    early = _differing({job: found[job] for job in found if job not in causes}, 0.5, _SUSPICIOUS_Z, runner)
    affordable = {job: found[job] for job in early if _memory(job).survival(2 * job.warm_up) > LEAST_SURVIVAL}
    evidence = {job: early[job] for job in early if job not in affordable} | _differing(
        affordable, 2, _UNSETTLED_Z, runner
    )
    causes |= {job: f"after {steps:,} steps the delay is {delay:.5g}" for job, (steps, delay) in evidence.items()}
    return {
        job: f"the rule {job.rule.name!r} has not reached its steady state in {job.warm_up:,} steps ({cause}); "
        "raise warm_up, or ask for a change_point"
        for job, cause in causes.items()
    }
