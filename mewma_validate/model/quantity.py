"""`Quantity`, which specifies one number to compute about a chart's run length.

A quantity says what happens to the process, in which state that change finds the chart (the "measure"), and which
statistic of the run length is wanted. It includes neither the chart nor the method. Functions such as `arl_table` and
`compare` expand their arguments into quantities with `cross`, and pass the quantities to a method.

A "cell" is one quantity for one chart. Data are called "ideal" if they are independent and standard normal, and the
chart knows their parameters. A `State` gives the position of a MEWMA chart as its T² and its angle to the shift. A
`Chart` is a MEWMA chart, whereas a `RuleChart` is any chart that is defined by a rule for updating its state.

`checks.several` turns one value or several into a list, and turns None into []. `checks.listed` does the same, except
that it turns None into [None] and rejects an empty list.
"""

import functools
import itertools
import math
from collections.abc import Collection, Iterable
from dataclasses import KW_ONLY, asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from ..errors import InputError, UnsupportedError
from ..support import checks
from ..support.choices import MEASURES, UNITS, Measure, Unit
from ..support.sentences import sentence
from .change import IN_CONTROL, Change
from .chart import State
from .covariance import Matrix, check_order, checked_covariance
from .data.description import IDEAL, Data, as_data, listed_data
from .rules import AnyChart, RuleChart
from .sampling import FIXED, Sampling, checked_sampling, listed_samplings
from .statistics import MEAN, Statistic, StatisticRequest, statistic_named

MAX_CELLS = 10_000


