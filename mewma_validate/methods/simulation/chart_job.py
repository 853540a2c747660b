"""The base class of the jobs that simulate a MEWMA chart on independent normal data.

A job describes a set of runs that are simulated together. The module `planning` creates the jobs, each engine
(implementation of the simulation) has a subclass of `ChartJob` that simulates them, and a `Runner` calls `ChartJob.run`
for one chunk of replications at a time. The result is a list of tallies, which are integer summaries of run lengths.

A measure says in which state the change finds the chart. Under the zero-state measure, the chart has just started.
Under the two steady-state measures, it has first had a warm-up of in-control observations. A false alarm in the warm-up
discards the run under the conditional measure, and restarts the chart under the cyclical measure.

The names and values of the fields of `ChartJob` are hashed into checkpoint keys. Renaming or adding a field would
therefore prevent stored checkpoints from resuming.
"""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar

from ...model.change import IN_CONTROL, Change
from ...model.chart import Chart, State
from .execution.job import fingerprint
from .execution.tally import Tally, merged


@dataclass(frozen=True, order=True)
class Variant:
    """One of the scenarios that a job simulates with the same random numbers.

    Attributes
    ----------
    change : Change
        The change of the process.
    offset : float
        A displacement of the initial state along the direction of the shift, in standard deviations of one observation.
        Only the compiled engine's search for the worst-case state uses an offset.
    """

    change: Change
    offset: float = 0.0

    @property
    def is_in_control(self) -> bool:
        """Whether the variant has neither a change nor an offset."""
        return self == Variant(IN_CONTROL)

    @property
    def identity(self) -> list[float]:
        """The numbers that identify the variant in checkpoint keys and random streams.

        The drift and the scale are omitted for a plain step in the mean, as stored checkpoints require.
        """
        change = self.change
        return [change.shift, self.offset, *(() if change.is_step else (change.drift, change.scale))]


@dataclass(frozen=True)
class ChartJob(ABC):
    """A simulation of one chart under several measures and changes, which can share their random numbers.

    The job returns one tally for each pair of a measure and a variant, ordered first by measure and then by variant.

    There is one exception. A steady-state job whose first variant is in control may have "zero-state" as its last
    measure. That measure adds a single tally, of the in-control zero-state run lengths, which the warm-up and the first
    variant produce at no extra cost.

    Attributes
    ----------
    chart : Chart
        The chart to simulate.
    measures : tuple of str
        Either ("zero-state",), or one or both of "conditional" and "cyclical".
    variants : tuple of Variant
        The changes to simulate.
    warm_up : int
        The number of in-control observations before the change.
    start : State or None
        The initial state, given by its T² and its angle to the shift. None means the chart's usual start.
    seed : int
        The user's seed.
    histogram : bool
        Whether the tallies record the frequency of each run length, as quantiles and survival probabilities need.
    purpose : str
        A label that selects the random stream, so that pilot simulations are independent of the main simulation.
    steps : float
        The approximate number of observations in one replication, which is used only to plan the work.
    """

    engine_name: ClassVar[str]

    chart: Chart
    measures: tuple[str, ...]
    variants: tuple[Variant, ...]
    warm_up: int
    start: State | None
    seed: int
    histogram: bool = False
    purpose: str = "main"
    steps: float = field(default=1.0, compare=False)

    @property
    def key(self) -> str:
        """The digest under which a checkpoint stores the job's tallies."""
        variants = [variant.identity for variant in self.variants]
        return fingerprint(asdict(self) | {"engine": self.engine_name, "steps": None, "variants": variants})

    @property
    def is_steady(self) -> bool:
        """Whether the job is for steady-state measures. Its warm-up may still have zero steps."""
        return self.measures[0] != "zero-state"

    @property
    def identity(self) -> list[Any]:
        """The values that select the job's random stream, together with the seed.

        The variants and the particular steady-state measures are left out, so that a result does not depend on which
        other quantities share the job.
        """
        start = None if self.start is None else asdict(self.start)
        return [asdict(self.chart), not self.is_steady, self.warm_up, start, self.purpose]

    @property
    def path_identity(self) -> list[Any]:
        """The identity of the zero-state job, which selects the stream if all measures follow the same paths."""
        return replace(self, measures=("zero-state",), warm_up=0).identity

    def position(self, measure: str, variant: Variant) -> int:
        """Return the index of the tally of this measure and variant among the job's results.

        With three variants, the first measure has the tallies 0 to 2, and the second measure has 3 to 5.
        """
        return self.measures.index(measure) * len(self.variants) + self.variants.index(variant)

    def assembled(
        self, without_alarm: list[Tally], after_alarm: dict[str, list[Tally]], first_alarms: Tally, *, discarded: int
    ) -> list[Tally]:
        """Combine the partial tallies of a steady-state job into the list that `run` returns.

        Parameters
        ----------
        without_alarm : list of Tally
            For each variant, the run lengths of the paths that had no alarm in the warm-up. These paths serve both
            steady-state measures.
        after_alarm : dict
            For each steady-state measure, the corresponding tallies of the paths that did alarm in the warm-up, and
            were then restarted or redrawn.
        first_alarms : Tally
            The times of the first alarms of those paths.
        discarded : int
            The number of warm-ups that the conditional measure discarded.
        """
        # `merged` adds two lists of tallies element by element, and `delayed` adds a constant to every run length.
        tallies = []
        for measure in self.measures:
            if measure == "zero-state":
                # An in-control zero-state run ends either at its first alarm in the warm-up, or after the whole warm-up
                # plus the run length of the first, in-control variant.
                tallies += merged([first_alarms], [without_alarm[0].delayed(self.warm_up)])
                continue
            for tally in merged(without_alarm, after_alarm[measure]):
                tallies.append(replace(tally, discarded=discarded if measure == "conditional" else 0))
        return tallies

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The approximate time of one replication, in seconds."""

    @property
    @abstractmethod
    def chunk(self) -> int:
        """The number of replications in a chunk, which is the unit of work that a checkpoint records."""

    @abstractmethod
    def run(self, first: int, count: int) -> list[Tally]:
        """Simulate `count` replications, beginning with replication number `first`, and return their tallies."""
