"""How a kernel is declared, and how Python calls its machine code.

Nothing here imports Numba, which takes longer than a small count. Only the `compiler` does.
"""

import ctypes
import functools
import typing
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from f0beam.sketches.kernels import machine_code

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
_NO_BYTES: Any = ctypes.c_char * 0


@dataclass(frozen=True)
class Array:
    """A parameter that is a contiguous array. It is passed as its address and then its shape."""

    dtype: np.dtype
    dimensions: int = 1
    written: bool = True

    def passed(self, value: Any) -> tuple[int, ...]:
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a kernel takes {self}, not a {type(value).__name__}")
        flags = value.flags
        usable = flags.c_contiguous and flags.aligned and (flags.writeable or not self.written)
        if not usable or value.dtype != self.dtype or value.ndim != self.dimensions:
            raise TypeError(f"a kernel takes {self}, not {value.dtype}{value.shape} with\n{flags}")
        if flags.writeable:  # then the address is had in a third of the time
            return ctypes.addressof(_NO_BYTES.from_buffer(value)), *value.shape
        return value.ctypes.data, *value.shape


Bytes = Annotated[NDArray[np.uint8], Array(np.dtype(np.uint8))]
Ints32 = Annotated[NDArray[np.int32], Array(np.dtype(np.int32))]
Ints32x2 = Annotated[NDArray[np.int32], Array(np.dtype(np.int32), 2)]
Ints = Annotated[NDArray[np.int64], Array(np.dtype(np.int64))]
Ints2 = Annotated[NDArray[np.int64], Array(np.dtype(np.int64), 2)]
Bytes2 = Annotated[NDArray[np.uint8], Array(np.dtype(np.uint8), 2)]
Floats = Annotated[NDArray[np.float64], Array(np.dtype(np.float64))]
Words = Annotated[NDArray[np.uint64], Array(np.dtype(np.uint64))]
Words2 = Annotated[NDArray[np.uint64], Array(np.dtype(np.uint64), 2)]
Words3 = Annotated[NDArray[np.uint64], Array(np.dtype(np.uint64), 3)]
Word = Annotated[Any, np.dtype(np.uint64)]
Const = Annotated[T, "read-only"]  # for memory that Arrow or a bytes object owns

signed: Any = np.int64  # the cast to a kernel's `int`
ZERO = np.uint64(0)
ONE = np.uint64(1)
ONES = np.uint64(2**64 - 1)

HELPERS: list[Callable[..., Any]] = []  # of the modules that have been imported


def helper(function: F) -> F:
    """A function that kernels call. It is expanded at each call, so constant arguments fold."""
    HELPERS.append(function)
    return function


class Kernel:
    """A compiled function that Python calls, without the GIL. Its annotations are its one
    signature, so an array of another type is an error. It allocates nothing, and returns nothing,
    an `int` or a `bool`, or a tuple of those.

    Its machine code takes room for the results and then the parameters, and returns whether it ran
    to its end. It stops only at an index that is out of bounds.
    """

    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.name = function.__name__

    def __reduce__(self) -> str:
        return self.name

    @functools.cached_property
    def _hints(self) -> dict[str, Any]:
        return typing.get_type_hints(self.__wrapped__, include_extras=True)

    @functools.cached_property
    def parameters(self) -> list[Array | np.dtype]:
        return [_parameter(hint) for name, hint in self._hints.items() if name != "return"]

    @functools.cached_property
    def results(self) -> tuple[type, ...]:
        hint = self._hints["return"]
        return () if hint is type(None) else typing.get_args(hint) or (hint,)

    @functools.cached_property
    def _room(self) -> Any:
        return ctypes.c_int64 * len(self.results)

    @functools.cached_property
    def _entry(self) -> Callable[..., bool]:
        passed: list[Any] = [ctypes.c_void_p]
        for parameter in self.parameters:
            if isinstance(parameter, Array):
                passed += [ctypes.c_void_p] + [ctypes.c_int64] * parameter.dimensions
            else:
                passed.append(np.ctypeslib.as_ctypes_type(parameter))
        address = machine_code.address_of(self.__module__, self.name)
        return ctypes.CFUNCTYPE(ctypes.c_bool, *passed)(address)

    def __call__(self, *arguments: Any) -> Any:
        passed: list[Any] = []
        for parameter, argument in zip(self.parameters, arguments, strict=True):
            if isinstance(parameter, Array):
                passed += parameter.passed(argument)
            else:
                passed.append(argument)
        room = self._room()
        if not self._entry(room, *passed):
            raise IndexError(f"the kernel {self.name} met an index that is out of bounds")
        if len(self.results) > 1:
            return tuple(of(value) for of, value in zip(self.results, room, strict=True))
        return self.results[0](room[0]) if self.results else None


def kernel(function: F) -> F:
    return typing.cast(F, Kernel(function))


def _parameter(hint: Any) -> Array | np.dtype:
    if hint in (int, bool, float):
        return np.dtype(np.int64 if hint is int else hint)
    parameter, *flags = hint.__metadata__
    return replace(parameter, written=False) if flags else parameter
