"""A uniform interface to every method of computing run lengths.

A method takes a chart and a list of quantities, such as the ARL under a given shift, and returns one `Estimate` for
each quantity. A user may give the name of a built-in method, any object with the members `name` and `evaluate`, or a
plain function. Functions such as `arl` and `compare` pass that argument to `as_method`, which wraps it in an `Adapter`.
The rest of the library calls only the adapter, and so need not know which optional members the method has.

Every method is assumed to handle a step in the mean, for a MEWMA `Chart` on ideal data. Ideal data are independent and
normal, with known parameters. A method lists what else it handles in the optional member `covers`, which may contain
"drift", "scale", "sigma_after", "data", "sampling", "exact_sampling" and "rule". The last stands for a `RuleChart`,
which is a chart with any update rule, such as MCUSUM. "scale" and "sigma_after" are changes in the spread and in the
covariance matrix, and "data" stands for data that are not ideal. "sampling" stands for a sampling scheme or a unit
other than samples, and "exact_sampling" for their combination with the exact covariance. The other optional members,
which docs/structure.md specifies, are these:

- `check` raises an error for a quantity that the method declines, without computing anything.
- `evaluate_all` evaluates many charts in one call.
- `worker_count` gives the number of processes to use for a given number of charts.
- `settings` holds the settings for reports, and `implied` names the settings that follow from the others.
"""

import pkgutil
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ..errors import AccuracyWarning, InputError, ProtocolError, UnsupportedError
from ..model.data.description import IDEAL
from ..model.estimate import Estimate, Method
from ..model.quantity import Quantity
from ..model.rules import AnyChart, RuleChart, plain_mewma
from ..support import checks
from ..support.choices import METHOD_NAMES, MethodName
from ..support.execution.workers import run_tasks
from ..support.files import PathLike
from ..support.sentences import explained
from .functions import FunctionMethod

Value = TypeVar("Value")
MethodLike = Method | MethodName | Callable[..., Any]
Request = tuple[AnyChart, Sequence[Quantity]]

_CLASSES: dict[MethodName, str] = {
    "integral": "integral:Integral",
    "markov": "markov:MarkovChain",
    "monte-carlo": "simulation:MonteCarlo",
    "proof": "proof:Proof",
    "collocation": "collocation:Collocation",
}


def method_class(name: str) -> Any:
    """Return the class of the built-in method with this name, without importing the other methods."""
    return pkgutil.resolve_name(f"{__package__}.{_CLASSES[checks.choice('method', name, METHOD_NAMES)]}")


def _overrides(method: Method, member: str, others: Sequence[str]) -> bool:
    """Return whether the method defines `member`, and no subclass has since replaced any of the `others`.

    For example, let a user subclass `MonteCarlo` and replace only `evaluate`. The inherited `evaluate_all` would bypass
    the user's computation, so that member must be ignored. With "evaluate_all" as `member` and "evaluate" among the
    `others`, the result is accordingly False. The result is True if the subclass replaces both members, or neither.

    The instance and then its classes are searched in the method resolution order, and the first of them that defines
    any of the names decides. With no `others`, the result simply says whether `member` is defined anywhere.
    """
    for owner in (method, *type(method).__mro__):
        if defined := {member, *others} & getattr(owner, "__dict__", {}).keys():
            return member in defined
    return False


def _samples_with_exact_covariance(chart: AnyChart, quantity: Quantity) -> bool:
    """Return whether the quantity has a sampling scheme or a unit, and the chart's limits change with each sample."""
    return quantity.involves_sampling and getattr(plain_mewma(chart), "covariance", None) == "exact"


