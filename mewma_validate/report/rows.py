"""Tidy tables as CSV and JSON, at full precision."""

import json
import re

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"^(?=[\t\r]|\s*[=+\-@])(?![-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?$)")


def _defused(texts: "pd.Series[str]") -> "pd.Series[str]":
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    changed = {text: f"'{text}" for text in texts.dropna().unique() if _is_formula(text)}
    return texts.map(lambda text: changed.get(text, text)) if changed else texts


def _is_formula(text: object) -> bool:
    return isinstance(text, str) and _FORMULA.match(text) is not None


def csv_text(table: pd.DataFrame) -> str:
    """Return the table as CSV in which users' text stays text."""
    safe = table.copy(deep=False)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            safe[name] = _defused(table[name])
    header = _defused(pd.Series(table.columns, dtype=object)).tolist()
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def json_text(table: pd.DataFrame) -> str:
    """Return one list of row objects. Missing and infinite numbers are null."""
    known = table.notna()
    for name in table.select_dtypes("float"):
        known[name] = np.isfinite(table[name])
    rows = table.astype(object).where(known, None).to_dict("records")
    return "[" + ",\n ".join(json.dumps(row, default=str, allow_nan=False) for row in rows) + "]\n"
