"""The "compiled" engine, which simulates independent runs of a MEWMA chart on normal data with Numba.

The chart's state is reduced to two coordinates, so the cost of a step does not grow with the number of variables.

- `engine` defines the engine and its job, without importing Numba.
- `simulate` runs one chunk of replications, using the sets of simulated paths that `paths` defines.
- `warm_up` and `lanes` hold the compiled loops for the steps before and after the change.
- `zoned` replaces `simulate` and `lanes` under a sampling scheme.
- `schedule` tabulates the limits and the mean terms of each step.
- `samplers` draws the noise of a step from the generators in `variates`, which use the approximations in `polynomials`
  and `chi_polynomial`.
- `vectors` supplies the same generators to simulations on full vectors.
- `fitted_runs` simulates charts with estimated parameters on full vectors, with the vector instructions of `packed`.
- `jit` configures Numba, with `linking` for calls between compiled functions and `cache` for the disk cache.
"""
