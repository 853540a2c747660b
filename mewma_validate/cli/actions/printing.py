"""Results on standard output, and in the files that were asked for."""

import contextlib
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click
import pandas as pd

from ... import plot, statuses
from ...files import claimed_folder, write_atomically
from ...report import page, rows, text
from ...report.axes import SIZE, on_one_axes
from ...report.document import Picture, Table
from ...report.labels import records
from ...report.numbers import supported, two_digits
from ...report.reading import Made
from ...report.saving import Report
from ..options import Values

_DEFAULTS = {"subgroup_size": 1, "unfinished": 0, "head_start": 0, "covariance": "asymptotic", "statistic": "mean"}
_DEFAULTS |= {"drift": 0, "scale": 1, "chart": "mewma", "estimated": "both", "estimator": "sample"}
_SHOWN_AFTER = {"chart": "", "allowance": "lambda", "threshold_error": "threshold", "calibration_error": "error"}
_SHOWN_AFTER |= dict.fromkeys(("drift", "scale", "direction"), "shift")


def _shown(name: str, row: dict[str, Any]) -> str:
    value = row[name]
    if value is None or isinstance(value, bool):
        return {None: "", True: "yes", False: "no"}[value]
    if not isinstance(value, float):
        return str(value)
    error = row.get("error" if name == "value" else f"{name}_error")
    if error is not None and name not in ("nominal", "lambda"):
        return supported(value, error)
    return two_digits(value) if name.endswith("error") else f"{value:.10g}" if name == "threshold" else f"{value:.6g}"


def readable(table: pd.DataFrame) -> str:
    """Return a table for people: without the columns that say nothing, and with digits that mean something."""
    names = [
        name
        for name in table.columns
        if table[name].notna().any() and not (table[name] == _DEFAULTS.get(name, "")).all()
    ]
    places = {str(name): at for at, name in enumerate(table.columns)}
    names.sort(key=lambda name: places.get(_SHOWN_AFTER.get(str(name), str(name)), -1))
    prose = [at for at, name in enumerate(names) if not pd.api.types.is_numeric_dtype(table[name])]
    lines = [[_shown(str(name), row) for name in names] for row in records(table)]
    return text.aligned(Table([str(name) for name in names], lines, prose=prose))


def show_rows(table: pd.DataFrame, output_format: str) -> None:
    """Print a tidy table."""
    render = {"csv": rows.csv_text, "json": rows.json_text, "table": readable}[output_format]
    click.echo(render(table), nl=output_format == "table")


def show_reading(accounts: Iterable[object]) -> None:
    """Say how the input was read, beside results that have no report to say it in."""
    for account in accounts:
        click.echo(f"Read {text.printable(str(account))}", err=True)


def saved(make: Callable[[], Made], folder: Path | None) -> Made:
    """Make a report and save it. The folder is claimed first, so that a bad one costs no work."""
    with contextlib.nullcontext() if folder is None else claimed_folder(folder):
        report = make()
        if folder is not None:
            quoted = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
            command = quoted(["mewma-validate", *click.get_current_context().obj.arguments])
            click.echo(f"Report: {report.save(folder, command=command)}", err=True)
    return report


def save_picture(draw: Callable[[Any, Any], Any], result: object, file: Path | None) -> None:
    """Write the picture that --plot asks for, if it does. It comes after the results, so that it cannot cost them."""
    if file:
        picture = Picture(file.stem, "", on_one_axes(draw, result), SIZE)
        write_atomically(file, page.rendered(picture, file.suffix[1:].lower()))
        click.echo(f"Picture: {file}", err=True)


def show_reports(reports: list[Report], output_format: str) -> None:
    """Print reports."""
    if output_format == "table":
        click.echo("\n\n".join(report.summary() for report in reports))
    else:
        show_rows(pd.concat([report.table for report in reports], ignore_index=True), output_format)
        for report in reports:
            show_reading(report.inputs.get("reading", ()))
            click.echo(text.printable(report.conclusion), err=True)


def show_verdicts(reports: list[Report], values: Values) -> int:
    """Print reports that have verdicts, and return the exit status."""
    show_reports(reports, values["output_format"])
    save_picture(plot.agreement, reports[0], values["plot"])
    if not all(report.passed for report in reports):
        return statuses.DISAGREEMENT
    return statuses.UNSETTLED if values["strict"] and not all(report.all_agree for report in reports) else statuses.DONE
