"""One claimed number, with all that its table says about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .columns import Columns
from .headers import Head
from .unknowns import Unknown


@dataclass(frozen=True)
class Captions:
    """The `titles` of a table, the cells of the `bands` across it that hold for some row, and the `notes` below."""

    titles: tuple[str, ...] = ()
    bands: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass
class Entry:
    """One claimed number, in the column at position `at`, whose `role` it has.

    `facts` come from its row and column, and `context` from the titles and bands. Without `digits`, the claim is
    the arl0 among those. `heads`, `labels`, `captions` and `row` are the texts that all this was read from.
    """

    line: int
    at: int
    column: str
    role: str
    digits: str | None
    facts: dict[str, str]
    context: dict[str, str] = field(default_factory=dict)
    others: dict[str, Any] = field(default_factory=dict)
    heading: str = ""  # the column, if the row has several claims
    is_design: bool = False
    refusal: str = ""
    is_unlabelled: bool = False  # its row's label is not understood
    table: Columns | None = None
    row: Sequence[str] = ()
    heads: Sequence[Head] = ()  # its own, and then those of its parameters and its standard error
    labels: Sequence[str] = ()
    captions: Captions = field(default_factory=Captions)
    own_facts: frozenset[str] = frozenset()  # the usual names of those that no title and no option gave
    unknowns: Sequence[Unknown] = ()

    @property
    def is_foreign(self) -> bool:
        """Whether it is refused whatever its parameters are, so that it may lack some."""
        return bool(self.refusal) or self.is_unlabelled or self.facts.get("chart") == "other"
