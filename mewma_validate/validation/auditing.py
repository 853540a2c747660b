"""Check claimed run lengths against the solver, and explain the wrong ones."""

import contextlib
import functools
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from .. import checks
from ..chart import Chart
from ..design import threshold as solve_threshold
from ..errors import InputError
from ..estimate import Estimate
from ..files import PathLike
from ..integral import Integral
from ..progress import progress_bar
from ..quantity import Quantity
from ..report import Bullets, Cell, Document, Report, Section, Table
from ..report.labels import STYLES, chart_label, quantity_label, records
from ..report.numbers import counted
from ..run_lengths import result_row
from .claims import Claim, half_unit, read_claims
from .comparison import Outcomes, each_alone_if_need_be
from .sections import worst_verdict
from .verdicts import DEFAULT_ALPHA, critical_z
from .wanted import WantedChart

_DESCRIPTION = ("p", "lambda", "threshold", "head_start", "covariance", "shift", "measure", "change_point")
_DESCRIPTION_TOO = ("start_t2", "start_angle", "statistic", "level")


@dataclass(frozen=True)
class Range:
    """The value at the printed threshold, and its extremes over the thresholds that print the same."""

    estimate: Estimate
    low: float
    high: float


class _Solver:
    """Remembers its results, and solves the quantities of one chart together."""

    def __init__(self) -> None:
        self._known: Outcomes = {}

    def ranges(self, chart: Chart, rounding: float, quantities: list[Quantity]) -> list[Range | str]:
        floor = max([chart.head_start, chart.threshold / 100, *(item.start.t2 for item in quantities if item.start)])
        limits = (
            chart.threshold,
            min(max(chart.threshold - rounding, floor), chart.threshold),
            chart.threshold + rounding,
        )
        charts = [replace(chart, threshold=limit) for limit in limits]
        for variant in charts:
            if unknown := [item for item in quantities if (variant, item) not in self._known]:
                self._known |= each_alone_if_need_be(Integral(), variant, unknown)
        results: list[Range | str] = []
        for quantity in quantities:
            outcomes = [self._known[variant, quantity] for variant in charts]
            found = [outcome for outcome in outcomes if isinstance(outcome, Estimate)]
            if len(found) < len(outcomes):
                results.append(next(outcome for outcome in outcomes if isinstance(outcome, str)))
            else:
                ends = [item.value + sign * item.error for item in found for sign in (-1, 1)]
                results.append(Range(found[0], min(ends), max(ends)))
        return results


def _confusions(chart: Chart, quantity: Quantity) -> Iterator[tuple[str, Chart, Quantity, int]]:
    """Yield each usual mistake: its description, what it computes instead, and what it adds to that."""
    shift, measure = quantity.shift, quantity.measure
    if shift not in (0, 1):
        root = math.sqrt(shift)
        yield (f"shift read as squared: it is the ARL at distance {root:.4g}", chart, replace(quantity, shift=root), 0)
        if shift < 1000:
            yield (
                f"shift squared by mistake: it is the ARL at distance {shift**2:.4g}",
                chart,
                replace(quantity, shift=shift**2),
                0,
            )
    if quantity.start is None and quantity.change_point is None:
        for other in ("zero-state", "conditional", "cyclical"):
            kind = (
                "steady-state against zero-state" if "zero-state" in (other, measure) else f"{other} against {measure}"
            )
            if other != measure:
                yield f"{kind}: it is the {other} ARL", chart, replace(quantity, measure=other), 0
    if not chart.head_start:
        other = "exact" if chart.covariance == "asymptotic" else "asymptotic"
        yield (
            f"exact against asymptotic covariance: it holds for the {other} one",
            replace(chart, covariance=other),
            quantity,
            0,
        )
    if quantity.statistic in ("mean", "quantile"):
        yield "delay off by one: it is one observation too short", chart, quantity, -1
        yield "delay off by one: it is one observation too long", chart, quantity, 1


