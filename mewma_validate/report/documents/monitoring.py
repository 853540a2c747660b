"""The report of a monitored batch."""

import contextlib
import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...errors import UnsupportedError
from ...integral import Integral
from ...model.chart import Chart
from ...model.estimate import Estimate
from ...model.quantity import Quantity, cross
from ...model.rows import chart_row, result_row, tidy
from ..document import Cell, Document, Picture, Section, Table, Text
from ..labels import chart_label, records
from ..numbers import counted
from ..page import COLOURS, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...process.model import Process

_TITLE = "MEWMA monitoring"
_SHIFTS = (0, 0.5, 1, 1.5, 2, 3)
_LISTED_ROWS = 200
_DRAWN_POINTS = 2000


@functools.lru_cache(maxsize=8)
def _profile(chart: Chart) -> dict[Quantity, Estimate | None]:
    found: dict[Quantity, Estimate | None] = {}
    for shift in _SHIFTS:
        quantities = cross(shift, ("zero-state", "conditional"))
        found |= dict.fromkeys(quantities)
        with contextlib.suppress(UnsupportedError):  # an extreme chart can still be monitored
            found |= zip(quantities, Integral(1e-5).evaluate(chart, quantities), strict=True)
    return found


def arl_profile(chart: Chart) -> pd.DataFrame:
    """Return the zero-state and conditional ARLs for a range of shifts; those out of reach are missing."""
    return tidy([result_row(chart, quantity, Integral.name, found) for quantity, found in _profile(chart).items()])


def profile_table(chart: Chart) -> Table:
    """Return the profile with a column for each shift."""
    rows = [
        [
            measure,
            *("out of reach" if pd.isna(value) else f"{value:.4g}" if value < 1e4 else f"{value:.3g}" for value in own),
        ]
        for measure, own in arl_profile(chart).groupby("measure", sort=False)["value"]
    ]
    return Table(
        ["Mahalanobis shift", *(f"{shift:g}" for shift in _SHIFTS)], [[str(cell) for cell in row] for row in rows]
    )


def _draw_chart(figure: "Figure", table: pd.DataFrame, drops: pd.DataFrame) -> None:
    widths = (3, 1) if len(drops) else (1,)
    panels = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    axes = panels[0]
    shown = table.loc[table.groupby(np.arange(len(table)) // -(-len(table) // _DRAWN_POINTS))["t2"].idxmax()]
    axes.plot(shown["index"], shown["t2"], marker="o" if len(shown) <= 150 else "", ms=3.5, lw=1, label="T²")
    axes.axhline(table["threshold"].iloc[0], color="0.2", linestyle="--", lw=1, label="threshold")
    axes.set(xlabel="subgroup" if "size" in table else "observation", ylabel="T²", ylim=(0, None))
    axes.xaxis.get_major_locator().set_params(integer=True)
    if len(drops):
        alarms = shown[shown["signal"]]
        axes.plot(
            alarms["index"], alarms["t2"], "s", color=COLOURS[1], ms=5 if len(shown) <= 150 else 2, label="signal"
        )
        first = drops.iloc[0].nlargest(10)[::-1]
        panels[1].barh(
            range(len(first)), first, color=COLOURS[1], tick_label=[literal(name[:24]) for name in first.index]
        )
        panels[1].set(xlabel="fall in T² without it", title=f"First signal, at {drops.index[0]}")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)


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


def monitoring_document(chart: Chart, process: "Process", table: pd.DataFrame, drops: pd.DataFrame) -> Document:
    """Return the report."""
    if table.empty:
        return Document(_TITLE, "No new observations: every row was charted before.", "good", [])
    points = counted(len(table), "subgroup" if "size" in table else "observation")
    conclusion = f"No signal in {points}: the largest T² is {table['t2'].max():.4g}, against {chart.threshold:.4g}."
    if len(drops):
        first = table[table["signal"]].iloc[0]
        conclusion = (
            f"{counted(len(drops), 'signal')} in {points}. The first is at {first['index']}, with T² = "
            f"{first['t2']:.4g} against {chart.threshold:.4g}, mainly from {first['contributors']}."
        )
    caption = f"The chart ({chart_label(chart_row(chart))})."
    caption += " Each drawn point is the largest of its neighbours." * (len(table) > _DRAWN_POINTS)
    caveat = (
        "Average run lengths in points of the chart, to the digits shown, for "
        "independent normal data with this mean and "
        "covariance. If those were estimated, or the data are not normal, the stress command shows what to expect."
    )
    deviations = np.sqrt(np.diag(process.sigma))
    variables = [
        [name, f"{mean:.6g}", f"{sd:.4g}"]
        for name, mean, sd in zip(process.labels, process.mean, deviations, strict=True)
    ]
    sections = [
        Section("The chart", [Picture("chart", caption, lambda figure: _draw_chart(figure, table, drops))]),
        Section(f"ARL profile ({chart_label(chart_row(chart))})", [Text(caveat), profile_table(chart)], brief=True),
        Section("In control", [Table(["Variable", "Mean", "SD"], variables)], brief=True),
        _listing(table),
    ]
    return Document(_TITLE, conclusion, "bad" if len(drops) else "good", sections)
