"""LLVM's code for the machine instructions that `bits` declares."""

import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from f0beam.sketches.kernels import bits, machine_code

_I1, _I8, _I32, _I64 = (ir.IntType(width) for width in (1, 8, 32, 64))

Emit = Callable[["Call"], Any]


class Call:
    """One use of an instruction: the `builder` of its code, and its arguments."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder, self.arguments = builder, arguments
        self._context, self._signature = context, signature

    def _array(self, place: int) -> Any:
        of = self._context.make_array(self._signature.args[place])
        return of(self._context, self.builder, self.arguments[place])

    def address(self, position: Any, to: Any, array: int = 0) -> Any:
        """That of an item of the argument with the number `array`, as a pointer to a `to`."""
        item = self.builder.gep(self._array(array).data, [position])
        return self.builder.bitcast(item, to.as_pointer())

    def pointer(self, position: Any, to: Any, array: int = 0) -> Any:
        """As `address`, for a load or a store, which is checked when Numba's checks are on."""
        if machine_code.checks_bounds():
            self._check(position, to, array)
        return self.address(position, to, array)

    def _check(self, position: Any, to: Any, array: int) -> None:
        builder, width = self.builder, self._signature.args[array].dtype.bitwidth // 8
        end = builder.add(position, _I64(self._context.get_abi_sizeof(to) // width))
        past = builder.icmp_signed(">", end, self._array(array).nitems)
        with builder.if_then(builder.or_(past, builder.icmp_signed("<", position, _I64(0)))):
            self._context.call_conv.return_user_exc(builder, IndexError, ())


def instruction(
    declared: Callable[..., Any], result: Any, *parameters: Any
) -> Callable[[Emit], Emit]:
    """Registers the code of a function. The parameter `types.Array` takes any array."""

    def typer(*given: Any) -> Any:
        pairs = zip(given, parameters, strict=True)
        return result(*(own if wanted is types.Array else wanted for own, wanted in pairs))

    def register(emit: Emit) -> Emit:
        typer.__signature__ = inspect.signature(declared)  # type: ignore[attr-defined]
        type_callable(declared)(lambda context: typer)
        lower_builtin(declared, *parameters)(lambda *call: emit(Call(*call)))
        return emit

    return register


@instruction(bits.trailing_zeros, types.int64, types.uint64)
def _trailing_zeros(call: Call) -> Any:
    return call.builder.cttz(call.arguments[0], _I1(0))


@instruction(bits.bit_length, types.int64, types.uint64)
def _bit_length(call: Call) -> Any:
    return call.builder.sub(_I64(64), call.builder.ctlz(call.arguments[0], _I1(0)))


@instruction(bits.popcount, types.int64, types.uint64)
def _popcount(call: Call) -> Any:
    return call.builder.ctpop(call.arguments[0])


@instruction(bits.load_word, types.uint64, types.Array, types.int64)
def _load_word(call: Call) -> Any:
    return call.builder.load(call.pointer(call.arguments[1], _I64), align=1)


@instruction(bits.store_word, types.void, types.Array, types.int64, types.uint64)
def _store_word(call: Call) -> None:
    _, position, word = call.arguments
    call.builder.store(word, call.pointer(position, _I64), align=1)


@instruction(bits.copy_block, types.void, types.Array, types.int64, types.Array, types.int64)
def _copy_block(call: Call) -> None:
    vector = ir.VectorType(_I8, 64)
    _, to, _, position = call.arguments
    block = call.builder.load(call.pointer(position, vector, array=2), align=1)
    call.builder.store(block, call.pointer(to, vector), align=1)


@instruction(bits.prefetch, types.void, types.Array, types.int64)
def _prefetch(call: Call) -> None:
    address = call.address(call.arguments[1], _I8)
    of = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
    function = call.builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=of)
    call.builder.call(function, [address, _I32(0), _I32(3), _I32(1)])


def _compare(call: Call, sign: str) -> Any:
    """A bit for each item in 64 bytes of an array."""
    _, position, item = call.arguments
    builder, count = call.builder, 512 // item.type.width
    vector = ir.VectorType(item.type, count)
    block = builder.load(call.pointer(position, vector), align=1)
    first = builder.insert_element(vector(None), item, _I32(0))
    wanted = builder.shuffle_vector(first, first, ir.VectorType(_I32, count)(None))
    return builder.bitcast(builder.icmp_unsigned(sign, block, wanted), ir.IntType(count))


@instruction(bits.match_bytes, types.uint64, types.Array, types.int64, types.uint8)
def _match_bytes(call: Call) -> Any:
    return _compare(call, "==")


@instruction(bits.bytes_under, types.uint64, types.Array, types.int64, types.uint8)
def _bytes_under(call: Call) -> Any:
    return _compare(call, "<")


@instruction(bits.has_word, types.boolean, types.Array, types.int64, types.uint64)
def _has_word(call: Call) -> Any:
    return call.builder.icmp_unsigned("!=", _compare(call, "=="), _I8(0))


@instruction(bits.xor_four, types.void, types.Array, types.int64, types.int64, types.int64)
def _xor_four(call: Call) -> None:
    builder, four = call.builder, ir.VectorType(_I64, 4)
    to, a, b = (call.pointer(position, four) for position in call.arguments[1:])
    builder.store(builder.xor(builder.load(a, align=8), builder.load(b, align=8)), to, align=8)
