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


def _listing(table: pd.DataFrame) -> Section:
    listed = table if len(table) <= _LISTED_ROWS else table[table["signal"]].head(_LISTED_ROWS)
    title = "Every point" if len(table) <= _LISTED_ROWS else "The first signals" if len(listed) else "The last points"
    listed = listed if len(listed) else table.tail(10)
    extras = list(table.columns[5:])
    rows: list[list[str | Cell]] = [
        [
            str(row["index"]),
            *("" if row[name] is None else str(row[name]) for name in extras),
            f"{row['t2']:.3f}",
            Cell("yes", "bad") if row["signal"] else "",
            row["contributors"],
        ]
        for row in records(listed)
    ]
    header = ["index", *extras, "T²", "signal", "main contributors"]
    return Section(
        title, [Table(header, rows, prose=(*range(1, len(extras) + 1), len(header) - 2, len(header) - 1))], brief=True
    )


def monitoring_document(
    state: MonitorState, table: pd.DataFrame, drops: pd.DataFrame, profile: Callable[[], pd.DataFrame]
) -> Document:
    """Return the report."""
    chart, process = state.chart, state.process
    if table.empty:
        waiting = len(state.lags) < process.autoregression
        cause = "No point yet: the autoregression needs more rows." * waiting
        return Document(_TITLE, cause or "No new observations: every row was charted before.", "good", [])
    points = counted(len(table), "subgroup" if "size" in table else "observation")
    conclusion = f"No signal in {points}: the largest T² is {table['t2'].max():.4g}, against {chart.threshold:.4g}."
    if len(drops):
        first = table[table["signal"]].iloc[0]
        conclusion = (
            f"{counted(len(drops), 'signal')} in {points}. The first is at {first['index']}, with T² = "
            f"{first['t2']:.4g} against {chart.threshold:.4g}, mainly from {first['contributors']}."
        )
    subject = f" of the residuals of order {process.autoregression}" * bool(process.autoregression)
    caption = f"The chart{subject} ({chart_label(chart_row(chart))})."
    drawn = Result(table, {"guarantee": state.guarantee and vars(state.guarantee)})
    sections = [
        Section("The chart", [Picture("chart", caption, lambda figure: draw_monitoring(figure, drawn, drops))]),
        *promise_sections(state, profile()),
        Section("In control", [variables_table(fit_of(process), process.labels)], brief=True),
        _listing(table),
    ]
    return Document(_TITLE, conclusion, "bad" if len(drops) else "doubt" if state.doubts else "good", sections)
