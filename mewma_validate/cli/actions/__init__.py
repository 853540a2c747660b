"""What each command does. Importing this loads the library."""

from collections.abc import Callable

from ...files import writable_folder
from ..options import Values
from . import calculate, process, validate

ACTIONS: dict[str | None, Callable[..., int | None]] = {
    "arl": calculate.arl_action,
    "run-length": calculate.run_length_action,
    "threshold": calculate.threshold_action,
    "design": calculate.design_action,
    "steady-state": calculate.steady_state_action,
    "reproduce": validate.reproduce_action,
    "compare": validate.compare_action,
    "verify": validate.verify_action,
    "run": validate.run_action,
    "audit": validate.audit_action,
    "rank": validate.rank_action,
    "screen": process.screen_action,
    "profile": process.profile_action,
    "monitor": process.monitor_action,
    "stress": process.stress_action,
}


def carry_out(name: str | None, values: Values) -> int | None:
    """Do a command's work, and return any exit status. A picture's folder is tried first, so a bad one costs none."""
    if values.get("plot"):
        writable_folder(values["plot"].parent)
    return ACTIONS[name](**values)
