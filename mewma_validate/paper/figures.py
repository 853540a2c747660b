"""The report on the paper's figures and the numbers in its prose."""

import time
from functools import partial
from typing import Any

from ..chart import Chart
from ..design import Design, optimal_smoothing, threshold
from ..files import PathLike
from ..integral import Integral
from ..markov import MarkovChain
from ..quantity import cross
from ..report import Bullets, Cell, Document, Picture, Report, Section, Table, Text
from ..report.numbers import with_error
from ..run_lengths import arl
from ..simulation import MonteCarlo
from ..validation import sections
from ..validation.comparison import Comparison
from . import plots
from .lemma import LemmaCheck, check_lemma
from .printed import Entry, appendix

# As printed in Sections 2 and 4 of Knoth (2018), by dimension.
_THRESHOLDS = {2: "8.63", 3: "10.78", 4: "12.72", 10: "22.66"}
_OPTIMAL_SMOOTHING = {4: "0.104", 10: "0.086"}
_HOTELLING = {2: "41.9", 3: "52.4", 4: "61.0", 10: "92.5"}
_OPTIMAL_WORST_CASE = {2: "12.7", 3: "14.2", 4: "15.4", 10: "20.4"}

_SEARCHED = (0.02, 1.0)
_LEMMA_STATES = 200_000


def _prose(optima: dict[tuple[int, str], Design]) -> tuple[list[Entry], list[Chart]]:
    """Return the prose's numbers beside ours, and the charts behind them."""
    entries, charts = [], []

    def note(what: str, text: str, value: float, error: float, chart: Chart) -> None:
        entries.append(Entry(text, f"{what}, p = {chart.p}", {"value": value, "error": error}))
        charts.append(chart)

    for p, text in _THRESHOLDS.items():
        solved = threshold(p, 0.1, 200)
        note("Threshold for λ = 0.1 and ARL0 200", text, solved.value, solved.error, plots.chart_for(p))
    for p, text in _OPTIMAL_SMOOTHING.items():
        best = optimal_smoothing(p, 500, 1, smoothing_range=_SEARCHED)
        note("Optimal λ for shift 1 and ARL0 500", text, best.chart.smoothing, best.smoothing_error, best.chart)
    for p, text in _HOTELLING.items():
        solved = arl(plots.chart_for(p, 1.0), 1)
        note("Hotelling chart's ARL at shift 1", text, solved.value, solved.error, plots.chart_for(p, 1.0))
    for p, text in _OPTIMAL_WORST_CASE.items():
        best = optima[p, "worst-case"]
        note("Least worst-case ARL at shift 1", text, best.estimate.value, best.estimate.error, best.chart)
    return entries, charts


def _figures(optima: dict[tuple[int, str], Design]) -> Section:
    maps = "The ARL at shift 1 from each state (left), and where the in-control chart dwells (right); λ = 0.1."
    pictures = [
        Picture("figure1-densities", "Figure 1. The steady-state densities of T² for λ = 0.1, and their difference.",
                plots.densities, (11, 4.8)),
        Picture("figure2-maps", f"Figure 2. {maps}", partial(plots.maps, (2, 3, 4)), (11, 8.4)),
        Picture("figure3-maps", f"Figure 3. {maps} With more variables, it dwells far from the worst case.",
                partial(plots.maps, (5, 10, 20)), (11, 8.4)),
        Picture("figure4-shift", "Figure 4. ARLs for λ = 0.1 against the shift, with the Hotelling chart.",
                plots.against_shift, (10, 7)),
        Picture("figure5-smoothing", "Figure 5. ARLs at shift 1 against λ; each dot is labelled with its optimal λ.",
                partial(plots.against_smoothing, optima), (10, 7)),
    ]  # fmt: skip
    return Section("The paper's figures", [Text("Every chart has an in-control ARL of 200."), *pictures])


def _lemma(checks: list[LemmaCheck], alpha: float) -> tuple[Section, bool]:
    p_values = [[check.radius_law, check.angle_law, check.independence] for check in checks]
    limit = alpha / (3 * len(checks))
    rows: list[list[str | Cell]] = [
        [f"p = {check.chart.p}, {check.measure}", *(Cell(f"{value:.3f}", "bad" * (value < limit)) for value in values)]
        for check, values in zip(checks, p_values, strict=True)
    ]
    sentence = (
        f"P-values of χ² tests on {_LEMMA_STATES:,} simulated full vectors each; one below {limit:.1g} would reject."
    )
    drawn = [check for check in checks if check.measure == "conditional"]
    caption = "Simulated conditional states and the stated laws. The angle has the same law at low and at high T²."
    table = Table(["Steady state", "Radius law", "Angle law", "Independence"], rows)
    picture = Picture("lemma1", caption, partial(plots.lemma, drawn), (11, 5.6))
    section = Section("Lemma 1 by simulation", [Bullets([sentence]), table, picture], brief=True)
    return section, min(map(min, p_values)) >= limit


def figures_report(checkpoint: PathLike | None, progress: bool, simulation: dict[str, Any]) -> Report:
    """Recompute the prose's numbers, cross-check their charts, and prepare the figures."""
    started, method = time.perf_counter(), MonteCarlo(**simulation)
    optima = {
        (p, measure): optimal_smoothing(p, 200, 1, measure, smoothing_range=_SEARCHED)
        for p in plots.DIMENSIONS
        for measure in plots.MEASURES
    }
    entries, charts = _prose(optima)
    comparison = Comparison(charts, cross([0, 1], ["zero-state", "worst-case"]), [Integral(), MarkovChain(), method])
    findings = comparison.run(checkpoint, progress=progress, strict=True)
    checks = [
        check_lemma(plots.chart_for(p), measure, _LEMMA_STATES, method.seed)
        for p in (2, 3, 10)
        for measure in ("conditional", "cyclical")
    ]
    seconds = max(time.perf_counter() - started, sum(findings.seconds.values()))
    return Report(findings.table, findings.inputs, seconds, partial(_document, findings, entries, optima, checks))


def _document(
    findings: sections.Findings, entries: list[Entry], optima: dict[tuple[int, str], Design], checks: list[LemmaCheck]
) -> Document:
    lemma, lemma_holds = _lemma(checks, findings.inputs["alpha"])
    rows: list[list[str | Cell]] = [
        [entry.column, Cell(entry.text, "bad" if entry.beyond_rounding else "quiet"), with_error(**entry.row)]
        for entry in entries
    ]
    matched = sum(not entry.beyond_rounding for entry in entries)
    delays = "The delay for a change at τ approaches the conditional ARL geometrically; λ = 0.1."
    large_p = (
        "For large p the conditional ARL falls again at small λ: the few paths that survive lie near the limit. "
        "The cyclical ARL does not."
    )
    beyond = [Picture("delays", delays, plots.delays), Picture("large-p", large_p, plots.large_p, (11, 4))]
    parts = [
        Section("The numbers in the prose", [Table(["Number", "Printed", "Ours"], rows)], brief=True),
        _figures(optima),
        lemma,
        Section("Beyond the paper", beyond),
        *sections.evidence(findings),
        *appendix(findings),
    ]
    conclusion = (
        f"{matched} of the {len(entries)} numbers in the prose are reproduced to their last digit, and simulation "
        f"{'is consistent with' if lemma_holds else 'CONTRADICTS'} Lemma 1. "
        f"{sections.agreement(findings)} behind those numbers.{sections.confirmation(findings)}"
    )
    tone = findings.tone if lemma_holds and matched == len(entries) else "bad"
    return Document("The figures and prose of Knoth (2018), recomputed", conclusion, tone, parts)
