"""The compiled simulation of a MEWMA chart under a sampling scheme.

The warm-up is that of fixed sampling. After the change, the paths move in two coordinates as the module `lanes`
describes, except that the mean of each step depends on the zone of the path's last point. Each lane also counts its
samples that follow a warning. These kernels are compiled only when a sampling scheme is simulated.

Besides the arguments that `lanes` describes, the kernels take the array `records`, with a column for each lane. Its
rows hold whether the lane is still running, the zone of its last point, its samples so far, how many of those followed
a warning, and its first zone.
"""

import math
from dataclasses import replace

import numpy as np
from numpy import float32, int32

from ....support.execution.interrupts import shielded_from_interrupts
from .. import limits
from ..execution.tally import Tally
from ..zones import ZonedChartJob
from . import schedule
from .jit import fma, kernel
from .lanes import move
from .paths import Paths
from .samplers import WORDS_PER_DRAW, Sampler, draw_two_steps, sampler_for
from .simulate import redraw, seeded_paths
from .variates import TILE, Halves, Singles, Words, aligned_zeros

_RUNNING, _ZONE, _SAMPLES, _WARNED, _FIRST_ZONE = range(5)
_RECORDS = 5
# A round has this many steps. Finished lanes are removed after each round.
_ROUND = 16
# The counts have 32 bits, and a run is followed to the end of the block of steps that contains this step. Such a run
# is 21 times as long as the largest ARL that is simulated.
_MOST_STEPS = 2**31 - 2 * schedule.LONGEST_BLOCK


@kernel
def _shift_and_record(
    x: Singles,
    s: Singles,
    running: Halves,
    zones: Halves,
    samples: Halves,
    warned: Halves,
    central_mean: float32,
    warned_mean: float32,
    warning: float32,
    limit: float32,
) -> None:
    """Add the mean of a sample to each lane of a tile, count the sample, and find the zone of the new point."""
    for lane in range(TILE):
        zone = zones[lane]
        is_running = running[lane]
        along = x[lane] + (warned_mean if zone else central_mean)
        x[lane] = along
        square = fma(along, along, s[lane] * s[lane])
        samples[lane] = int32(samples[lane] + is_running)
        warned[lane] = int32(warned[lane] + (is_running & zone))
        zones[lane] = int32(square > warning)
        running[lane] = int32(is_running & int32(square <= limit))


@kernel
def _remove_finished(generators: Words, positions: Singles, records: Halves, count: int) -> int:
    """Move the unfinished lanes among the first `count` to the front, and return their number.

    A finished lane exchanges its records with the last unfinished lane, so no record is lost.
    """
    for lane in range(count - 1, -1, -1):
        if records[_RUNNING, lane]:
            continue
        count -= 1
        for row in range(3):
            generators[row, lane] = generators[row, count]
        for row in range(2):
            positions[row, lane] = positions[row, count]
        for row in range(_RECORDS):
            records[row, lane], records[row, count] = records[row, count], records[row, lane]
    return count


@kernel
def _run_block(
    generators: Words,
    positions: Singles,
    records: Halves,
    count: int,
    first_counter: int,
    p: int,
    sampler: Sampler,
    smoothing: float32,
    means: Singles,
    warnings: Singles,
    alarm_limits: Singles,
) -> int:
    """Advance the first `count` lanes by a block of steps, and return how many lanes are then unfinished.

    `means` holds the mean of a sample after each zone. `warnings` and `alarm_limits` hold the squared radii at each
    step, and `first_counter` is the generators' counter at the start of the block.
    """
    noise = sampler.noise
    for first_step in range(0, len(alarm_limits), _ROUND):
        for start in range(0, count, TILE):
            tile = slice(start, start + TILE)
            a, b, c = generators[0][tile], generators[1][tile], generators[2][tile]
            x, s = positions[0][tile], positions[1][tile]
            running, zones = records[_RUNNING][tile], records[_ZONE][tile]
            samples, warned = records[_SAMPLES][tile], records[_WARNED][tile]
            for step in range(first_step, first_step + _ROUND):
                # The counter depends only on the step, so a path's noise does not depend on its lane.
                if step & 1 == 0:
                    draw_two_steps(sampler, a, b, c, first_counter + WORDS_PER_DRAW * (step >> 1))
                move(x, s, noise[step & 1], p, smoothing)
                _shift_and_record(
                    x, s, running, zones, samples, warned, means[0], means[1], warnings[step], alarm_limits[step]
                )
        count = _remove_finished(generators, positions, records, count)
        if not count:
            break
    return count


