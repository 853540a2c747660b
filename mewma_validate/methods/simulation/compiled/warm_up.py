"""The compiled kernels that take paths of a MEWMA chart through the in-control warm-up before the change.

`Paths` calls `run_with_restarts` and `scatter`. Each path occupies one lane (array position), and the lanes are
processed in tiles of `TILE` lanes, in loops that the compiler can vectorise. A path's position is (x, s), where x is
the component of the chart's state along the shift and s is the length of the remaining components. The chart alarms
when x² + s² exceeds the squared alarm radius.

The array types `Words`, `Halves` and `Singles` hold uint64, int32 and float32 values. The kernels share these
arguments:

- `generators` has the rows a, b and c of the lanes' SFC64 random generators, and `positions` has the rows x and s. The
  length of a row is a multiple of `TILE`.
- `p` is the number of variables, and `smoothing` is the constant λ.
- `limit` is the squared alarm radius at one step (observation), and `limits` holds its value at every step.
- `restart` is the radius of the head start, at which a path restarts after an alarm.

`draw_two_steps` fills the array `noise` of a `sampler` for two steps. `noise` is indexed by step, row and lane. Its
rows are a normal variate along the shift, a normal variate across it, and a χ² variate for the other p − 2 directions.
`move` applies one step's noise to the positions, and ``fma(u, v, w)`` is u·v + w.
"""

import numpy as np
from numpy import float32, int32

from .jit import fma, kernel
from .lanes import move
from .samplers import WORDS_PER_DRAW, Sampler, draw_two_steps, sampler_for
from .schedule import squared_limits
from .variates import TILE, Halves, Singles, Words, aligned_zeros

# This value is the step of the first alarm in a lane that has had no alarm.
NEVER = 2**31 - 1


@kernel
def restart_alarms(
    x: Singles, s: Singles, first: Halves, last: Halves, counts: Halves, step: int32, limit: float32, restart: float32
) -> None:
    """Restart the lanes of a tile that alarm at this `step`, and record their alarms.

    `first` and `last` hold the steps of each lane's first and last alarm, and `counts` holds its number of alarms.
    """
    for lane in range(TILE):
        along = x[lane]
        across = s[lane]
        alarm = fma(along, along, across * across) > limit
        x[lane] = restart if alarm else along
        s[lane] = float32(0) if alarm else across
        # The records are updated with a bit mask, because that needs no branch. After an alarm, `hit` is −1 (all bits
        # set), and the next lines give min(first, step), max(last, step) and counts + 1. Without an alarm, `hit`
        # is 0, and they give min(first, NEVER), max(last, 0) and counts, which changes nothing.
        hit = int32(-int32(alarm))
        as_first = int32((step & hit) | (NEVER & ~hit))
        as_last = int32(step & hit)
        earlier_first = first[lane]
        earlier_last = last[lane]
        # Numba would compile `min` and `max` as further functions.
        first[lane] = as_first if as_first < earlier_first else earlier_first
        last[lane] = as_last if as_last > earlier_last else earlier_last
        counts[lane] = int32(counts[lane] - hit)


@kernel
def _hold(values: Singles, held: Singles, stops: Halves, step: int32) -> None:
    """Copy `values` into `held` for the lanes of a tile whose entry in `stops` equals `step`."""
    for lane in range(TILE):
        value = values[lane]
        earlier = held[lane]
        held[lane] = value if stops[lane] == step else earlier


