"""The threshold that one fitted chart needs for its ARL0, by a compiled loop over a few runs.

ARL(h) - 1 is the count of all steps at which a run's maximum so far is at most h, over the runs. More steps can
only lower the h at which that count is reached, so a run whose maximum has passed it is dropped.
"""

import math

import numpy as np

from ...arrays import Floats, Integers
from ...model import autoregression
from ...model.chart import Chart
from ...model.chart_rule import on_sphere
from ...model.fitting import Fit
from ...model.plant import Plant
from ...simulation.compiled.jit import bits_of, compiled, float_of, kernel
from ...simulation.compiled.normals import fill_normals, generators_for
from ...simulation.compiled.variates import TILE, Singles, Words

_SHIFT = 15  # the bits of a positive single rise with it, and dropping these leaves 256 bins in an octave
_BINS = 1 << (31 - _SHIFT)
_DROPPED_TOGETHER, _FILL = 8, 0.875  # dropping costs a copy, so it waits for so many runs and this share
_STEPS_OF_NOISE = 8  # drawn at a time; what is left of them is discarded
_SETTLED = 1e-12  # the start's share of the variance that exact covariance need not allow for


@compiled
def _columns(array: Singles, kept: Integers) -> Singles:
    found = np.empty((len(array), len(kept)), np.float32)
    for row in range(len(array)):
        for column in range(len(kept)):
            found[row, column] = array[row, kept[column]]
    return found


@kernel
def _copy(source: Singles, start: int, target: Singles, place: int, count: int) -> None:
    """Copy within flat arrays. Numba's assignment of slices is several times slower."""
    for at in range(count):
        target[np.uint64(place + at)] = source[np.uint64(start + at)]


@kernel
def _scale(factors: Singles, inputs: Singles, products: Singles) -> None:
    for at in range(len(inputs)):
        factor = factors[at, 0]
        for run in range(inputs.shape[1]):
            products[at, run] = factor * inputs[at, run]


@kernel
def _smooth(smoothed: Singles, products: Singles, offset: Singles, smoothing: float, squares: Singles) -> None:
    gain, memory = np.float32(smoothing), np.float32(1 - smoothing)
    for run in range(len(squares)):
        squares[run] = 0
    for at in range(len(smoothed)):
        own = offset[at]
        for run in range(len(squares)):
            value = memory * smoothed[at, run] + gain * (products[at, run] + own)
            smoothed[at, run] = value
            squares[run] += value * value


@compiled
def _search(
    matrix: Singles, offset: Singles, inputs: Singles, smoothed: Singles, smoothing: float, exact: bool, wanted: float,
    generators: Words,
) -> float:  # fmt: skip
    """Return the threshold up to which the runs make `wanted` steps in all.

    A run is a column. Its `inputs` are its innovation and then its lags. `matrix` turns those into what the chart
    smooths, but for the `offset`, and then the new point. A single column stands for a diagonal matrix.
    """
    p, runs = smoothed.shape
    noise = np.empty((_STEPS_OF_NOISE * runs * p // (2 * TILE) + 1) * 2 * TILE, np.float32)
    words, pairs, counter, used = np.empty(TILE, np.uint64), np.empty(2 * TILE, np.float32), 1, len(noise)
    counts, bins = np.zeros(_BINS, np.int64), np.zeros(runs, np.int32)
    high, total, unsettled = _BINS - 1, 0, 1.0
    while runs:
        products, squares = np.empty((len(matrix), runs), np.float32), np.empty(runs, np.float32)
        flat, flat_products, block, alive = inputs.ravel(), products.ravel(), p * runs, runs
        while alive > max(runs - _DROPPED_TOGETHER, 0) or alive > _FILL * runs:
            if used + block > len(noise):
                counter, used = fill_normals(generators, counter, words, pairs, noise), 0
            _copy(noise, used, flat, 0, block)
            used += block
            if matrix.shape[1] == 1:
                _scale(matrix, inputs, products)
            else:
                np.dot(matrix, inputs, products)
            _smooth(smoothed, products, offset, smoothing, squares)
            for lag in range(len(inputs) // p - 1, 1, -1):
                _copy(flat, (lag - 1) * block, flat, lag * block, block)
            _copy(flat_products, block, flat, block, len(flat_products) - block)
            unsettled = unsettled * (1 - smoothing) ** 2 if exact and unsettled > _SETTLED else 0.0
            factor, alive = np.float32((2 - smoothing) / smoothing / (1 - unsettled)), 0
            for run in range(runs):
                bins[run] = max(bins[run], (bits_of(squares[run] * factor) >> _SHIFT) & (_BINS - 1))
            for run in range(runs):
                counts[np.uint32(bins[run])] += 1
                alive += bins[run] <= high
            total += alive
            while total - counts[high] >= wanted:
                total -= counts[high]
                high -= 1
        kept = np.flatnonzero(bins <= high)
        inputs, smoothed, bins, runs = _columns(inputs, kept), _columns(smoothed, kept), bins[kept], len(kept)
    share = 1 - (total - wanted) / counts[high]
    return float(float_of(np.int32((high << _SHIFT) + int(share * ((1 << _SHIFT) - 1)))))


def needed_thresholds(
    chart: Chart, arl0: float, plant: Plant, fit: Fit, runs: int, repeats: int, random: np.random.Generator
) -> Floats:
    """Return independent estimates of the threshold, each from so many `runs`. That of `chart` plays no part."""
    p, order = plant.p, max(fit.order, autoregression.order_of(plant.weights))
    seen, offset = plant.filter_of(fit, order)
    # From the innovation and the lags to the point, and to the point with its lags.
    point = np.vstack([np.eye(p), plant.padded(order)])
    matrix = np.hstack([point, np.eye(len(point))[:, p:]]) @ seen
    if order:
        matrix = np.hstack([matrix, point])
    else:  # independent normal points have no special direction, so the axes may be turned to suit
        variances, axes = np.linalg.eigh(matrix.T @ matrix)
        matrix, offset = np.sqrt(np.abs(variances))[None], offset @ axes
    # The logarithm of a mean of n geometric run lengths is too low by 1/(2n), which would raise the threshold.
    wanted = (arl0 - 1) * runs * math.exp(-arl0 / (arl0 - 1) / (2 * runs))
    found = []
    for entropy in random.bit_generator.seed_seq.spawn(repeats):  # type: ignore[attr-defined]
        rows = np.hstack([np.zeros((runs, p)), plant.lags(random, runs, order)])
        starts = on_sphere(random, runs, p, chart.smoothing * chart.radius_of(chart.head_start))
        singles = [np.ascontiguousarray(array.T, np.float32) for array in (matrix, offset, rows, starts)]
        matrices = singles[0], singles[1], singles[2], singles[3]
        found.append(_search(*matrices, chart.smoothing, chart.covariance == "exact", wanted, generators_for(entropy)))
    return np.array(found)
