"""Run several methods on the same cells, and judge each against the most accurate."""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from .. import checks
from ..chart import Chart, State
from ..errors import InputError, UnsupportedError
from ..estimate import Estimate, Method
from ..files import PathLike, claimed_folder
from ..integral import Integral
from ..markov import MarkovChain
from ..progress import progress_bar
from ..quantity import Quantity, cross
from ..reading.account import Account
from ..report import Report
from ..report.reading import with_reading
from ..run_lengths import METHODS, as_charts, as_method, chart_row, evaluate, result_row, tidy
from ..simulation import MonteCarlo
from .sections import Findings, comparison_document
from .verdicts import DEFAULT_ALPHA, DEFAULT_MARGIN, Contrast, judge

MAX_CELLS = 10_000

Place = tuple[Chart, Quantity]
Outcomes = dict[Place, Estimate | str]  # a string says why there is no estimate


def check_size(cells: int) -> None:
    """Refuse a comparison that is too large to read or to finish."""
    if cells > MAX_CELLS:
        raise InputError(f"{cells:,} cells were asked for; the limit is {MAX_CELLS:,}")


def _settings(method: Method) -> dict[str, Any]:
    return asdict(method) if is_dataclass(method) and type(method) in METHODS.values() else {}


def _labelled(methods: Sequence[Method]) -> dict[str, Method]:
    """Name the methods apart. The first is the reference: the integral equation, unless it was left out."""
    if len(methods) == 1:
        if methods[0] == Integral() or (isinstance(methods[0], Integral) and methods[0].nodes is None):
            raise InputError("a comparison needs a second method beside integral")
        methods = [Integral(), *methods]
    ranks = {Integral: 0, MarkovChain: 1}
    ordered = sorted(methods, key=lambda m: ranks.get(type(m), 2) + (getattr(m, "nodes", None) is not None) / 2)
    labelled: dict[str, Method] = {}
    firsts: dict[str, Method] = {}
    for method in ordered:
        label, first = method.name, _settings(firsts.setdefault(method.name, method))
        if changes := [f"{key} {value}" for key, value in _settings(method).items() if value != first.get(key)]:
            label += f" ({', '.join(changes)})"
        if label in labelled:
            raise InputError(f"the method {label!r} is given twice")
        labelled[label] = method
    return labelled


