"""The oracle for a DNF, or any other set that the affine kernels search. It needs no SAT solver."""

from collections.abc import Sequence

from f0beam.sketches.hashing.affine import HashFamily
from f0beam.sketches.hashing.lists import no_limits
from f0beam.sketches.kernels import words
from f0beam.sketches.oracles.find_min import FindMinSearch
from f0beam.sketches.oracles.oracle import Oracle
from f0beam.sketches.sets.batch import SetBatch


class DnfOracle(Oracle):
    """`calls` counts the runs of the polynomial-time search that stands in for the NP oracle."""

    def __init__(self, batches: Sequence[SetBatch], family: HashFamily) -> None:
        super().__init__(family)
        self._batches = [batch for batch in batches if len(batch)]

    def cell(self, repetition: int, prefix: int, depth: int, most: int) -> list[int]:
        assert prefix == 0, "only FindMin on a CNF looks at other cells"
        return self.find_min(repetition, most, 1 << depth if depth < self.family.width else None)

    def find_min(self, repetition: int, wanted: int, limit: int | None = None) -> list[int]:
        self.calls += 1
        search = FindMinSearch(self.family, range(repetition, repetition + 1), wanted)
        lists = search.find_min(self._batches, no_limits(1))
        last = lists.limit(0)
        values = words.to_ints(lists.at(0)) + ([] if last is None else [last])
        return [z for z in values if limit is None or z < limit]

    def _shallowest(self, repetition: int) -> int | None:
        return next(iter(self.find_min(repetition, 1)), None)
