"""Tests of the compiled engine's random numbers and single-precision arithmetic.

The generator must equal NumPy's SFC64 bit for bit. The variates are compared with SciPy's distributions far into the
tails, and the steps with the same recursion in double precision. The engine advances `TILE` runs at once, and each
run's position in those arrays is called a lane.
"""

import math
import re

import numba
import numpy as np
import pytest
from scipy import special, stats

import mewma_validate as mv
from mewma_validate.methods.simulation import limits
from mewma_validate.methods.simulation.compiled import lanes, polynomials, samplers, variates, warm_up
from mewma_validate.methods.simulation.compiled.chi_polynomial import chi_from_normal
from mewma_validate.methods.simulation.compiled.variates import TILE
from mewma_validate.methods.simulation.quasi import kernels as quasi_kernels

# This significance level of each seeded test corresponds to about 3.9 standard errors.
LEVEL = 1e-4


def generators(seed):
    return np.random.PCG64(seed).random_raw(3 * TILE).reshape(3, TILE)


def noise(p, tiles, seed):
    """Return the noise of 2 × `tiles` steps of each lane.

    Its three rows are a normal variate along the shift, a normal variate across it, and a χ² variate for the other p -
    2 dimensions.
    """
    state, sampler = generators(seed), samplers.sampler_for(p)
    drawn = np.zeros((tiles, 2, 4, TILE), np.float32)
    for index, block in enumerate(drawn):
        samplers.draw_two_steps(sampler, *state, 1 + samplers.WORDS_PER_DRAW * index)
        block[:] = sampler.noise
    return drawn.reshape(2 * tiles, 4, TILE).transpose(1, 0, 2)[:3].astype(float)


def fit_p_value(sample, distribution):
    """Return the p-value of a χ² test whose bins reach 1e-5 into both tails."""
    tails = np.array([1e-5, 1e-4, 1e-3, 3e-3])
    levels = np.concatenate([[0], tails, np.linspace(0.01, 0.99, 50), 1 - tails[::-1], [1]])
    counts = np.bincount(np.searchsorted(distribution.ppf(levels[1:-1]), sample.ravel()), minlength=len(levels) - 1)
    return stats.chisquare(counts, sample.size * np.diff(levels)).pvalue


def test_generator_equals_numpys_sfc64_bit_for_bit():
    state, sampler, ours = generators(1), samplers.sampler_for(4), []
    initial = state.copy()
    for counter in range(1, 401, 4):
        samplers.draw_two_steps(sampler, *state, counter)
        ours.append(sampler.words.reshape(4, TILE).copy())
    for lane in range(TILE):
        theirs = np.random.SFC64()
        theirs.state = theirs.state | {"state": {"state": np.append(initial[:, lane], np.uint64(1))}}
        assert np.array_equal(np.concatenate(ours)[:, lane], theirs.random_raw(400))


def test_normals_equal_box_muller_in_double_precision_to_the_last_uniform():
    random, worst, bias = np.random.default_rng(2), 0.0, []
    first, second = np.zeros((2, TILE), np.float32)
    # More leading zeros in the 40-bit uniform take the variate further into the tail.
    for zeros in [*range(41), *[0] * 400]:
        uniform = random.integers(2**40, size=TILE, dtype=np.uint64) >> np.uint64(zeros)
        angle, sign = random.integers(-(2**22), 2**22, size=TILE), random.integers(2, size=TILE)
        low = (angle.astype(np.uint64) << np.uint64(9)) & np.uint64(2**32 - 1) | uniform & np.uint64(511)
        words = (uniform >> np.uint64(9)) << np.uint64(33) | sign.astype(np.uint64) << np.uint64(32) | low
        variates.normal_pairs(words.view(np.int32), first, second)
        radius, theta = np.sqrt(-2 * np.log((uniform + 0.5) / 2**40)), np.pi / 2 * (angle + 0.5) / 2**22
        errors = np.hypot(first - radius * np.sin(theta), second - radius * np.cos(theta) * (1 - 2 * sign))
        # The term 0.2 / radius allows for the rounding of a uniform near 1, which moves a tiny radius.
        worst = max(worst, (errors / (radius + 0.2 / radius)).max())
        bias.append((first.astype(float) ** 2 + second.astype(float) ** 2).sum() / (radius**2).sum() - 1)
    assert worst < 5e-7
    # This is the relative bias of the variance. The relative bias of an ARL is about 8 times as large.
    assert abs(np.mean(bias[41:])) < 1e-7


@pytest.mark.parametrize("degrees", [3, 4, 5, 8, 9, 48, 199, 498, 10_000])
def test_chi_squares_have_the_right_quantiles_far_into_both_tails(degrees):
    z = np.linspace(-6.5, 6.5, 8 * TILE).astype(np.float32)
    values = np.zeros_like(z)
    for start in range(0, len(z), TILE):
        variates.chi_squares_from_normals(
            chi_from_normal(degrees), z[start : start + TILE], values[start : start + TILE]
        )
    distribution, tail = stats.chi2(degrees), special.ndtr(-np.abs(z.astype(float)))
    exact = np.where(z < 0, distribution.ppf(tail), distribution.isf(tail))
    errors = np.abs(np.sqrt(values) - np.sqrt(exact))
    assert errors[np.abs(z) < 4].max() < 1e-6 + 2e-7 * math.sqrt(degrees)
    assert errors.max() < 1e-4
    assert abs(np.average(values - exact, weights=stats.norm.pdf(z))) < 2e-7 * degrees


