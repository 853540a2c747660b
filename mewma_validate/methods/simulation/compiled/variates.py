"""Normal and χ² variates for the compiled engine, in loops without branches that the compiler can vectorise.

The engine simulates many paths side by side. Each path occupies one lane (array position), and a tile is a block of
`TILE` lanes that are processed together. The module `samplers` combines these functions into the noise of a step.

Each lane has its own SFC64 generator, which is Doty-Humphrey's generator as implemented in NumPy. Its state consists of
three 64-bit words a, b and c, and a counter that all the lanes share. One 64-bit word of output gives two normal
variates by the Box-Muller transform in single precision: 40 bits determine the radius and 24 bits the angle. The
logarithm, sine and cosine are evaluated by stored polynomials.

Among the imported helpers, ``fma(a, b, c)`` is a·b + c, and `bits_of` and `float_of` reinterpret a float32 as an int32
and back. `LOGARITHM` approximates −2 ln(1 + f) / f as a polynomial in f. `SINE` and `COSINE` approximate sin(πt/2) / t
and cos(πt/2) as polynomials in t².
"""

import math
import sys
from typing import Any

import numpy as np
from numpy import float32, int32, uint32, uint64
from numpy.typing import NDArray

from .chi_polynomial import CHI_SCALE, CHI_TERMS
from .jit import bits_of, float_of, fma, inlined, kernel, outlined
from .polynomials import COSINE, LOGARITHM, SINE, UNIFORM_BITS

# The number of lanes that are processed together. Their states and noise fit the processor's first-level cache.
TILE = 256

# These are arrays of 64-bit words, of 32-bit integers such as the halves of words, and of single-precision numbers.
Words = NDArray[np.uint64]
Halves = NDArray[np.int32]
Singles = NDArray[np.float32]

_BITS_OF_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
# These are the positions of a word's low and high half when the word is viewed as two 32-bit integers.
_LOW, _HIGH = (0, 1) if sys.byteorder == "little" else (1, 0)
_MINUS_TWO_LN_2 = float32(-2 * math.log(2))


def aligned_zeros(size: int, dtype: Any) -> NDArray[Any]:
    """Return an array of zeros that begins on a 64-byte cache line, so that no vector load straddles two lines."""
    spare = np.zeros(size + 16, dtype)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    return spare[skip : skip + size]


@inlined
def next_words(a: Words, b: Words, c: Words, counter: int, words: Words, count: int) -> None:
    """Advance the SFC64 generator of each lane `count` times, and store the outputs in `count` tiles of `words`.

    The caller advances `counter`. `count` must be a constant from 1 to 4, so that the inner loop is unrolled and the
    state stays in registers.
    """
    # LLVM would otherwise repeat these additions for every lane.
    counters = (uint64(counter), uint64(counter + 1), uint64(counter + 2), uint64(counter + 3))
    for lane in range(TILE):
        first = a[lane]
        second = b[lane]
        third = c[lane]
        for index in range(count):
            word = first + second + counters[index]
            first = second ^ (second >> uint64(11))
            second = third + (third << uint64(3))
            third = ((third << uint64(24)) | (third >> uint64(40))) + word
            words[index * TILE + lane] = word
        a[lane] = first
        b[lane] = second
        c[lane] = third


@inlined
def _polynomial(coefficients: tuple[float32, ...], x: float32) -> float32:
    """Evaluate a polynomial by Horner's rule. The coefficient of the highest power comes first."""
    # The coefficients are a tuple, because older releases of Numba do not vectorise a loop that reads a constant array.
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = fma(total, x, coefficients[index])
    return total


@inlined
def _minus_two_log_from(offset: int32) -> float32:
    """Return −2 ln x, where `offset` is the bits of a positive float32 x minus the bits of √½.

    The argument x is written as 2^exponent · (1 + excess), with 1 + excess in [√½, √2). For example, 6 is
    2³ · (1 − 0.25). The result is −2 ln(1 + excess) − 2·exponent·ln 2, and `excess` is small enough for the first term
    to be approximated by a polynomial.
    """
    # A float32 stores its exponent above its 23 bits of mantissa, so the high bits of `offset` hold `exponent`. Adding
    # the bits of √½ back to the low 23 bits alone gives 1 + excess.
    excess = float_of(int32((offset & 0x7FFFFF) + _BITS_OF_ROOT_HALF)) - float32(1)
    exponent = float32(int32(offset >> 23))
    return fma(excess, _polynomial(LOGARITHM, excess), exponent * _MINUS_TWO_LN_2)


