"""The solver takes Ctrl-C for itself. A real one is passed on, and none is made up."""

import _thread
import contextlib
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from truth import pigeonhole

from f0beam.sketches import Timeout
from f0beam.sketches.limits import Limits
from f0beam.sketches.oracles.sat import Solver


@pytest.fixture
def interrupts(monkeypatch):
    """Those that the main thread would have got."""
    passed_on = []
    monkeypatch.setattr(_thread, "interrupt_main", lambda: passed_on.append("Ctrl-C"))
    return passed_on


def hard_solver(seconds):
    solver = Solver(Limits.of(seconds, None))
    for clause in pigeonhole(13):
        solver.add_clause(clause)
    return solver


def solve_until_timeout(seconds):
    solver = hard_solver(seconds)
    with pytest.raises(Timeout):
        solver.solve([])


def test_solvers_side_by_side_make_up_no_interrupt(interrupts):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(solve_until_timeout, [1] * 6))
    assert interrupts == []


@contextlib.contextmanager
def ctrl_c_after(seconds):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    ctrl_c = threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT))
    ctrl_c.start()
    try:
        yield
    finally:
        ctrl_c.cancel()
        signal.signal(signal.SIGINT, before)


def test_an_interrupt_that_the_solver_takes_is_passed_on(interrupts, monkeypatch):
    monkeypatch.setattr("f0beam.sketches.oracles.sat.KEEP_SIGINT", contextlib.nullcontext())
    monkeypatch.setattr("f0beam.sketches.oracles.sat._SLICE", 30)  # so it falls inside a call
    with ctrl_c_after(1.5):
        solve_until_timeout(1.2)
    assert interrupts == ["Ctrl-C"]


@pytest.mark.parametrize("conflicts", [None, 60_000])
def test_an_interrupt_in_a_long_call_reaches_python_itself(interrupts, conflicts):
    """It comes well inside the first call, since the solver has the signal as each call starts."""
    solver = hard_solver(10)
    with pytest.raises(KeyboardInterrupt), ctrl_c_after(0.15):
        solver.solve([], conflicts)
    assert interrupts == []
