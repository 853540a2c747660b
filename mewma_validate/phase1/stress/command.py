"""`stress`: its arguments, its choice of a model and a method, and its table."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd

from ... import checks
from ...choices import STRESS_METHODS
from ...errors import AccuracyWarning, InputError, UnsupportedError
from ...integral import Integral
from ...integral.estimated_mean import averaged_arl, restoring_threshold
from ...keywords import given_for, reject_unknown, spelled_out
from ...model.chart import Chart
from ...model.data.distributions import named_distribution
from ...model.data.estimator import Estimator
from ...model.data.process_model import ProcessModel
from ...model.estimate import Estimate
from ...model.rows import chart_row, table_of
from ...model.rules import mewma_for
from ...reading.measurements.measurements import Measurements, read_measurements
from ...reading.measurements.options import Conditions, ReadingKeywords, ReadingOptions
from ...reading.measurements.sources import Data
from ...run_lengths.tables import arl
from ...simulation import MonteCarlo
from ...simulation.options import SimulationKeywords, SimulationOptions
from ..covariance import check_covariance
from ..independent_model import MAX_SUBGROUP_SIZE, checked_rows, independent_model
from ..plausible import PlausibleProcesses
from ..reference import FittedReference, fit_reference
from .interval import Interval, interval_for
from .reference_model import model_of
from .result import StressResult
from .simulation import simulate

MAX_NOMINAL = 1e5


class _Keywords(ReadingKeywords, SimulationKeywords):
    """The keywords that `stress` shares with other functions."""


def reference_options(reading: ReadingOptions, subgroup_size: int | None) -> ReadingOptions:
    """Return how to read a reference. Consecutive rows are grouped, unless the table names its own subgroups."""
    return reading if reading.names_subgroups else replace(reading, subgroup_size=subgroup_size)


def _by_integral(chart: Chart, model: ProcessModel, nominal_arls: dict[float, float]) -> StressResult:
    points = model.rows / model.subgroup_size
    arls = {shift: averaged_arl(chart, shift, points) for shift in nominal_arls}
    in_control, _ = arls[0.0]
    return StressResult(arls, restoring_threshold(chart, points, nominal_arls[0.0], in_control.nodes or 0))


def _with_doubts(found: Estimate, what: str, doubts: list[str]) -> Estimate:
    """Add the doubts about the model to those of the method, and warn if there are any."""
    notes = list(doubts)
    if not found.converged:
        notes.append(found.note or "it did not reach its tolerance")
    if notes:
        warnings.warn(f"do not trust {what}: {'; '.join(notes)}", AccuracyWarning, stacklevel=4)
    return replace(found, converged=not notes, note="; ".join(notes))


def _result_rows(result: StressResult, nominals: dict[float, Estimate], doubts: list[str]) -> list[dict[str, Any]]:
    arls = {shift: _with_doubts(result.arls[shift][0], f"the ARL at shift {shift:g}", doubts) for shift in nominals}
    corrected = _with_doubts(result.corrected, "the corrected threshold", ["the model is in doubt"] if doubts else [])
    rows = []
    for shift, real in arls.items():
        _, spread = result.arls[shift]
        rows.append(
            {
                "shift": shift,
                "nominal": nominals[shift].value,
                "nominal_error": nominals[shift].error,
                "value": real.value,
                "error": real.error,
                "error_kind": real.error_kind,
                "converged": real.converged,
                "spread": spread.value,
                "spread_error": spread.error,
                "corrected_threshold": corrected.value,
                "corrected_threshold_error": corrected.error,
                "corrected_converged": corrected.converged,
                "replications": real.replications,
                "unfinished": real.discarded or 0,
                "seed": real.seed,
                "note": real.note,
            }
        )
    return rows


def _interval_columns(found: Interval | None, note: str = "") -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name in Interval._fields:
        end = getattr(found, name, None)
        columns |= {name: end.value if end else math.nan, f"{name}_error": end.error if end else math.nan}
    return columns | {"interval_note": note}


def _intervals(
    chart: Chart,
    reference: FittedReference,
    model: ProcessModel,
    arls: dict[float, Estimate],
    options: SimulationOptions,
) -> list[dict[str, Any]]:
    """Return the columns of the interval at each shift, or those that say why there is none."""
    try:
        processes = PlausibleProcesses.of(reference, model.estimator, model.subgroup_size, arl(chart).value)
        processes = replace(processes, fitted=replace(processes.fitted, rows=model.rows))
        return [_interval_columns(interval_for(chart, processes, *item, options)) for item in arls.items()]
    except UnsupportedError as error:
        return [_interval_columns(None, f"no interval: {error}")] * len(arls)


@spelled_out(ReadingOptions, SimulationOptions)
def stress(
    chart: Chart,
    shifts: float | Iterable[float] = 0.0,
    *,
    phase1_size: int | None = None,
    distribution: str = "normal",
    df: float | None = None,
    skewness: float | None = None,
    reference: Data | Measurements | None = None,
    subgroup_size: int | None = None,
    reference_sheet: str | int | None = None,
    reference_skip_lines: int | None = None,
    reference_layout: str | None = None,
    reference_where: Conditions | None = None,
    estimated: str = "both",
    estimator: str | None = None,
    autoregression: int | str | None = None,
    drop_outliers: bool = False,
    alpha: float | None = None,
    method: str = "monte-carlo",
    **keywords: Unpack[_Keywords],
) -> pd.DataFrame:
    """Simulate the zero-state ARL that a chart really has, and the threshold that restores its ARL0.

    Parameters
    ----------
    chart : Chart
        With a nominal in-control ARL of at most 10⁵.
    shifts : float or list of float
        Mahalanobis distances. Each run draws its own direction.
    phase1_size : int, optional
        Estimate the parameters from this many observations, afresh for every 20 runs. With a `reference`,
        its own rows by default.
    distribution : {"normal", "t", "skewed"}
        Multivariate t with `df` degrees of freedom, or independent gamma variables with `skewness`
        (2 by default). Both are scaled to the nominal covariance.
    reference : path, DataFrame or array, optional
        Answer for the chart that `monitor` would build from these data, on a process like theirs: with their
        autocorrelation, and their differences between subgroups. The column `model` says what was found.
    subgroup, columns, encoding, exclude, sheet, skip_lines, header, layout, missing, missing_code, where, transform
        How to read the reference, as for `estimate_process`. The result's `attrs["reading"]` says how it was read.
    reference_sheet, reference_skip_lines, reference_layout, reference_where
        The command line's names for `sheet`, `skip_lines`, `layout` and `where`. They override those keywords.
    subgroup_size : int, optional
        Observations averaged into each point: 1, or the median in the reference. It groups the rows of a
        reference that has no subgroups.
    replications, precision, seed, jobs, scheduler
        As for `MonteCarlo`, but with 10⁵ replications by default, and fewer where they are slow.
    progress : bool
        Show progress on standard error.
    estimated : {"both", "mean", "covariance", "none"}
        What Phase I estimates. With a reference, the other parameters stay at the reference's own estimates.
    estimator, autoregression, drop_outliers, alpha
        As for `estimate_process`. `estimator` works with every distribution; the others need a reference.
    method : {"monte-carlo", "integral"}
        The integral equation covers an estimated mean with normal data.

    Returns
    -------
    DataFrame
        A row for each shift: `nominal`, `value` and its `error`, the `spread` between Phase I samples, and
        the `corrected_threshold`. Where `converged` is False, `note` says why not to trust the average.
        `error` is that of the simulation alone. With a reference, `lowest` and `highest` are a 90% interval for the
        value on the true process, of which the reference says only so much.

    Examples
    --------
    >>> from mewma_validate import calibrate
    >>> row = stress(calibrate(2, 0.2, arl0=50), phase1_size=100, replications=20_000).iloc[0]
    >>> bool(row.value < row.nominal and row.corrected_threshold > row.threshold)
    True
    """
    reject_unknown(stress, keywords)
    chart = mewma_for("stress", chart)
    method = checks.choice("method", method, STRESS_METHODS)
    parameters = {"df": df, "skewness": skewness}
    assumed = named_distribution(distribution, chart.p, parameters)
    size = None if subgroup_size is None else checks.whole("subgroup_size", subgroup_size, 1, MAX_SUBGROUP_SIZE)
    overrides: dict[str, Any] = {"sheet": reference_sheet, "skip_lines": reference_skip_lines}
    overrides |= {"layout": reference_layout, "where": reference_where}
    reading = ReadingOptions(**given_for(ReadingOptions, keywords) | given_for(ReadingOptions, overrides))
    simulation = SimulationOptions(**given_for(SimulationOptions, keywords))

    shifts = [checks.number("shift", shift, 0) for shift in checks.listed("shifts", shifts)]
    nominals = {shift: arl(chart, shift) for shift in shifts}
    arl0 = arl(chart).value
    if arl0 > MAX_NOMINAL * (1 + 1e-6):
        raise UnsupportedError(f"stress supports a nominal ARL0 up to {MAX_NOMINAL:.0e}, not {arl0:.3g}")
    nominal_arls = {0.0: arl0} | {shift: nominal.value for shift, nominal in nominals.items()}

    description: str | None = None
    doubts: list[str] = []
    accounts: list[str] = []
    fitted = None
    if reference is None:
        reading.reject_without("reference")
        fitting = {"autoregression": autoregression or None, "drop_outliers": drop_outliers or None, "alpha": alpha}
        checks.unused("a reference", fitting)
        chosen = Estimator.of(estimator or "sample", 0, estimated, grouped=(size or 1) > 1)
        model = independent_model(assumed, chosen, phase1_size, size or 1)
    elif distribution != "normal":
        raise InputError(f"give a reference to resample or the distribution {distribution}, not both")
    else:
        data = read_measurements(reference, reference_options(reading, size))
        chosen = Estimator.of(estimator, autoregression, estimated, grouped=data.grouped)
        if data.sample.p != chart.p:
            raise InputError(f"the chart has p = {chart.p}, but the reference has {data.sample.p} variables")
        if phase1_size is not None:
            phase1_size = checked_rows(phase1_size, chart.p, chosen, data.sample.usual_size, is_drawn=True)
        fitted = fit_reference(data, chosen, drop_outliers=drop_outliers, alpha=alpha)
        check_covariance(fitted.fit.sigma, data.variables)
        model, description, doubts = model_of(fitted, chosen, chart, arl0, rows=phase1_size, subgroup_size=size)
        accounts = [str(fitted.data.account)]

    if method == Integral.name:
        simulation.reject_without(f"the method {MonteCarlo.name}")
        if reference is not None or not assumed.is_standard_normal or model.estimator.estimated != "mean":
            raise UnsupportedError(
                "the integral method covers an estimated mean with normal data: give phase1_size with estimated mean, "
                "and no reference or distribution. Anything else breaks the symmetry that it needs"
            )
        result = _by_integral(chart, model, nominal_arls)
    else:
        result = simulate(chart, model, nominal_arls, simulation.checked())

    scenario = chart_row(chart) | {"distribution": model.distribution.name} | dict.fromkeys(parameters)
    scenario |= assumed.parameters
    scenario |= {"phase1_size": model.phase1_size, "subgroup_size": model.subgroup_size}
    table = table_of([scenario | row for row in _result_rows(result, nominals, doubts)]).assign(
        method=method,
        estimated=chosen.estimated if model.phase1_size else None,
        estimator=chosen.name if model.degrees else None,
        model=description,
    )
    intervals = [_interval_columns(None)] * len(nominals)
    if fitted:
        arls = {shift: result.arls[shift][0] for shift in nominals}
        intervals = _intervals(chart, fitted, model, arls, simulation.checked())
    table = pd.concat([table, pd.DataFrame(intervals)], axis=1)
    table.attrs["reading"] = accounts
    return table
