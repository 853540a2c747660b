"""The package's exceptions and warnings."""

import traceback
from pathlib import Path


class InputError(ValueError):
    """An argument or a file that cannot be used. The message names the cause."""


class UnsupportedError(InputError):
    """A valid request that the chosen method cannot answer, or not in reasonable time."""


class ProtocolError(InputError):
    """A method that did not return one `Estimate` for each quantity."""


class NoNumberError(InputError):
    """A user's function or program whose answer is not a number."""


class SimulationError(RuntimeError):
    """A simulation that could not finish, such as one whose workers keep dying."""


class InputWarning(UserWarning):
    """Something about a file was assumed or skipped, and the user should know."""


class AccuracyWarning(UserWarning):
    """A number that missed its tolerance, or rests on an assumption that the data contradict."""


class ShortReferenceWarning(AccuracyWarning):
    """A reference with few rows for its chart. The command line says that beside the ARLs, and not as a warning."""


def raised_in(what: str, error: BaseException) -> str:
    """Return "raised ValueError in update (mine.py, line 3): ...", for an error caught around a user's code."""
    frames = traceback.extract_tb(error.__traceback__)[1:2]
    where = "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in frames)
    return f"raised {type(error).__name__} in {what}{where}: {error}"


def is_interrupt(error: BaseException | None) -> bool:
    """Say whether an exception comes from Ctrl-C. Libraries wrap an interrupt in errors of their own."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, KeyboardInterrupt):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False
