"""The columns of a tidy table of results. docs/formats.md describes them."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .built_in import is_built_in
from .covariance import matrix_text
from .data.description import DATA_COLUMNS
from .estimate import Estimate
from .quantity import Quantity
from .rules import AnyChart, plain_mewma

if TYPE_CHECKING:  # a single ARL is computed in far less time than pandas takes to load
    import pandas as pd

BEST_MEWMA = "best mewma"  # in the column `chart`, for a MEWMA whose λ is the best for that row's change
_LATER_COLUMNS = (
    *("chart", "allowance", "drift", "scale", "direction", "threshold_error", "calibration_error"),
    "degrees_of_freedom",
)
# These follow them, except in the tables of `stress` and of a guarantee, which had some of them first.
_DATA_COLUMNS = ("sigma_after", *DATA_COLUMNS, "false_alarm", "horizon", "overall")
_DETAILS = (
    "nodes",
    "states",
    "replications",
    "seed",
    "warm_up",
    "discarded",
    "calibration_error",
    "degrees_of_freedom",
)
_REAL_COLUMNS = ("lambda", "head_start", "allowance", "threshold_error", "calibration_error")
_WHOLE_COLUMNS = (
    *("change_point", "nodes", "states", "replications", "warm_up", "discarded", "degrees_of_freedom"),
    *("phase1_size", "subgroup_size"),
)


def numbers_text(numbers: Sequence[float]) -> str:
    """Return several numbers as one column holds them."""
    return " ".join(f"{number:.12g}" for number in numbers)


def chart_row(chart: AnyChart) -> dict[str, Any]:
    """Return the columns that describe a chart. A setting that the chart lacks is None."""
    plain = plain_mewma(chart)
    rule = getattr(chart, "rule", None)
    return {
        "p": chart.p,
        "lambda": plain and plain.smoothing,
        "threshold": chart.threshold,
        "head_start": plain and plain.head_start,
        "covariance": plain and plain.covariance,
        "chart": chart.name,
        "allowance": getattr(rule, "allowance", None) if is_built_in(rule) else None,
    }


def result_row(chart: AnyChart, quantity: Quantity, method: str, estimate: Estimate | None) -> dict[str, Any]:
    """Return one row of a tidy table; without an estimate its numbers are missing."""
    row = chart_row(chart) | {"shift": quantity.shift, "measure": quantity.measure}
    row |= {"direction": quantity.direction and numbers_text(quantity.direction)}
    row |= {"threshold_error": getattr(chart, "threshold_error", 0) or None}
    row |= {"drift": quantity.drift, "scale": quantity.scale, "change_point": quantity.change_point}
    row |= {"sigma_after": matrix_text(quantity.sigma_after)} | quantity.data.columns
    row |= {f"start_{name}": getattr(quantity.start, name, np.nan) for name in ("t2", "angle")}
    row |= {"statistic": quantity.statistic, "level": np.nan if quantity.level is None else quantity.level}
    row |= {"method": method} | {name: getattr(estimate, name, np.nan) for name in ("value", "error")}
    row |= {"error_kind": estimate and estimate.error_kind, "converged": bool(estimate and estimate.converged)}
    row |= {f"worst_{name}": getattr(estimate and estimate.worst_state, name, np.nan) for name in ("t2", "angle")}
    return row | {name: getattr(estimate, name, None) for name in _DETAILS}


def _columns(rows: Sequence[Mapping[str, Any]], last: Sequence[str] = _DATA_COLUMNS) -> dict[str, Any]:
    """Return the first release's columns first, for readers that count them, and NaN for no number."""
    later = [name for name in (*_LATER_COLUMNS, *last) if name in rows[0]]
    names = [name for name in rows[0] if name not in later] + later
    columns = {name: [row[name] for row in rows] for name in names}
    real = [*_REAL_COLUMNS, *(name for name in ("df", "skewness") if name in last)]
    return columns | {name: np.array(columns[name], float) for name in real if name in columns}


def _plain(column: Sequence[Any]) -> list[Any]:
    """Return Python's own values, with None for no number. As in a table, one real number makes all of them real."""
    values = [value.item() if isinstance(value, np.generic) else value for value in column]
    if not any(isinstance(value, float) for value in values):
        return values
    return [None if value is None or math.isnan(value) else float(value) for value in values]


def plain_rows(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return the rows that `table_of` or `tidy` would hold, without making the table."""
    columns = {name: _plain(column) for name, column in _columns(rows).items()}
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def table_of(rows: Sequence[Mapping[str, Any]]) -> "pd.DataFrame":
    """Return rows that begin with a chart's columns as a table."""
    import pandas as pd

    return pd.DataFrame(_columns(rows, last=()))


def tidy(rows: Sequence[Mapping[str, Any]]) -> "pd.DataFrame":
    """Return result rows as a table in which counts stay whole numbers where some are missing."""
    import pandas as pd

    columns = _columns(rows)
    columns |= {name: pd.array(columns[name], dtype="Int64") for name in _WHOLE_COLUMNS}
    fits = all((seed or 0) < 2**63 for seed in columns["seed"])
    return pd.DataFrame(columns | {"seed": pd.array(columns["seed"], dtype="Int64" if fits else object)})
