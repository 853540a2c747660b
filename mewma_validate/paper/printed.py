"""The paper's printed numbers. They are compared with, and nothing is computed from them."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..auditing.claims import half_unit
from ..markov import MarkovChain
from ..model.quantity import Quantity
from ..report.documents.comparison import Findings
from ..report.documents.table2 import PUBLISHED_STATES, chart_of
from ..report.labels import records
from ..validation.study import load_study

FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Entry:
    """A number as printed in the paper's `column`, beside our `row` from the integral equation."""

    text: str
    column: str
    row: dict[str, Any]

    @property
    def difference(self) -> float:
        return float(self.text) - float(self.row["value"])

    @property
    def beyond_rounding(self) -> float:
        """The part of the difference that neither rounding nor our own error explains."""
        return max(abs(self.difference) - half_unit(self.text) - float(self.row["error"]), 0.0)

    def follows_from(self, value: float, allowance: float) -> bool:
        """Say whether everything within `allowance` of `value` rounds to the printed number."""
        return abs(float(self.text) - value) + allowance <= half_unit(self.text)


@dataclass(frozen=True)
class Reproduction:
    """A bundled study's findings, and the printed entries of its table."""

    title: str
    findings: Findings
    entries: list[Entry]

    def column(self, name: str) -> list[Entry]:
        """Return the entries that the paper computed by one method."""
        return [entry for entry in self.entries if entry.column == name]

    def pinned(self, method: str, errors: float = 1.0) -> list[bool]:
        """Say for each printed integral-equation entry whether `method` fixes its last digit, within so many errors."""
        rows = [(cell[0], row) for cell in self.findings.cells for row in cell if row["method"] == method]
        return [
            row["value"] is not None
            and Entry(solved["printed"], method, row).follows_from(row["value"], errors * row["error"])
            for solved, row in rows
            if solved["printed"]
        ]

    def match(self) -> tuple[str, bool]:
        """Return a clause on the printed integral-equation entries, and whether all were reproduced."""
        total = len(self.column("integral"))
        matched = sum(not entry.beyond_rounding for entry in self.column("integral"))
        twice = sum(map(all, zip(self.pinned("integral"), self.pinned("markov"), strict=True)))
        count = f"all {total}" if matched == total else f"only {matched} of the {total}"
        clause = (
            f"{count} printed integral-equation entries are reproduced to their last digit, "
            f"{'each' if twice == total else twice} of them by two independent deterministic methods"
        )
        return clause, matched == total


def reproduce_table(name: str, checkpoint: Any, progress: bool, simulation: dict[str, Any]) -> Reproduction:
    """Run a bundled study, and add the `printed` value of the same method to each row."""
    study = load_study(FOLDER / f"{name}.toml", **simulation)
    findings = study.run(checkpoint, progress=progress, strict=True)
    printed = records(pd.read_csv(FOLDER / f"{name}.csv", comment="#", dtype=str))
    keys = [key for key in printed[0] if " " not in key]
    lines = {tuple(float(line[key]) for key in keys): line for line in printed}
    entries, values = [], []
    for cell in findings.cells:
        line = lines[tuple(cell[0][key] for key in keys)]
        for row in cell:
            text = line.get(f"{row['measure']} {row['method']}")
            row |= {"printed": text, "entry": text and Entry(text, row["method"], cell[0])}
            values.append(float(text) if text else math.nan)
            entries += [row["entry"]] if text else []
    findings.table["printed"] = values
    return Reproduction(study.title, findings, entries)


def add_published_chain(result: Reproduction) -> None:
    """Give each row of the Markov chain the value of Runger and Prabhu's own chain too, with its error."""
    table, method = result.findings.table, MarkovChain(PUBLISHED_STATES)
    chains = [row for cell in result.findings.cells for row in cell if row["method"] == method.name]
    for chart, group in itertools.groupby(chains, chart_of):
        rows = list(group)
        estimates = method.evaluate(chart, [Quantity(row["shift"], row["measure"]) for row in rows])
        for row, estimate in zip(rows, estimates, strict=True):
            row |= {"published_chain": estimate.value, "published_chain_error": estimate.error}
    for name in ("published_chain", "published_chain_error"):
        table.loc[table["method"] == method.name, name] = [row[name] for row in chains]
