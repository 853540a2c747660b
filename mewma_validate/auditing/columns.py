"""The part that each column plays in a table of claims, and which parameters belong to which claims."""

from dataclasses import dataclass

from .. import checks
from ..errors import InputError
from ..reading.account import listing
from ..reading.sheet import is_missing
from .grid import Grid, printed
from .headers import UNNAMED, Head, Header
from .vocabulary import CLAIM, ERROR, IGNORED, PARAMETERS, REMARK, STANDS_FOR, Meaning, Vocabulary

_MISSPELT = 0.78  # difflib's similarity, which "shfit" has to "shift"
_SAMPLED_ROWS = 200


@dataclass(frozen=True)
class Columns:
    """Columns by position. `subjects` maps those of claims to those of their parameters and standard errors.

    `labels` describe their rows in words that we know, `others` are carried along, and `unused` are those of
    the others that hold numbers and might matter. `designs` are subjects that give the arl0 of other claims.
    """

    names: dict[int, str]
    roles: dict[int, str]
    subjects: dict[int, list[int]]
    labels: list[int]
    others: list[int]
    unused: list[int]
    designs: list[int]
    grouped: list[int]  # parameters under the header of a group of columns
    brackets: dict[int, str | None]
    is_printed: bool  # as against a plain list, with a row for each claim

    @property
    def stubs(self) -> list[int]:
        """The columns that describe a row."""
        return sorted({*self.labels, *(at for own in self.subjects.values() for at in own if self.roles[at] != ERROR)})


def _describes(cells: list[str], vocabulary: Vocabulary) -> bool:
    """Say whether most of a column's cells are words such as "SDRL", "conditional" or "λ = 0.1"."""
    meanings = [vocabulary.meaning(cell) for cell in set(cells)]
    known = [item for item in meanings if (item.facts or item.role in (ERROR, IGNORED)) and not item.unknown]
    return bool(known) and 2 * len(known) >= len(meanings)


def _setting(head: Head) -> set[tuple[str, str]]:
    """Return what sets a column's group apart from the others."""
    facts = head.meaning.facts | head.meaning.extras
    return {item for item in facts.items() if item != ("statistic", "mean")}


def _parameters_of(at: int, heads: dict[int, Head], roles: dict[int, str]) -> list[int]:
    """Return a claim's column for each parameter: of its own group if there is one, and the nearest on its left."""
    chosen: dict[str, int] = {}
    fitting = [own for own in roles if roles[own] in (*PARAMETERS, UNNAMED) and own != at]
    fitting = [own for own in fitting if _setting(heads[own]) <= _setting(heads[at])]
    for own in sorted(fitting, key=lambda own: (len(_setting(heads[own])), own < at, -abs(own - at))):
        chosen[STANDS_FOR.get(roles[own], roles[own])] = own
    chosen.pop(STANDS_FOR.get(roles[at], roles[at]), None)
    return sorted(chosen.values())


def _owner(at: int, subjects: list[int], heads: dict[int, Head], *, alone: bool) -> int | None:
    """Return the claim that a column of standard errors belongs to: the nearest on its left, or a lone one's ARL."""
    fitting = [own for own in subjects if _setting(heads[at]) <= _setting(heads[own])]
    means = [own for own in fitting if heads[own].meaning.facts.get("statistic", "mean") == "mean"]
    if alone or heads[at].meaning.facts.get("statistic") == "mean":
        fitting = means or fitting
    return max(fitting, key=lambda own: (own < at, -abs(own - at)), default=None)


def _roles(header: Header, cells: dict[int, list[str]], labels: list[int], stated: dict[str, str]) -> dict[int, str]:
    """Return the role of each column that has one. Numbers under a bare "λ = 0.1" are ARLs or thresholds."""
    meanings = {at: head.meaning for at, head in header.heads.items()}
    numeric = {at for at, own in cells.items() if any(map(printed, own)) or not own}
    sure = any(item.role == CLAIM and not item.unknown for item in meanings.values())
    roles = {}
    for at, item in meanings.items():
        # Beside a plain ARL, "ARL ratio" is something else; "ARL (Smith)" is another ARL.
        is_other = item.unknown and sure and len(header.heads[at].texts) == 1 and "(" not in header.heads[at].name
        if item.role and not (item.role == CLAIM and (is_other or (at not in numeric and item.unknown))):
            roles[at] = item.role
    bare = [at for at, item in meanings.items() if not item.role and item.facts and at in numeric and at not in labels]
    bare = [at for at in bare if not (sure and meanings[at].unknown and len(header.heads[at].texts) == 1)]
    names = {
        STANDS_FOR.get(name, name)
        for name in (*stated, *roles.values(), *(n for at in bare for n in meanings[at].facts))
    }
    are_arls = (
        names & {"threshold", "statistic", CLAIM}
        or labels
        or "arl0" not in names
        or ("shift" in names and not stated.get("shift") in ("0", "0.0"))
    )
    measured = "measure" in roles.values() or any("measure" in meanings[at].facts for at in bare)
    roles |= dict.fromkeys(
        bare, CLAIM if are_arls or measured or stated.get("measure", "zero-state") != "zero-state" else "threshold"
    )
    if not set(roles.values()) & set(PARAMETERS) - {"threshold"} and any(
        meanings[at].assigned or UNNAMED in meanings[at].facts for at in bare
    ):
        roles |= {
            at: UNNAMED
            for at, own in cells.items()
            if at < min(bare) and at not in meanings and at not in labels and own and all(map(printed, own))
        }
    return dict(sorted(roles.items()))


