"""The work behind each command of the command line.

Once a command's options have been parsed and checked, `cli.command.Command` passes them to the command's action. An
action is a function named after its command, such as `run_length_action` for `run-length`. It takes the options as
keyword arguments, calls the library and prints the results. It returns an exit status, or None for success.

Only the module of the chosen command is imported, so each command loads only the part of the library that it uses.
"""

import importlib
import os
import sys
import warnings
from collections.abc import Callable

import click

from ...errors import InputWarning
from ...support import checks
from ...support.checks import spelt
from ...support.files import writable_folder
from ...support.usage import recorded_settings
from ..options import Values

# This maps the name of each command to the module of this package that holds its action.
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

# These simulation options get a warning if they were given but never used. Each value is the reason in that warning.
_REASONS_FOR_NO_EFFECT = {
    "seed": "no simulation used it",
    "warm_up": "it applies only to a simulated conditional or cyclical measure without --change-point",
}
_SUBGROUP_NOTE = (
    "Note: With --subgroup-size n, the shift is that of the subgroup's mean, and run lengths count subgroups. "
    "If single observations shift by a distance d, give --shift d·√n."
)
# An idle thread of OpenBLAS spins for 2^28 processor cycles before it sleeps, which adds about a tenth of a second of
# CPU time to each occasional matrix product. The commands that can compute a guarantee lower that exponent.
_GUARANTEE_COMMANDS = ("threshold", "profile", "monitor")
_BLAS_WAIT = "20"

Action = Callable[..., int | None]


def load(command: str) -> Action:
    """Import and return the action of the named command."""
    # OpenBLAS reads this setting when NumPy is imported. A user's own value is kept.
    if command in _GUARANTEE_COMMANDS and "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_WAIT)
    module = importlib.import_module(f"{__name__}.{MODULES[command]}")
    action: Action = getattr(module, f"{command.replace('-', '_')}_action")
    return action


def _has_shift(values: Values) -> bool:
    """Return whether the command reports on a shift or drift that is stated as a Mahalanobis distance."""
    if "shift" not in values:
        return False
    # None means that the command uses its default shifts.
    return values["shift"] is None or any(values["shift"]) or bool(values.get("drift"))


def perform(action: Action, values: Values) -> int | None:
    """Call an action with the parsed options, and return its exit status.

    This also does the checks, and prints the notes, that all commands share.
    """
    # Check the folder of the plot first, so that a bad path does not waste a long computation.
    if values.get("plot"):
        writable_folder(values["plot"].parent)
    # Depending on the command, --subgroup-size is one number or several.
    has_subgroups = max(checks.several(values.get("subgroup_size") or 1)) > 1
    if has_subgroups and _has_shift(values):
        click.echo(_SUBGROUP_NOTE, err=True)
    # The library adds a pair (name, value) to `used` whenever a seed or a warm-up influences a result.
    with recorded_settings() as used:
        status = action(**values)
    # A command without --replications does not simulate, so its --seed has another purpose.
    if "replications" in values:
        for name, reason in _REASONS_FOR_NO_EFFECT.items():
            if values.get(name) is not None and (name, values[name]) not in used:
                # `spelt` turns a keyword into its option, such as warm_up into --warm-up.
                warnings.warn(f"{spelt(name)} had no effect, because {reason}.", InputWarning, stacklevel=1)
    return status