def _run_to_alarm(paths: Paths, records: Halves, age: int, warning_radius: float, means: Singles) -> int:
    """Follow the paths to their alarms, and return the number that outlast `_MOST_STEPS` steps.

    `age` is the number of steps before the change, and `means` holds the mean of a sample after each zone.
    """
    p, smoothing, radius, log_memory = paths.model
    sampler = sampler_for(p)
    count = paths.count
    for steps in schedule.blocks(_MOST_STEPS):
        warnings = schedule.squared_limits(warning_radius, log_memory, steps, age)
        alarm_limits = schedule.squared_limits(radius, log_memory, steps, age)
        counter = 1 + WORDS_PER_DRAW * (steps.start - 1) // 2
        count = _run_block(
            paths.generators, paths.positions, records, count, counter, p, sampler,
            float32(smoothing), means, warnings, alarm_limits,
        )  # fmt: skip
        if not count:
            break
    return count


def _warm_up(job: ZonedChartJob, paths: Paths) -> tuple[Halves, int]:
    """Take the paths to the change, and return the zone of each, and the number of discarded warm-ups."""
    alarms = paths.begin(start=job.start, steps=job.warm_up)
    if not job.warm_up:
        return np.full(paths.count, job.zones.first, np.int32), 0
    discarded = 0
    if job.measures == ("conditional",):
        alarmed = np.flatnonzero(alarms.counts)
        discarded = len(alarmed) + redraw(paths, alarmed, job.warm_up)
    x, s = paths.positions[:, : paths.count].astype(float)
    [variance_share] = job.chart.variance_shares(np.array([float(job.warm_up)]))
    zones = (x * x + s * s > job.chart.radius_of(job.zones.limit) ** 2 * variance_share).astype(np.int32)
    if job.measures == ("cyclical",):
        # A path that alarmed at the last step of the warm-up has just been restarted.
        zones[alarms.last == job.warm_up] = job.zones.first
    return zones, discarded


@shielded_from_interrupts
def simulate(job: ZonedChartJob, first: int, count: int) -> Tally:
    """Simulate `count` replications of the job from number `first`, and return their tally."""
    paths = seeded_paths(job, first, count)
    zones, discarded = _warm_up(job, paths)
    records = aligned_zeros(_RECORDS * paths.positions.shape[1], np.int32).reshape(_RECORDS, -1)
    records[_RUNNING, :count] = 1
    records[[_ZONE, _FIRST_ZONE], :count] = zones
    # Working in units of the new standard deviation keeps the noise standard normal.
    change = job.variants[0].change
    paths.chart = job.chart.scaled(change.scale)
    paths.positions /= change.scale
    warning_radius = job.chart.radius_of(job.zones.limit) / change.scale
    means = np.array([change.shift * math.sqrt(size) / change.scale for size in job.zones.sizes], np.float32)
    unfinished = _run_to_alarm(paths, records, job.warm_up, warning_radius, means)
    # Such a run shows that the ARL is too large to simulate, so this check raises.
    if unfinished:
        limits.check_arl(job.chart, _MOST_STEPS)
    samples, warned, first_zones = records[_SAMPLES:, :count].astype(np.int64)
    return replace(Tally.with_zones(samples, warned, first_zones), discarded=discarded)
