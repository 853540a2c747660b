"""A stress test by simulation: its pilot, its runs, and the check of its corrected threshold."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...model.chart import Chart
from ...model.data import Scenario
from ...model.estimate import Estimate
from ...model.plant import Plant
from ...simulation.execution.runner import Runner
from ...simulation.method import MonteCarlo, size_from_pilot
from .job import StressJob, StressResult, refuse_if_slow, results_of

_WHAT = "this stress test"
_FEWEST_SAMPLES = 30
_PILOT_RUNS = 4000
_PILOT_CAP = 8  # in nominal ARLs
_RUNG, _RUNGS_BELOW, _RUNGS_ABOVE = 1.04, 75, 135  # the pilot tries from a 19th of the threshold to 200 times it
_STEPS, _FEWEST_RUNS, _MOST_RUNS = 5e7, 2000, 10**5  # by default
_SECONDS = 60.0  # of one core, by default, for a plant
_CHECK_Z = 4.0


@dataclass(frozen=True)
class Stressed:
    """For each shift the ARL, and its SD between Phase I samples; and the threshold that restores the ARL0."""

    arls: dict[float, tuple[Estimate, Estimate]]
    corrected: Estimate


def _reaching(results: Sequence[StressResult], target: float) -> tuple[float, float, StressResult] | None:
    """Interpolate the threshold whose ARL is `target`; also give its standard error and the rung above."""
    for below, above in itertools.pairwise(results):
        if below.mean[0] < target <= above.mean[0]:
            slope = math.log(above.mean[0] / below.mean[0]) / (above.threshold - below.threshold)
            threshold = below.threshold + math.log(target / below.mean[0]) / slope
            return threshold, max(item.mean[1] / item.mean[0] for item in (below, above)) / slope, above
    return None


def _plan(
    chart: Chart, scenario: Scenario | Plant, nominals: dict[float, float], seed: int, runner: Runner
) -> list[StressJob]:
    """Return a job for each shift. A short pilot finds the thresholds worth trying, and a safe cap."""
    target = nominals[0.0]
    ladder = tuple((chart.threshold * _RUNG ** np.arange(-_RUNGS_BELOW, _RUNGS_ABOVE + 1)).tolist())
    short = math.ceil(_PILOT_CAP * target) + 20
    pilot = StressJob(chart, scenario, 0.0, ladder, short, seed, "pilot", short)
    runs = _PILOT_RUNS if target < 2000 else _PILOT_RUNS // 4
    refuse_if_slow(_WHAT, [(pilot, runs // scenario.runs)])
    found = results_of(pilot, runner.run([(pilot, runs // scenario.runs)], "Sizing")[0])
    own = found[_RUNGS_BELOW]
    low, high = (_reaching(found, 1 + factor * (target - 1)) for factor in (0.45, 1.5))
    rungs = np.linspace(low[0], high[0], 9).tolist() if low and high else []
    longest = max(own, high[2] if high else own, key=lambda result: result.threshold)
    # The more paths outlast the pilot, the sooner they are stopped: the work stays near ten ARLs a run.
    cap = int(min(max(10 / max(longest.totals.discarded / runs, 1e-3), 20) * target, max(20 * target, 5e5))) + 100
    in_control = replace(pilot, thresholds=tuple(sorted({chart.threshold, *rungs})), cap=cap, purpose="main")
    return [
        replace(in_control, shift=shift, thresholds=(chart.threshold,), steps=2 * nominal)
        if shift
        else replace(in_control, steps=longest.mean[0] + cap * longest.totals.discarded / runs / 4)
        for shift, nominal in nominals.items()
    ]


def _sizes(jobs: list[StressJob], settings: MonteCarlo, runner: Runner) -> list[int]:
    runs = jobs[0].scenario.runs
    if settings.precision is None:
        if (settings.replications or 0) < _FEWEST_SAMPLES * runs:
            raise InputError(
                f"replications must be at least {_FEWEST_SAMPLES * runs} here, not {settings.replications}"
            )
        return [-(-(settings.replications or 0) // runs)] * len(jobs)
    pilots = [replace(job, thresholds=(job.chart.threshold,), purpose="size") for job in jobs]
    tallies = runner.run([(job, max(10_000 // runs, 1000)) for job in pilots], "Sizing")
    return [size_from_pilot(found[:1], settings.precision) for found in tallies]


def default_runs(arl0: float, scenario: Scenario | Plant) -> int:
    """Return the replications if none are asked for."""
    runs = _STEPS / arl0
    if isinstance(scenario, Plant):
        runs = min(runs, _SECONDS / (2 * arl0 * scenario.step_seconds + scenario.sample_seconds / scenario.runs))
    return int(min(max(round(runs, -3), _FEWEST_RUNS), _MOST_RUNS))


def _corrected(job: StressJob, results: Sequence[StressResult], target: float, runner: Runner) -> Estimate:
    """Interpolate the threshold, and try it on new runs: where data take few values, the ARL jumps between rungs."""
    if not (found := _reaching(results, target)):
        return Estimate(
            math.nan, math.nan, "standard-error", False, note="no threshold that was tried restores the ARL0"
        )
    threshold, error, above = found
    if not (doubt := above.doubt(job.scenario, job.cap)):
        check = replace(job, thresholds=(threshold,), purpose="check", steps=target)
        [tallies] = runner.run([(check, max(above.totals.count // 2, _FEWEST_SAMPLES))], "Checking")
        (value, own_error), (above_value, above_error) = results_of(check, tallies)[0].mean, above.mean
        if abs(value - target) > _CHECK_Z * math.hypot(own_error, target * above_error / above_value):
            doubt = f"new runs at that threshold give an ARL0 of {value:.4g} ± {own_error:.2g}, not {target:.4g}"
    return Estimate(threshold, error, "standard-error", not doubt, note=doubt)


def _estimates(job: StressJob, results: Sequence[StressResult], precision: float | None) -> tuple[Estimate, Estimate]:
    own = next(result for result in results if result.threshold == job.chart.threshold)
    (value, error), doubt = own.mean, own.doubt(job.scenario, job.cap)
    if not doubt and error > (precision or math.inf) * value:
        doubt = "the precision was not reached"
    found = Estimate(value, error, "standard-error", not doubt, replications=own.singles.count, note=doubt)
    return replace(found, seed=job.seed, discarded=own.totals.discarded), Estimate(*own.spread, "standard-error")


def simulate(
    chart: Chart, scenario: Scenario | Plant, nominals: dict[float, float], settings: MonteCarlo, progress: bool
) -> Stressed:
    """Return the results for the shifts of `nominals`, of which the first is 0."""
    runner = Runner.in_memory(settings.jobs, settings.scheduler, progress)
    jobs = _plan(chart, scenario, nominals, settings.seed, runner)
    plans = list(zip(jobs, _sizes(jobs, settings, runner), strict=True))
    refuse_if_slow(_WHAT, plans)
    results = [results_of(job, tallies) for job, tallies in zip(jobs, runner.run(plans), strict=True)]
    arls = {job.shift: _estimates(job, own, settings.precision) for job, own in zip(jobs, results, strict=True)}
    return Stressed(arls, _corrected(jobs[0], results[0], nominals[0.0], runner))
