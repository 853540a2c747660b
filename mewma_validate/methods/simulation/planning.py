"""Planning of simulations for a MEWMA chart on ideal data (independent normal observations with known parameters).

A quantity is one requested number, such as the ARL or a quantile under a given change of the process. `MonteCarlo`
creates a `ChartPlan` for the quantities of each chart. The plan groups the quantities into as few jobs (sets of runs
that are simulated together) as possible, because the quantities of one job share their random numbers and thus most of
the work. The engine, which is the chosen implementation of the simulation, supplies the class of the jobs. A job
returns a list of tallies (integer summaries of run lengths), from which the plan then reads the estimates.

A quantity's measure says in which state the change finds the chart:

- "zero-state": at its start;
- "worst-case": in the state with the largest ARL. A search finds that state, and a zero-state job then starts there;
- "conditional": after a warm-up of in-control steps (observations), given that the warm-up had no false alarm;
- "cyclical": after a warm-up in which the chart restarts at each false alarm.

The last two are the steady-state measures.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

from ...errors import UnsupportedError
from ...model.change import IN_CONTROL, MAX_SHIFT, Change
from ...model.chart import Chart, State
from ...model.estimate import Estimate
from ...model.quantity import Quantity
from ...support.usage import record_use
from . import limits
from .cells import Cell, Place, for_count
from .chart_job import ChartJob, Variant
from .compiled.engine import MAX_VARIANTS, CompiledJob
from .counts import Count
from .engine import Engine
from .engines import engine_named
from .execution.runner import Runner
from .execution.tally import Tally
from .settings import SimulationSettings, check_steps, nominal_size, precision_for
from .settling import check_mewma_steady_state
from .statistics import estimate_from
from .worst_case import find_worst_state

# A pilot simulation of this many warm-ups estimates the probability of passing one without an alarm.
_SURVIVAL_PILOT = 2048
# The conditional measure is refused if fewer of the pilot's paths pass, which is about 1 in 500.
_FEWEST_SURVIVORS = 4


def with_fixed_sampling(quantity: Quantity) -> Quantity:
    """Return the ordinary run length that equals the quantity's number of samples, if all have the smaller size."""
    if not quantity.involves_sampling:
        return quantity
    shift = min(quantity.shift * math.sqrt(min(quantity.scheme.sizes)), MAX_SHIFT)
    return replace(quantity, shift=shift, sampling=None, unit="samples")


@functools.lru_cache(maxsize=256)
def _attempts_per_survivor(chart: Chart, warm_up: int) -> float:
    """Return roughly how many warm-ups must be simulated to obtain one without a false alarm.

    Raise an `UnsupportedError` if almost every warm-up has a false alarm.
    """
    # Many paths pass if the warm-up is at most the in-control ARL and the threshold exceeds p, which is the mean of
    # the statistic T². A guess of 1.5 attempts is then good enough for planning, and no pilot is needed.
    if warm_up <= limits.rough_arl(chart, IN_CONTROL) and chart.threshold > chart.p:
        return 1.5
    # This import loads Numba, so it is delayed until it is needed.
    from .compiled.simulate import survivors

    pilot = CompiledJob(
        chart, measures=("conditional",), variants=(), warm_up=warm_up, start=None, seed=0, purpose="survival"
    )
    # Count the pilot's paths without an alarm. A warm-up of a million steps or more is refused without a pilot.
    passed = survivors(pilot, _SURVIVAL_PILOT) if warm_up < 10**6 else 0
    if passed < _FEWEST_SURVIVORS:
        raise UnsupportedError(
            "The conditional measure cannot be simulated for this chart, because almost no run passes a warm-up "
            f"of {warm_up:,} steps without an alarm. Use the integral method, or ask for an early change_point."
        )
    return _SURVIVAL_PILOT / passed


class _Group(NamedTuple):
    """The properties that quantities must have in common to share a job.

    `start` is the initial state, and `scale` is the factor by which the change multiplies the standard deviations.
    `part` splits a group further. If the engine can simulate several changes with the same random numbers
    (`shares_noise`), `part` numbers the blocks of at most `MAX_VARIANTS` changes. Otherwise it identifies one change
    under one measure, so that only statistics of the same run length, such as its mean and its median, share a job.
    """

    is_steady: bool
    warm_up: int
    start: State | None
    scale: float
    part: object


