"""Merged cells, of a workbook or a LaTeX table."""

from collections.abc import Iterable
from typing import NamedTuple

Rows = list[list[str]]


class Area(NamedTuple):
    """The `rows` and `columns` of a merged range, counted from 0."""

    rows: range
    columns: range


def put(rows: Rows, row: int, column: int, text: str) -> None:
    """Set a cell, which may lie beyond those that there are."""
    rows += [[] for _ in range(row + 1 - len(rows))]
    cells = rows[row]
    cells += [""] * (column + 1 - len(cells))
    cells[column] = text


def spread(rows: Rows, areas: Iterable[Area]) -> None:
    """Give every cell of a merged range the range's value. A title across the table stays one cell."""
    filled = [row for row, cells in enumerate(rows) if any(cells)]
    width = max(map(len, rows), default=0)
    margin = min((next(at for at, cell in enumerate(rows[row]) if cell) for row in filled), default=0)
    for area in areas:
        top = rows[area.rows.start] if area.rows.start < len(rows) else []
        left = area.columns.start
        text = top[left] if left < len(top) else ""
        is_title = left <= margin and len(area.columns) > 1 and sum(map(bool, top)) == 1
        if text and not is_title:
            for row in range(area.rows.start, min(area.rows.stop, filled[-1] + 1)):
                for column in range(left, min(area.columns.stop, width)):
                    put(rows, row, column, text)
