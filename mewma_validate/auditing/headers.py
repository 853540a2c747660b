"""The header of a table of claims: telling its rows from the claims, and what it says of each column."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..reading.sheet import is_missing
from .grid import Grid, printed
from .vocabulary import CLAIM, ERROR, IGNORED, PARAMETERS, REMARK, WORDED, Meaning, Vocabulary

UNNAMED = "?"  # the parameter of numbers that nothing names
ESSENTIAL = ("p", "lambda", "threshold", "multiple", "arl0", "shift", "squared_shift")


@dataclass(frozen=True)
class Head:
    """What the header's cells above one column say together."""

    texts: dict[str, str] = field(default_factory=dict)  # by what each says, so that a later one can replace it
    meaning: Meaning = field(default_factory=Meaning)

    @property
    def name(self) -> str:
        return " ".join(" ".join(dict.fromkeys(self.texts.values())).split())

    def under(self, text: str, lower: Meaning) -> "Head":
        """Return the head with one more cell beneath it."""
        upper = self.meaning
        facts = lower.facts
        if lower.facts.get("measure") == "steady-state" and upper.facts.get("measure") in ("conditional", "cyclical"):
            facts = facts | {"measure": upper.facts["measure"]}
        if facts.get("statistic") == "mean" and "statistic" in upper.facts and upper.role != CLAIM:
            facts = facts | {"statistic": upper.facts["statistic"]}
        is_parameter = lower.role in PARAMETERS
        meaning = Meaning(
            IGNORED if IGNORED in (upper.role, lower.role) else lower.role or upper.role,
            {name: value for name, value in upper.facts.items() if name != "level" or "statistic" not in facts} | facts,
            upper.extras | lower.extras,
            lower.unknown if is_parameter else upper.unknown + lower.unknown,
            lower.bracket or upper.bracket,
            lower.doubt or upper.doubt,
        )
        says = ",".join(sorted({*facts, *lower.extras})) or lower.role or text
        return Head(self.texts | {says: text}, meaning)


