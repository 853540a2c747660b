"""The ARL that a chart really has when its parameters are estimated or its data are not normal."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ... import checks
from ...choices import DEFAULT_SEED, DISTRIBUTIONS, STRESS_METHODS
from ...errors import AccuracyWarning, InputError, UnsupportedError
from ...integral import Integral
from ...integral.estimated_mean import averaged_arl, restoring_threshold
from ...model.chart import Chart
from ...model.data import Scenario
from ...model.estimate import Estimate
from ...model.fitting import Recipe
from ...model.plant import Plant
from ...model.rows import chart_row, table_of
from ...model.rules import mewma_for
from ...reading.measurements.measurements import Measurements, read_measurements
from ...reading.measurements.sources import Codes, Columns, Data, DataOptions
from ...run_lengths.tables import arl
from ...simulation import MonteCarlo
from ..covariance import check_covariance
from ..reference import estimated_from
from ..sample_checks import recipe_for
from .reference_model import Model, model_of
from .simulation import Stressed, default_runs, simulate

MAX_NOMINAL = 1e5
_MAX_ROWS, _MAX_DRAWN_VALUES, _MAX_SIZE = 10**12, 2 * 10**7, 10_000


def _parameter(distribution: str, df: Any, skewness: Any) -> float | None:
    checks.choice("distribution", distribution, DISTRIBUTIONS)
    for name, value, owner in (("df", df, "t"), ("skewness", skewness, "skewed")):
        checks.unused(f"the distribution {owner}", {name: value} if distribution != owner else {})
    if distribution == "t":
        return checks.number("df (at 2 or less there is no covariance)", df, 2, ends="()")
    return (
        checks.number("skewness", 2.0 if skewness is None else skewness, 0.001, 20)
        if distribution == "skewed"
        else None
    )


def _rows(phase1_size: Any, p: int, recipe: Recipe, size: int, *, drawn: bool) -> int | None:
    """Check the size of a Phase I sample. Its rows are `drawn` unless its estimates have a known law."""
    if phase1_size is None:
        return None
    if recipe.estimated == "none":
        raise InputError("phase1_size has no effect if estimated is none")
    least = recipe.least_rows(p, size) if recipe.estimates_covariance else 1
    return checks.whole("phase1_size", phase1_size, least, _MAX_DRAWN_VALUES // p if drawn else _MAX_ROWS)


def _assumed(
    p: int, distribution: str, parameter: float | None, phase1_size: Any, size: int, recipe: Recipe
) -> Scenario | Plant:
    """Return independent data from a distribution that the user names."""
    drawn = distribution != "normal" or recipe.estimator == "successive-difference"
    rows = _rows(phase1_size, p, recipe, size, drawn=drawn)
    if rows is None and recipe not in (Recipe(), Recipe(estimated="none")):
        raise InputError("estimated and estimator describe a Phase I sample: give phase1_size, or a reference")
    if rows is None or recipe.estimator == "sample":
        return Scenario(p, distribution, parameter, rows, size, recipe)
    if distribution != "normal":
        raise UnsupportedError(f"the {recipe.estimator} estimator is simulated for normal data or a reference only")
    return Plant.ideal(p, recipe, rows, np.array([size]), size)


def _modelled(
    data: Measurements, recipe: Recipe, phase1_size: Any, size: int | None, chart: Chart, arl0: float, **dropping: Any
) -> Model:
    """Return the process that a reference shows, and the chart that `monitor` would build from it."""
    if data.sample.p != chart.p:
        raise InputError(f"the chart has p = {chart.p}, but the reference has {data.sample.p} variables")
    rows = _rows(phase1_size, chart.p, recipe, data.sample.usual_size, drawn=True)
    found = estimated_from(data, recipe, **dropping)
    check_covariance(found.fit.sigma, data.variables)
    return model_of(found, recipe, rows, size, chart, arl0)


def _integrated(chart: Chart, scenario: Scenario | Plant, shifts: Iterable[float], arl0: float) -> Stressed:
    is_normal = isinstance(scenario, Scenario) and scenario.distribution == "normal"
    if not (is_normal and scenario.phase1_size and scenario.recipe.estimated == "mean"):
        raise UnsupportedError(
            "the integral method covers an estimated mean with normal data: give phase1_size with estimated mean, "
            "and no reference or distribution. Anything else breaks the symmetry that it needs"
        )
    points = scenario.phase1_size / scenario.subgroup_size
    arls = {shift: averaged_arl(chart, shift, points) for shift in shifts}
    return Stressed(arls, restoring_threshold(chart, points, arl0, arls[0.0][0].nodes or 0))


def _doubted(found: Estimate, what: str, doubts: list[str]) -> Estimate:
    """Add the model's doubts to the method's, and warn of any."""
    notes = doubts + [found.note or "it did not reach its tolerance"] * (not found.converged)
    if notes:
        warnings.warn(f"do not trust {what}: {'; '.join(notes)}", AccuracyWarning, stacklevel=4)
    return replace(found, converged=not notes, note="; ".join(notes))


def _results(found: Stressed, nominals: dict[float, Estimate], doubts: list[str]) -> list[dict[str, Any]]:
    arls = {shift: _doubted(found.arls[shift][0], f"the ARL at shift {shift:g}", doubts) for shift in nominals}
    own = found.corrected
    corrected = _doubted(own, "the corrected threshold", ["the model is in doubt"] * bool(doubts))
    return [
        {"shift": shift, "nominal": nominals[shift].value, "nominal_error": nominals[shift].error}
        | {name: getattr(value, name) for name in ("value", "error", "error_kind", "converged")}
        | {"spread": found.arls[shift][1].value, "spread_error": found.arls[shift][1].error}
        | {"corrected_threshold": own.value, "corrected_threshold_error": own.error}
        | {"corrected_converged": corrected.converged, "replications": value.replications}
        | {"unfinished": value.discarded or 0, "seed": value.seed, "note": value.note}
        for shift, value in arls.items()
    ]


def reference_options(subgroup_size: int | None, **options: Any) -> DataOptions:
    """Return how to read a reference. Its consecutive rows are grouped unless it has subgroups of its own."""
    has_own = options.get("subgroup") is not None or options.get("layout") == "wide"
    return DataOptions(**options, subgroup_size=None if has_own else subgroup_size)


def stress(
    chart: Chart,
    shifts: float | Iterable[float] = 0.0,
    *,
    phase1_size: int | None = None,
    distribution: str = "normal",
    df: float | None = None,
    skewness: float | None = None,
    reference: Data | Measurements | None = None,
    subgroup: str | int | None = None,
    columns: Columns | None = None,
    subgroup_size: int | None = None,
    encoding: str | None = None,
    exclude: Columns | None = None,
    sheet: str | int | None = None,
    skip_lines: int | None = None,
    header: bool | None = None,
    layout: str | None = None,
    missing: str = "error",
    missing_code: Codes | None = None,
    reference_sheet: str | int | None = None,
    reference_skip_lines: int | None = None,
    reference_layout: str | None = None,
    replications: int | None = None,
    precision: float | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: bool = False,
    estimated: str = "both",
    estimator: str | None = None,
    autoregression: int | str | None = None,
    drop_outliers: bool = False,
    alpha: float | None = None,
    method: str = "monte-carlo",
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
    subgroup, columns, encoding, exclude, sheet, skip_lines, header, layout, missing, missing_code
        How to read the reference, as for `estimate_process`. The result's `attrs["reading"]` says how it was read.
    reference_sheet, reference_skip_lines, reference_layout
        The command line's names for three of those, which they override.
    subgroup_size : int, optional
        Observations averaged into each point: 1, or the median in the reference. It groups the rows of a
        reference that has no subgroups.
    replications, precision, seed, jobs, scheduler
        As for `MonteCarlo`, but with 10⁵ replications by default, and fewer where they are slow.
    progress : bool
        Show progress on standard error.
    estimated : {"both", "mean", "covariance", "none"}
        What Phase I estimates. With a reference, the rest stays at its own estimates.
    estimator, autoregression, drop_outliers, alpha
        As for `estimate_process`. All but the first need a reference.
    method : {"monte-carlo", "integral"}
        The integral equation covers an estimated mean with normal data.

    Returns
    -------
    DataFrame
        A row for each shift: `nominal`, `value` and its `error`, the `spread` between Phase I samples, and
        the `corrected_threshold`. Where `converged` is False, `note` says why not to trust the average.

    Examples
    --------
    >>> from mewma_validate import calibrate
    >>> row = stress(calibrate(2, 0.2, arl0=50), phase1_size=30, replications=20_000).iloc[0]
    >>> bool(row.value < row.nominal and row.corrected_threshold > row.threshold)
    True
    """
    chart, method = mewma_for("stress", chart), checks.choice("method", method, STRESS_METHODS)
    parameter, wanted = _parameter(distribution, df, skewness), checks.listed("shifts", shifts)
    size = None if subgroup_size is None else checks.whole("subgroup_size", subgroup_size, 1, _MAX_SIZE)
    options = reference_options(
        None if reference is None else size, subgroup=subgroup, columns=columns, encoding=encoding, exclude=exclude,
        header=header, missing=missing, missing_code=missing_code, layout=reference_layout or layout,
        sheet=sheet if reference_sheet is None else reference_sheet,
        skip_lines=skip_lines if reference_skip_lines is None else reference_skip_lines,
    )  # fmt: skip
    nominals = {shift: arl(chart, shift) for shift in dict.fromkeys(checks.number("shift", item, 0) for item in wanted)}
    values = {0.0: arl(chart).value} | {shift: item.value for shift, item in nominals.items()}
    if (target := values[0.0]) > MAX_NOMINAL * (1 + 1e-6):
        raise UnsupportedError(f"stress supports a nominal ARL0 up to {MAX_NOMINAL:.0e}, not {target:.3g}")
    model, reading = None, []
    if reference is None:
        options.refuse_without("reference")
        own = {"autoregression": autoregression or None, "drop_outliers": drop_outliers or None, "alpha": alpha}
        checks.unused("a reference", own)
        recipe = Recipe.of(estimator or "sample", 0, estimated, grouped=(size or 1) > 1)
        scenario = _assumed(chart.p, distribution, parameter, phase1_size, size or 1, recipe)
    elif distribution != "normal":
        raise InputError(f"give a reference to resample or the distribution {distribution}, not both")
    else:
        data = read_measurements(reference, options)
        recipe = recipe_for(data, estimator, autoregression, estimated)
        model = _modelled(data, recipe, phase1_size, size, chart, target, drop_outliers=drop_outliers, alpha=alpha)
        scenario, reading = model.plant, [str(data.account)]
        distribution = "resampled" if model.plant.pool else "normal"
    if method == Integral.name:
        sampling = {"replications": replications, "precision": precision, "scheduler": scheduler}
        checks.unused(f"the method {MonteCarlo.name}", sampling)
        found = _integrated(chart, scenario, values, target)
    else:
        replications = default_runs(target, scenario) if replications is None and precision is None else replications
        settings = MonteCarlo(replications, precision=precision, seed=seed, jobs=jobs, scheduler=scheduler)
        found = simulate(chart, scenario, values, settings, progress)
    rows = scenario.phase1_size
    first = chart_row(chart) | {"distribution": distribution, "df": checks.unwrapped(df)}
    first |= {"skewness": parameter if distribution == "skewed" else None}
    first |= {"phase1_size": rows, "subgroup_size": scenario.subgroup_size}
    table = table_of([first | row for row in _results(found, nominals, model.doubts if model else [])])
    table = table.assign(method=method, estimated=recipe.estimated if rows else None)
    table = table.assign(
        estimator=recipe.estimator if scenario.degrees else None, model=model.description if model else None
    )
    table.attrs["reading"] = reading
    return table
