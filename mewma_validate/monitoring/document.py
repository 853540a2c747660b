"""The report of a monitored batch."""

from collections.abc import Callable

import pandas as pd

from ..model.rows import chart_row
from ..phase1.document import variables_table
from ..phase1.process import fit_of
from ..report.axes import Result
from ..report.document import Cell, Document, Picture, Section, Table
from ..report.labels import chart_label, records
from ..report.numbers import counted
from .picture import draw_monitoring
from .promise import promise_sections
from .state import MonitorState

_TITLE = "MEWMA monitoring"
_LISTED_ROWS = 200
_OWN_COLUMNS = 5  # of the table; the size and the labels of the data follow them


def _listing(table: pd.DataFrame) -> Section:
    """List every point or, of a long batch, the first signals."""
    if len(table) <= _LISTED_ROWS:
        title = "Every point"
        listed = table
    elif table["signal"].any():
        title = "The first signals"
        listed = table[table["signal"]].head(_LISTED_ROWS)
    else:
        title = "The last points"
        listed = table.tail(10)
    labels = list(table.columns[_OWN_COLUMNS:])
    rows: list[list[str | Cell]] = [
        [
            str(row["index"]),
            *("" if row[name] is None else str(row[name]) for name in labels),
            f"{row['t2']:.3f}",
            Cell("yes", "bad") if row["signal"] else "",
            row["contributors"],
        ]
        for row in records(listed)
    ]
    header = ["index", *labels, "T²", "signal", "main contributors"]
    prose = (*range(1, len(labels) + 1), len(header) - 2, len(header) - 1)
    return Section(title, [Table(header, rows, prose=prose)], brief=True)


def _conclusion(table: pd.DataFrame, threshold: float) -> str:
    points = counted(len(table), "subgroup" if "size" in table else "observation")
    signals = int(table["signal"].sum())
    if not signals:
        return f"No signal in {points}: the largest T² is {table['t2'].max():.4g}, against {threshold:.4g}."
    first = table[table["signal"]].iloc[0]
    return (
        f"{counted(signals, 'signal')} in {points}. The first is at {first['index']}, with T² = "
        f"{first['t2']:.4g} against {threshold:.4g}, mainly from {first['contributors']}."
    )


def monitoring_document(
    state: MonitorState, table: pd.DataFrame, drops: pd.DataFrame, profile: Callable[[], pd.DataFrame]
) -> Document:
    """Return the report of a batch. `drops` holds the contributions to its signals, and `profile` computes the ARLs."""
    process = state.process
    if table.empty and len(state.lags) < process.autoregression:
        return Document(_TITLE, "No point yet: the autoregression needs more rows.", "good", [])
    if table.empty:
        return Document(_TITLE, "No new observations: every row was charted before.", "good", [])
    subject = f" of the residuals of order {process.autoregression}" if process.autoregression else ""
    caption = f"The chart{subject} ({chart_label(chart_row(state.chart))})."
    drawn = Result(table, {"guarantee": vars(state.guarantee) if state.guarantee else None})
    sections = [
        Section("The chart", [Picture("chart", caption, lambda figure: draw_monitoring(figure, drawn, drops))]),
        *promise_sections(state, profile()),
        Section("In control", [variables_table(fit_of(process), process.labels)], brief=True),
        _listing(table),
    ]
    tone = "doubt" if state.doubts else "good"
    return Document(_TITLE, _conclusion(table, state.chart.threshold), "bad" if len(drops) else tone, sections)
