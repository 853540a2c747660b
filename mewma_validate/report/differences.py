"""What pictures of differences share: the marks for verdicts, and an axis in per cent."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .axes import ALARM, DOUBT, GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_LINEAR_MARGINS = 5  # beyond so many, the axis turns logarithmic outside the margin
_MARKS = {"disagree": ("x", ALARM), "inconclusive": ("o", DOUBT)}


def mark_verdicts(axes: "Axes", points: Sequence[tuple[float, float, str]], unjudged: Sequence[float]) -> None:
    """Mark the `points` (x, y, verdict) that do not agree, and the places on the x axis that were not compared."""
    for word, (marker, colour) in _MARKS.items():
        if own := [(x, y) for x, y, verdict in points if verdict == word]:
            axes.plot(*zip(*own, strict=True), marker, color=colour, ms=11, mew=1.5, mfc="none", label=word)
    if unjudged:
        place = axes.get_xaxis_transform()
        axes.plot(unjudged, [0.02] * len(unjudged), "|", color=GREY, ms=9, transform=place, label="not compared")


def scale_differences(axes: "Axes", reach: float, margin: float) -> None:
    """Show ±`reach` per cent, so that small differences are not lost beside gross ones."""
    if reach > _LINEAR_MARGINS * margin:
        axes.set_yscale("symlog", linthresh=margin, linscale=1)
        axes.yaxis.set_major_formatter("{x:g}")
        reach *= 1.5
    axes.set_ylim(-1.15 * (reach or margin), 1.15 * (reach or margin))
