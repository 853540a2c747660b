"""What a wrong claim may really be. An explanation counts for more, the more of a chart's wrong claims it fits."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..markov.method import published_values
from ..model.chart import Chart
from ..model.estimate import Estimate
from ..validation.mistakes import CHAIN_MISS, CHAIN_STATES, coarse_chain, usual_mistakes
from .sharing import Target
from .solver import Range, Solver

_CHAIN_PROBES = 3  # claims on which every size of chain is tried

_Fits = dict[str, tuple[float, str]]  # for each kind of mistake, how close it comes and its description


@dataclass(frozen=True)
class Miss:
    """A wrong claim, and the range of its true value."""

    target: Target
    found: Range

    def distance(self, other: float, offset: int = 0) -> float | None:
        """Return how far the claim is from another value at the printed threshold, if rounding could cover that."""
        value = self.found.estimate.value or 1.0
        low, high = (other * end / value + offset for end in (self.found.low, self.found.high))
        return abs(self.target.value - other - offset) if self.target.is_within(low, high) else None


def _confused(solver: Solver, chart: Chart, miss: Miss) -> _Fits:
    fits: _Fits = {}
    for mistake in usual_mistakes(chart, miss.target.quantity):
        [other] = solver.values(mistake.chart, [mistake.quantity])
        if isinstance(other, Estimate) and (distance := miss.distance(other.value, mistake.offset)) is not None:
            kind = f"{mistake.name} {mistake.offset}"
            fits[kind] = min(fits.get(kind, (math.inf, "")), (distance, str(mistake)))
    return fits


def _chain_distances(chart: Chart, misses: dict[int, Miss], states: int) -> dict[int, float]:
    """Return how far Runger and Prabhu's chain is from those claims that it fits."""
    try:
        found = published_values(chart, [miss.target.quantity for miss in misses.values()], states)
    except (InputError, ArithmeticError, ValueError):  # so coarse a chain may have no solution
        return {}
    distances = {at: miss.distance(own) for (at, miss), own in zip(misses.items(), found, strict=True)}
    return {at: distance for at, distance in distances.items() if distance is not None}


def _coarse_chain(chart: Chart, misses: Sequence[Miss]) -> dict[int, tuple[float, str]]:
    """Return the claims that one coarse chain explains. Among so many chains, a fit at one shift proves nothing."""
    near = {
        at: miss
        for at, miss in enumerate(misses)
        if miss.target.quantity.statistic == "mean" and chart.covariance == "asymptotic"
        if miss.target.quantity.change.is_step
        if abs(miss.target.value / miss.found.estimate.value - 1) < CHAIN_MISS
    }
    shifted = {at: miss for at, miss in near.items() if miss.target.quantity.shift}
    # The smallest shifts have the most digits, and tell chains apart best.
    by_shift = sorted({miss.target.quantity.shift: at for at, miss in shifted.items()}.items())
    probes = {at: misses[at] for _, at in by_shift[:_CHAIN_PROBES]}
    if len(probes) < 2:
        return {}
    probed = {states: len(_chain_distances(chart, probes, states)) for states in CHAIN_STATES}
    if (most := max(probed.values())) < 2:
        return {}
    tried = {states: _chain_distances(chart, shifted, states) for states in probed if probed[states] == most}
    # The chain converges irregularly, so several sizes may fit; people choose round ones.
    states = max(tried, key=lambda states: (len(tried[states]), states % 5 == 0, -sum(tried[states].values())))
    fits = tried[states]
    if 2 * len(fits) <= len(shifted):
        return {}
    if in_control := {at: miss for at, miss in near.items() if at not in shifted}:
        fits |= _chain_distances(chart, in_control, states)
    return {at: (distance, coarse_chain(states)) for at, distance in fits.items()}


def explain(solver: Solver, chart: Chart, misses: Sequence[Miss]) -> list[str]:
    """Return an explanation for each of one chart's wrong claims."""
    fits = [_confused(solver, chart, miss) for miss in misses]
    counts = Counter(kind for own in fits for kind in own)
    if max(counts.values(), default=0) < len(misses):
        for at, fit in _coarse_chain(chart, misses).items():
            fits[at]["chain"] = fit
            counts["chain"] += 1
    explanations = []
    for own in fits:
        most = max((counts[kind] for kind in own), default=0)
        text = "; or ".join(text for _, text in sorted(fit for kind, fit in own.items() if counts[kind] == most))
        if most == 1 < len(misses):
            text += " (perhaps by chance, since this fits no other wrong claim of the chart)"
        explanations.append(text or "none of the usual confusions explains it")
    return explanations
