"""Compute a guaranteed threshold by the bootstrap of Gandy and Kvaløy (2013).

A chart's true in-control ARL (ARL0) depends on the Phase I sample from which its parameters were estimated. At the
guaranteed threshold, a fraction `share` of such samples gives at least the target ARL0. `threshold` and
`Process.guarantee` both end in `guarantee_for`, which proceeds as follows.

1. Treat the fitted process as true, and draw a Phase I sample from it.
2. Estimate the chart's parameters from that sample, in the same way as the user did.
3. Simulate the threshold that this chart needs in order to reach the target.
4. Repeat for many samples, and take the `share` quantile of the thresholds, on the logarithmic scale.

For independent data, the quantile does not depend on the true parameters. With an autoregression it does, because a
sample that understates the persistence gives both a worse chart and a lower quantile. A second round of the bootstrap
corrects this bias.

A robust guarantee replaces steps 1 and 2. It keeps the user's own chart, and draws a process from those that could
plausibly have produced the user's data. In the code, such a process also counts as a sample. A job describes the
simulation, and a `Runner` executes its replications. In a `PairedJob`, one replication carries out steps 1 to 3 for one
sample, and estimates the threshold twice, so that the simulation noise can be measured.

References
----------
Gandy, A. and Kvaløy, J. T. (2013). Guaranteed conditional performance of control charts via bootstrap methods.
Scandinavian Journal of Statistics, 40(4), 647-668.
"""

import contextlib
import math
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ....errors import AccuracyWarning
from ....methods.simulation.execution.runner import Runner
from ....methods.simulation.options import SimulationOptions
from ....methods.simulation.sizing import refuse_if_slow
from ....model.chart import Chart
from ....model.data.process_model import ProcessModel
from ....model.estimate import Estimate
from ....report.numbers import with_error
from ....support import checks
from ....support.arrays import Floats, Integers
from ....support.sentences import explained
from ..noisy_quantiles import NoisyLogarithms, bias_corrected_quantile
from ..plausible import PlausibleProcesses
from .delays import delay_rows
from .job import GuaranteeJob, PairedJob, PlausibleJob
from .result import Guarantee

# This phrase names the computation in the error that refuses a very long simulation.
_TASK_NAME = "this guarantee"
_DISTRUST = "Do not trust the guarantee"
# These are the default relative standard errors of the threshold. A robust guarantee has a coarser default, because the
# thresholds of its processes are spread at least twice as widely.
_DEFAULT_PRECISION = 0.01
_ROBUST_PRECISION = 0.02
# A pilot simulation with this many samples determines the size of the main simulation.
_PILOT_SAMPLES = 256
# A smaller pilot is enough if it only has to compare the noise with the wide spread of a robust guarantee.
_NOISE_PILOT_SAMPLES = 64
# Unless the user sets their number, at least this many samples are drawn. They attain a share of 90% to within 1%.
_DEFAULT_SAMPLES = 1024
# These are the default and the minimum number of samples in the tail beyond the quantile.
_DEFAULT_IN_TAIL = 100
_MIN_IN_TAIL = 10
# Each sample's threshold is estimated twice. These limits apply to the runs for one estimate. With more than
# `_DEFAULT_SAMPLES` samples, `_runs_for` may exceed the upper limit.
_MIN_RUNS = 32
_MAX_RUNS = 256
# The noise of the runs should be at most this fraction of the spread between samples. The bias that remains after
# correcting for such noise is a tenth of a standard error.
_MAX_NOISE_RATIO = 0.2
# The main simulation is attempted at most this many times, with more samples each time.
_ATTEMPTS = 4
# The number of samples that a precision appears to need is multiplied by this safety factor.
_SAFETY_FACTOR = 1.15
# The second round typically increases the error by this factor, which is used only to size the first attempt.
_SECOND_ROUND_ERROR = 1.4


def simulate_logarithms(job: PairedJob, samples: int, runner: Runner, label: str) -> NoisyLogarithms:
    """Run `samples` replications of a job, and return the logarithms that it estimates.

    `label` is the text of the progress bar.
    """
    # Each replication returns the mean of its two estimates of the log threshold, and half their difference.
    means, half_differences = np.ascontiguousarray(runner.collect(job, samples, label).T)
    return NoisyLogarithms(means, half_differences)


