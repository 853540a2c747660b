"""Lists of names as they are typed: with commas between them, though a name may have commas of its own."""

from collections.abc import Callable, Iterable
from typing import Any


def split_names(items: Iterable[Any], is_name: Callable[[str], object]) -> list[Any]:
    """Divide each text at its commas, but not within the longest pieces that are names."""
    names = []
    for item in items:
        if not isinstance(item, str):
            names.append(item)
            continue
        pieces = item.split(",")
        while pieces:
            count = next((count for count in range(len(pieces), 1, -1) if is_name(",".join(pieces[:count]).strip())), 1)
            names += filter(None, [",".join(pieces[:count]).strip()])
            pieces = pieces[count:]
    return names
