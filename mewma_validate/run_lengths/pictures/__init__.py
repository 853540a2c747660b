"""The pictures of run lengths."""
