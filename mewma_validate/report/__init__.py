"""All presentation: one document, rendered as HTML, Markdown and plain text. Matplotlib loads only on saving."""
