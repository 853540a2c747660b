"""A few rows as CSV and JSON, without pandas. `rows` writes the same text from a table of any length."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

Rows = Sequence[Mapping[str, Any]]  # of Python's own values, with None for what is missing

# A table for people leaves out a column that has only this value.
DEFAULTS = {"subgroup_size": 1, "unfinished": 0, "head_start": 0, "covariance": "asymptotic", "statistic": "mean"}
DEFAULTS |= {"drift": 0, "scale": 1, "chart": "mewma", "estimated": "both", "estimator": "sample"}
DEFAULTS |= {"distribution": "normal", "lag1": 0, "nominal_error_kind": "bound"}

_FORMULA = re.compile(r"^(?=[\t\r]|\s*[=+\-@])(?![-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?$)")


def defused(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def csv_text(rows: Rows) -> str:
    """Return the rows as CSV in which users' text stays text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(defused, rows[0]))
    writer.writerows(map(defused, row.values()) for row in rows)
    return text.getvalue()


def json_text(rows: Rows) -> str:
    """Return one list of row objects. Missing and infinite numbers are null."""
    finite = ({name: None if value in (math.inf, -math.inf) else value for name, value in row.items()} for row in rows)
    return "[" + ",\n ".join(map(json.dumps, finite)) + "]\n"
