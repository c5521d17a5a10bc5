"""How kernels are compiled: on first use, once, from their annotations, into Numba's cache."""

import contextlib
import functools
import logging
import threading
import time
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import caching, compiler, event, registry
from numba.extending import register_jitable
from numpy.typing import NDArray

from f0beam.sketches.kernels.interpreter import Run

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

Bytes = Annotated[NDArray[np.uint8], types.uint8[::1]]
Ints32 = Annotated[NDArray[np.int32], types.int32[::1]]
Ints32x2 = Annotated[NDArray[np.int32], types.int32[:, ::1]]
Ints = Annotated[NDArray[np.int64], types.int64[::1]]
Ints2 = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Bytes2 = Annotated[NDArray[np.uint8], types.uint8[:, ::1]]
Floats = Annotated[NDArray[np.float64], types.float64[::1]]
Words = Annotated[NDArray[np.uint64], types.uint64[::1]]
Words2 = Annotated[NDArray[np.uint64], types.uint64[:, ::1]]
Words3 = Annotated[NDArray[np.uint64], types.uint64[:, :, ::1]]
Word = Annotated[Any, types.uint64]
Const = Annotated[T, "read-only"]  # for memory that Arrow or a bytes object owns

signed: Any = np.int64  # the cast to a kernel's `int`
ZERO = np.uint64(0)
ONE = np.uint64(1)
ONES = np.uint64(2**64 - 1)

_SCALARS = {int: types.int64, bool: types.boolean, float: types.float64}
# Kernels allocate nothing, so they do without reference counts, which would dominate inner calls.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_LONGEST_CALL = 0.5  # seconds of interpreting
_LOCK = threading.RLock()
_LOG = logging.getLogger("f0beam.compile")


class _Unpolished(compiler.Compiler):
    """Leaves a helper to be optimised inside its kernel, not once more for each level of calls."""

    def __init__(self, typing_context: Any, context: Any, _: Any, *rest: Any) -> None:
        library = context.codegen().create_library("helper")
        library._optimize_final_module = lambda: None
        super().__init__(typing_context, context, library, *rest)


def helper(function: F) -> F:
    """A function that only kernels call. It is expanded at each call, so constant arguments fold
    away, and no call can bind to the unoptimised copy that Numba also makes of it."""
    return register_jitable(pipeline_class=_Unpolished, forceinline=True, **_OPTIONS)(function)


class Kernel:
    """A compiled function that Python calls.

    It has exactly one signature. That makes a wrong dtype an error instead of a new compilation,
    and makes Numba's cache safe when several workers fill it at once. Until it is in that cache it
    is interpreted, unless the process has shown that its input is not tiny.
    """

    __wrapped__: Callable[..., Any]
    _patience = 2.0  # the seconds that are left for interpreting, in this process

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._dispatcher: Any = None
        self._uncached: bool | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None and Kernel._patience > 0 and self._is_uncached():
            run, started = Run(min(Kernel._patience, _LONGEST_CALL)), time.thread_time()
            try:
                return run.call(self.__wrapped__, arguments)
            except Exception as error:  # noqa: BLE001  (the compiled kernel decides what is wrong)
                run.undo()
                Kernel._patience *= not isinstance(error, TimeoutError)
            finally:
                Kernel._patience -= time.thread_time() - started
        return (self._dispatcher or self.compiled)(*arguments)

    def __reduce__(self) -> str:
        return self.__wrapped__.__qualname__

    @functools.cached_property
    def _signature(self) -> tuple[Any, ...]:
        hints = typing.get_type_hints(self.__wrapped__, include_extras=True)
        return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")

    def _cache(self) -> "_Cache | None":
        with contextlib.suppress(RuntimeError):  # neither the install nor the user's is writable
            return _Cache(self.__wrapped__)
        return None

    def _is_uncached(self) -> bool:
        with _LOCK:
            if self._uncached is None:
                cache = self._cache()
                self._uncached = not (cache and cache.has(self._signature))
        return self._uncached

    @property
    def compiled(self) -> Any:
        """Numba's dispatcher."""
        with _LOCK:
            if self._dispatcher is None:
                try:
                    self._dispatcher = self._compile(self._cache())
                except OSError:  # the cache's disk is full
                    self._dispatcher = self._compile(None)
        return self._dispatcher

    def _compile(self, cache: "_Cache | None") -> Any:
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(self.__wrapped__)
        if cache is not None:
            dispatcher._cache = cache
        with event.install_listener("numba:compile", _Announce()):
            dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        return dispatcher


def kernel(function: F) -> F:
    return typing.cast(F, Kernel(function))


class _Cache(caching.FunctionCache):
    def has(self, signature: Any) -> bool:
        key = self._index_key(signature, registry.cpu_target.target_context.codegen())
        with contextlib.suppress(Exception):
            return key in self._cache_file._load_index()
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it can compile, none of which a kernel links to."""
        try:
            return self._load_overload(signature, context)
        except Exception:  # noqa: BLE001  (a damaged file can make unpickling raise anything)
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba notices a change to the kernel's own file, but not to those of its helpers."""
        folders = {Path(__file__).parent, Path(self._py_func.__code__.co_filename).parent}
        stamp = max(path.stat().st_mtime for folder in folders for path in folder.glob("*.py"))
        return *super()._index_key(signature, codegen), stamp, numba.config.BOUNDSCHECK


def _numba_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    numba_type, *flags = hint.__metadata__
    return numba_type.copy(readonly=True) if flags else numba_type


class _Announce(event.Listener):
    """Numba raises this event only when the cache misses."""

    said = False

    def on_start(self, _: Any) -> None:
        if not _Announce.said:
            _Announce.said = True
            _LOG.info("compiling the kernels that this job needs; later runs reuse them")

    def on_end(self, _: Any) -> None:
        pass
