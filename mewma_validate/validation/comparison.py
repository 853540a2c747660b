"""Compute the same run lengths by several methods, and judge each method against the most accurate one.

A *quantity* is one requested number, such as the conditional steady-state ARL at shift 1. A *cell* is one quantity of
one chart. The module `participants` decides which methods are asked for each cell. The most accurate method that
returns a value is the cell's *reference*, and each other value is tested against it by `model.verdicts.judge`.

The result is a table with one row for each cell and method. Each row has one of five verdicts: "agree", "disagree",
"inconclusive", "refused" (the method declined to compute the cell) or "error" (the method failed). A method is held in
an `Adapter`, which gives built-in and user-written methods one interface.

`compare` is the public entry point. Study files and the reproductions of Knoth (2018) build a `Comparison` directly.
"""

import contextlib
import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError, UnsupportedError
from ..methods.adapter import Adapter, MethodLike, as_method
from ..methods.collocation import Collocation
from ..methods.markov import MarkovChain
from ..methods.markov.extrapolation import MAX_STATES
from ..methods.outcomes import Outcomes, Place, fill, verdict_without_estimate
from ..methods.simulation import MonteCarlo
from ..methods.simulation.engine import SequentialEngine
from ..methods.simulation.engines import engine_named
from ..methods.simulation.options import SimulationMethod, monte_carlo_in
from ..model.chart import Chart, State
from ..model.data.description import Data
from ..model.estimate import Estimate
from ..model.quantity import Quantity, check_size, cross
from ..model.rows import chart_row, result_row, tidy
from ..model.rules import AnyChart, as_charts, plain_mewma
from ..model.sampling import Sampling
from ..model.statistics import StatisticRequest
from ..model.verdicts import Contrast, judge
from ..report.saving import Report, with_reading
from ..run_lengths.warning_limits import with_warning_limits
from ..support import checks
from ..support.account import Account
from ..support.choices import DEFAULT_ALPHA, DEFAULT_MARGIN, DEFAULT_METHODS, Measure, Unit
from ..support.files import PathLike, claimed_folder
from .document import comparison_document
from .findings import ComparisonFindings
from .participants import Participant, participants, partner_name
from .solver_aids import simulated_tails, warm_up_biases

# Every row of the result table starts with these values. `_table` then overwrites those that apply to the row.
_UNJUDGED_COLUMNS: dict[str, Any] = {"reference": None, "difference": math.nan, "z": math.nan, "p_value": math.nan}
_UNJUDGED_COLUMNS |= {"warm_up_bias": math.nan, "verdict": "refused"}


def _replications_rule(adapter: Adapter) -> Callable[[int, float, float], float] | None:
    """Return the function by which an engine with dependent runs advises replications, or None for other methods."""
    engine = engine_named(adapter.method.engine) if isinstance(adapter.method, MonteCarlo) else None
    return engine.ample_replications_for if isinstance(engine, SequentialEngine) else None


def _most_states(adapter: Adapter, places: Sequence[Place]) -> float:
    """Return the largest number of states that a verdict's note may advise, which all the cells must allow.

    The result is 0 for a chain that chooses its own size. No limit is known for a user's method.
    """
    if not getattr(adapter.method, "states", True):
        return 0
    has_one_coordinate = all(not quantity.change.moves_mean or chart.p == 1 for chart, quantity in places)
    return MAX_STATES[has_one_coordinate] if isinstance(adapter.method, MarkovChain) else math.inf


