"""Normal and χ² variates from randomised Sobol' points, for the kernels of the quasi-Monte Carlo engine.

The variates are obtained by inverting the distribution function. Inversion is monotone, and so preserves the even
spread of the points, which the Box-Muller transform would destroy.

A tile is a block of consecutive points, and a lane is a point's position in its tile. The functions work on one
coordinate of a tile. A point's coordinate is the 32-bit binary fraction ``low[lane] ^ high``, where `high` is common to
the tile. The coordinate is randomised by a digital shift, which is an exclusive or with the upper 32 bits of a random
64-bit `word`. The word's last nine bits extend the coordinate, so that the tails reach as far as those of the
pseudo-random variates in the package `compiled`.

For a standard normal Z, let q = P(|Z| > z), and call √(−2 ln(q(2 − q))) the depth. Then z / (1 − q) is a smooth
function of the depth. The argument `polynomial` approximates that function, and holds `NORMAL_TERMS` coefficients, with
the highest power first.

The array types `Halves` and `Singles` hold int32 and float32 values. Among the imported helpers, ``fma(a, b, c)`` is
a·b + c, ``minus_two_log(x, 0)`` is −2 ln x, and `bits_of` and `float_of` reinterpret a float32 as an int32 and back.
"""

import numpy as np
from numba import types
from numpy import float32, int32, uint32, uint64

from ..compiled.jit import Interface, bits_of, float_of, fma, inlined, outlined
from ..compiled.polynomials import NORMAL_TERMS, UNIFORM_BITS
from ..compiled.variates import Halves, Singles, chi_squares_from_normals, minus_two_log

# A uniform variate takes this many bits from the point, and its remaining, fine bits from the random word.
_COARSE_BITS = 31
_FINE_VALUES = 2 ** (UNIFORM_BITS - _COARSE_BITS)
_COARSE_UNIT = float32(2.0**-_COARSE_BITS)
# The polynomial's argument is depth · _DEPTH_SCALE − _DEPTH_CENTRE. These constants bring every depth close to the
# interval (−1, 1), and are exact in binary.
_DEPTH_SCALE = float32(0.25)
_DEPTH_CENTRE = float32(0.5)


@inlined
def _shift_of(word: uint64, high: int32) -> tuple[int32, float32]:
    """Return the bits to combine with each `low` of a tile, and the fraction that extends its coordinates.

    The bits are the digital shift combined with the tile's `high`. The fraction lies strictly between 0 and 1.
    """
    fine = float32(word & uint64(_FINE_VALUES - 1))
    return int32(int32(word >> uint64(32)) ^ high), (fine + float32(0.5)) / float32(_FINE_VALUES)


@inlined
def _uniform(coarse: int32, fraction: float32) -> float32:
    """Return the uniform variate that has the 31 leading bits `coarse`, followed by the `fraction`."""
    return (float32(coarse) + fraction) * _COARSE_UNIT


@outlined
def _scale_by_depth(polynomial: Singles, products: Singles, factors: Singles) -> None:
    """Turn `factors` from ±(1 − q) into the normal quantiles ±z, in place.

    `products` must hold q(2 − q), and is overwritten. The first loop turns each product into the squared depth, and the
    second into the polynomial's argument. The third multiplies each factor by the polynomial's value, z / (1 − q). For
    example, q = 0.05 has the product 0.0975 and the depth 2.158. The polynomial is then 2.063, which turns the factor
    0.95 into z = 1.96.
    """
    # Three loops are faster than one, because the processor overlaps short iterations better.
    for lane in range(len(factors)):
        products[lane] = minus_two_log(products[lane], 0)
    for lane in range(len(factors)):
        products[lane] = fma(np.sqrt(abs(products[lane])), _DEPTH_SCALE, -_DEPTH_CENTRE)
    for lane in range(len(factors)):
        argument = products[lane]
        square = argument * argument
        # The polynomial is odd(x²)·x + even(x²), where x is the argument. Both parts are evaluated by Horner's rule,
        # and the processor can work on both at once. `NORMAL_TERMS` is even, so the highest power is odd.
        odd = polynomial[0]
        even = polynomial[1]
        for index in range(2, NORMAL_TERMS, 2):
            odd = fma(odd, square, polynomial[index])
            even = fma(even, square, polynomial[index + 1])
        factors[lane] *= fma(odd, argument, even)