def _join_in_control_runs(groups: dict[_Group, list[Quantity]]) -> None:
    """Move the in-control zero-state quantities into a steady-state group, if one follows the same paths anyway.

    A steady-state job simulates in-control paths from the chart's start. The first alarm on such a path is an
    in-control zero-state run length, so that job can record it too. For example, a request for the in-control ARL under
    both the zero-state and the conditional measure then needs one job instead of two. The estimates stay the same to
    the last digit.

    The receiver is the first steady-state group that has an in-control quantity itself and an even warm-up. The warm-up
    must be even because the compiled engine draws the noise of two steps at a time. Without a receiver, nothing moves.
    Quantities with their own `start` never move. `groups` is changed in place, and a group may be left empty.
    """
    in_control = {}
    for group, members in groups.items():
        in_control[group] = [quantity for quantity in members if quantity.change == IN_CONTROL]
    receivers = [group for group in groups if group.is_steady and in_control[group] and group.warm_up % 2 == 0]
    for group in groups:
        if receivers and not group.is_steady and group.start is None:
            groups[receivers[0]] += in_control[group]
            groups[group] = [quantity for quantity in groups[group] if quantity not in in_control[group]]


@dataclass(frozen=True)
class Planner:
    """Creates the simulation jobs for the quantities of a chart.

    Attributes
    ----------
    engine : Engine
        The engine whose jobs are created.
    seed : int
        The user's seed.
    warm_up : int or None
        The user's warm-up for steady states. None selects the default.
    separates_measures : bool
        Whether the zero-state and the steady-state measures must have separate jobs. This is needed to resume a
        checkpoint from an earlier version of the engine, which stored them separately.
    """

    engine: Engine
    seed: int
    warm_up: int | None
    separates_measures: bool = False

    @property
    def _shares_paths(self) -> bool:
        """Whether one in-control path can serve the zero-state and the steady-state measures."""
        return self.engine.shares_noise and not self.separates_measures

    def warm_up_for(self, chart: Chart, quantity: Quantity) -> int:
        """Return the number of in-control steps before the change."""
        if quantity.measure in ("zero-state", "worst-case"):
            return 0
        if quantity.change_point is not None:
            # The change point is the number of the first changed observation.
            steps = quantity.change_point - 1
        elif self.warm_up is not None:
            steps = self.warm_up
            # Note that the user's setting has influenced a result.
            record_use("warm_up", steps)
        else:
            steps = limits.default_warm_up(chart, quantity.measure)
            # Round up to an even number, because the compiled engine draws the noise of two steps at a time.
            if self._shares_paths:
                steps += steps % 2
        limits.check_warm_up(steps)
        return steps

    def steps(self, chart: Chart, quantity: Quantity) -> float:
        """Return the approximate steps of one replication, or raise an `UnsupportedError` if it is infeasible."""
        arl = limits.rough_arl(chart, quantity.change)
        limits.check_arl(chart, arl, quantity.change)
        warm_up = self.warm_up_for(chart, quantity)
        return arl + (
            warm_up * _attempts_per_survivor(chart, warm_up) if quantity.measure == "conditional" else warm_up
        )

    def _groups(
        self, chart: Chart, quantities: Sequence[Quantity], worst_states: dict[Change, State]
    ) -> dict[_Group, list[Quantity]]:
        """Divide the quantities into groups that can share their random numbers."""
        groups: dict[_Group, list[Quantity]] = defaultdict(list)
        changes = sorted({quantity.change for quantity in quantities})
        for quantity in quantities:
            start = worst_states[quantity.change] if quantity.measure == "worst-case" else quantity.start
            is_steady = quantity.measure in ("conditional", "cyclical")
            # `quantity.mean` is the same request with the mean as its statistic, so it identifies the run length.
            part = changes.index(quantity.change) // MAX_VARIANTS if self.engine.shares_noise else quantity.mean
            groups[_Group(is_steady, self.warm_up_for(chart, quantity), start, quantity.scale, part)].append(quantity)
        return groups

    def jobs(
        self,
        chart: Chart,
        quantities: Sequence[Quantity],
        worst_states: dict[Change, State],
        *,
        joins_in_control: bool = True,
    ) -> dict[Quantity, tuple[ChartJob, int]]:
        """Map each quantity to its job, and to the index of its tally in that job's result.

        `worst_states` has the initial state for the change of each worst-case quantity. `joins_in_control` says
        whether the in-control zero-state run length may be moved into a steady-state job.
        """
        groups = self._groups(chart, quantities, worst_states)
        # A head start has a random direction. The zero-state and the steady-state jobs draw that direction at different
        # times, so their paths differ and cannot be joined.
        if joins_in_control and self._shares_paths and not chart.head_start:
            _join_in_control_runs(groups)
        assignments = {}
        for group, members in groups.items():
            if not members:
                continue
            # A worst-case quantity is simulated as a zero-state run from `group.start`. In a steady-state group, every
            # member keeps its own measure, including any zero-state member that was moved there.
            names = [member.measure if group.is_steady else "zero-state" for member in members]
            measures = tuple(sorted(set(names)))
            # A variant is one of the changes that the job simulates with the same random numbers.
            variants = tuple(sorted({Variant(member.change) for member in members}))
            # The job's work is estimated from its slowest combination of a measure and a change. The costly conditional
            # measure sorts first if it is present, and so does the change with the smallest shift, whose runs are the
            # longest. `under` combines the two.
            slowest = min(members, key=lambda member: (member.measure, member.change))
            slowest = slowest.under(variants[0].change)
            # `moment` is the highest moment of the run length that a statistic needs. It is 0 for a statistic that is
            # read from a histogram instead, such as a quantile.
            needs_histogram = any(not member.statistic_kind.moment for member in members)
            job = self.engine.job(
                chart,
                measures,
                variants,
                warm_up=group.warm_up,
                start=group.start,
                seed=self.seed,
                histogram=needs_histogram,
                steps=self.steps(chart, slowest),
            )
            for member, name in zip(members, names, strict=True):
                assignments[member] = (job, job.position(name, Variant(member.change)))
        return assignments


