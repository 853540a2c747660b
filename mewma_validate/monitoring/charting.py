"""The points of one batch, and the state after it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..errors import InputError
from ..model.built_in import smoothed_path
from ..model.chart import Chart
from ..model.data import autoregression
from ..phase1.contributions import contribution_table, contributors, drops_of
from ..phase1.process import Process, fit_of
from ..reading.measurements.measurements import Measurements
from ..report.numbers import counted
from .overlap import digest, rows_seen
from .state import MonitorState


def _points(
    batch: Measurements, process: Process, state: MonitorState | None, *, continued: bool
) -> tuple[Floats, Any]:
    """Return the sums and sizes to smooth, the state's last point first, unless this batch completes that."""
    sums, sizes = batch.sums(process.mean), batch.sizes
    if state is None:
        return sums, sizes
    if not continued:
        return np.vstack([state.last_sum, sums]), np.append(state.last_size, sizes)
    name = f"subgroup {state.last_subgroup!r}" if state.last_subgroup else "a subgroup"
    batch.account.doubt(f"{name} continues from the last batch, so point {state.points} is given again, complete")
    sums[0] += state.last_sum
    sizes[0] += state.last_size
    return sums, sizes


def _subgroup_at(batch: Measurements, at: int) -> str | None:
    return batch.subgroup and str(batch.labels[batch.subgroup].iloc[at]).strip()


def _continues(batch: Measurements, seen: int, state: MonitorState | None) -> bool:
    """Say whether the first new row belongs to the subgroup that ended the last batch."""
    if state is None or batch.groups is None or seen == len(batch.values):
        return False
    if seen:
        return bool(batch.groups[seen] == batch.groups[seen - 1])
    return batch.subgroup is not None and _subgroup_at(batch, 0) == state.last_subgroup


def _follows(whole: Measurements, seen: int, state: MonitorState | None, *, continued: bool) -> Flags:
    """Say of the state's lags, its last point and each new one whether it comes directly after the one before."""
    own = whole.sample.follows[whole.firsts >= seen]
    if state is None:
        return own
    if not seen:
        own = own[1:] if continued else np.append(whole.numbers[0] == 1 and not state.ends_in_gap, own[1:])
    return np.append(np.arange(len(state.lags) + 1) > 0, own)


def _statistics(
    chart: Chart, process: Process, smoothed: Floats, steps: Any, ages: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    variances, whitener = chart.smoothing / (2 - chart.smoothing) * chart.variance_shares(ages), process.whitener
    with np.errstate(over="ignore", invalid="ignore"):
        white = smoothed @ whitener.T / np.sqrt(variances)[:, None]
        t2 = np.einsum("ij,ij->i", white, white)
    if not np.isfinite(t2).all():
        raise InputError(f"T² overflows at point {steps[np.isfinite(t2).argmin()]}: a value there is far too large")
    signals = t2 > chart.threshold
    drops = drops_of(white[signals], whitener)
    columns = {"index": steps, "t2": t2, "threshold": chart.threshold, "signal": signals}
    table = pd.DataFrame(columns | {"contributors": contributors(drops, signals, process.labels)})
    return table, contribution_table(drops, steps[signals], process.labels)


def charted(
    chart: Chart, process: Process, whole: Measurements, state: MonitorState | None
) -> tuple[pd.DataFrame, pd.DataFrame, MonitorState]:
    """Return the points of the rows that are new, the contributions to their signals, and the state after them."""
    seen, order = 0, process.autoregression
    if state:
        whole.account.note(f"the chart goes on from point {state.points:,}")
        seen = rows_seen(whole, state)
    batch, continued = whole.only(slice(seen, None)), _continues(whole, seen, state)
    sums, sizes = _points(batch, process, state, continued=continued)
    lags = np.reshape(state.lags if state else [], (-1, process.p))
    points = np.vstack([lags, sums / np.sqrt(sizes)[:, None]])
    follows = _follows(whole, seen, state, continued=continued)
    plotted = autoregression.has_lags(follows, order)[len(lags) :]
    before = np.array(state.smoothed) if state else np.zeros(process.p)
    residuals = autoregression.residuals(points, follows, fit_of(process).weights)
    smoothed = smoothed_path(chart.smoothing, before, residuals)
    steps = np.arange(len(sums)) + (state.points if state else 1)
    unplotted = np.cumsum(~plotted) + (state.unplotted if state else 0)
    earlier = int(plotted[:-1].sum())  # the state keeps the last point apart
    after = MonitorState(
        chart, process, int(steps[-1]), (smoothed[earlier - 1] if earlier else before).tolist(),
        sums[-1].tolist(), int(sizes[-1]), _subgroup_at(whole, -1), digest(whole.values),
        len(whole.values), whole.time_at(-1), whole.values[-1].tolist(), bool(seen),
    )  # fmt: skip
    if order:
        lags = points[max(np.flatnonzero(~follows)[-1], len(points) - 1 - order) : -1]
        after = replace(
            after, lags=lags.tolist(), unplotted=int(unplotted[-1] - (not plotted[-1])), ends_in_gap=whole.ends_in_gap
        )
    old = int(state is not None and not continued)  # the state's last point, which has been given
    shown = plotted & (np.arange(len(sums)) >= old)
    if missing := int((~plotted[old:]).sum()):
        whole.account.note(f"no point for {counted(missing, 'subgroup' if whole.grouped else 'row')}, for lack of lags")
    table, contributions = _statistics(
        chart, process, smoothed[shown[plotted]], steps[shown], (steps - unplotted)[shown]
    )
    if batch.grouped:
        table["size"] = sizes[shown]
    return batch.labelled(table, np.flatnonzero(shown[old:]) if missing else slice(None)), contributions, after
