"""The cells of a simulation, and their places in its jobs.

A cell is one requested run length: a chart under one measure and one change, counted in one unit. All the statistics of
that run length, such as its mean and its median, are read from the same cell.

Cells of a MEWMA chart can share their paths, which saves most of the work. The engines that allow this give a cell the
same runs whether or not it shares them. Sharing therefore never changes a result.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ...model.rules import AnyChart
from .chart_job import ChartJob
from .counts import SAMPLES, Count
from .execution.tally import Tally
from .settings import AnyJob, SimulationSettings


class Place(NamedTuple):
    """A job, and the position of a cell's tally among the job's results.

    A position of None means that all the job's tallies belong to the cell.
    """

    job: AnyJob
    position: int | None = None

    def picked(self, tallies: Sequence[Tally]) -> list[Tally]:
        """Return the cell's part of the job's `tallies`."""
        return list(tallies) if self.position is None else [tallies[self.position]]


@dataclass(frozen=True)
class Cell:
    """One requested run length.

    Attributes
    ----------
    chart : Chart or RuleChart
        The chart, which messages name.
    job : ChartJob or RuleJob
        The job that simulates this cell and no other.
    count : Count
        What is counted up to the signal.
    place : Place
        The shared job that simulates this cell when all cells have equal replications, and the cell's position in it.
    other_places : tuple of Place
        Other jobs under whose keys an existing checkpoint may hold this cell's runs.
    """

    chart: AnyChart
    job: AnyJob
    count: Count
    place: Place
    other_places: tuple[Place, ...] = field(default=(), compare=False)

    @classmethod
    def unshared(cls, settings: SimulationSettings, chart: AnyChart, job: AnyJob, count: Count) -> "Cell":
        """Return the cell of a job that simulates a single run length."""
        own_job = for_count(settings, job, count)
        return cls(chart, own_job, count, Place(own_job), (Place(job),))

    @cached_property
    def key(self) -> str:
        """The key under which a checkpoint stores the cell, if the cell is sized for itself."""
        return self.job.key

    @property
    def shares_paths(self) -> bool:
        """Whether the cell's engine can simulate it together with other cells."""
        return self.place.position is not None


def for_count(settings: SimulationSettings, job: AnyJob, count: Count) -> AnyJob:
    """Return the job from which a count, such as the time to the signal, is read.

    With a given number of replications, every count is read from the same runs. A precision needs a different number
    for each count, so each count then has its own random stream.
    """
    if settings.precision is None or count == SAMPLES:
        return job
    return replace(job, purpose=f"{job.purpose} {count.increments} {count.starts_within_interval}")


def companions(cells: Iterable[Cell]) -> list[list[Cell]]:
    """Divide the cells into groups that share their paths."""
    groups = defaultdict(list)
    for cell in cells:
        groups[cell.place.job].append(cell)
    return list(groups.values())


def together(jobs: Sequence[ChartJob]) -> list[Place]:
    """Combine the jobs of single cells that can share their paths, and return each cell's place in the combined job."""
    # An in-control zero-state cell may accompany steady-state cells, whose warm-up the combined job then needs.
    combined = replace(
        max(jobs, key=lambda job: job.is_steady),
        measures=tuple(sorted({job.measures[0] for job in jobs})),
        variants=tuple(sorted({job.variants[0] for job in jobs})),
        steps=max(job.steps for job in jobs),
    )
    return [Place(combined, combined.position(job.measures[0], job.variants[0])) for job in jobs]
