"""The commands that compute: arl, run-length, threshold, design and steady-state."""
# ruff: noqa: D301

import warnings
from typing import Any

import click
import pandas as pd

from ..design import optimal_smoothing, threshold
from ..design.smoothing import DEFAULT_RANGE
from ..errors import AccuracyWarning
from ..model.chart import Chart
from ..model.quantity import cross
from ..model.rows import chart_row, in_order
from ..run_lengths.methods import check
from ..run_lengths.steady_states import angle_density, steady_state
from ..run_lengths.tables import tabulate
from . import options
from .printing import show_rows


def _show_quantities(values: dict[str, Any], **statistics: Any) -> None:
    quantities = cross(**options.quantity_arguments(values), **statistics)
    methods = options.methods(values, values["method"])
    charts = options.charts(values)
    for method in methods:
        for chart in charts:
            for quantity in quantities:
                check(method, chart, quantity)
    tables = [tabulate(charts, quantities, method, progress=True) for method in methods]
    show_rows(pd.concat(tables, ignore_index=True), values["output_format"])


@click.command("arl")
@options.together(options.chart, options.quantity, options.method("integral"), options.output_format)
def arl_command(**values: Any) -> None:
    """Compute average run lengths, each with its error.

    \b
    Examples:
      mewma-validate arl -p 4 --lambda 0.1 --threshold 12.73 --shift 0,0.5,1
      mewma-validate arl -p 4 --lambda 0.1 --arl0 200 --shift 1 --measure conditional,worst-case
      mewma-validate arl -p 4 --lambda 0.1 --arl0 200 --method monte-carlo --replications 1e5
    """
    _show_quantities(values)


@click.command("run-length")
@options.together(options.chart, options.quantity)
@click.option("--quantile", type=options.NUMBERS, default="0.05,0.5,0.95", show_default=True, help="Levels in (0, 1).")
@options.together(options.survival, options.method("integral"), options.output_format)
def run_length_command(**values: Any) -> None:
    """Compute the run length's mean, SD, quantiles and survival function.

    \b
    Example:
      mewma-validate run-length -p 4 --lambda 0.1 --arl0 200 --quantile 0.1,0.5 --survival 50
    """
    _show_quantities(values, sd=True, quantiles=values["quantile"], survival=values["survival"] or ())


@click.command("threshold")
@options.together(options.dimension(), options.smoothing(), options.arl0)
@click.option("--median", type=options.NUMBERS, help="Solve for this in-control median run length instead.")
@options.together(options.head_start, options.covariance, options.output_format)
def threshold_command(**values: Any) -> None:
    """Solve the threshold for an in-control ARL or median.

    \b
    Examples:
      mewma-validate threshold -p 2,3,4,10 --lambda 0.1 --arl0 200
      mewma-validate threshold -p 4 --lambda 0.1 --median 100 --covariance exact
    """
    rows = []
    for arguments in options.combinations(values, ("p", "smoothing", "arl0", "median", "head_start", "covariance")):
        solved = threshold(**arguments)
        targets = {name: arguments.pop(name, None) for name in ("arl0", "median")}
        row = chart_row(Chart(threshold=solved.value, **arguments)) | targets
        rows.append(row | {"error": solved.error, "error_kind": solved.error_kind, "converged": solved.converged})
    show_rows(in_order(pd.DataFrame(rows)), values["output_format"])


@click.command("design")
@options.dimension()
@click.option("--arl0", type=options.NUMBERS, required=True, help="The in-control ARL to keep.")
@click.option("--shift", type=options.NUMBERS, required=True, help="Mahalanobis distance to detect, not squared.")
@options.measure
@click.option("--lambda-range", type=options.NUMBERS, metavar="LOW,HIGH", help="Where to search.  [default: 0.001,1]")
@options.together(options.head_start, options.covariance, options.output_format)
def design_command(**values: Any) -> None:
    """Find the lambda that detects a shift soonest.

    The whole range is searched. Other local minima are listed, and an optimum at a bound is flagged.

    \b
    Example:
      mewma-validate design -p 4 --arl0 500 --shift 1 --measure zero-state,conditional
    """
    rows = []
    for arguments in options.combinations(values, ("p", "arl0", "shift", "measure", "head_start", "covariance")):
        best = optimal_smoothing(**arguments, smoothing_range=values["lambda_range"] or DEFAULT_RANGE)
        if best.at_bound:
            message = f"the best lambda for {arguments['measure']}, {best.chart.smoothing:g}, is at an end of the range"
            warnings.warn(message, AccuracyWarning, stacklevel=1)
        others = (f"lambda {item.chart.smoothing:.4g}: {item.estimate.value:.6g}" for item in best.other_minima)
        row = chart_row(best.chart) | {name: arguments[name] for name in ("arl0", "shift", "measure")}
        row |= {name: getattr(best.estimate, name) for name in ("value", "error", "error_kind", "converged")}
        rows.append(
            row | {"lambda_error": best.smoothing_error, "at_bound": best.at_bound, "other_minima": "; ".join(others)}
        )
    show_rows(in_order(pd.DataFrame(rows)), values["output_format"])


@click.command("steady-state")
@options.chart
@click.option("--t2", type=options.NUMBERS, help="Where to give the densities of T².  [default: 20 points]")
@click.option("--angle", type=options.NUMBERS, help="Also give the density of these angles to the shift.")
@options.output_format
def steady_state_command(**values: Any) -> None:
    """Compute the steady-state densities, their eigenvalue and the angle law.

    \b
    Example:
      mewma-validate steady-state -p 4 --lambda 0.1 --arl0 200 --t2 1,4,8 --angle 0.5,1.57
    """
    rows = []
    for chart in options.charts(values):
        law = steady_state(chart, values["t2"] or [chart.threshold * (step + 0.5) / 20 for step in range(20)])
        found: list[tuple[Any, ...]] = [
            ("eigenvalue", None, law.eigenvalue.value, law.eigenvalue.error),
            ("restart-probability", None, law.restart_probability.value, law.restart_probability.error),
        ]
        for name in ("conditional", "cyclical"):
            found += [(f"{name}-density", *row) for row in law.table[["t2", name, f"{name}_error"]].to_numpy().tolist()]
        if angles := values["angle"]:
            pairs = zip(angles, angle_density(chart.p, angles).tolist(), strict=True)
            found += [("angle-density", angle, value, 1e-15 * chart.p * value) for angle, value in pairs]
        rows += [
            chart_row(chart) | dict(zip(("quantity", "at", "value", "error"), item, strict=True)) for item in found
        ]
    show_rows(in_order(pd.DataFrame(rows)), values["output_format"])


COMMANDS = (arl_command, run_length_command, threshold_command, design_command, steady_state_command)
