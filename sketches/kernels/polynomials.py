"""Many polynomials over GF(2ⁿ) at one point, and the trailing zeros of their values."""

import numpy as np

from f0beam.sketches.kernels.bits import bit_length, low_bits, trailing_zeros
from f0beam.sketches.kernels.jit import ONE, ZERO, Word, Words, Words2, kernel


@kernel
def evaluate(
    coefficients: Words2, x: Word, width: int, modulus: Word, products: Words2, out: Words
) -> None:
    """Every polynomial's value at x, in GF(2^width), by Horner's rule.

    Each step multiplies by the same x, so `products` (8 × 256) tabulates that for each byte.
    """
    for byte in range(8):
        products[byte, 0] = ZERO
        for b in range(8):
            for value in range(1 << b):
                products[byte, (1 << b) + value] = products[byte, value] ^ x
            x = ((x << ONE) & low_bits(width)) ^ (modulus if bit_length(x) == width else ZERO)
    for j in range(len(out)):
        out[j] = ZERO
    for i in range(len(coefficients)):
        for j in range(len(out)):
            total = coefficients[i, j]
            for byte in range(8):
                total ^= products[byte, (out[j] >> np.uint64(8 * byte)) & np.uint64(255)]
            out[j] = total


@kernel
def lower_depths(values: Words, depths: Words) -> None:
    """Keep, for each polynomial, 64 minus the most trailing zeros (TrailZero) so far."""
    for j in range(len(values)):
        depths[j] = min(depths[j], np.uint64(64 - trailing_zeros(values[j])))
