"""One method's estimates, with the reason wherever it has none."""

from collections.abc import Sequence

from ..errors import UnsupportedError
from ..model.chart import Chart
from ..model.estimate import Estimate, Method
from ..model.quantity import Quantity
from ..run_lengths.methods import evaluate

Place = tuple[Chart, Quantity]
Outcomes = dict[Place, Estimate | str]  # a string says why there is no estimate


def each_alone_if_need_be(method: Method, chart: Chart, quantities: Sequence[Quantity]) -> Outcomes:
    """Evaluate quantities together, or one by one if some are refused, so that the rest are not lost."""
    try:
        return dict(zip(((chart, item) for item in quantities), evaluate(method, chart, quantities), strict=True))
    except (UnsupportedError, ArithmeticError, MemoryError) as error:
        if len(quantities) == 1:
            return {(chart, quantities[0]): str(error) or type(error).__name__}
    return {k: v for item in quantities for k, v in each_alone_if_need_be(method, chart, [item]).items()}
