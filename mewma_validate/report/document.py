"""The parts of a report. All their strings are plain text, which each renderer escapes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list."""

    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    """A line of code to paste, which is never broken."""

    code: str
    language: str


@dataclass(frozen=True)
class Cell:
    """A table entry with a style: quiet, good, doubt or bad."""

    text: str
    style: str = ""

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Table:
    """Rows under a header. A row that is one string is a band across the table.

    `groups` names runs of columns, as (title, how many). `prose` lists the columns to align left.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell] | str]
    groups: Sequence[tuple[str, int]] = ()
    prose: Sequence[int] = (0,)

    @property
    def flat_header(self) -> list[str]:
        """The header with each column's group in front, for formats that have one header row."""
        titles = [title for title, count in self.groups for _ in range(count)] or [""] * len(self.header)
        return [f"{title} {name}".strip() for title, name in zip(titles, self.header, strict=True)]


@dataclass(frozen=True)
class Picture:
    """A figure, saved as `name`.png. `size` is in inches."""

    name: str
    caption: str
    draw: Callable[["Figure"], object]
    size: tuple[float, float] = (10.0, 4.0)


Block = Text | Bullets | Code | Table | Picture


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it. `brief` ones are printed in the terminal, `saved` ones in files."""

    title: str
    blocks: Sequence[Block]
    brief: bool = False
    saved: bool = True


@dataclass(frozen=True)
class Document:
    """A report, which opens with its conclusion. `tone` is good, doubt or bad."""

    title: str
    conclusion: str
    tone: str
    sections: Sequence[Section]
