"""Thresholds for a target in-control run length."""

import warnings
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from .. import checks
from ..errors import AccuracyWarning, InputError, UnsupportedError
from ..files import PathLike
from ..keywords import given_for, reject_unknown, spelled_out
from ..model.chart import Chart
from ..model.data.distributions import Normal
from ..model.data.estimator import Estimator
from ..model.data.process_model import ProcessModel
from ..model.estimate import Estimate
from ..model.rules import Rule, RuleChart
from ..phase1.guarantee.bootstrap import guarantee_for
from ..phase1.guarantee.requirements import check_guarantee, checked_share, checked_shifts
from ..phase1.independent_model import MAX_ROWS, MAX_SUBGROUP_SIZE
from ..simulation import MonteCarlo
from ..simulation.method import nominal_size
from ..simulation.options import SimulationKeywords, SimulationOptions
from ..simulation.rule_planning import MAX_RULE_ARL
from ..simulation.thresholds import FEWEST_REPLICATIONS, simulate_threshold
from .nominal import check_one_target, nominal_threshold


def _normal_model(p: int, rows: Any, subgroup_size: Any, name: str | None, estimated: str | None) -> ProcessModel:
    """Return the independent normal process whose Phase I samples a guarantee is about."""
    if rows is None:
        raise InputError("guarantee needs phase1_size, the observations in the Phase I sample")
    rows = checks.whole("phase1_size", rows, 1, MAX_ROWS)
    size = checks.whole("subgroup_size", 1 if subgroup_size is None else subgroup_size, 1, MAX_SUBGROUP_SIZE)
    estimator = Estimator.of(name, 0, estimated or "both", grouped=size > 1)
    if estimator.estimated == "none":
        raise InputError("a guarantee allows for estimates, so estimated cannot be none")
    if rows % size:
        raise InputError(f"phase1_size counts observations, so it must be a multiple of {size}, not {rows}")
    return ProcessModel.standard(Normal(p), estimator, rows=rows, sizes=np.array([size]), subgroup_size=size)


@spelled_out(SimulationOptions)
def threshold(
    p: int,
    smoothing: float,
    arl0: float | None = None,
    *,
    median: int | None = None,
    head_start: float = 0.0,
    covariance: str = "asymptotic",
    guarantee: float | None = None,
    phase1_size: int | None = None,
    subgroup_size: int | None = None,
    estimator: str | None = None,
    estimated: str | None = None,
    shift: float | Iterable[float] | None = None,
    **keywords: Unpack[SimulationKeywords],
) -> Estimate:
    """Solve for the threshold, and give its error.

    Parameters
    ----------
    p, smoothing, arl0, median, head_start, covariance
        As for `calibrate`.
    guarantee : float, optional
        The share of Phase I samples, such as 0.9, whose chart is to have an in-control ARL of at least `arl0`.
        The data are independent and normal. The arguments below apply only with it.
    phase1_size : int
        The observations in a Phase I sample.
    subgroup_size, estimator
        As for `estimate_process`. With subgroups the covariance is pooled by default.
    estimated : {"both", "mean", "covariance"}, optional
        What Phase I estimates; both by default.
    shift : float or list of float, optional
        Where to give the cost in detection delay; 1 by default.
    replications, precision : optional
        The Phase I samples to simulate, or the threshold's relative standard error: 1% by default.
    seed, jobs, scheduler, progress
        As for `stress`.

    Returns
    -------
    Estimate
        With `guarantee`, a `Guarantee`.

    Examples
    --------
    >>> estimate = threshold(4, 0.25, arl0=500)
    >>> round(estimate.value, 2), estimate.error < 1e-7
    (16.38, True)
    """
    reject_unknown(threshold, keywords)
    simulation = SimulationOptions(**given_for(SimulationOptions, keywords))
    check_one_target(arl0, median)
    if guarantee is None:
        for_guarantee = {
            "phase1_size": phase1_size,
            "subgroup_size": subgroup_size,
            "estimator": estimator,
            "shift": shift,
            "estimated": estimated,
        }
        checks.unused("a guarantee", for_guarantee)
        simulation.reject_without("a guarantee")
        return nominal_threshold(p, smoothing, arl0, median, head_start, covariance)
    if arl0 is None:
        raise UnsupportedError("a guarantee is for arl0, not for a median")
    share = checked_share(guarantee)
    simulation = simulation.checked()
    shifts = checked_shifts(1 if shift is None else shift)
    chart = calibrate(p, smoothing, arl0, head_start=head_start, covariance=covariance)
    model = _normal_model(chart.p, phase1_size, subgroup_size, estimator, estimated)
    check_guarantee(model, arl0, "the Phase I sample")
    return guarantee_for(chart, float(arl0), model, share, shifts=shifts, options=simulation)


