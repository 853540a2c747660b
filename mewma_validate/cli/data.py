"""The options that describe a user's files and process, and the process that they stand for."""

from typing import Any

import click

from ..errors import InputError
from ..model.fitting import AUTO, ESTIMATORS
from ..process import Process, estimate_process
from ..process.matrices import read_sigma
from ..process.model import read_from
from ..process.sources import GAP_POLICIES, LAYOUTS
from ..reading.workbook import is_workbook
from . import options


def _order(_: click.Context, parameter: click.Parameter, value: str | None) -> Any:
    return value and (
        AUTO if value.lower() == AUTO else value if value.isalpha() else options.NUMBER.convert(value, parameter, None)
    )


reading = options.together(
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
)  # fmt: skip
estimator = click.option(
    "--estimator",
    type=click.Choice(ESTIMATORS),
    help="Of the covariance.  [default: pooled with subgroups, else sample]",
)
autoregression = click.option(
    "--autoregression",
    metavar="auto|N",
    callback=_order,
    help="Chart the residuals of an autoregression of this order.",
)
alpha = click.option(
    "--alpha", type=options.NUMBER, help="Chance of a false outlier in the whole file.  [default: 0.05]"
)
reference = options.together(
    click.option("--reference", type=options.FILE, metavar="PHASE1.csv", help="In-control (Phase I) data."),
    reading,
    click.option("--reference-sheet", metavar="NAME|N", help="As --sheet, for the reference alone."),
    click.option("--reference-skip-lines", type=options.NUMBER, help="As --skip-lines, for the reference alone."),
    click.option("--reference-layout", type=click.Choice(LAYOUTS), help="As --layout, for the reference alone."),
    estimator,
    autoregression,
    click.option("--drop-outliers", is_flag=True, default=None, help="Estimate without the rows that screen flags."),
    alpha,
)
process = options.together(
    reference,
    click.option("--mean", type=options.NUMBERS, help="The in-control mean; with --reference, a target."),
    click.option("--sigma", metavar="MATRIX", help='In place of --reference: a file, or rows such as "1,0.5;0.5,1".'),
)

ESTIMATING = ("estimator", "autoregression", "drop_outliers", "alpha")
_FOR_EITHER_FILE = ("sheet", "skip_lines", "layout")
_FOR_BOTH_FILES = ("subgroup", "columns", "exclude", "missing", "missing_code", "header", "encoding")


def how_to_read(values: dict[str, Any], which: str) -> dict[str, Any]:
    """Return how to read the file `which`: "data" or "reference"."""
    reading = options.given(values, (*_FOR_BOTH_FILES, *_FOR_EITHER_FILE))
    workbooks = [name for name in ("data", "reference") if values.get(name) and is_workbook(values[name])]
    if workbooks and which not in workbooks:
        reading.pop("sheet", None)
    own = {
        name: values[f"reference_{name}"] for name in _FOR_EITHER_FILE if values.get(f"reference_{name}") is not None
    }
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


def process_of(values: dict[str, Any]) -> Process:
    """Return the process that the options describe."""
    if values["reference"] and not values["sigma"]:
        settings = options.given(values, (*ESTIMATING, "subgroup_size", "mean"))
        return estimate_process(values["reference"], **settings, **how_to_read(values, "reference"))
    if values["reference"] or not (values["mean"] and values["sigma"]):
        raise InputError("give either --reference, or both --mean and --sigma")
    options.refuse(values, ESTIMATING, "--reference")
    return _given_process(values)
