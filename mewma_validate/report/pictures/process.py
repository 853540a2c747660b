"""The pictures of a user's own data: the monitored chart, and the screen of its reference."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .axes import ALARM, COLOURS, GREY, Result, axes_for, finish, literal, unpacked
from .curves import STANDARD_ERRORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...process import Monitoring, Screening

_DRAWN_POINTS, _MARKED_POINTS = 2000, 250
_BARS, _NAME_LENGTH = 10, 24
_LINEAR_REACH = 8  # limits; a higher outlier would flatten all the rest


def _trace(axes: "Axes", table: pd.DataFrame, limit: str, flag: str, column: str = "t2") -> None:
    """Draw a statistic with its limit, and mark the points beyond it."""
    if table.empty:
        axes.text(0.5, 0.5, "No points", ha="center", transform=axes.transAxes)
        return
    table = table.reset_index(drop=True)
    neighbours = np.arange(len(table)) // -(-len(table) // _DRAWN_POINTS)
    shown = table.loc[(table[column] / table[limit]).groupby(neighbours).idxmax()]
    few, beyond = len(shown) <= _MARKED_POINTS, shown[shown[column] > shown[limit]]
    name = "T²" if len(shown) == len(table) else "T², the largest of its neighbours"
    axes.plot(shown["index"], shown[column], marker="o" * few, ms=3, lw=1, label=name)
    usual = shown[limit].mode().iloc[0]
    axes.axhline(usual, color=GREY, linestyle="--", lw=1, label=limit.rpartition("_")[2])
    if len(own := shown[shown[limit] != usual]):
        axes.plot(own["index"], own[limit], "_", color=GREY, ms=9, label="a point's own limit")
    if len(beyond):
        axes.plot(beyond["index"], beyond[column], "s", color=ALARM, ms=5 if few else 2, label=flag)
    axes.set(xlabel="subgroup" if "size" in table else "observation", ylim=(0, None))
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _bars(axes: "Axes", drops: "pd.Series[float]", title: str) -> None:
    largest = drops.nlargest(_BARS)[::-1]
    names = [literal(name[:_NAME_LENGTH]) for name in largest.index]
    axes.barh(range(len(largest)), largest, color=ALARM, tick_label=names)
    axes.set(xlabel="fall in T² without it", title=title)


def monitoring(result: "Monitoring | pd.DataFrame | Result", ax: "Axes | None" = None) -> "Axes":
    """Draw the control chart: T² for each point, the threshold with any error that it has, and the signals.

    Parameters
    ----------
    result : Monitoring or DataFrame
        From `monitor`; or its table, or those of several batches joined.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mewma_validate as mv
    >>> result = mv.monitor([0.3, -0.5, 9.0], mv.Chart(1, 0.1, 6), mv.Process(0, 1))
    >>> mv.plot.monitoring(result).get_legend_handles_labels()[1]
    ['T²', 'threshold', 'signal']
    """
    (table, inputs), axes = unpacked(result, ("index", "t2", "threshold"), "monitoring", "monitor"), axes_for(ax)
    _trace(axes, table, "threshold", "signal")
    if (found := inputs.get("guarantee")) and len(table):
        low, high = (found["value"] + sign * STANDARD_ERRORS * found["error"] for sign in (-1, 1))
        axes.axhspan(low, high, color=GREY, alpha=0.25, linewidth=0, label=f"± {STANDARD_ERRORS} standard errors")
    return finish(axes, "", ylabel="T²")


def _flatten_outliers(axes: "Axes", highest: float, limit: float) -> None:
    """Make the axis logarithmic above the limit."""
    linear = np.ceil(limit)
    decades = np.log10(highest / linear)
    axes.set_yscale("symlog", linthresh=linear, linscale=decades)
    powers = np.arange(np.ceil(np.log10(linear) + decades / 8), np.log10(highest), np.ceil(decades / 4))
    ticks = [0, linear // 2, linear, *10**powers]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_ylim(0, 10 ** (decades / 10) * highest)


def screening(
    result: "Screening | pd.DataFrame | Result", ax: "Axes | None" = None, *, within: bool | None = None
) -> "Axes":
    """Draw the Phase I chart: T² for each point, its limit, the outliers and any step.

    Parameters
    ----------
    result : Screening or DataFrame
        From `screen`.
    ax : Axes, optional
        Where to draw; a new figure by default.
    within : bool, optional
        For subgroups: draw each one's farthest row, or its mean. By default the means are drawn, and those that are
        outliers by a row alone are marked.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np, mewma_validate as mv
    >>> values = np.random.default_rng(1).normal(size=60) + 3 * (np.arange(60) >= 40)
    >>> mv.plot.screening(mv.screen(values)).get_legend_handles_labels()[1][-1]
    'step'
    """
    t2, limit = ("within_t2", "within_limit") if within else ("t2", "limit")
    table, inputs = unpacked(
        result, ("index", limit, t2, "outlier"), "screening", "screen" + " on subgroups" * bool(within)
    )
    axes = axes_for(ax)
    _trace(axes, table, limit, "outlier", t2)
    if within is None and len(hidden := table[table["outlier"] & (table[t2] <= table[limit])]):
        axes.plot(hidden["index"], hidden[t2], "s", color=ALARM, mfc="none", ms=7, label="outlier within")
    if table[t2].max() > _LINEAR_REACH * table[limit].max():
        _flatten_outliers(axes, table[t2].max(), table[limit].max())
    if (step := inputs.get("step")) and step["significant"]:
        axes.axvline(step["index"] - 0.5, color=COLOURS[2], lw=1.5, label="step")
    return finish(axes, "", ylabel="T² of the farthest row" if within else "T²")


def _legend_above(axes: "Axes") -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5)


def draw_monitoring(figure: "Figure", result: Result, drops: pd.DataFrame) -> None:
    """Draw the chart, and the variables behind its first signal."""
    widths = (3, 1) if len(drops) else (1,)
    panels = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    _legend_above(monitoring(result, panels[0]))
    if len(drops):
        _bars(panels[1], drops.iloc[0], f"First signal, at {drops.index[0]}")


def draw_screening(figure: "Figure", result: Result, drops: pd.DataFrame) -> None:
    """Draw the Phase I chart with any step, that of the rows within subgroups, and the farthest outlier's causes."""
    table, widths = result.table, (3, 1) if len(drops) else (1,)
    columns = ["t2", "within_t2"] if "within_limit" in table else ["t2"]
    grid = figure.add_gridspec(len(columns), len(widths), width_ratios=widths)
    for row in range(len(columns)):
        _legend_above(screening(result, figure.add_subplot(grid[row, 0]), within=row > 0))
    if len(drops):
        farthest = int(table.loc[table["outlier"], columns].max(axis=1).argmax())
        _bars(figure.add_subplot(grid[:, 1]), drops.iloc[farthest], f"Farthest outlier, at {drops.index[farthest]}")
