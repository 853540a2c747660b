"""Numbers as people write them: decimal commas, thousands marks, typographic minus signs, units."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", "–", "—", "?", "."})
# What the workbook reader puts for a formula without a stored value. It counts as a number until it is needed.
UNCOMPUTED = "#UNCOMPUTED!"

_LOOKALIKES = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]\d{1,3}$)")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d+)?")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_AFFIXED = re.compile(
    r"(?P<sign>[-+]?)(?P<currency>[$€£¥₹]?) ?(?P<digits>[-+]?[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?)"
    r"(?P<minus>-?) ?(?P<unit>(?:[^\W\d]|[%‰°$€£¥₹\"″])\S{0,11}(?: [CF])?)?"
)
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|.*[%‰°º$€£¥₹\"″℃].*|\w{1,5}/[\w/^]{1,6}|deg\.? ?[cfk]?|[pnµμumcdhkg]?"
    r"(m[23²³]?|g|s|l|n|nm|pa|bar[ag]?|v|a|wh?|j|hz|ohm|ω|mol|t)|k|c|f|h|hr|min|sec|in|ft|mil|lbs?|oz|psi[ag]?|rpm"
    r"|pp[mb]|db|ph|hr[bc]|hv|gpm|ntu|cp|pct|pcs|units?|counts?|eur|usd|gbp|chf"
)
_BEGINS_AS_DECIMAL = re.compile(r"[~≈]?[-+−]?\d+[.,]\d++(?![-.,/:_]\w| ?[^\W\d])")  # not a date or "1.2 Drill"
_BEGINS_AS_NUMBER = re.compile(r"[<>≤≥~≈(]?=? ?[-+−]?[.,]?\d")


def uncomputed(cell: str) -> str:
    """Say what is wrong with a cell that is marked `UNCOMPUTED`."""
    return (
        f"the formula in cell {cell.removeprefix(UNCOMPUTED)} has no stored value; "
        "open the workbook in a spreadsheet program, recalculate it and save it"
    )


def _cleaned(text: str) -> str:
    # Only spaces are normalised: a footnote's superscript must not become a digit.
    if not text.isascii():
        text = "".join(" " if unicodedata.category(c) == "Zs" else c for c in text if unicodedata.category(c) != "Cf")
        text = text.translate(_LOOKALIKES)
    text = _FORTRAN_EXPONENT.sub("e", text.strip().removeprefix("'"))
    return re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else text


def _reading(text: str, mark: str) -> str | None:
    """Return `text` in Python's notation if it is a number whose decimal mark is `mark`."""
    other = "," if mark == "." else "."
    if other in text and not _GROUPED[other].fullmatch(text):
        return None
    plain = text.replace(other, "").replace(mark, ".")
    return plain if _PLAIN.fullmatch(plain) else None


def is_number(text: str) -> bool:
    """Say whether `text` is a bare number in any convention."""
    if _PLAIN.fullmatch(text) or text.startswith(UNCOMPUTED):
        return True
    text = _cleaned(text)
    return any(_reading(text, mark) for mark in ".,")


def is_unit(text: str) -> bool:
    """Say whether `text` is a usual unit of measurement."""
    return _UNIT.fullmatch(text) is not None


def is_doubtful_unit(text: str) -> bool:
    """Say whether what follows a number is an unknown word or a single letter."""
    return bool(text) and (not is_unit(text) or (len(text) == 1 and text.isalpha()))


def without_unit(text: str) -> tuple[str, str]:
    """Split "119.3 mm", "$5" or an accountant's "(1.5)" into a signed number and its unit."""
    if is_number(text):
        return text, ""
    cleaned = _cleaned(text)
    bracketed = cleaned.endswith(")") and cleaned.lstrip("$€£¥₹ ").startswith("(")
    if not (parts := _AFFIXED.fullmatch(cleaned.replace("(", "", 1)[:-1] if bracketed else cleaned)):
        return text, ""
    sign = "-" if bracketed or parts["minus"] else ""
    return sign + parts["sign"] + parts["digits"], parts["currency"] + (parts["unit"] or "")


def is_measurement(text: str) -> bool:
    """Say whether `text` is by itself a number, with or without a unit, or a bound such as "<0.01"."""
    if _PLAIN.fullmatch(text):
        return True
    digits, unit = without_unit(text.strip().lstrip("<>≤≥"))
    # "12B" and "5 March" may be labels; only their column can tell. After decimals, any word is a unit.
    return is_number(digits) and not (digits.isdigit() and is_doubtful_unit(unit))


def is_meant_as_number(text: str) -> bool:
    """Say whether `text` is a number with or without something more to it, as in "12B", "1.5*" or "1.5 ± 0.1"."""
    return is_number(without_unit(text.lstrip("<>≤≥"))[0]) or _BEGINS_AS_DECIMAL.match(text) is not None


def is_gap(text: str) -> bool:
    """Say whether a cell holds no number at all, as "NA" or "Bad Input" do, and not a misspelt one."""
    return not _BEGINS_AS_NUMBER.match(text.strip()) and not is_measurement(text)


@dataclass(frozen=True)
class Convention:
    """The decimal marks that a file is seen to use. With none or both, "1,234" cannot be read."""

    marks: frozenset[str] = frozenset(".")

    @classmethod
    def seen_in(cls, cells: Iterable[str], delimiter: str) -> "Convention":
        """Learn from the cells that can be read in only one way."""
        marks = set()
        for text in (_cleaned(without_unit(cell)[0]) for cell in cells):
            if len(possible := [mark for mark in ".," if _reading(text, mark)]) == 1:
                marks.add(possible[0])
        return cls(frozenset(marks)) if marks else cls(frozenset(delimiter if delimiter == ";" else ""))

    def plain(self, text: str) -> str:
        """Return `text` in Python's notation, with its digits as written, or raise ValueError saying why not."""
        if "," not in self.marks and _PLAIN.fullmatch(text):
            return text
        if text.startswith(UNCOMPUTED):
            raise ValueError(uncomputed(text))
        cleaned = _cleaned(text)
        readings = {mark: reading for mark in ".," if (reading := _reading(cleaned, mark))}
        if not readings:
            raise ValueError(f"{text[:40]!r} is not a number; correct it")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        written = "," if "," in cleaned else "."
        if self.marks == {written} or (written == "." and "," not in self.marks) or self.marks == {";"}:
            return readings[written]
        if self.marks == {"."}:
            return readings["."]
        raise ValueError(f"{text!r} could be {readings['.']} or {readings[',']}; write it without a thousands mark")
