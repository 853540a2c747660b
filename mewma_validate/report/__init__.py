"""Reports: one document, rendered as HTML, Markdown and plain text. Matplotlib loads only on saving."""

from .document import Bullets, Cell, Document, Picture, Section, Table, Text
from .saving import Report

__all__ = ["Bullets", "Cell", "Document", "Picture", "Report", "Section", "Table", "Text"]
