"""The rows of a batch that the last batch held too, as when an export is made again from its start."""

import hashlib

import numpy as np

from ..arrays import Floats
from ..report.numbers import counted
from .measurements import Measurements
from .roles import moments
from .state import MonitorState

_CONVINCING_VALUES = 6  # equal numbers in a row, in at least two observations, are no coincidence


def digest(values: Floats) -> str:
    """Return the fingerprint of a batch that a state keeps."""
    return hashlib.sha256(values.tobytes()).hexdigest()


def _prefix(values: Floats, state: MonitorState) -> int:
    """Return the length of the last batch, if the values begin with it."""
    if state.last_rows is not None:
        return state.last_rows * (
            len(values) >= state.last_rows and digest(values[: state.last_rows]) == state.last_batch
        )
    running = hashlib.sha256()  # version 1 did not keep the length
    for count, row in enumerate(values, 1):
        running.update(row.tobytes())
        if running.hexdigest() == state.last_batch:
            return count
    return 0


def _through_last_time(batch: Measurements, state: MonitorState) -> int:
    """Return the rows up to the one with the last batch's last time and values, if the times tell rows apart."""
    if not batch.clocks or state.last_values is None or batch.labels.duplicated(batch.clocks).any():
        return 0
    alike = np.flatnonzero((batch.values == state.last_values).all(axis=1))
    return next((int(row) + 1 for row in alike if batch.time_at(int(row)) == state.last_time), 0)


def rows_seen(batch: Measurements, state: MonitorState) -> int:
    """Return how many of the first rows are charted already, and say so."""
    account, total = batch.account, len(batch.values)
    seen = _prefix(batch.values, state)
    if seen and state.last_time and batch.clocks:
        seen *= batch.time_at(seen - 1) == state.last_time
    elif seen == total and not (state.growing or batch.clocks):
        account.doubt("this batch equals the last one, and is counted again; a column of times would tell them apart")
        return 0
    elif seen < 2 or seen * batch.values.shape[1] < _CONVINCING_VALUES:
        seen = 0
    if seen := seen or _through_last_time(batch, state):
        new = counted(total - seen, "new row")
        account.doubt(
            f"its first {counted(seen, 'row')} came with an earlier batch already, which leaves {new} to chart"
        )
    elif (first := batch.time_at(0)) and state.last_time and len(first) > len("23:59:59") and not first.isdigit():
        # Only dates are compared: times of day and counters may start again.
        readings = moments([state.last_time, first])
        if readings and all(now < before for before, now in readings):
            account.doubt(f"it begins at {first}, but the chart has reached {state.last_time}; all its rows are added")
    return seen
