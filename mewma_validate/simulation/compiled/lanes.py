"""The compiled kernels: many paths, one to a lane, all at the same time step.

A path is (x, s): its component along the shift and the length of the rest. Then
x' = ρx + N and s'² = (ρs + N)² + χ²(p - 2), whatever p. A shift, a drift, or a start on their axis, only
adds a known term to x, so one noise path serves up to 32 such variants, each with a bit in the lane's mask.

`generators` holds the rows a, b and c of the SFC64 states, and `positions` the rows x and s. Their lengths
are multiples of TILE.
"""

from typing import Any

import numpy as np
from numpy import float32, uint32, uint64
from numpy.typing import NDArray

from .jit import compiled, fma, inlined, kernel
from .variates import TILE, Singles, Words, draw_two_steps

Masks = NDArray[np.uint32]
Counts = NDArray[np.int64]
Doubles = NDArray[np.float64]

MAX_VARIANTS = 32
_ROUND = 16  # steps between removals of finished lanes


@compiled
def aligned_zeros(size: int, dtype: Any) -> NDArray[Any]:
    """Return zeros that begin on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + 16, dtype)
    skip = int(-np.int64(spare.ctypes.data) % 64) // spare.itemsize
    return spare[skip : skip + size]


@compiled
def _buffers() -> tuple[Words, Singles]:
    return aligned_zeros(4 * TILE, np.uint64), aligned_zeros(8 * TILE, np.float32).reshape(2, 4, TILE)


@kernel
def move(x: Singles, s: Singles, noise: Singles, p: int, smoothing: float32) -> None:
    """Take one in-control step. Subtracting λx keeps λ's digits, which rounding 1 - λ would lose."""
    along = noise[0]
    across = noise[1]
    rest = noise[2]
    for lane in range(TILE):
        x[lane] += fma(-smoothing, x[lane], along[lane])
    if p == 2:
        for lane in range(TILE):
            s[lane] += fma(-smoothing, s[lane], across[lane])
    elif p > 2:
        for lane in range(TILE):
            moved = s[lane] + fma(-smoothing, s[lane], across[lane])
            s[lane] = np.sqrt(fma(moved, moved, rest[lane]))


@kernel
def count_alarms(x: Singles, s: Singles, running: Masks, variant: int, mean: float32, limit: float32) -> int:
    """Clear the bit of `variant` in the lanes that alarm now, and return their number."""
    alarms = uint32(0)
    bit = uint32(variant & 31)
    for lane in range(TILE):
        along = x[lane] + mean
        outside = uint32(fma(along, along, s[lane] * s[lane]) > limit)
        ended = uint32(uint32(running[lane] >> bit) & outside)
        running[lane] = uint32(running[lane] ^ uint32(ended << bit))
        alarms = uint32(alarms + ended)
    return int(alarms)


@inlined
def move_and_count(
    x: Singles, s: Singles, noise: Singles, p: int, smoothing: float32, running: Masks, mean: float32, limit: float32
) -> int:
    """Do `move` and `count_alarms` in one pass, where only the first variant still runs."""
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
    return int(alarms)


@kernel
def restart_alarms(x: Singles, s: Singles, alarmed: Masks, limit: float32, restart: float32) -> None:
    """Mark the lanes that alarm now, and put them at radius `restart`."""
    for lane in range(TILE):
        along = x[lane]
        across = s[lane]
        alarm = fma(along, along, across * across) > limit
        x[lane] = restart if alarm else along
        s[lane] = float32(0) if alarm else across
        alarmed[lane] = uint32(alarmed[lane] | uint32(alarm))


@kernel
def _union(running: Masks) -> uint32:
    union = uint32(0)
    for lane in range(TILE):
        union = uint32(union | running[lane])
    return union


@kernel
def _limit(radius: float, log_memory: float, age: int) -> float32:
    """Return the squared alarm radius; `log_memory` is -inf where the limit is constant."""
    return float32(-radius * radius * np.expm1(2.0 * age * log_memory))


@compiled
def scatter(generators: Words, positions: Singles, p: int, polynomial: Singles) -> None:
    """Give each path a uniform direction and keep its radius."""
    words, noise = _buffers()
    for first in range(0, positions.shape[1], TILE):
        tile = slice(first, first + TILE)
        a = generators[0][tile]
        b = generators[1][tile]
        c = generators[2][tile]
        draw_two_steps(a, b, c, 1, p, polynomial, words, noise)
        x = positions[0][tile]
        s = positions[1][tile]
        for lane in range(TILE):
            along = np.float64(noise[0, 0, lane]) + 1e-30
            across = np.sqrt(np.float64(noise[0, 1, lane]) ** 2 + noise[0, 2, lane])
            scale = np.sqrt((np.float64(x[lane]) ** 2 + np.float64(s[lane]) ** 2) / (along**2 + across**2))
            x[lane] = scale * along
            s[lane] = scale * across


@kernel
def _warm_up_tiles(
    generators: Words,
    positions: Singles,
    alarmed: Masks,
    p: int,
    polynomial: Singles,
    smoothing: float32,
    limits: Singles,
    restart: float32,
    words: Words,
    noise: Singles,
) -> None:
    for first in range(0, positions.shape[1], TILE):
        tile = slice(first, first + TILE)
        a = generators[0][tile]
        b = generators[1][tile]
        c = generators[2][tile]
        x = positions[0][tile]
        s = positions[1][tile]
        marks = alarmed[tile]
        counter = 1
        for step in range(len(limits)):
            if step % 2 == 0:
                counter = draw_two_steps(a, b, c, counter, p, polynomial, words, noise)
            move(x, s, noise[step % 2], p, smoothing)
            restart_alarms(x, s, marks, limits[step], restart)


