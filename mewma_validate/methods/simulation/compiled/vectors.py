"""The compiled engine's random variates, for simulations on full vectors.

Rules (charts given by their own update function) and non-normal data are simulated with NumPy arrays. With the compiled
engine, those simulations draw their variates from `CompiledVariates`, which is faster than NumPy's generator.

The normal variates come from a tile, which is a block of `TILE` SFC64 generators that advance together in vector
instructions. The gamma variates, which t and skewed data need, are made from the normal variates by the rejection
method of Marsaglia and Tsang (2000).

The first call of a kernel compiles it. That call is made through `shielded_from_interrupts`, which runs it outside the
main thread, because the compiler mishandles Ctrl-C.

References
----------
Marsaglia, G. and Tsang, W. W. (2000). A simple method for generating gamma variables. ACM Transactions on Mathematical
Software, 26(3), 363-372.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ....support.arrays import Floats
from ....support.execution.interrupts import shielded_from_interrupts
from ..execution.job import side_stream
from ..variates import NumpyVariates
from .jit import halves_of, kernel
from .variates import TILE, Singles, Words, next_words, normal_pairs


@kernel
def fill_normals(generators: Words, counter: int, words: Words, pairs: Singles, values: Floats) -> int:
    """Fill `values` with standard normal variates, and return the generators' advanced `counter`.

    `generators` has the rows a, b and c of the SFC64 states. Each generator gives two variates at a time, so the length
    of `values` must be a multiple of 2·TILE. `words` and `pairs` are scratch arrays of TILE and 2·TILE elements.
    """
    a = generators[0]
    b = generators[1]
    c = generators[2]
    halves = halves_of(words)
    first = pairs[:TILE]
    second = pairs[TILE:]
    for start in range(0, len(values), 2 * TILE):
        # Draw one 64-bit word from each generator, and turn it into two normal variates by the Box-Muller transform.
        next_words(a, b, c, counter, words, 1)
        normal_pairs(halves, first, second)
        for lane in range(2 * TILE):
            values[np.uint64(start + lane)] = pairs[lane]
        counter += 1
    return counter


def generators_for(entropy: np.random.SeedSequence) -> Words:
    """Return the initial states of one tile of SFC64 generators, with the shape (3, TILE)."""
    return np.asarray(np.random.PCG64(entropy).random_raw(3 * TILE).reshape(3, TILE))


class Normals:
    """A stream of standard normal variates, from one tile of generators."""

    def __init__(self, entropy: np.random.SeedSequence) -> None:
        self._generators = generators_for(entropy)
        self._buffers = np.empty(TILE, np.uint64), np.empty(2 * TILE, np.float32)
        # Filling an empty array compiles the kernel, and draws nothing. The generators' shared counter starts at 1.
        self._counter = shielded_from_interrupts(fill_normals)(self._generators, 1, *self._buffers, np.empty(0))

    def __call__(self, count: int) -> Floats:
        """Return a new array of `count` variates."""
        # Round the count up to a multiple of 2·TILE. The surplus variates are discarded.
        values = np.empty(count + -count % (2 * TILE))
        self._counter = fill_normals(self._generators, self._counter, *self._buffers, values)
        return values[:count]


# Marsaglia and Tsang's squeeze accepts a candidate without computing a logarithm if u < 1 − 0.0331·z⁴.
_SQUEEZE = 0.0331


@kernel
def fill_gammas(shape: float, normals: Floats, uniforms: Floats, values: Floats) -> int:
    """Fill `values` with gamma variates of a `shape` of at least 1, and return the number of values filled.

    Each candidate consists of a variate z from `normals` and a variate u from `uniforms`. With d = shape − 1/3 and v =
    (1 + z/√(9d))³, the proposal d·v is nearly gamma distributed. The distribution becomes exact if the proposal is
    accepted only when

    v > 0 and ln u < z²/2 + d(1 − v + ln v).

    In the code, d is `centre` and v is `cube`. The squeeze is a cheaper condition that implies the second inequality,
    and is tried first. If the candidates run out, only the first part of `values` is filled.
    """
    centre = shape - 1 / 3
    slope = 1 / math.sqrt(9 * centre)
    filled = 0
    for index in range(len(normals)):
        if filled == len(values):
            break
        square = normals[index] * normals[index]
        root = 1 + slope * normals[index]
        cube = root * root * root
        # A rejected proposal is overwritten by the next one.
        values[filled] = centre * cube
        if root > 0 and (
            uniforms[index] < 1 - _SQUEEZE * square * square
            or math.log(uniforms[index]) < square / 2 + centre * (1 - cube + math.log(cube))
        ):
            filled += 1
    return filled


# At least 95% of the candidates are accepted, so one round with this surplus usually suffices.
_CANDIDATES_PER_GAMMA = 1.06
_SPARE_CANDIDATES = 16


class CompiledVariates(NumpyVariates):
    """Random variates whose normal and gamma generators are compiled. The other variates come from NumPy."""

    def __init__(self, entropy: np.random.SeedSequence) -> None:
        # `Normals` takes its initial states from a PCG64 generator that is seeded with `entropy`. NumPy's generator is
        # also a PCG64, and would repeat those numbers, so it gets an independent seed from `side_stream`.
        super().__init__(side_stream(entropy, "uniforms"))
        self._normals = Normals(entropy)

    def _gammas(self, shape: float, count: int) -> Floats:
        """Return `count` gamma variates with the given `shape` and the scale 1.

        `fill_gammas` rejects some candidates, so it is called on the unfilled rest of the array until the array is
        full.
        """
        # `fill_gammas` needs a shape of at least 1. For a smaller shape a, a gamma variate of shape a + 1 is multiplied
        # by U^(1/a), where U is uniform on (0, 1). By Stuart's (1962) theorem, the product is gamma with the shape a.
        if shape < 1:
            return self._gammas(shape + 1, count) * self.generator.random(count) ** (1 / shape)
        fill = _compiled_fill()
        values = np.empty(count)
        filled = 0
        while filled < count:
            candidates = int(_CANDIDATES_PER_GAMMA * (count - filled)) + _SPARE_CANDIDATES
            filled += fill(float(shape), self._normals(candidates), self.generator.random(candidates), values[filled:])
        return values


@functools.cache
def _compiled_fill() -> Callable[[float, Floats, Floats, Floats], int]:
    """Return `fill_gammas`, after compiling it by a call with empty arrays."""
    shielded_from_interrupts(fill_gammas)(1.0, np.empty(0), np.empty(0), np.empty(0))
    return fill_gammas