class Header:
    """The `heads` of the columns as they stand at some row. Header rows wait until a row of claims comes.

    `corner` is a name that heads its column, but might as well name the numbers beside it.
    """

    def __init__(self, grid: Grid, vocabulary: Vocabulary) -> None:
        self.heads: dict[int, Head] = {}
        self.waiting: list[int] = []
        self.corner: str | None = None
        self._grid, self._meaning = grid, vocabulary.meaning
        self._numeric = []
        for column in zip(*grid.rows.values(), strict=True):
            numbers = sum(bool(printed(cell)) for cell in column)
            words = sum(not (printed(cell) or is_missing(cell) or self._is_name(cell)) for cell in column)
            self._numeric.append(numbers > 0 and 2 * numbers >= words)

    def holds_numbers(self, at: int) -> bool:
        """Say whether a column is mostly numbers."""
        return self._numeric[at]

    def _is_name(self, cell: str) -> bool:
        """Say whether a cell is the bare name of a parameter."""
        if not cell or printed(cell):
            return False
        return self._meaning(cell).role in PARAMETERS or self._halves(cell) is not None

    def _halves(self, cell: str) -> tuple[Meaning, Meaning] | None:
        r"""Return the two names of a corner such as "shift \ λ": of the rows, and of the columns."""
        for mark in "\\/":
            down, found, across = cell.partition(mark)
            if found and all(self._meaning(part.strip()).role in ESSENTIAL for part in (down, across)):
                return self._meaning(down.strip()), self._meaning(across.strip())
        return None

    def _roles(self) -> dict[int, str | None]:
        """Return the roles so far, the waiting rows' included. A column with a name that we do not know is a remark."""
        roles = {at: head.meaning.role or (None if head.meaning.facts else REMARK) for at, head in self.heads.items()}
        for row in (self._grid.rows[line] for line in self.waiting):
            for at, cell in enumerate(row):
                if cell:
                    meaning = Meaning(facts={UNNAMED: cell}) if printed(cell) else self._meaning(cell)
                    roles[at] = meaning.role or (None if meaning.facts else roles.get(at, REMARK))
        return roles

    def takes(self, row: Sequence[str]) -> bool:
        """Say whether a row belongs to the header, where it is not a title."""
        numbers = [at for at, cell in enumerate(row) if printed(cell)]
        started = bool(self.heads or self.waiting)
        if not numbers:
            return self._takes_words(row, started=started)
        roles = self._roles()
        for at, cell in enumerate(row):
            after = [place for place in numbers if place > at]
            if not cell or at in numbers or not after:
                continue
            spanned = [place for place in after if roles.get(place) in PARAMETERS]
            if self._is_name(cell) and roles.get(at) != REMARK and len(spanned) <= (not self.heads and len(after) > 1):
                return True
            # "H = 7.35, 8.64, 9.65" names only its first value; "λ = 0.1" beside claims labels their row.
            among_values = self._numeric[at] and roles.get(at) not in (*PARAMETERS, REMARK)
            if self._meaning(cell).assigned and among_values and (at in roles or not set(after) & set(roles)):
                return not spanned
        if self.heads or len(numbers) < 2 or any(row[: numbers[0]]) or not numbers[0]:
            return False
        # The first row of claims cannot leave its parameters blank, so this one goes on with the header.
        left = [roles.get(at) for at in range(numbers[0])]
        names = sum(roles.get(at) in PARAMETERS for at in numbers)
        return names <= 1 and (any(role in ESSENTIAL for role in left) or not any(left))

    def _takes_words(self, row: Sequence[str], *, started: bool) -> bool:
        filled = {at: self._meaning(cell) for at, cell in enumerate(row) if cell}
        if self.heads and any(cell and is_missing(cell) for cell in row):
            return False
        plain = [item for item in filled.values() if not item.unknown]
        if len(filled) == 1:
            [(at, meaning)] = filled.items()
            if not plain or meaning.assigned:
                return False
            return meaning.role in PARAMETERS or (not self.heads and meaning.is_known and (at > 0 or len(row) == 1))
        if any(item.role in (*PARAMETERS, CLAIM, ERROR, IGNORED) for item in plain) or any(map(self._is_name, row)):
            return True
        stated = [name for item in filled.values() for name in (*item.facts, *item.extras)]
        if len(set(stated)) < len(stated):
            return True
        return not any(item.assigned for item in filled.values()) and not self.heads and (started or not row[0])

    def _name_above(self, above: list[list[str]], numbers: list[int]) -> Meaning | None:
        """Find, and take away, a parameter's name that spans the numbers of the next row."""
        for row in reversed(above):
            names = [at for at, cell in enumerate(row) if self._is_name(cell) and not self._halves(cell)]
            over = [at for at in names if numbers[0] <= at <= numbers[-1] or sum(map(bool, row)) == 1]
            if over and len({row[at] for at in over}) == 1 and not any(printed(cell) for cell in row):
                meaning = self._meaning(row[over[0]])
                for at in over:
                    row[at] = ""
                return meaning
        return None

    def _numbers_named(self, rows: list[list[str]], index: int) -> dict[int, tuple[str, Meaning]]:
        """Return the bare numbers of one row as assignments. The name that they take is removed from `rows`."""
        row = rows[index]
        numbers = [at for at, cell in enumerate(row) if printed(cell)]
        if not numbers:
            return {}
        corners = [(own, at) for own in rows for at, cell in enumerate(own) if cell and self._halves(cell)]
        names = [at for at in range(numbers[-1]) if self._is_name(row[at])]
        named = self._name_above(rows[:index], numbers)
        if not named and corners:
            own, at = corners[0]
            named = (self._halves(own[at]) or (None, None))[1]
        elif (
            not named
            and names
            and not any(self._meaning(cell).assigned for cell in row[names[-1] : numbers[-1]] if cell)
        ):
            at = names[-1]
            others = [other[at] for other in rows if other is not row] + [self.heads.get(at, Head()).name]
            stacked = any(self._is_name(self._grid.rows[line][at]) for line in self.waiting[:index])
            if stacked or self.heads or any(map(self._is_name, others)) or not self._numeric[at]:
                named, row[at] = self._meaning(row[at]), ""
            elif len(names) == 1:
                self.corner = self._meaning(row[at]).role
        name, doubt = (named.role or UNNAMED, named.doubt) if named else (UNNAMED, None)
        found = {}
        for at, cell in enumerate(row):
            if at in numbers:
                if named or not names or at > names[0]:
                    found[at] = (
                        cell if name == UNNAMED else f"{name}={cell}",
                        Meaning(facts={name: cell}, doubt=doubt),
                    )
            elif cell and len(assigned := self._meaning(cell).assigned) == 1:
                name = assigned[0]
        return found

    def settle(self) -> None:
        """Apply the waiting rows."""
        rows = [list(self._grid.rows[line]) for line in self.waiting]
        numbered = [self._numbers_named(rows, index) for index in range(len(rows))]
        layers = [
            {
                at: own.get(at) or (cell, (self._halves(cell) or [self._meaning(cell)])[0])
                for at, cell in enumerate(row)
                if cell and (at in own or not printed(cell))
            }
            for row, own in zip(rows, numbered, strict=True)
        ]
        before = self.heads
        roles = {at: meaning.role for layer in layers for at, (_, meaning) in layer.items() if meaning.role}
        if (
            any(role in PARAMETERS for role in roles.values())
            and len(roles) > 1
            or any(role in PARAMETERS and before.get(at, Head()).meaning.role != role for at, role in roles.items())
        ):
            before = {}  # another table
        heads: dict[int, Head] = {}
        for index, layer in enumerate(layers):
            self._check_placed(self.waiting[index], layer, roles)
            lower = {at for below in layers[index + 1 :] for at in below}
            values = {at for at, head in (before | heads).items() if head.meaning.role == CLAIM or head.meaning.facts}
            spanning = None
            for at in range(len(rows[index])):
                if at in layer:
                    spanning = None if layer[at][1].role in (*PARAMETERS, REMARK) else layer[at]
                if cell := layer.get(at) or (spanning if at in lower | values else None):
                    heads[at] = heads.get(at, Head()).under(*cell)
        self.heads = {at: _renewed(before.get(at), heads.get(at), heads) for at in sorted(before.keys() | heads.keys())}
        self.waiting = []

    def _check_placed(self, line: int, layer: dict[int, tuple[str, Meaning]], roles: dict[int, str]) -> None:
        """Refuse a row of spaced text that has fewer cells than there are columns of claims."""
        roles = {at: head.meaning.role or "" for at, head in self.heads.items()} | roles
        values = [at for at, numeric in enumerate(self._numeric) if numeric and at and roles.get(at) not in PARAMETERS]
        if line in self._grid.unplaced and layer and any(at < min(layer) for at in values):
            cause = "its cells cannot be matched with the columns; line them up, or separate them by commas or tabs"
            raise self._grid.error(line, None, cause)


def _renewed(old: Head | None, new: Head | None, every: dict[int, Head]) -> Head:
    """Return a column's head after a header within the table, which replaces what it speaks of."""
    if old is None:
        return new or Head()
    spoken = {name for head in every.values() for name in head.meaning.facts if name not in WORDED or new}
    facts = {name: value for name, value in old.meaning.facts.items() if name not in spoken}
    texts = {says: text for says, text in old.texts.items() if not spoken & set(says.split(","))}
    if new is None:
        return Head(texts, replace(old.meaning, facts=facts))
    kept = Head(texts, replace(old.meaning, facts=facts, unknown=() if new.meaning.unknown else old.meaning.unknown))
    return Head(texts | new.texts, kept.under("", new.meaning).meaning)
