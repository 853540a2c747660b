"""Compiled runs of a MEWMA chart with estimated parameters, on data that may follow an autoregression.

A guarantee simulates thousands of charts, each with a few runs. The loops here therefore advance one run at a time, and
use vector instructions across the p variables. They work in single precision, and in coordinates in which the chart's
estimated covariance is diagonal. With e for the innovation (the random part of a new point), and the lags for the
earlier points, one step is

    smoothed = memory·smoothed + gains·(e + lags @ misfit + offset),    point = e + lags @ weights.

Here `weights` are the true coefficients of the autoregression, and `misfit` is their difference from the chart's
estimates. The bracket is the chart's residual, whose `offset` comes from an error in the estimated mean or from a
shift. The `gains` are the smoothing constant λ divided by the estimated standard deviations, and `memory` is 1 - λ.

A vector of p variables is padded with zeros to a whole number of packs (see `packed`), and that length is its width.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....support.arrays import Floats, Integers
from .jit import bits_of, float_of, halves_of, inlined, kernel, outlined
from .packed import MAX_PACKS, PACK, add, load, load_repeated, multiply, multiply_add, repeat, store, total
from .variates import TILE, Singles, Words, aligned_zeros, next_words, normal_pairs

# Normal variates are generated for at least this many steps at a time. Any that do not fill a step are discarded.
_STEPS_OF_NOISE = 16
# The exact variance of the smoothed vector is 1 - (1 - λ)^(2t) times its limit. The power is treated as zero once it
# falls below this value.
_NEGLIGIBLE_TRANSIENT = 1e-12


class FittedChart(NamedTuple):
    """The constants of one step, and the source of the innovations. Build it with `fitted_chart`.

    Attributes
    ----------
    blocks : ndarray
        The columns of `misfit` and `weights`, in blocks for `multiply`. A pack of `misfit` alternates with the same
        pack of `weights`. The shape is (blocks, lags, p, columns).
    products : ndarray
        Space for the product of the lags with all the blocks.
    gains : ndarray
        The gain of each variable.
    smoothing : float
        The smoothing constant λ.
    innovations : ndarray
        The rows of the pool that is resampled, or else a buffer of normal variates, as a flat array.
    pool_rows : int
        The number of rows in the pool, or 0 for normal innovations.
    positions : ndarray
        The indices in `innovations` at which the innovations of the next steps begin.
    generators, words : ndarray
        The state of a tile of random number generators, and space for their output.
    counters : ndarray
        The generators' counter, and the number of `positions` that are already used.
    """

    blocks: Singles
    products: Singles
    gains: Singles
    smoothing: float
    innovations: Singles
    pool_rows: int
    positions: Integers
    generators: Words
    words: Words
    counters: Integers


class Runs(NamedTuple):
    """The state of some runs, which the loops update in place. Build it with `new_runs`.

    Attributes
    ----------
    vectors : ndarray
        For each run, the smoothed vector followed by the lags, newest first. The shape is (runs, 1 + lags, width).
    offsets : ndarray
        The offset of each run at each of its first steps, with the shape (runs, steps, width). The last offset applies
        from then on. If all runs have the same offsets, the first axis has the length 1.
    ages : ndarray
        The number of steps that each run has made.
    transients : ndarray
        For each run, (1 - λ)^(2t) after t steps if T² uses the exact covariance, and otherwise 0.
    """

    vectors: Singles
    offsets: Singles
    ages: Integers
    transients: Floats


def _aligned_zeros(*shape: int) -> Singles:
    """Return an array of zeros that begins at the start of a cache line, where packs are read fastest."""
    return aligned_zeros(math.prod(shape), np.float32).reshape(shape)


def fitted_chart(smoothing: float, sds: Floats, misfit: Floats, weights: Floats, pool: Floats | None) -> FittedChart:
    """Arrange the constants of a chart for the compiled loops. `restart_noise` must be called before the first run.

    `sds` are the estimated standard deviations, and `misfit` and `weights` have the shape (lags, p, p). The innovations
    are drawn from the rows of `pool`, or are standard normal if that is None.
    """
    order, p, _ = weights.shape
    packs = math.ceil(p / PACK)
    count = math.ceil(2 * packs / MAX_PACKS)
    packs_in_block = math.ceil(packs / count)
    padded = np.zeros((2, order, p, count * packs_in_block * PACK), np.float32)
    padded[0, ..., :p] = misfit
    padded[1, ..., :p] = weights
    blocks = _aligned_zeros(count, order, p, packs_in_block, 2, PACK)
    blocks[:] = padded.reshape(2, order, p, count, packs_in_block, PACK).transpose(3, 1, 2, 4, 0, 5)
    columns = 2 * packs_in_block * PACK
    gains = np.zeros(packs * PACK, np.float32)
    gains[:p] = smoothing / sds
    # The last pack of an innovation may reach into the next innovation, or into the spare pack at the end. Those
    # numbers have the gain 0, and `multiply` does not read them.
    if pool is None:
        size = math.ceil(_STEPS_OF_NOISE * p / (2 * TILE)) * 2 * TILE
        innovations = np.zeros(size + PACK, np.float32)
        positions = np.arange(size // p) * p
    else:
        innovations = np.zeros(pool.size + PACK, np.float32)
        innovations[: pool.size] = pool.ravel()
        positions = np.zeros(2 * TILE, np.int64)
    return FittedChart(
        blocks=blocks.reshape(count, order, p, columns),
        products=_aligned_zeros(count, columns),
        gains=gains,
        smoothing=float(smoothing),
        innovations=innovations,
        pool_rows=0 if pool is None else len(pool),
        positions=positions,
        generators=np.empty((3, TILE), np.uint64),
        words=np.empty(TILE, np.uint64),
        counters=np.empty(2, np.int64),
    )


def generator_states(random: np.random.Generator) -> Words:
    """Draw initial states for the random number generators of a `FittedChart`."""
    return np.asarray(random.bit_generator.random_raw((3, TILE)))


def restart_noise(chart: FittedChart, states: Words) -> None:
    """Put the chart's generators into the `states`, and discard any innovations that are already drawn."""
    chart.generators[:] = states
    chart.counters[:] = 1, len(chart.positions)


