"""The run lengths of the charts to be ranked, and of the best MEWMA beside them."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from ..design.optimum.search import optimal_smoothing
from ..errors import AccuracyWarning, InputError, UnsupportedError
from ..files import PathLike
from ..integral import Integral
from ..model.estimate import Estimate, Method
from ..model.quantity import Quantity
from ..model.rows import BEST_MEWMA, chart_row
from ..model.rules import AnyChart, RuleChart, plain_mewma
from ..progress import progress_bar
from ..report.labels import kind_label
from ..run_lengths.methods import evaluate, evaluate_all, warn_unconverged
from ..simulation import MonteCarlo

_SOLVED_ARL0 = 1e-8  # the relative error of the ARL0 of a solved threshold, which bounds that of any delay


@dataclass(frozen=True, eq=False)
class Result:
    """One chart's ARL under one change."""

    label: str
    chart: AnyChart
    quantity: Quantity
    method: str
    estimate: Estimate

    @property
    def total(self) -> Estimate:
        """The estimate for the chart that has the ARL0 exactly: its error includes the calibration's."""
        found = self.estimate
        if found.error_kind == "bound":
            return replace(found, error=found.error + _SOLVED_ARL0 * found.value)
        return replace(found, error=math.hypot(found.error, found.calibration_error or 0.0))


def _template(given: Any) -> AnyChart:
    return given if isinstance(given, AnyChart) else RuleChart(given, 1.0)


def labelled(charts: Sequence[Any]) -> dict[str, AnyChart]:
    """Return rules and charts as charts whose thresholds mean nothing yet, under distinct labels."""
    templates: dict[str, AnyChart] = {}
    for chart in dict.fromkeys(map(_template, charts)):
        name = kind_label(chart_row(chart))
        options = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
        templates[next(label for label in options if label not in (*templates, BEST_MEWMA))] = chart
    if len({chart.p for chart in templates.values()}) > 1:
        found = ", ".join(f"{label} has p = {chart.p}" for label, chart in templates.items())
        raise InputError(f"the charts must watch the same number of variables, but {found}")
    return templates


def method_for(chart: AnyChart, simulation: MonteCarlo) -> Method:
    """Return the solver for a chart that it covers, and else the simulation."""
    return Integral() if plain_mewma(chart) else simulation


def results_of(
    charts: Mapping[str, AnyChart],
    quantities: Sequence[Quantity],
    simulation: MonteCarlo,
    folder: PathLike | None,
    progress: bool,
) -> list[Result]:
    """Return every quantity of every chart."""
    rules = [label for label, chart in charts.items() if method_for(chart, simulation) is simulation]
    found = {label: evaluate(Integral(), chart, quantities) for label, chart in charts.items() if label not in rules}
    if requests := [(charts[label], quantities) for label in rules]:
        found.update(zip(rules, evaluate_all(simulation, requests, folder, progress)[0], strict=True))
    results = []
    for label, chart in charts.items():
        method = method_for(chart, simulation)
        warn_unconverged(method, found[label], depth=4)
        results += [
            Result(label, chart, own, method.name, item) for own, item in zip(quantities, found[label], strict=True)
        ]
    return results


def _best(
    p: int, arl0: float, quantity: Quantity, curve: Sequence[Quantity], span: tuple[float, float]
) -> list[Result]:
    change = asdict(quantity.change)
    design = optimal_smoothing(p, arl0, measure=quantity.measure, smoothing_range=span, **change)
    is_cut = design.at_bound and design.chart.smoothing < 1
    found = [replace(design.estimate, note="λ is at an end of the range searched" if is_cut else "")]
    found += evaluate(Integral(), design.chart, curve) if curve else []
    return [
        Result(BEST_MEWMA, design.chart, own, Integral.name, item)
        for own, item in zip((quantity, *curve), found, strict=True)
    ]


def best_mewma(
    p: int,
    arl0: float,
    ranked: Sequence[Quantity],
    curves: Sequence[Quantity],
    span: tuple[float, float],
    progress: bool,
) -> list[Result]:
    """Return the least ARL of any λ for each of the `ranked`, and the `curves` of the charts that attain them."""
    # A curve is that of the chart which is best in the curve's own limit, if that was asked for.
    owners = {item.change: item for item in ranked}
    owners |= {item.change: item for item in ranked if curves and item.measure == curves[0].measure}
    results = []
    with progress_bar("Finding the best MEWMA", len(ranked), shown=progress) as advance:
        for quantity in ranked:
            try:
                results += _best(p, arl0, quantity, [item for item in curves if owners[item.change] == quantity], span)
            except UnsupportedError as cause:
                message = f"there is no best MEWMA for {quantity.change}, {quantity.measure}: {cause}"
                warnings.warn(message, AccuracyWarning, stacklevel=3)
            advance(1)
    return results
