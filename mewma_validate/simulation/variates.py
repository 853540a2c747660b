"""Random variates for a tile of lanes, in loops without branches so that LLVM vectorises them.

Each lane has its own SFC64 generator (Doty-Humphrey's, as in NumPy). One 64-bit word gives two normal
variates by Box-Muller in single precision: 40 bits set the radius and 24 the angle.
"""

import math

import numpy as np
from numpy import float32, int32, uint64
from numpy.typing import NDArray

from .jit import bits_of, float_of, fma, inlined, kernel
from .polynomials import CHI_SCALE, CHI_TERMS, COSINE, LOGARITHM, SINE

TILE = 256  # lanes handled together; their state and noise stay in the first-level cache

Words = NDArray[np.uint64]
Halves = NDArray[np.int32]
Singles = NDArray[np.float32]

_BITS_OF_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_COARSE, _FINE, _HALF_FINE = float32(2.0**-31), float32(2.0**-40), float32(2.0**-41)
_MINUS_TWO_LN_2 = float32(-2 * math.log(2))


@kernel
def next_words(a: Words, b: Words, c: Words, counter: int, halves: Halves) -> None:
    """Advance each lane's SFC64 state (a, b, c, counter), and store its output as a high and a low half.

    A loop without 64-bit values fits twice the lanes in a vector.
    """
    for lane in range(TILE):
        old_b, old_c = b[lane], c[lane]
        word = a[lane] + old_b + uint64(counter)
        a[lane] = old_b ^ (old_b >> uint64(11))
        b[lane] = old_c + (old_c << uint64(3))
        c[lane] = ((old_c << uint64(24)) | (old_c >> uint64(40))) + word
        halves[lane] = int32(word >> uint64(32))
        halves[TILE + lane] = int32(word)


@inlined
def _polynomial(coefficients: tuple[float32, ...], x: float32) -> float32:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = fma(total, x, coefficients[index])
    return total


@kernel
def chi_squares_2(halves: Halves, variates: Singles) -> None:
    """Turn the high half and the lowest 8 bits of each word into -2 ln(U), which is χ²(2)."""
    for lane in range(TILE):
        high, low = halves[lane], halves[TILE + lane]
        coarse = int32((high >> 1) & 0x7FFFFFFF)
        fine = int32(((high & 1) << 8) | (low & 0xFF))
        variates[lane] = fma(float32(coarse), _COARSE, fma(float32(fine), _FINE, _HALF_FINE))
    for lane in range(TILE):
        bits = bits_of(variates[lane])
        exponent = int32(int32(bits - _BITS_OF_ROOT_HALF) >> 23)
        excess = float_of(int32(bits - (exponent << 23))) - float32(1)
        variates[lane] = fma(excess, _polynomial(LOGARITHM, excess), float32(exponent) * _MINUS_TWO_LN_2)


@kernel
def normal_pairs(halves: Halves, first: Singles, second: Singles) -> None:
    """Turn each word into two independent standard normal variates."""
    chi_squares_2(halves, first)
    for lane in range(TILE):
        radius, low = np.sqrt(first[lane]), halves[TILE + lane]
        # The top 23 bits of `low` are an angle in a half turn, and the next bit picks the half.
        turn = float32(int32((low >> 8) | 1)) * float32(2.0**-23)
        square = turn * turn
        signed_radius = float_of(int32(bits_of(radius) ^ int32((low & 0x100) << 23)))
        first[lane] = radius * (turn * _polynomial(SINE, square))
        second[lane] = signed_radius * _polynomial(COSINE, square)


@kernel
def chi_squares_from_normals(polynomial: Singles, normals: Singles, variates: Singles) -> None:
    """Give each normal variate the χ² variate of equal rank."""
    for lane in range(TILE):
        scaled = normals[lane] * float32(CHI_SCALE)
        square = scaled * scaled
        # Odd and even powers are summed apart, so that neither waits for the other.
        odd, even = polynomial[0], polynomial[1]
        for index in range(2, CHI_TERMS, 2):
            odd = fma(odd, square, polynomial[index])
            even = fma(even, square, polynomial[index + 1])
        chi = fma(odd, scaled, even)
        variates[lane] = chi * chi


@kernel
def draw_two_steps(
    a: Words, b: Words, c: Words, counter: int, p: int, polynomial: Singles, halves: Halves, noise: Singles
) -> int:
    """Fill `noise[step]` for two steps, and return the advanced counter.

    Row 0 is the normal variate along the shift, row 1 the one along the rest of the state, and row 2
    the χ² variate with p - 2 degrees of freedom for all other directions. Row 3 is scratch.
    """
    for row in range(min(p, 2)):
        next_words(a, b, c, counter, halves)
        normal_pairs(halves, noise[0, row], noise[1, row])
        counter += 1
    if p == 4:
        for step in range(2):
            next_words(a, b, c, counter, halves)
            chi_squares_2(halves, noise[step, 2])
            counter += 1
    elif p > 2:
        next_words(a, b, c, counter, halves)
        normal_pairs(halves, noise[0, 3], noise[1, 3])
        counter += 1
        for step in range(2):
            normals, rest = noise[step, 3], noise[step, 2]
            if p == 3:
                for lane in range(TILE):
                    rest[lane] = normals[lane] * normals[lane]
            else:
                chi_squares_from_normals(polynomial, normals, rest)
    return counter