class Adapter:
    """A wrapper that supplies defaults for a method's optional members, and checks the method's answers.

    Attributes
    ----------
    method : Method
        The wrapped method.
    name : str
        The name of the method in results and messages.
    covers : list of str
        What the method handles beyond a step in the mean of a MEWMA chart on ideal data.
    is_batched : bool
        Whether the method evaluates all charts in one call of `evaluate_all`, which may keep a checkpoint.
    """

    def __init__(self, method: Method) -> None:
        self.method = method
        self.name = method.name
        # Only a method that declares `covers` is taken to know the optional members. In any other method, a member
        # called `check` or `settings` may mean something else.
        extended: Any = method if _overrides(method, "covers", ()) else None
        # An inherited `covers` is ignored if a subclass has replaced the computation that it describes.
        has_own_covers = _overrides(method, "covers", ("evaluate", "evaluate_all"))
        self.covers: list[str] = checks.several(extended.covers) if has_own_covers else []
        self._extended = extended
        self._check = getattr(extended, "check", None)
        self._evaluate_all = self._optional_function("evaluate_all")
        self._worker_count = self._optional_function("worker_count")
        self.is_batched = bool(self._evaluate_all)

    def _optional_function(self, name: str) -> Any:
        """Return the method's `evaluate_all` or `worker_count`, or None if the method has no such function.

        An inherited function is ignored if a subclass has replaced `evaluate`.
        """
        function = getattr(self._extended, name, None)
        return function if callable(function) and _overrides(self.method, name, ["evaluate"]) else None

    @property
    def settings(self) -> dict[str, Any]:
        """The method's settings, as reports record them."""
        return dict(getattr(self._extended, "settings", None) or {})

    @property
    def implied(self) -> set[str]:
        """The names of the settings that follow from the others, and that the method's label may therefore omit."""
        return set(getattr(self._extended, "implied", None) or ())

    def _converted(self, chart: AnyChart) -> Any:
        """Return the chart in the form that the method expects.

        A `RuleChart` whose rule is the ordinary MEWMA becomes a `Chart`, unless the method handles rules itself.
        """
        return chart if "rule" in self.covers else plain_mewma(chart) or chart

    def uncovered(self, chart: AnyChart, quantity: Quantity) -> str:
        """Return a message if the chart or the quantity needs something outside `covers`, or else an empty string."""
        # Each key is an entry that `covers` must have, and each value describes that entry to the user.
        # `beyond_step` holds the parts of the change other than a step in the mean, such as a drift.
        needs = dict(quantity.change.beyond_step)
        if quantity.data != IDEAL:
            needs["data"] = f"non-default data ({quantity.data})"
        if quantity.involves_sampling:
            needs["sampling"] = quantity.sampling_description
        if _samples_with_exact_covariance(chart, quantity):
            needs["exact_sampling"] = f"{quantity.sampling_description} with the exact covariance"
        if isinstance(self._converted(chart), RuleChart):
            needs = {"rule": f"the rule {chart.name!r}"} | needs
        for need, description in needs.items():
            if need not in self.covers:
                return self._uncovered_message(need, description)
        return ""

    def _uncovered_message(self, need: str, description: str) -> str:
        """Return the message that refuses a request. For a user's own method, add advice on declaring `covers`."""
        if need == "rule":
            problem = f"covers only MEWMA charts with one smoothing constant, not {description}"
        else:
            problem = f"does not cover {description}"
        alternative = ", or the integral method for a MEWMA chart on normal data" if need == "sampling" else ""
        message = f"The method {self.name!r} {problem}. Use the monte-carlo method to simulate this case{alternative}."
        if isinstance(self.method, FunctionMethod) and need == "rule":
            return f"{message} If your function does compute this chart, give it the attribute covers = ['rule']."
        is_built_in = type(self.method).__module__.startswith(f"{__package__}.")
        if is_built_in:
            return message
        return f"{message} If your method does handle the case, list {need!r} in an attribute `covers` of its class."

    def _chart_if_covered(self, chart: AnyChart, quantities: Sequence[Quantity]) -> Any:
        """Return the chart in the method's form, or raise an `UnsupportedError` if any quantity is not covered."""
        converted = self._converted(chart)
        for quantity in quantities:
            if cause := self.uncovered(chart, quantity):
                raise UnsupportedError(cause)
            # The direction of the shift does not affect a MEWMA chart on ideal data, so a method may never notice that
            # the vector has the wrong length. `quantity.check` raises an error if the quantity does not suit the chart.
            # A warning limit is left out of this check, because the chart's threshold may still be provisional.
            if quantity.direction:
                replace(quantity, sampling=None).check(converted)
        return converted

    def check_unsolved(self, template: AnyChart, quantity: Quantity) -> None:
        """Raise the errors that do not depend on the threshold, before any time is spent on finding a threshold.

        `template` is the chart with a provisional threshold.
        """
        chart = self._chart_if_covered(template, [quantity])
        # The full check involves the threshold of a `Chart`. For a `RuleChart`, only a warning limit does.
        if isinstance(chart, RuleChart):
            replace(quantity, sampling=None).check(chart)
        quantity.check_dimension(chart.p)

    def check(self, chart: AnyChart, quantity: Quantity) -> None:
        """Raise an `InputError`, before any long computation, if the request is invalid or the method declines it."""
        chart = self._chart_if_covered(chart, [quantity])
        quantity.check(chart)
        if self._check:
            self._check(chart, quantity)

    def evaluate(self, chart: AnyChart, quantities: Sequence[Quantity]) -> list[Estimate]:
        """Return one estimate for each quantity of one chart."""
        return self._checked_answer(
            self.method.evaluate(self._chart_if_covered(chart, quantities), quantities), quantities
        )

    def _checked_answer(self, answer: Sequence[Estimate], quantities: Sequence[Quantity]) -> list[Estimate]:
        """Return the method's answer as a list, or raise a `ProtocolError` unless it has one estimate per quantity."""
        estimates = list(answer)
        if len(estimates) != len(quantities) or not all(isinstance(estimate, Estimate) for estimate in estimates):
            raise ProtocolError(f"The method {self.name!r} must return one Estimate for each quantity.")
        return estimates

    def evaluate_all(
        self, requests: Sequence[Request], folder: PathLike | None = None, *, progress: bool = False
    ) -> tuple[list[list[Estimate]], float]:
        """Return a list of estimates for each request, and the total time in seconds.

        A request is a chart with its quantities. A batched method gets all the requests in one call of its own
        `evaluate_all`, and keeps its checkpoint in `folder` if one is given. Any other method gets one call of
        `evaluate` for each chart. Such a method has no checkpoint, so giving a `folder` raises an `InputError`.
        """
        if self._evaluate_all:
            admitted = [(self._chart_if_covered(chart, quantities), quantities) for chart, quantities in requests]
            results, seconds = self._evaluate_all(admitted, folder=folder, progress=progress)
            return results, seconds
        if folder is not None:
            raise InputError(
                f"A checkpoint applies only to a simulation, not to the method {self.name!r}. Omit the checkpoint."
            )
        started = time.perf_counter()
        # A method that uses worker processes is slow, so every chart is checked before any is computed.
        if self._worker_count:
            for chart, quantities in requests:
                for quantity in quantities:
                    self.check(chart, quantity)
        return self.for_each_chart(Adapter.evaluate, requests, progress=progress), time.perf_counter() - started

    def for_each_chart(
        self, function: Callable[..., Value], requests: Sequence[Request], *, progress: bool
    ) -> list[Value]:
        """Return ``function(self, chart, quantities)`` for each request, in as many processes as the method uses."""
        workers = self._worker_count(len(requests)) if self._worker_count else 1
        tasks = [(self, self._converted(chart), quantities) for chart, quantities in requests]
        return run_tasks(function, tasks, workers, f"Solving ({self.name})", progress=progress)

    def warn_unconverged(self, estimates: Sequence[Estimate], stacklevel: int = 3) -> None:
        """Issue a single `AccuracyWarning` if any of the estimates did not reach their tolerance."""
        unconverged = [estimate for estimate in estimates if not estimate.converged]
        if not unconverged:
            return
        first = unconverged[0]
        if len(estimates) == 1:
            summary = f"The {self.name} result did not converge to its tolerance. Its value"
        else:
            summary = (
                f"{len(unconverged)} of {len(estimates)} {self.name} results did not converge to their tolerance. "
                "The first such value"
            )
        message = f"{summary} is {first.value:.10g}, with an error of {first.error:.2g}."
        if first.note:
            message += " " + explained("Do not trust that value", first.note)
        warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)


def as_method(method: "MethodLike | Adapter") -> Adapter:
    """Return an `Adapter` for the name of a built-in method, a method object or a function."""
    if isinstance(method, Adapter):
        return method
    if isinstance(method, str):
        return Adapter(method_class(method)())
    if isinstance(method, type) or not (isinstance(method, Method) or callable(method)):
        raise InputError(
            "The method must be a name such as 'integral', a function, or an object with the members `name` and "
            f"`evaluate`, not {method!r}."
        )
    return Adapter(method if isinstance(method, Method) else FunctionMethod(method))


def default_method(charts: Sequence[AnyChart], quantities: Sequence[Quantity]) -> MethodName:
    """Return "integral" if that method covers all the charts and quantities, and "monte-carlo" otherwise."""
    has_rule = any(isinstance(chart, RuleChart) for chart in charts)
    sampled = next((quantity for quantity in quantities if quantity.involves_sampling), None)
    if has_rule or (sampled and any(_samples_with_exact_covariance(chart, sampled) for chart in charts)):
        return "monte-carlo"
    return "integral" if all(quantity.is_ideal for quantity in quantities) else "monte-carlo"
