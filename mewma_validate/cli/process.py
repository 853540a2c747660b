"""The commands for a user's own data: profile, monitor and stress."""
# ruff: noqa: D301

import contextlib
import functools
from pathlib import Path
from typing import Any

import click
import pandas as pd

from ..errors import InputError, UnsupportedError
from ..files import claimed_file
from ..model.chart import Chart
from ..model.quantity import MEASURES
from ..process import MonitorState, Process, estimate_process, monitor, stress
from ..process.matrices import read_sigma
from ..process.measurements import read_measurements
from ..process.model import ESTIMATORS, read_from
from ..process.sources import GAP_POLICIES, LAYOUTS, DataOptions
from ..process.stressing import DISTRIBUTIONS
from ..reading.workbook import is_workbook
from ..report import text
from ..report.documents.monitoring import profile_table
from . import charts, options
from .printing import saved, show_reading, show_reports, show_rows

_chart = options.together(
    options.dimension(required=False), options.smoothing(), options.threshold, options.arl0,
    options.head_start, options.covariance,
)  # fmt: skip
_reference = options.together(
    click.option("--reference", type=options.FILE, metavar="PHASE1.csv", help="In-control (Phase I) data."),
    click.option("--subgroup", metavar="COLUMN", help="The column that names each row's subgroup."),
    click.option("--columns", type=options.TEXTS, metavar="NAMES", help="The variables.  [default: all numeric]"),
    click.option("--exclude", type=options.TEXTS, metavar="NAMES", help="Columns that are not variables."),
    click.option(
        "--layout", type=click.Choice(LAYOUTS),
        help="A row for each observation, variable, single value or subgroup.  [default: rows]",
    ),
    click.option("--missing", type=click.Choice(GAP_POLICIES), help="For a row with a gap.  [default: error]"),
    click.option("--missing-code", type=options.TEXTS, help="Values that stand for a gap, such as -9999."),
    click.option("--header/--no-header", default=None, help="Whether a first row of numbers holds names."),
    options.place,
    click.option("--reference-sheet", metavar="NAME|N", help="As --sheet, for the reference alone."),
    click.option("--reference-skip-lines", type=options.NUMBER, help="As --skip-lines, for the reference alone."),
    click.option("--reference-layout", type=click.Choice(LAYOUTS), help="As --layout, for the reference alone."),
)  # fmt: skip
_process = options.together(
    _reference,
    click.option("--estimator", type=click.Choice(ESTIMATORS), help="[default: pooled with subgroups, else sample]"),
    click.option("--mean", type=options.NUMBERS, help="The in-control mean, in place of --reference."),
    click.option("--sigma", metavar="MATRIX", help='Its covariance: a file, or rows such as "1,0.5;0.5,1".'),
)
_subgroup_size = click.option("--subgroup-size", type=options.NUMBER, help="Observations in each point of the chart.")

_FOR_EITHER_FILE = ("sheet", "skip_lines", "layout")
_FOR_BOTH_FILES = ("subgroup", "columns", "exclude", "missing", "missing_code", "header", "encoding")


def _reading(values: dict[str, Any], which: str) -> dict[str, Any]:
    """Return how to read the file `which`: "data" or "reference"."""
    reading = options.given(values, (*_FOR_BOTH_FILES, *_FOR_EITHER_FILE))
    workbooks = [name for name in ("data", "reference") if values.get(name) and is_workbook(values[name])]
    if workbooks and which not in workbooks:
        reading.pop("sheet", None)
    own = {name: values[f"reference_{name}"] for name in _FOR_EITHER_FILE if values[f"reference_{name}"] is not None}
    if own and not values["reference"]:
        raise InputError(f"--reference-{next(iter(own)).replace('_', '-')} applies only to --reference")
    return reading | own if which == "reference" else reading


def _given_process(values: dict[str, Any]) -> Process:
    written, accounts = values["sigma"], []
    sigma: Any
    try:
        sigma = [[float(cell) for cell in row.replace(",", " ").split()] for row in written.split(";") if row.strip()]
    except ValueError:
        if ";" in written:
            raise InputError(
                f"--sigma must be a file, or rows of numbers such as 1,0.5;0.5,1, not {written!r}"
            ) from None
        sigma, account = read_sigma(written, values["encoding"])
        accounts.append(account)
    size = options.given(values, ("subgroup_size",))
    return read_from(Process(values["mean"], sigma, **size, names=values["columns"]), accounts, {})


def _process_of(values: dict[str, Any]) -> Process:
    direct = options.given(values, ("mean", "sigma"))
    if values["reference"] and not direct:
        settings = options.given(values, ("estimator", "subgroup_size"))
        return estimate_process(values["reference"], **settings, **_reading(values, "reference"))
    if values["reference"] or len(direct) < 2:
        raise InputError("give either --reference, or both --mean and --sigma")
    if values["estimator"]:
        raise InputError("--estimator applies only to --reference")
    return _given_process(values)


def _charts(values: dict[str, Any], p: int) -> list[Chart]:
    return charts.mewma_charts(values | {"p": values["p"] or [p]})