def new_runs(smoothed: Floats | float, lags: Floats, offsets: Floats, *, exact: bool) -> Runs:
    """Arrange the initial state of some runs for the compiled loops.

    `lags` has the shape (runs, lags, p). `offsets` has the shape (runs or 1, steps, p), and `smoothed` is broadcast to
    (runs, p). `exact` says whether T² uses the exact covariance of the smoothed vector at each step, instead of its
    limit.
    """
    runs, order, p = lags.shape
    width = p + -p % PACK
    vectors = _aligned_zeros(runs, 1 + order, width)
    vectors[:, 0, :p] = smoothed
    vectors[:, 1:, :p] = lags
    padded_offsets = np.zeros((*offsets.shape[:2], width), np.float32)
    padded_offsets[..., :p] = offsets
    return Runs(vectors, padded_offsets, np.zeros(runs, np.int64), np.full(runs, float(exact)))


@outlined
def _draw(
    generators: Words, counter: int, words: Words, p: int, pool_rows: int, innovations: Singles, positions: Integers
) -> int:
    """Draw the innovations of the next ``len(positions)`` steps, and return the generators' advanced `counter`."""
    halves = halves_of(words)
    for start in range(0, 1 if pool_rows else len(innovations) - PACK, 2 * TILE):
        next_words(generators[0], generators[1], generators[2], counter, words, 1)
        counter += 1
        if pool_rows:
            for step in range(2 * TILE):
                # Multiplying and shifting maps a 32-bit random integer to a row index without a division.
                positions[step] = ((np.int64(np.uint32(halves[step])) * pool_rows) >> 32) * p
        else:
            normal_pairs(halves, innovations[start:], innovations[start + TILE :])
    return counter


@inlined
def _narrow_step(chart: FittedChart, runs: Runs, smoothed: int, position: int, offset: int, memory: Any) -> Any:
    """Do the work of `_step` if the vectors fit into one pack and there is at most one lag, in half the time."""
    _, order, p, _ = chart.blocks.shape
    point = load(chart.innovations, position)
    residual = add(point, load(runs.offsets, offset))
    if order:
        for variable in range(p):
            lag = load_repeated(runs.vectors, smoothed + PACK + variable)
            residual = multiply_add(lag, load(chart.blocks, 2 * variable * PACK), residual)
            point = multiply_add(lag, load(chart.blocks, (2 * variable + 1) * PACK), point)
        store(runs.vectors, smoothed + PACK, point)
    zero = repeat(np.float32(0))
    value = multiply_add(memory, load(runs.vectors, smoothed), multiply_add(load(chart.gains, 0), residual, zero))
    store(runs.vectors, smoothed, value)
    return multiply_add(value, value, zero)


@inlined
def _step(chart: FittedChart, runs: Runs, smoothed: int, position: int, offset: int, memory: Any) -> Any:
    """Advance one run by one step, and return a pack whose total is the squared length of the smoothed vector.

    `smoothed`, `position` and `offset` are the indices at which the run's vectors, its innovation and its offset begin.
    `memory` is a pack of 1 - λ.
    """
    count, order, _, _ = chart.blocks.shape
    vectors = runs.vectors
    width = len(chart.gains)
    lags = smoothed + width
    if order:
        for block in range(count):
            multiply(chart.blocks, block, vectors, lags, width, chart.products)
        # Move each lag back by one step, to make room for the new point.
        for index in range(lags + (order - 1) * width - PACK, lags - 1, -PACK):
            store(vectors, index + width, load(vectors, index))
    zero = repeat(np.float32(0))
    squares = zero
    for index in range(0, width, PACK):
        innovation = load(chart.innovations, position + index)
        residual = add(innovation, load(runs.offsets, offset + index))
        if order:
            residual = add(residual, load(chart.products, 2 * index))
            store(vectors, lags + index, add(innovation, load(chart.products, 2 * index + PACK)))
        gained = multiply_add(load(chart.gains, index), residual, zero)
        value = multiply_add(memory, load(vectors, smoothed + index), gained)
        store(vectors, smoothed + index, value)
        squares = multiply_add(value, value, squares)
    return squares


