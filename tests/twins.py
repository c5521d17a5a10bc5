"""`pytest -p twins` runs each small call of a kernel both ways, and compares all that it leaves."""

import contextlib

import numpy as np
import pytest

from f0beam.sketches.kernels import interpreter, jit


@contextlib.contextmanager
def checking(seconds):
    """Yields the names of the kernels that were compared. Each gets so many seconds in all."""
    spent, compared, wrong = {}, set(), []

    def both_ways(function, compiled, arguments):
        arrays = [a for a in arguments if isinstance(a, np.ndarray)]
        if spent.get(function, 0) > seconds or sum(a.nbytes for a in arrays) > 1 << 24:
            return compiled(*arguments)
        run, started = interpreter.Run(min(seconds, 0.02)), interpreter.time.thread_time()
        try:
            left = run.call(function, arguments), [a.tobytes() for a in arrays]
        except Exception:  # noqa: BLE001  (as in the product, the compiled kernel then answers)
            left = None
        run.undo()
        spent[function] = spent.get(function, 0) + interpreter.time.thread_time() - started
        found = compiled(*arguments)
        if left is not None:
            compared.add(function.__name__)
            wrong.extend([function.__name__] * (left != (found, [a.tobytes() for a in arrays])))
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            jit.Kernel,
            "__call__",
            lambda own, *given: both_ways(own.__wrapped__, own.compiled, given),
        )
        yield compared
    assert not wrong


@pytest.fixture(autouse=True)
def twins():
    with checking(0.1):
        yield