@inlined
def minus_two_log(value: float32, halvings: int) -> float32:
    """Return −2 ln(value / 2^halvings) for a positive `value`."""
    # Subtracting `halvings << 23` from the bits divides the value by 2^halvings. The inner conversion keeps the vector
    # arithmetic in 32 bits. The rest is a separate function, because LLVM would otherwise subtract twice.
    return _minus_two_log_from(int32(bits_of(value) - int32(_BITS_OF_ROOT_HALF + (halvings << 23))))


@outlined
def chi_squares_2(halves: Halves, variates: Singles) -> None:
    """Turn each word of a tile into a χ² variate with 2 degrees of freedom, which is −2 ln U for a uniform U.

    U is made from the word's top 31 bits and bottom 9 bits. `halves` is the tile of words viewed as 32-bit integers,
    because a vector instruction handles twice as many lanes if the loop has no 64-bit values.
    """
    for lane in range(TILE):
        coarse = int32(uint32(halves[2 * lane + _HIGH]) >> 1)
        fine = int32(halves[2 * lane + _LOW] & 0x1FF)
        # This is 2⁴⁰·U = 2⁹·coarse + fine + ½. The added half keeps U away from zero.
        variates[lane] = fma(float32(coarse), float32(512), float32(fine) + float32(0.5))
    # The logarithm has a separate loop, because the processor overlaps short iterations better. UNIFORM_BITS is 40, so
    # the call divides the factor 2⁴⁰ out again.
    for lane in range(TILE):
        variates[lane] = minus_two_log(variates[lane], UNIFORM_BITS)


@outlined
def normal_pairs(halves: Halves, first: Singles, second: Singles) -> None:
    """Turn each word of a tile into two independent standard normal variates, by the Box-Muller transform.

    `halves` is the tile of words viewed as 32-bit integers. The variates are stored in `first` and `second`.
    """
    chi_squares_2(halves, first)
    for lane in range(TILE):
        radius = np.sqrt(first[lane])
        # The top 23 bits of the low half give `turn` in (−1, 1), and thus the angle turn·π/2 on a half circle. The mask
        # -512 clears the 9 bits below them, which the radius has used. Setting the bit 256 puts `turn` in the middle of
        # its step of 512, so that the angles are symmetric about zero. The lowest bit of the high half, which is still
        # unused, gives the cosine a random sign, and so extends the half circle to the full circle.
        turn = float32(int32((halves[2 * lane + _LOW] & -512) | 256)) * float32(2.0**-31)
        square = turn * turn
        sign = int32(halves[2 * lane + _HIGH] << 31)
        first[lane] = radius * (turn * _polynomial(SINE, square))
        second[lane] = float_of(int32(bits_of(radius) ^ sign)) * _polynomial(COSINE, square)


@kernel
def chi_squares_from_normals(polynomial: Singles, normals: Singles, variates: Singles) -> None:
    """Map each standard normal variate to the χ² variate with the same cumulative probability.

    `polynomial` gives the χ quantile as a function of CHI_SCALE times the normal variate. It has an even number,
    CHI_TERMS, of coefficients, and the coefficient of the highest power comes first.
    """
    for lane in range(len(variates)):
        scaled = normals[lane] * float32(CHI_SCALE)
        square = scaled * scaled
        # The odd and the even powers are summed separately, so that the processor can work on both sums at once.
        odd = polynomial[0]
        even = polynomial[1]
        for index in range(2, CHI_TERMS, 2):
            odd = fma(odd, square, polynomial[index])
            even = fma(even, square, polynomial[index + 1])
        chi = fma(odd, scaled, even)
        variates[lane] = chi * chi