@dataclass(frozen=True)
class Comparison:
    """A comparison that is ready to run: every quantity of every chart, by every method.

    Attributes
    ----------
    charts, quantities, methods : sequence
        The charts, the numbers to compute for each chart, and the methods to compute them with.
    alpha : float
        The family-wise error rate: the largest probability of any false "disagree" in the whole table.
    margin : float
        The relative difference within which two values must be shown to lie for the verdict "agree".
    title, description : str
        The title and the opening paragraph of the report. An empty title is replaced by a standard one.
    unsolved : sequence of (dict, str)
        The charts whose thresholds could not be found, each as its table columns and the reason. All their cells get
        the verdict "refused".
    accounts : sequence of Account
        Notes on how the study file was read, if the comparison came from a file.
    are_defaults : bool
        Whether `methods` are the default methods, which the user did not choose.
    partners : sequence of Adapter
        The instances to use if a method is added for the cells to which the integral equation does not apply. By
        default, that method has its default settings.
    completed : mapping
        For each cell whose warning limit has been found, the quantity with that limit. `run` fills this in.
    """

    charts: Sequence[AnyChart]
    quantities: Sequence[Quantity]
    methods: Sequence[Adapter]
    alpha: float = DEFAULT_ALPHA
    margin: float = DEFAULT_MARGIN
    title: str = ""
    description: str = ""
    unsolved: Sequence[tuple[dict[str, Any], str]] = ()
    accounts: Sequence[Account] = ()
    are_defaults: bool = False
    partners: Sequence[Adapter] = ()
    completed: Mapping[Place, Quantity] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", checks.number("alpha", self.alpha, 0, 1, ends="()"))
        object.__setattr__(self, "margin", checks.number("margin", self.margin, 0, ends="()"))
        check_size(len(self.charts) * len(self.quantities))
        for chart, quantity in self.places:
            # Non-default data and a new covariance matrix may have a dimension of their own. Check it here, because a
            # method that does not support them would refuse the cell without noticing a mismatch.
            if not quantity.is_ideal:
                quantity.check_dimension(chart.p)

    @property
    def places(self) -> list[Place]:
        """The cells, as (chart, quantity) pairs in the order of the result table."""
        requested = itertools.product(self.charts, self.quantities)
        return [(chart, self.completed.get((chart, quantity), quantity)) for chart, quantity in requested]

    @property
    def participants(self) -> dict[str, Participant]:
        """The given methods and any added ones, by their labels and with the most accurate first."""
        return participants(self.methods, self.places, self.partners, are_defaults=self.are_defaults)

    def run(
        self, folder: PathLike | None = None, *, progress: bool = False, strict: bool = False
    ) -> ComparisonFindings:
        """Compute every cell by every method, and judge the results.

        Simulations keep their checkpoints in `folder`. Each method checks its cells before any are computed. A cell
        that fails this check is normally marked "refused". With `strict` it raises an `InputError` instead, unless the
        cell is of a kind that the method does not claim to support.
        """
        with contextlib.nullcontext() if folder is None else claimed_folder(folder) as path:
            comparison, without_limit = self._with_warning_limits(path, progress=progress, strict=strict)
            return comparison._run(without_limit, path, progress=progress, strict=strict)

    def _with_warning_limits(
        self, folder: Path | None, *, progress: bool, strict: bool
    ) -> tuple["Comparison", dict[Place, str]]:
        """Find the missing warning limits. Return the completed comparison, and the reason for each limit not found."""
        groups = defaultdict(list)
        for quantity in self.quantities:
            if quantity.scheme.needs_warning_limit:
                groups[quantity.sampling, quantity.data].append(quantity)
        methods = [*self.methods, *self.partners]
        completed: dict[Place, Quantity] = {}
        reasons: dict[Place, str] = {}
        for chart, group in itertools.product(self.charts, groups.values()):
            places = [(chart, quantity) for quantity in group]
            try:
                solved = with_warning_limits(chart, group, methods, folder, progress=progress)
            except UnsupportedError as error:
                if strict:
                    raise
                reasons |= dict.fromkeys(places, str(error))
            else:
                completed |= dict(zip(places, solved, strict=True))
        return replace(self, completed=completed) if completed else self, reasons

    def _run(
        self, without_limit: dict[Place, str], path: Path | None, *, progress: bool, strict: bool
    ) -> ComparisonFindings:
        """Compute and judge the cells. `without_limit` gives the reason for each cell that has no warning limit."""
        taking_part = self.participants
        methods = {label: participant.method for label, participant in taking_part.items()}
        # For each method, `outcomes` maps a cell to its estimate, or to the reason why there is none. At first it holds
        # only the cells that fail the check. `fill` later computes and adds the others, and returns the time taken.
        outcomes = {label: participant.refusals(strict=strict) for label, participant in taking_part.items()}
        for refused in outcomes.values():
            refused |= {place: reason for place, reason in without_limit.items() if place in refused}
        # A batched method, such as a simulation, evaluates all the charts in one call and can keep a checkpoint.
        simulations = [label for label, method in methods.items() if method.is_batched]
        seconds = dict.fromkeys(methods, 0.0)
        # Run the simulations first, so that a checkpoint from a different run is rejected at once. The first simulation
        # keeps its checkpoint in the folder itself, and each further one gets a subfolder.
        for number, label in enumerate(simulations, 1):
            checkpoint = path / f"simulation-{number}" if path and number > 1 else path
            seconds[label] = fill(methods[label], taking_part[label].places, outcomes[label], checkpoint, progress)
        for label in methods:
            if label not in simulations:
                seconds[label] = fill(methods[label], taking_part[label].places, outcomes[label], path, progress)
        inputs = self._inputs(methods)
        optional = [label for label, participant in taking_part.items() if participant.is_optional]
        if optional and any(participant.is_partner for participant in taking_part.values()):
            inputs["optional_methods"] = optional
        return ComparisonFindings(self._table(methods, outcomes), inputs, seconds)

    def _inputs(self, methods: dict[str, Adapter]) -> dict[str, Any]:
        """Return what was asked for, as run.json records it. The address of a cluster's scheduler is left out."""
        settings_by_label = {}
        for label, method in methods.items():
            settings_by_label[label] = {key: value for key, value in method.settings.items() if key != "scheduler"}
        quantities = []
        for quantity in self.quantities:
            # `identity` is a dictionary of the values that define the quantity.
            quantities.append({key: value for key, value in quantity.identity.items() if value is not None})
        return {
            "charts": [chart_row(chart) for chart in self.charts],
            "quantities": quantities,
            "methods": settings_by_label,
            "alpha": self.alpha,
            "margin": self.margin,
            "seed": next((settings["seed"] for settings in settings_by_label.values() if "seed" in settings), None),
        }

    def report(self, folder: PathLike | None = None, *, progress: bool = False, strict: bool = False) -> Report:
        """Run the comparison and return its report. The arguments are those of `run`."""
        findings = self.run(folder, progress=progress, strict=strict)
        subject = "MEWMA run lengths" if all(map(plain_mewma, self.charts)) else "Run lengths"
        title = self.title or f"{subject} by independent methods"
        report = findings.report(functools.partial(comparison_document, findings, title, self.description))
        return with_reading(report, self.accounts) if self.accounts else report

    def _table(self, methods: dict[str, Adapter], outcomes: dict[str, Outcomes]) -> pd.DataFrame:
        """Return the result table, with one row and one verdict for each cell and method.

        Both arguments are keyed by the methods' labels, most accurate first. An outcome is either an `Estimate` or a
        string that says why the method has no estimate. A method has no outcome for a cell in which it takes no part.
        """
        rows: list[dict[str, Any]] = []
        # The keys of both dictionaries are indices into `rows`. A contrast pairs an estimate with its reference, and
        # `compared_with` lists, for each reference, the rows that are compared with it.
        contrasts: dict[int, Contrast] = {}
        compared_with: dict[int, list[int]] = {}
        # The integral equation, or else collocation, supplies two aids for simulated values. `biases` holds the bias
        # that a finite warm-up leaves in a steady-state ARL. `tails` holds the length scale of the longest runs, with
        # which the test allows for the skewness of run lengths.
        collocations = {
            place: adapter.method
            for label, adapter in methods.items()
            if type(adapter.method) is Collocation
            for place, outcome in outcomes[label].items()
            if isinstance(outcome, Estimate)
        }
        biases = warm_up_biases(outcomes.values(), collocations)
        tails = simulated_tails(outcomes.values(), collocations)
        most_states = {label: _most_states(adapter, self.places) for label, adapter in methods.items()}

        # Build the rows. The first method that has an estimate for a cell becomes the cell's reference.
        for chart, quantity in self.places:
            reference: tuple[int, Estimate] | None = None
            for label, method_outcomes in outcomes.items():
                if (outcome := method_outcomes.get((chart, quantity))) is None:
                    continue
                estimate = None if isinstance(outcome, str) else outcome
                row: dict[str, Any] = (
                    result_row(chart, quantity, label, estimate)
                    | _UNJUDGED_COLUMNS
                    | {"note": estimate and estimate.note, "digits": None}
                )
                if isinstance(outcome, str):
                    row |= {"verdict": verdict_without_estimate(outcome), "note": str(outcome)}
                if estimate and reference:
                    reference_index, reference_estimate = reference
                    tail = tails.get((chart, quantity))
                    contrast = Contrast(
                        estimate,
                        reference_estimate,
                        quantity.statistic_kind,
                        tail,
                        most_states[label],
                        quantity.least_mean,
                        _replications_rule(methods[label]),
                    )
                    contrasts[len(rows)] = contrast
                    compared_with[reference_index].append(len(rows))
                    row |= {"reference": rows[reference_index]["method"], "difference": contrast.difference}
                elif estimate:
                    reference = (len(rows), estimate)
                    compared_with[len(rows)] = []
                rows.append(row | {"warm_up_bias": biases.get((chart, quantity, row["warm_up"]), math.nan)})

        # Judge all the contrasts together, because the correction for multiple testing spans the whole table. A
        # verdict's `digits` is the number of significant digits of the reference that the estimate confirms.
        for index, verdict in zip(contrasts, judge(list(contrasts.values()), self.alpha, self.margin), strict=True):
            rows[index] |= {"z": verdict.z, "p_value": verdict.p_value, "verdict": verdict.word}
            rows[index]["note"] = rows[index]["note"] or verdict.note
            rows[index]["digits"] = verdict.digits

        # A reference is not tested itself, so its verdict comes from the rows that were compared with it. The verdict
        # is "agree" if any of those rows agrees, and otherwise "disagree" if any disagrees. In the remaining cases,
        # including that of no such rows, it is "inconclusive". For example, if the Markov chain agrees with the
        # integral equation and a simulation disagrees, only the simulation's row says "disagree".
        for index, others in compared_with.items():
            counts = Counter(rows[other]["verdict"] for other in others)
            rows[index]["verdict"] = next((word for word in ("agree", "disagree") if counts[word]), "inconclusive")
            rows[index]["note"] = rows[index]["note"] or ("" if others else "no other method gave a value")

        # Add refused rows for the charts without a threshold. A placeholder chart gives each row its layout, and the
        # columns of the unsolved chart then overwrite the placeholder's. A partner takes no part in these cells.
        labels = [label for label, participant in self.participants.items() if not participant.is_partner]
        for chart_columns, reason in self.unsolved:
            for quantity in self.quantities:
                for label in labels:
                    row = result_row(Chart(p=1, smoothing=1, threshold=1), quantity, label, estimate=None)
                    rows.append(row | chart_columns | _UNJUDGED_COLUMNS | {"note": reason, "digits": None})
        return tidy(rows).astype({"digits": "Int64"})


