"""What each command does. A command loads its own module here, and so only the part of the library that it uses."""

import importlib
from collections.abc import Callable

from ...files import writable_folder
from ..options import Values

# The module that has the function `COMMAND_action`, by the command's name.
MODULES = {
    "arl": "run_lengths",
    "run-length": "run_lengths",
    "threshold": "threshold",
    "design": "design",
    "steady-state": "steady_state",
    "reproduce": "reproduce",
    "compare": "validate",
    "run": "validate",
    "verify": "verify",
    "audit": "audit",
    "rank": "rank",
    "screen": "process",
    "profile": "process",
    "monitor": "process",
    "stress": "process",
}

Action = Callable[..., int | None]


def load(command: str) -> Action:
    """Return the function that does a command's work."""
    module = importlib.import_module(f"{__name__}.{MODULES[command]}")
    action: Action = getattr(module, f"{command.replace('-', '_')}_action")
    return action


def carry_out(action: Action, values: Values) -> int | None:
    """Do a command's work, and return any exit status. A picture's folder is tried first, so a bad one costs none."""
    if values.get("plot"):
        writable_folder(values["plot"].parent)
    return action(**values)
