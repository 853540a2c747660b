"""The threshold at which a chosen share of Phase I samples gives at least the ARL0 (Gandy and Kvaløy 2013).

Take the fitted process as true, draw a Phase I sample from it, and build the chart from that by the user's steps.
The chart then needs some threshold for the ARL0. The answer is a quantile of those, over the samples.

For independent data it is the same whatever the parameters. With an autoregression it is not: a sample that
understates the persistence gives a worse chart and a lower answer. A second round, from such samples, corrects that.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ... import checks
from ...choices import DEFAULT_SEED
from ...errors import AccuracyWarning, InputError, UnsupportedError
from ...model import autoregression
from ...model.chart import Chart
from ...model.estimate import Estimate
from ...model.fitting import Recipe
from ...model.plant import Plant
from ...simulation.execution.runner import Runner
from ...simulation.method import MonteCarlo
from ..stress.job import StressJob, refuse_if_slow, results_of
from .job import GuaranteeJob, logarithms_in
from .quantiles import Needs, corrected

DEFAULT_PRECISION = 0.01
SHARES, ARL0S = (0.001, 0.999), (2.0, 1e5)
_PILOT_SAMPLES, _FEWEST_SAMPLES = 256, 1024  # the latter place a share of 90% to within 1%
_BEYOND, _FEWEST_BEYOND = 100, 10  # samples on the thin side of the quantile: by default, and at the least
_FEWEST_RUNS, _MOST_RUNS = 32, 256  # in each of a sample's two estimates
_NOISE_SHARE = 0.2  # of the spread between samples. What the correction for it leaves is a tenth of a standard error
_SPARE_DEGREES = 5  # beyond p. With fewer, the least eigenvalue is so wild that 1% would take hours
_FEWEST_FOR_WEIGHTS = 50  # points; with fewer, the fitted autoregression is too unlike the true one to stand for it
_ATTEMPTS, _SPARE = 4, 1.15
_CORRECTED_ERROR = 1.4  # the usual growth of the error in the second round; it only sizes the first attempt
_DELAY_SAMPLES, _DELAY_CAP = 256, 20  # and the cap is in ARL0s


@dataclass(frozen=True, repr=False)
class Guarantee(Estimate):
    """A guaranteed threshold with its standard error, and what it costs.

    Attributes
    ----------
    share : float
        Of the Phase I samples whose chart has an in-control ARL of at least `arl0`.
    arl0 : float
    nominal_threshold : float
        The threshold for known parameters.
    replications : int
        The Phase I samples that were simulated.
    delays : DataFrame
        For each `shift`, the zero-state ARL at this threshold (`delay`) and at the nominal one (`nominal_delay`),
        averaged over Phase I samples and directions, with standard errors. Where `delay_converged` is False,
        very long runs make the delay uncertain, and probably longer.

    Examples
    --------
    >>> from mewma_validate import threshold
    >>> found = threshold(1, 0.2, arl0=200, guarantee=0.9, phase1_size=100)
    >>> round(found.nominal_threshold, 2), abs(found.value - 9.19) < 4 * found.error
    (6.95, True)
    """

    _: KW_ONLY
    share: float
    arl0: float
    nominal_threshold: float
    costs: tuple[dict[str, Any], ...] = field(default=(), repr=False, compare=False)

    @property
    def delays(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.costs))


def settings_of(
    replications: int | None, precision: float | None, seed: int | None, jobs: int | None, scheduler: str | None
) -> MonteCarlo:
    """Check how a guarantee is to be simulated."""
    precision = DEFAULT_PRECISION if replications is None and precision is None else precision
    seed, jobs = DEFAULT_SEED if seed is None else seed, -1 if jobs is None else jobs
    return MonteCarlo(replications, precision=precision, seed=seed, jobs=jobs, scheduler=scheduler)


def checked_share(share: object) -> float:
    """Return the share that a user asked for."""
    return checks.number("guarantee (a share, such as 0.9)", share, *SHARES)


def rows_needed(p: int, recipe: Recipe, size: int) -> int:
    """Return the least Phase I sample for a guarantee. It must leave an estimate when a fold is held out."""
    if not recipe.estimates_covariance:
        return 1
    if recipe.order:
        return size * max(autoregression.points_needed(p, recipe.least_order), _FEWEST_FOR_WEIGHTS)
    folds = autoregression.FOLDS
    return recipe.rows_for(max(p + _SPARE_DEGREES, (p + 2) * folds / (folds - 1)), size)


def _needs(job: GuaranteeJob, count: int, runner: Runner, label: str) -> Needs:
    [tallies] = runner.run([(job, count)], label)
    return Needs(*map(logarithms_in, tallies))


def _read_off(job: GuaranteeJob, needs: Needs, share: float, runner: Runner) -> tuple[float, float]:
    """Return the log threshold and its standard error, after the second round that an autoregression needs."""
    if not job.plant.recipe.order:
        return needs.quantile(share)
    count, borderline = len(needs.means), needs.borderline(share)
    job = replace(job, parents=tuple(borderline.tolist()), brood=math.ceil(count / len(borderline)))
    return corrected(needs, _needs(job, count, runner, "Correcting"), np.arange(count) // job.brood, share)


def _threshold(job: GuaranteeJob, share: float, settings: MonteCarlo, runner: Runner) -> Estimate:
    thin, rounds = min(share, 1 - share), 2 if job.plant.recipe.order else 1
    count = settings.replications or max(_FEWEST_SAMPLES, math.ceil(_BEYOND / thin))
    checks.whole("replications (Phase I samples)", count, math.ceil(_FEWEST_BEYOND / thin - 1e-9))
    refuse_if_slow("this guarantee", [(job, rounds * count)])
    pilot = _needs(job, _PILOT_SAMPLES, runner, "Sizing")
    if settings.precision:
        error = pilot.quantile(share)[1] * (_CORRECTED_ERROR if rounds > 1 else 1)
        count = max(count, math.ceil(_SPARE * _PILOT_SAMPLES * (error / settings.precision) ** 2))
    # The bias falls like 1/runs, and must stay below a standard error that falls like 1/√count.
    growth = math.sqrt(max(count / _FEWEST_SAMPLES, 1))
    runs = min(job.runs * (pilot.noise / max(_NOISE_SHARE * pilot.spread, 1e-9)) ** 2, _MOST_RUNS) * growth
    job = replace(job, runs=max(math.ceil(runs), _FEWEST_RUNS), purpose="main")
    for _ in range(_ATTEMPTS):
        refuse_if_slow("this guarantee", [(job, rounds * count)])
        needs = _needs(job, count, runner, "Guaranteeing")
        logarithm, error = _read_off(job, needs, share, runner)
        if reached := error <= (settings.precision or math.inf):
            break
        count = math.ceil(_SPARE * count * (error / (settings.precision or 1)) ** 2)
    value, note = math.exp(logarithm), "" if reached else "the precision was not reached"
    return Estimate(
        value, value * error, "standard-error", reached, replications=len(needs.means), seed=settings.seed, note=note
    )


def _costs(
    chart: Chart, arl0: float, plant: Plant, threshold: float, shifts: Sequence[float], seed: int, runner: Runner
) -> tuple[dict[str, Any], ...]:
    """Return the delays at the nominal threshold and at the new one, from the same paths."""
    cap, both = math.ceil(_DELAY_CAP * arl0), tuple(sorted((chart.threshold, threshold)))
    jobs = [StressJob(chart, plant, shift, both, cap, seed, "cost", arl0 / (1 + 4 * shift**2)) for shift in shifts]
    rows = []
    for job, tallies in zip(jobs, runner.run([(job, _DELAY_SAMPLES) for job in jobs], "Costing"), strict=True):
        nominal, guaranteed = results_of(job, tallies)[:: 1 if threshold >= chart.threshold else -1]
        values = (job.shift, *guaranteed.mean, *nominal.mean, not guaranteed.doubt(plant, cap))
        names = ("shift", "delay", "delay_error", "nominal_delay", "nominal_delay_error", "delay_converged")
        rows.append(dict(zip(names, values, strict=True)))
    return tuple(rows)


def check_guarantee(plant: Plant, arl0: float, source: str) -> None:
    """Refuse an ARL0 that is out of reach, and a Phase I sample that is too short."""
    if not ARL0S[0] * (1 - 1e-6) <= arl0 <= ARL0S[1] * (1 + 1e-6):
        raise UnsupportedError(f"a guarantee needs an ARL0 from {ARL0S[0]:g} to {ARL0S[1]:,.0f}, not {arl0:.4g}")
    if plant.rows < (needed := rows_needed(plant.p, plant.recipe, int(np.median(plant.sizes)))):
        model = f"an autoregression of order {plant.recipe.least_order}" if plant.recipe.order else None
        raise InputError(
            f"{source} is too short for a guarantee: with p = {plant.p} and "
            f"{model or f'the {plant.recipe.estimator} covariance'} it needs at least {needed:,} rows, "
            f"and has {plant.rows:,}"
        )


def guarantee_for(
    chart: Chart,
    arl0: float,
    plant: Plant,
    share: float,
    shifts: Sequence[float],
    settings: MonteCarlo,
    progress: bool,
    doubts: Sequence[str] = (),
) -> Guarantee:
    """Return the guarantee for a `chart` whose own threshold gives `arl0` with known parameters."""
    runner = Runner.in_memory(settings.jobs, settings.scheduler, progress)
    found = _threshold(GuaranteeJob(chart, arl0, plant, _FEWEST_RUNS, settings.seed, "pilot"), share, settings, runner)
    if notes := [*doubts, *filter(None, [found.note])]:
        found = replace(found, converged=False, note="; ".join(notes))
        warnings.warn(f"do not trust the guarantee: {found.note}", AccuracyWarning, stacklevel=3)
    costs = _costs(chart, arl0, plant, found.value, shifts, settings.seed, runner)
    return Guarantee(**vars(found), share=share, arl0=arl0, nominal_threshold=chart.threshold, costs=costs)
