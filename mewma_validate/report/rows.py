"""Tidy tables as CSV and JSON, at full precision."""

import json
from typing import Any

import numpy as np
import pandas as pd

from .plain_rows import defused


def _defused(texts: "pd.Series[str]") -> "pd.Series[str]":
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    changed = {text: defused(text) for text in texts.dropna().unique() if defused(text) is not text}
    return texts.map(lambda text: changed.get(text, text)) if changed else texts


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
    # Encoding column by column is several times faster than row by row, which tells on a million rows.
    columns = [_json_cells(table[name]) for name in table.columns]
    template = "{" + ", ".join(json.dumps(str(name)).replace("%", "%%") + ": %s" for name in table.columns) + "}"
    return "[" + ",\n ".join(template % row for row in zip(*columns, strict=True)) + "]\n"


def _json_cells(cells: "pd.Series[Any]") -> list[str]:
    known = np.isfinite(cells) if cells.dtype.kind == "f" else cells.notna()
    values = cells.astype(object).where(known, None).tolist()
    # JSON escapes every newline inside a value, so the only ones left are these separators.
    flat = [value if isinstance(value, str | int | float | None) else _plain(value) for value in values]
    return json.dumps(flat, separators=("\n", ""), allow_nan=False)[1:-1].split("\n") if flat else []


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)