@pytest.mark.slow
@pytest.mark.parametrize("p", [3, 4, 5, 6, 11, 200])
def test_drawn_variates_have_their_distributions_and_are_uncorrelated(p):
    along, across, rest = noise(p, 6000, seed=p)
    assert (
        min(fit_p_value(along, stats.norm), fit_p_value(across, stats.norm), fit_p_value(rest, stats.chi2(p - 2)))
        > LEVEL
    )
    series = [part[step::2].ravel() for part in (along, across, along**2 + across**2, rest) for step in (0, 1)]
    correlations = np.corrcoef(series)[np.triu_indices(len(series), 1)]
    assert np.abs(correlations).max() < 5 / math.sqrt(len(series[0]))


def test_single_precision_follows_double_precision_at_the_smallest_smoothing():
    smoothing, p = 0.001, 10
    x, s, exact_x, exact_s = np.zeros(TILE, "f"), np.zeros(TILE, "f"), np.zeros(TILE), np.zeros(TILE)
    drifts = []
    for along, across, rest in noise(p, 10_000, seed=3).transpose(1, 0, 2):
        lanes.move(x, s, np.array([along, across, rest], "f"), p, np.float32(smoothing))
        exact_x = (1 - smoothing) * exact_x + along
        exact_s = np.sqrt(((1 - smoothing) * exact_s + across) ** 2 + rest)
        drifts.append((x.astype(float) ** 2 + s.astype(float) ** 2) / (exact_x**2 + exact_s**2) - 1)
    assert np.abs(drifts).max() < 5e-5
    # Rounding 1 - λ to single precision would give 1e-5 here.
    assert abs(np.mean(drifts)) < 2e-7


@pytest.mark.slow
def test_simulation_agrees_at_the_smallest_smoothing():
    chart = mv.calibrate(3, 0.001, 1000)
    estimate = mv.arl(chart, method=mv.MonteCarlo(200_000, jobs=1))
    assert abs(estimate.value - 1000) < 4 * estimate.error


def test_largest_arl_is_within_what_the_tails_support():
    assert 0.1 / math.sqrt(limits.MAX_STEPS / limits.MAX_ARL) > limits.MAX_ARL * 2.0 ** (1 - polynomials.UNIFORM_BITS)
    with pytest.raises(mv.UnsupportedError, match="too high"):
        mv.arl(mv.Chart(2, 1, 2 * math.log(2 * limits.MAX_ARL)), method=mv.MonteCarlo(2))


@pytest.mark.slow
def test_inner_loops_are_vectorised():
    singles, masks, rows = np.zeros(TILE, "f"), np.zeros(TILE, np.uint32), np.zeros((4, TILE), "f")
    words, one = np.zeros(4 * TILE, np.uint64), np.float32(1)
    steps = np.zeros(TILE, np.int32)
    keys = np.zeros(TILE, np.uint16)
    calls = [
        (variates.chi_squares_2, (words.view(np.int32), singles), r"llvm\.fma\.v\d+f32"),
        (variates.normal_pairs, (words.view(np.int32), singles, singles), r"llvm\.sqrt\.v\d+f32"),
        (variates.chi_squares_from_normals, (singles, singles, singles), r"llvm\.fma\.v\d+f32"),
        (lanes.move, (singles, singles, rows, 4, one), r"llvm\.sqrt\.v\d+f32"),
        (lanes.count_alarms, (singles, singles, masks, 0, one, one), r"fcmp \w+ <\d+ x float>"),
        (lanes.move_and_count, (singles, singles, rows, 4, one, masks, one, one), r"llvm\.sqrt\.v\d+f32"),
        (
            warm_up.restart_alarms,
            (singles, singles, steps, steps, steps, np.int32(1), one, one),
            r"fcmp \w+ <\d+ x float>",
        ),
        (quasi_kernels.key_radii, (singles, singles, one, one, 8, singles, keys), r"llvm\.sqrt\.v\d+f32"),
        (quasi_kernels.move_radii, (singles, singles, one, one, one, singles), r"llvm\.sqrt\.v\d+f32"),
        (quasi_kernels.move_pairs, (singles, rows, one, one), r"llvm\.sqrt\.v\d+f32"),
        (quasi_kernels.key_pairs, (singles, one, one, one, one, 8, 2, keys), r"llvm\.sqrt\.v\d+f32"),
    ]
    for kernel, arguments, pattern in calls:
        # Cached code cannot be inspected, so the kernel is compiled again.
        fresh = numba.njit(error_model="numpy", _nrt=False)(kernel.py_func)
        fresh.compile(tuple(map(numba.typeof, arguments)))
        assert re.search(pattern, fresh.inspect_llvm(fresh.signatures[0])), kernel.__name__
