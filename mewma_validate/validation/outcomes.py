"""One method's estimates, with the reason wherever it has none."""

import time
from collections import defaultdict
from collections.abc import Sequence

from ..errors import InputError, UnsupportedError
from ..files import PathLike
from ..model.estimate import Estimate, Method
from ..model.quantity import Quantity
from ..model.rules import AnyChart
from ..progress import progress_bar
from ..run_lengths.methods import batched, check, evaluate, evaluate_all, uncovered

Place = tuple[AnyChart, Quantity]
Outcomes = dict[Place, Estimate | str]  # a string says why there is no estimate


def each_alone_if_need_be(method: Method, chart: AnyChart, quantities: Sequence[Quantity]) -> Outcomes:
    """Evaluate quantities together, or one by one if some are refused, so that the rest are not lost."""
    try:
        return dict(zip(((chart, item) for item in quantities), evaluate(method, chart, quantities), strict=True))
    except (UnsupportedError, ArithmeticError, MemoryError) as error:
        if len(quantities) == 1:
            return {(chart, quantities[0]): str(error) or type(error).__name__}
    return {k: v for item in quantities for k, v in each_alone_if_need_be(method, chart, [item]).items()}


def refusals(method: Method, places: Sequence[Place], *, strict: bool = False) -> Outcomes:
    """Return what a method refuses beforehand. With `strict` that is an error, unless it lies outside its `covers`."""
    refused: Outcomes = {}
    for chart, quantity in places:
        try:
            check(method, chart, quantity)
        except InputError as error:
            if strict and not uncovered(method, chart, quantity):
                raise
            refused[chart, quantity] = str(error)
    return refused


def fill(method: Method, places: Sequence[Place], outcomes: Outcomes, folder: PathLike | None, progress: bool) -> float:
    """Compute the places that `outcomes` lacks, and return the time taken. `folder` serves a batching method."""
    requests: dict[AnyChart, list[Quantity]] = defaultdict(list)
    for chart, quantity in places:
        if (chart, quantity) not in outcomes:
            requests[chart].append(quantity)
    if batched(method):
        results, seconds = evaluate_all(method, list(requests.items()), folder, progress)
        for (chart, quantities), estimates in zip(requests.items(), results, strict=True):
            outcomes.update(zip(((chart, item) for item in quantities), estimates, strict=True))
        return seconds
    started = time.perf_counter()
    with progress_bar(f"Solving ({method.name})", len(requests), shown=progress) as advance:
        for chart, quantities in requests.items():
            outcomes.update(each_alone_if_need_be(method, chart, quantities))
            advance(1)
    return time.perf_counter() - started