@outlined
def normals(low: Halves, high: int32, word: uint64, polynomial: Singles, scratch: Singles, variates: Singles) -> None:
    """Fill `variates` with the standard normal variate of each point of a tile. `scratch` is overwritten.

    Let u be a point's randomised coordinate. The variate is the number that a standard normal exceeds with probability
    u. If u < 1/2, the variate is +z with q = 2u, and otherwise it is −z with q = 2(1 − u). The factor 2 arises because
    q counts both tails. For example, u = 0.025 and u = 0.975 both have q = 0.05, and give +1.96 and −1.96.
    """
    shift, fraction = _shift_of(word, high)
    for lane in range(len(variates)):
        bits = int32(low[lane] ^ shift)
        # `sign` has all its bits set if u ≥ 1/2, and is 0 otherwise. The exclusive or with `sign` therefore turns u
        # into 1 − u in the upper half. Reading the 31 lower bits as a fraction doubles the result, which gives q.
        sign = int32(bits >> 31)
        tail = _uniform(int32(bits ^ sign), fraction)
        # Store ±(1 − q), by copying the sign into the float's sign bit.
        variates[lane] = float_of(int32(bits_of(float32(1) - tail) ^ int32(sign << 31)))
        scratch[lane] = tail * (float32(2) - tail)
    _scale_by_depth(polynomial, scratch, variates)


# Each of the next four functions fills `variates` with the χ² variate of each point of a tile, for certain degrees of
# freedom. `chi_polynomial` maps a normal variate to a χ variate, and `scratch` needs two rows.
_SINGLES = types.float32[::1]
_CHI_SQUARES = Interface(
    types.int32[::1], types.int32, types.uint64, _SINGLES, _SINGLES, types.float32[:, ::1], _SINGLES
)
call_chi_squares = _CHI_SQUARES.call


def _no_chi_squares(
    low: Halves,
    high: int32,
    word: uint64,
    polynomial: Singles,
    chi_polynomial: Singles,
    scratch: Singles,
    variates: Singles,
) -> None:
    """Leave `variates` at zero, because there are no degrees of freedom."""


def _chi_squares_1(
    low: Halves,
    high: int32,
    word: uint64,
    polynomial: Singles,
    chi_polynomial: Singles,
    scratch: Singles,
    variates: Singles,
) -> None:
    # The variate is z², which is exceeded with probability q. No sign is needed, so q is the coordinate itself. The
    # shift by one bit keeps the 31 leading bits that `_uniform` takes.
    shift, fraction = _shift_of(word, high)
    for lane in range(len(variates)):
        tail = _uniform(int32(uint32(low[lane] ^ shift) >> 1), fraction)
        variates[lane] = float32(1) - tail
        scratch[0, lane] = tail * (float32(2) - tail)
    _scale_by_depth(polynomial, scratch[0], variates)
    for lane in range(len(variates)):
        variates[lane] *= variates[lane]


def _chi_squares_2(
    low: Halves,
    high: int32,
    word: uint64,
    polynomial: Singles,
    chi_polynomial: Singles,
    scratch: Singles,
    variates: Singles,
) -> None:
    # The variate is −2 ln U for a uniform U.
    shift, fraction = _shift_of(word, high)
    for lane in range(len(variates)):
        variates[lane] = abs(minus_two_log(_uniform(int32(uint32(low[lane] ^ shift) >> 1), fraction), 0))


def _chi_squares_more(
    low: Halves,
    high: int32,
    word: uint64,
    polynomial: Singles,
    chi_polynomial: Singles,
    scratch: Singles,
    variates: Singles,
) -> None:
    normals(low, high, word, polynomial, scratch[0], scratch[1][: len(variates)])
    chi_squares_from_normals(chi_polynomial, scratch[1], variates)


def chi_squares_address(degrees: int) -> int:
    """Return the address of the χ² sampler for these degrees of freedom, which `call_chi_squares` takes.

    Only the samplers whose address is asked for are compiled.
    """
    members = (_no_chi_squares, _chi_squares_1, _chi_squares_2, _chi_squares_more)
    return _CHI_SQUARES.address_of(members[min(max(degrees, 0), 3)])
