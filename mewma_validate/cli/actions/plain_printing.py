"""A few rows of results on standard output. Unlike `printing`, this does not load pandas."""

from collections.abc import Mapping
from typing import Any

import click

from ...model.covariance import matrix_label
from ...model.data.description import DATA_COLUMNS
from ...model.rows import plain_rows
from ...report import text
from ...report.document import Table
from ...report.numbers import printable_error, supported, two_digits
from ...report.plain_rows import DEFAULTS, Rows, csv_text, json_text

_SHOWN_AFTER = {"chart": "", "allowance": "lambda", "threshold_error": "threshold", "calibration_error": "error"}
_SHOWN_AFTER |= dict.fromkeys(("drift", "scale", "direction", "sigma_after", "overall"), "shift")
_SHOWN_AFTER |= dict.fromkeys(("false_alarm", "horizon"), "median") | dict.fromkeys(DATA_COLUMNS, "covariance")


def _shown(name: str, row: Mapping[str, Any]) -> str:
    value = row[name]
    if value is None or isinstance(value, bool):
        return {None: "", True: "yes", False: "no"}[value]
    if name in ("sigma", "sigma_after"):
        return matrix_label(value)
    if not isinstance(value, float):
        return str(value)
    if row.get("error_kind") == "proved" and name not in ("value", "error"):
        return repr(value).removesuffix(".0")  # a proof holds for these very digits
    error = row.get("error" if name == "value" else f"{name}_error")
    is_solved = name == "lambda" or (name == "nominal" and row.get("nominal_error_kind", "bound") == "bound")
    if error is not None and not is_solved:
        return supported(value, error)
    return two_digits(value) if name.endswith("error") else f"{value:.10g}" if name == "threshold" else f"{value:.6g}"


def _with_printable_error(row: Mapping[str, Any]) -> Mapping[str, Any]:
    if row.get("error_kind") != "proved":
        return row
    return {**row, "error": printable_error(row["value"], row["error"], row["error_kind"])}


def readable(rows: Rows) -> str:
    """Return a table for people: without the columns that say nothing, and with digits that mean something."""
    rows = [_with_printable_error(row) for row in rows]
    columns = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    names: list[str] = [
        name
        for name, values in columns.items()
        if any(value is not None for value in values) and any(value != DEFAULTS.get(name, "") for value in values)
    ]
    places = {name: at for at, name in enumerate(columns)}
    names.sort(key=lambda name: places.get(str(_SHOWN_AFTER.get(name, name)), -1))
    prose = [at for at, name in enumerate(names) if any(isinstance(value, str) for value in columns[name])]
    return text.aligned(Table(names, [[_shown(name, row) for name in names] for row in rows], prose=prose))


def for_people(rows: Rows, output_format: str) -> str:
    """Return rows in one of the formats that are read by people: table, latex or markdown."""
    if output_format == "table":
        return readable(rows) + "\n"
    from ...report.typeset import typeset

    return typeset(rows, output_format)


def show_plain_rows(rows: Rows, output_format: str) -> None:
    """Print rows that begin with a chart's columns, as `printing.show_rows` would print their table."""
    render = {"csv": csv_text, "json": json_text}.get(output_format)
    click.echo(render(plain_rows(rows)) if render else for_people(plain_rows(rows), output_format), nl=False)
