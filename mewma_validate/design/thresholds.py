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
from ..model.data.described_model import MAX_ROWS, MAX_SUBGROUP_SIZE
from ..model.data.description import IDEAL, Data, as_data
from ..model.data.distributions import Normal
from ..model.data.estimator import Estimator
from ..model.data.process_model import ProcessModel
from ..model.estimate import Estimate
from ..model.rules import Rule, RuleChart, as_rule_chart
from ..model.target import Target
from ..phase1.guarantee.bootstrap import guarantee_for
from ..phase1.guarantee.requirements import check_guarantee, checked_share, checked_shifts
from ..simulation import MonteCarlo
from ..simulation.method import nominal_size
from ..simulation.options import SimulationKeywords, SimulationOptions
from ..simulation.rule_planning import MAX_RULE_ARL
from ..simulation.thresholds import FEWEST_REPLICATIONS, simulate_threshold
from .nominal import nominal_threshold, template_of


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
    false_alarm: float | None = None,
    horizon: int | None = None,
    head_start: float = 0.0,
    covariance: str = "asymptotic",
    data: Data | None = None,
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
    p, smoothing, arl0, median, false_alarm, horizon, head_start, covariance, data
        As for `calibrate`.
    guarantee : float, optional
        The share of Phase I samples, such as 0.9, whose chart is to have an in-control ARL of at least `arl0`.
        The data are independent and normal. The arguments down to `shift` apply only with it.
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
        With `data`, they are as for `MonteCarlo`.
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
    target = Target(arl0, median, false_alarm, horizon)
    data = as_data(data)
    if guarantee is None:
        for_guarantee = {
            "phase1_size": phase1_size,
            "subgroup_size": subgroup_size,
            "estimator": estimator,
            "shift": shift,
            "estimated": estimated,
        }
        checks.unused("a guarantee", for_guarantee)
        template = template_of(p, smoothing, head_start, covariance)
        if data == IDEAL:
            simulation.reject_without("a guarantee, or other data")
            return nominal_threshold(template, target)
        method = as_simulation(simulation.method, MonteCarlo())
        return simulated_threshold(as_rule_chart(template), target, data, method, None, simulation.progress)
    if arl0 is None:
        raise UnsupportedError(f"a guarantee is for arl0, not for {target}")
    if data != IDEAL:
        raise UnsupportedError(f"this guarantee is for independent normal data, not for {data}")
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
    false_alarm: float | None = None,
    horizon: int | None = None,
    head_start: float = 0.0,
    covariance: str = "asymptotic",
    data: Data | None = None,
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
    false_alarm, horizon : optional
        In place of either: the chance of a false alarm within `horizon` observations, P(N ≤ horizon).
    data : Data, optional
        Meet the target on these data. The threshold is then simulated, and `threshold` gives its standard error.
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
        p, smoothing, arl0, median=median, false_alarm=false_alarm, horizon=horizon, head_start=head_start,
        covariance=covariance, data=data, guarantee=guarantee, phase1_size=phase1_size, **settings,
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


def simulated_threshold(
    template: RuleChart, target: Target, data: Data, method: MonteCarlo, folder: PathLike | None, progress: bool
) -> Estimate:
    """Return the threshold with which a rule meets the target on these data, and warn if it is in doubt."""
    if target.arl0 is not None:
        checks.number("arl0", target.arl0, 1, MAX_RULE_ARL, ends="(]")
    found = simulate_threshold(template, target, data, method, folder, progress)
    if not found.converged:
        message = f"no threshold gives the rule {template.name!r} {target} reliably: at {found.value:.10g}, "
        warnings.warn(message + found.note, AccuracyWarning, stacklevel=3)
    return found


def calibrate_rule(
    rule: Rule,
    arl0: float | None = None,
    method: MonteCarlo | str | None = None,
    *,
    median: int | None = None,
    false_alarm: float | None = None,
    horizon: int | None = None,
    data: Data | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> RuleChart:
    """Return the chart of a rule whose zero-state, in-control run length meets a target, by simulation.

    Parameters
    ----------
    rule : Rule
    arl0 : float, optional
        The target mean, above 1 and at most 10⁵.
    method : MonteCarlo, optional
        The chart is then as near its target as this method's estimate of an ARL, or a chance, is to the truth.
    median, false_alarm, horizon : optional
        The other targets, as for `calibrate`.
    data : Data, optional
        On which the target is to be met. With estimated parameters, that is on average over Phase I samples.
    checkpoint, progress
        As for `arl`.

    Returns
    -------
    RuleChart
        Its `threshold_error` is the threshold's standard error.

    Warns
    -----
    AccuracyWarning
        If the statistic is discrete, and jumps over the target. The threshold is then the first beyond it.
        Also if the run lengths have so heavy a tail that their mean is in doubt.

    Examples
    --------
    >>> from mewma_validate import Mcusum
    >>> chart = calibrate_rule(Mcusum(2, allowance=0.5), arl0=201.5, method=MonteCarlo(10**4))
    >>> abs(chart.threshold - 5.5) < 4 * chart.threshold_error < 0.06
    True
    """
    template = RuleChart(rule, 0.0)
    target = Target(arl0, median, false_alarm, horizon)
    simulation = as_simulation(method, MonteCarlo())
    found = simulated_threshold(template, target, as_data(data), simulation, checkpoint, progress)
    return RuleChart(rule, found.value, threshold_error=found.error, converged=found.converged)
