"""What a wrong claim may really be. An explanation counts for more, the more of a chart's wrong claims it fits."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from ..model.chart import Chart
from ..model.estimate import Estimate
from ..validation.mistakes import Mistake, usual_mistakes
from .candidates import Candidates
from .coarse_chains import chain_fits
from .miss import Miss
from .solver import CLAIMS_AT_ONCE, Solver

UNEXPLAINED = "none of the usual confusions explains it"

_Fits = dict[str, tuple[float, str]]  # for each kind of mistake, how close it comes and its description


def _kind(mistake: Mistake) -> str:
    return f"{mistake.name} {mistake.offset}"


def _distance(solver: Solver, chart: Chart, miss: Miss, mistake: Mistake) -> float | None:
    """Return how far a claim is from what a mistake gives, if rounding could cover that."""
    if mistake.chart.threshold == chart.threshold:
        [other] = solver.values(mistake.chart, [mistake.quantity])
        return miss.distance(other.value, mistake.offset) if isinstance(other, Estimate) else None
    # The printed number is then a limit in some other unit, and the threshold grows with its square.
    low, high = (mistake.chart.threshold * (end / chart.threshold) ** 2 for end in miss.span)
    [found] = solver.ranges(mistake.chart, (low, high), [mistake.quantity])
    if isinstance(found, str) or not miss.target.is_within(found.low, found.high):
        return None
    return abs(miss.target.value - found.estimate.value)


def _confused(solver: Solver, chart: Chart, miss: Miss, mistakes: Sequence[Mistake]) -> _Fits:
    fits: _Fits = {}
    for mistake in mistakes:
        if (distance := _distance(solver, chart, miss, mistake)) is not None:
            fits[_kind(mistake)] = min(fits.get(_kind(mistake), (math.inf, "")), (distance, str(mistake)))
    return fits


def _is_contradicted(solver: Solver, chart: Chart, miss: Miss, kind: str, holding: Sequence[Miss]) -> bool:
    """Say whether this mistake would have spoilt a right claim of the same measure and statistic."""
    quantity = miss.target.quantity
    for other in holding:
        own = other.target.quantity
        if (own.measure, own.statistic) == (quantity.measure, quantity.statistic):
            mistakes = [mistake for mistake in usual_mistakes(chart, own) if _kind(mistake) == kind]
            if mistakes and not _confused(solver, chart, other, mistakes):
                return True
    return False


def explain(
    solver: Solver, chart: Chart, misses: Sequence[Miss], holding: Sequence[Miss], advance: Callable[[float], None]
) -> list[str]:
    """Return an explanation for each of one chart's wrong claims, given its right ones, `holding`.

    `advance` is told how many more are done.
    """
    candidates = Candidates(chart, misses)
    fits = []
    for first in range(0, len(misses), CLAIMS_AT_ONCE):
        block = misses[first : first + CLAIMS_AT_ONCE]
        fits += [_confused(solver, chart, *pair) for pair in zip(block, candidates.of(block), strict=True)]
        advance(len(block))
    counts = Counter(kind for own in fits for kind in own)
    if max(counts.values(), default=0) < len(misses):
        for at, fit in chain_fits(chart, misses).items():
            fits[at]["chain"] = fit
            counts["chain"] += 1
    explanations = []
    for miss, own in zip(misses, fits, strict=True):
        for kind in [kind for kind in own if counts[kind] == 1]:
            if _is_contradicted(solver, chart, miss, kind, holding):
                del own[kind]
        most = max((counts[kind] for kind in own), default=0)
        text = "; or ".join(text for _, text in sorted(fit for kind, fit in own.items() if counts[kind] == most))
        if most == 1 < len(misses):
            text += " (perhaps by chance, since this fits no other wrong claim of the chart)"
        explanations.append(text or UNEXPLAINED)
    return explanations
