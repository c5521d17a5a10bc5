"""Turns repeated integers away before they are hashed."""

import numpy as np

from f0beam.sketches.kernels.bits import GOLDEN
from f0beam.sketches.kernels.jit import ONE, Const, Words, kernel

SLOT_BITS = 19


@kernel
def drop_repeats(values: Const[Words], recent: Words, out: Words) -> int:
    """Copy to `out` the values that are not among the `recent` ones, and count them. Each value has
    a pair of the 2^SLOT_BITS slots."""
    kept = 0
    for value in values:
        slot = value * GOLDEN >> np.uint64(65 - SLOT_BITS) << ONE
        if min(recent[slot] ^ value, recent[slot + ONE] ^ value):
            recent[slot + ONE] = recent[slot]
            recent[slot] = out[kept] = value
            kept += 1
    return kept
