"""The commands that compute: arl, run-length, threshold, design and steady-state."""
# ruff: noqa: D301

import itertools
import warnings
from dataclasses import asdict, replace
from typing import Any

import click
import pandas as pd

from ..design import Guarantee, optimal_smoothing, threshold
from ..design.smoothing import DEFAULT_RANGE
from ..design.specification import ChartSpecification
from ..errors import AccuracyWarning, InputError
from ..model.change import IN_CONTROL
from ..model.fitting import ESTIMATED, Recipe
from ..model.quantity import cross
from ..model.rows import chart_row, table_of
from ..model.rules import mewma_for
from ..run_lengths.methods import as_method, batched, check, check_unsolved
from ..run_lengths.steady_states import angle_density, steady_state
from ..run_lengths.tables import tabulate
from ..simulation import MonteCarlo
from . import charts, data, options
from .printing import show_rows

_GUARANTEE_LISTS = ("guarantee", "phase1_size", "subgroup_size")
_GUARANTEE_SETTINGS = ("estimator", "estimated", "shift")


def _show_quantities(values: dict[str, Any], **statistics: Any) -> None:
    quantities = cross(**options.quantity_arguments(values), **statistics)
    wanted, folder = charts.specifications(values), values["checkpoint"]
    methods = options.methods(values, values["method"] or [as_method(None, [item.template for item in wanted]).name])
    if folder and not any(map(batched, methods)):
        raise InputError("--checkpoint applies only to --method monte-carlo")
    for method, item, quantity in itertools.product(methods, wanted, quantities):
        check_unsolved(method, item.template, quantity)
    solved = charts.solved(wanted, methods, folder)
    for method, chart, quantity in itertools.product(methods, solved, quantities):
        check(method, chart, quantity)
    tables = [tabulate(solved, quantities, own, folder if batched(own) else None, progress=True) for own in methods]
    show_rows(pd.concat(tables, ignore_index=True), values["output_format"])


@click.command("arl")
@options.together(options.chart, options.quantity, options.method(), options.checkpoint, options.output_format)
def arl_command(**values: Any) -> None:
    """Compute average run lengths, each with its error.

    \b
    Examples:
      mewma-validate arl -p 4 --lambda 0.1 --threshold 12.73 --shift 0,0.5,1
      mewma-validate arl -p 4 --lambda 0.1 --arl0 200 --shift 1 --measure conditional,worst-case
      mewma-validate arl -p 4 --lambda 0.1 --arl0 200 --method monte-carlo --replications 1e5
      mewma-validate arl -p 4 --lambda 0.1 --arl0 200 --drift 0.01,0.1
      mewma-validate arl --chart mcusum -p 2 --allowance 0.5 --threshold 5.5 --shift 1
    """
    _show_quantities(values)


@click.command("run-length")
@options.together(options.chart, options.quantity)
@click.option("--quantile", type=options.NUMBERS, default="0.05,0.5,0.95", show_default=True, help="Levels in (0, 1).")
@options.together(options.survival, options.method(), options.checkpoint, options.output_format)
def run_length_command(**values: Any) -> None:
    """Compute the run length's mean, SD, quantiles and survival function.

    \b
    Example:
      mewma-validate run-length -p 4 --lambda 0.1 --arl0 200 --quantile 0.1,0.5 --survival 50
    """
    _show_quantities(values, sd=True, quantiles=values["quantile"], survival=values["survival"] or ())


def _guarantees(wanted: list[ChartSpecification], values: dict[str, Any]) -> pd.DataFrame:
    """Return a row for each guarantee and shift. The columns of a plain threshold come first."""
    options.refuse(values, ("engine", "max_steps", "checkpoint"), "thresholds without --guarantee")
    settings, rows, own = options.given(values, (*_GUARANTEE_SETTINGS, *options.SAMPLING)), [], []
    for item, chosen in itertools.product(wanted, options.combinations(values, _GUARANTEE_LISTS)):
        chart = mewma_for("a guarantee", item.template)
        kind: dict[str, Any] = {"median": item.median, "head_start": chart.head_start, "covariance": chart.covariance}
        found = threshold(chart.p, chart.smoothing, item.arl0, **kind, **chosen, **settings, progress=True)
        assert isinstance(found, Guarantee)
        row = chart_row(replace(item.template, threshold=found.value)) | {"arl0": item.arl0, "median": None}
        rows += [row | {name: getattr(found, name) for name in ("error", "error_kind", "converged")}] * len(found.costs)
        size = chosen.get("subgroup_size", 1)
        recipe = Recipe.of(values["estimator"], 0, values["estimated"] or "both", grouped=size > 1)
        design = chosen | {"subgroup_size": size, "estimator": recipe.estimator, "estimated": recipe.estimated}
        design |= {"nominal_threshold": found.nominal_threshold}
        own += [design | cost | {"replications": found.replications, "seed": found.seed} for cost in found.costs]
    return pd.concat([table_of(rows), pd.DataFrame(own)], axis=1)


