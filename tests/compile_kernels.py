"""Compile the simulation kernels into Numba's cache: ``python -m tests.compile_kernels``.

The Makefile runs this before the tests. Otherwise several test workers would compile the same kernel at once.
Here two processes compile half of the kernels each. With a full cache, this takes about two seconds.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mewma_validate as mv
from mewma_validate.methods.simulation.compiled import lanes, samplers, variates
from mewma_validate.methods.simulation.quasi import kernels as quasi_kernels
from mewma_validate.methods.simulation.quasi import population
from mewma_validate.methods.simulation.quasi import variates as quasi_variates

CHART = mv.Chart(3, 0.2, 9, head_start=1)


def compile_the_default_engine():
    mv.arl(CHART, 1, "cyclical", mv.MonteCarlo(100, jobs=1))
    mv.arl(CHART, 1, method=mv.MonteCarlo(100, jobs=1), sampling=mv.Sampling(2, sizes=(1, 2)))
    # There is a sampler for each p up to 4, and one for all larger p. Some tests call the kernels below directly.
    for p in range(1, 6):
        sampler = samplers.sampler_for(p)
    samplers.draw_two_steps(sampler, *np.zeros((3, variates.TILE), np.uint64), 1)
    rows = np.zeros((4, variates.TILE), np.float32)
    variates.normal_pairs(np.zeros(2 * variates.TILE, np.int32), rows[0], rows[1])
    variates.chi_squares_from_normals(*rows[:3])
    lanes.move(rows[0], rows[1], rows, 4, np.float32(0.1))


def compile_the_other_engines():
    mv.arl(CHART, 1, "cyclical", mv.MonteCarlo(8192, engine="quasi", jobs=1))
    mv.arl(CHART, 1, method=mv.MonteCarlo(100, jobs=1), data=mv.Data("t", df=5))
    # The threshold compiles the search of `fitted_runs`, and its delays compile the loop that ARL profiles also use.
    mv.threshold(2, 0.5, 10, guarantee=0.5, phase1_size=100, jobs=1)
    # Some tests call these kernels directly.
    for degrees in range(4):
        sampler = population._sampler(degrees)
    words = np.zeros(3, np.uint64)
    quasi_kernels._draw(sampler, words, 0, 32, 2, sampler.noise)
    quasi_kernels._draw_chi_squares(sampler, words, 0, 32, 2, sampler.noise)
    quasi_kernels.sort_by_keys(words, np.zeros(1, np.uint16), 1, np.zeros(2, np.int32), words)
    quasi_variates.normals(sampler.low[0], sampler.high[0, 0], words[0], sampler.polynomial, *sampler.noise[:2])


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for task in [pool.submit(compile_the_default_engine), pool.submit(compile_the_other_engines)]:
            task.result()
