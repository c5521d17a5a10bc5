"""The paper's s-wise independent hashes: polynomials of degree s − 1 over GF(2ⁿ)."""

import functools
import math

import numpy as np

from f0beam.sketches.hashing.affine import stream_keys
from f0beam.sketches.kernels.bits import draw
from f0beam.sketches.kernels.jit import Words2

MODULUS = np.uint64(0b11011)  # x^64 + x^4 + x^3 + x + 1, without its leading term


def independence(epsilon: float) -> int:
    """The paper's s = 10·log₂(1/ε)."""
    return max(2, math.ceil(10 * math.log2(1 / epsilon)))


@functools.lru_cache(maxsize=2)
def coefficients(seed: int, count: int, independence: int) -> Words2:
    """Row i holds coefficient i of each of `count` polynomials."""
    keys = stream_keys("polynomial", seed, 0, count)
    return np.stack([draw(keys, np.array([i])) for i in range(independence)])  # type: ignore[arg-type]
