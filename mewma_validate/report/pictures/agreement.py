"""Whether methods agree with one another, or claims with the truth."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...choices import DEFAULT_ALPHA, DEFAULT_MARGIN
from ...model.estimate import Estimate
from ...model.verdicts import Contrast, critical_z
from ..labels import records, tally, worst_verdict
from .axes import ALARM, DOUBT, GREY, MARKERS, Result, axes_for, finish, fitted, literal, unpacked
from .curves import Row, curves_of, rows_of
from .verification import verification

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..saving import Report

_CHART = ("chart", "p", "lambda", "allowance", "threshold", "head_start", "covariance")
_NAMED_CELLS, _NAMED_CHARTS = 8, 6
_LINEAR_MARGINS = 5  # beyond so many, the axis turns logarithmic outside the margin
_SPREAD = 0.5  # of a cell's width, over which its methods stand
_MARKS = {"disagree": ("x", ALARM), "inconclusive": ("o", DOUBT)}


def _statistic(row: Row) -> str:
    words = {"mean": "", "sd": "SD", "quantile": "{:g} quantile", "survival": "P(N > {:g})"}
    return words[row["statistic"]].format(row["level"])


def name_cells(axes: "Axes", cells: Sequence[Row]) -> None:
    """Label the places 1, 2, ... by what they hold, or by their charts if they are many."""
    if len(cells) <= _NAMED_CELLS:
        curves, common = curves_of(cells, ["method"])
        names = {id(row): curve.name for curve in curves for row in curve.rows}
        axes.set_xlabel(fitted(axes, common))
        labels = [", ".join(filter(None, (names[id(row)], _statistic(row)))).replace(", ", "\n") for row in cells]
        axes.set_xticks(range(1, len(cells) + 1), labels, size="small")
        return
    charts = [row | {name: None for name in row if name not in _CHART} for row in cells]
    names = {id(row): curve.name for curve in curves_of(charts, ())[0] for row in curve.rows}
    runs = [(name, len(list(own))) for name, own in itertools.groupby(names[id(row)] for row in charts)]
    axes.set_xlabel("cell, in the order of the table")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if 1 < len(runs) <= _NAMED_CHARTS:
        edges = 0.5 + np.cumsum([0, *(count for _, count in runs)])
        axes.set_xticks((edges[1:] + edges[:-1]) / 2, [name.replace(", ", "\n") for name, _ in runs])
        for edge in edges[1:-1]:
            axes.axvline(edge, color=GREY, alpha=0.3, linewidth=0.8)


def _mark_verdicts(axes: "Axes", points: Sequence[tuple[float, float, str]], unjudged: Sequence[float]) -> None:
    for word, (marker, colour) in _MARKS.items():
        if own := [(x, y) for x, y, verdict in points if verdict == word]:
            axes.plot(*zip(*own, strict=True), marker, color=colour, ms=11, mew=1.5, mfc="none", label=word)
    if unjudged:
        place = axes.get_xaxis_transform()
        axes.plot(unjudged, [0.02] * len(unjudged), "|", color=GREY, ms=9, transform=place, label="not compared")


def _scale(axes: "Axes", reach: float, margin: float) -> None:
    """Show ±`reach` per cent, so that small differences are not lost beside gross ones."""
    if reach > _LINEAR_MARGINS * margin:
        axes.set_yscale("symlog", linthresh=margin, linscale=1)
        axes.yaxis.set_major_formatter("{x:g}")
        reach *= 1.5
    axes.set_ylim(-1.15 * (reach or margin), 1.15 * (reach or margin))


def _estimate(row: Row) -> Estimate:
    return Estimate(row["value"], row["error"] or 0.0, row["error_kind"], replications=row["replications"])


def _cells(rows: Sequence[Row]) -> list[list[Row]]:
    """Return the rows of each cell. A cell ends where a method comes again."""
    cells: list[list[Row]] = []
    for row in rows:
        if not cells or any(other["method"] == row["method"] for other in cells[-1]):
            cells.append([])
        cells[-1].append(row)
    return cells


def _methods(axes: "Axes", result: Result) -> "Axes":
    rows, margin = rows_of(result.table), 100 * result.inputs.get("margin", DEFAULT_MARGIN)
    critical = critical_z(result.inputs.get("alpha", DEFAULT_ALPHA), int(result.table["z"].notna().sum()))
    cells, methods = _cells(rows), list(dict.fromkeys(row["method"] for row in rows if row["reference"]))
    points, reach = [], 0.0
    for turn, method in enumerate(methods):
        offset, own = _SPREAD * ((turn + 0.5) / len(methods) - 0.5), []
        for place, cell in enumerate(cells, 1):
            by_method = {row["method"]: row for row in cell}
            if (row := by_method.get(method)) and (reference := by_method.get(row["reference"])):
                contrast = Contrast(_estimate(row), _estimate(reference), row["statistic"])
                unit = contrast.room(0.01) if row["statistic"] != "quantile" else contrast.room(margin / 100) / margin
                own.append((place + offset, contrast.difference / unit, contrast.half_width(critical) / unit))
                points.append((*own[-1][:2], row["verdict"]))
        reach = max([reach, *(abs(y) + half for _, y, half in own if math.isfinite(y + half))])
        look: dict[str, Any] = {"fmt": MARKERS[turn % len(MARKERS)], "ms": 3.5 if len(cells) > _NAMED_CELLS else 5}
        if own:
            x, y, bars = zip(*own, strict=True)
            axes.errorbar(x, y, bars, elinewidth=1, label=literal(method), zorder=3 - turn / 10, **look)
    unjudged = [
        place for place, cell in enumerate(cells, 1) if len(cell) < 2 or any(row["value"] is None for row in cell)
    ]
    broken = [place for place, cell in enumerate(cells, 1) if any(row["verdict"] == "error" for row in cell)]
    _mark_verdicts(axes, points, [place for place in unjudged if place not in broken])
    if broken:
        axes.plot(broken, [0.96] * len(broken), "X", color=ALARM, transform=axes.get_xaxis_transform(), label="error")
    axes.axhspan(-margin, margin, color=GREY, alpha=0.13, linewidth=0, label=f"margin, ±{margin:g}%")
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    _scale(axes, max(reach, 1.2 * margin) if reach > margin / 10 else reach, margin)
    name_cells(axes, [cell[0] for cell in cells])
    axes.set_xlim(0.4, len(cells) + 0.6)
    references = {row["reference"] for row in rows} - {None}
    whose = literal(references.pop()) if len(references) == 1 else "the reference"
    kind = f"{critical:.1f} standard errors, and bounds" if result.table["z"].notna().any() else "error bounds"
    title = tally([worst_verdict(cell) for cell in cells], "cell")
    return finish(axes, title, beside=True, ylabel=f"difference from {whose} (%)\n(bars: {kind})")


def _claims(axes: "Axes", table: pd.DataFrame) -> "Axes":
    rows = records(table[["claimed", "computed", "lowest", "highest", "verdict"]])
    known = {place: row for place, row in enumerate(rows, 1) if row["computed"] and row["claimed"] is not None}
    claimed, lowest, highest = (
        [100 * (row[name] / row["computed"] - 1) for row in known.values()] for name in ("claimed", "lowest", "highest")
    )
    axes.vlines(list(known), lowest, highest, color=GREY, alpha=0.5, linewidth=5, label="accepted range")
    axes.plot(list(known), claimed, "o", ms=4, label="claim")
    verdicts = [row["verdict"] for row in known.values()]
    unjudged = [place for place in range(1, len(rows) + 1) if place not in known]
    _mark_verdicts(axes, list(zip(known, claimed, verdicts, strict=True)), unjudged)
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    _scale(axes, max(filter(math.isfinite, map(abs, [0, *claimed, *lowest, *highest]))), 100 * DEFAULT_MARGIN)
    axes.set_xlim(0.4, len(rows) + 0.6)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    title = tally([row["verdict"] for row in rows], "claim")
    return finish(
        axes, title, beside=True, xlabel="claim, in the order of the table", ylabel="difference from the true value (%)"
    )


def agreement(result: "Report | pd.DataFrame | Result", ax: "Axes | None" = None) -> "Axes":
    """Draw each method's difference from the reference in every cell, or each claim's from the truth.

    A bar is the interval of the difference, at the report's family-wise α. Methods agree where it holds zero and
    stays inside the shaded margin; any other verdict is marked.

    Parameters
    ----------
    result : Report or DataFrame
        From `compare`, `run_study`, `reproduce` or `audit`. A bare table is taken to have the default α and margin.
        That of `verify` is drawn as its map.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mewma_validate as mv
    >>> report = mv.compare(mv.Chart(2, 0.1, 8.64), shifts=[0, 1], methods=["integral", "markov"])
    >>> mv.plot.agreement(report).get_title()
    '2 of 2 cells agree'
    """
    source = "compare, run_study, reproduce or audit"
    found = unpacked(result, ["verdict"], "agreement", source)
    if {"claimed", "computed", "lowest", "highest"} <= set(found.table):
        return _claims(axes_for(ax), found.table)
    if "reference_value" in found.table:
        return verification(found, ax)
    found = unpacked(result, ["reference", "difference", "z"], "agreement", source)
    return _methods(axes_for(ax), found)
