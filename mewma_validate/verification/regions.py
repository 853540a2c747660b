"""Where the code fails, as a few boxes. A small decision tree proposes them, and their bounds are then improved."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from .judging import Result
from .rounding import roundest_between

RADIUS = "R"

_PARAMETERS = ("p", "λ", "ARL0", "shift", RADIUS)
_MOST_LEAVES = 8
_LEAST_GAIN = 0.03  # of a split, as a share of the impurity of all the cases
_SLACK = 0.04  # by which a box's share of failures may fall when a bound is dropped
# In misplaced cases, when two descriptions are compared. The radius is harder to read than a parameter.
_COST_OF_A_BOUND, _COST_OF_THE_RADIUS = 1.5, 3.5

Features = dict[str, Floats]


@dataclass(frozen=True)
class Bound:
    """A parameter is above the `cut`, or else at most that. A measure counts as 1 in its own cases, and 0 in others."""

    name: str
    cut: float
    is_above: bool


Box = tuple[Bound, ...]


@dataclass(frozen=True)
class Region:
    """A part of the domain in words, and the judged cases in it."""

    description: str
    results: list[Result]

    @property
    def failures(self) -> int:
        return sum(result.fails for result in self.results)


def _inside(box: Box, features: Features) -> Flags:
    inside = np.ones(len(features["p"]), bool)
    for bound in box:
        inside &= (features[bound.name] > bound.cut) == bound.is_above
    return inside


def _cut(name: str, largest_below: float, least_above: float) -> float:
    """Return the roundest number that parts two neighbouring values."""
    return largest_below if largest_below == 0 or name == "p" else roundest_between(largest_below, least_above)


def _leaves(tree: Any, node: int, box: Box, features: Features) -> Iterator[Box]:
    """Yield the box of each leaf."""
    if tree.children_left[node] < 0:
        yield box
        return
    name = list(features)[tree.feature[node]]
    values = features[name][_inside(box, features)]
    is_left = values.astype(np.float32) <= tree.threshold[node]  # as the tree compares them
    cut = _cut(name, float(values[is_left].max()), float(values[~is_left].min()))
    yield from _leaves(tree, tree.children_left[node], (*box, Bound(name, cut, False)), features)
    yield from _leaves(tree, tree.children_right[node], (*box, Bound(name, cut, True)), features)


def _adjusted(box: Box, features: Features, fails: Flags) -> Box:
    """Move each bound to where it parts the cases best. The tree placed it before it knew the later bounds."""
    gains = fails - fails[_inside(box, features)].mean() / 2  # of having a case in the box
    bounds = list(box)
    for at, bound in enumerate(box):
        within_others = _inside((*bounds[:at], *bounds[at + 1 :]), features)
        values, places = np.unique(features[bound.name][within_others], return_inverse=True)
        gain_below = np.cumsum(np.bincount(places, gains[within_others]))[:-1]
        if len(gain_below):
            best = int(gain_below.argmin() if bound.is_above else gain_below.argmax())
            moved = replace(bound, cut=_cut(bound.name, float(values[best]), float(values[best + 1])))
            kept = _inside((bound,), features)
            if gains[within_others & _inside((moved,), features)].sum() >= gains[within_others & kept].sum():
                bounds[at] = moved
    return tuple(bounds)


def _widened(box: Box, features: Features, fails: Flags) -> Box:
    """Drop the bounds without which about the same share of the cases fails."""
    least_share = fails[_inside(box, features)].mean() - _SLACK
    while len(box) > 1:
        wider = [tuple(bound for bound in box if bound is not dropped) for dropped in box]
        best = max(wider, key=lambda own: float(fails[_inside(own, features)].mean()))
        if fails[_inside(best, features)].mean() < least_share:
            break
        box = best
    return box


def _boxes(features: Features, fails: Flags) -> tuple[list[Box], float]:
    """Return boxes that hold the failures, the largest first, and how poor a description they are."""
    from sklearn.tree import DecisionTreeClassifier

    impurity = 2 * fails.mean() * (1 - fails.mean())
    model = DecisionTreeClassifier(max_leaf_nodes=_MOST_LEAVES, ccp_alpha=_LEAST_GAIN * impurity, random_state=0)
    tree = model.fit(np.column_stack(list(features.values())), fails).tree_
    leaves = [box for box in _leaves(tree, 0, (), features) if fails[_inside(box, features)].mean() > fails.mean()]
    proposed = [_widened(box, features, fails) for box in leaves]
    proposed = [_widened(_adjusted(box, features, fails), features, fails) for box in proposed]
    boxes, covered = [], np.zeros(len(fails), bool)
    for box in sorted(proposed, key=lambda own: -int(fails[_inside(own, features)].sum())):
        added = _inside(box, features) & ~covered
        if added.any() and fails[added].mean() > min(fails.mean(), 0.5):
            boxes.append(box)
            covered |= added
    bounds = [bound for box in boxes for bound in box]
    cost = sum(_COST_OF_THE_RADIUS if bound.name == RADIUS else _COST_OF_A_BOUND for bound in bounds)
    return boxes, int((covered != fails).sum()) + cost


def _condition(name: str, bounds: Sequence[Bound]) -> str:
    """Return the bounds on one parameter in words."""
    low = max((bound.cut for bound in bounds if bound.is_above), default=-math.inf)
    high = min((bound.cut for bound in bounds if not bound.is_above), default=math.inf)
    if name not in _PARAMETERS:
        return name if high == math.inf else f"not {name}"
    if high == 0 or (name == "p" and high == max(low, 0) + 1):
        return f"{name} = {high:g}"
    if low == -math.inf:
        return f"{name} ≤ {high:g}"
    if name == "p":
        return f"p ≥ {low + 1:g}" if high == math.inf else f"{low + 1:g} ≤ p ≤ {high:g}"
    return f"{name} > {low:g}" if high == math.inf else f"{low:g} < {name} ≤ {high:g}"


def _description(box: Box, features: Features) -> str:
    by_name = {name: [bound for bound in box if bound.name == name] for name in features}
    return " and ".join(_condition(name, bounds) for name, bounds in by_name.items() if bounds)


def regions(results: Sequence[Result]) -> list[Region]:
    """Return the regions in which the judged cases fail, and last the rest. A case counts in the first that holds it.

    The list is empty if the failures have no pattern, or if every case fails.
    """
    judged = [result for result in results if result.fails or result.verdict == "agree"]
    fails = np.array([result.fails for result in judged])
    if len(set(fails)) < 2:
        return []
    columns = np.array([[*result.case.point[:-1], result.case.chart.radius] for result in judged], float).T
    features: Features = dict(zip(_PARAMETERS, columns, strict=True))
    measures = np.array([result.case.point.measure for result in judged])
    features |= {str(measure): (measures == measure).astype(float) for measure in np.unique(measures)}
    # The radius is derived from the others, so it is used only where it describes the failures better.
    plain = {name: values for name, values in features.items() if name != RADIUS}
    boxes, _ = min(_boxes(plain, fails), _boxes(features, fails), key=lambda found: found[1])
    found, rest = [], np.ones(len(judged), bool)
    for box in boxes:
        inside = _inside(box, features) & rest
        found.append(Region(_description(box, features), [judged[row] for row in np.flatnonzero(inside)]))
        rest &= ~inside
    return [*found, Region("Everywhere else", [judged[row] for row in np.flatnonzero(rest)])] if found else []