def _subjects(roles: dict[int, str], has_threshold: bool) -> list[int]:
    """Return the columns of claims. Without ARLs, the claim is that a threshold gives its arl0."""
    claims, arl0s, thresholds = (
        [at for at in roles if roles[at] in kinds] for kinds in ((CLAIM,), ("arl0",), ("threshold", "multiple"))
    )
    if not claims and len(thresholds) > len(arl0s):
        return thresholds
    return sorted(claims + arl0s * (has_threshold or bool(thresholds)))


def _check(grid: Grid, columns: Columns, heads: dict[int, Head]) -> None:
    """Refuse two columns for one thing, and warn of names that were read in part, or not at all."""
    account, names = grid.account, columns.names
    used = {*columns.subjects, *(at for own in columns.subjects.values() for at in own)}
    for at, role in columns.roles.items():
        if at not in used and role in (*PARAMETERS, ERROR):
            same = [
                own
                for own in used
                if STANDS_FOR.get(columns.roles[own], columns.roles[own]) == STANDS_FOR.get(role, role)
            ]
            cause = f"{names[at]!r} belongs to none of the claims"
            if same:
                cause = f"the columns {names[min(at, same[0])]!r} and {names[max(at, same[0])]!r} both give the {role}"
            raise InputError(f"{account.source}: {cause}; leave one out with --ignore")
    for at in sorted(used & heads.keys()):
        meaning = heads[at].meaning
        if meaning.doubt:
            named = next((text for text in heads[at].texts.values() if len(heads[at].texts) == 1), "")
            subject = repr(named.partition("=")[0].strip()) if named else "a name in the header"
            account.doubt(f"{subject} is read as {meaning.doubt}")
        if meaning.unknown and at not in columns.subjects:
            account.doubt(f"{names[at]!r} is read as {columns.roles[at]}, without {' '.join(meaning.unknown)!r}")
    for at in columns.others:
        hint = checks.suggestion(names[at], ["shift", "measure", "covariance"], _MISSPELT)
        if hint and at not in (*columns.roles, *columns.labels):
            account.doubt(f"the column {names[at]!r} is not used{hint}")


def assign_columns(grid: Grid, vocabulary: Vocabulary, header: Header, line: int, stated: dict[str, str]) -> Columns:
    """Give each column its part, for the rows from `line` on. `stated` are the parameters of options and titles."""
    heads, body = header.heads, []
    for row in (row for at, row in grid.rows.items() if at >= line and sum(map(bool, row)) > (len(row) > 1)):
        if any(map(printed, row)) and not header.takes(row):
            body.append(row)
        if len(body) == _SAMPLED_ROWS:
            break
    cells = {at: [row[at] for row in body if not is_missing(row[at])] for at in range(len(grid.rows[line]))}
    for at in (at for at, own in cells.items() if at not in heads and own and not printed(own[0])):
        # A column may be named by its first cell alone: δ = 0.5, 1, 2.
        first = vocabulary.meaning(own[0])
        if len(first.assigned) == 1 and any(map(printed, own)):
            heads[at] = Head({"": first.assigned[0]}, Meaning(first.assigned[0], doubt=first.doubt))
    free = [
        at for at in cells if heads.get(at, Head()).meaning.role in (None, CLAIM) and not any(map(printed, cells[at]))
    ]
    labels = [at for at in free if _describes(cells[at], vocabulary)]
    roles = {at: role for at, role in _roles(header, cells, labels, stated).items() if at not in labels}
    heads = {at: heads.get(at, Head()) for at in range(max([*heads, *roles, *labels], default=-1) + 1)}
    names = {at: head.name or f"unnamed {at + 1}" for at, head in heads.items()}
    has_threshold = "threshold" in stated or any(
        head.meaning.facts.keys() & {"threshold", "multiple"} for head in heads.values()
    )
    chosen = _subjects(roles, has_threshold)
    if not chosen:
        raise InputError(
            f"{grid.account.source} has no column for the claimed ARL (arl, arl0 or value); it has "
            f"{listing(repr(head.name) for head in heads.values() if head.name)}. --rename NAME=arl names one"
        )
    subjects = {at: _parameters_of(at, heads, roles) for at in chosen}
    errors = [at for at in roles if roles[at] == ERROR]
    means = [at for at in chosen if roles[at] == CLAIM and heads[at].meaning.facts.get("statistic", "mean") == "mean"]
    designs = [at for at in chosen if roles[at] == "arl0" and means]
    for at in errors:
        owner = _owner(
            at, [own for own in chosen if own not in designs or len(errors) > 1], heads, alone=len(errors) == 1
        )
        if owner is not None and not any(roles[own] == ERROR for own in subjects[owner]):
            subjects[owner].append(at)
    others = [
        at
        for at in heads
        if roles.get(at) in (None, REMARK, IGNORED) and (heads[at].name or (cells[at] and at not in labels))
    ]
    unused = [
        at
        for at in others
        if at not in roles
        and cells[at]
        and 2 * sum(bool(printed(cell.rstrip("% "))) for cell in cells[at]) > len(cells[at])
    ]
    columns = Columns(
        names, roles, subjects, labels, others, unused, designs,
        [at for at in roles if roles[at] in PARAMETERS and _setting(heads[at])],
        {at: heads[at].meaning.bracket for at in chosen},
        any(heads[at].meaning.assigned or UNNAMED in heads[at].meaning.facts for at in chosen),
    )  # fmt: skip
    _check(grid, columns, heads)
    return columns
