"""Markdown and terminal renderings."""

import re
import textwrap
from collections.abc import Iterable

from .document import Block, Bullets, Cell, Code, Document, Picture, Section, Table, Text

_MARKUP = re.compile(r"[\\`*\[\]|~$#]|(?<!\w)_|_(?!\w)|(?<=\w)[:.](?=//)|(?<=www)\.|@")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]+")
_PASTED = re.compile(r"--(?:rename|ignore|exclude|where)[ =](?:'[^']*'|[^\s'])+")
_UNBROKEN = "\0"  # stands for a space while lines are broken; printable text never has it
_WIDTH = 100


def printable(text: str) -> str:
    """Return `text` on one line, without the control characters that a terminal would obey."""
    return _CONTROLS.sub(" ", text)


def escaped(text: str) -> str:
    """Return `text` on one line, so that Markdown takes none of it for markup."""
    return _MARKUP.sub(lambda match: "\\" + match[0], printable(text).strip()).translate(_ENTITIES)


def _paragraph(text: str) -> str:
    return re.sub(r"^(\d*)([-+=]|[.)](?=\s))", r"\1\\\2", escaped(text))


def _markdown_cell(cell: str | Cell) -> str:
    text = escaped(str(cell))
    return f"**{text}**" if text and isinstance(cell, Cell) and cell.style in ("bad", "doubt") else text


def _markdown_block(block: Block) -> str:
    if isinstance(block, Text):
        return _paragraph(block.text)
    if isinstance(block, Bullets):
        return "\n".join(f"- {_paragraph(item)}" for item in block.items)
    if isinstance(block, Code):
        # A fence ends only at a line of its own, and the code is one line that holds more than backticks.
        return f"```{block.language}\n{printable(block.code)}\n```"
    if isinstance(block, Picture):
        return f"![{block.name}]({block.name}.png)\n\n{_paragraph(block.caption)}"
    width = len(block.header)
    rows = [
        [escaped(name) for name in block.flat_header],
        [":--" if at in block.prose else "--:" for at in range(width)],
    ]
    for row in block.rows:
        band = isinstance(row, str)
        rows.append([f"**{escaped(str(row))}**", *[""] * (width - 1)] if band else [_markdown_cell(c) for c in row])
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def markdown(document: Document) -> str:
    """Return the whole document."""
    parts = [f"# {escaped(document.title)}", f"**{escaped(document.conclusion)}**"]
    for section in document.sections:
        parts += [f"## {escaped(section.title)}", *map(_markdown_block, section.blocks)]
    return "\n\n".join(parts) + "\n"


def aligned(table: Table) -> str:
    """Return a table in padded columns. Nothing is cut off."""
    rows = [
        row if isinstance(row, str) else [printable(str(cell)) for cell in row] for row in (table.header, *table.rows)
    ]
    widths = [max(map(len, column)) for column in zip(*(row for row in rows if not isinstance(row, str)), strict=True)]
    lines = [""]
    at = 0
    for title, count in table.groups:
        lines[0] += title.center(sum(widths[at : at + count]) + 2 * count - 2, "-" if title else " ") + "  "
        at += count
    for row in rows:
        padded = (str.ljust if place in table.prose else str.rjust for place in range(len(widths)))
        cells = [row] if isinstance(row, str) else [f(c, w) for f, c, w in zip(padded, row, widths, strict=True)]
        lines.append(printable("  ".join(cells)))
    return "\n".join(line.rstrip() for line in lines if line)


def _wrapped(text: str, indent: str = "") -> str:
    """Break a text into lines, but never within an option that is there to be pasted."""
    text = _PASTED.sub(lambda found: found[0].replace(" ", _UNBROKEN), printable(text))
    lines = textwrap.fill(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False)
    return lines.replace(_UNBROKEN, " ")


def brief(sections: Iterable[Section]) -> str:
    """Return the tables, lists and code of the sections that are for the terminal."""
    parts = []
    for section in sections:
        if section.brief:
            parts.append(printable(section.title))
            for block in section.blocks:
                if isinstance(block, Table):
                    parts.append(aligned(block))
                elif isinstance(block, Code):
                    parts.append(f"    {printable(block.code)}")
                elif isinstance(block, Bullets):
                    parts.append("\n".join(_wrapped(f"- {item}", indent="  ") for item in block.items))
    return "\n\n".join(parts)


def summary(document: Document) -> str:
    """Return the brief sections, and the conclusion last, where the eye lands in a terminal."""
    return "\n\n".join(filter(None, [brief(document.sections), _wrapped(document.conclusion)]))