@click.command("profile")
@options.together(_chart, _process, _subgroup_size)
@click.option("--shift-vector", required=True, metavar="LIST", help="How far each mean moves: 0.1,0 or length=0.1.")
@click.option("--measure", type=options.Several(MEASURES), help="[default: all that apply]")
@options.output_format
def profile_command(shift_vector: str, **values: Any) -> None:
    """Give the Mahalanobis shift and every ARL for a shift in your own units.

    \b
    Examples:
      mewma-validate profile --reference phase1.csv --lambda 0.1 --arl0 200 --shift-vector bore=0.01
      mewma-validate profile --mean 0,0 --sigma "4,1;1,9" --subgroup-size 5 --lambda 0.1 --arl0 200 \\
          --shift-vector 1,0
    """
    process = _process_of(values)
    if not values["reference"]:
        DataOptions(**_reading(values | {"columns": None, "subgroup": None}, "reference")).refuse_without("reference")
    parts = [item.rpartition("=") for item in shift_vector.split(",")]
    moves = {
        name.strip() or at: options.NUMBER.convert(number, None, None) for at, (name, _, number) in enumerate(parts)
    }
    shift: Any = moves if "=" in shift_vector else list(moves.values())
    tables = [process.arl_table(chart, shift, values["measure"]) for chart in _charts(values, process.p)]
    show_reading(process.reading)
    show_rows(pd.concat(tables, ignore_index=True), values["output_format"])


@click.command("monitor")
@click.argument("data", type=options.FILE, metavar="NEW.csv")
@options.together(_chart, _process)
@click.option("--subgroup-size", type=options.NUMBER, help="Group this many consecutive rows, in both files.")
@click.option("--state", type=options.FILE, metavar="FILE", help="Carry the chart from batch to batch in this file.")
@click.option("--out", type=options.FILE, metavar="DIR", help="Save a report with the chart's picture here.")
@options.output_format
def monitor_command(state: Path | None, out: Path | None, **values: Any) -> None:
    """Run a chart on new data: T², signals, and the variables behind them.

    \b
    Examples:
      mewma-validate monitor new.csv --reference phase1.csv --lambda 0.1 --arl0 200 --out chart
      mewma-validate monitor new.csv --mean 0,0 --sigma "1,0.5;0.5,1" --lambda 0.1 --arl0 200 \\
          --covariance exact --state line3.json
    """
    if values["reference"] and (values["subgroup_size"] or 1) > 1:
        values["estimator"] = values["estimator"] or "pooled"
    process = _process_of(values)
    reading = _reading(values, "data") | options.given(values, ("subgroup_size",))
    chart, *others = _charts(values, process.p)
    if others:
        raise InputError("monitor runs one chart: give one value for each chart option")
    with claimed_file(state, f"the state {state}") if state else contextlib.nullcontext():
        before = MonitorState.load(state) if state and state.exists() else None
        result = saved(functools.partial(monitor, values["data"], chart, process, state=before, **reading), out)
        show_reports([result], values["output_format"])
        if values["output_format"] != "table":
            click.echo(f"ARL profile\n{text.aligned(profile_table(chart))}", err=True)
        if state:  # last, so that a batch whose results were not delivered can be run again
            result.state.save(state)


@click.command("stress")
@options.together(_chart, options.shift)
@click.option("--phase1-size", type=options.NUMBERS, help="Estimate mean and covariance from this many observations.")
@click.option(
    "--distribution", type=click.Choice(DISTRIBUTIONS), default="normal", show_default=True, help="Of the data."
)
@click.option("--df", type=options.NUMBERS, help="Degrees of freedom of the t distribution, above 2.")
@click.option("--skewness", type=options.NUMBERS, help="Of the skewed (gamma) variables.  [default: 2]")
@options.together(_reference, _subgroup_size, options.sampling)
@click.option("--engine", hidden=True)
@options.output_format
def stress_command(**values: Any) -> None:
    """Simulate the ARL that a chart really has, and the threshold that restores its ARL0.

    With --reference, the data are resampled from that file.

    \b
    Examples:
      mewma-validate stress -p 4 --lambda 0.1 --arl0 200 --phase1-size 100,500
      mewma-validate stress -p 4 --lambda 0.1 --arl0 200 --distribution t --df 5 --shift 0,1
      mewma-validate stress --reference phase1.csv --lambda 0.1 --arl0 200
    """
    if values["engine"] not in (None, "numpy"):
        raise UnsupportedError("stress needs full vectors, so its only --engine is numpy")
    if not values["p"] and not values["reference"]:
        raise InputError("give -p, or a --reference to take it from")
    reading, reference = DataOptions(**_reading(values, "reference")), None
    if values["reference"]:
        reference = read_measurements(values["reference"], reading)
    else:
        reading.refuse_without("reference")
    names = ("distribution", "subgroup_size", "replications", "precision", "seed", "jobs", "scheduler")
    tables = [
        stress(chart, values["shift"], **scenario, reference=reference, **options.given(values, names), progress=True)
        for chart in _charts(values, reference.values.shape[1] if reference else values["p"][0])
        for scenario in options.combinations(values, ("phase1_size", "df", "skewness"))
    ]
    show_reading(tables[0].attrs["reading"])
    show_rows(pd.concat(tables, ignore_index=True), values["output_format"])


COMMANDS = (profile_command, monitor_command, stress_command)
