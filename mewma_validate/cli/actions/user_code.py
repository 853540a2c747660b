"""What FILE.py:NAME names: something that a user's own file defines."""

import contextlib
import importlib
import importlib.util
import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...errors import InputError, is_interrupt


def _is_importable(file: Path) -> bool:
    """Say whether importing the file's name would give this file, and not another module."""
    if not file.stem.isidentifier() or file.stem in sys.modules:
        return False
    found = importlib.util.find_spec(file.stem)
    return found is not None and found.origin == str(file)


def _run(file: Path, *, as_module: bool) -> dict[str, Any]:
    if not file.is_file():
        raise InputError(f"cannot read {file}: there is no such file")
    whole_path = file.resolve()
    sys.path.append(str(whole_path.parent))  # for the modules beside it; last, so that none hides one of ours
    try:
        if as_module and _is_importable(whole_path):
            return vars(importlib.import_module(file.stem))
        return runpy.run_path(str(file), run_name="mewma_validate_rules")
    except (Exception, SystemExit) as error:
        if is_interrupt(error):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename in (str(file), str(whole_path))]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{file}{where} raised {type(error).__name__}: {error}") from error


def _named(file: Path, defined: dict[str, Any], name: str, kind: str, is_of_kind: Callable[[Any], bool]) -> Any:
    if name not in defined:
        others = [key for key, value in defined.items() if is_of_kind(value) and not key.startswith("_")]
        raise InputError(f"{file} defines no {name!r}" + (f"; its {kind}s are {', '.join(others)}" if others else ""))
    if isinstance(defined[name], str):
        raise InputError(f"{name!r} in {file} is text, not a {kind}")
    return defined[name]


def rule_in(file: Path, name: str) -> Any:
    """Run a file, and return the rule that it defines, or what makes one. It is no module, so workers get its code."""
    defined = _run(file, as_module=False)
    return _named(file, defined, name, "rule", lambda value: hasattr(value, "start") and hasattr(value, "update"))


def method_in(text: str) -> Any:
    """Return the function or the method that FILE.py:NAME names. A class is called to make the method.

    The file is imported where its name allows, so that its code can start processes of its own.
    """
    path, _, name = text.rpartition(":")
    if not path or text.lower().endswith(".py"):
        raise InputError(f"give the file and the function's name, as in mine.py:arl, not {text!r}")
    file = Path(path).expanduser()
    defined = _run(file, as_module=True)

    def is_own(value: Any) -> bool:
        return callable(value) and getattr(value, "__module__", None) == defined["__name__"]

    found = _named(file, defined, name, "function", is_own)
    if not isinstance(found, type):
        return found
    try:
        return found()
    except Exception as error:
        raise InputError(f"{name}() in {file} raised {type(error).__name__}: {error}") from error


def prints_to_stderr() -> contextlib.AbstractContextManager[object]:
    """Keep what a user's code prints out of the results on standard output."""
    return contextlib.redirect_stdout(sys.stderr)
