"""The report on Table 1."""

import itertools

from ...report.document import Cell, Document, Section, Table, Text
from ...validation import document as sections
from ..printed import Reproduction
from .appendix import appendix


def _paper_layout(result: Reproduction) -> Section:
    entries = result.column("integral")
    dimensions = list(dict.fromkeys(entry.row["p"] for entry in entries))
    rows: list[list[str | Cell] | str] = []
    for smoothing, group in itertools.groupby(entries, lambda entry: entry.row["lambda"]):
        rows.append(f"λ = {smoothing:g}")
        of_smoothing = list(group)
        for measure in ("conditional", "cyclical"):
            own = [entry for entry in of_smoothing if entry.row["measure"] == measure]
            rows.append([f"{measure}, printed", *(Cell(e.text, "bad" if e.beyond_rounding else "quiet") for e in own)])
            rows.append([f"{measure}, ours", *(f"{entry.row['value']:.3f}" for entry in own)])
    note = Text("In-control steady-state ARLs of charts whose thresholds are solved for a zero-state ARL of 200.")
    return Section(
        "Table 1, printed and recomputed", [note, Table(["", *(f"p = {p}" for p in dimensions)], rows)], True
    )


def document(result: Reproduction) -> Document:
    """Return the report on Table 1."""
    findings = result.findings
    match, matched = result.match()
    parts = [_paper_layout(result), *sections.evidence(findings), *appendix(findings)]
    return Document(
        result.title,
        f"{sections.agreement(findings)}; {match}.{sections.confirmation(findings)}",
        findings.tone if matched else "bad",
        parts,
    )