@dataclass
class _SecondRound:
    """The second round of the bootstrap, which keeps its results so that a larger simulation can extend them.

    Each sample of the second round is drawn from the process that is fitted to an *outer* sample, which is a sample of
    the first round near the quantile. `origins` holds that outer sample, and `rows` holds the job's result.
    """

    origins: Integers = field(default_factory=lambda: np.zeros(0, int))
    rows: Floats = field(default_factory=lambda: np.zeros((0, 2)))

    def extend(self, job: GuaranteeJob, outer: Integers, samples: int, runner: Runner) -> NoisyLogarithms:
        """Return the logarithms of `samples` samples, which are divided evenly among the `outer` samples.

        A larger first round moves the quantile a little. The results are kept for the earlier outer samples that are
        still near the quantile, and all the other samples are divided among the new outer samples.
        """
        added = samples - len(self.origins)
        missing = np.flatnonzero(np.append(~np.isin(self.origins, outer), np.ones(added, bool)))
        unused = np.setdiff1d(outer, self.origins)
        origins = unused if len(unused) else outer
        origins = origins[np.arange(len(missing)) * len(origins) // len(missing)]
        job = replace(job, pairs=tuple(zip(origins.tolist(), missing.tolist(), strict=True)))
        self.origins = np.pad(self.origins, (0, added))
        self.origins[missing] = origins
        self.rows = np.pad(self.rows, ((0, added), (0, 0)))
        self.rows[missing] = runner.collect(job, len(missing), "Correcting the bias")
        return NoisyLogarithms(*np.array(self.rows.T))


def _log_threshold(
    job: PairedJob, samples: int, share: float, runner: Runner, second_round: _SecondRound
) -> tuple[float, float]:
    """Return the logarithm of the guaranteed threshold, and its standard error."""
    first = simulate_logarithms(job, samples, runner, "Simulating thresholds")
    # `rounds` is 2 if an autoregression calls for the bias correction, and 1 otherwise. `quantile` allows for the
    # simulation noise, and returns a value with its standard error.
    if job.rounds == 1:
        return first.quantile(share)
    assert isinstance(job, GuaranteeJob)
    second = second_round.extend(job, first.samples_near_quantile(share), samples, runner)
    # The second round imitates the first, so the difference q₂ - q₁ of their quantiles estimates the bias of q₁. The
    # corrected quantile is q₁ - (q₂ - q₁).
    return bias_corrected_quantile(first, second, second_round.origins, share)


def _runs_for(pilot: NoisyLogarithms, samples: int) -> int:
    """Return the number of runs for each estimate of a sample's threshold, so that noise causes no notable bias.

    Simulation noise widens the distribution of the thresholds, and so biases its quantile. The noise falls like
    1/√runs, and should be at most 0.2 of the true spread between samples. If the pilot's 32 runs give a ratio of 0.4,
    the noise must be halved, which takes 128 runs.
    """
    # `noise` is the simulation error of one log threshold, and `spread` is the true SD of the log thresholds.
    excess_noise = pilot.noise / max(_MAX_NOISE_RATIO * pilot.spread, 1e-9)
    runs = min(_MIN_RUNS * excess_noise**2, _MAX_RUNS)
    # More samples make the standard error smaller, like 1/√samples, and the bias must fall with it, like 1/runs. Four
    # times the default number of samples therefore need twice the runs.
    runs *= math.sqrt(max(samples / _DEFAULT_SAMPLES, 1))
    return max(math.ceil(runs), _MIN_RUNS)


def _threshold(pilot_job: PairedJob, share: float, options: SimulationOptions, runner: Runner) -> Estimate:
    """Estimate the guaranteed threshold, with enough samples to reach the requested precision.

    A pilot determines the number of samples and of runs. If the standard error is still too large, the simulation is
    enlarged, up to a fixed number of attempts.
    """
    tail_probability = min(share, 1 - share)
    rounds = pilot_job.rounds
    is_robust = isinstance(pilot_job, PlausibleJob)
    default_precision = _ROBUST_PRECISION if is_robust else _DEFAULT_PRECISION
    # `has_size` says whether the user gave `replications` or `precision`. With `replications` alone, the precision is
    # None, and the first attempt is accepted.
    precision = options.precision if options.has_size else default_precision
    samples = options.replications or max(_DEFAULT_SAMPLES, math.ceil(_DEFAULT_IN_TAIL / tail_probability))
    # Subtracting 1e-9 keeps a rounding error from raising the minimum by one.
    fewest_samples = math.ceil(_MIN_IN_TAIL / tail_probability - 1e-9)
    checks.whole("replications (Phase I samples)", samples, fewest_samples)
    refuse_if_slow(_TASK_NAME, [(pilot_job, rounds * samples)])
    # Without a precision to reach, the pilot serves only to choose the number of runs.
    pilot_samples = _NOISE_PILOT_SAMPLES if is_robust and not precision else _PILOT_SAMPLES
    pilot = simulate_logarithms(pilot_job, pilot_samples, runner, "Sizing")
    if precision:
        # The standard error of the log quantile is the relative error of the threshold, and falls like 1/√samples. If
        # the pilot has an error of 3% and 1% is wanted, 9 times its samples are needed, times the safety factor.
        error = pilot.quantile(share)[1] * (_SECOND_ROUND_ERROR if rounds > 1 else 1)
        samples = max(samples, math.ceil(_SAFETY_FACTOR * _PILOT_SAMPLES * (error / precision) ** 2))
    job = replace(pilot_job, runs=_runs_for(pilot, samples), purpose="main")
    second_round = _SecondRound()
    for _ in range(_ATTEMPTS):
        refuse_if_slow(_TASK_NAME, [(job, rounds * samples)])
        logarithm, error = _log_threshold(job, samples, share, runner, second_round)
        value = math.exp(logarithm)
        threshold = Estimate(value, value * error, "standard-error", replications=samples, seed=options.seed)
        if not precision or error <= precision:
            return threshold
        samples = math.ceil(_SAFETY_FACTOR * samples * (error / precision) ** 2)
    return replace(threshold, converged=False, note="the simulation did not reach the requested precision")


def _announce(threshold: Estimate, share: float, chart: Chart, arl0: float, sample_label: str) -> None:
    """Write the threshold to standard error, so that the user need not wait for the remaining simulations."""
    case = [f"p = {chart.p}", f"λ = {chart.smoothing:g}", f"ARL0 = {arl0:.6g}", sample_label]
    case += [f"head start {chart.head_start:g}"] if chart.head_start else []
    case += ["exact covariance"] if chart.covariance == "exact" else []
    doubt = "" if threshold.converged else ", but do not trust the guarantee"
    sentences = (
        f"The threshold for a {100 * share:g}% guarantee ({', '.join(filter(None, case))}) is "
        f"{with_error(threshold.value, threshold.error)}{doubt}. Its detection delays are simulated next."
    )
    # A closed or full standard error must not cost the user the result.
    if sys.stderr:
        with contextlib.suppress(OSError):
            print(sentences, file=sys.stderr, flush=True)


def guarantee_for(
    chart: Chart,
    arl0: float,
    truth: ProcessModel | PlausibleProcesses,
    share: float,
    *,
    shifts: Sequence[float],
    options: SimulationOptions,
    caveats: Sequence[str] = (),
    sample_label: str = "",
) -> Guarantee:
    """Compute a guaranteed threshold and its detection delays.

    Parameters
    ----------
    chart : Chart
        The chart, with the nominal threshold that gives `arl0` if the parameters are known.
    arl0 : float
        The target in-control ARL.
    truth : ProcessModel or PlausibleProcesses
        The process from which Phase I samples are drawn or, for a robust guarantee, the distribution of processes.
    share : float
        The probability of reaching the target.
    shifts : sequence of float
        The Mahalanobis shifts at which to report the delays.
    options : SimulationOptions
        The seed, the size and the workers of the simulation. With `progress`, the threshold is also written to standard
        error as soon as it is known.
    caveats : sequence of str
        A clause for each reason to distrust the model. Any caveat causes a warning, and the result is then not
        `converged`.
    sample_label : str
        A phrase that describes the Phase I sample in that line, if one command may have several samples.
    """
    runner = options.runner()
    pilot_settings: dict[str, Any] = {
        "chart": chart,
        "arl0": arl0,
        "runs": _MIN_RUNS,
        "seed": options.seed,
        "purpose": "pilot",
    }
    pilot_job: PairedJob
    if isinstance(truth, PlausibleProcesses):
        pilot_job = PlausibleJob(model=truth.fitted, processes=truth, **pilot_settings)
    else:
        pilot_job = GuaranteeJob(model=truth, **pilot_settings)
    # The caveats are known already, so the user need not wait for the simulation to learn of them.
    if caveats:
        warnings.warn(explained(_DISTRUST, "; ".join(caveats)), AccuracyWarning, stacklevel=3)
    threshold = _threshold(pilot_job, share, options, runner)
    if threshold.note:
        warnings.warn(explained(_DISTRUST, threshold.note), AccuracyWarning, stacklevel=3)
    if notes := [note for note in (*caveats, threshold.note) if note]:
        threshold = replace(threshold, converged=False, note="; ".join(notes))
    if options.progress:
        _announce(threshold, share, chart, arl0, sample_label)
    costs = delay_rows(pilot_job, threshold.value, shifts, runner)
    return Guarantee(
        **vars(threshold),
        share=share,
        arl0=arl0,
        nominal_threshold=chart.threshold,
        costs=costs,
        robust=isinstance(truth, PlausibleProcesses),
        autoregression=pilot_job.model.order,
    )