@kernel
def _warm_up_tiles(
    generators: Words,
    positions: Singles,
    alarms: Halves,
    stops: Halves,
    p: int,
    sampler: Sampler,
    smoothing: float32,
    limits: Singles,
    restart: float32,
    held: Singles,
) -> None:
    """Take each tile in turn through the whole warm-up, as `run_with_restarts` describes.

    The rows of `alarms` receive each lane's first alarm, last alarm and number of alarms.

    All the lanes of a tile move together, so a single lane cannot stop early. Suppose that a lane's entry in `stops` is
    3, in a warm-up of 10 steps. The lane takes all 10 steps, but its position after step 3 is saved in `held`, and is
    restored at the end. If `stops` is empty, every lane keeps its position after the last step.
    """
    noise = sampler.noise
    for start in range(0, positions.shape[1], TILE):
        tile = slice(start, start + TILE)
        a = generators[0][tile]
        b = generators[1][tile]
        c = generators[2][tile]
        x = positions[0][tile]
        s = positions[1][tile]
        first = alarms[0][tile]
        last = alarms[1][tile]
        counts = alarms[2][tile]
        for step in range(len(limits)):
            # One draw supplies the noise for two steps. `step` counts from 0, but the records and `stops` count from 1.
            if step & 1 == 0:
                draw_two_steps(sampler, a, b, c, 1 + WORDS_PER_DRAW * (step >> 1))
            move(x, s, noise[step & 1], p, smoothing)
            restart_alarms(x, s, first, last, counts, int32(step + 1), limits[step], restart)
            if len(stops):
                _hold(x, held[0], stops[tile], int32(step + 1))
                _hold(s, held[1], stops[tile], int32(step + 1))
        # Return each lane to the position that it had at its own stop.
        if len(stops):
            for lane in range(TILE):
                x[lane] = held[0, lane]
                s[lane] = held[1, lane]


def run_with_restarts(
    generators: Words,
    positions: Singles,
    stops: Halves,
    p: int,
    smoothing: float,
    radius: float,
    log_memory: float,
    restart: float,
    steps: int,
) -> Halves:
    """Run every lane for `steps` in-control steps, with a restart after each alarm.

    `radius` is the asymptotic alarm radius. `log_memory` is ln(1 − λ) if the radius grows with time, as it does with
    the exact covariance, and is minus infinity otherwise.

    Unless `stops` is empty, it holds a step between 1 and `steps` for each lane, and the lane is left at the position
    that it had after that step. The lane's generator and its records of alarms still cover all the steps.

    Returns
    -------
    ndarray
        Three rows with an entry for each lane: the step of the first alarm (or `NEVER`), the step of the last alarm (or
        0), and the number of alarms.
    """
    width = positions.shape[1]
    # A zero-state simulation has no warm-up, and must not wait for its compilation.
    if not steps:
        return np.broadcast_to(np.array([[NEVER], [0], [0]], np.int32), (3, width))
    alarms = aligned_zeros(3 * width, np.int32).reshape(3, width)
    alarms[0] = NEVER
    held = aligned_zeros(2 * TILE, np.float32).reshape(2, TILE)
    limits = squared_limits(radius, log_memory, range(1, steps + 1))
    _warm_up_tiles(
        generators, positions, alarms, stops, p, sampler_for(p), float32(smoothing), limits, float32(restart), held
    )
    return alarms


@kernel
def scatter(generators: Words, positions: Singles, sampler: Sampler) -> None:
    """Rotate each path to a uniformly random direction, keeping its distance from the origin."""
    noise = sampler.noise
    for first in range(0, positions.shape[1], TILE):
        tile = slice(first, first + TILE)
        a = generators[0][tile]
        b = generators[1][tile]
        c = generators[2][tile]
        draw_two_steps(sampler, a, b, c, 1)
        x = positions[0][tile]
        s = positions[1][tile]
        for lane in range(TILE):
            # A standard normal vector has a uniform direction, so rescale such a vector to the path's radius. Only the
            # first of the two steps of noise is used. The squared length across the shift is the square of one normal
            # variate plus the χ² variate. The tiny addition prevents a division by zero.
            along = np.float64(noise[0, 0, lane]) + 1e-30
            across = np.sqrt(np.float64(noise[0, 1, lane]) ** 2 + noise[0, 2, lane])
            scale = np.sqrt((np.float64(x[lane]) ** 2 + np.float64(s[lane]) ** 2) / (along**2 + across**2))
            x[lane] = scale * along
            s[lane] = scale * across