def calibrate(
    p: int,
    smoothing: float,
    arl0: float | None = None,
    *,
    median: int | None = None,
    head_start: float = 0.0,
    covariance: str = "asymptotic",
    guarantee: float | None = None,
    phase1_size: int | None = None,
    **settings: Any,
) -> Chart:
    """Return the chart whose zero-state, in-control run length meets a target.

    Parameters
    ----------
    p, smoothing, head_start, covariance
        As for `Chart`.
    arl0 : float, optional
        The target mean, above 1. It is met to 1e-8 relative.
    median : int, optional
        The target median, in place of `arl0`. Of the thresholds with that median, this is the largest:
        the one with P(N ≤ median) = 1/2.
    guarantee, phase1_size, **settings
        Allow for estimated parameters, as in `threshold`, which also gives the error and the cost.

    Returns
    -------
    Chart

    Examples
    --------
    >>> round(calibrate(p=4, smoothing=0.1, arl0=200).threshold, 4)
    12.7231
    """
    solved = threshold(
        p, smoothing, arl0, median=median, head_start=head_start, covariance=covariance, guarantee=guarantee,
        phase1_size=phase1_size, **settings,
    )  # fmt: skip
    return Chart(p, smoothing, solved.value, head_start=head_start, covariance=covariance)


def as_simulation(method: MonteCarlo | str | None, default: MonteCarlo) -> MonteCarlo:
    """Return the method that calibrates rules, which can only be a simulation."""
    if method is None or method == MonteCarlo.name:
        return default
    if not isinstance(method, MonteCarlo):
        raise InputError(f"rules are calibrated by simulation: method must be a MonteCarlo, not {method!r}")
    checks.whole("replications", nominal_size(method), FEWEST_REPLICATIONS)
    return method


def calibrate_rule(
    rule: Rule,
    arl0: float,
    method: MonteCarlo | str | None = None,
    *,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> RuleChart:
    """Return the chart of a rule whose zero-state, in-control ARL is `arl0`, by simulation.

    Parameters
    ----------
    rule : Rule
    arl0 : float
        The target, above 1 and at most 10⁵.
    method : MonteCarlo, optional
        The chart's true ARL0 is then as near the target as this method's estimate of an ARL is to the truth.
    checkpoint, progress
        As for `arl`.

    Returns
    -------
    RuleChart
        Its `threshold_error` is the threshold's standard error.

    Warns
    -----
    AccuracyWarning
        If the statistic is discrete, and the ARL0 jumps over the target. The threshold is then the first beyond it.

    Examples
    --------
    >>> from mewma_validate import Mcusum
    >>> chart = calibrate_rule(Mcusum(2, allowance=0.5), arl0=201.5, method=MonteCarlo(10**4))
    >>> abs(chart.threshold - 5.5) < 4 * chart.threshold_error < 0.06
    True
    """
    template = RuleChart(rule, 0.0)
    target = checks.number("arl0", arl0, 1, MAX_RULE_ARL, ends="(]")
    found = simulate_threshold(template, target, as_simulation(method, MonteCarlo()), checkpoint, progress)
    if not found.converged:
        message = f"no threshold gives the rule {template.name!r} an ARL0 of {target:g}: {found.note}"
        warnings.warn(f"{message}. The threshold {found.value:.10g} gives the larger.", AccuracyWarning, stacklevel=2)
    return RuleChart(rule, found.value, threshold_error=found.error, converged=found.converged)
