"""The figures of a ranking."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ..model.change import Change
from ..report.axes import Result, literal, one_legend
from ..run_lengths.pictures.profiles import CHANGE_AXES, arl_profile, delays

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS_ACROSS = 3
MOST_PANELS = 12
_OFF_SCALE = 1.6  # times the second least delay


def profiles(figure: "Figure", ranked: pd.DataFrame, charts: Sequence[str]) -> None:
    """Draw, for each measure, the ARLs above their ratios to the best MEWMA's."""
    groups = ranked.groupby("measure", sort=False)
    inputs = {"charts": charts}
    panels = figure.subplots(2, len(groups), sharex=True, sharey="row", squeeze=False)
    for (measure, own), (upper, lower) in zip(groups, panels.T, strict=True):
        ratio = own["ratio"].astype(float).where(own["label"].isin(charts), 1.0)
        ratios = own.assign(value=ratio, total_error=own["total_error"] * ratio / own["value"])
        arl_profile(Result(own, inputs), upper).set(title=str(measure), ylabel="ARL")
        arl_profile(Result(ratios, inputs), lower).set(title="", ylabel="ratio to the best MEWMA")
    for axes in panels.flat:
        axes.label_outer()
    one_legend(figure)


def grid(changes: int) -> tuple[int, int]:
    """Return the rows and columns of the panels of `delay_panels`."""
    rows = math.ceil(min(changes, MOST_PANELS) / _PANELS_ACROSS)
    return rows, math.ceil(min(changes, MOST_PANELS) / rows)


def delay_panels(figure: "Figure", changed: pd.DataFrame, charts: Sequence[str]) -> None:
    """Draw D_τ for each change. A curve that would flatten the others is named instead; two remain at least."""
    groups = list(changed.groupby(list(CHANGE_AXES), sort=False))[:MOST_PANELS]
    down, across = grid(len(groups))
    for at, (_, own) in enumerate(groups):
        least = own[own["change_point"].notna()].groupby("label", sort=False)["value"].min()
        hidden = least[least > _OFF_SCALE * least.nsmallest(2).max()]
        above = "".join(f"\n{literal(str(name))} is off the scale, from {value:.3g}" for name, value in hidden.items())
        shown = Result(own[own["label"].isin(least.index.difference(hidden.index))], {"charts": charts})
        title = f"{Change(*own[list(CHANGE_AXES)].iloc[0])}{above}"
        axes = delays(shown, figure.add_subplot(down, across, at + 1))
        axes.set(title=title, ylabel="delay" if at % across == 0 else "")
    one_legend(figure)