@dataclass(frozen=True)
class Comparison:
    """Charts, quantities and methods to compare. `unsolved` holds charts whose threshold was refused."""

    charts: Sequence[Chart]
    quantities: Sequence[Quantity]
    methods: Sequence[Method]
    alpha: float = DEFAULT_ALPHA
    margin: float = DEFAULT_MARGIN
    title: str = "MEWMA run lengths by independent methods"
    description: str = ""
    unsolved: Sequence[tuple[dict[str, Any], str]] = ()
    accounts: Sequence[Account] = ()  # of the file that described it

    def __post_init__(self) -> None:
        checks.number("alpha", self.alpha, 0, 1, ends="()")
        checks.number("margin", self.margin, 0, ends="()")
        check_size(len(self.charts) * len(self.quantities))

    @property
    def places(self) -> list[Place]:
        return [(chart, quantity) for chart in self.charts for quantity in self.quantities]

    def run(self, folder: PathLike | None = None, *, progress: bool = False, strict: bool = False) -> Findings:
        """Compute and judge everything. With `strict`, what a method refuses beforehand is an error."""
        methods = _labelled(self.methods)
        outcomes = {label: self._refusals(method, strict) for label, method in methods.items()}
        seconds: dict[str, float] = {}
        with contextlib.nullcontext() if folder is None else claimed_folder(folder) as path:
            # Simulations go first, so that a checkpoint that does not fit is refused before any other work.
            simulations = [label for label, method in methods.items() if isinstance(method, MonteCarlo)]
            for label in simulations + [label for label in methods if label not in simulations]:
                place = simulations.index(label) + 1 if label in simulations else 1
                store = path / f"simulation-{place}" if path and place > 1 else path
                seconds[label] = self._fill(methods[label], outcomes[label], store, progress)
        settings = {label: _settings(method) for label, method in methods.items()}
        inputs = {
            "charts": [chart_row(chart) for chart in self.charts],
            "quantities": [{k: v for k, v in asdict(item).items() if v is not None} for item in self.quantities],
            "methods": {label: {k: v for k, v in item.items() if k != "scheduler"} for label, item in settings.items()},
            "alpha": self.alpha,
            "margin": self.margin,
            "seed": settings[simulations[0]]["seed"] if simulations else None,
        }
        return Findings(self._table(outcomes), inputs, {label: seconds[label] for label in methods})

    def report(self, folder: PathLike | None = None, *, progress: bool = False, strict: bool = False) -> Report:
        """Run, and wrap the findings in the standard report."""
        findings = self.run(folder, progress=progress, strict=strict)
        report = findings.report(lambda: comparison_document(findings, self.title, self.description))
        return with_reading(report, self.accounts) if self.accounts else report

    def _refusals(self, method: Method, strict: bool) -> Outcomes:
        refusals: Outcomes = {}
        for chart, quantity in self.places:
            try:
                quantity.check(chart)
                if isinstance(method, Integral | MarkovChain | MonteCarlo):
                    method.check(chart, quantity)
            except InputError as error:
                if strict:
                    raise
                refusals[chart, quantity] = str(error)
        return refusals

    def _fill(self, method: Method, outcomes: Outcomes, folder: Path | None, progress: bool) -> float:
        """Compute the cells that `outcomes` lacks, and return the time taken."""
        requests = [(chart, [q for q in self.quantities if (chart, q) not in outcomes]) for chart in self.charts]
        requests = [request for request in requests if request[1]]
        if isinstance(method, MonteCarlo):
            results, seconds = method.evaluate_all(requests, folder=folder, progress=progress)
            for (chart, quantities), estimates in zip(requests, results, strict=True):
                outcomes.update(zip(((chart, item) for item in quantities), estimates, strict=True))
            return seconds
        started = time.perf_counter()
        with progress_bar(f"Solving ({method.name})", len(requests), shown=progress) as advance:
            for chart, quantities in requests:
                outcomes.update(each_alone_if_need_be(method, chart, quantities))
                advance(1)
        return time.perf_counter() - started

    def _table(self, outcomes: dict[str, Outcomes]) -> pd.DataFrame:
        rows: list[dict[str, Any]] = []
        contrasts: dict[int, Contrast] = {}
        references: dict[int, list[int]] = {}
        biases = _warm_up_biases(outcomes.values())
        for chart, quantity in self.places:
            reference: tuple[int, Estimate] | None = None
            for label, found in outcomes.items():
                outcome = found[chart, quantity]
                estimate = None if isinstance(outcome, str) else outcome
                row: dict[str, Any] = (
                    result_row(chart, quantity, label, estimate) | _REFUSED | {"note": "" if estimate else outcome}
                )
                if estimate and reference:
                    contrasts[len(rows)] = contrast = Contrast(estimate, reference[1], quantity.statistic)
                    references[reference[0]].append(len(rows))
                    row |= {"reference": rows[reference[0]]["method"], "difference": contrast.difference}
                elif estimate:
                    reference, references[len(rows)] = (len(rows), estimate), []
                rows.append(row | {"warm_up_bias": biases.get((chart, quantity, row["warm_up"]), math.nan)})
        for at, verdict in zip(contrasts, judge(list(contrasts.values()), self.alpha, self.margin), strict=True):
            rows[at] |= {"z": verdict.z, "p_value": verdict.p_value, "verdict": verdict.word, "note": verdict.note}
        for at, others in references.items():
            # A reference stands if any method confirms it.
            words = Counter(rows[other]["verdict"] for other in others)
            rows[at]["verdict"] = next((word for word in ("agree", "disagree") if words[word]), "inconclusive")
            rows[at]["note"] = "" if others else "no other method gave a value"
        for columns, cause in self.unsolved:
            blank = (result_row(Chart(1, 1, 1), item, label, None) for item in self.quantities for label in outcomes)
            rows += [row | columns | _REFUSED | {"note": cause} for row in blank]
        return tidy(rows)


