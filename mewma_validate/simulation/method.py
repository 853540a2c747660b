"""Monte Carlo as a method."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass, fields, replace
from typing import Any, ClassVar

from .. import checks
from ..errors import InputError, UnsupportedError
from ..files import PathLike, claimed_folder
from ..model.chart import Chart, State
from ..model.estimate import Estimate
from ..model.quantity import Quantity
from . import limits
from .chart_job import ChartJob
from .checkpoint import Checkpoint
from .job import ENGINES
from .planning import Planner
from .runner import Runner
from .tally import Tally

DEFAULT_REPLICATIONS = 10**6
DEFAULT_SEED = 2018
_PILOT = 10_000

Request = tuple[Chart, Sequence[Quantity]]


@dataclass(frozen=True)
class MonteCarlo:
    """Simulation. Every run is followed to its alarm, and one seed gives one result on any workers.

    Parameters
    ----------
    replications : int, optional
        Runs for each cell; 10⁶ unless `precision` is given.
    precision : float, optional
        Relative standard error of the mean to reach. An independent pilot sizes the run.
    seed : int
        Selects the random numbers.
    jobs : int
        Local worker processes; -1 is one for each core.
    engine : {"compiled", "numpy"}
        Numba lanes on two coordinates, or the plain definition on full vectors.
    warm_up : int, optional
        In-control steps before a steady-state shift. By default the start's influence falls to 1e-6.
    scheduler : str, optional
        Address of a Dask scheduler whose workers replace the local ones.
    max_steps : float
        Refuse a cell that needs more steps than this. A NumPy step counts as 7(p + 1).

    Examples
    --------
    >>> from mewma_validate import Chart, arl
    >>> estimate = arl(Chart(4, 0.1, 12.73), shift=1, method=MonteCarlo(replications=10**5, seed=1))
    >>> abs(estimate.value - 12.153) < 4 * estimate.error
    True
    """

    name: ClassVar[str] = "monte-carlo"
    covers: ClassVar[tuple[str, ...]] = ("drift", "scale")

    replications: int | None = None
    _: KW_ONLY
    precision: float | None = None
    seed: int = DEFAULT_SEED
    jobs: int = -1
    engine: str = "compiled"
    warm_up: int | None = None
    scheduler: str | None = None
    max_steps: float = limits.MAX_STEPS

    def __post_init__(self) -> None:
        store = object.__setattr__
        if self.precision is None:
            count = DEFAULT_REPLICATIONS if self.replications is None else self.replications
            store(self, "replications", checks.whole("replications", count, 2, 10**15))
        elif self.replications is not None:
            raise InputError("give replications or precision, not both")
        else:
            store(self, "precision", checks.number("precision", self.precision, 1e-8, 1, ends="[)"))
        store(self, "seed", checks.whole("seed", self.seed, 0))
        store(self, "jobs", checks.whole("jobs", self.jobs, -1, 1024))
        if self.jobs == 0:
            raise InputError("jobs must be a whole number >= 1, or -1 for every core, not 0")
        checks.choice("engine", self.engine, ENGINES)
        if self.warm_up is not None:
            store(self, "warm_up", checks.whole("warm_up", self.warm_up, 0, limits.MAX_WARM_UP))
        if not isinstance(self.scheduler, str | None):
            raise InputError(f"scheduler must be an address such as tcp://host:8786, not {self.scheduler!r}")
        store(self, "max_steps", checks.number("max_steps", self.max_steps, 1))

    @property
    def _planner(self) -> Planner:
        return Planner(self.engine, self.seed, self.warm_up)

    @property
    def _nominal_size(self) -> int:
        return self.replications or math.ceil(max((self.precision or 1) ** -2, _PILOT))

    @property
    def settings(self) -> dict[str, Any]:
        """What a report records of it."""
        return {item.name: getattr(self, item.name) for item in fields(MonteCarlo)}

    def check(self, chart: Chart, quantity: Quantity) -> None:
        """Refuse, before any long work, a quantity whose simulation would not end."""
        quantity.check(chart)
        self._check_steps(chart, self._planner.steps(chart, quantity) * self._nominal_size)

    def _check_steps(self, chart: Chart, steps: float) -> None:
        steps *= 1 if self.engine == "compiled" else 7 * (chart.p + 1)
        if steps > self.max_steps:
            raise UnsupportedError(
                f"simulating threshold {chart.threshold:g} would take about {steps:.0e} steps, over the limit "
                f"max_steps = {self.max_steps:.0e}. Ask for fewer replications, or use the integral method."
            )

    def evaluate(self, chart: Chart, quantities: Sequence[Quantity]) -> list[Estimate]:
        """Return one estimate for each quantity."""
        return self.evaluate_all([(chart, quantities)])[0][0]

    def evaluate_all(
        self, requests: Sequence[Request], *, folder: PathLike | None = None, progress: bool = False
    ) -> tuple[list[list[Estimate]], float]:
        """Simulate several charts as one run, checkpointed in `folder`; also return its wall time."""
        for chart, quantities in requests:
            for quantity in quantities:
                self.check(chart, quantity)
        settings = {"seed": self.seed, "warm_up": self.warm_up}
        cells = [[asdict(chart), [quantity.identity for quantity in items]] for chart, items in requests]
        with contextlib.nullcontext() if folder is None else claimed_folder(folder) as path:
            checkpoint = Checkpoint(path, self.engine, settings, cells)
            runner = Runner(checkpoint, self.jobs, self.scheduler, progress)
            placements = [self._place(chart, quantities, runner) for chart, quantities in requests]
            jobs = list(dict.fromkeys(job for placed in placements for job, _ in placed.values()))
            plans = list(zip(jobs, self._sizes(jobs, runner), strict=True))
            tallies = dict(zip(jobs, runner.run(plans), strict=True))
        estimates = [
            [self._estimate(item, placed[item][0], tallies[placed[item][0]][placed[item][1]]) for item in items]
            for placed, (_, items) in zip(placements, requests, strict=True)
        ]
        return estimates, checkpoint.seconds

    def _place(
        self, chart: Chart, quantities: Sequence[Quantity], runner: Runner
    ) -> dict[Quantity, tuple[ChartJob, int]]:
        changes = sorted({quantity.change for quantity in quantities if quantity.measure == "worst-case"})
        worst = {change: self._planner.worst_state(chart, change, self._nominal_size, runner) for change in changes}
        return self._planner.jobs(chart, quantities, worst)

    def _sizes(self, jobs: list[ChartJob], runner: Runner) -> list[int]:
        """Fix each job's replications before it starts: stopping on its own results would bias it."""
        if self.precision is None:
            return [self._nominal_size] * len(jobs)
        pilots = runner.run([(replace(job, purpose="pilot"), _PILOT) for job in jobs], "Sizing")
        sizes = [size_from_pilot(tallies, self.precision) for tallies in pilots]
        for job, size in zip(jobs, sizes, strict=True):
            self._check_steps(job.chart, job.steps * size)
        return sizes

    def _estimate(self, quantity: Quantity, job: ChartJob, tally: Tally) -> Estimate:
        mean, mean_error = value, error = tally.mean()
        limits.check_arl(job.chart, mean)
        reach = None
        if quantity.statistic == "sd":
            value, error = tally.sd()
        elif quantity.statistic == "survival":
            value, error = tally.survival(int(quantity.level or 0))
        elif quantity.level is not None:
            value, error, reach = tally.quantile(quantity.level)
        worst: State | None = job.start if quantity.measure == "worst-case" else None
        return Estimate(
            value,
            error,
            "standard-error",
            math.isfinite(error) and mean_error <= (self.precision or math.inf) * mean,
            worst_state=worst,
            replications=tally.count,
            seed=self.seed,
            warm_up=job.warm_up,
            discarded=tally.discarded,
            reach=reach,
        )


def size_from_pilot(tallies: Sequence[Tally], precision: float) -> int:
    """Return the replications that reach `precision` in every cell, even if the pilot was lucky."""
    size = 1000.0
    for tally in tallies:
        (mean, mean_error), (sd, sd_error) = tally.mean(), tally.sd()
        size = max(size, 1.1 * ((sd + 4 * sd_error) / max(mean - 4 * mean_error, 1) / precision) ** 2, 2 / precision)
    return math.ceil(size)
