"""Random calls of `f0`, each held against plain Python.

A seed gives a `Scenario`: a small table, the form in which it is written, and a call. `forms`
writes it, `calls` spells the call, and `oracle` knows the answer. A failure is shrunk to a short
call. To run many: `PYTHONPATH=tests python -m tester FIRST COUNT`.
"""
