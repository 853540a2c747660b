"""Points that cover a domain: its corners, a Halton sequence, and then the gaps that those leave."""

import itertools
import math

import numpy as np

from ..arrays import Flags, Floats
from .domain import Domain, Point

EDGE, INTERIOR = "edge", "interior"

FIRST_SHARE = 0.75  # of the points are chosen without regard to gaps; a search may give up the others
_CORNER_SHARE = 0.25  # of the points, at most
_END_SHARE, _IN_CONTROL_SHARE = 0.01, 0.07  # of the Halton points lie on each end of a range, and on shift 0
# A gap is a box of this share of the domain that holds no point. The promise is for 3% at 200 points.
_GAP_POINTS = 5  # that an even spread would put in such a box: 2.5% of the domain, at 200 points
_BOXES, _CANDIDATES = 40_000, 2000  # that are drawn to find the gaps, and to fill them
_BOX_SHAPE = 0.7  # of the Dirichlet law that divides a box's smallness among the axes: both slabs and cubes occur
_MOST_GAPS = 5000  # that are looked at, which bounds the memory
_MOST_FILLED = 200  # points; with more than that to spare, Halton's own leave no gap worth the work


def _corners(domain: Domain, random: np.random.Generator) -> list[Point]:
    """Return the corners, each next to its opposite, so that even a few of them reach both ends of every axis."""
    halves = [(0, *rest) for rest in itertools.product((0, 1), repeat=3)]
    corners = []
    for turn, half in enumerate(random.permutation(halves)):
        for sides in (half, 1 - half):
            ends = [axis.high if side else axis.low for axis, side in zip(domain.axes, sides, strict=False)]
            corners.append(domain.point([*ends, turn % len(domain.measures)]))
    return list(dict.fromkeys(corners))


def _values(domain: Domain, uniform: Floats) -> Floats:
    """Return coordinates for rows of the unit cube. A few fall on the ends of each range."""
    below = np.array([0 if axis.values else _END_SHARE for axis in domain.axes])
    above = below.copy()
    if not domain.shift.values and domain.shift.low == 0:
        below[Point._fields.index("shift")] = _IN_CONTROL_SHARE
    return domain.values_at((uniform - below) / (1 - below - above))


def _held(domain: Domain, values: Floats, lower: Floats, upper: Floats, *, logarithmic: bool) -> Flags:
    """Say for each box (a row) whether it holds each point (a column). Boxes are in shares of the axes that vary."""
    held = np.ones((len(lower), len(values)), bool)
    varying = [(axis, column) for axis, column in zip(domain.axes, values.T, strict=True) if axis.varies]
    for (axis, column), low, high in zip(varying, lower.T, upper.T, strict=True):
        shares = axis.share_below(column, logarithmic=logarithmic)
        held &= (low[:, None] <= shares) & (shares <= high[:, None])
    return held


def _gap_fillers(domain: Domain, points: list[Point], count: int, random: np.random.Generator) -> list[Point]:
    """Return points that fill the most gaps. A fault's size may be counted on either scale, so gaps are too."""
    dimensions = sum(axis.varies for axis in domain.axes)
    volume = min(_GAP_POINTS / (len(points) + count), 1.0)
    candidates = _values(domain, random.random((_CANDIDATES, len(domain.axes))))
    parts = []
    for logarithmic in (False, True):
        widths = volume ** random.dirichlet([_BOX_SHAPE] * dimensions, _BOXES // 2)
        lower = random.random(widths.shape) * (1 - widths)
        upper = lower + widths
        is_filled = _held(domain, domain.coordinates(points), lower, upper, logarithmic=logarithmic).any(axis=1)
        gaps = np.flatnonzero(~is_filled)[:_MOST_GAPS]
        parts.append(_held(domain, candidates, lower[gaps], upper[gaps], logarithmic=logarithmic))
    fills = np.vstack(parts)
    chosen: list[Point] = []
    while len(chosen) < count and fills.any():
        best = int(fills.sum(axis=0).argmax())
        chosen.append(domain.point(candidates[best]))
        fills = fills[~fills[:, best]]
    return chosen


def _whole_grid(domain: Domain, most: int) -> list[Point]:
    """Return every point of a domain that consists of lists, unless there are more than the `most`."""
    if math.prod(len(axis.values) or math.inf for axis in domain.axes) > most:
        return []
    return [domain.point(values) for values in itertools.product(*(axis.values for axis in domain.axes))]


def _stage(domain: Domain, point: Point) -> str:
    on_an_end = (axis.varies and value in (axis.low, axis.high) for axis, value in zip(domain.axes, point, strict=True))
    return EDGE if any(on_an_end) else INTERIOR


def covering(domain: Domain, count: int, random: np.random.Generator) -> dict[Point, str]:
    """Return up to `count` points, each with its stage. The first `FIRST_SHARE` of them cover the domain too."""
    from scipy.stats import qmc

    points = _whole_grid(domain, count)
    if not points:
        typical = [domain.typical._replace(shift=domain.shift.low), domain.typical]
        points = typical + _corners(domain, random)[: int(_CORNER_SHARE * count)]
        # Twice as many as are needed, since in a domain of lists some coincide.
        halton = qmc.Halton(len(domain.axes), rng=random).random(2 * count)
        spread = list(dict.fromkeys(points + [domain.point(values) for values in _values(domain, halton)]))
        points = spread[: max(math.ceil(FIRST_SHARE * count), count - _MOST_FILLED)]
        points += _gap_fillers(domain, points, count - len(points), random)
        points = list(dict.fromkeys(points + spread))[:count]
    # The first few must be of all kinds, since code that fails in all of them may be given up.
    mixed = slice(2, math.ceil(FIRST_SHARE * count))
    points[mixed] = [points[mixed][at] for at in random.permutation(len(points[mixed]))]
    return {point: _stage(domain, point) for point in points}
