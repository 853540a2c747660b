"""Our methods by name, and how any method is asked."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

from .. import checks
from ..errors import AccuracyWarning, InputError, UnsupportedError
from ..integral import Integral
from ..markov import MarkovChain
from ..model.chart import Chart
from ..model.estimate import Estimate, Method
from ..model.quantity import Quantity
from ..simulation import MonteCarlo

METHODS: dict[str, type[Integral | MarkovChain | MonteCarlo]] = {
    method.name: method for method in (Integral, MarkovChain, MonteCarlo)
}


def as_method(method: Method | str | None) -> Method:
    """Return the method that a name stands for, with default settings; None is the integral equation."""
    if method is None or isinstance(method, str):
        return METHODS[checks.choice("method", "integral" if method is None else method, METHODS)]()
    if not isinstance(method, Method) or isinstance(method, type):
        raise InputError(f"method must be a name, or an object with a name and an evaluate method, not {method!r}")
    return method


def evaluate(method: Method, chart: Chart, quantities: Sequence[Quantity]) -> list[Estimate]:
    """Call a method, and check that it kept to the protocol."""
    for cause in filter(None, (uncovered(method, quantity) for quantity in quantities)):
        raise UnsupportedError(cause)
    estimates = list(method.evaluate(chart, quantities))
    if len(estimates) != len(quantities) or not all(isinstance(item, Estimate) for item in estimates):
        raise InputError(f"the method {method.name!r} must return one Estimate for each quantity")
    return estimates


def _depth(method: Method, name: str) -> float:
    """Return how far up its ancestry a method defines a member: 0 for the object itself, infinity for nowhere."""
    owners = (method, *type(method).__mro__)
    return next((at for at, owner in enumerate(owners) if name in getattr(owner, "__dict__", ())), math.inf)


def optional(method: Method, name: str) -> Any:
    """Return an optional member of the protocol, or None. Only a method that has `covers` is taken to know of them."""
    return getattr(method, name, None) if _depth(method, "covers") < math.inf else None


def batched(method: Method) -> Any:
    """Return the `evaluate_all` of a method that has one. A subclass's own `evaluate` must not be bypassed."""
    return optional(method, "evaluate_all") if _depth(method, "evaluate_all") <= _depth(method, "evaluate") else None


def uncovered(method: Method, quantity: Quantity) -> str:
    """Say why a method must not be asked, or nothing. A subclass that computes for itself inherits no `covers`."""
    declared = _depth(method, "covers") <= min(_depth(method, "evaluate"), _depth(method, "evaluate_all"))
    covers = checks.several(optional(method, "covers")) if declared else []
    for need, present in (("drift", quantity.drift != 0), ("scale", quantity.scale != 1)):
        if present and need not in covers:
            return f"the method {method.name!r} does not say that it handles a {need}: {need!r} is not in its covers"
    return ""


def check(method: Method, chart: Chart, quantity: Quantity) -> None:
    """Refuse, before any long work, what has no meaning or what the method knows to be out of its reach."""
    quantity.check(chart)
    if cause := uncovered(method, quantity):
        raise UnsupportedError(cause)
    if own := optional(method, "check"):
        own(chart, quantity)


def warn_unconverged(method: Method, estimates: Sequence[Estimate]) -> None:
    """Warn once of all the estimates that missed their tolerance."""
    if missed := [estimate for estimate in estimates if not estimate.converged]:
        warnings.warn(
            f"{len(missed)} of {len(estimates)} {method.name} results did not converge to their tolerance; "
            f"the first is {missed[0].value:.10g} with error {missed[0].error:.2g}",
            AccuracyWarning,
            stacklevel=3,
        )
