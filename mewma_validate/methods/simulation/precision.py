"""Simulation of cells (requested run lengths) with given replications, or to a given precision.

Under a precision, every cell is sized for itself, and its result does not depend on the other cells. There are two ways
to find the size:

- With independent runs, a pilot simulation estimates the coefficient of variation, from which the size follows. See the
  module `sizing`.
- The quasi engine gains precision at a rate that no small pilot can predict. Its cells are therefore extended one batch
  at a time, and stop at the first batch after which their standard error meets the precision. The mean of a batch is
  nearly normal, and the mean of normal variates is independent of their scatter. Stopping on the scatter therefore
  leaves the mean unbiased. Its small effect on the standard error is offset by `statistics.degrees_after_stopping`.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import cast

from ...errors import UnsupportedError
from ...model.chart import Chart
from .cells import Cell, companions
from .engine import SequentialEngine
from .engines import engine_named
from .execution.checkpoint import Checkpoint
from .execution.runner import Runner
from .execution.tally import Tally
from .segments import extend_cells
from .settings import SimulationSettings, check_steps, numeric_precision, precision_for, run_jobs
from .sizing import PILOT_RUNS, replications_for_cell

# A size keeps this many significant bits, and is rounded up. That adds 4% on average, and limits the number of
# different sizes among cells that share their paths.
_SIZE_BITS = 4
# A numeric precision is refused below this multiple of the rounding error.
_ROUNDING_MARGIN = 3
# The precision "paper" is never refused. If it is finer than this multiple of a cell's rounding error, the cell is
# simulated only to that multiple, and its result is flagged.
_ROUNDING_FLOOR = 1.5
# A generous estimate of the work allows for a variance that is this many times larger than the batches show.
_SPARE_VARIANCE = 2


def _rounded_up(size: int) -> int:
    unit = 1 << max(size.bit_length() - _SIZE_BITS, 0)
    return -(-size // unit) * unit


def _adopt_stored_runs(cells: Mapping[str, Cell], checkpoint: Checkpoint) -> None:
    """Copy each cell's runs from a shared job in the checkpoint, if that job has more runs than the cell's own entry.

    Such runs come from a simulation with given replications, or from a release that sized whole jobs. `cells` has each
    cell under the key of its own job.
    """
    for key, cell in cells.items():
        for place in (cell.place, *cell.other_places):
            stored_key = place.job.key
            if stored_key not in cells and checkpoint.done(stored_key) > checkpoint.done(key):
                checkpoint.replace(key, place.picked(checkpoint.tallies(stored_key)))


def _run_after_pilots(cells: Sequence[Cell], settings: SimulationSettings, runner: Runner) -> dict[Cell, list[Tally]]:
    """Size each cell by a pilot, and return the tallies of its main simulation."""
    precision = numeric_precision(settings)
    assert precision
    # A job with another `purpose` has independent random numbers.
    pilot_of = {cell: replace(cell.place.job, purpose="pilot") for cell in cells}
    pilots = list(dict.fromkeys(pilot_of.values()))
    results = dict(zip(pilots, runner.run([(pilot, PILOT_RUNS) for pilot in pilots], "Sizing"), strict=True))
    sizes = {}
    for cell in cells:
        size = _rounded_up(replications_for_cell(precision, cell.place.picked(results[pilot_of[cell]]), cell.count))
        check_steps(settings, cell.chart, cell.job.steps * size)
        sizes[cell] = max(size, runner.checkpoint.done(cell.key))

    sharing = {cell: size for cell, size in sizes.items() if cell.shares_paths}
    extend_cells(sharing, runner, "Simulating")
    tallies = {cell: runner.checkpoint.tallies(cell.key) for cell in sharing}
    others = [cell for cell in cells if not cell.shares_paths]
    return tallies | dict(zip(others, runner.run([(cell.job, sizes[cell]) for cell in others]), strict=True))


def _check_rounding(settings: SimulationSettings, rounding: float) -> None:
    """Refuse a numeric precision that is too close to `rounding`, the largest relative rounding error of any cell."""
    precision = numeric_precision(settings)
    if precision and precision < _ROUNDING_MARGIN * rounding:
        raise UnsupportedError(
            f"The {settings.engine} engine cannot reach precision {precision:g}, because its single-precision "
            f"arithmetic may leave a relative error of {rounding:.1e}. Ask for a precision of "
            f"{1.1 * _ROUNDING_MARGIN * rounding:.1e} or coarser, or use the integral method."
        )


def _run_sequentially(
    cells: Sequence[Cell], settings: SimulationSettings, engine: SequentialEngine, runner: Runner
) -> dict[Cell, list[Tally]]:
    """Extend each cell until its own standard error meets the precision, and return its tallies.

    The workers are given many batches at a time, in rounds. A round is planned to end slightly short of the precision.
    The plan affects only the speed, because the batches after a cell's last one are dropped.
    """

    def tally_of(cell: Cell) -> Tally:
        [tally] = runner.checkpoint.tallies(cell.key) or [Tally()]
        return tally

    def rounding_of(cell: Cell, tally: Tally) -> float:
        return engine.rounding_error(cast(Chart, cell.chart), tally.mean()[0])

    def excess_variance(cell: Cell, tally: Tally) -> float:
        """Return the factor by which the variance of the cell's mean must still fall."""
        mean, error = tally.mean()
        rounding = rounding_of(cell, tally)
        precision = max(precision_for(settings, tally) or 0.0, _ROUNDING_FLOOR * rounding)
        return (error / mean) ** 2 / (precision**2 - rounding**2)

    def is_finished(cell: Cell, tally: Tally) -> bool:
        return tally.count >= engine.fewest_replications and excess_variance(cell, tally) <= 1

    def next_size(cell: Cell, batches: int) -> int:
        """Return the replications that the cell should have after the next round, which adds at least `batches`."""
        tally = tally_of(cell)
        if tally.count < engine.fewest_replications:
            return engine.fewest_replications
        reduction = excess_variance(cell, tally)
        needed = engine.least_replications_for(tally.count, reduction)
        # Refuse only if even the low estimate is too much work, but quote an amount that will be enough.
        gain = (tally.sd()[0] / tally.mean()[1]) ** 2 / tally.count
        ample = engine.ample_replications_for(tally.count, _SPARE_VARIANCE * reduction, gain)
        check_steps(settings, cell.chart, cell.job.steps * needed, quoted=cell.job.steps * ample)
        return engine.next_round(tally.count, math.ceil(needed), batches)

    for number in itertools.count(1):
        started = [cell for cell in cells if tally_of(cell).count >= engine.fewest_replications]
        _check_rounding(settings, max((rounding_of(cell, tally_of(cell)) for cell in started), default=0.0))
        groups = companions(cell for cell in cells if not is_finished(cell, tally_of(cell)))
        if not groups:
            break
        # Every worker should have a batch. Companions advance together, so that no shared path is simulated twice.
        batches = math.ceil(runner.workers / len(groups))
        sizes: dict[Cell, int] = {}
        for group in groups:
            sizes |= dict.fromkeys(group, min(next_size(cell, batches) for cell in group))
        extend_cells(sizes, runner, f"Simulating, round {number}", is_finished)
    return {cell: runner.checkpoint.tallies(cell.key) for cell in cells}


def run_cells(cells: Iterable[Cell], settings: SimulationSettings, runner: Runner) -> dict[Cell, list[Tally]]:
    """Simulate the cells with the replications or the precision of the `settings`, and return the tallies of each."""
    distinct = list(dict.fromkeys(cells))
    if settings.precision is None:
        charts = {cell.place.job: cell.chart for cell in distinct}
        results = dict(zip(charts, run_jobs(settings, charts, runner), strict=True))
        return {cell: cell.place.picked(results[cell.place.job]) for cell in distinct}
    # The same run length may have been requested twice, with different companions.
    by_key = {cell.key: cell for cell in distinct}
    _adopt_stored_runs(by_key, runner.checkpoint)
    engine = engine_named(settings.engine)
    if isinstance(engine, SequentialEngine):
        tallies = _run_sequentially(list(by_key.values()), settings, engine, runner)
    else:
        tallies = _run_after_pilots(list(by_key.values()), settings, runner)
    return {cell: tallies[by_key[cell.key]] for cell in distinct}
