"""The solver takes Ctrl-C for itself. A real one is passed on, and none is made up."""

import _thread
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


def solve_until_timeout(seconds):
    solver = Solver(Limits.of(seconds, None))
    for clause in pigeonhole(13):
        solver.add_clause(clause)
    with pytest.raises(Timeout):
        solver.solve([])


def test_solvers_side_by_side_make_up_no_interrupt(interrupts):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(solve_until_timeout, [1] * 6))
    assert interrupts == []


def test_a_real_interrupt_is_passed_on(interrupts, monkeypatch):
    monkeypatch.setattr("f0beam.sketches.oracles.sat._SLICE", 30)  # so it falls inside a call
    ctrl_c = threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT))
    ctrl_c.start()
    try:
        solve_until_timeout(1.2)
    finally:
        ctrl_c.cancel()
    assert interrupts == ["Ctrl-C"]
