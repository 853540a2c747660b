"""Names for charts and quantities, from the columns of a result table."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..model.change import Change
from ..model.covariance import matrix_in
from ..model.data.description import data_label, is_ideal
from ..model.verdicts import VERDICTS
from .numbers import counted

CHART_COLUMNS = ["p", "lambda", "threshold", "head_start", "covariance"]
QUANTITY_COLUMNS = [
    "shift",
    "drift",
    "scale",
    "measure",
    "change_point",
    "start_t2",
    "start_angle",
    "statistic",
    "level",
]
STYLES = {"agree": "good", "inconclusive": "doubt", "refused": "doubt", "disagree": "bad", "error": "bad"}


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows as plain dictionaries, with None for what is missing."""
    names = [str(name) for name in table.columns]
    rows = np.where(table.isna(), np.array(None), table.to_numpy(dtype=object)).tolist()
    return [dict(zip(names, row, strict=True)) for row in rows]


def chart_label(row: dict[str, Any]) -> str:
    """Return "p = 4, λ = 0.1, h = 12.73", with the name of any other chart, and any further options."""
    name = row.get("chart", "mewma")
    parts = [] if name == "mewma" else [name]
    if row["p"] is not None:
        parts.append(f"p = {row['p']}")
    if row["lambda"] and name != "hotelling":
        parts.append(f"λ = {row['lambda']:g}")
    if row.get("allowance"):
        parts.append(f"k = {row['allowance']:g}")
    if row["threshold"] is not None:
        parts.append(f"h = {row['threshold']:g}")
    if row["head_start"]:
        parts.append(f"head start {row['head_start']:g}")
    if row["covariance"] == "exact":
        parts.append("exact covariance")
    return ", ".join(parts)


def kind_label(row: dict[str, Any]) -> str:
    """Return "mcusum (k = 0.5)": a chart's name and settings, without p and the threshold."""
    settings = chart_label(row | {"p": None, "threshold": None}).removeprefix(row["chart"]).removeprefix(", ")
    return f"{row['chart']} ({settings})" if settings else str(row["chart"])


def change_in(row: dict[str, Any]) -> Change:
    """Return the change that a row is about."""
    sigma_after = tuple(map(tuple, matrix_in(row.get("sigma_after") or "")))
    return Change(row["shift"], row["drift"], row["scale"], sigma_after)


def change_label(row: dict[str, Any]) -> str:
    """Return "shift 1", with any drift, scale and new covariance."""
    return str(change_in(row))


def quantity_label(row: dict[str, Any]) -> str:
    """Return "shift 1, conditional", and any further options."""
    change = change_label(row)
    if row.get("direction"):
        change += f" along ({row['direction']})"
    parts = [change, row["measure"]]
    if row["change_point"] is not None:
        parts.append(f"τ = {row['change_point']}")
    if row["start_t2"] is not None:
        parts.append(f"from T² = {row['start_t2']:g} at angle {row['start_angle']:.3g}")
    if row["statistic"] != "mean":
        level = row["level"] or 0
        parts.append(
            {"sd": "SD", "quantile": f"{level:g} quantile", "survival": f"P(N > {level:.0f})"}[row["statistic"]]
        )
    if not is_ideal(row):
        parts.append(data_label(row))
    return ", ".join(parts)


def worst_verdict(rows: list[dict[str, Any]]) -> str:
    """Return the verdict that most needs attention."""
    words = {row["verdict"] for row in rows}
    return next(word for word in VERDICTS if word in words)


def tally(verdicts: Sequence[str], noun: str) -> str:
    """Return "5 of 7 cells agree, 2 disagree"."""
    counts = Counter(verdicts)
    others = [f"{counts[word]:,} {word}" for word in VERDICTS if word != "agree" and counts[word]]
    return ", ".join([f"{counts['agree']:,} of {counted(len(verdicts), noun)} agree", *others])
