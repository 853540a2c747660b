"""The commands for a user's own data: screen, profile, monitor and stress."""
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
from ..model.fitting import ESTIMATED
from ..model.quantity import MEASURES
from ..process import MonitorState, Process, monitor, screen, stress
from ..process.measurements import read_measurements
from ..process.sources import DataOptions
from ..process.stressing import DISTRIBUTIONS, METHODS, reference_options
from ..report import text
from ..report.documents.promise import doubt_lines, guarantee_section, promise_sections
from . import charts, data, options
from .printing import saved, show_reading, show_reports, show_rows

_CHART_OPTIONS = ("p", "smoothing", "threshold", "arl0", "head_start", "covariance")


def _chart(*, required: bool = True) -> Any:
    return options.together(
        options.dimension(required=False), options.smoothing(required=required), options.threshold, options.arl0,
        options.head_start, options.covariance,
    )  # fmt: skip


_subgroup_size = click.option("--subgroup-size", type=options.NUMBER, help="Observations in each point of the chart.")
_guarantee = options.together(
    click.option(
        "--guarantee", type=options.NUMBER, metavar="P",
        help="Set the threshold so that this share of references, such as 0.9, reaches --arl0.",
    ),
    options.sampling,
)  # fmt: skip
_out = click.option("--out", type=options.FILE, metavar="DIR", help="Save a report with the chart's picture here.")


def _guarantee_settings(values: dict[str, Any]) -> dict[str, Any]:
    if values["guarantee"] is not None and values["threshold"]:
        raise InputError("--guarantee sets the threshold: give --arl0 in place of --threshold")
    return options.given(values, ("guarantee", *options.SAMPLING)) | {"progress": True}


def _charts(values: dict[str, Any], p: int) -> list[Chart]:
    return charts.mewma_charts(values | {"p": values["p"] or [p]})


@click.command("screen")
@click.argument("data", type=options.FILE, metavar="PHASE1.csv")
@options.together(data.alpha, data.estimator, data.autoregression, data.reading)
@click.option("--subgroup-size", type=options.NUMBER, help="Group this many consecutive rows.")
@options.together(_out, options.output_format)
def screen_command(out: Path | None, **values: Any) -> None:
    """Check a reference for outliers and for a step, before a chart is built from it.

    \b
    Examples:
      mewma-validate screen phase1.csv --out screened
      mewma-validate screen phase1.csv --subgroup lot --alpha 0.01
    """
    settings = options.given(values, (*data.ESTIMATING, "subgroup_size")) | data.how_to_read(values, "data")
    show_reports([saved(functools.partial(screen, values["data"], **settings), out)], values["output_format"])


@click.command("profile")
@options.together(_chart(), data.process, _subgroup_size)
@click.option("--shift-vector", required=True, metavar="LIST", help="How far each mean moves: 0.1,0 or length=0.1.")
@click.option("--measure", type=options.Several(MEASURES), help="[default: all that apply]")
@options.together(_guarantee, options.output_format)
def profile_command(shift_vector: str, **values: Any) -> None:
    """Give the Mahalanobis shift and every ARL for a shift in your own units.

    \b
    Examples:
      mewma-validate profile --reference phase1.csv --lambda 0.1 --arl0 200 --shift-vector bore=0.01
      mewma-validate profile --mean 0,0 --sigma "4,1;1,9" --subgroup-size 5 --lambda 0.1 --arl0 200 \\
          --shift-vector 1,0
    """
    settings, process = _guarantee_settings(values), data.process_of(values)
    if not values["reference"]:
        reading = data.how_to_read(values | {"columns": None, "subgroup": None}, "reference")
        DataOptions(**reading).refuse_without("reference")
    parts = [item.rpartition("=") for item in shift_vector.split(",")]
    moves = {
        name.strip() or at: options.NUMBER.convert(number, None, None) for at, (name, _, number) in enumerate(parts)
    }
    shift: Any = moves if "=" in shift_vector else list(moves.values())
    wanted = _charts(values, process.p)
    tables = [process.arl_table(chart, shift, values["measure"], **settings) for chart in wanted]
    guarantees = [table.attrs.pop("guarantee") for table in tables if table.attrs]
    show_reading(process.reading)
    show_rows(pd.concat(tables, ignore_index=True), values["output_format"])
    doubts = dict.fromkeys(doubt for chart in wanted for doubt in process.doubts(None if guarantees else chart))
    for line in dict.fromkeys(doubt_lines(list(doubts))):
        click.echo(text.printable(line), err=True)
    if guarantees:
        sections = [guarantee_section(found, process.autoregression) for found in guarantees]
        click.echo(f"These ARLs take the estimates as exact.\n\n{text.brief(sections)}", err=True)


def _monitored(values: dict[str, Any], state: MonitorState | None) -> tuple[Chart | None, Process | None]:
    """Return the chart and the process. What the options do not describe is left to the state."""
    if values["reference"] and (values["subgroup_size"] or 1) > 1 and not values["autoregression"]:
        values["estimator"] = values["estimator"] or "pooled"
    describes_chart = options.given(values, _CHART_OPTIONS)
    describes_process = options.given(values, ("reference", "mean", "sigma", *data.ESTIMATING))
    if not (state or describes_chart or describes_process):
        cause = f"there is no state {values['state']} yet, so " if values["state"] else ""
        raise InputError(f"{cause}give --lambda, --arl0 and --reference, or --mean and --sigma in its place")
    if (describes_chart or not state) and not values["smoothing"]:
        raise InputError("give --lambda" + ", or leave the whole chart to the state" * bool(state))
    process = data.process_of(values) if describes_process or not state else None
    if not describes_chart:
        return None, process
    chart, *others = _charts(values, process.p if process else state.chart.p if state else 0)
    if others:
        raise InputError("monitor runs one chart: give one value for each chart option")
    return chart, process


