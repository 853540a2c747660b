"""What the command audit does."""

import functools
from pathlib import Path
from typing import Any

from ...auditing import audit
from ...errors import InputError
from .. import options
from .arguments import combinations
from .printing import saved, show_verdicts


def audit_action(table: Path, out: Path | None, **values: Any) -> int:
    """Carry out `audit`."""
    names = ("p", "smoothing", "threshold", "arl0", "shift", "drift", "scale", "measure", "head_start", "covariance")
    defaults, *others = combinations(values, names)
    if others:
        raise InputError("each option of audit takes one value: put several in a column of the table")
    rules = options.given(values, ("L", "alpha", "tolerance", "ignore", "rename", "across", "brackets", "prove"))
    place = options.given(values, ("sheet", "skip_lines", "encoding"))
    make = functools.partial(audit, table, **defaults, **rules, **place, progress=True)
    return show_verdicts([saved(make, out)], values)
