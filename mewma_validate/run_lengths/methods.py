"""Our methods by name, and how any method is asked."""

import warnings
from collections.abc import Sequence
from typing import TypeGuard

from .. import checks
from ..errors import AccuracyWarning, InputError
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
    estimates = list(method.evaluate(chart, quantities))
    if len(estimates) != len(quantities) or not all(isinstance(item, Estimate) for item in estimates):
        raise InputError(f"the method {method.name!r} must return one Estimate for each quantity")
    return estimates


def batched(method: Method) -> TypeGuard[MonteCarlo]:
    """Say whether a method simulates many charts as one run. A subclass's own `evaluate` must not be bypassed."""
    return isinstance(method, MonteCarlo) and type(method).evaluate is MonteCarlo.evaluate


def warn_unconverged(method: Method, estimates: Sequence[Estimate]) -> None:
    """Warn once of all the estimates that missed their tolerance."""
    if missed := [estimate for estimate in estimates if not estimate.converged]:
        warnings.warn(
            f"{len(missed)} of {len(estimates)} {method.name} results did not converge to their tolerance; "
            f"the first is {missed[0].value:.10g} with error {missed[0].error:.2g}",
            AccuracyWarning,
            stacklevel=3,
        )
