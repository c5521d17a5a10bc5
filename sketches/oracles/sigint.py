"""Keeps Ctrl-C for Python, while the SAT solver wants it for itself."""

import ctypes
import signal
import threading
import time

_GUARD_SECONDS = 0.005  # the longest that the solver's handler stays

_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)


class _KeepSigint:
    """Each call to the solver sets a handler of SIGINT, and then puts back the one that it found.
    Where calls overlap, that is the solver's own, which crashes outside a call. So the handler from
    before the first of them is put back after every one.

    The solver does not tell that it took a signal. So a thread also puts the handler back soon
    after a call has started."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._handler: int | None = None
        self._calls = 0  # that are running
        self._busy = False  # whether one has started since the guard last looked
        self._guard: threading.Thread | None = None

    def __enter__(self) -> None:
        with self._lock:
            if self._guard is None or not self._guard.is_alive():  # a fork has no other thread
                self._guard = threading.Thread(target=self._keep_restoring, daemon=True)
                self._guard.start()
            if not self._calls:
                self._handler = _get_handler(signal.SIGINT)
            self._busy = True
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            _set_handler(signal.SIGINT, self._handler)

    def _keep_restoring(self) -> None:
        while True:
            time.sleep(_GUARD_SECONDS)
            with self._lock:
                if self._calls:
                    _set_handler(signal.SIGINT, self._handler)
                if not self._busy:
                    self._guard = None
                    return
                self._busy = False


KEEP_SIGINT = _KeepSigint()
