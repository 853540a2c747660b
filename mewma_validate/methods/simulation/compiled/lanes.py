"""The compiled kernels that follow many paths of a MEWMA chart from the change to their alarms.

The entry point is `run_to_alarm`. Each path occupies one lane (array position), and all the lanes take each step
(observation) together. The lanes are processed in tiles of `TILE` lanes, in loops that the compiler can vectorise.

Let λ be the smoothing constant, ρ = 1 − λ, and p the number of variables. The chart's state, divided by λ, follows
Y' = ρY + X for a standardised observation X, and the chart alarms when |Y| exceeds the radius R. Only two coordinates
of Y matter: its component x along the shift, and the length s of its other components. In control,

    x' = ρx + N₁    and    s'² = (ρs + N₂)² + χ²(p − 2),

where N₁ and N₂ are independent standard normal variates. The cost of a step therefore does not grow with p.

A shift, a drift, or an initial offset along the axis of the shift only adds a known term to x. One in-control path can
therefore serve up to 32 such variants. Each lane has a mask with one bit for each variant, which is set until the path
has alarmed under that variant.

The kernels share these arguments:

- `generators` has the rows a, b and c of the lanes' SFC64 random generators, and `positions` has the rows x and s. The
  length of a row is a multiple of `TILE`.
- `running` holds the masks.
- `clocks` is either empty or has a count of steps for each lane, which becomes its run length under the first variant.
- `sampler` draws the `noise`, which for each step has the rows N₁, N₂ and χ².
- `limit` is the squared radius at the current step, and `mean` is the known term that a variant adds to x.

``fma(a, b, c)`` is a·b + c. `Singles` and `Words` are arrays of float32 and uint64, and the decorators `kernel`,
`inlined` and `outlined` compile a function with Numba.
"""

import numpy as np
from numpy import float32, uint32, uint64
from numpy.typing import NDArray

from . import schedule
from .jit import fma, inlined, kernel, outlined
from .samplers import WORDS_PER_DRAW, Sampler, draw_two_steps, sampler_for
from .variates import TILE, Singles, Words, aligned_zeros

Masks = NDArray[np.uint32]
Counts = NDArray[np.int64]

# A round has this many steps. Finished lanes are removed after each round.
_ROUND = 16


@kernel
def move(x: Singles, s: Singles, noise: Singles, p: int, smoothing: float32) -> None:
    """Advance one tile by one in-control step, in place."""
    # The update subtracts λx instead of multiplying by 1 − λ, because rounding 1 − λ would lose digits of a small λ.
    along = noise[0]
    across = noise[1]
    rest = noise[2]
    for lane in range(TILE):
        x[lane] += fma(-smoothing, x[lane], along[lane])
    if p == 2:
        # There is no χ² term. The sign of s does not matter, so the square root is unnecessary.
        for lane in range(TILE):
            s[lane] += fma(-smoothing, s[lane], across[lane])
    elif p > 2:
        for lane in range(TILE):
            moved = s[lane] + fma(-smoothing, s[lane], across[lane])
            s[lane] = np.sqrt(fma(moved, moved, rest[lane]))


@kernel
def count_alarms(x: Singles, s: Singles, running: Masks, variant: int, mean: float32, limit: float32) -> uint32:
    """Return the number of lanes in a tile that alarm now under `variant`, and clear that bit of their masks."""
    alarms = uint32(0)
    bit = uint32(1 << (variant & 31))
    for lane in range(TILE):
        along = x[lane] + mean
        outside = fma(along, along, s[lane] * s[lane]) > limit
        ended = uint32(running[lane] & (bit if outside else uint32(0)))
        running[lane] = uint32(running[lane] ^ ended)
        alarms = uint32(alarms + uint32(ended != 0))
    return alarms


@inlined
def move_and_count(
    x: Singles, s: Singles, noise: Singles, p: int, smoothing: float32, running: Masks, mean: float32, limit: float32
) -> uint32:
    """Do the work of `move` and `count_alarms` in one pass, for a tile in which only the first variant still runs."""
    along_noise = noise[0]
    across_noise = noise[1]
    rest = noise[2]
    alarms = uint32(0)
    for lane in range(TILE):
        along = x[lane] + fma(-smoothing, x[lane], along_noise[lane])
        across = s[lane] + fma(-smoothing, s[lane], across_noise[lane])
        if p > 2:
            across = np.sqrt(fma(across, across, rest[lane]))
        x[lane] = along
        s[lane] = across
        along += mean
        ended = uint32(running[lane] & uint32(fma(along, along, across * across) > limit))
        running[lane] = uint32(running[lane] ^ ended)
        alarms = uint32(alarms + ended)
    return alarms


@kernel
def _union(running: Masks) -> uint32:
    """Return the bitwise OR of a tile's masks, which shows the variants that still run in any lane."""
    union = uint32(0)
    for lane in range(TILE):
        union = uint32(union | running[lane])
    return union


@kernel
def _tick(clocks: Counts, running: Masks) -> None:
    """Add one step to the clock of each lane whose first variant has not yet alarmed."""
    for lane in range(TILE):
        clocks[lane] += running[lane] & 1


