"""Compute the MEWMA statistic for one batch of new data, and the state from which the next batch continues.

The module `batch` calls `chart_points`. A row is one observation. A point is one step of the chart, and comes from a
single row or from a subgroup of rows. Points are numbered from 1 across all batches, and that number is called the
index. The process holds the in-control mean μ and covariance Σ. Whitening multiplies a vector by `process.whitener`,
which turns Σ into the identity.

A subgroup of n rows with the mean m gives the point y = √n·(m - μ), whose in-control covariance is Σ for every n. With
the smoothing constant λ, the chart computes

    zₜ = λ·yₜ + (1 - λ)·zₜ₋₁    and    T²ₜ = zₜ' Σ⁻¹ zₜ / cₜ,

and signals when T² exceeds the threshold. The factor cₜ is λ/(2 - λ) for the asymptotic covariance, and is multiplied
by 1 - (1 - λ)^(2t) for the exact covariance.

If the process has an autoregression of order k, each y is replaced by its residual. A residual needs the k points
directly before it (its lags), so the first k points, and the k points after a skipped row, are not plotted.

The *state* is the `MonitorState` that one batch passes to the next, and `state.points` is the index of its last point.
A subgroup may be split between two batches. The state therefore keeps the last point as a sum and a size, together with
the z from before that point (`state.smoothed`), and every batch starts by computing that point again.
The state of a chart that has just been set up or restarted has no last point, and its `last_size` is 0.

References
----------
Lowry, C. A., Woodall, W. H., Champ, C. W. and Rigdon, S. E. (1992). A multivariate exponentially weighted moving
average control chart. Technometrics, 34(1), 46-53.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.chart import Chart
from ...model.data import autoregression
from ...model.data.smoothing import smoothed_series
from ...reading.measurements.measurements import Measurements
from ...report.numbers import counted
from ...support.arrays import Flags, Floats, Integers, stacked
from ..phase1.process import Process, fit_of
from .events.series import Series
from .state import MonitorState


@dataclass(frozen=True, eq=False)
class Points:
    """The plotted points of a batch. They begin with the state's last point, if it has one that can be plotted.

    Attributes
    ----------
    series : Series
        The standardised points, before smoothing.
    sums : ndarray
        The sum of the deviations of each point's rows from the in-control mean.
    white : ndarray
        The whitened EWMA vectors.
    t2 : ndarray
        The squared lengths of those vectors.
    first_new : int
        The index of the first point that has rows of this batch.
    """

    series: Series
    sums: Floats
    white: Floats
    t2: Floats
    first_new: int


def _sums_and_sizes(
    batch: Measurements, process: Process, state: MonitorState, *, continued: bool
) -> tuple[Floats, Integers]:
    """Return each point's sum of deviations from the in-control mean, and its number of rows.

    The state's last point comes first, if it has one. `continued` means that the batch begins with more rows of that
    point's subgroup, and those rows are then added to that point.
    """
    sums = batch.sums(process.mean)
    sizes = batch.sizes
    if not state.last_size:
        return sums, sizes
    if not continued:
        return np.vstack([state.last_sum, sums]), np.append(state.last_size, sizes)
    name = f"Subgroup {state.last_subgroup!r}" if state.last_subgroup else "A subgroup"
    batch.account.warn(
        f"{name} continues from the last batch, so point {state.points} is reported again with the new rows included."
    )
    sums[0] += state.last_sum
    sizes[0] += state.last_size
    return sums, sizes


def _subgroup_at(batch: Measurements, row: int) -> str | None:
    """Return the subgroup label of a row, or None if no column identifies the subgroups."""
    # `batch.subgroup` is the name of that column, and `batch.labels` is the table of the columns of labels.
    return batch.subgroup and str(batch.labels[batch.subgroup].iloc[row]).strip()


def _continues_subgroup(batch: Measurements, seen: int, state: MonitorState) -> bool:
    """Return whether the first new row belongs to the subgroup that ended the last batch.

    `seen` is the number of rows at the start of `batch` that have been charted already.
    """
    if not state.last_size or batch.groups is None:
        return False
    if seen:
        # `groups` holds the number of each row's subgroup.
        return bool(batch.groups[seen] == batch.groups[seen - 1])
    return batch.subgroup is not None and _subgroup_at(batch, 0) == state.last_subgroup


def _follows_previous(whole: Measurements, seen: int, state: MonitorState, *, continued: bool) -> Flags:
    """Return, for each point, whether it comes directly after the previous point, with no skipped row between them.

    The points are the lags stored in the state, then the state's last point, and then the points of the new rows.
    `whole` is the batch including its first `seen` rows, which have been charted already. `continued` means that the
    first new row belongs to the state's last point.

    For example, let the state have two lags, and let the batch bring three new points with a skipped row before the
    third. The flags are False and True for the lags, True for the state's last point, and True, True and False for the
    new points.
    """
    if not state.last_size:
        # No earlier point can serve as a lag, and the first point of any `Measurements` follows none.
        return whole.only(slice(seen, None)).sample.follows
    # `firsts` holds the position of each point's first row, so this selects the points that begin in the new rows.
    follows = whole.sample.follows[whole.firsts >= seen]
    # A batch that repeats charted rows shows by itself whether a gap precedes the first new point. Only a batch without
    # repeated rows needs its first flag corrected.
    if not seen and continued:
        # The batch's first point is the state's last point, which gets its flag below.
        follows = follows[1:]
    elif not seen:
        # The two batches join up unless a row was skipped at the end of the last batch or at the start of this one.
        # `numbers` counts the file's points from 1, including the skipped ones.
        follows = np.append(whole.numbers[0] == 1 and not state.ends_in_gap, follows[1:])
    # The stored points are consecutive, so only the first of them has no predecessor.
    stored_follows = np.arange(len(state.lags) + 1) > 0
    return np.append(stored_follows, follows)


def _whitened_and_t2(
    chart: Chart, process: Process, smoothed: Floats, indices: Any, ages: Any
) -> tuple[Floats, Floats]:
    """Return the whitened EWMA vectors, and their squared lengths, which are the values of T².

    `smoothed` has one EWMA vector in each row. `ages` holds the number of points that each vector has smoothed, on
    which the exact covariance depends. `indices` serve only to name a point in an error.
    """
    # These are the factors cₜ. `variance_shares` is 1 - (1 - λ)^(2t) for the exact covariance, and otherwise 1.
    variances = chart.smoothing / (2 - chart.smoothing) * chart.variance_shares(ages)
    with np.errstate(over="ignore", invalid="ignore"):
        white = smoothed @ process.whitener.T / np.sqrt(variances)[:, None]
        t2 = np.einsum("ij,ij->i", white, white)
    if not np.isfinite(t2).all():
        first_overflow = indices[np.isfinite(t2).argmin()]
        raise InputError(f"T² overflows at point {first_overflow}. Check the data there for an extremely large value.")
    return white, t2


def chart_points(
    chart: Chart, process: Process, whole: Measurements, seen: int, state: MonitorState
) -> tuple[Points, MonitorState]:
    """Chart the rows of a batch after its first `seen` rows, of which there must be at least one.

    Return the plotted points, and the state with its EWMA vector, its last point and its lags brought up to date.
    """
    batch = whole.only(slice(seen, None))
    continued = _continues_subgroup(whole, seen, state)
    sums, sizes = _sums_and_sizes(batch, process, state, continued=continued)
    indices = np.arange(len(sums)) + state.points + (not state.last_size)

    # Smooth the residuals, and compute T². Without an autoregression, the residuals are the points themselves.
    order = process.autoregression
    # The stored lags precede the points in `points` and `follows`, but have no entries in `indices` and `is_plotted`.
    # `residuals` and `smoothed` have rows only for the plotted points.
    lags = np.reshape(state.lags, (-1, process.p))
    points = stacked(lags, sums / np.sqrt(sizes)[:, None] if sizes.max() > 1 else sums)
    follows = _follows_previous(whole, seen, state, continued=continued)
    is_plotted = autoregression.has_lags(follows, order)[len(lags) :]
    # Count the points since the last restart that lacked their lags, and therefore never entered the EWMA.
    unplotted = np.cumsum(~is_plotted) + state.unplotted
    start = np.array(state.smoothed)
    residuals = autoregression.residuals(points, follows, fit_of(process).weights)
    smoothed = smoothed_series(chart.smoothing, start, residuals)
    plotted = indices[is_plotted]
    points_before_restart = state.restarts[-1] - 1 if state.restarts else 0
    ages = (indices - points_before_restart - unplotted)[is_plotted]
    white, t2 = _whitened_and_t2(chart, process, smoothed, indices=plotted, ages=ages)

    # The EWMA vector of the new state stops short of the last point.
    plotted_before_last = int(is_plotted[:-1].sum())
    after = replace(
        state,
        points=int(indices[-1]),
        smoothed=(smoothed[plotted_before_last - 1] if plotted_before_last else start).tolist(),
        last_sum=sums[-1].tolist(),
        last_size=int(sizes[-1]),
        last_subgroup=_subgroup_at(whole, -1),
    )
    if order:
        # Keep the lags of the last point, which are the `order` points before it. The last False in `follows` marks the
        # first point after the latest gap, and no earlier point can be a lag, so there may be fewer lags than `order`.
        first_lag = max(np.flatnonzero(~follows)[-1], len(points) - 1 - order)
        # The stored count of unplotted points excludes the last point, which the next batch counts again.
        after = replace(after, lags=points[first_lag:-1].tolist(), unplotted=int(unplotted[-1] - (not is_plotted[-1])))

    first_new = state.points + (not continued)
    if without_lags := int((~is_plotted & (indices >= first_new)).sum()):
        unit = "subgroup" if whole.grouped else "row"
        whole.account.note(
            f"the chart leaves out {counted(without_lags, unit)}, because the autoregression needs "
            f"{counted(order, unit)} directly before each point"
        )
    series = Series(residuals @ process.whitener.T, plotted, sizes[is_plotted])
    return Points(series, sums if is_plotted.all() else sums[is_plotted], white, t2, first_new), after
