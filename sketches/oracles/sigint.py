"""Keeps Ctrl-C for Python, while the SAT solver wants it for itself."""

import ctypes
import signal
import threading


class _KeepSigint:
    """Each call to the solver sets a handler of SIGINT, and then puts back the one that it found.
    Where calls overlap, that is the solver's own, which crashes outside a call. So the handler from
    before the first of them is put back after every one."""

    def __init__(self) -> None:
        self._lock, self._calls, self._handler = threading.Lock(), 0, None
        pointer = ctypes.c_void_p
        self._get = ctypes.PYFUNCTYPE(pointer, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
        self._set = ctypes.PYFUNCTYPE(pointer, ctypes.c_int, pointer)(
            ("PyOS_setsig", ctypes.pythonapi)
        )

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._handler = self._get(signal.SIGINT)
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        self._set(signal.SIGINT, self._handler)
        with self._lock:
            self._calls -= 1


KEEP_SIGINT = _KeepSigint()
