"""How text, symbols, numbers and a whole table are written in LaTeX and in Markdown."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ..text import escaped, printable


@dataclass(frozen=True)
class PaperTable:
    """A table whose texts are in some notation already.

    The first columns describe the rows, and have the names `stubs`. Each other column has one of the `headings`,
    whose parts run from the outermost to the innermost. `prose` are the columns of words.
    """

    caption: str
    stubs: Sequence[str]
    headings: Sequence[Sequence[str]]
    rows: Sequence[Sequence[str]]
    prose: Sequence[int] = ()
    notes: Sequence[str] = ()


class Notation(Protocol):
    """A way to write tables."""

    def text(self, words: str) -> str:
        """Return words so that they stay words."""

    def formula(self, symbols: str) -> str:
        """Return our own mathematics, such as "λ = 0.1" or "28.02 ± 0.11†"."""

    def table(self, table: PaperTable) -> str:
        """Return the whole table."""


class Markdown:
    """A table of bars, which has one row of headings."""

    def text(self, words: str) -> str:
        return escaped(words)

    def formula(self, symbols: str) -> str:
        return symbols

    def table(self, table: PaperTable) -> str:
        header = [*table.stubs, *(", ".join(parts) for parts in table.headings)]
        rule = [":--" if at in table.prose else "--:" for at in range(len(header))]
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *table.rows)]
        return "\n\n".join(filter(None, [table.caption, "\n".join(lines), " ".join(table.notes)])) + "\n"


_SYMBOLS = str.maketrans({"λ": r"\lambda", "τ": r"\tau", "±": r"\pm", "²": "^2", "†": r"^\dagger", "‡": r"^\ddagger"})
_POWER_OF_TEN = re.compile(r"(?<=\d)e([-+]\d+)")


class Latex:
    """A table that needs no package."""

    def text(self, words: str) -> str:
        from pylatexenc.latexencode import unicode_to_latex

        latex = str(unicode_to_latex(printable(words).strip(), unknown_char_warning=False))
        latex = re.sub(r"([-,!?`'])(?=[-,`'])", r"\1{}", latex).replace("|", r"{\textbar}")  # no ligatures
        return re.sub(r"^[\[*]", r"{\g<0>}", latex)  # after the end of a row, these would begin its options

    def formula(self, symbols: str) -> str:
        with_powers = _POWER_OF_TEN.sub(lambda found: rf"\times 10^{{{int(found[1])}}}", symbols)
        marked = re.sub("[†‡]+", lambda found: "{}" + "{}".join(found[0]), with_powers)
        return f"${marked.translate(_SYMBOLS)}$"

    def _heading_rows(self, table: PaperTable) -> list[list[str]]:
        """Return a row for each part of the headings. A part spans the columns that share it and all above it."""
        depth = max(map(len, table.headings), default=1)
        rows = []
        for level in range(depth):
            cells = list(table.stubs) if level == depth - 1 else [""] * len(table.stubs)
            for parts, group in itertools.groupby(tuple(heading[: level + 1]) for heading in table.headings):
                count = len(list(group))
                cells.append(parts[-1] if count == 1 else rf"\multicolumn{{{count}}}{{c}}{{{parts[-1]}}}")
            rows.append(cells)
        return rows

    def table(self, table: PaperTable) -> str:
        columns = "".join("l" if at in table.prose else "r" for at in range(len(table.stubs) + len(table.headings)))
        lines = [r"\begin{table}", r"\centering"]
        lines += [rf"\caption{{{table.caption}}}", r"\smallskip"] if table.caption else []
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
        for part in (self._heading_rows(table), table.rows):
            lines += [*(rf"{' & '.join(row)} \\" for row in part), r"\hline"]
        lines.append(r"\end{tabular}")
        lines += [rf"\par\smallskip{{\footnotesize {' '.join(table.notes)}\par}}"] if table.notes else []
        return "\n".join([*lines, r"\end{table}"]) + "\n"
