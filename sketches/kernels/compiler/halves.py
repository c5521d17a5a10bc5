"""LLVM's code for `screen.suspects`: Murmur's arithmetic, on the halves of words."""

from typing import Any

from llvmlite import ir
from numba import types

from f0beam.sketches.kernels import murmur, screen
from f0beam.sketches.kernels.compiler.instructions import Call, instruction
from f0beam.sketches.kernels.screen import LANES, SLACK

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_HALVES, _WORDS = ir.VectorType(_I32, LANES), ir.VectorType(_I64, LANES // 2)
_DOUBLE, _QUARTERS = ir.VectorType(_I32, 2 * LANES), ir.VectorType(ir.IntType(16), 2 * LANES)
_LOW = 0xFFFFFFFF
Pair = tuple[Any, Any]  # the low and the high halves of LANES words


class _Halves:
    """Emits 64-bit arithmetic on pairs. No shuffle leaves its 128 bits, where they are cheap."""

    def __init__(self, builder: Any) -> None:
        self.ir = builder

    def pick(self, first: Any, second: Any, places: list[int]) -> Any:
        return self.ir.shuffle_vector(first, second, ir.VectorType(_I32, len(places))(places))

    def fours(self, first: Any, second: Any, *pattern: int) -> Any:
        """In every four lanes: 0 to 3 name those of `first`, and 4 to 7 those of `second`."""
        places = [at + k % 4 + LANES * (k // 4) for at in range(0, LANES, 4) for k in pattern]
        return self.pick(first, second, places)

    def split(self, first: Any, second: Any) -> Pair:
        return self.fours(first, second, 0, 2, 4, 6), self.fours(first, second, 1, 3, 5, 7)

    def spread(self, word: Any) -> Any:
        first = self.ir.insert_element(_HALVES(None), self.ir.trunc(word, _I32), _I32(0))
        return self.pick(first, first, [0] * LANES)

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
        products = self.ir.mul(quarters, _DOUBLE([0, factor >> 16 & 0xFFFF] * LANES))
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


@instruction(screen.suspects, types.uint64, types.Array, types.int64, types.uint64, types.uint64)
def _suspects(call: Call) -> Any:
    builder = call.builder
    _, position, start, cut = call.arguments
    on, (c1, c2, c3, c4) = _Halves(builder), map(int, murmur.FACTORS)
    raw = builder.load(call.pointer(position, _DOUBLE), align=8)
    parts = [on.pick(raw, raw, [i + (i & ~7) + at for i in range(LANES)]) for at in (0, 8)]
    low, high = on.times(on.rotate_31(on.times(on.split(*parts), c1, parts)), c2)
    addend = on.spread(start)
    first = builder.add(builder.xor(low, addend), addend)
    second = builder.add(first, addend)
    mixed = (on.xor_shift_33(on.times(on.xor_shift_33((h, high)), c3)) for h in (first, second))
    # The last multiplication is shared: a·c + b·c = (a + b)·c.
    top = builder.add(on.rough_high(on.plus(*mixed), c4), _all(SLACK))
    least = builder.select(builder.icmp_unsigned("<", top, second), top, second)
    under = builder.icmp_unsigned("<", least, on.spread(cut))
    return builder.zext(builder.bitcast(under, ir.IntType(LANES)), _I64)
