"""From a printed table to one entry for each claimed number, with all that the table says about it.

A number is described by the titles and bands above it, by its column's header, and by the cells of its row.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import InputError
from ..reading.account import listing, spans
from ..reading.sheet import is_missing
from ..report.numbers import counted
from .columns import Columns, assign_columns
from .grid import Grid, printed
from .headers import ESSENTIAL, UNNAMED, Header
from .vocabulary import ERROR, IGNORED, PARAMETERS, STANDS_FOR, WORDED, Meaning, Vocabulary

BRACKETS = {"se": None, "sdrl": {"statistic": "sd"}, "mrl": {"statistic": "quantile", "level": "0.5"}}
_REPEATABLE = (*ESSENTIAL, UNNAMED, "measure", "covariance", "head_start", "statistic")


@dataclass
class Entry:
    """One claimed number. `facts` come from its row and column, and `context` from titles and notes.

    Without `digits`, the claim is the arl0 among those. A `design` is an arl0 that stands beside the claims.
    `unused` holds the numbers that were not understood, and `unknown` such words.
    """

    line: int
    column: str
    digits: str | None
    facts: dict[str, str]
    context: dict[str, str]
    others: dict[str, Any] = field(default_factory=dict)
    unused: dict[str, str] = field(default_factory=dict)
    unknown: tuple[str, ...] = ()
    heading: str = ""
    design: bool = False
    refusal: str = ""


class Layout:
    """Walks down a grid, and collects its `entries`. `given` are the options, and `brackets` one of `BRACKETS`."""

    def __init__(self, grid: Grid, vocabulary: Vocabulary, given: dict[str, str], brackets: str | None) -> None:
        self.entries: list[Entry] = []
        self.header = Header(grid, vocabulary)
        self.tables: list[Columns] = []
        self._grid, self._vocabulary, self._given = grid, vocabulary, given
        captions = [vocabulary.caption(" ".join(row)) for row in grid.rows.values() if sum(map(bool, row)) == 1]
        self._brackets = brackets or next((item.bracket for item in captions if item.bracket), None)
        self._anywhere = {name: item.facts[name] for item in captions for name in item.assigned}
        self._context: dict[str, str] = {}
        self._band = Meaning()
        self._above: dict[int, str] = {}
        self._last: dict[int, Entry] = {}
        self._lines: dict[str, list[int]] = {kind: [] for kind in ("caption", "repeated", "default", "blank")}
        self._walk()
        self._describe()

    def _walk(self) -> None:
        header, columns, places = self.header, None, []
        for line, row in self._grid.rows.items():
            if header.takes(row):
                header.waiting.append(line)
                self._remember_stub(row)
            elif self._is_caption(row):
                self._caption(line, row)
            else:
                if header.waiting or columns is None:
                    columns = self._columns(line)
                places += self._row(line, row, columns)
        if not self.entries:
            self._only_headers()
        elif header.waiting:  # thresholds may stand under their columns
            header.settle()
        # A note under the table speaks only of what nothing else gives.
        stated = {name for entry in self.entries for name in entry.context}
        for at, entry in places:
            entry.facts = header.heads[at].meaning.facts | entry.facts if len(self.tables) == 1 else entry.facts
            entry.context = entry.context | {k: v for k, v in self._context.items() if k not in stated}

    def _columns(self, line: int) -> Columns:
        self.header.settle()
        stated = self._anywhere | self._context | self._given
        stated = {STANDS_FOR.get(name, name): value for name, value in stated.items()}
        columns = assign_columns(self._grid, self._vocabulary, self.header, line, stated)
        self.tables.append(columns)
        return columns

    def _is_caption(self, row: Sequence[str]) -> bool:
        filled = [cell for cell in row if cell]
        if not any(map(printed, filled)):
            return not (self.header.heads and len(filled) > 1 and any(map(is_missing, filled))) and (
                len(row) > 1 or not (self.header.heads or self.header.waiting) or " " in filled[0]
            )
        if not (self.header.heads or self.header.waiting):
            return True
        head = self.header.heads.get(row.index(filled[0]))
        is_prose = len(self._vocabulary.meaning(filled[0]).unknown) > 1 and not printed(filled[0])
        return is_prose and 2 * len(filled) <= len(row) + 1 and head is not None and head.meaning.role in PARAMETERS

    def _caption(self, line: int, row: Sequence[str]) -> None:
        text = ", ".join(filter(None, row))
        meaning = self._vocabulary.caption(text)
        facts = self._plain(line, None, meaning.facts)
        self._context = {k: v for k, v in self._context.items() if k != "level" or "statistic" not in facts} | facts
        self._brackets = self._brackets or meaning.bracket
        inside = bool(self.header.heads or self.header.waiting)
        # A title's words are expected to be prose; a band's may set its rows apart from the others.
        self._band = replace(meaning, unknown=(text,) * (inside and bool(meaning.unknown) and text[0] != "#"))
        if meaning.doubt and meaning.assigned:
            self._grid.account.doubt(f"{text[:40]!r} is read as {meaning.doubt}")
        if not facts.keys() - {"statistic", "chart"} and facts.get("statistic", "mean") == "mean":
            self._lines["caption"].append(line)

    def _remember_stub(self, row: Sequence[str]) -> None:
        """Keep the parameters at the left of a row of thresholds, which the rows beneath it may leave blank."""
        for at, cell in enumerate(row):
            if not printed(cell) and cell:
                break
            if cell:
                self._above[at] = cell

    def _only_headers(self) -> None:
        """Read a table of thresholds that runs across, all of whose rows name a parameter."""
        grid, header = self._grid, Header(self._grid, self._vocabulary)
        self._context, lines = {}, self.header.waiting
        last = grid.rows[lines[-1]] if lines else [""]
        for line, row in grid.rows.items():
            if line not in lines:
                self._caption(line, row)
                continue
            header.waiting.append(line)
            if row[0] == last[0] and any(map(printed, row)):
                header.settle()
                for at, head in header.heads.items():
                    if printed(row[at]) and head.meaning.facts.keys() & {"threshold", "multiple"}:
                        facts = self._plain(line, head.name, head.meaning.facts)
                        self.entries.append(Entry(line, head.name, None, facts, self._context))
        if not self.entries:
            found = listing(repr(cell) for cell in next(iter(grid.rows.values())) if cell)
            problem = "no rows under its header" if lines else f"no header that is understood; it begins with {found}"
            remedy = "" if lines else ". Name its columns as in p, lambda, threshold, shift, arl, or give --rename"
            raise InputError(f"{grid.account.source} has {problem}{remedy}")

    def _plain(self, line: int, column: str | None, facts: dict[str, str]) -> dict[str, str]:
        return {
            name: value if name in (*WORDED, "chart") else self._grid.digits(line, column, value)
            for name, value in facts.items()
        }

    def _filled_down(self, line: int, row: Sequence[str], columns: Columns) -> list[str]:
        """Return the row with blank parameters repeated from above, as a printed table means them."""
        stubs = [at for at in columns.stubs if at in columns.labels or columns.roles[at] in _REPEATABLE]
        essential = [at for at in stubs if columns.roles.get(at) in (*ESSENTIAL, UNNAMED)]
        chart = [at for at in essential if "shift" not in columns.roles[at]]
        filled = list(row)
        for at in (at for at in stubs if not row[at] and at in self._above):
            outer = not any(row[left] for left in stubs if left < at)
            grouped = at in columns.grouped or (at in chart and len(chart) > 1 and not any(row[own] for own in chart))
            # In a plain list, a blank option has its default.
            printed_layout = at in essential or columns.is_printed or not all(row[own] for own in essential)
            if (outer or grouped) and printed_layout:
                filled[at] = self._above[at]
                self._lines["repeated"].append(line)
            elif columns.roles.get(at) in ("measure", "covariance") and self._above[at] not in (
                "zero-state",
                "asymptotic",
            ):
                self._lines["default"].append(line)
        self._above |= {at: row[at] for at in stubs if row[at]}
        return filled

    def _row(self, line: int, row: Sequence[str], columns: Columns) -> list[tuple[int, Entry]]:
        """Read one row of claims, and return its entries with their columns."""
        grid = self._grid
        for at in (at for at, cell in enumerate(row) if cell and at > max(columns.names)):
            raise grid.error(line, None, f"{row[at][:40]!r} stands beyond the last named column; name or remove it")
        labels = [self._vocabulary.meaning(row[at]) for at in columns.labels if row[at]]
        if any(label.role == IGNORED for label in labels):
            return []
        pairs = [printed(row[at]) for at in columns.subjects if not is_missing(row[at])]
        is_errors = any(label.role == ERROR for label in labels)
        if self._last and pairs and (is_errors or all(pair and not pair[0] for pair in pairs)):
            return list(self._under_claims(line, row, columns, is_errors=is_errors))
        if line in grid.unplaced and not columns.is_printed:
            raise grid.error(line, None, "it has too few cells; write – for each missing one")
        if self._last and columns.stubs and not any(row[at] for at in columns.stubs) and columns.is_printed:
            raise grid.error(line, None, "nothing says what its numbers are; label the row, as in SDRL or h")
        row, found, self._last = self._filled_down(line, row, columns), [], {}
        for at in columns.subjects:
            if is_missing(row[at]) and (len(columns.subjects) > 1 or columns.labels):
                self._lines["blank"].append(line)
                continue
            entry = self._last[at] = self._entry(line, row, at, columns)
            found.append((at, entry))
            if (pair := printed(row[at])) and pair[1]:
                found += self._bracketed(line, at, entry, pair[1], "se" if pair[2] else columns.brackets[at])
        self.entries += [entry for _, entry in found]
        return found

    def _under_claims(
        self, line: int, row: Sequence[str], columns: Columns, *, is_errors: bool
    ) -> Iterator[tuple[int, Entry]]:
        """Read a row of standard errors, or of numbers in brackets, which belong to the row above."""
        for at, entry in self._last.items():
            if not is_missing(row[at]):
                first, second, _ = printed(row[at]) or (row[at], "", False)
                for place, added in self._bracketed(
                    line, at, entry, second or first, "se" if is_errors else columns.brackets[at]
                ):
                    self.entries.append(added)
                    yield place, added

    def _bracketed(self, line: int, at: int, entry: Entry, number: str, kind: str | None) -> list[tuple[int, Entry]]:
        """Give an entry its standard error, or return the further claim that stands in brackets beside it."""
        if (kind := kind or self._brackets) is None:
            cause = f"nothing says what ({number}) is; give --brackets {' or '.join(BRACKETS)}"
            raise self._grid.error(line, entry.column, cause)
        self._grid.account.note(f"in brackets or after ±: {kind.upper()}")
        digits = self._grid.digits(line, entry.column, number)
        if (statistic := BRACKETS[kind]) is None:
            entry.facts[ERROR] = digits
            return []
        facts = {name: value for name, value in entry.facts.items() if name != ERROR} | statistic
        return [(at, replace(entry, line=line, digits=digits, facts=facts))]

    def _worded(self, line: int, column: str, role: str, cell: str) -> dict[str, str]:
        """Return what a parameter's cell says. Words such as "SDRL" or "in control" may stand in any of them."""
        if role not in WORDED and (printed(cell) or is_missing(cell) or printed(cell.rstrip("σ "))):
            return {role: self._grid.digits(line, column, cell.rstrip("σ "))}
        if role == "covariance" and cell.lower() == "exact":
            return {role: "exact"}
        meaning = self._vocabulary.meaning(cell)
        if meaning.facts and not meaning.unknown and (role in meaning.facts or role in WORDED):
            return self._plain(line, column, meaning.facts)
        return {role: cell.lower() if role in WORDED else self._grid.digits(line, column, cell)}

    def _entry(self, line: int, row: Sequence[str], at: int, columns: Columns) -> Entry:
        grid, head, name = self._grid, self.header.heads[at].meaning, columns.names[at]
        facts, refusal = self._plain(line, name, head.facts), ""
        unused = self._band.extras | head.extras
        for label in (label for label in columns.labels if not is_missing(row[label])):
            meaning = self._vocabulary.meaning(row[label])
            facts |= self._plain(line, columns.names[label], meaning.facts)
            unused |= meaning.extras
            if meaning.unknown or not (meaning.facts or meaning.extras or meaning.role):
                refusal = f"the label {row[label]!r} is not understood; give it a usual name with --rename"
        for place in columns.subjects[at]:
            if (role := columns.roles[place]) in (*ESSENTIAL, UNNAMED) or not is_missing(row[place]):
                facts |= self._worded(line, columns.names[place], role, row[place])
        role = columns.roles[at]
        if role == "arl0" and float(facts.get("shift", 0)) and len(columns.subjects) == 1:
            cause = f"arl0 is an in-control ARL, but the shift is {facts['shift']}; name the column arl"
            raise grid.error(line, None, cause)
        # A column's own statistic and shift, as of MRL0, come before those of the row.
        facts |= {k: v for k, v in self._plain(line, name, head.facts).items() if (k, v) != ("statistic", "mean")}
        number = grid.digits(line, name, (printed(row[at]) or [""])[0] or row[at])
        if role in ("threshold", "multiple"):
            facts[role] = number
        if role == "arl0" or "shift" in head.facts:
            facts = {k: v for k, v in facts.items() if k != "squared_shift"} | {
                "shift": facts["shift"] if role != "arl0" else "0"
            }
        originals = grid.originals.get(line, row)
        others = {
            columns.names[place]: None
            if not row[place]
            else row[place]
            if isinstance(originals[place], str)
            else originals[place]
            for place in columns.others
        }
        unused |= {columns.names[place]: row[place] for place in columns.unused}
        return Entry(
            line, name, None if role in ("threshold", "multiple") else number, facts, self._context, others, unused,
            (*[name] * bool(head.unknown), *self._band.unknown), name * (len(columns.subjects) > 1), at in columns.designs, refusal,
        )  # fmt: skip

    def _describe(self) -> None:
        account, unit, lines = self._grid.account, self._grid.unit, self._lines
        if lines["caption"]:
            account.note(f"{spans(unit, lines['caption'])} skipped as a title or a note")
        if lines["repeated"]:
            account.note(f"blank parameters are repeated from above on {spans(unit, lines['repeated'])}")
        if lines["blank"]:
            account.note(f"{counted(len(lines['blank']), 'cell')} without a claim, on {spans(unit, lines['blank'])}")
        if lines["default"]:
            where = spans(unit, lines["default"])
            account.doubt(f"a blank measure or covariance has its default, not the value above it, on {where}")
