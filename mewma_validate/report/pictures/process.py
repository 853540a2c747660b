"""The pictures of a user's own data: the monitored chart, and the screen of its reference."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..page import COLOURS, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DRAWN_POINTS, _MARKED_POINTS = 2000, 250
_BARS, _NAME_LENGTH = 10, 24
_LINEAR_REACH = 8  # limits; a higher outlier would flatten all the rest


def thinning_note(table: pd.DataFrame) -> str:
    """Return what a caption must add, if not every point is drawn."""
    return " Each drawn point is the largest of its neighbours." * (len(table) > _DRAWN_POINTS)


def _trace(axes: "Axes", table: pd.DataFrame, limit: str, flag: str, column: str = "t2") -> None:
    """Draw a statistic with its limit, and mark the points beyond it."""
    neighbours = np.arange(len(table)) // -(-len(table) // _DRAWN_POINTS)
    shown = table.loc[(table[column] / table[limit]).groupby(neighbours).idxmax()]
    few, beyond = len(shown) <= _MARKED_POINTS, shown[shown[column] > shown[limit]]
    axes.plot(shown["index"], shown[column], marker="o" * few, ms=3, lw=1, label="T²")
    usual = shown[limit].mode().iloc[0]
    axes.axhline(usual, color="0.2", linestyle="--", lw=1, label=limit.rpartition("_")[2])
    if len(own := shown[shown[limit] != usual]):
        axes.plot(own["index"], own[limit], "_", color="0.2", ms=9, label="a point's own limit")
    if len(beyond):
        axes.plot(beyond["index"], beyond[column], "s", color=COLOURS[1], ms=5 if few else 2, label=flag)
    axes.set(xlabel="subgroup" if "size" in table else "observation", ylabel="T²", ylim=(0, None))
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _bars(axes: "Axes", drops: "pd.Series[float]", title: str) -> None:
    largest = drops.nlargest(_BARS)[::-1]
    names = [literal(name[:_NAME_LENGTH]) for name in largest.index]
    axes.barh(range(len(largest)), largest, color=COLOURS[1], tick_label=names)
    axes.set(xlabel="fall in T² without it", title=title)


def draw_monitoring(figure: "Figure", table: pd.DataFrame, drops: pd.DataFrame) -> None:
    """Draw the chart, and the variables behind its first signal."""
    widths = (3, 1) if len(drops) else (1,)
    panels = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    _trace(panels[0], table, "threshold", "signal")
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    if len(drops):
        _bars(panels[1], drops.iloc[0], f"First signal, at {drops.index[0]}")


def draw_screening(figure: "Figure", table: pd.DataFrame, drops: pd.DataFrame, step: int | None) -> None:
    """Draw the Phase I chart with any step, that of the rows within subgroups, and the farthest outlier's causes."""
    prefixes, widths = ["", "within_"] if "within_limit" in table else [""], (3, 1) if len(drops) else (1,)
    grid = figure.add_gridspec(len(prefixes), len(widths), width_ratios=widths)
    for row, prefix in enumerate(prefixes):
        axes, t2, limit = figure.add_subplot(grid[row, 0]), f"{prefix}t2", f"{prefix}limit"
        _trace(axes, table, limit, "outlier", t2)
        if table[t2].max() > _LINEAR_REACH * (top := table[limit].max()):
            highest, linear = table[t2].max(), np.ceil(top)
            decades = np.log10(highest / linear)
            axes.set_yscale("symlog", linthresh=linear, linscale=decades)
            powers = np.arange(np.ceil(np.log10(linear) + decades / 8), np.log10(highest), np.ceil(decades / 4))
            ticks = [0, linear // 2, linear, *10**powers]
            axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set_ylim(0, 10 ** (decades / 10) * highest)
        if step:
            axes.axvline(step - 0.5, color=COLOURS[2], lw=1.5, label="step")
        axes.set_ylabel("T² of the farthest row" if prefix else "T²")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5)
    if len(drops):
        farthest = int(table.loc[table["outlier"], [f"{prefix}t2" for prefix in prefixes]].max(axis=1).argmax())
        _bars(figure.add_subplot(grid[:, 1]), drops.iloc[farthest], f"Farthest outlier, at {drops.index[farthest]}")
