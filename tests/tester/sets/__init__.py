"""Random files of sets and formulas, each held against brute force.

A seed gives a `Trial` of one of the `KINDS`. Each kind is a module that imports nothing of f0beam:
`draw` gives its rows and settings, `write` the arguments of a call, and `members` or `answer` the
truth. To run many: `PYTHONPATH=tests python -m tester FIRST COUNT --sets`.
"""
