"""The pictures of a ranking."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ...model.change import Change
from ..labels import BEST_MEWMA
from ..page import COLOURS, DASHES, MARKERS, literal, plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS_ACROSS, MOST_PANELS = 3, 12
_OFF_SCALE = 1.6  # times the second least delay
_LEGEND_CHARACTERS = 120  # across a figure
_LOGARITHMIC = 10  # the ratio of the largest to the least value from which an axis is logarithmic
_LIMIT_GAP = 2.5  # times the last τ: where the steady state is drawn

Row = dict[str, Any]


def _style(label: str, labels: Sequence[str]) -> dict[str, Any]:
    if label == BEST_MEWMA:
        return {"color": "0.7", "linewidth": 3, "marker": "o", "markersize": 7, "zorder": 1}
    at = labels.index(label)
    shared = {"linewidth": 1.3, "markersize": 4.5, "linestyle": DASHES[at % len(DASHES)]}
    return shared | {"color": COLOURS[at % len(COLOURS)], "marker": MARKERS[at % len(MARKERS)]}


def _line(axes: "Axes", points: Sequence[tuple[float, Row]], style: dict[str, Any], column: str = "value") -> Any:
    points = sorted(points, key=lambda point: point[0])
    heights = [row[column] for _, row in points]
    bars = [2 * row["total_error"] * row[column] / row["value"] for _, row in points]
    return axes.errorbar([at for at, _ in points], heights, bars, **style)[0]


def _legend(figure: "Figure", lines: dict[str, Any]) -> None:
    across = max(_LEGEND_CHARACTERS // (max(map(len, lines)) + 8), 1)
    figure.legend(list(lines.values()), [literal(label) for label in lines], loc="outside upper center", ncols=across)


def _logarithmic(axes: "Axes") -> None:
    from matplotlib import ticker

    low, high = axes.dataLim.intervaly
    if low > 0 and high / low > 3:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if high / low > _LOGARITHMIC else (1, 1.5, 2, 3, 5, 7))
        )
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_locator(ticker.NullLocator())


def _change_axis(axes: "Axes", changes: Sequence[Change]) -> dict[Change, float]:
    """Return each change's place: its own number if only one kind varies, and else its turn."""
    varied = [name for name in asdict(changes[0]) if len({getattr(change, name) for change in changes}) > 1]
    if len(varied) != 1:
        axes.set_xticks(
            range(len(changes)),
            list(map(str, changes)),
            rotation=30 * (len(changes) > 2),
            ha="right" if len(changes) > 2 else "center",
        )
        return {change: at for at, change in enumerate(changes)}
    places = {change: getattr(change, varied[0]) for change in changes}
    if 0 < _LOGARITHMIC * min(places.values()) <= max(places.values()):
        axes.set_xscale("log")
        plain_ticks(axes.xaxis, sorted(places.values())[:: math.ceil(len(places) / 8)])
    axes.set_xlabel(varied[0])
    return places


def profiles(figure: "Figure", rows: Sequence[Row], labels: Sequence[str]) -> None:
    """Draw, for each measure, the ARLs above their ratios to the best MEWMA's."""
    measures, changes = (list(dict.fromkeys(row[key] for row in rows)) for key in ("measure", "change"))
    panels, lines = figure.subplots(2, len(measures), sharex=True, sharey="row", squeeze=False), {}
    for measure, (upper, lower) in zip(measures, panels.T, strict=True):
        places = _change_axis(lower, changes)
        upper.set_title(measure)
        lower.axhline(1, **_style(BEST_MEWMA, labels) | {"marker": ""})
        for label in labels:
            points = [
                (places[row["change"]], row) for row in rows if (row["label"], row["measure"]) == (label, measure)
            ]
            lines[label] = _line(upper, points, _style(label, labels))
            _line(lower, [point for point in points if point[1]["ratio"]], _style(label, labels), "ratio")
    for axes, name in zip(panels[:, 0], ("ARL", "ratio to the best MEWMA"), strict=True):
        axes.set_ylabel(name)
        _logarithmic(axes)
    _legend(figure, lines)


def grid(changes: int) -> tuple[int, int]:
    """Return the rows and columns of the panels of `delays`."""
    rows = math.ceil(min(changes, MOST_PANELS) / _PANELS_ACROSS)
    return rows, math.ceil(min(changes, MOST_PANELS) / rows)


def _off_scale(curves: dict[str, list[Row]]) -> dict[str, float]:
    """Return the least delay of each curve that would flatten the others, of which two remain at least."""
    least = {label: min(row["value"] for row in own) for label, own in curves.items() if own}
    second = sorted(least.values())[:2][-1]
    return {label: value for label, value in least.items() if value > _OFF_SCALE * second}


def delays(figure: "Figure", rows: Sequence[Row], limits: Sequence[Row], labels: Sequence[str]) -> None:
    """Draw D_τ against τ for each change, with the steady-state `limits` at the right."""
    changes = list(dict.fromkeys(row["change"] for row in rows))[:MOST_PANELS]
    points, (down, across), lines = sorted({row["change_point"] for row in rows}), grid(len(changes)), {}
    ticks, end = points[:: math.ceil(len(points) / 8)], _LIMIT_GAP * points[-1]
    for at, change in enumerate(changes):
        axes = figure.add_subplot(down, across, at + 1)
        curves = {label: [row for row in rows if (row["label"], row["change"]) == (label, change)] for label in labels}
        hidden = _off_scale(curves)
        for label in (label for label in labels if label not in hidden):
            lines[label] = _line(axes, [(row["change_point"], row) for row in curves[label]], _style(label, labels))
            settled = [(end, row) for row in limits if (row["label"], row["change"]) == (label, change)]
            _line(axes, settled, _style(label, labels))
        above = "".join(f"\n{literal(label)} is off the scale, from {value:.3g}" for label, value in hidden.items())
        axes.set(xscale="log", title=f"{change}{above}", xlabel="change point τ", ylabel="delay" * (at % across == 0))
        axes.set_xticks([*ticks, *[end] * bool(limits)], [*map(str, ticks), *["∞"] * bool(limits)])
        axes.set_xticks([], minor=True)
        _logarithmic(axes)
    _legend(figure, {label: lines[label] for label in labels if label in lines})
