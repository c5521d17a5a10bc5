"""Runs a kernel's own source in Python, with Numba's integers, so a tiny input needs no compiling.

A call that takes too long, or that meets anything unknown here, is undone and left to the compiler.
"""

import functools
import math
import operator
import time
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

_MASK = (1 << 64) - 1
_ACCESSES = 4096  # between two looks at the clock


def _signed(value: Any) -> int:
    return (int(value) + (1 << 63) & _MASK) - (1 << 63)


class _Word(int):
    """An unsigned word. Beside a signed integer it gives a signed one, but for a shift."""

    def __invert__(self) -> "_Word":
        return _Word(int(self) ^ _MASK)

    def __neg__(self) -> "_Word":
        return _word(-int(self))

    def __lshift__(self, by: int) -> "_Word":
        return _Word(int(self) << (int(by) & 63) & _MASK)

    def __rshift__(self, by: int) -> "_Word":
        return _Word(int(self) >> (int(by) & 63))


def _word(value: Any) -> _Word:
    return _Word(int(value) & _MASK)


def _wrapping(step: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def method(own: _Word, other: Any) -> Any:
        if type(other) is _Word:
            return _Word(step(int(own), int(other)) & _MASK)
        return step(int(own), other) if type(other) is float else _signed(step(_signed(own), other))

    return method


for _name in ("add", "sub", "mul", "floordiv", "mod", "and", "or", "xor"):
    _step = getattr(operator, f"__{_name}__")
    setattr(_Word, f"__{_name}__", _wrapping(_step))
    setattr(_Word, f"__r{_name}__", _wrapping(functools.partial(lambda f, a, b: f(b, a), _step)))


class Run:
    """One call. It notes what it overwrites, so that it can be undone."""

    def __init__(self, seconds: float) -> None:
        self._deadline, self.left = time.thread_time() + seconds, _ACCESSES
        self.overwritten: list[tuple[memoryview, int, Any]] = []

    def call(self, kernel: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        """Raises `TimeoutError` once the seconds are spent."""
        given = [self._argument(argument) for argument in arguments]
        found = _rebound(kernel)(*given)
        if isinstance(found, tuple):
            return tuple(int(each) if type(each) is _Word else each for each in found)
        return int(found) if type(found) is _Word else found

    def _argument(self, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return _constant(value)
        if not value.flags.c_contiguous:
            raise TypeError("a kernel takes contiguous arrays")
        mask = (1 << 8 * value.itemsize) - 1 if value.dtype.kind == "u" else 0
        return _Array(self, value.reshape(-1).data, 0, value.shape, mask)

    def look_at_the_clock(self) -> None:
        self.left = _ACCESSES
        if time.thread_time() > self._deadline:
            raise TimeoutError

    def undo(self) -> None:
        for items, at, old in reversed(self.overwritten):
            items[at] = old


class _Array:
    """Some of the `items`, from `first` on. `mask` is that of an unsigned type, or 0."""

    __slots__ = ("first", "items", "mask", "run", "shape")

    def __init__(
        self, run: Run, items: memoryview, first: int, shape: tuple[int, ...], mask: int
    ) -> None:
        self.run, self.items, self.first, self.shape, self.mask = run, items, first, shape, mask

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def _place(self, index: Any) -> int:
        self.run.left -= 1
        if self.run.left < 0:
            self.run.look_at_the_clock()
        at = 0
        for step, size in zip(index if type(index) is tuple else (index,), self.shape, strict=True):
            if not -size <= step < size:
                raise IndexError(step)
            at = at * size + int(step) % size
        return self.first + at

    def __getitem__(self, index: Any) -> Any:
        if type(index) is tuple or (len(self.shape) == 1 and type(index) is not slice):
            value = self.items[self._place(index)]
            return _Word(value) if self.mask else value
        rows, inner = range(len(self))[index], self.shape[1:]
        first, shape = (rows.start, (len(rows), *inner)) if type(rows) is range else (rows, inner)
        return _Array(self.run, self.items, self.first + first * math.prod(inner), shape, self.mask)

    def __setitem__(self, index: Any, value: Any) -> None:
        at = self._place(index)
        self.run.overwritten.append((self.items, at, self.items[at]))
        exact = int(value) & self.mask if self.mask else _signed(value)
        self.items[at] = value if self.items.format == "d" else exact


def _load_word(data: _Array, at: int) -> _Word:
    data[at + 7]  # for its check of the bounds
    return _Word.from_bytes(data.items[data.first + at : data.first + at + 8], "little")


def _store_word(data: _Array, at: int, word: int) -> None:
    for place, byte in enumerate(word.to_bytes(8, "little")):
        data[at + place] = byte


# What the compiled code gets from LLVM, and from NumPy.
_TWINS: dict[str, Any] = {
    "trailing_zeros": lambda word: (int(word) & -int(word)).bit_length() - 1 if word else 64,
    "bit_length": lambda word: _word(word).bit_length(),
    "popcount": lambda word: _word(word).bit_count(),
    "load_word": _load_word,
    "store_word": _store_word,
    "prefetch": lambda data, at: None,
    "match_bytes": lambda data, at, byte: _Word(
        sum((data[at + i] == byte) << i for i in range(64))
    ),
    "signed": _signed,
    "np": types.SimpleNamespace(
        uint64=_word, int64=_signed, uint8=lambda value: _Word(int(value) & 255)
    ),
}


def _constant(value: Any) -> Any:
    if isinstance(value, np.generic):
        return _Word(value) if value.dtype.kind == "u" else value.item()
    if isinstance(value, np.ndarray):
        return [_constant(each) for each in value]
    return tuple(map(_constant, value)) if type(value) is tuple else value


@functools.cache
def _rebound(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same code, among the constants and helpers as they are here."""
    names = {}
    for name in function.__globals__.keys() & set(function.__code__.co_names):
        value = function.__globals__[name]
        helper = isinstance(value, types.FunctionType)
        names[name] = _TWINS.get(name) or (_rebound(value) if helper else _constant(value))
    return types.FunctionType(function.__code__, names, None, function.__defaults__)