_REFUSED: dict[str, Any] = {"reference": None, "difference": math.nan, "z": math.nan, "p_value": math.nan}
_REFUSED |= {"warm_up_bias": math.nan, "verdict": "refused"}


def each_alone_if_need_be(method: Method, chart: Chart, quantities: Sequence[Quantity]) -> Outcomes:
    """Evaluate quantities together, or one by one if some are refused, so that the rest are not lost."""
    try:
        return dict(zip(((chart, item) for item in quantities), evaluate(method, chart, quantities), strict=True))
    except (UnsupportedError, ArithmeticError, MemoryError) as error:
        if len(quantities) == 1:
            return {(chart, quantities[0]): str(error) or type(error).__name__}
    return {k: v for item in quantities for k, v in each_alone_if_need_be(method, chart, [item]).items()}


def _warm_up_biases(all_outcomes: Iterable[Outcomes]) -> dict[tuple[Chart, Quantity, int], float]:
    """Return D_τ - D for each simulated steady state, with τ just after its warm-up."""
    wanted: dict[Chart, dict[tuple[Quantity, int], Quantity]] = {}
    for outcomes in all_outcomes:
        for (chart, quantity), outcome in outcomes.items():
            limit = quantity.measure in ("conditional", "cyclical") and quantity.change_point is None
            if limit and quantity.statistic == "mean" and isinstance(outcome, Estimate) and outcome.warm_up is not None:
                finite = replace(quantity, change_point=outcome.warm_up + 1)
                wanted.setdefault(chart, {})[quantity, outcome.warm_up] = finite
    biases = {}
    for chart, pairs in wanted.items():
        solved = each_alone_if_need_be(Integral(), chart, [*(limit for limit, _ in pairs), *pairs.values()])
        for (quantity, warm_up), finite in pairs.items():
            early, late = solved[chart, finite], solved[chart, quantity]
            if isinstance(early, Estimate) and isinstance(late, Estimate):
                biases[chart, quantity, warm_up] = early.value - late.value
    return biases


def compare(
    charts: Chart | Iterable[Chart],
    shifts: float | Iterable[float] = 0.0,
    measures: str | Iterable[str] = "zero-state",
    methods: Method | str | Iterable[Method | str] = tuple(METHODS),
    *,
    change_points: int | Iterable[int] | None = None,
    starts: State | Iterable[State] | None = None,
    sd: bool = False,
    quantiles: Iterable[float] = (),
    survival: Iterable[int] = (),
    alpha: float = DEFAULT_ALPHA,
    margin: float = DEFAULT_MARGIN,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> Report:
    """Compute run lengths by independent methods, and say whether they agree.

    Parameters
    ----------
    charts, shifts, measures, change_points, starts
        As for `arl_table`.
    methods : list of methods or their names
        All three by default. Your own may be among them: see `Method`. One method alone is compared
        with the integral equation.
    sd, quantiles, survival
        Also compare these statistics; see `run_length`.
    alpha : float
        The chance of any false `disagree` in the whole report.
    margin : float
        For `agree`, the relative difference must be shown to be within this.
    checkpoint : path, optional
        A folder in which simulations save their progress, and from which they resume.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Report

    Examples
    --------
    >>> report = compare([Chart(4, 0.1, 12.73)], shifts=[1, 2])
    >>> report.table.verdict.unique().tolist()
    ['agree']
    """
    quantities = cross(
        shifts, measures, change_points=change_points, starts=starts, sd=sd, quantiles=quantiles, survival=survival
    )
    chosen = [as_method(method) for method in checks.listed("methods", methods)]
    comparison = Comparison(as_charts(charts), quantities, chosen, alpha, margin)
    return comparison.report(checkpoint, progress=progress, strict=True)
