"""The batch sizes of the quasi engine, and the number of paths that it needs to reduce its variance.

The quasi engine simulates paths (replications) in independent batches, within which the paths depend on each other. Its
gain is the factor by which the variance of the mean run length is smaller than with independent paths. Large batches
gain the most, but a standard error needs many batches, so the batches grow as a simulation proceeds. Their sizes do not
depend on the total number of paths, and a finished simulation can therefore be extended.
"""

import math

from ....model.chart import Chart

SMALLEST_BATCH = 2**8
# This limit bounds the memory.
LARGEST_BATCH = 2**20
# The first 32 batches have the smallest size. After that, the size doubles every 16 batches.
_BATCHES_PER_DOUBLING = 16
# These paths form 32 batches, which determine a standard error to within about an eighth.
FEWEST_PATHS = 2 * _BATCHES_PER_DOUBLING * SMALLEST_BATCH
# From this path onwards, all batches have the largest size.
GROWTH_ENDS = _BATCHES_PER_DOUBLING * LARGEST_BATCH


def batch_size(first: int) -> int:
    """Return the size of the batch that begins with path number `first`.

    The size is a power of two, because Sobol' points are most evenly spread in such numbers.
    """
    # A batch has a sixteenth as many paths as precede it, rounded down to a power of two and kept within the limits.
    # For example, first = 10,240 gives the target 640 and the size 512.
    target = max(first // _BATCHES_PER_DOUBLING, SMALLEST_BATCH)
    return min(1 << (target.bit_length() - 1), LARGEST_BATCH)


# The gain grows like a power of the batch size. For the charts in Table 2 of Knoth (2018), the exponent is 0.3 to 0.5.
# Advice to the user assumes the cautious exponent at most. Rounds are planned with the hopeful one.
_CAUTIOUS_EXPONENT = 1 / 3
_HOPEFUL_EXPONENT = 0.6
# A variance that was estimated from the batches may be too high by about this factor. The plan of a round divides the
# variance by this factor, so that the round rarely simulates more batches than the precision needs.
_VARIANCE_NOISE = 1.25
# A round multiplies the paths by at most this factor.
_MOST_GROWTH = 16


def _paths_for(paths: int, reduction: float, exponent: float) -> float:
    """Return the number of paths that has `reduction` times less variance than `paths`, if the gain has this exponent.

    Independent paths would have to grow in number by that same factor. Here fewer suffice. For example, with a
    reduction of 32 and the exponent 0.25, the paths must grow by the factor 32^(1/1.25) = 16.
    """
    # The variance falls like paths^−(1 + exponent) until GROWTH_ENDS, and like 1 / paths after that. The first argument
    # of `max` applies if the simulation ends before GROWTH_ENDS. Otherwise the second applies, and is larger.
    greatest_further_gain = max(GROWTH_ENDS / paths, 1.0) ** exponent
    return paths * float(max(reduction ** (1 / (1 + exponent)), reduction / greatest_further_gain))


def ample_paths_for(paths: int, reduction: float, gain: float) -> float:
    """Return a high estimate of the paths that divide the variance by `reduction`, given the `gain` with `paths`."""
    # A batch of one path gains nothing, so the gain that has been reached shows the exponent so far.
    exponent = math.log(max(gain, 1.0)) / math.log(batch_size(paths))
    return _paths_for(paths, reduction, min(exponent, _CAUTIOUS_EXPONENT))


def least_paths_for(paths: int, reduction: float) -> float:
    """Return a low estimate of the paths that divide the variance of a result with `paths` by `reduction`."""
    return _paths_for(paths, reduction / _VARIANCE_NOISE, _HOPEFUL_EXPONENT)


def next_round(done: int, needed: int, batches: int) -> int:
    """Return the total number of paths after the next round, if `done` paths are finished.

    The round adds at least `batches` batches, and further whole batches up to `needed` paths.
    """
    end = done
    for _ in range(batches):
        end += batch_size(end)
    while end + batch_size(end) <= min(needed, _MOST_GROWTH * done):
        end += batch_size(end)
    return end


# Single precision and the polynomial approximations change the chart's statistic T² by at most this fraction, on
# average.
_ROUNDING_OF_T2 = 2e-7


def rounding_error(chart: Chart, arl: float) -> float:
    """Return the relative error that floating-point arithmetic may leave in an ARL, however many paths there are.

    A relative error in T² has the same effect as one in the threshold h. It is therefore multiplied by a bound on the
    elasticity d ln(ARL) / d ln(h), which is derived from the tail of a χ² distribution with p degrees of freedom. That
    bound is r + √(p·r), where r = 1 + ln(ARL) measures the rarity of an alarm.
    """
    rarity = 1 + math.log(arl)
    return _ROUNDING_OF_T2 * (rarity + math.sqrt(chart.p * rarity))
