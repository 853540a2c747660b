"""The parts of a control chart's picture: a statistic with its limit, and the variables that contribute to it."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .axes import ALARM, GREY, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_DRAWN_POINTS = 2000
_MARKED_POINTS = 250
_BARS = 10
_NAME_LENGTH = 24


def draw_statistic(axes: "Axes", table: pd.DataFrame, limit: str, flag: str, column: str = "t2") -> None:
    """Draw a statistic with its limit, and mark the points beyond it."""
    if table.empty:
        axes.text(0.5, 0.5, "No points", ha="center", transform=axes.transAxes)
        return
    table = table.reset_index(drop=True)
    # Of a long series, only the highest point of each stretch is drawn, so that no signal is lost.
    neighbours = np.arange(len(table)) // -(-len(table) // _DRAWN_POINTS)
    shown = table.loc[(table[column] / table[limit]).groupby(neighbours).idxmax()]
    few = len(shown) <= _MARKED_POINTS
    beyond = shown[shown[column] > shown[limit]]
    name = "T²" if len(shown) == len(table) else "T², the largest of its neighbours"
    axes.plot(shown["index"], shown[column], marker="o" if few else "", ms=3, lw=1, label=name)
    usual = shown[limit].mode().iloc[0]
    axes.axhline(usual, color=GREY, linestyle="--", lw=1, label=limit.rpartition("_")[2])
    if len(own := shown[shown[limit] != usual]):
        axes.plot(own["index"], own[limit], "_", color=GREY, ms=9, label="a point's own limit")
    if len(beyond):
        axes.plot(beyond["index"], beyond[column], "s", color=ALARM, ms=5 if few else 2, label=flag)
    axes.set(xlabel="subgroup" if "size" in table else "observation", ylim=(0, None))
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def draw_contributions(axes: "Axes", drops: "pd.Series[float]", title: str, contributors: str) -> None:
    """Draw a bar for each of the variables whose removal lowers T² most. Those among the `contributors` stand out."""
    largest = drops.nlargest(_BARS)[::-1]
    names = [literal(name[:_NAME_LENGTH]) for name in largest.index]
    colours = [ALARM if f", {name}, " in f", {contributors}, " else GREY for name in largest.index]
    axes.barh(range(len(largest)), largest, color=colours, tick_label=names)
    axes.set(xlabel="fall in T² without it", title=title)


def legend_above(axes: "Axes") -> None:
    """Move the legend above the axes, where it hides no point."""
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
