"""The report on Table 2."""

import itertools
import math
from typing import Any

from scipy import special

from ..chart import Chart
from ..integral import Integral
from ..quantity import Quantity
from ..report import Bullets, Cell, Document, Section, Table, Text
from ..report.labels import STYLES, chart_label
from ..report.numbers import supported, with_error
from ..validation import sections
from ..validation.verdicts import critical_z
from .printed import Entry, Reproduction, appendix

_PAPER_REPLICATIONS = 1e9
_KEY = (
    "Each number printed in the paper (in grey italics on the page) stands to the left of our value by the same "
    "method: PR1997 is Prabhu and Runger's Markov chain, then come the integral equation and the simulation. The "
    "shift is the Mahalanobis distance, the paper's √δ. Marked entries are discussed under Findings, and every "
    "error is in the table further down."
)


def _is_off(entry: Entry, margin: float) -> bool:
    return bool(entry.beyond_rounding > margin * entry.row["value"])


def _paper_layout(result: Reproduction, *, brief: bool) -> Table:
    """Return the paper's table with our values beside its own. `brief` fits a terminal."""
    margin = result.findings.inputs["margin"]
    rows: list[list[str | Cell] | str] = []
    for label, of_chart in itertools.groupby(result.findings.cells, lambda cell: chart_label(cell[0])):
        rows.append(label)
        for shift, cells in itertools.groupby(of_chart, lambda cell: cell[0]["shift"]):
            line: list[str | Cell] = [f"{shift:g}"]
            for solved, chain, simulated in cells:
                if brief:
                    line += [solved["printed"], *(f"{row['value']:.2f}" for row in (solved, chain, simulated))]
                else:
                    line += [*_pair(chain, solved, margin), *_pair(solved, solved, 0), *_pair(simulated, solved, 0)]
            rows.append(line)
    header, groups = ["shift"], [("", 1)]
    for measure in ("zero-state", "conditional", "cyclical"):
        names = ["PR1997"] * (measure != "conditional") + ["chain", "paper", "integral", "paper", "simul."]
        names = ["paper", "integr.", "chain", "simul."] if brief else names
        header, groups = header + names, [*groups, (measure, len(names))]
    return Table(header, rows, groups, prose=())


def _pair(row: dict[str, Any], solved: dict[str, Any], margin: float) -> list[Cell]:
    digits = 4 if row["method"] == "integral" else 3
    ours = Cell(f"{row['value']:.{digits}f}", "" if row["verdict"] == "agree" else STYLES[row["verdict"]])
    if not row["printed"]:
        return [ours] if row["measure"] == "conditional" else [Cell("–", "quiet"), ours]
    odd = _is_off(Entry(row["printed"], row["method"], solved), margin)
    return [Cell(row["printed"], "quiet doubt" if odd else "quiet"), ours]


def _where(entry: Entry) -> str:
    return f"p = {entry.row['p']}, shift {entry.row['shift']:g}, {entry.row['measure']}"


def _chain_findings(result: Reproduction) -> Section:
    margin, printed = result.findings.inputs["margin"], result.column("markov")
    off = [entry for entry in printed if _is_off(entry, margin)]
    sentence = (
        f"Of the {len(printed)} printed PR1997 entries, {sum(bool(entry.beyond_rounding) for entry in printed)} differ "
        f"from the true ARL by more than rounding, and {len(off)} by more than {100 * margin:g}%"
        f"{':' if off else '.'}"
    )
    rows = [
        [_where(entry), entry.text, f"{entry.row['value']:.4f}", f"{entry.difference / entry.row['value']:+.1%}"]
        for entry in off
    ]
    table = [Table(["Cell", "Printed", "Computed", "Off by"], rows)] if off else []
    return Section("Findings: the printed PR1997 entries", [Bullets([sentence]), *table], brief=True)


def _simulation_findings(result: Reproduction) -> Section:
    printed = result.column("monte-carlo")
    odd = [entry for entry in printed if entry.beyond_rounding]
    critical = critical_z(result.findings.inputs["alpha"], len(printed))
    lines = [f"{len(printed) - len(odd)} of the {len(printed)} printed Monte Carlo entries equal the rounded true ARL."]
    for entry in odd:
        row = entry.row
        chart = Chart(row["p"], row["lambda"], row["threshold"])
        [sd] = Integral().evaluate(chart, [Quantity(row["shift"], row["measure"], statistic="sd")])
        z = entry.beyond_rounding / (sd.value / math.sqrt(_PAPER_REPLICATIONS))
        ours = next(cell[-1] for cell in result.findings.cells if cell[0] is row)
        line = (
            f"{_where(entry)}: printed {entry.text}, true {supported(row['value'], 1e-4)}. "
            "To round that way, the paper's "
            f"10⁹ replications had to be off by {z:.1f} standard errors, which happens with probability "
            f"{special.ndtr(-z):.2g}"
        )
        if z < 2:
            line += ": ordinary noise."
        else:
            line += (
                f": unlikely as noise, though {'short of' if z < critical else 'beyond'} "
                f"the {critical:.1f} for a disagreement."
            )
        rounded = f"{ours['value']:.{len(entry.text.partition('.')[2])}f}"
        lines.append(
            f"{line} Our {ours['replications']:,} replications give {with_error(ours['value'], ours['error'])}, "
            f"which rounds to {rounded}."
        )
    return Section("Findings: the printed Monte Carlo entries", [Bullets(lines)], brief=True)


def document(result: Reproduction) -> Document:
    """Return the report."""
    findings = result.findings
    match, matched = result.match()
    off = sum(_is_off(entry, findings.inputs["margin"]) for entry in result.column("markov"))
    conclusion = (
        f"{sections.agreement(findings)}; {match}, while {off} of the {len(result.column('markov'))} quoted "
        f"Markov-chain entries (PR1997) are off by more than {100 * findings.inputs['margin']:g}%."
    )
    title = "Table 2, printed and recomputed"
    parts = [
        Section(title, [Text(_KEY), _paper_layout(result, brief=False)]),
        Section(title, [_paper_layout(result, brief=True)], brief=True, saved=False),
        *sections.evidence(findings),
        _chain_findings(result),
        _simulation_findings(result),
        *appendix(findings),
    ]
    return Document(result.title, conclusion, findings.tone if matched else "bad", parts)
