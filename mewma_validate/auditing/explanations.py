"""What a wrong claim may really be. An explanation counts for more, the more of a chart's wrong claims it fits."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..errors import InputError
from ..markov.method import published_values
from ..model.chart import Chart
from ..model.estimate import Estimate
from ..model.quantity import Quantity
from .sharing import Target
from .solver import Range, Solver

_LARGEST_MULTIPLE = 6  # of sigma, for an ARL of 10⁹
_CHAIN_STATES = (*range(5, 31), 35, 40, 50)  # published chains mostly have 25 or 30
_CHAIN_MISS = 0.3  # a larger relative miss is not a chain's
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


def _confusions(chart: Chart, quantity: Quantity) -> Iterator[tuple[str, Chart, Quantity, int]]:
    """Yield each usual mistake: its description, what it computes instead, and what it adds to that."""
    shift, measure = quantity.shift, quantity.measure
    if shift not in (0, 1):
        for kind, other in (("shift read as squared", math.sqrt(shift)), ("shift squared by mistake", shift**2)):
            with contextlib.suppress(InputError):
                yield f"{kind}: it is the ARL at distance {other:.4g}", chart, replace(quantity, shift=other), 0
    if (scale := quantity.scale) != 1:
        for kind, other in (
            ("scale read as one of variances", math.sqrt(scale)),
            ("scale squared by mistake", scale**2),
        ):
            with contextlib.suppress(InputError):
                yield f"{kind}: it is the ARL at scale {other:.4g}", chart, replace(quantity, scale=other), 0
    if drift := quantity.drift:
        yield (
            "drift taken for a step: it is the ARL under that shift",
            chart,
            replace(quantity, shift=shift + drift, drift=0),
            0,
        )
    if quantity.start is None and quantity.change_point is None:
        for name in ("zero-state", "conditional", "cyclical"):
            kind = "steady-state against zero-state" if "zero-state" in (name, measure) else f"{name} against {measure}"
            if name != measure:
                yield f"{kind}: it is the {name} ARL", chart, replace(quantity, measure=name), 0
    if not chart.head_start:
        name = "exact" if chart.covariance == "asymptotic" else "asymptotic"
        text = f"exact against asymptotic covariance: it holds for the {name} one"
        yield text, replace(chart, covariance=name), quantity, 0
    if chart.p == 1 and 1 < chart.threshold < _LARGEST_MULTIPLE:
        text = "L given as the threshold: it holds for the threshold's square"
        yield text, replace(chart, threshold=chart.threshold**2), quantity, 0
    if quantity.statistic in ("mean", "quantile"):
        yield "delay off by one: it is one observation too short", chart, quantity, -1
        yield "delay off by one: it is one observation too long", chart, quantity, 1


def _confused(solver: Solver, chart: Chart, miss: Miss) -> _Fits:
    fits: _Fits = {}
    for text, other_chart, quantity, offset in _confusions(chart, miss.target.quantity):
        [other] = solver.values(other_chart, [quantity])
        if isinstance(other, Estimate) and (distance := miss.distance(other.value, offset)) is not None:
            kind = text.partition(":")[0] + f"{offset:+}" * bool(offset)
            fits[kind] = min(fits.get(kind, (math.inf, "")), (distance, text))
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
        if abs(miss.target.value / miss.found.estimate.value - 1) < _CHAIN_MISS
    }
    shifted = {at: miss for at, miss in near.items() if miss.target.quantity.shift}
    # The smallest shifts have the most digits, and tell chains apart best.
    by_shift = sorted({miss.target.quantity.shift: at for at, miss in shifted.items()}.items())
    probes = {at: misses[at] for _, at in by_shift[:_CHAIN_PROBES]}
    if len(probes) < 2:
        return {}
    probed = {states: len(_chain_distances(chart, probes, states)) for states in _CHAIN_STATES}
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
    text = f"a Markov chain with about {states} states gives it, and is too coarse for these digits"
    return {at: (distance, text) for at, distance in fits.items()}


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