class ChartPlan:
    """The plan for simulating some quantities of one MEWMA chart on ideal data.

    `MonteCarlo` calls `make_cells`, simulates the cells, and passes their tallies to `estimates`. The constructor
    raises an `UnsupportedError` for a quantity that would take too long. The class `RulePlan` has the same interface,
    for other data and for rules, which are charts given by their own update function.

    A quantity may have a sampling scheme only if its sample size is fixed, and every sample adds the same to its count.
    """

    def __init__(self, settings: SimulationSettings, chart: Chart, quantities: Sequence[Quantity]) -> None:
        self.chart = chart
        self._settings = settings
        self._ordinary = {quantity: with_fixed_sampling(quantity) for quantity in quantities}
        self._quantities = list(self._ordinary.values())
        self._engine = engine_named(settings.engine)
        self._planner = Planner(self._engine, settings.seed, settings.warm_up)
        self._cells: dict[Quantity, Cell] = {}
        for quantity in self._quantities:
            # Compare the total work with `max_steps`. The nominal size is the expected number of replications.
            check_steps(settings, chart, self._planner.steps(chart, quantity) * nominal_size(settings))

    def check_by_pilots(self) -> None:
        """Do nothing. Unlike a rule, a MEWMA chart has a rough formula for its ARL, which the constructor checked."""

    def make_cells(self, runner: Runner) -> list[Cell]:
        """Return the cells, after using the `runner` to search for the state of each worst-case quantity."""
        settings = self._settings
        changes = sorted({quantity.change for quantity in self._quantities if quantity.measure == "worst-case"})
        worst_states = {
            change: find_worst_state(self.chart, change, nominal_size(settings), settings.seed, runner)
            for change in changes
        }
        planner = replace(self._planner, separates_measures=runner.checkpoint.keeps_measures_apart)
        joined = planner.jobs(self.chart, self._quantities, worst_states)
        # Under a precision, earlier releases stored the in-control zero-state runs in the zero-state job.
        apart = planner.jobs(self.chart, self._quantities, worst_states, joins_in_control=False)
        for quantity, ordinary in self._ordinary.items():
            count = Count.of(quantity)
            shared, position = joined[ordinary]
            if not self._engine.shares_noise:
                self._cells[quantity] = Cell.unshared(settings, self.chart, shared, count)
                continue
            alone, _ = planner.jobs(self.chart, [ordinary], worst_states)[ordinary]
            self._cells[quantity] = Cell(
                self.chart,
                for_count(settings, replace(alone, histogram=shared.histogram), count),
                count,
                Place(for_count(settings, shared, count), position),
                other_places=(Place(shared, position), Place(*apart[ordinary])),
            )
        return list(self._cells.values())

    def estimates(self, tallies: Mapping[Cell, list[Tally]], runner: Runner) -> dict[Quantity, Estimate]:
        """Return the estimate of each quantity from the tallies of the cells."""
        estimates = {}
        for quantity, cell in self._cells.items():
            job = cast(ChartJob, cell.job)
            [tally] = tallies[cell]
            arl, _ = tally.mean()
            # Refuse an ARL that is too large for the resolution of the random variates.
            limits.check_arl(self.chart, arl)
            rounding_error = self._engine.rounding_error(self.chart, arl)
            estimate = estimate_from(tally, quantity, self._settings, job.warm_up, rounding_error)
            if quantity.measure == "worst-case":
                estimate = replace(estimate, worst_state=job.start)
            # `age` counts the observations before the change, and is None for a steady state. A steady-state estimate
            # is flagged as not converged if its warm-up was below the engine's least fraction of the default warm-up.
            if quantity.age is None:
                settling = check_mewma_steady_state(job, quantity.measure, self._engine.least_warm_up_fraction)
                estimate = settling.applied_to(estimate, quantity, precision_for(self._settings, tally))
            estimates[quantity] = estimate
        return estimates