def _explanation(solver: _Solver, claim: Claim, chart: Chart, allowance: float) -> str:
    claimed, fits = float(claim.digits), {}
    for text, other_chart, quantity, offset in _confusions(chart, claim.quantity):
        [found] = solver.ranges(other_chart, claim.threshold_rounding, [quantity])
        if isinstance(found, Range) and found.low - allowance <= claimed - offset <= found.high + allowance:
            fits[text] = abs(claimed - offset - found.estimate.value)
    kinds = {text.partition(":")[0]: text for text in sorted(fits, key=fits.__getitem__, reverse=True)}
    explanation = (
        "; or ".join(sorted(kinds.values(), key=fits.__getitem__)) or "none of the usual confusions explains it"
    )
    if claim.quantity == Quantity() and claim.chart.arl0 is None:
        with contextlib.suppress(InputError):
            right = solve_threshold(
                chart.p, chart.smoothing, claimed, head_start=chart.head_start, covariance=chart.covariance
            )
            explanation += f"; the threshold for this ARL0 is {right.value:.6g}"
    return explanation


def _row(solver: _Solver, claim: Claim, chart: Chart | None, found: Range | str, critical: float) -> dict[str, Any]:
    described = result_row(chart or claim.chart.template, claim.quantity, "", None) | (
        {} if chart else claim.chart.row()
    )
    row = {name: described[name] for name in (*_DESCRIPTION, *_DESCRIPTION_TOO)}
    row |= {
        "claimed": float(claim.digits),
        "standard_error": math.nan if claim.standard_error is None else claim.standard_error,
    }
    if isinstance(found, str) or chart is None:
        row |= dict.fromkeys(("computed", "error", "lowest", "highest"), math.nan)
        row |= {"verdict": "refused", "explanation": found}
    else:
        allowance = half_unit(claim.digits) + critical * (claim.standard_error or 0.0)
        row |= {"computed": found.estimate.value, "error": found.estimate.error}
        row |= {
            "lowest": found.low - allowance,
            "highest": found.high + allowance,
            "verdict": "agree",
            "explanation": "",
        }
        if not row["lowest"] <= row["claimed"] <= row["highest"]:
            row |= {"verdict": "disagree", "explanation": _explanation(solver, claim, chart, allowance)}
        elif found.estimate.error > max(allowance, 1e-6 * found.estimate.value):
            row |= {"verdict": "inconclusive", "explanation": "our own error is larger than the claim's rounding"}
    return row | {f"input_{name}" if name in row else name: cell for name, cell in claim.others.items()}


def _judged(claims: list[Claim], alpha: float, progress: bool) -> pd.DataFrame:
    critical = critical_z(alpha, sum(bool(claim.standard_error) for claim in claims))
    groups: dict[tuple[WantedChart, float], list[int]] = defaultdict(list)
    for at, claim in enumerate(claims):
        groups[claim.chart, claim.threshold_rounding].append(at)
    solver, rows = _Solver(), {}
    with progress_bar("Auditing", len(claims), shown=progress) as advance:
        for (wanted, rounding), places in groups.items():
            chart: Chart | None = None
            try:
                chart = wanted.solved()
                found = solver.ranges(chart, rounding, [claims[at].quantity for at in places])
            except InputError as error:
                found = [str(error)] * len(places)
            for at, outcome in zip(places, found, strict=True):
                rows[at] = _row(solver, claims[at], chart, outcome, critical)
                advance(1)
    return pd.DataFrame([rows[at] for at in sorted(rows)]).astype({"change_point": "Int64"})


