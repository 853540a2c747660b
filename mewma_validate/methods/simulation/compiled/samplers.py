"""The samplers, which draw the noise of two steps (observations) of a MEWMA chart for one tile of paths.

The noise is drawn differently for p = 1, 2, 3, 4 and more variables. Each case has a sampler of its own, so that only
the samplers in use are compiled. `sampler_for` returns a `Sampler`, which the kernels pass to `draw_two_steps`. Two
steps are drawn at once because each random word gives two normal variates.

A tile is a block of `TILE` paths, and a lane is a path's position in its tile. All samplers take the same arguments:

- `a`, `b` and `c` are the states of the lanes' SFC64 generators, and `counter` is the counter that they share.
- `polynomial` maps a normal variate to a χ variate with p − 2 degrees of freedom.
- `words` is scratch space for four tiles of 64-bit random words. `halves_of` views the words as 32-bit integers.
- `noise` receives the variates, and has the shape (2, 4, TILE).

For each of the two steps, the rows of `noise` are:

0. the normal variate along the direction of the shift;
1. the normal variate along the component of the state that is orthogonal to the shift, if p ≥ 2;
2. the χ² variate with p − 2 degrees of freedom for all the other directions, if p ≥ 3;
3. scratch space.

A row that p does not need stays zero.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from .chi_polynomial import chi_from_normal
from .jit import Interface, halves_of, inlined, kernel
from .variates import (
    TILE,
    Singles,
    Words,
    aligned_zeros,
    chi_squares_2,
    chi_squares_from_normals,
    next_words,
    normal_pairs,
)

# Each draw advances the generators' counter by the largest number of words that any sampler takes.
WORDS_PER_DRAW = 4

_WORDS = types.uint64[::1]
_SAMPLERS = Interface(_WORDS, _WORDS, _WORDS, types.int64, types.float32[::1], _WORDS, types.float32[:, :, ::1])
_call_sampler = _SAMPLERS.call


class Sampler(NamedTuple):
    """The `address` of a sampler's machine code, and those of its arguments that are the same in every draw."""

    address: int
    polynomial: Singles
    words: Words
    noise: Singles


@kernel
def _normals(words: Words, tile: int, noise: Singles, row: int) -> None:
    """Turn one `tile` of `words` into the normal variates of one `row` of `noise`, for both steps."""
    normal_pairs(halves_of(words)[2 * tile * TILE :], noise[0, row], noise[1, row])


def _draw_for_1(a: Words, b: Words, c: Words, counter: int, polynomial: Singles, words: Words, noise: Singles) -> None:
    next_words(a, b, c, counter, words, 1)
    _normals(words, 0, noise, 0)


def _draw_for_2(a: Words, b: Words, c: Words, counter: int, polynomial: Singles, words: Words, noise: Singles) -> None:
    next_words(a, b, c, counter, words, 2)
    _normals(words, 0, noise, 0)
    _normals(words, 1, noise, 1)


def _draw_for_3(a: Words, b: Words, c: Words, counter: int, polynomial: Singles, words: Words, noise: Singles) -> None:
    next_words(a, b, c, counter, words, 3)
    _normals(words, 0, noise, 0)
    _normals(words, 1, noise, 1)
    # A χ² variate with one degree of freedom is a squared normal variate.
    _normals(words, 2, noise, 2)
    for step in range(2):
        rest = noise[step, 2]
        for lane in range(TILE):
            rest[lane] *= rest[lane]


def _draw_for_4(a: Words, b: Words, c: Words, counter: int, polynomial: Singles, words: Words, noise: Singles) -> None:
    next_words(a, b, c, counter, words, 4)
    _normals(words, 0, noise, 0)
    _normals(words, 1, noise, 1)
    # A χ² variate with two degrees of freedom is −2 ln U, which takes a word for each step.
    for step in range(2):
        chi_squares_2(halves_of(words)[2 * (2 + step) * TILE :], noise[step, 2])


def _draw_for_more(
    a: Words, b: Words, c: Words, counter: int, polynomial: Singles, words: Words, noise: Singles
) -> None:
    next_words(a, b, c, counter, words, 3)
    _normals(words, 0, noise, 0)
    _normals(words, 1, noise, 1)
    _normals(words, 2, noise, 3)
    for step in range(2):
        chi_squares_from_normals(polynomial, noise[step, 3], noise[step, 2])


_SAMPLER_BY_P = {1: _draw_for_1, 2: _draw_for_2, 3: _draw_for_3, 4: _draw_for_4}


def sampler_for(p: int) -> Sampler:
    """Return the sampler for `p` variables, with new arrays. The sampler is compiled if necessary."""
    address = _SAMPLERS.address_of(_SAMPLER_BY_P.get(p, _draw_for_more))
    words = aligned_zeros(WORDS_PER_DRAW * TILE, np.uint64)
    return Sampler(address, chi_from_normal(p - 2), words, aligned_zeros(8 * TILE, np.float32).reshape(2, 4, TILE))


@inlined
def draw_two_steps(sampler: Sampler, a: Words, b: Words, c: Words, counter: int) -> None:
    """Draw the noise of two steps for one tile into the sampler's array `noise`.

    The caller must advance `counter` by `WORDS_PER_DRAW` before the next draw for the same tile.
    """
    _call_sampler(sampler.address, (a, b, c, counter, sampler.polynomial, sampler.words, sampler.noise))