@dataclass(frozen=True)
class Quantity:
    """The specification of one statistic of the run length N, such as the steady-state ARL at a given shift.

    N counts the observations from the first changed one up to and including the alarm. Functions such as `arl` create
    quantities from their arguments. You need this class only to implement a `Method`, or to call one directly.

    Parameters
    ----------
    shift : float, default 0
        The Mahalanobis distance (not squared) of the new mean from the in-control mean.
    measure : {"zero-state", "conditional", "cyclical", "worst-case"}, default "zero-state"
        The state of the chart when the change occurs: its initial state, its steady state given no false alarm, its
        steady state with a restart after each false alarm, or the least favourable state.
    change_point : int, optional
        The number τ of the first changed observation, for the conditional or the cyclical measure. The default is the
        steady state, which is the limit as τ grows.
    start : State, optional
        The state in which the chart starts, for the zero-state measure.
    statistic : {"mean", "sd", "quantile", "survival"}, default "mean"
        The statistic of N.
    level : float, optional
        For a quantile, its probability. For a survival probability P(N > n), the value of n.
    drift : float, default 0
        A linear trend in the mean. At the k-th changed observation, the distance is `shift` + k·`drift`.
    scale : float, default 1
        The factor by which the change multiplies every standard deviation.
    direction : list of float, optional
        The direction in which the mean moves, as a vector with p components whose length is ignored. The default is the
        first axis. The direction makes no difference to a `Chart` on the default data.
    sigma_after : array_like, optional
        The covariance matrix from the change on. Before the change, the covariance is the identity, or the `sigma` of
        the data.
    data : Data, optional
        The model of the data. The default is independent normal data with known parameters.
    sampling : Sampling, optional
        The intervals between samples and their sizes. The default is one observation at each unit of time.
    unit : {"samples", "time", "observations"}, default "samples"
        What is counted up to and including the signal.

    Examples
    --------
    The median run length after a shift of 1 from the zero state is 11.

    >>> from mewma_validate import Chart, Integral
    >>> median = Quantity(1, statistic="quantile", level=0.5)
    >>> Integral().evaluate(Chart(4, 0.1, 12.73), [median])[0].value
    11.0
    """

    # The change is held outside the instance's dictionary, so that `vars` gives exactly the arguments.
    __slots__ = ("__dict__", "__weakref__", "_change")

    shift: float = 0.0
    measure: Measure = "zero-state"
    _: KW_ONLY
    change_point: int | None = None
    start: State | None = None
    statistic: str = "mean"
    level: float | None = None
    drift: float = 0.0
    scale: float = 1.0
    direction: tuple[float, ...] | None = None
    sigma_after: Matrix | None = None
    data: Data = IDEAL
    sampling: Sampling | None = None
    unit: Unit = "samples"

    def __post_init__(self) -> None:
        store = object.__setattr__
        store(self, "_change", Change.checked(vars(self)))
        # Replace the user's `shift`, `drift`, `scale` and `sigma_after` by their validated values.
        vars(self).update(self.change.arguments)
        if self.direction is not None:
            store(self, "direction", tuple(checks.number("direction", part) for part in checks.several(self.direction)))
            if not any(self.direction):
                raise InputError("direction must have a component that is not zero")
        store(self, "data", as_data(self.data))
        checks.choice("measure", self.measure, MEASURES)
        statistic = statistic_named(self.statistic)
        if self.change_point is not None:
            store(self, "change_point", checks.whole("change_point", self.change_point, 1, 10**9))
            if self.measure not in ("conditional", "cyclical"):
                raise UnsupportedError(
                    f"change_point applies only to the conditional and cyclical measures, not to {self.measure}"
                )
        if self.start is not None and not isinstance(self.start, State):
            raise InputError(f"start must be a State, not {self.start!r}")
        if self.start is not None and self.measure != "zero-state":
            raise UnsupportedError(f"start applies only to the zero-state measure, not to {self.measure}")
        if self.measure == "worst-case" and not self.is_mean:
            raise UnsupportedError(
                f"The worst-case measure supports only the mean, not the statistic {self.statistic}; "
                "find the worst state from the mean, and give it as start with the zero-state measure."
            )
        if self.measure == "worst-case" and self.drift:
            raise UnsupportedError(
                "The worst-case measure is not supported with a drift; "
                "give a state as start with the zero-state measure instead."
            )
        if not self.is_ideal and (self.start or self.measure == "worst-case"):
            what = "start" if self.start else "The worst-case measure"
            raise UnsupportedError(
                f"{what} needs the default data and no sigma_after, "
                "because otherwise T² and an angle do not determine the chart's state."
            )
        store(self, "level", statistic.checked_level(self.level))
        if self.involves_sampling:
            self._check_sampling()

    def _check_sampling(self) -> None:
        """Raise an error if `sampling` or `unit` is invalid, or has no meaning together with the other fields."""
        checked_sampling(self.sampling)
        checks.choice("unit", self.unit, UNITS)
        subject = "A sampling scheme" if self.sampling else f"The unit {self.unit!r}"
        if not self.is_mean:
            raise UnsupportedError(f"{subject} supports only the mean, not the statistic {self.statistic}.")
        if self.measure == "worst-case":
            raise UnsupportedError(f"{subject} is not supported with the worst-case measure. Use another measure.")
        if self.drift:
            raise UnsupportedError(
                f"{subject} is not supported with a drift, which could grow either with time or with each sample."
            )
        if self.data.subgroup_size > 1 and self.scheme.sizes != FIXED.sizes:
            raise UnsupportedError(
                "sizes cannot be combined with subgroup_size, because both give the number of observations in a sample."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling and copying call the constructor again, which restores `_change` from the arguments.
        return functools.partial(type(self), **vars(self)), ()

    @property
    def change(self) -> Change:
        """The change of the process, which combines `shift`, `drift`, `scale` and `sigma_after`."""
        return self._change  # type: ignore[attr-defined, no-any-return]

    @property
    def statistic_kind(self) -> Statistic:
        """The object that describes how the `statistic` is labelled and compared."""
        return statistic_named(self.statistic)

    @property
    def is_mean(self) -> bool:
        """Whether the quantity is an average run length."""
        return self.statistic == MEAN.name

    @property
    def is_ideal(self) -> bool:
        """Whether the quantity has the default data and no `sigma_after`, as the numerical methods require."""
        return self.data == IDEAL and self.sigma_after is None

    @property
    def involves_sampling(self) -> bool:
        """Whether the quantity has a sampling scheme, or counts something other than samples."""
        return self.sampling is not None or self.unit != "samples"

    @property
    def scheme(self) -> Sampling:
        """The sampling scheme, which is one observation at each unit of time if `sampling` is None."""
        return self.sampling or FIXED

    @property
    def increments(self) -> tuple[float, float]:
        """What one sample adds to the count, after a point in the central zone and after a warning."""
        central, warned = self.scheme.increments(self.unit)
        # With subgroups, each point of the chart stands for several observations.
        factor = self.data.subgroup_size if self.unit == "observations" else 1
        return float(central * factor), float(warned * factor)

    @property
    def starts_within_interval(self) -> bool:
        """Whether the count is a time that starts at a uniformly distributed moment between two samples.

        A long interval is more likely to contain that moment. Each state before the change is therefore weighted by the
        interval that follows it, and half of that interval is subtracted from the time to the signal.
        """
        return self.unit == "time" and self.measure in ("conditional", "cyclical")

    @property
    def least_mean(self) -> float:
        """The smallest value that the mean count can have. For an ordinary ARL, this is 1."""
        return min(self.increments) / (2 if self.starts_within_interval else 1)

    @property
    def age(self) -> int | None:
        """The number of in-control observations before the change, or None for the steady state."""
        if self.change_point is not None:
            return self.change_point - 1
        return None if self.measure in ("conditional", "cyclical") else 0

    @property
    def identity(self) -> dict[str, Any]:
        """The values that identify the quantity in checkpoints and reports.

        `shift`, `measure`, `change_point`, `start`, `statistic` and `level` are always present, and are the only keys
        for a plain step in the mean such as ``Quantity(1)``. The other fields appear only if they differ from their
        defaults, so that a plain step matches the checkpoints that were stored without those keys.
        """
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values |= {"start": self.start and asdict(self.start)}
        # `columns` holds a change's `shift`, `drift`, `scale` and `sigma_after` by name, with the matrix as text.
        # `data.identity` is {} for the default data.
        values |= self.change.columns | {"data": self.data.identity}
        values |= {"sampling": self.sampling and self.sampling.identity}
        # An entry is left out if it has the value in `omitted`. The shift is kept even when it is 0.
        omitted: dict[str, Any] = IN_CONTROL.columns | {"direction": None, "data": {}}
        omitted |= {"sampling": None, "unit": "samples"}
        del omitted["shift"]
        return {name: value for name, value in values.items() if (name, value) not in omitted.items()}

    def under(self, change: Change) -> "Quantity":
        """Return a copy of this quantity with another change of the process.

        Examples
        --------
        >>> Quantity(1, "cyclical").under(Quantity(2).change) == Quantity(2, "cyclical")
        True
        """
        return replace(self, **change.arguments)

    @property
    def mean(self) -> "Quantity":
        """The quantity that asks for the mean of the same run length."""
        return replace(self, statistic=MEAN.name, level=None)

    def check_dimension(self, p: int) -> None:
        """Raise `InputError` unless the direction, the matrices and any resampled rows are for `p` variables."""
        if self.direction and len(self.direction) != p:
            raise InputError(f"direction must have p = {p} components, not {len(self.direction)}")
        check_order("sigma_after", self.sigma_after, p)
        self.data.check(p)

    def check_ideal(self, method: str) -> None:
        """Raise `UnsupportedError` unless `is_ideal` is true. `method` names the method in the message."""
        if not self.is_ideal:
            what = "a change of the covariance" if self.sigma_after else f"non-default data ({self.data})"
            raise UnsupportedError(sentence(f"{method} does not cover {what}. Use the method monte-carlo."))

    @property
    def sampling_description(self) -> str:
        """The words for a method's refusal of the sampling scheme or the unit."""
        return "a sampling scheme" if self.sampling else f"the unit {self.unit!r}"

    def check_no_sampling(self, method: str) -> None:
        """Raise `UnsupportedError` if `involves_sampling` is true. `method` names the method in the message."""
        if self.involves_sampling:
            raise UnsupportedError(
                sentence(f"{method} does not cover {self.sampling_description}. Use the monte-carlo method.")
            )

    def check_statistic(self, method: str, covered: Collection[str]) -> None:
        """Raise `UnsupportedError` unless the statistic is `covered`. `method` names the method in the message."""
        if self.statistic not in covered:
            raise UnsupportedError(sentence(f"{method} does not cover the statistic {self.statistic}"))

    def check(self, chart: AnyChart) -> None:
        """Raise `InputError` or `UnsupportedError` if this quantity is not defined for `chart`."""
        self.check_dimension(chart.p)
        if self.sampling:
            self.sampling.check(chart)
        if isinstance(chart, RuleChart):
            if self.start or self.measure == "worst-case":
                what = "start" if self.start else "The worst-case measure"
                raise UnsupportedError(
                    f"{what} needs a Chart, "
                    f"because T² and an angle do not describe the state of the rule {chart.name!r}"
                )
            return
        if chart.covariance == "exact" and self.measure in ("cyclical", "worst-case"):
            raise UnsupportedError(
                f"The {self.measure} measure is not supported with exact covariance. Use zero-state or conditional."
            )
        # This call raises an error if the scale is too extreme for the chart.
        chart.scaled(self.scale)
        if self.start is None:
            return
        if chart.covariance == "exact":
            raise UnsupportedError(
                "start is not supported with exact covariance, because that covariance is zero at the start"
            )
        checks.number("the start's t2", self.start.t2, 0, chart.threshold)
        # With one variable, the smoothed value can only point along the shift or against it.
        if chart.p == 1 and self.start.t2 and abs(math.sin(self.start.angle)) > 1e-5:
            raise InputError(f"With p = 1 the start's angle must be 0 or pi, not {self.start.angle:g}.")


def check_size(cells: int) -> None:
    """Raise `InputError` if a request has too many cells to compute or to read."""
    if cells > MAX_CELLS:
        raise InputError(
            f"The arguments give {cells:,} combinations (cells), but the limit is {MAX_CELLS:,}; give fewer values."
        )


def listed_matrices(given: Any) -> list[Matrix | None]:
    """Validate one `sigma_after` or a list of them, and return a list. None leaves the covariance unchanged.

    One matrix and a list of matrices are both sequences, so they are told apart by their entries. The entries of
    [[2, 0], [0, 2]] are rows, so that input is one matrix. [None, [[2, 0], [0, 2]]] is a list of two values, because it
    has an entry that is None or two-dimensional. A two-dimensional array or DataFrame is always one matrix, and None
    alone gives [None].
    """
    entries = [] if getattr(given, "ndim", None) == 2 else checks.several(given)
    try:
        is_several = any(entry is None or np.ndim(entry) == 2 for entry in entries)
    except ValueError:  # An entry is ragged. `checked_covariance` reports that below.
        is_several = False
    chosen = entries if is_several else [given]
    return [None if entry is None else checked_covariance("sigma_after", entry) for entry in chosen]


def _listed_directions(given: Any) -> list[Any]:
    """Return one direction, or several, as a list of directions.

    A list of numbers such as [1, 0] is one direction, and a list of vectors such as [[1, 0], [1, 1]] is several. None
    gives [None], which stands for the default direction.
    """
    if given is None:
        return [None]
    entries = checks.several(given)
    is_several = bool(entries) and all(
        isinstance(entry, list | tuple | np.ndarray) and np.size(entry) for entry in entries
    )
    return [checks.several(entry) for entry in entries] if is_several else [entries]


def _has_level(request: Any) -> bool:
    """Return whether `request` is a single pair such as ("quantile", 0.5), rather than a list of statistics."""
    is_pair = isinstance(request, tuple | list) and len(request) == 2
    return is_pair and isinstance(request[0], str) and not isinstance(request[1], str | tuple | list)


def cross(
    shifts: float | Iterable[float],
    measures: Measure | Iterable[Measure],
    *,
    drifts: float | Iterable[float] = 0.0,
    scales: float | Iterable[float] = 1.0,
    direction: Any = None,
    sigma_after: Any = None,
    data: Data | Iterable[Data] | None = None,
    change_points: int | Iterable[int | None] | None = None,
    starts: State | Iterable[State] | None = None,
    sampling: Sampling | Iterable[Sampling | None] | None = None,
    unit: Unit | Iterable[Unit] = "samples",
    sd: bool = False,
    quantiles: float | Iterable[float] = (),
    survival: int | Iterable[int] = (),
    statistics: StatisticRequest | Iterable[StatisticRequest] = (),
) -> list[Quantity]:
    """Return a quantity for every combination of the arguments, without duplicates.

    Each argument is one value or several, as in `run_length`. The mean is always included among the statistics. `sd`,
    `quantiles` and `survival` are shorthand for further `statistics`. The statistic varies fastest in the result, and
    the sampling scheme varies slowest.
    """
    requests: list[Any] = ["mean", "sd"] if sd else ["mean"]
    requests += [("quantile", level) for level in checks.several(quantiles)]
    requests += [("survival", level) for level in checks.several(survival)]
    requests += [statistics] if _has_level(statistics) else checks.several(statistics)
    # Each key is an argument of `Quantity`, with all its values. The last key varies fastest.
    choices: dict[str, list[Any]] = {
        "sampling": listed_samplings(sampling),
        "data": listed_data(data),
        "sigma_after": listed_matrices(sigma_after),
        "direction": _listed_directions(direction),
        "unit": checks.listed("unit", unit),
        "scale": checks.listed("scales", scales),
        "drift": checks.listed("drifts", drifts),
        "shift": checks.listed("shifts", shifts),
        "measure": checks.listed("measures", measures),
        "change_point": checks.listed("change_points", change_points),
        "start": checks.listed("starts", starts),
    }
    pairs = [request if _has_level(request) else (request, None) for request in requests]
    quantities = (
        Quantity(**dict(zip(choices, chosen, strict=True)), statistic=statistic, level=level)
        for chosen in itertools.product(*choices.values())
        for statistic, level in pairs
    )
    return list(dict.fromkeys(quantities))
