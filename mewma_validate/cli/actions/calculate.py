"""What these commands do: arl, run-length, threshold, design and steady-state."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click
import pandas as pd

from ... import plot
from ...design import threshold
from ...design.optimum.page import check_cases, save_page
from ...design.optimum.search import DEFAULT_RANGE, optimal_smoothing
from ...design.specification import ChartSpecification
from ...errors import AccuracyWarning, InputError
from ...files import writable_folder
from ...model.change import IN_CONTROL
from ...model.data.estimator import Estimator
from ...model.quantity import cross
from ...model.rows import chart_row, table_of
from ...model.rules import mewma_for
from ...phase1.guarantee.result import Guarantee
from ...run_lengths.methods import as_method, batched, check, check_unsolved
from ...run_lengths.steady_states import angle_density, steady_state
from ...run_lengths.tables import tabulate
from ...simulation import MonteCarlo
from .. import options
from . import charts
from .arguments import combinations, methods_of, quantity_arguments, simulation_settings
from .printing import save_picture, show_rows

_GUARANTEE_LISTS = ("guarantee", "phase1_size", "subgroup_size")
_GUARANTEE_SETTINGS = ("estimator", "estimated", "shift")


def _show_quantities(values: dict[str, Any], **statistics: Any) -> pd.DataFrame:
    quantities = cross(**quantity_arguments(values), **statistics)
    wanted = charts.specifications(values)
    folder = values["checkpoint"]
    methods = methods_of(values, values["method"] or [as_method(None, [item.template for item in wanted]).name])
    if folder and not any(map(batched, methods)):
        raise InputError("--checkpoint applies only to --method monte-carlo")
    for method, item, quantity in itertools.product(methods, wanted, quantities):
        check_unsolved(method, item.template, quantity)
    solved = charts.solved(wanted, methods, folder)
    for method, chart, quantity in itertools.product(methods, solved, quantities):
        check(method, chart, quantity)
    tables = [tabulate(solved, quantities, own, folder if batched(own) else None, progress=True) for own in methods]
    show_rows(table := pd.concat(tables, ignore_index=True), values["output_format"])
    return table


def _picture_of_arls(values: dict[str, Any]) -> Callable[[Any, Any], Any]:
    """Return the picture whose axis is what varies: the change, or else the change point, or else lambda."""
    several = {name for name, value in values.items() if isinstance(value, list) and len(set(value)) > 1}
    if several & {"shift", "drift", "scale"}:
        return plot.arl_profile
    if "change_point" in several:
        return plot.delays
    return plot.smoothing if "smoothing" in several and not (values["chart"] or "arl0" in several) else plot.arl_profile


def arl_action(**values: Any) -> None:
    """Carry out `arl`."""
    save_picture(_picture_of_arls(values), _show_quantities(values), values["plot"])


def run_length_action(**values: Any) -> None:
    """Carry out `run-length`."""
    table = _show_quantities(values, sd=True, quantiles=values["quantile"], survival=values["survival"] or ())
    save_picture(plot.run_length, table, values["plot"])


def _guarantees(wanted: list[ChartSpecification], values: dict[str, Any]) -> pd.DataFrame:
    """Return a row for each guarantee and shift. The columns of a plain threshold come first."""
    options.refuse(values, ("engine", "max_steps", "checkpoint"), "thresholds without --guarantee")
    settings = options.given(values, (*_GUARANTEE_SETTINGS, *options.SAMPLING))
    rows = []
    own = []
    for item, chosen in itertools.product(wanted, combinations(values, _GUARANTEE_LISTS)):
        chart = mewma_for("a guarantee", item.template)
        kind: dict[str, Any] = {"median": item.median, "head_start": chart.head_start, "covariance": chart.covariance}
        found = threshold(chart.p, chart.smoothing, item.arl0, **kind, **chosen, **settings, progress=True)
        assert isinstance(found, Guarantee)
        row = chart_row(replace(item.template, threshold=found.value)) | {"arl0": item.arl0, "median": None}
        rows += [row | {name: getattr(found, name) for name in ("error", "error_kind", "converged")}] * len(found.costs)
        size = chosen.get("subgroup_size", 1)
        estimator = Estimator.of(values["estimator"], 0, values["estimated"] or "both", grouped=size > 1)
        design = chosen | {"subgroup_size": size, "estimator": estimator.name, "estimated": estimator.estimated}
        design |= {"nominal_threshold": found.nominal_threshold}
        own += [design | cost | {"replications": found.replications, "seed": found.seed} for cost in found.costs]
    return pd.concat([table_of(rows), pd.DataFrame(own)], axis=1)


def threshold_action(**values: Any) -> None:
    """Carry out `threshold`."""
    wanted = ChartSpecification.all_of(charts.blocks(values))
    if values["guarantee"]:
        show_rows(_guarantees(wanted, values), values["output_format"])
        return
    options.refuse(values, (*_GUARANTEE_LISTS, *_GUARANTEE_SETTINGS), "--guarantee")
    settings = simulation_settings(values) | options.given(values, ["checkpoint"])
    if not any(item.needs_simulation for item in wanted) and (unused := settings.keys() - {"jobs", "seed"}):
        raise InputError(f"--{min(unused).replace('_', '-')} applies only to charts that must be simulated")
    method = MonteCarlo(**simulation_settings(values))
    rows = []
    typed = {arl0: arl0 for arl0 in values["arl0"] or ()}  # 200 stays a whole number
    for item in wanted:
        chart, solved = item.solve(method, values["checkpoint"], progress=True)
        row = chart_row(chart) | {"arl0": typed.get(item.arl0), "median": item.median}
        rows.append(row | {"error": solved.error, "error_kind": solved.error_kind, "converged": solved.converged})
    show_rows(table_of(rows), values["output_format"])


def design_action(out: Path | None, **values: Any) -> None:
    """Carry out `design`."""
    names = ("p", "arl0", "shift", "drift", "scale", "measure", "head_start", "covariance")
    rows = []
    designs = []
    if out:
        check_cases(len(combinations(values | {"measure": None}, names)))
        writable_folder(out)
    for given in combinations(values, names):
        arguments = asdict(IN_CONTROL) | given
        best = optimal_smoothing(**arguments, smoothing_range=values["lambda_range"] or DEFAULT_RANGE)
        designs.append(best)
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
    save_picture(plot.smoothing, designs, values["plot"])
    if out:
        click.echo(f"Page: {save_page(designs, out, progress=True)}", err=True)


def steady_state_action(**values: Any) -> None:
    """Carry out `steady-state`."""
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
