"""Keep the digits of a number apart from the scripts and unknown macros around them in a LaTeX cell.

The translation from LaTeX leaves control characters around each superscript and subscript, and at each change of
size. In a cell that holds a number, such text is a footnote mark, an error or something unknown. It never becomes
part of the number.
"""

import re

SCRIPT_START = "\x01"  # This character is followed by ^ or _, and then by the script's text.
SCRIPT_END = "\x02"
SIZE_CHANGE = "\x03"
# This mark follows a number whose markup was not understood.
UNREAD_MARKUP = "⁇"

_SCRIPT = re.compile(f"{SCRIPT_START}([_^])([^{SCRIPT_START}{SCRIPT_END}]*){SCRIPT_END}")
_EXPONENT = rf" ?{SCRIPT_START}\^ ?([-+−]?\d+) ?{SCRIPT_END}"
_TIMES_POWER_OF_TEN = re.compile(rf"(?<=\d) ?[×·] ?10{_EXPONENT}")
_POWER_OF_TEN = re.compile(rf"(?<![\w.,])10(?={SCRIPT_START}\^[-−]?\d{SCRIPT_END}){_EXPONENT}")
_RESIZED_DIGITS = re.compile(rf"(?<=\d) ?{SIZE_CHANGE} ?([\d.]+)")
_MACRO = re.compile(r"\\[A-Za-z]+ ?")
_NUMBER = r"[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?"
_NUMERIC_CELL = re.compile(rf"[~∼≈<>≤≥]? ?(?:{_NUMBER})?[*†‡§]* ?(?:± ?{_NUMBER}|[(\[] ?±? ?{_NUMBER} ?[)\]])?[*†‡§]*")
_FOOTNOTE = re.compile(r"[*†‡§⋆]+|[a-z](?:, ?[a-z])*")
_RAISED = str.maketrans("abcd", "ᵃᵇᶜᵈ")


def _single_spaced(text: str) -> str:
    return " ".join(text.split())


def _numeric_cell(text: str) -> str | None:
    """Return a cell's numbers, followed by a mark for the markup around them. Return None if the cell has words."""
    marks = UNREAD_MARKUP if _MACRO.search(text) else ""

    def without_script(script: re.Match[str]) -> str:
        nonlocal marks
        content = script[2].strip()
        if re.fullmatch(rf"± ?{_NUMBER}|\( ?±? ?\d*[.,]\d+ ?\)", content):
            return f" {content}"
        if script[1] == "^" and _FOOTNOTE.fullmatch(content):
            marks += content.translate(_RAISED) if re.fullmatch("[*†‡§]+|[a-d]", content) else "*"
        elif content:
            marks += UNREAD_MARKUP
        return " "

    numbers = _single_spaced(_SCRIPT.sub(without_script, _MACRO.sub(" ", text)))
    return numbers + marks if re.search(r"\d", numbers) and _NUMERIC_CELL.fullmatch(numbers) else None


def resolved(text: str) -> str:
    """Return the plain text of a cell or a caption, without the control characters of the translation."""
    text = _single_spaced(text).replace("∗", "*")
    if whole := _SCRIPT.fullmatch(text):  # A cell that is lowered as a whole has only been moved.
        text = whole[2] if whole[1] == "_" else text
    text = _RESIZED_DIGITS.sub(rf"{SCRIPT_START}_\1{SCRIPT_END}", text).replace(SIZE_CHANGE, "")
    text = _TIMES_POWER_OF_TEN.sub(r"e\1", text)
    text = _POWER_OF_TEN.sub(lambda match: f"{10.0 ** int(match[1].replace('−', '-')):.10g}", text)
    if (SCRIPT_START in text or "\\" in text) and (numbers := _numeric_cell(text)):
        return numbers
    return _single_spaced(text.replace(SCRIPT_START, "").replace(SCRIPT_END, ""))
