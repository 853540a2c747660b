"""Compile the simulation kernels into Numba's cache: ``python -m tests.compile_kernels``.

The Makefile runs this before the tests. Otherwise each test worker would compile every kernel for itself. Here two
processes compile half of the kernels each. With a full cache, this takes about two seconds.
"""

from concurrent.futures import ProcessPoolExecutor

import mewma_validate as mv

CHART = mv.Chart(3, 0.2, 9, head_start=1)


def compile_the_default_engine():
    mv.arl(CHART, 1, "cyclical", mv.MonteCarlo(100, jobs=1))
    mv.arl(CHART, 1, method=mv.MonteCarlo(100, jobs=1), sampling=mv.Sampling(2, sizes=(1, 2)))


def compile_the_other_engines():
    mv.arl(CHART, 1, "cyclical", mv.MonteCarlo(8192, engine="quasi", jobs=1))
    mv.arl(CHART, 1, method=mv.MonteCarlo(100, jobs=1), data=mv.Data("t", df=5))
    # The threshold compiles the search of `fitted_runs`, and its delays compile the loop that ARL profiles also use.
    mv.threshold(2, 0.5, 10, guarantee=0.5, phase1_size=100, jobs=1)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for task in [pool.submit(compile_the_default_engine), pool.submit(compile_the_other_engines)]:
            task.result()
