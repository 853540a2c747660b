"""The front door: run lengths of given charts by one method, as an estimate or a tidy table."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from . import checks
from .arrays import Floats
from .chart import Chart, State
from .errors import AccuracyWarning, InputError
from .estimate import Estimate, Method
from .integral import Integral
from .integral.densities import densities
from .markov import MarkovChain
from .quantity import Quantity, cross
from .simulation import MonteCarlo

METHODS: dict[str, type[Integral | MarkovChain | MonteCarlo]] = {
    method.name: method for method in (Integral, MarkovChain, MonteCarlo)
}
_WHOLE_COLUMNS = ("change_point", "nodes", "states", "replications", "warm_up", "discarded")


def as_method(method: Method | str | None) -> Method:
    """Return the method that a name stands for, with default settings; None is the integral equation."""
    if method is None or isinstance(method, str):
        return METHODS[checks.choice("method", "integral" if method is None else method, METHODS)]()
    if not isinstance(method, Method) or isinstance(method, type):
        raise InputError(f"method must be a name, or an object with a name and an evaluate method, not {method!r}")
    return method


def as_charts(charts: Chart | Iterable[Chart]) -> list[Chart]:
    """Return one chart or several as a list without repeats."""
    listed = checks.listed("charts", charts)
    for chart in listed:
        if not isinstance(chart, Chart):
            raise InputError(f"chart must be a Chart, not {chart!r}")
    return list(dict.fromkeys(listed))


def chart_row(chart: Chart) -> dict[str, Any]:
    """Return the columns that describe a chart."""
    return {
        "p": chart.p,
        "lambda": chart.smoothing,
        "threshold": chart.threshold,
        "head_start": chart.head_start,
        "covariance": chart.covariance,
    }


def result_row(chart: Chart, quantity: Quantity, method: str, estimate: Estimate | None) -> dict[str, Any]:
    """Return one row of a tidy table; without an estimate its numbers are missing."""
    row = chart_row(chart) | {"shift": quantity.shift, "measure": quantity.measure}
    row |= {"change_point": quantity.change_point}
    row |= {f"start_{name}": getattr(quantity.start, name, np.nan) for name in ("t2", "angle")}
    row |= {"statistic": quantity.statistic, "level": np.nan if quantity.level is None else quantity.level}
    row |= {"method": method} | {name: getattr(estimate, name, np.nan) for name in ("value", "error")}
    row |= {"error_kind": estimate and estimate.error_kind, "converged": bool(estimate and estimate.converged)}
    row |= {f"worst_{name}": getattr(estimate and estimate.worst_state, name, np.nan) for name in ("t2", "angle")}
    details = ("nodes", "states", "replications", "seed", "warm_up", "discarded")
    return row | {name: getattr(estimate, name, None) for name in details}


def tidy(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return result rows as a table in which counts stay whole numbers where some are missing."""
    columns: dict[str, Any] = {name: [row[name] for row in rows] for name in rows[0]}
    columns |= {name: pd.array(columns[name], dtype="Int64") for name in _WHOLE_COLUMNS}
    fits = all((seed or 0) < 2**63 for seed in columns["seed"])
    return pd.DataFrame(columns | {"seed": pd.array(columns["seed"], dtype="Int64" if fits else object)})


def evaluate(method: Method, chart: Chart, quantities: Sequence[Quantity]) -> list[Estimate]:
    """Call a method, and check that it kept to the protocol."""
    estimates = list(method.evaluate(chart, quantities))
    if len(estimates) != len(quantities) or not all(isinstance(item, Estimate) for item in estimates):
        raise InputError(f"the method {method.name!r} must return one Estimate for each quantity")
    return estimates


def batched(method: Method) -> TypeGuard[MonteCarlo]:
    """Say whether a method simulates many charts as one run. A subclass's own `evaluate` must not be bypassed."""
    return isinstance(method, MonteCarlo) and type(method).evaluate is MonteCarlo.evaluate


def _warn_unconverged(method: Method, estimates: Sequence[Estimate]) -> None:
    if missed := [estimate for estimate in estimates if not estimate.converged]:
        warnings.warn(
            f"{len(missed)} of {len(estimates)} {method.name} results did not converge to their tolerance; "
            f"the first is {missed[0].value:.10g} with error {missed[0].error:.2g}",
            AccuracyWarning,
            stacklevel=3,
        )


def tabulate(
    charts: Sequence[Chart], quantities: Sequence[Quantity], method: Method, *, progress: bool = False
) -> pd.DataFrame:
    """Return the tidy table of every quantity for every chart."""
    if batched(method):
        results = method.evaluate_all([(chart, quantities) for chart in charts], progress=progress)[0]
    else:
        results = [evaluate(method, chart, quantities) for chart in charts]
    _warn_unconverged(method, [estimate for estimates in results for estimate in estimates])
    return tidy(
        [
            result_row(chart, quantity, method.name, estimate)
            for chart, estimates in zip(charts, results, strict=True)
            for quantity, estimate in zip(quantities, estimates, strict=True)
        ]
    )


def arl(
    chart: Chart,
    shift: float = 0.0,
    measure: str = "zero-state",
    method: Method | str | None = None,
    *,
    change_point: int | None = None,
    start: State | None = None,
) -> Estimate:
    """Return a chart's average run length.

    Parameters
    ----------
    chart : Chart
    shift : float
        Mahalanobis distance of the new mean, not squared.
    measure : {"zero-state", "conditional", "cyclical", "worst-case"}
        The chart's state when the shift arrives: at its start; settled, given no false alarm; settled,
        restarting after false alarms; or the least favourable one, which `worst_state` then reports.
    method : Integral, MarkovChain, MonteCarlo or the name of one, optional
        The integral equation by default.
    change_point : int, optional
        With a steady-state measure, the observation at which the shift arrives (the paper's D_τ).
    start : State, optional
        With the zero-state measure, the state to start from.

    Returns
    -------
    Estimate

    Warns
    -----
    AccuracyWarning
        If the estimate did not converge.

    Examples
    --------
    >>> round(arl(Chart(p=4, smoothing=0.1, threshold=12.73), shift=1, measure="conditional").value, 4)
    11.3573
    """
    chosen = as_method(method)
    [checked] = as_charts([chart])
    estimates = evaluate(chosen, checked, [Quantity(shift, measure, change_point=change_point, start=start)])
    _warn_unconverged(chosen, estimates)
    return estimates[0]