@click.command("monitor")
@click.argument("data", type=options.FILE, metavar="NEW.csv")
@options.together(_chart(required=False), data.process)
@click.option("--subgroup-size", type=options.NUMBER, help="Group this many consecutive rows, in both files.")
@click.option(
    "--state", type=options.FILE, metavar="FILE",
    help="Carry the chart from batch to batch in this file. Once it exists, no other option is needed.",
)  # fmt: skip
@options.together(_guarantee, _out, options.output_format)
def monitor_command(out: Path | None, **values: Any) -> None:
    """Run a chart on new data: T², signals, and the variables behind them.

    \b
    Examples:
      mewma-validate monitor new.csv --reference phase1.csv --lambda 0.1 --arl0 200 --out chart
      mewma-validate monitor new.csv --mean 0,0 --sigma "1,0.5;0.5,1" --lambda 0.1 --arl0 200
      mewma-validate monitor monday.csv --reference phase1.csv --drop-outliers --autoregression auto \\
          --lambda 0.1 --arl0 200 --guarantee 0.9 --state line3.json
      mewma-validate monitor tuesday.csv --state line3.json
    """
    state, settings = values["state"], _guarantee_settings(values) | options.given(values, ("subgroup_size",))
    with claimed_file(state, f"the state {state}") if state else contextlib.nullcontext():
        before = MonitorState.load(state) if state and state.exists() else None
        (chart, process), settings = _monitored(values, before), settings | data.how_to_read(values, "data")
        result = saved(functools.partial(monitor, values["data"], chart, process, state=before, **settings), out)
        show_reports([result], values["output_format"])
        if values["output_format"] != "table":
            click.echo(text.brief(promise_sections(result.state, result.profile)), err=True)
        if state:  # last, so that a batch whose results were not delivered can be run again
            result.state.save(state)


@click.command("stress")
@options.together(_chart(), options.shift)
@click.option("--phase1-size", type=options.NUMBERS, help="Estimate from this many observations.")
@click.option("--estimated", type=options.Several(ESTIMATED), help=f"Of {', '.join(ESTIMATED)}.  [default: both]")
@click.option(
    "--distribution", type=click.Choice(DISTRIBUTIONS), default="normal", show_default=True, help="Of the data."
)
@click.option("--df", type=options.NUMBERS, help="Degrees of freedom of the t distribution, above 2.")
@click.option("--skewness", type=options.NUMBERS, help="Of the skewed (gamma) variables.  [default: 2]")
@options.together(data.reference, _subgroup_size)
@click.option(
    "--method", type=options.Several(METHODS), help="monte-carlo (default), or integral for --estimated mean."
)
@options.sampling
@click.option("--engine", hidden=True)
@options.output_format
def stress_command(**values: Any) -> None:
    """Simulate the ARL that a chart really has, and the threshold that restores its ARL0.

    With --reference, it answers for the chart that monitor would build from that file, on data like it.

    \b
    Examples:
      mewma-validate stress -p 4 --lambda 0.1 --arl0 200 --phase1-size 100,500
      mewma-validate stress -p 4 --lambda 0.1 --arl0 200 --distribution t --df 5 --shift 0,1
      mewma-validate stress -p 4 --lambda 0.1 --arl0 200 --phase1-size 100 --estimated mean \\
          --method integral,monte-carlo
      mewma-validate stress --reference phase1.csv --lambda 0.1 --arl0 200
    """
    if values["engine"] not in (None, "numpy"):
        raise UnsupportedError("stress needs full vectors, so its only --engine is numpy")
    if not values["p"] and not values["reference"]:
        raise InputError("give -p, or a --reference to take it from")
    reading, reference = data.how_to_read(values, "reference"), None
    if values["reference"]:
        reference = read_measurements(values["reference"], reference_options(values["subgroup_size"], **reading))
    else:
        DataOptions(**reading).refuse_without("reference")
    settings, methods = options.given(values, ("distribution", "subgroup_size", *data.ESTIMATING)), values["method"]
    sampling = {name: options.given(values, options.SAMPLING) for name in METHODS}
    if methods and set(methods) == set(METHODS):  # the settings are then meant for the simulation alone
        sampling["integral"] = {}
    tables = [
        stress(chart, values["shift"], **scenario, reference=reference, **settings, progress=True,
               **sampling[scenario.get("method", METHODS[0])])
        for chart in _charts(values, reference.values.shape[1] if reference else values["p"][0])
        for scenario in options.combinations(values, ("phase1_size", "df", "skewness", "estimated", "method"))
    ]  # fmt: skip
    show_reading(tables[0].attrs["reading"])
    show_rows(pd.concat(tables, ignore_index=True), values["output_format"])


COMMANDS = (screen_command, profile_command, monitor_command, stress_command)
