"""Beam's counters, in the namespace "f0beam"."""

from apache_beam.metrics import Metrics

from f0beam.sketches.state.array import SketchArray

_NAMES = (
    "rows", "nulls", "sets", "terms", "terms_pruned",
    "files", "rows_read", "nulls_read", "bad_rows", "warnings",
)  # fmt: skip
_COUNTERS = {name: Metrics.counter("f0beam", name) for name in _NAMES}


def count(**amounts: int) -> None:
    for name, amount in amounts.items():
        if amount:
            _COUNTERS[name].inc(amount)


def count_work(array: SketchArray) -> None:
    """Move an array's tallies to Beam's counters."""
    count(nulls=array.nulls, terms=array.sets, terms_pruned=array.pruned)
    array.nulls = array.sets = array.pruned = 0
