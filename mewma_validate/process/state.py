"""Where a monitored chart stands between batches. docs/formats.md describes the file."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import PathLike, read_record, write_record
from ..model.chart import Chart
from .model import Process

VERSION = 2
_KIND = "monitor state"


@dataclass(frozen=True, eq=False)
class MonitorState:
    """What `monitor` needs to go on with the next batch as if it had come with the last.

    The last point is kept apart from the `smoothed` vector before it, since its subgroup may continue.

    Examples
    --------
    >>> from mewma_validate import Chart, Process, monitor
    >>> monitor([0.1, 0.4], Chart(1, 0.1, 6), Process(0, 1)).state.points
    2
    """

    chart: Chart
    process: Process
    points: int
    smoothed: list[float]
    last_sum: list[float]
    last_size: int
    last_subgroup: str | None
    last_batch: str
    # Since version 2, to recognise rows that come again. A version 1 file has these defaults.
    last_rows: int | None = None
    last_time: dict[str, str] = field(default_factory=dict)
    last_values: list[float] | None = None
    growing: bool = False

    def save(self, path: PathLike) -> None:
        """Write the state atomically."""
        process = self.process
        content = vars(self) | {
            "chart": asdict(self.chart),
            "process": {"mean": process.mean.tolist(), "sigma": process.sigma.tolist(), "names": process.names},
        }
        write_record(Path(path), _KIND, VERSION, content)

    @classmethod
    def load(cls, path: PathLike) -> "MonitorState":
        """Read what `save` wrote, refusing a damaged or foreign file."""
        stored = read_record(Path(path), _KIND, VERSION)
        stored.update(chart=Chart(**stored["chart"]), process=Process(**stored["process"]))
        return cls(**stored)

    def adopt(self, chart: Chart, process: Process) -> Process:
        """Return the stored process, after checking that `chart` and `process` are the stored ones."""
        advice = "It was left as it is: give the same settings, or start a new state."
        for name, stored in asdict(self.chart).items():
            given = getattr(chart, name)
            if stored != given and not (name == "threshold" and abs(stored - given) <= 1e-8 * stored):
                raise InputError(f"the state belongs to a chart with {name} {stored}, not {given}. {advice}")
        mine, order = self.process, list(range(process.p))
        if mine.names and process.names:
            theirs = [name.casefold() for name in process.names]
            if sorted(theirs) != sorted(name.casefold() for name in mine.names):
                raise InputError(f"the state belongs to the variables {', '.join(mine.names)}. {advice}")
            order = [theirs.index(name.casefold()) for name in mine.names]
        scales = np.sqrt(np.diag(mine.sigma))
        moved = np.abs(process.mean[order] - mine.mean) > 1e-9 * scales + 1e-14 * np.abs(mine.mean)
        if (
            moved.any()
            or (np.abs(process.sigma[np.ix_(order, order)] - mine.sigma) > 1e-9 * np.outer(scales, scales)).any()
        ):
            raise InputError(f"the state belongs to another mean or covariance. {advice}")
        return Process(mine.mean, mine.sigma, process.subgroup_size, mine.names or process.names)