@inlined
def _advance(chart: FittedChart, runs: Runs, run: int, level: float, most: int) -> tuple[int, np.float32]:
    """Advance one run until its T² exceeds `level`, but by at most `most` steps.

    Return the number of steps at which T² did not exceed the level, and the last T². A T² of NaN counts as infinite.
    """
    _, vectors, width = runs.vectors.shape
    is_narrow = width == PACK and vectors <= 2
    smoothed = run * vectors * width
    memory = repeat(np.float32(1 - chart.smoothing))
    factor = np.float32((2 - chart.smoothing) / chart.smoothing)
    used = chart.counters[1]
    age = runs.ages[np.uint64(run)]
    transient = runs.transients[np.uint64(run)]
    paths, offset_steps, _ = runs.offsets.shape
    first_offset = min(run, paths - 1) * offset_steps * width
    last_offset = first_offset + (offset_steps - 1) * width
    offset = first_offset + age * width
    quiet = 0
    t2 = np.float32(0)
    while quiet < most:
        if used == len(chart.positions):
            chart.counters[0] = _draw(
                chart.generators, chart.counters[0], chart.words, chart.blocks.shape[2], chart.pool_rows,
                chart.innovations, chart.positions,
            )  # fmt: skip
            used = 0
        position = chart.positions[np.uint64(used)]
        used += 1
        if is_narrow:
            t2 = factor * total(_narrow_step(chart, runs, smoothed, position, min(offset, last_offset), memory))
        else:
            t2 = factor * total(_step(chart, runs, smoothed, position, min(offset, last_offset), memory))
        offset += width
        if transient > _NEGLIGIBLE_TRANSIENT:
            transient *= (1 - chart.smoothing) ** 2
            t2 = np.float32(t2 / (1 - transient))
        if not t2 <= level:
            break
        quiet += 1
    chart.counters[1] = used
    runs.ages[np.uint64(run)] = age + quiet + (quiet < most)
    runs.transients[np.uint64(run)] = transient
    return quiet, np.float32(math.inf) if math.isnan(t2) else t2


@kernel
def search_threshold(
    chart: FittedChart, runs: Runs, first: int, target_steps: int, max_threshold: float, tree: Integers
) -> tuple[float, int]:
    """Find the lowest threshold at which some new runs make `target_steps` steps in total without an alarm.

    A run has not yet alarmed at the threshold h as long as the running maximum of its T² is at most h. The search
    always advances the run with the lowest maximum, until that maximum rises. The lowest maximum is thus a threshold at
    which all the steps so far are free of alarms, apart from the last step of each other run. The search ends as soon
    as those steps reach the target, so hardly a step is wasted.

    The search uses the runs from number `first` on, and `tree` is a scratch array with two elements for each of them.
    The result is the threshold and `target_steps`. If the runs make fewer steps even at `max_threshold`, the result is
    that threshold and the number of steps that they do make.
    """
    # The second half of `tree` has a key for each run, with the bits of its maximum above the bits of its index. The
    # bits of a positive float32 increase with its value. Each element k of the first half is the lower of the elements
    # 2k and 2k + 1, so element 1 is the key of the run with the lowest maximum.
    count = len(tree) // 2
    for node in range(2 * count - 1, 0, -1):
        tree[node] = node - count if node >= count else min(tree[2 * node], tree[2 * node + 1])
    # The step that set a run's maximum is counted when the run's turn comes. A new run has no such step.
    steps = -count
    while True:
        lowest = float_of(np.int32(tree[1] >> 32))
        if lowest > max_threshold or lowest == math.inf:
            return max_threshold, steps
        index = tree[1] & 0xFFFFFFFF
        quiet, t2 = _advance(chart, runs, first + index, float(lowest), target_steps - steps - 1)
        steps += 1 + quiet
        if steps == target_steps:
            return float(lowest), steps
        key = np.int64(bits_of(t2)) << 32 | index
        node = count + index
        while node:
            tree[np.uint64(node)] = key
            key = min(key, tree[np.uint64(node ^ 1)])
            node >>= 1


@kernel
def follow_runs(chart: FittedChart, runs: Runs, thresholds: Floats, horizon: int, lengths: Integers) -> None:
    """Store the lengths of new runs in `lengths`, with a row for each of the increasing `thresholds`.

    A run without an alarm in `horizon` steps gets the length `horizon` + 1.
    """
    for run in range(len(runs.ages)):
        t2 = np.float32(-1)
        for index in range(len(thresholds)):
            # The step that exceeded one threshold may also have exceeded the next.
            if t2 <= thresholds[index]:
                _, t2 = _advance(chart, runs, run, thresholds[index], horizon - runs.ages[run])
            lengths[index, run] = runs.ages[run] if t2 > thresholds[index] else horizon + 1
