"""The pictures of a comparison."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from ..report.axes import COLOURS, DASHES, MARKERS, literal, plain_ticks
from ..report.curves import rows_of
from .agreement_picture import name_cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def z_scores(figure: "Figure", tested: pd.DataFrame, critical: float) -> None:
    """Draw the z-scores cell by cell, and against normal quantiles."""
    left, right = figure.subplots(1, 2, width_ratios=(3, 1), sharey=True)
    reach = 3 * critical
    scores = tested["z"].clip(-reach, reach).to_numpy()
    places = np.arange(1, len(tested) + 1)
    for marker, measure in zip(MARKERS, tested["measure"].unique(), strict=False):
        own = (tested["measure"] == measure).to_numpy()
        left.plot(places[own], scores[own], marker, markersize=5, label=measure)
    name_cells(left, rows_of(tested))
    normal = special.ndtri((places - 0.5) / len(places))
    right.plot(normal, np.sort(scores), ".", color="0.2")
    right.axline((0, 0), slope=1, color="0.6", linewidth=1)
    right.set(xlabel="normal quantile", xlim=(-3.5, 3.5))
    for axes in (left, right):
        axes.axhspan(-1.96, 1.96, color="0.94", zorder=0)
        for level in (-critical, critical):
            axes.axhline(level, color="0.3", linestyle="--", linewidth=1)
    left.set_ylabel("z-score" + (f" (cut at ±{reach:.0f})" if np.abs(scores).max() >= reach else ""))
    figure.legend(loc="outside upper center", ncols=4)


def errors_by_radius(figure: "Figure", means: pd.DataFrame) -> None:
    """Draw each method's reported and actual relative errors against R."""
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for (label, own), marker, colour in zip(
        means.groupby("method", sort=False), itertools.cycle(MARKERS), itertools.cycle(COLOURS)
    ):
        for axes, column in zip(panels, ("error", "difference"), strict=True):
            name = literal(str(label)) if column == "error" else None
            axes.plot(own["radius"], own[column].clip(lower=1e-12), marker, color=colour, ms=3.5, alpha=0.6, label=name)
    for axes, title in zip(panels, ("reported error", "distance from the reference"), strict=True):
        axes.set(xscale="log", yscale="log", xlabel="radius R", title=title)
        ticks = [tick for tick in (1, 3, 10, 30, 100, 300) if axes.get_xlim()[0] <= tick <= axes.get_xlim()[1]]
        if len(ticks) > 1:
            plain_ticks(axes.xaxis, ticks)
    panels[0].set_ylabel("relative error")
    figure.legend(loc="outside upper center", ncols=4, markerscale=2)


def steady_gap(figure: "Figure", steady: pd.DataFrame) -> None:
    """Draw the largest excess of the cyclical over the conditional ARL against λ, for each p."""
    axes = figure.subplots()
    styles = zip(itertools.cycle(MARKERS), itertools.cycle(DASHES))
    for (p, own), (marker, dash) in zip(steady.groupby("p"), styles, strict=False):
        largest = 100 * own.groupby("lambda")["excess"].max()
        axes.plot(largest[largest > 1e-6], marker=marker, linestyle=dash, label=f"p = {p}")
    axes.set(xscale="log", yscale="log", xlabel="smoothing constant λ", ylabel="cyclical above conditional (%)")
    axes.legend()
