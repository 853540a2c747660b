"""The alarm limits and mean terms of each step, which Python computes and the compiled kernels only look up.

Drifts, offsets and the exact covariance affect nothing but these tables, so they need no compiled code.

Let λ be the smoothing constant and ρ = 1 − λ. A variant is one of the changes that are simulated with the same random
numbers. After n steps, a variant has added the *mean term*

    offset·ρⁿ + Σ ρ^(n − k)·(shift + k·drift),    summed over k = 1, ..., n,

to the component of the chart's state along the shift. The three *weights* are the coefficients of the offset, the shift
and the drift in that term. After two steps, for example, they are ρ², ρ + 1 and ρ + 2.

The tables come from scalar recursions and the `math` module, because the last bits of NumPy's vectorised functions
depend on the processor.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ....support.arrays import Floats
from .variates import Singles

# The tables are made for blocks of steps. The first block has this many steps, and each further block is four times as
# long, up to the longest. Both numbers are multiples of the number of steps in the kernels' rounds.
_FIRST_BLOCK = 256
LONGEST_BLOCK = 16_384
# The chunks of a simulation all need the same tables, so this many recent blocks are remembered.
_REMEMBERED_BLOCKS = 64
# If t < −40, then exp(t) − 1 is exactly −1 in double precision.
_NEGLIGIBLE_EXPONENT = -40.0


def blocks(step_limit: int) -> Iterator[range]:
    """Yield consecutive ranges of step numbers, starting from 1, until they cover `step_limit` steps."""
    first = 1
    length = _FIRST_BLOCK
    while first <= step_limit:
        yield range(first, first + length)
        first += length
        length = min(4 * length, LONGEST_BLOCK)


@functools.lru_cache(_REMEMBERED_BLOCKS)
def _variance_shares(log_memory: float, ages: range) -> Floats:
    """Return 1 − ρ^(2·age) for each of the `ages`."""
    return np.array([-math.expm1(2.0 * age * log_memory) for age in ages])


def squared_limits(radius: float, log_memory: float, steps: range, age: int = 0) -> Singles:
    """Return the squared alarm radius R²(1 − ρ^(2n)) at each of the `steps`, where n is `age` plus the step's number.

    `log_memory` is ln ρ for a chart with the exact covariance. It is minus infinity for a constant limit, which gives
    R².
    """
    ages = range(age + steps.start, age + steps.stop)
    limits = np.full(len(ages), radius * radius, np.float32)
    growing = ages[: max(math.ceil(_NEGLIGIBLE_EXPONENT / (2 * log_memory)) - ages.start, 0)]
    if growing:
        limits[: len(growing)] = radius * radius * _variance_shares(log_memory, growing)
    return limits


@functools.lru_cache(_REMEMBERED_BLOCKS)
def _step_weights(memory: float, offset_weight: float, shift_weight: float, count: int) -> Floats:
    """Return two rows with the next `count` weights of the offset and the shift, after the given weights.

    Both weights become constant in a long run, and all further blocks then have the same arguments.
    """
    weights = []
    for _ in range(count):
        # A negligible weight is set to zero before it becomes a subnormal number, which would be slow.
        offset_weight = offset_weight * memory if offset_weight > 1e-30 else 0.0
        shift_weight = shift_weight * memory + 1.0
        weights.append((offset_weight, shift_weight))
    return np.array(weights).T.copy()


@functools.lru_cache(_REMEMBERED_BLOCKS)
def _drift_weights(memory: float, weight: float, steps: range) -> Floats:
    """Return the weight of the drift at each of the `steps`, given its `weight` one step earlier."""
    weights = itertools.accumulate(steps, lambda earlier, step: earlier * memory + step, initial=weight)
    return np.fromiter(weights, float)[1:]


def mean_terms(smoothing: float, variants: Floats, step_limit: int) -> Iterator[tuple[range, Singles]]:
    """Yield each of the `blocks` of steps, with its mean terms in a row for each step and a column for each variant.

    `variants` has a row (shift, offset, drift) for each variant.
    """
    shifts, offsets, drifts = variants.T
    memory = 1.0 - smoothing
    offset_weight, shift_weight, drift_weight = 1.0, 0.0, 0.0
    for steps in blocks(step_limit):
        weights = _step_weights(memory, offset_weight, shift_weight, len(steps))
        offset_weight, shift_weight = weights[:, -1].tolist()
        means = shifts[:, None] * weights[1] + offsets[:, None] * weights[0]
        if drifts.any():
            drift_weights = _drift_weights(memory, drift_weight, steps)
            drift_weight = float(drift_weights[-1])
            means += drifts[:, None] * drift_weights
        yield steps, np.ascontiguousarray(means.T, np.float32)
