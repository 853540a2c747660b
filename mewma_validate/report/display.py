"""How a result shows itself at the prompt and in a notebook: as its document, in brief."""

from dataclasses import replace

from . import page, text
from .document import Block, Bullets, Document, Picture, Section, Table

_ROWS = 30  # of a table. Of a longer one only the ends are shown, as pandas does
_ITEMS = 10  # of a list


def _shortened(block: Block) -> Block:
    if isinstance(block, Table) and len(block.rows) > _ROWS:
        kept = _ROWS // 3
        gap = f"… {len(block.rows) - 2 * kept:,} more rows …"
        return replace(block, rows=[*block.rows[:kept], gap, *block.rows[-kept:]])
    if isinstance(block, Bullets) and len(block.items) > _ITEMS + 1:
        return Bullets([*block.items[:_ITEMS], f"… and {len(block.items) - _ITEMS:,} more."])
    return block


def _in_brief(document: Document) -> Document:
    """Keep what the terminal shows, cut short, after the first picture."""
    blocks = (block for section in document.sections for block in section.blocks)
    pictures = [block for block in blocks if isinstance(block, Picture)][:1]
    sections = [
        replace(section, blocks=[_shortened(block) for block in section.blocks if not isinstance(block, Picture)])
        for section in document.sections
        if section.brief
    ]
    return replace(document, sections=[*[Section("", pictures)] * len(pictures), *sections])


class Displayed:
    """A result that has a document. A dataclass must leave its `repr` to this."""

    @property
    def _document(self) -> Document:
        raise NotImplementedError

    def __repr__(self) -> str:
        document = _in_brief(self._document)
        return f"{text.printable(document.title)}\n\n{text.summary(document)}"

    def _repr_html_(self) -> str:
        document = _in_brief(self._document)
        return page.html(document, page.images_of(document), "notebook.html.jinja")