def _document(name: str, claims: list[Claim], table: pd.DataFrame) -> Document:
    rows = records(table)
    counts = {word: sum(row["verdict"] == word for row in rows) for word in STYLES}
    total = counted(len(rows), "claim")
    conclusion = f"{counts['disagree']:,} of {total} in {name} {'is' if counts['disagree'] == 1 else 'are'} WRONG"
    if not counts["disagree"]:
        conclusion = (
            f"{counts['agree']:,} of {total} in {name} hold{'s' * (counts['agree'] == 1)} to the digits printed"
        )
    unchecked = counts["inconclusive"] + counts["refused"]
    conclusion += f"; {unchecked:,} could not be checked." if unchecked else "."
    lines: list[list[str | Cell]] = [
        [
            str(claim.line),
            f"{chart_label(row)}; {quantity_label(row)}",
            claim.digits + (f" ± {claim.standard_error:g}" if claim.standard_error else ""),
            "–" if row["computed"] is None else f"{row['computed']:.8g}",
            "–" if row["computed"] is None else f"{row['lowest']:.6g} to {row['highest']:.6g}",
            Cell(row["verdict"], STYLES[row["verdict"]]),
            *("" if cell is None else str(cell) for cell in claim.others.values()),
        ]
        for claim, row in zip(claims, rows, strict=True)
    ]
    header = ["Line", "Claim about", "Claimed", "Computed", "Accepted", "Verdict", *claims[0].others]
    findings = [
        f"Line {line[0]} ({line[1]}) claims {line[2]}"
        + ("" if row["computed"] is None else f", but it is {row['computed']:.6g}")
        + f": {row['explanation'].rstrip('.')}."
        for line, row in zip(lines, rows, strict=True)
        if row["verdict"] != "agree"
    ]
    rules = [
        "The computed value comes from the integral equation; its error is in results.csv.",
        "A claim is accepted if it is within half a unit of its last digit, plus an allowance for its standard "
        "error, of the value at any threshold that rounds to the printed one.",
    ]
    everything = Section("Every claim", [Table(header, lines, prose=(1, *range(5, len(header))))], len(rows) <= 30)
    sections = [Section("Findings", [Bullets(findings)], brief=True)] * bool(findings)
    sections += [everything, Section("How the verdicts are reached", [Bullets(rules)])]
    return Document(f"Audit of {name}", conclusion, STYLES[worst_verdict(rows)], sections)


def audit(
    table: PathLike | pd.DataFrame,
    *,
    p: int | None = None,
    smoothing: float | None = None,
    threshold: float | None = None,
    arl0: float | None = None,
    shift: float | None = None,
    measure: str | None = None,
    head_start: float | None = None,
    covariance: str | None = None,
    alpha: float = DEFAULT_ALPHA,
    encoding: str | None = None,
    progress: bool = False,
) -> Report:
    """Check a table of claimed ARLs, allowing for the digits printed, and explain the wrong ones.

    Parameters
    ----------
    table : path or DataFrame
        A CSV or .xlsx file of at most 10 MB and 10,000 rows. In a DataFrame, pass numbers as text to
        keep their trailing zeros.
    p, smoothing, threshold, arl0, shift, measure, head_start, covariance
        Values for columns that the table lacks. `arl0` is the claim for a table of thresholds, and sets
        the threshold for a table of ARLs.
    alpha : float
        The chance of rejecting any true claim that has a standard error.
    encoding : str, optional
        Of a file that is neither Unicode nor Western.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Report

    Examples
    --------
    >>> claims = pd.DataFrame({"p": [4, 4], "h": [12.73, 11.95], "ARL0": [200, 200]})
    >>> audit(claims, smoothing=0.1).table.verdict.tolist()
    ['agree', 'disagree']
    """
    started = time.perf_counter()
    options = {"p": p, "lambda": smoothing, "threshold": threshold, "arl0": arl0, "shift": shift, "measure": measure}
    options |= {"head_start": head_start, "covariance": covariance}
    defaults = {field: value for field, value in options.items() if value is not None}
    checks.number("alpha", alpha, 0, 1, ends="()")
    claims = read_claims(table, defaults, encoding)
    if not claims:
        raise InputError("the table has no claims")
    name = "the table" if isinstance(table, pd.DataFrame) else Path(table).name
    judged = _judged(claims, alpha, progress)
    document = functools.cache(lambda: _document(name, claims, judged))
    return Report(judged, {"table": name, "alpha": alpha, **defaults}, time.perf_counter() - started, document)
