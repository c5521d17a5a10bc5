"""A cheap test that an integer's Murmur hash is not under a bound, for processors with AVX2.

AVX2 cannot multiply 64-bit lanes, so each word is worked on as two 32-bit halves, and only about
the highest 14 bits of the hash are found. A few integers too many get through, never too few.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from f0beam.sketches.kernels import murmur
from f0beam.sketches.kernels.bits import pointer, prefetch, trailing_zeros
from f0beam.sketches.kernels.jit import ONE, Const, Word, Words, helper, kernel

_N = 32  # integers at a time: four registers of halves, whose work overlaps
_AHEAD = 256  # the arithmetic fills the processor's queues, so it would not load ahead by itself
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_HALVES, _WORDS = ir.VectorType(_I32, _N), ir.VectorType(_I64, _N // 2)
_DOUBLE, _QUARTERS = ir.VectorType(_I32, 2 * _N), ir.VectorType(ir.IntType(16), 2 * _N)
_LOW = 0xFFFFFFFF
# The high half that is found is at most 3·2^16 too low, from the last product. The hash's last two
# xor-shifts, which are left out, change it by at most 1 either way.
_SLACK = 1 << 18
Pair = tuple[Any, Any]  # the low and the high halves of _N words


@functools.cache
def _suits_processor() -> bool:
    features = binding.get_host_cpu_features()
    return bool(features.get("avx2") and not features.get("avx512dq"))


def pays(seed: np.uint64, bound: np.uint64) -> bool:
    """Whether `hash_words_below` is faster than its namesake in `murmur`."""
    return bool(seed < 1 << 24 and bound < 1 << 58) and _suits_processor()


class _Halves:
    """Emits 64-bit arithmetic on pairs. No shuffle leaves its 128 bits, where they are cheap."""

    def __init__(self, builder: Any) -> None:
        self.ir = builder

    def pick(self, first: Any, second: Any, places: list[int]) -> Any:
        return self.ir.shuffle_vector(first, second, ir.VectorType(_I32, len(places))(places))

    def fours(self, first: Any, second: Any, *pattern: int) -> Any:
        """In every four lanes: 0 to 3 name those of `first`, and 4 to 7 those of `second`."""
        places = [at + k % 4 + _N * (k // 4) for at in range(0, _N, 4) for k in pattern]
        return self.pick(first, second, places)

    def split(self, first: Any, second: Any) -> Pair:
        return self.fours(first, second, 0, 2, 4, 6), self.fours(first, second, 1, 3, 5, 7)

    def spread(self, word: Any) -> Any:
        first = self.ir.insert_element(_HALVES(None), self.ir.trunc(word, _I32), _I32(0))
        return self.pick(first, first, [0] * _N)

    def cross(self, x: Pair, factor: int) -> Any:
        """The high half of a product, but for that of the low halves' product."""
        low, high = self.ir.mul(x[0], _all(factor >> 32)), self.ir.mul(x[1], _all(factor))
        return self.ir.add(low, high)

    def times(self, x: Pair, factor: int, unsplit: list[Any] | None = None) -> Pair:
        products = []
        for part in unsplit or [self.fours(x[0], x[0], k, k, k + 1, k + 1) for k in (0, 2)]:
            lows = self.ir.and_(self.ir.bitcast(part, _WORDS), _WORDS(_LOW))
            products.append(self.ir.bitcast(self.ir.mul(lows, _WORDS(factor & _LOW)), _HALVES))
        low, high = self.split(*products)
        return low, self.ir.add(high, self.cross(x, factor))

    def rough_high(self, x: Pair, factor: int) -> Any:
        """The high half of a product; of the low halves, only 16 bits each are multiplied."""
        quarters = self.ir.zext(self.ir.bitcast(x[0], _QUARTERS), _DOUBLE)
        products = self.ir.mul(quarters, _DOUBLE([0, factor >> 16 & 0xFFFF] * _N))
        tops = self.ir.trunc(self.ir.lshr(products, _DOUBLE(16)), _QUARTERS)
        return self.ir.add(self.cross(x, factor), self.ir.bitcast(tops, _HALVES))

    def plus(self, x: Pair, y: Pair) -> Pair:
        low = self.ir.add(x[0], y[0])
        carry = self.ir.zext(self.ir.icmp_unsigned("<", low, y[0]), _HALVES)
        return low, self.ir.add(self.ir.add(x[1], y[1]), carry)

    def rotate_31(self, x: Pair) -> Pair:
        up, down = [self.ir.shl(h, _all(31)) for h in x], [self.ir.lshr(h, _all(1)) for h in x]
        return self.ir.or_(up[0], down[1]), self.ir.or_(up[1], down[0])

    def xor_shift_33(self, x: Pair) -> Pair:
        return self.ir.xor(x[0], self.ir.lshr(x[1], _all(1))), x[1]


def _all(value: int) -> Any:
    return _HALVES(value & _LOW)


@intrinsic
def _suspects(_: Any, values: Any, position: Any, start: Any, cut: Any) -> Any:
    """A mask of those of _N integers whose rough high half, plus the slack, is under `cut`.
    In every eight, the split leaves them in the order 0 1 4 5 2 3 6 7.

    Murmur adds `start` twice. That seldom carries into the high half, so the carry is left out; it
    leaves a low half under 2 × `start`, which is let through too.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        on, (c1, c2, c3, c4) = _Halves(builder), map(int, murmur.FACTORS)
        raw = builder.load(pointer(context, builder, signature, args, _DOUBLE), align=8)
        parts = [on.pick(raw, raw, [i + (i & ~7) + at for i in range(_N)]) for at in (0, 8)]
        low, high = on.times(on.rotate_31(on.times(on.split(*parts), c1, parts)), c2)
        addend = on.spread(args[2])
        first = builder.add(builder.xor(low, addend), addend)
        second = builder.add(first, addend)
        mixed = (on.xor_shift_33(on.times(on.xor_shift_33((h, high)), c3)) for h in (first, second))
        # The last multiplication is shared: a·c + b·c = (a + b)·c.
        top = builder.add(on.rough_high(on.plus(*mixed), c4), _all(_SLACK))
        least = builder.select(builder.icmp_unsigned("<", top, second), top, second)
        under = builder.icmp_unsigned("<", least, on.spread(args[3]))
        return builder.zext(builder.bitcast(under, ir.IntType(_N)), _I64)

    return types.uint64(values, types.int64, types.uint64, types.uint64), emit


@kernel
def hash_words_below(values: Const[Words], seed: Word, bound: Word, out: Words) -> int:
    """`murmur.hash_words_below`, for a seed under 2^30 and a bound under 2^62."""
    start, kept = seed ^ np.uint64(8), 0
    cut = max((bound >> np.uint64(31)) + np.uint64(_SLACK + 3), start + start)
    whole = len(values) - len(values) % _N
    for base in range(0, whole, _N):
        for line in range(0, _N, 8):
            prefetch(values, base + _AHEAD + line)
        lanes = _suspects(values, base, start, cut)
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
