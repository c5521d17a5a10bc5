"""A cheap test that an integer's Murmur hash is not under a bound, for processors with AVX2.

AVX2 cannot multiply 64-bit lanes, so each word is worked on as two 32-bit halves, and only about
the highest 14 bits of the hash are found. A few integers too many get through, never too few.
"""

import numpy as np

from f0beam.sketches.kernels import machine_code, murmur
from f0beam.sketches.kernels.bits import prefetch, trailing_zeros
from f0beam.sketches.kernels.jit import ONE, Const, Word, Words, helper, kernel

LANES = 32  # integers at a time: four registers of halves, whose work overlaps
_AHEAD = 256  # the arithmetic fills the processor's queues, so it would not load ahead by itself
# The high half that is found is at most 3·2^16 too low, from the last product. The hash's last two
# xor-shifts, which are left out, change it by at most 1 either way.
SLACK = 1 << 18


def pays(seed: np.uint64, bound: np.uint64) -> bool:
    """Whether `hash_words_below` is faster than its namesake in `murmur`."""
    return bool(seed < 1 << 24 and bound < 1 << 59) and machine_code.processor() == "x86-64-v3"


def suspects(values: Words, position: int, start: Word, cut: Word) -> Word:
    """A mask of those of LANES integers whose rough high half, plus the slack, is under `cut`.
    In every eight, the split leaves them in the order 0 1 4 5 2 3 6 7.

    Murmur adds `start` twice. That seldom carries into the high half, so the carry is left out; it
    leaves a low half under 2 × `start`, which is let through too. The code is in `compiler.halves`.
    """
    raise NotImplementedError


@kernel
def hash_words_below(values: Const[Words], seed: Word, bound: Word, out: Words) -> int:
    """`murmur.hash_words_below`, for a seed under 2^30 and a bound under 2^62."""
    start, kept = seed ^ np.uint64(8), 0
    cut = max((bound >> np.uint64(31)) + np.uint64(SLACK + 3), start + start)
    whole = len(values) - len(values) % LANES
    for base in range(0, whole, LANES):
        for line in range(0, LANES, 8):
            prefetch(values, base + _AHEAD + line)
        lanes = suspects(values, base, start, cut)
        while lanes:
            lane = trailing_zeros(lanes)
            at = base + (lane & ~6 | (lane & 2) << 1 | (lane & 4) >> 1)
            lanes, kept = lanes & (lanes - ONE), _keep(values[at], seed, bound, out, kept)
    for at in range(whole, len(values)):
        kept = _keep(values[at], seed, bound, out, kept)
    return kept


@helper
def _keep(value: Word, seed: Word, bound: Word, out: Words, kept: int) -> int:
    out[kept] = murmur.whole_hash(value, seed) >> ONE
    return kept + (out[kept] < bound)
