"""The compiled steps of the quasi engine, which sort MEWMA paths by state and move them by quasi-random noise.

`Population` calls `radial_steps`, `give_directions` and `planar_steps`. At each step (observation), the i-th path in
the sorted order takes its noise from the i-th Sobol' point. The points are randomised by a digital shift, for which
each step has a row of random `words`. The paths are processed in tiles (blocks) of `TILE` paths. A lane is a path's
position in its tile, and ``fma(a, b, c)`` is a·b + c. The array types `Words`, `Halves` and `Singles` hold 64-bit
unsigned integers, 32-bit integers and 32-bit floats.

Let λ be the smoothing constant, ρ = 1 − λ, and p the number of variables. The chart's state, divided by λ, follows
Y' = ρY + X for a standardised observation X. The chart alarms when |Y|² exceeds the step's `limit`.

Radial steps apply while the mean is unchanged, so that no direction is special. A path is then described by its radius
r = |Y|. With a standard normal variate N and a χ²(p − 1) variate Q,

    r'² = (ρr + N)² + Q.

Most of the variance comes from the jump between an alarm and none, and evenly spread points resolve a jump best if it
depends on few coordinates. A radial step therefore draws Q first, and sorts the paths by their *reach*
ρr + √limit − √(limit − Q). A path alarms if N exceeds √limit minus its reach, so that only the path's place in the
order and its N matter. That gives about four times less variance than sorting by r before both variates are drawn.

Planar steps apply under a change in the mean. A path is then a pair (x, s), where x is the component of Y along the
shift and s is the length of the other components. The next position is centred on (ρx + mean, ρs). Its two normal
variates are applied along and across the line from the origin to that centre, a rotation that does not change their
distribution. Whether the path alarms then depends mostly on the centre's distance from the origin and on the first
variate. The paths are therefore sorted first by that distance, into rings, and then by the centre's angle, into
sectors.

An approximate order is sufficient, so the sort is a counting sort into buckets. Paths that alarm go to an extra, last
bucket, and so drop out.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32, uint64
from numpy.typing import NDArray

from ....support.arrays import Integers
from ..compiled.jit import fma, inlined, kernel, singles_of
from ..compiled.variates import TILE, Halves, Singles, Words, aligned_zeros
from .variates import call_chi_squares, normals

Keys = NDArray[np.uint16]
# Each 64-bit element holds a path's x and s, or its r and Q, in single precision, so that the sort moves both.
Pairs = NDArray[np.uint64]

# The loops run over a multiple of this many paths, so that vectorised loops need no scalar remainder.
PADDING = 32
# These numbers of buckets were tuned on the charts in Table 2 of Knoth (2018). More buckets cost more in cache misses
# than they gain in precision. A small population gets fewer, according to _PATHS_PER_BUCKET.
_RADIAL_BUCKETS = 2048
_RINGS = 256
_SECTORS = 32
_PATHS_PER_BUCKET = 4
# This value prevents a division by zero for a path at the origin.
_TINY = float32(1e-30)
# The radial buckets extend this far beyond the alarm radius, where few paths reach.
_BEYOND_THE_LIMIT = float32(1)
# This radius marks a path that has alarmed, and will be dropped by the next sort.
ENDED = float32(-1)


class Sampler(NamedTuple):
    """The tables from which the noise is drawn.

    Attributes
    ----------
    low, high : ndarray
        The Sobol' points, with a row for each coordinate. Point i is ``low[:, i % TILE] ^ high[:, i // TILE]``.
    polynomial : ndarray
        The approximation of the normal quantile function.
    chi_polynomial : ndarray
        The polynomial that maps a normal variate to a χ variate.
    chi_squares : int
        The address of the compiled function that draws the χ² variate.
    noise : ndarray
        The array that receives the variates of one tile, with five rows.
    """

    low: Halves
    high: Halves
    polynomial: Singles
    chi_polynomial: Singles
    chi_squares: int
    noise: Singles


def noise_rows() -> Singles:
    """Return a new array for `Sampler.noise`."""
    return aligned_zeros(5 * TILE, np.float32).reshape(5, TILE)


class SortingSpace(NamedTuple):
    """The states of the paths, and the scratch arrays that `sort_by_keys` needs."""

    pairs: Pairs
    spare: Pairs
    keys: Keys
    places: Halves


def sorting_space(capacity: int) -> SortingSpace:
    """Return new arrays for at most `capacity` paths."""
    size = capacity + PADDING
    places = np.zeros(max(_RADIAL_BUCKETS, _RINGS * _SECTORS) + 1, np.int32)
    return SortingSpace(np.zeros(size, np.uint64), np.zeros(size, np.uint64), np.zeros(size, np.uint16), places)


@inlined
def _width(start: int, count: int) -> int:
    """Return the number of paths in the tile that begins at `start`, rounded up to a multiple of `PADDING`."""
    return min(TILE, (count - start + PADDING - 1) // PADDING * PADDING)


@kernel
def _draw_normals(sampler: Sampler, words: Words, start: int, width: int, row: int, noise: Singles) -> None:
    """Fill a `row` of `noise` with normal variates, for the `width` paths of the tile that begins at `start`.

    The row also selects the coordinate of the points, and its random word. Rows 3 and 4 of `noise` are scratch space.
    """
    high = sampler.high[row, start // TILE]
    normals(sampler.low[row], high, words[row], sampler.polynomial, noise[3], noise[row][:width])


@kernel
def _draw_chi_squares(sampler: Sampler, words: Words, start: int, width: int, row: int, noise: Singles) -> None:
    """Fill a `row` of `noise` with χ² variates. The arguments are those of `_draw_normals`."""
    call_chi_squares(
        sampler.chi_squares,
        (
            sampler.low[row], sampler.high[row, start // TILE], words[row],
            sampler.polynomial, sampler.chi_polynomial, noise[3:], noise[row][:width],
        ),
    )  # fmt: skip


@kernel
def _draw(sampler: Sampler, words: Words, start: int, width: int, normal_count: int, noise: Singles) -> None:
    """Fill the first `normal_count` rows of `noise` with normal variates, and the next row with χ² variates."""
    for row in range(normal_count):
        _draw_normals(sampler, words, start, width, row, noise)
    _draw_chi_squares(sampler, words, start, width, normal_count, noise)


@kernel
def sort_by_keys(states: Pairs, keys: Keys, count: int, places: Halves, ordered: Pairs) -> int:
    """Copy the first `count` states into `ordered`, sorted by their keys, with a stable counting sort.

    `places` is scratch space with one element for each bucket. Return the number of states before the last bucket,
    which is the number of paths that have not alarmed.
    """
    # Count the states in each bucket.
    for bucket in range(len(places)):
        places[bucket] = 0
    for index in range(count):
        places[keys[uint64(index)]] += 1
    # Replace each count by the position at which the bucket begins.
    filled = int32(0)
    for bucket in range(len(places)):
        size = places[bucket]
        places[bucket] = filled
        filled = int32(filled + size)
    survivors = places[len(places) - 1]
    # Copy each state to the next free position of its bucket.
    for index in range(count):
        key = keys[uint64(index)]
        place = places[key]
        places[key] = place + 1
        ordered[uint64(place)] = states[uint64(index)]
    return int(survivors)


@kernel
def key_radii(
    radii: Singles, rest: Singles, smoothing: float32, limit: float32, buckets: int, states: Singles, keys: Keys
) -> None:
    """Store in `states` the radius and the χ² variate `rest` of each path of a tile, and in `keys` its bucket.

    The buckets divide the squared reach into equal intervals. A path that has ended gets the key `buckets`.
    """
    alarm_radius = np.sqrt(limit)
    farthest = alarm_radius + _BEYOND_THE_LIMIT
    scale = float32(buckets) / (farthest * farthest)
    highest = float32(buckets - 1)
    for lane in range(len(keys)):
        radius = radii[lane]
        reach = fma(-smoothing, radius, radius) + alarm_radius - np.sqrt(max(limit - rest[lane], float32(0)))
        states[2 * lane] = radius
        states[2 * lane + 1] = rest[lane]
        keys[lane] = int32(buckets) if radius < 0 else int32(min(reach * reach * scale, highest))


@kernel
def move_radii(
    states: Singles, along_noise: Singles, smoothing: float32, limit: float32, after_alarm: float32, radii: Singles
) -> int:
    """Complete a radial step for one tile, and return the number of alarms.

    `states` holds each path's radius and χ² variate alternately, and `along_noise` holds N. `radii` receives the new
    radius, or the value `after_alarm` if the path alarms.
    """
    alarms = int32(0)
    for lane in range(len(radii)):
        # This is ρr + N, computed as r + (N − λr).
        along = states[2 * lane] + fma(-smoothing, states[2 * lane], along_noise[lane])
        square = fma(along, along, states[2 * lane + 1])
        alarms = int32(alarms + int32(square > limit))
        radii[lane] = after_alarm if square > limit else np.sqrt(square)
    return int(alarms)


@kernel
def radial_steps(
    radii: Singles,
    space: SortingSpace,
    count: int,
    sampler: Sampler,
    words: Words,
    smoothing: float32,
    limits: Singles,
    arrivals: Integers,
    after_alarm: float32,
    alarms: Integers,
) -> int:
    """Advance the first `count` elements of `radii` by one radial step for each of the `limits`.

    A path that alarms gets the radius `after_alarm`, which is either `ENDED` or the radius of a restart. Unless
    `arrivals` is empty, ``arrivals[step]`` new paths also start at that radius after each step. The number of alarms at
    each step is added to `alarms`.

    Return the number of elements of `radii` that are then in use, including the paths that ended at the last step.
    """
    noise = sampler.noise
    pairs, ordered, keys, places = space
    states = singles_of(pairs)
    ordered_states = singles_of(ordered)
    for step in range(len(limits)):
        limit = limits[step]
        buckets = min(count // _PATHS_PER_BUCKET + 1, _RADIAL_BUCKETS)
        # The paths still have the order of the last step, so each Q comes from the point that gave the path its last N.
        for start in range(0, count, TILE):
            width = _width(start, count)
            _draw_chi_squares(sampler, words[step], start, width, 1, noise)
            tile_keys = keys[start : start + width]
            key_radii(radii[start:], noise[1], smoothing, limit, buckets, states[2 * start :], tile_keys)
        count = sort_by_keys(pairs, keys, count, places[: buckets + 1], ordered)
        for start in range(0, count, TILE):
            _draw_normals(sampler, words[step], start, _width(start, count), 0, noise)
            tile = radii[start : min(start + TILE, count)]
            alarms[step] += move_radii(ordered_states[2 * start :], noise[0], smoothing, limit, after_alarm, tile)
        if len(arrivals):
            for index in range(count, count + arrivals[step]):
                radii[index] = after_alarm
            count += arrivals[step]
    return count


@kernel
def give_directions(radii: Singles, sampler: Sampler, words: Words, pairs: Pairs) -> None:
    """Fill `pairs` with positions (x, s) that have the given `radii` and uniformly distributed directions.

    The `sampler` must have p − 1 degrees of freedom, and `words` is a single row of random words.
    """
    noise = sampler.noise
    positions = singles_of(pairs)
    for start in range(0, len(radii), TILE):
        _draw(sampler, words, start, _width(start, len(radii)), 1, noise)
        _turn(radii[start : start + TILE], noise, positions[2 * start :])


@kernel
def _turn(radii: Singles, noise: Singles, positions: Singles) -> None:
    """Give one tile of paths the directions of standard normal vectors, which are uniformly distributed.

    Row 0 of `noise` is a vector's component along the shift, and row 1 is the squared length of its other components.
    """
    for lane in range(len(radii)):
        # A normal variate can be ±0 in single precision. It must still give a direction when p = 1.
        along = np.copysign(max(abs(noise[0, lane]), float32(1e-15)), noise[0, lane])
        scale = radii[lane] / np.sqrt(fma(along, along, noise[1, lane]))
        positions[2 * lane] = scale * along
        positions[2 * lane + 1] = scale * np.sqrt(noise[1, lane])


@kernel
def move_pairs(positions: Singles, noise: Singles, smoothing: float32, mean: float32) -> None:
    """Advance one tile by a planar step, in which the observation has this `mean` along the shift.

    `positions` holds x and s alternately. The rows of `noise` are the two normal variates and a χ²(p − 2) variate,
    which accounts for the directions outside the plane.
    """
    outward = noise[0]
    sideways = noise[1]
    rest = noise[2]
    for lane in range(len(positions) // 2):
        # Find the centre of the next position, and the centre's direction from the origin.
        x = positions[2 * lane] + fma(-smoothing, positions[2 * lane], mean)
        s = fma(-smoothing, positions[2 * lane + 1], positions[2 * lane + 1])
        square = fma(x, x, s * s)
        inverse = float32(1) / np.sqrt(max(square, _TINY))
        # A centre at the origin has no direction, so the direction of the shift is used.
        cosine = x * inverse if square > _TINY else float32(1)
        sine = s * inverse if square > _TINY else float32(0)
        # Add the normal variates along and across that direction, and add the χ² variate to s².
        across = s + fma(sine, outward[lane], cosine * sideways[lane])
        positions[2 * lane] = x + fma(cosine, outward[lane], -sine * sideways[lane])
        positions[2 * lane + 1] = np.sqrt(fma(across, across, rest[lane]))


@kernel
def key_pairs(
    positions: Singles,
    smoothing: float32,
    limit: float32,
    next_mean: float32,
    next_limit: float32,
    rings: int,
    sectors: int,
    keys: Keys,
) -> None:
    """Store in `keys` the bucket of each path of a tile, according to the centre of the path's next position.

    A path that exceeds the current `limit` gets the last bucket. `next_mean` and `next_limit` belong to the next step.
    The rings divide the centre's squared distance into equal intervals, and the sectors do the same for the cosine of
    its angle.
    """
    # The rings extend to this distance, which roughly bounds the centres of the paths that are still running.
    farthest = np.sqrt(next_limit) + next_mean
    ring_scale = float32(rings) / (farthest * farthest)
    half = float32(sectors) / float32(2)
    for lane in range(len(keys)):
        x = positions[2 * lane]
        s = positions[2 * lane + 1]
        alarm = fma(x, x, s * s) > limit
        x += fma(-smoothing, x, next_mean)
        s = fma(-smoothing, s, s)
        square = fma(x, x, s * s)
        cosine = x / np.sqrt(square + _TINY)
        ring = int32(min(square * ring_scale, float32(rings - 1)))
        sector = int32(max(min(fma(cosine, half, half), float32(sectors - 1)), float32(0)))
        # Reverse the sectors of every odd ring, so that the last bucket of one ring lies next to the first bucket of
        # the following ring. The mask after ^ is 0 in an even ring, and sectors − 1 in an odd ring. With 4 sectors, for
        # example, the exclusive or with 3 turns 0, 1, 2, 3 into 3, 2, 1, 0.
        sector = int32(sector ^ (int32(-(ring & 1)) & int32(sectors - 1)))
        keys[lane] = int32(rings * sectors) if alarm else int32(int32(ring * int32(sectors)) + sector)


@kernel
def _grid(count: int, p: int) -> tuple[int, int]:
    """Return the numbers of rings and sectors for `count` paths. The number of sectors is a power of two.

    The aim is one bucket for every `_PATHS_PER_BUCKET` paths. Starting from 2, the number of sectors is doubled, up to
    `_SECTORS`, for as long as that leaves at least four times as many rings as sectors. For example, 1,000 paths may
    have 251 buckets, and get 62 rings of 4 sectors. With 8 sectors there would be only 31 rings. With p = 1 there are
    only two directions, and so always two sectors.
    """
    buckets = min(count // _PATHS_PER_BUCKET + 1, _RINGS * _SECTORS)
    # Since _RINGS // _SECTORS is 8, the last condition says that buckets / (2·sectors) ≥ 4·(2·sectors). The left side
    # is the number of rings after the doubling.
    sectors = 2
    while p > 1 and sectors < _SECTORS and 4 * sectors * sectors * (_RINGS // _SECTORS) <= 2 * buckets:
        sectors *= 2
    return max(buckets // sectors, 1), sectors


@kernel
def planar_steps(
    space: SortingSpace,
    count: int,
    sampler: Sampler,
    words: Words,
    p: int,
    smoothing: float32,
    limits: Singles,
    means: Singles,
    sorts_first: bool,
    alarms: Integers,
) -> int:
    """Advance the first `count` paths by one planar step for each row of `words`, and drop the paths that alarm.

    The paths' positions are in ``space.pairs``, before and after the call. `limits` and `means` have an entry for each
    step, and one more for sorting the paths after the last step. `sorts_first` says whether the paths must also be
    sorted before the first step. `alarms` receives the number of alarms at each step.

    Return the number of paths that are still running.
    """
    noise = sampler.noise
    pairs, spare, keys, places = space
    # Each step moves the paths, and then sorts them for the next step. Step −1 does not move the paths, and its
    # infinite limit lets none of them alarm, so that step only sorts.
    for step in range(-1 if sorts_first else 0, len(words)):
        if not count:
            break
        rings, sectors = _grid(count, p)
        limit = limits[step] if step >= 0 else float32(np.inf)
        positions = singles_of(pairs)
        for start in range(0, count, TILE):
            width = _width(start, count)
            tile_positions = positions[2 * start : 2 * (start + width)]
            if step >= 0:
                _draw(sampler, words[step], start, width, min(p, 2), noise)
                move_pairs(tile_positions, noise, smoothing, means[step])
            tile_keys = keys[start : start + width]
            key_pairs(tile_positions, smoothing, limit, means[step + 1], limits[step + 1], rings, sectors, tile_keys)
        survivors = sort_by_keys(pairs, keys, count, places[: rings * sectors + 1], spare)
        pairs, spare = spare, pairs
        if step >= 0:
            alarms[step] = count - survivors
        count = survivors
    # After an odd number of sorts, the positions are in the other array.
    for index in range(count):
        space.pairs[index] = pairs[index]
    return count