@compiled
def warm_up(
    generators: Words,
    positions: Singles,
    p: int,
    polynomial: Singles,
    smoothing: float,
    radius: float,
    log_memory: float,
    restart: float,
    steps: int,
) -> Masks:
    """Run `steps` in-control steps, restarting after each alarm; return which lanes alarmed."""
    words, noise = _buffers()
    alarmed = aligned_zeros(positions.shape[1], np.uint32)
    limits = np.empty(steps, np.float32)
    for step in range(steps):
        limits[step] = _limit(radius, log_memory, step + 1)
    _warm_up_tiles(
        generators, positions, alarmed, p, polynomial, float32(smoothing), limits, float32(restart), words, noise
    )
    return alarmed


@kernel
def _remove_finished(generators: Words, positions: Singles, running: Masks, count: int, finished: Counts) -> int:
    """Fill the places of finished lanes from the end, and return how many still run."""
    # Listing them without a branch is faster than testing each lane in turn.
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
    return count


@kernel
def _run_round(
    generators: Words,
    positions: Singles,
    running: Masks,
    count: int,
    first_counter: int,
    p: int,
    polynomial: Singles,
    smoothing: float32,
    means: Singles,
    limits: Singles,
    alarms: Counts,
    words: Words,
    noise: Singles,
) -> None:
    """Take each tile through one round while it is in cache, adding to `alarms[step, variant]`."""
    for first in range(0, count, TILE):
        tile = slice(first, first + TILE)
        a = generators[0][tile]
        b = generators[1][tile]
        c = generators[2][tile]
        x = positions[0][tile]
        s = positions[1][tile]
        masks = running[tile]
        counter = first_counter
        present = uint32(0)
        for step in range(_ROUND):
            if step % 2 == 0:
                present = _union(masks)
                if not present:
                    break
                counter = draw_two_steps(a, b, c, counter, p, polynomial, words, noise)
            if present == 1:
                own = noise[step % 2]
                mean = means[step, 0]
                limit = limits[step]
                if p > 2:  # a literal p takes the branch out of the loop
                    alarms[step, 0] += move_and_count(x, s, own, 3, smoothing, masks, mean, limit)
                else:
                    alarms[step, 0] += move_and_count(x, s, own, 2, smoothing, masks, mean, limit)
                continue
            move(x, s, noise[step % 2], p, smoothing)
            for variant in range(means.shape[1]):
                if (present >> variant) & 1:
                    alarms[step, variant] += count_alarms(x, s, masks, variant, means[step, variant], limits[step])


@compiled
def run_to_alarm(
    generators: Words,
    positions: Singles,
    count: int,
    p: int,
    polynomial: Singles,
    smoothing: float,
    radius: float,
    log_memory: float,
    age: int,
    variants: Doubles,
    give_up_after: int,
) -> tuple[Counts, Counts, int]:
    """Run the first `count` lanes until each has alarmed under every (shift, offset, drift) in `variants`.

    Returns
    -------
    histograms : ndarray
        For each variant, pairs of a run length and its frequency.
    sizes : ndarray
        How many pairs each variant has.
    unfinished : int
        Lanes still running at `give_up_after` steps. The caller must not use the result if there are any.
    """
    words, noise = _buffers()
    running = aligned_zeros(positions.shape[1], np.uint32)
    running[:count] = (1 << len(variants)) - 1
    histograms = np.empty((len(variants), count, 2), np.int64)
    finished = np.empty(count, np.int64)
    sizes = np.zeros(len(variants), np.int64)
    alarms = np.zeros((_ROUND, len(variants)), np.int64)
    means = np.empty((_ROUND, len(variants)), np.float32)
    limits = np.empty(_ROUND, np.float32)
    elapsed = 0
    counter = 1
    kept = 1.0
    accumulated = 0.0
    ramp = 0.0
    while count and elapsed < give_up_after:
        for step in range(_ROUND):
            kept = kept * (1.0 - smoothing) if kept > 1e-30 else 0.0
            accumulated = accumulated * (1.0 - smoothing) + 1.0
            ramp = ramp * (1.0 - smoothing) + (elapsed + step + 1)
            limits[step] = _limit(radius, log_memory, age + elapsed + step + 1)
            for variant in range(len(variants)):
                shift = variants[variant, 0]
                offset = variants[variant, 1]
                drift = variants[variant, 2]
                means[step, variant] = shift * accumulated + offset * kept + drift * ramp
        _run_round(
            generators, positions, running, count, counter, p, polynomial,
            float32(smoothing), means, limits, alarms, words, noise,
        )  # fmt: skip
        counter += 2 * _ROUND  # the most that a round can draw
        for step in range(_ROUND):
            elapsed += 1
            for variant in range(len(variants)):
                if alarms[step, variant]:
                    histograms[variant, sizes[variant], 0] = elapsed
                    histograms[variant, sizes[variant], 1] = alarms[step, variant]
                    sizes[variant] += 1
                    alarms[step, variant] = 0
        count = _remove_finished(generators, positions, running, count, finished)
    return histograms, sizes, count