@outlined
def _remove_finished(
    generators: Words, positions: Singles, running: Masks, clocks: Counts, count: int, finished: Counts
) -> int:
    """Move the unfinished lanes to the front, and return how many of the first `count` lanes are unfinished.

    A lane is finished when its mask is 0. The finished lanes are visited from back to front, and each is overwritten by
    the last lane still in use. If B and D of the lanes A, B, C, D are finished, D is simply dropped and C then
    overwrites B, which leaves A, C. A finished lane's clock holds a result, so the clocks are swapped instead of
    overwritten, and end as A, C, B, D. `finished` is scratch space.
    """
    # List the finished lanes. Every lane's index is written to the next free slot, but only a finished lane advances
    # `listed` and so keeps its slot. This is faster than an `if` for each lane.
    listed = 0
    for lane in range(count):
        finished[uint64(listed)] = lane
        listed += running[lane] == 0
    for index in range(listed - 1, -1, -1):
        lane = finished[index]
        count -= 1
        running[lane] = running[count]
        running[count] = 0
        for row in range(3):
            generators[row, lane] = generators[row, count]
        for row in range(2):
            positions[row, lane] = positions[row, count]
        if len(clocks):
            stopped = clocks[lane]
            clocks[lane] = clocks[count]
            clocks[count] = stopped
    return count


@kernel
def _run_block(
    generators: Words,
    positions: Singles,
    running: Masks,
    clocks: Counts,
    count: int,
    first_counter: int,
    p: int,
    sampler: Sampler,
    smoothing: float32,
    means: Singles,
    limits: Singles,
    alarms: Counts,
    finished: Counts,
) -> int:
    """Advance the first `count` lanes by a block of steps, and return how many lanes are then unfinished.

    ``means[step, variant]`` and ``limits[step]`` hold the mean terms and the squared radii, and the number of alarms is
    added to ``alarms[step, variant]``. `first_counter` is the generators' counter at the start of the block, and
    `finished` is scratch space. Each tile takes all the steps of a round while its data are in the cache.
    """
    noise = sampler.noise
    for first_step in range(0, len(limits), _ROUND):
        for first in range(0, count, TILE):
            tile = slice(first, first + TILE)
            a = generators[0][tile]
            b = generators[1][tile]
            c = generators[2][tile]
            x = positions[0][tile]
            s = positions[1][tile]
            masks = running[tile]
            present = uint32(0)
            for step in range(first_step, first_step + _ROUND):
                # The noise is drawn for two steps at a time. `present` has a bit for each variant that still runs in
                # some lane of the tile, so the tile is finished when `present` is 0.
                if step & 1 == 0:
                    present = _union(masks)
                    if not present:
                        break
                    draw_two_steps(sampler, a, b, c, first_counter + WORDS_PER_DRAW * (step >> 1))
                step_noise = noise[step & 1]
                limit = limits[step]
                if len(clocks):
                    _tick(clocks[tile], masks)
                # Use the faster combined kernel if only the first variant is left. That variant has the smallest shift,
                # and so usually the longest runs.
                if present == 1:
                    mean = means[step, 0]
                    # `move_and_count` only asks whether p > 2, so the constants 3 and 2 cover every p, and let the
                    # compiler remove that test from the inner loop. For p = 1, the row N₂ is never drawn and stays 0.
                    if p > 2:
                        alarms[step, 0] += move_and_count(x, s, step_noise, 3, smoothing, masks, mean, limit)
                    else:
                        alarms[step, 0] += move_and_count(x, s, step_noise, 2, smoothing, masks, mean, limit)
                    continue
                move(x, s, step_noise, p, smoothing)
                for variant in range(means.shape[1]):
                    if (present >> variant) & 1:
                        alarms[step, variant] += count_alarms(x, s, masks, variant, means[step, variant], limit)
        count = _remove_finished(generators, positions, running, clocks, count, finished)
        if not count:
            break
    return count


def run_to_alarm(
    generators: Words,
    positions: Singles,
    clocks: Counts,
    count: int,
    p: int,
    smoothing: float,
    radius: float,
    log_memory: float,
    age: int,
    variants: schedule.Variants,
    step_limit: int,
) -> tuple[list[tuple[Counts, Counts]], int]:
    """Run the first `count` lanes until each has alarmed under every variant.

    `variants` holds (shift, offset, drift) for each variant. `age` is the number of steps that the lanes took
    before the change, and `log_memory` is passed to `squared_limits`. Unless `clocks` is empty, each lane's run length
    under the first variant is added to the lane's clock, and the clocks end up in no particular order.

    Returns
    -------
    histograms : list of tuple
        For each variant, the run lengths that occurred and their frequencies.
    unfinished : int
        The number of lanes that were still running at the end of the block of steps that contains `step_limit`. If
        there are any, the histograms are incomplete and must not be used.
    """
    sampler = sampler_for(p)
    running = aligned_zeros(positions.shape[1], np.uint32)
    # Set one bit for each variant: three variants give the mask 0b111. The unused lanes keep the mask 0.
    running[:count] = (1 << len(variants)) - 1
    finished = np.empty(count, np.int64)
    events = []
    for steps, means in schedule.mean_terms(smoothing, variants, step_limit):
        limits = schedule.squared_limits(radius, log_memory, steps, age)
        alarms = np.zeros(means.shape, np.int64)
        # The generators' counter starts at 1 and advances by 4 for every two steps. The steps so far, including the
        # `age` steps before the change, have left it at this value.
        counter = 1 + WORDS_PER_DRAW * (age + steps.start - 1) // 2
        count = _run_block(
            generators, positions, running, clocks, count, counter, p, sampler,
            float32(smoothing), means, limits, alarms, finished,
        )  # fmt: skip
        # Keep only the entries with an alarm, so that the memory does not grow with the length of the runs. The
        # place of an entry is its index in the flattened table of all the steps and variants.
        places = np.flatnonzero(alarms != 0)
        events.append((places + steps.start * len(variants), alarms.take(places)))
        if not count:
            break
    places, frequencies = np.concatenate(events, axis=1)
    lengths, columns = np.divmod(places, len(variants))
    chosen = (columns == variant for variant in range(len(variants)))
    return [(lengths[mask], frequencies[mask]) for mask in chosen], count
