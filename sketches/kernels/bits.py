"""Machine instructions that Numba lacks, and integers of several words (lowest word first)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from f0beam.sketches.kernels.jit import ONE, ZERO, Ints, Word, Words2, helper, kernel

_I1, _I8, _I32, _I64 = (ir.IntType(bits) for bits in (1, 8, 32, 64))
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _counter(emit: Callable[[Any, Any], Any]) -> Any:
    def typer(_: Any, word: Any) -> Any:
        return types.int64(types.uint64), lambda c, builder, s, args: emit(builder, args[0])

    return intrinsic(typer)


trailing_zeros = _counter(lambda builder, word: builder.cttz(word, _I1(0)))
bit_length = _counter(lambda builder, word: builder.sub(_I64(64), builder.ctlz(word, _I1(0))))
popcount = _counter(lambda builder, word: builder.ctpop(word))


def pointer(context: Any, builder: Any, signature: Any, args: Any, to: Any) -> Any:
    """The address of `array[position]` as a `to`, bounds-checked when Numba's checks are on."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if config.BOUNDSCHECK:
        items = context.get_abi_sizeof(to) // (signature.args[0].dtype.bitwidth // 8)
        past = builder.icmp_signed(">", builder.add(args[1], _I64(items)), array.nitems)
        with builder.if_then(builder.or_(past, builder.icmp_signed("<", args[1], _I64(0)))):
            context.call_conv.return_user_exc(builder, IndexError, ("access out of bounds",))
    return builder.bitcast(builder.gep(array.data, [args[1]]), to.as_pointer())


@intrinsic
def load_word(_: Any, data: Any, position: Any) -> Any:
    """The eight bytes from `data[position]`, little-endian."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(pointer(context, builder, signature, args, _I64), align=1)

    return types.uint64(data, types.int64), emit


@intrinsic
def store_word(_: Any, data: Any, position: Any, word: Any) -> Any:
    """Write eight bytes from `data[position]`, little-endian."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], pointer(context, builder, signature, args, _I64), align=1)

    return types.void(data, types.int64, types.uint64), emit


@intrinsic
def prefetch(_: Any, data: Any, position: Any) -> Any:
    """Ask for `data[position]` to be brought into the cache. Any position is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        address = builder.bitcast(builder.gep(array.data, [args[1]]), _I8.as_pointer())
        of = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, of, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])

    return types.void(data, types.int64), emit


@intrinsic
def match_bytes(_: Any, data: Any, position: Any, byte: Any) -> Any:
    """A word whose bit i says whether `data[position + i]` is `byte`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(_I8, 64)
        block = builder.load(pointer(context, builder, signature, args, vector), align=1)
        first = builder.insert_element(vector(None), args[2], _I32(0))
        wanted = builder.shuffle_vector(first, first, ir.VectorType(_I32, 64)(None))
        return builder.bitcast(builder.icmp_unsigned("==", block, wanted), _I64)

    return types.uint64(data, types.int64, types.uint8), emit


@helper
def mix(word: Word) -> Word:
    """SplitMix64's output function."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@helper
def draw(key: Word, index: int) -> Word:
    """Word `index` of the random stream named `key`. All of f0beam's randomness comes from here."""
    return mix(key + np.uint64(index + 1) * GOLDEN)


@helper
def low_bits(count: int) -> Word:
    """A mask of the lowest `count` bits, for any count."""
    return ~ZERO if count >= 64 else (ONE << np.uint64(max(count, 0))) - ONE


@helper
def bit(rows: Words2, row: int, index: int) -> Word:
    return (rows[row, index >> 6] >> np.uint64(index & 63)) & ONE


@helper
def less(a: Words2, i: int, b: Words2, j: int, words: int) -> bool:
    w = words - 1
    while w > 0 and a[i, w] == b[j, w]:
        w -= 1
    return a[i, w] < b[j, w]


@helper
def equal(a: Words2, i: int, b: Words2, j: int, words: int) -> bool:
    difference = ZERO
    for w in range(words):
        difference |= a[i, w] ^ b[j, w]
    return difference == ZERO


@helper
def copy(to: Words2, i: int, source: Words2, j: int, words: int) -> None:
    for w in range(words):
        to[i, w] = source[j, w]


@helper
def xor(to: Words2, i: int, source: Words2, j: int, words: int) -> None:
    for w in range(words):
        to[i, w] ^= source[j, w]


@helper
def length(rows: Words2, row: int, words: int) -> int:
    """The bit length of a row."""
    w = words - 1
    while w > 0 and rows[row, w] == ZERO:
        w -= 1
    return 64 * w + bit_length(rows[row, w])


@helper
def window(rows: Words2, row: int, shift: int, words: int) -> Word:
    """The 64 bits of a row from bit `shift` up."""
    w, offset = shift >> 6, shift & 63
    if w >= words:
        return ZERO
    word = rows[row, w] >> np.uint64(offset)
    if offset and w + 1 < words:
        word |= rows[row, w + 1] << np.uint64(64 - offset)
    return word


@kernel
def bit_lengths(rows: Words2, out: Ints) -> None:
    for row in range(len(rows)):
        out[row] = length(rows, row, rows.shape[1])
