"""Numbers as people write them: decimal commas, thousands marks, typographic minus signs."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", "–", "—", "?", "."})

_LOOKALIKES = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d+)?")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def _cleaned(text: str) -> str:
    # Only spaces are normalised: a footnote's superscript must not become a digit.
    text = "".join(" " if unicodedata.category(c) == "Zs" else c for c in text) if not text.isascii() else text
    text = text.strip().translate(_LOOKALIKES).removeprefix("'")
    return re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else text


def _reading(text: str, mark: str) -> str | None:
    """Return `text` in Python's notation if it is a number whose decimal mark is `mark`."""
    other = "," if mark == "." else "."
    if other in text and not _GROUPED[other].fullmatch(text):
        return None
    plain = text.replace(other, "").replace(mark, ".")
    return plain if _PLAIN.fullmatch(plain) else None


def is_number(text: str) -> bool:
    """Say whether `text` is a number in any convention."""
    text = _cleaned(text)
    return any(_reading(text, mark) for mark in ".,")


@dataclass(frozen=True)
class Convention:
    """The decimal marks that a file is seen to use. With none or both, "1,234" cannot be read."""

    marks: frozenset[str] = frozenset(".")

    @classmethod
    def seen_in(cls, cells: Iterable[str], delimiter: str) -> "Convention":
        """Learn from the cells that can be read in only one way."""
        marks = set()
        for text in map(_cleaned, cells):
            if len(possible := [mark for mark in ".," if _reading(text, mark)]) == 1:
                marks.add(possible[0])
        return cls(frozenset(marks)) if marks else cls(frozenset(delimiter if delimiter == ";" else ""))

    def plain(self, text: str) -> str:
        """Return `text` in Python's notation, with its digits as written, or raise ValueError saying why not."""
        cleaned = _cleaned(text)
        readings = {mark: reading for mark in ".," if (reading := _reading(cleaned, mark))}
        if not readings:
            raise ValueError("is not a number")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        written = "," if "," in cleaned else "."
        if self.marks == {written} or (written == "." and "," not in self.marks) or self.marks == {";"}:
            return readings[written]
        if self.marks == {"."}:
            return readings["."]
        raise ValueError(f"could be {readings['.']} or {readings[',']}; write it without a thousands mark")
