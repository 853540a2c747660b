"""The alarm limits and mean terms of each step, which Python computes and the compiled kernels only look up.

Drifts, offsets and the exact covariance affect nothing but these tables, so they need no compiled code.

Let λ be the smoothing constant and ρ = 1 − λ. A variant is one of the changes that are simulated with the same random
numbers. After n steps, a variant has added the *mean term*

    offset·ρⁿ + Σ ρ^(n − k)·(shift + k·drift),    summed over k = 1, ..., n,

to the component of the chart's state along the shift. The three *weights* are the coefficients of the shift, the offset
and the drift in that term. After two steps, for example, they are ρ + 1, ρ² and ρ + 2.

The tables come from scalar recursions and the `math` module, because the last bits of NumPy's vectorised functions
depend on the processor.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ....support.arrays import Floats
from .variates import Singles

# This holds (shift, offset, drift) for each variant.
Variants = tuple[tuple[float, float, float], ...]
# These are the weights of the shift, the offset and the drift after some step.
_Weights = tuple[float, float, float]

# The tables are made for blocks of steps. The first block has this many steps, and each further block is eight times as
# long, up to the longest. Both numbers are multiples of the number of steps in the kernels' rounds.
_FIRST_BLOCK = 512
LONGEST_BLOCK = 16_384
# The chunks of a simulation all need the same tables, so this many recent tables of each kind are remembered.
_REMEMBERED_TABLES = 16
# If t < −40, then exp(t) − 1 is exactly −1 in double precision.
_NEGLIGIBLE_EXPONENT = -40.0


def blocks(step_limit: int) -> Iterator[range]:
    """Yield consecutive ranges of step numbers, starting from 1, until they cover `step_limit` steps."""
    first = 1
    length = _FIRST_BLOCK
    while first <= step_limit:
        yield range(first, first + length)
        first += length
        length = min(8 * length, LONGEST_BLOCK)


@functools.lru_cache(_REMEMBERED_TABLES)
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


def _sequence(update: Callable[[float, int], float], earlier: float, steps: range) -> Floats:
    """Return a weight at each of the `steps`, from its `earlier` value and the function ``update(weight, step)``."""
    # The weights of the shift and the offset become constant in a long run.
    if update(earlier, steps[0]) == earlier == update(earlier, steps[-1]):
        return np.full(len(steps), earlier)
    return np.fromiter(itertools.accumulate(steps, update, initial=earlier), float)[1:]


@functools.lru_cache(_REMEMBERED_TABLES)
def _mean_terms(memory: float, variants: Variants, earlier: _Weights, steps: range) -> tuple[Singles, _Weights]:
    """Return the mean terms of the `steps` that follow the `earlier` weights, and the weights after the last step."""
    shifts, offsets, drifts = np.array(variants).T[:, :, None]
    shift_weights = _sequence(lambda weight, _: weight * memory + 1.0, earlier[0], steps)
    # A negligible weight is set to zero before it becomes a subnormal number, which would be slow.
    offset_weights = _sequence(lambda weight, _: weight * memory if weight > 1e-30 else 0.0, earlier[1], steps)
    drift_weights: Floats = np.zeros(len(steps))
    if drifts.any():
        drift_weights = _sequence(lambda weight, step: weight * memory + step, earlier[2], steps)
    means = shifts * shift_weights + offsets * offset_weights + drifts * drift_weights
    last = float(shift_weights[-1]), float(offset_weights[-1]), float(drift_weights[-1])
    return np.ascontiguousarray(means.T, np.float32), last


def mean_terms(smoothing: float, variants: Variants, step_limit: int) -> Iterator[tuple[range, Singles]]:
    """Yield each of the `blocks` of steps, with its mean terms in a row for each step and a column for each variant.

    The tables are shared between calls, and must not be modified.
    """
    has_drift = any(drift for _, _, drift in variants)
    weights = 0.0, 1.0, 0.0
    for steps in blocks(step_limit):
        # Only a drift depends on the steps' numbers. Without one, the late blocks of a long run share one table.
        means, weights = _mean_terms(1.0 - smoothing, variants, weights, steps if has_drift else range(len(steps)))
        yield steps, means
