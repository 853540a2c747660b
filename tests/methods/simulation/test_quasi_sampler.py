"""Tests of the quasi-Monte Carlo engine's Sobol' points, variates and single-precision steps.

The expected values come from SciPy's Sobol' sequence and quantile functions, and from the same recursion in double
precision. A digital shift randomises the points by an exclusive or with a random word.
"""

import numpy as np
import pytest
from scipy import special, stats

import mewma_validate as mv
from mewma_validate.methods.simulation.compiled.polynomials import NORMAL_QUANTILE
from mewma_validate.methods.simulation.compiled.variates import TILE
from mewma_validate.methods.simulation.quasi import kernels, points, population, variates
from mewma_validate.methods.simulation.quasi.population import Population
from mewma_validate.methods.simulation.quasi.sizing import LARGEST_BATCH
from mewma_validate.model.change import Change

# Every error that the engine reports allows for this relative rounding error in T².
ROUNDING_OF_T2 = 2e-7


def coordinates(count):
    """Return the first points' coordinates as 32-bit words, a row for each coordinate."""
    index = np.arange(count)
    return (points.LOW[:, index % TILE] ^ points.HIGH[:, index // TILE]).view(np.uint32)


def shifted(count, word, coordinate=0):
    """Return one coordinate after the digital shift by `word`, and the fraction that supplies its lower bits."""
    return coordinates(count)[coordinate] ^ np.uint32(word >> 32), ((word & 511) + 0.5) / 512


def normals(count, word):
    values = np.zeros((count // TILE, TILE), np.float32)
    for high, row in zip(points.HIGH[0], values, strict=False):
        variates.normals(points.LOW[0], high, np.uint64(word), NORMAL_QUANTILE, np.zeros(TILE, "f"), row)
    return values.ravel().astype(float)


def chi_squares(count, word, degrees):
    sampler = population._sampler(degrees)
    values = []
    for start in range(0, count, TILE):
        kernels._draw_chi_squares(sampler, np.array([word], np.uint64), start, TILE, 0, sampler.noise)
        values += sampler.noise[0].tolist()
    return np.array(values)


def exact_normals(count, word):
    bits, fraction = shifted(count, word)
    is_negative = bits >= 2**31
    outside = (np.where(is_negative, ~bits, bits) + fraction) / 2**31
    return np.where(is_negative, 1, -1) * special.ndtri(outside / 2)


def test_the_points_are_sobol_s():
    index = np.arange(LARGEST_BATCH)
    theirs = stats.qmc.Sobol(3, scramble=False, bits=32).random(LARGEST_BATCH)
    # SciPy lists the points in Gray-code order.
    assert np.array_equal(coordinates(LARGEST_BATCH).T[index ^ (index >> 1)] / 2**32, theirs)


@pytest.mark.parametrize("word", [0, 511, 1 << 32, 1 << 40, 0x9E3779B97F4A7C15, 2**64 - 1])
def test_normals_are_the_quantiles_of_their_points_out_to_the_last(word):
    values = normals(2**18, word)
    exact = exact_normals(2**18, word)
    assert np.array_equal(np.sign(values[values != 0]), np.sign(exact[values != 0]))
    # A tail probability has a small relative error, or else an error below the spacing of the uniforms.
    assert np.allclose(special.ndtr(-abs(values)), special.ndtr(-abs(exact)), rtol=2e-5, atol=2.0**-41)
    assert abs((values**2).sum() / (exact**2).sum() - 1) < ROUNDING_OF_T2 / 2
    assert word or values.max() > 7.1


@pytest.mark.parametrize("degrees", [1, 2, 3, 8, 9, 49, 499])
def test_chi_squares_are_the_quantiles_of_their_points(degrees):
    word = 0x9E3779B97F4A7C15
    values = chi_squares(2**16, word, degrees)
    bits, fraction = shifted(2**16, word)
    above = ((bits >> 1) + fraction) / 2**31 if degrees <= 2 else special.ndtr(-exact_normals(2**16, word))
    exact = stats.chi2.isf(above, degrees)
    assert np.allclose(values, exact, rtol=5e-6, atol=5e-6)
    assert abs(values.sum() / exact.sum() - 1) < ROUNDING_OF_T2


def test_one_point_gets_independent_normal_variates_from_random_shifts():
    """Each path is therefore a MEWMA path, whichever point it is given."""
    sampler = population._sampler(3)
    noise = np.zeros((5, TILE), np.float32)
    drawn = []
    for words in np.random.PCG64(1).random_raw((20_000, 3)):
        kernels._draw(sampler, words, 5 * TILE, 32, 2, noise)
        drawn.append(noise[:3, 7].copy())
    outward, sideways, rest = np.array(drawn, float).T
    uniforms = np.column_stack([special.ndtr(outward), special.ndtr(sideways), stats.chi2.cdf(rest, 3)])
    counts, _ = np.histogramdd(uniforms, bins=6, range=[(0, 1)] * 3)
    assert stats.chisquare(counts.ravel()).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("smoothing", [0.001, 0.1])
def test_long_paths_stay_with_those_in_double_precision(smoothing):
    random = np.random.default_rng(3)
    radii = np.zeros(TILE, np.float32)
    exact = np.zeros(TILE)
    totals = np.zeros(2)
    for _ in range(20_000):
        noise = np.array([random.standard_normal(TILE), random.chisquare(3, TILE)], np.float32)
        states = np.column_stack([radii, noise[1]]).ravel()
        kernels.move_radii(states, noise[0], np.float32(smoothing), np.float32(1e9), kernels.ENDED, radii)
        exact = np.sqrt(((1 - smoothing) * exact + noise[0]) ** 2 + noise[1])
        totals += (radii.astype(float) ** 2).sum(), (exact**2).sum()
    assert abs(totals[0] / totals[1] - 1) < ROUNDING_OF_T2


def test_the_sort_keeps_every_state_and_leaves_out_the_last_bucket():
    keys = np.random.default_rng(4).integers(11, size=1000).astype(np.uint16)
    states = np.arange(1000, dtype=np.uint64)
    ordered = np.zeros_like(states)
    survivors = kernels.sort_by_keys(states, keys, len(keys), np.zeros(11, np.int32), ordered)
    assert survivors == (keys < 10).sum()
    assert np.array_equal(ordered, np.argsort(keys, kind="stable"))


@pytest.mark.parametrize("shift", [0, 0.1])
def test_no_digital_shift_serves_a_path_twice(shift, monkeypatch):
    """Reusing a digital shift would cause a bias too small for a comparison with the solver to show."""
    used = []

    def record(name, place):
        kernel = getattr(kernels, name)

        def recording(*arguments):
            used.extend(arguments[place].ravel().tolist())
            return kernel(*arguments)

        monkeypatch.setattr(kernels, name, recording)

    record("radial_steps", 4)
    record("planar_steps", 3)
    record("give_directions", 2)
    paths, _ = Population.fresh(mv.Chart(3, 0.1, 16), 256, np.random.SeedSequence(1)).warmed_up(600)
    paths.finish(Change(shift))
    assert len(set(used)) == len(used) > 3 * 1500
