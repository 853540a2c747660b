"""What a wrong claim may really be. An explanation counts for more, the more of a chart's wrong claims it fits."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from ..model.chart import Chart
from ..model.estimate import Estimate
from ..validation.mistakes import Mistake
from .candidates import Candidates
from .coarse_chains import chain_fits
from .miss import Miss
from .solver import CLAIMS_AT_ONCE, Solver

_Fits = dict[str, tuple[float, str]]  # for each kind of mistake, how close it comes and its description


def _confused(solver: Solver, miss: Miss, mistakes: Sequence[Mistake]) -> _Fits:
    fits: _Fits = {}
    for mistake in mistakes:
        [other] = solver.values(mistake.chart, [mistake.quantity])
        if isinstance(other, Estimate) and (distance := miss.distance(other.value, mistake.offset)) is not None:
            kind = f"{mistake.name} {mistake.offset}"
            fits[kind] = min(fits.get(kind, (math.inf, "")), (distance, str(mistake)))
    return fits


def explain(solver: Solver, chart: Chart, misses: Sequence[Miss], advance: Callable[[float], None]) -> list[str]:
    """Return an explanation for each of one chart's wrong claims. `advance` is told how many more are done."""
    candidates = Candidates(chart, misses)
    fits = []
    for first in range(0, len(misses), CLAIMS_AT_ONCE):
        block = misses[first : first + CLAIMS_AT_ONCE]
        fits += [_confused(solver, *pair) for pair in zip(block, candidates.of(block), strict=True)]
        advance(len(block))
    counts = Counter(kind for own in fits for kind in own)
    if max(counts.values(), default=0) < len(misses):
        for at, fit in chain_fits(chart, misses).items():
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
