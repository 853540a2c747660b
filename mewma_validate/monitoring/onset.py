"""When the change behind a signal most likely began.

If the mean of standardised points stepped k points ago, to anywhere, the log likelihood ratio is k·|their mean|²/2.
The estimate is the k for which that is largest.

An *episode* begins with a signal, and lasts until T² is back below its in-control mean. The search never reaches
back to a signal of an earlier episode, which would draw the estimate to a change that is over.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Flags, Floats, Integers

MEMORY = 500  # points that are searched: ten times the delay for the smallest shifts that charts are designed for


@dataclass(frozen=True)
class Recent:
    """What the search keeps of the points so far.

    Attributes
    ----------
    points : list
        The last standardised points that a change may have begun at.
    indices : list of int
        The `index` of each.
    began : int or None
        During an episode, the estimate at its last signal.
    last_signal : int
        The `index` of the last signal, or 0.
    """

    points: list[list[float]] = field(default_factory=list)
    indices: list[int] = field(default_factory=list)
    began: int | None = None
    last_signal: int = 0


def _likeliest_length(points: Floats) -> int:
    """Return the number of last points whose mean is the most significant."""
    sums = np.cumsum(points[::-1], axis=0)
    return int(np.argmax(np.einsum("ij,ij->i", sums, sums) / np.arange(1, len(points) + 1))) + 1


def onsets(
    recent: Recent, points: Floats, indices: Integers, signals: Flags, is_quiet: Flags
) -> tuple[Integers, Recent]:
    """Return the `index` at which the change behind each signal began, and what to keep for the next points.

    `is_quiet` says of each of the new `points` whether its T² is below the in-control mean.
    """
    known = len(recent.indices)
    points = np.vstack([np.reshape(recent.points, (known, points.shape[1])), points])
    indices = np.concatenate([np.array(recent.indices, dtype=int), indices])
    quiet_so_far = np.cumsum(is_quiet & ~signals)
    began = recent.began
    last_signal = recent.last_signal
    earliest = 0  # the first place that may be searched
    quiet_before = 0
    found = []
    for new_place in np.flatnonzero(signals).tolist():
        place = known + new_place
        if began is not None and quiet_so_far[new_place] > quiet_before:  # the last episode is over
            began = None
            earliest = int(np.searchsorted(indices, last_signal, side="right"))
        first = max(earliest, place + 1 - MEMORY)
        # A beginning that has left the memory cannot be improved on, so it stands until its episode ends.
        if began is None or began >= indices[first]:
            began = int(indices[place + 1 - _likeliest_length(points[first : place + 1])])
        found.append(began)
        last_signal = int(indices[place])
        quiet_before = quiet_so_far[new_place]
    if began is not None and len(signals) and quiet_so_far[-1] > quiet_before:
        began = None
        earliest = int(np.searchsorted(indices, last_signal, side="right"))
    first = max(earliest, len(points) - MEMORY)
    return np.array(found, dtype=int), Recent(points[first:].tolist(), indices[first:].tolist(), began, last_signal)