def arl_table(
    charts: Chart | Iterable[Chart],
    shifts: float | Iterable[float] = 0.0,
    measures: str | Iterable[str] = "zero-state",
    method: Method | str | None = None,
    *,
    change_points: int | Iterable[int] | None = None,
    starts: State | Iterable[State] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Return the ARL for every combination of the arguments, sharing work between them.

    Parameters
    ----------
    charts, shifts, measures, change_points, starts
        One or several of each; see `arl`.
    method : Integral, MarkovChain, MonteCarlo or the name of one, optional
    progress : bool
        Show a simulation's progress on standard error.

    Returns
    -------
    DataFrame
        A row for each combination; docs/formats.md lists the columns.

    Examples
    --------
    >>> arl_table([Chart(4, 0.1, 12.73)], shifts=[0, 1]).value.round(2).tolist()
    [200.5, 12.15]
    """
    quantities = cross(shifts, measures, change_points=change_points, starts=starts)
    return tabulate(as_charts(charts), quantities, as_method(method), progress=progress)


def run_length(
    charts: Chart | Iterable[Chart],
    shifts: float | Iterable[float] = 0.0,
    measures: str | Iterable[str] = "zero-state",
    method: Method | str | None = None,
    *,
    quantiles: float | Iterable[float] = (0.05, 0.5, 0.95),
    survival: int | Iterable[int] = (),
    change_points: int | Iterable[int] | None = None,
    starts: State | Iterable[State] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Return the mean, standard deviation, quantiles and survival probabilities of the run length N.

    Parameters
    ----------
    charts, shifts, measures, method, change_points, starts, progress
        As for `arl_table`.
    quantiles : float or list of float
        Levels in (0, 1). A quantile is the least n with P(N ≤ n) ≥ level.
    survival : int or list of int
        Values of n at which to give P(N > n).

    Returns
    -------
    DataFrame
        As from `arl_table`, with a row for each `statistic` and `level`.

    Examples
    --------
    >>> run_length(Chart(4, 0.1, 12.73), shifts=1).value.round(2).tolist()
    [12.15, 5.49, 6.0, 11.0, 23.0]
    """
    quantities = cross(
        shifts, measures, change_points=change_points, starts=starts, sd=True, quantiles=quantiles, survival=survival
    )
    return tabulate(as_charts(charts), quantities, as_method(method), progress=progress)


@dataclass(frozen=True)
class SteadyState:
    """The in-control law of T² in the long run.

    Attributes
    ----------
    table : DataFrame
        `t2`, then the densities `conditional` (the paper's ψ) and `cyclical` (ψ★), each with its `_error`.
    eigenvalue : Estimate
        The probability of no alarm at the next step, under ψ.
    restart_probability : Estimate
        The atom 1/ARL0 at the start, which ψ★ leaves out.

    Examples
    --------
    >>> round(steady_state(Chart(4, 0.1, 12.73)).restart_probability.value, 5)
    0.00499
    """

    table: pd.DataFrame
    eigenvalue: Estimate
    restart_probability: Estimate


def steady_state(chart: Chart, t2: float | Iterable[float] | None = None) -> SteadyState:
    """Return the steady-state densities of T², and the eigenvalue. The angle follows `angle_density`.

    Parameters
    ----------
    chart : Chart
    t2 : list of float, optional
        Where to evaluate, in (0, threshold]. By default the midpoints of 200 equal steps.

    Returns
    -------
    SteadyState

    Examples
    --------
    >>> round(steady_state(Chart(4, 0.1, 12.73)).eigenvalue.value, 5)
    0.99479
    """
    [chart] = as_charts([chart])
    Integral().check(chart, Quantity(0.0, "cyclical"))
    places = chart.threshold * (np.arange(200) + 0.5) / 200 if t2 is None else checks.listed("t2", t2)
    points = np.array([checks.number("t2", place, 0, chart.threshold, ends="(]") for place in places])
    found = densities(chart, points)
    columns = {"t2": points}
    for name, (values, errors) in (("conditional", found.conditional), ("cyclical", found.cyclical)):
        columns |= {name: values, f"{name}_error": errors}
    scalars = [
        Estimate(value[0], error[0], converged=found.converged) for value, error in (found.eigenvalue, found.atom)
    ]
    _warn_unconverged(Integral(), scalars)
    return SteadyState(pd.DataFrame(columns), *scalars)


def angle_density(p: int, angles: ArrayLike) -> Floats:
    """Return the density of the angle between a steady state and the shift, in closed form (Lemma 1).

    Parameters
    ----------
    p : int
        The dimension, at least 2.
    angles : array_like
        Radians in [0, π].

    Returns
    -------
    ndarray

    Examples
    --------
    >>> angle_density(3, [np.pi / 2]).round(6)
    array([0.5])
    """
    p = checks.whole("p", p, 2)
    points = np.asarray(angles, dtype=float)
    for extreme in (points.min(initial=0), points.max(initial=0)):
        checks.number("angles", extreme, 0, np.pi)
    return np.asarray(np.sin(points) ** (p - 2) / special.beta(0.5, (p - 1) / 2))