@click.command("threshold")
@options.together(options.kind, options.arl0)
@click.option("--median", type=options.NUMBERS, help="Solve for this in-control median run length instead.")
@options.together(options.head_start, options.covariance)
@click.option(
    "--guarantee", type=options.NUMBERS, metavar="P", help="The share of Phase I samples, such as 0.9, to reach --arl0."
)
@click.option("--phase1-size", type=options.NUMBERS, help="With --guarantee: the observations in such a sample.")
@click.option("--subgroup-size", type=options.NUMBERS, help="With --guarantee: those in each point.  [default: 1]")
@data.estimator
@click.option("--estimated", type=click.Choice(ESTIMATED[:-1]), help="What Phase I estimates.  [default: both]")
@click.option("--shift", type=options.NUMBERS, help="With --guarantee: where to give its cost in delay.  [default: 1]")
@options.together(options.sampling, options.engine, options.max_steps)
@options.together(options.checkpoint, options.output_format)
def threshold_command(**values: Any) -> None:
    """Solve the threshold for an in-control ARL or median.

    \b
    Examples:
      mewma-validate threshold -p 2,3,4,10 --lambda 0.1 --arl0 200
      mewma-validate threshold -p 4 --lambda 0.1 --median 100 --covariance exact
      mewma-validate threshold -p 5 --lambda 0.1 --arl0 200 --guarantee 0.9 --phase1-size 100
      mewma-validate threshold --chart mc1 -p 4 --allowance 0.5 --arl0 200 --replications 1e5
    """
    if (values["arl0"] is None) == (values["median"] is None):
        raise InputError("give exactly one of arl0 and median")
    wanted = ChartSpecification.all_of(charts.blocks(values))
    if values["guarantee"]:
        show_rows(_guarantees(wanted, values), values["output_format"])
        return
    options.refuse(values, (*_GUARANTEE_LISTS, *_GUARANTEE_SETTINGS), "--guarantee")
    settings = options.simulation_settings(values) | options.given(values, ["checkpoint"])
    if not any(item.needs_simulation for item in wanted) and (unused := settings.keys() - {"jobs", "seed"}):
        raise InputError(f"--{min(unused).replace('_', '-')} applies only to charts that must be simulated")
    method, rows = MonteCarlo(**options.simulation_settings(values)), []
    typed = {arl0: arl0 for arl0 in values["arl0"] or ()}  # 200 stays a whole number
    for item in wanted:
        chart, solved = item.solve(method, values["checkpoint"], progress=True)
        row = chart_row(chart) | {"arl0": typed.get(item.arl0), "median": item.median}
        rows.append(row | {"error": solved.error, "error_kind": solved.error_kind, "converged": solved.converged})
    show_rows(table_of(rows), values["output_format"])


@click.command("design")
@options.dimension()
@click.option("--arl0", type=options.NUMBERS, required=True, help="The in-control ARL to keep.")
@click.option("--shift", type=options.NUMBERS, help="Mahalanobis distance to detect, not squared.")
@options.together(options.change, options.measure)
@click.option("--lambda-range", type=options.NUMBERS, metavar="LOW,HIGH", help="Where to search.  [default: 0.001,1]")
@options.together(options.head_start, options.covariance, options.output_format)
def design_command(**values: Any) -> None:
    """Find the lambda that detects a change soonest.

    The whole range is searched. Other local minima are listed, and an optimum at a bound is flagged.

    \b
    Example:
      mewma-validate design -p 4 --arl0 500 --shift 1 --measure zero-state,conditional
    """
    if not options.given(values, ("shift", "drift", "scale")):
        raise InputError("give the change to detect: --shift, --drift or --scale")
    names, rows = ("p", "arl0", "shift", "drift", "scale", "measure", "head_start", "covariance"), []
    for given in options.combinations(values, names):
        arguments = asdict(IN_CONTROL) | given
        best = optimal_smoothing(**arguments, smoothing_range=values["lambda_range"] or DEFAULT_RANGE)
        if best.at_bound:
            message = f"the best lambda for {arguments['measure']}, {best.chart.smoothing:g}, is at an end of the range"
            warnings.warn(message, AccuracyWarning, stacklevel=1)
        others = (f"lambda {item.chart.smoothing:.4g}: {item.estimate.value:.6g}" for item in best.other_minima)
        row = chart_row(best.chart) | {name: arguments[name] for name in ("arl0", "shift", "drift", "scale", "measure")}
        row |= {name: getattr(best.estimate, name) for name in ("value", "error", "error_kind", "converged")}
        rows.append(
            row | {"lambda_error": best.smoothing_error, "at_bound": best.at_bound, "other_minima": "; ".join(others)}
        )
    show_rows(table_of(rows), values["output_format"])


@click.command("steady-state")
@options.mewma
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
    for chart in charts.mewma_charts(values):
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
    show_rows(table_of(rows), values["output_format"])


COMMANDS = (arl_command, run_length_command, threshold_command, design_command, steady_state_command)