def compare(
    charts: AnyChart | Iterable[AnyChart],
    shifts: float | Iterable[float] = 0.0,
    measures: Measure | Iterable[Measure] = "zero-state",
    methods: MethodLike | Iterable[MethodLike] | None = None,
    *,
    drifts: float | Iterable[float] = 0.0,
    scales: float | Iterable[float] = 1.0,
    direction: ArrayLike | None = None,
    change_points: int | Iterable[int] | None = None,
    starts: State | Iterable[State] | None = None,
    sigma_after: ArrayLike | None = None,
    data: Data | Iterable[Data] | None = None,
    sampling: Sampling | Iterable[Sampling | None] | None = None,
    unit: Unit | Iterable[Unit] = "samples",
    sd: bool = False,
    quantiles: float | Iterable[float] = (),
    survival: int | Iterable[int] = (),
    statistics: StatisticRequest | Iterable[StatisticRequest] = (),
    method: SimulationMethod | None = None,
    alpha: float = DEFAULT_ALPHA,
    margin: float = DEFAULT_MARGIN,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> Report:
    """Compute run lengths by independent methods, and say whether the methods agree.

    Every combination of the charts, changes, measures and statistics is one *cell*. In each cell the most accurate
    method is the reference, and every other method's value is tested against it.

    Parameters
    ----------
    charts : Chart, RuleChart, or a list of them
        The charts whose run lengths are computed.
    shifts : float or list of float
        The shifts of the mean, as Mahalanobis distances (not squared). A shift of 0 is the in-control case.
    measures : str or list of str
        Any of "zero-state", "conditional", "cyclical" and "worst-case".
    methods : list of methods or their names, optional
        By default "integral", "markov" and "monte-carlo", and also "collocation" in the cells to which the integral
        equation does not apply, such as those of a `RuleChart` or of t data. If "proof" is given, it is the reference.
        A single method is compared with the integral equation. Where that does not apply, it is compared with
        collocation, and collocation itself is compared with simulation. You can include a method of your own, either
        as a `Method` or as a function of the kind that `verify` takes. If the function returns a value without an
        error, the value is assumed to be accurate to 0.1%.
    drifts, scales, direction, change_points, starts, sigma_after, data : optional
        Further kinds of change, starting states and data models, as for `arl_table`. If a method does not support one
        of these, its rows for those cells get the verdict "refused".
    sampling, unit : optional
        Sampling schemes, and whether samples, time or observations are counted, as for `arl_table`.
    sd, quantiles, survival, statistics : optional
        Statistics of the run length to compare in addition to the mean. See `run_length`.
    method : MonteCarlo, optional
        The simulation to use for the name "monte-carlo" in `methods`, or for the comparison with collocation alone.
    alpha : float
        The largest probability of any false "disagree" in the whole report.
    margin : float
        The relative difference within which two values must be shown to lie for the verdict "agree".
    checkpoint : path, optional
        A folder in which simulations save their progress, and from which they resume.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    Report
        The report's `table` has one row for each cell and method. The column `verdict` holds the verdict, and `digits`
        is the number of significant digits of the reference value that the row confirms.

    See Also
    --------
    run_study : Run a comparison that is described in a file.
    arl_table : Compute run lengths by one method.

    Notes
    -----
    The verdict is "disagree" if a value differs from the reference by more than the errors of the two methods allow.
    Simulated values are tested with Holm's correction for multiple testing. The verdict is "agree" if there is no such
    difference and the whole interval for the difference lies within the margin. Otherwise the verdict is
    "inconclusive", so a simulation that is too small never counts as agreement. A method that raises an exception or
    returns no finite number gets the verdict "error".

    Where collocation is added, the integral equation and the Markov chain keep their rows, with the verdict "refused".
    These refusals do not count in the report's conclusion or in `all_agree`, unless you asked for those methods.

    References
    ----------
    Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics, 6,
    65-70.

    Examples
    --------
    >>> from mewma_validate import Chart
    >>> report = compare([Chart(4, 0.1, 12.73)], shifts=[1, 2])
    >>> report.table.verdict.unique().tolist()
    ['agree']
    """
    # `cross` returns a quantity for every combination of its arguments.
    quantities = cross(
        shifts,
        measures,
        drifts=drifts,
        scales=scales,
        direction=direction,
        change_points=change_points,
        starts=starts,
        sigma_after=sigma_after,
        data=data,
        sampling=sampling,
        unit=unit,
        sd=sd,
        quantiles=quantiles,
        survival=survival,
        statistics=statistics,
    )
    chosen = checks.listed("methods", DEFAULT_METHODS if methods is None else methods)
    adapters = [as_method("integral" if given is None else given) for given in chosen]
    partners = []
    # If `method` is a `MonteCarlo` instance, it takes the place of the name "monte-carlo", or of the added simulation.
    if simulation := monte_carlo_in(method, keywords=()):
        if MonteCarlo.name in chosen:
            adapters[chosen.index(MonteCarlo.name)] = Adapter(simulation)
        elif partner_name([adapter.name for adapter in adapters], are_defaults=False) == MonteCarlo.name:
            partners.append(Adapter(simulation))
        else:
            raise InputError(
                f"method configures the simulation, but {MonteCarlo.name!r} is not among the methods. "
                f"Add {MonteCarlo.name!r} to methods, or leave out method."
            )
    comparison = Comparison(
        as_charts(charts), quantities, adapters, alpha, margin, are_defaults=methods is None, partners=partners
    )
    return comparison.report(checkpoint, progress=progress, strict=True)
