"""Simulation of cells that share their paths, but need different numbers of replications.

A cell is one requested run length. Suppose that three cells share their paths, and need 100, 300 and 400 replications.
The replications are then cut into the *segments* [0, 100), [100, 300) and [300, 400), which simulate three cells, two
cells and one cell. Each cell thus gets exactly the runs that it would get alone.

The checkpoint stores each cell under the key of its own job. A later run can therefore extend any cell by any amount.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, cast

from .cells import Cell, Place, companions, together
from .chart_job import ChartJob
from .execution.checkpoint import Checkpoint
from .execution.job import chunk_at
from .execution.runner import Runner
from .execution.tally import Tally

# A function that says, given a cell and its tally so far, whether the cell needs no more runs.
StoppingRule = Callable[[Cell, Tally], bool]


@dataclass(frozen=True)
class _Segment:
    """A job that consists of `size` replications of another `job`, from number `offset`."""

    runs_in_threads: ClassVar[bool] = True

    key: str
    job: ChartJob
    offset: int
    size: int

    @property
    def seed(self) -> int:
        return self.job.seed

    @property
    def seconds(self) -> float:
        return self.job.seconds

    @property
    def chunk(self) -> int:
        return self.chunk_at(0)

    def chunk_at(self, first: int) -> int:
        # The last chunk is shortened to fit, so that the runner treats it as complete and stores it.
        whole = chunk_at(self.job, self.offset + first)
        return min(whole, self.size - first) if first < self.size else whole

    def run(self, first: int, count: int) -> list[Tally]:
        return self.job.run(self.offset + first, count)


class _CellStore:
    """Receives the results of segments from the runner, and adds them to the cells' entries in the checkpoint."""

    def __init__(self, checkpoint: Checkpoint, is_finished: StoppingRule | None) -> None:
        self._checkpoint = checkpoint
        self._is_finished = is_finished
        self._places: dict[str, Mapping[Cell, Place]] = {}
        self._done: dict[str, int] = defaultdict(int)

    def new_segment(self, places: Mapping[Cell, Place], offset: int, end: int) -> _Segment:
        """Return the segment [`offset`, `end`) of the job in which the cells have their `places`."""
        key = str(len(self._places))
        self._places[key] = places
        return _Segment(key, cast(ChartJob, next(iter(places.values())).job), offset, end - offset)

    def done(self, key: str) -> int:
        return self._done[key]

    def extend(self, key: str, tallies: list[Tally]) -> None:
        for cell, place in self._places[key].items():
            so_far = self._checkpoint.tallies(cell.key)
            # Runs that were started before a cell was known to be finished are dropped.
            if not (self._is_finished and so_far and self._is_finished(cell, so_far[0])):
                self._checkpoint.extend(cell.key, place.picked(tallies))
        self._done[key] += tallies[0].count


def _chunks(job: ChartJob, first: int, end: int) -> Iterator[tuple[int, int]]:
    """Yield the first replication and the end of each of the job's chunks from `first` to `end`."""
    while first < end:
        chunk_end = min(first + chunk_at(job, first), end)
        yield first, chunk_end
        first = chunk_end


def extend_cells(
    sizes: Mapping[Cell, int], runner: Runner, label: str, is_finished: StoppingRule | None = None
) -> None:
    """Simulate each cell until the runner's checkpoint holds the given number of its replications.

    Parameters
    ----------
    sizes : mapping
        The replications of each cell. All the cells must be able to share their paths. If the engine's results depend
        on its chunks, as those of the quasi engine do, every size must be the end of a chunk.
    runner : Runner
        The runner, with the checkpoint that receives the tallies.
    label : str
        The text of the progress bar.
    is_finished : callable, optional
        A stopping rule, which is applied after every chunk, and may end a cell before it has reached its size.
    """
    store = _CellStore(runner.checkpoint, is_finished)
    segments = []
    # The costliest groups start first, so that the workers finish at nearly the same time.
    for group in sorted(companions(sizes), key=lambda group: -sum(cell.job.steps for cell in group)):
        missing = {cell: range(runner.checkpoint.done(cell.key), sizes[cell]) for cell in group}
        cuts = sorted({cut for span in missing.values() for cut in (span.start, span.stop)})
        for first, end in itertools.pairwise(cuts):
            if cells := [cell for cell, span in missing.items() if first in span]:
                jobs = [cast(ChartJob, cell.job) for cell in cells]
                places = dict(zip(cells, together(jobs), strict=True))
                # The runner adds up the chunks of a task, so a stopping rule needs a segment for each chunk.
                spans = _chunks(jobs[0], first, end) if is_finished else [(first, end)]
                segments += [store.new_segment(places, *span) for span in spans]
    runner.run_into(store, [(segment, segment.size) for segment in segments], label)
